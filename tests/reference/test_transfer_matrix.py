"""The transfer matrix, the enumeration and the paper's closed formula check one another."""

import math
from dataclasses import replace

import pytest

from jaxworm_reference import diagonalization, enumeration, transfer_matrix
from jaxworm_reference.system import System
from tests.exact_values import cases


def arguments(job):
    system = System(job["shape"], [1 / (2 * m) for m in job["mass"]], job["U"])
    return system, job["beta"], job["epsilon"], [(0, system.sites)] * 2, job["mu"]


@pytest.mark.parametrize(
    ("solver", "case"),
    [(transfer_matrix, case) for case in cases("finite_epsilon") + cases("paper_2x2")]
    + [(enumeration, case) for case in cases("paper_2x2")],
)
def test_exact_values_to_six_decimals(solver, case):
    result = solver.thermal(*arguments(case["job"]))
    assert {name: result[name] for name in case["exact"]} == pytest.approx(case["exact"], abs=5e-7)


@pytest.mark.parametrize("solver", [transfer_matrix, enumeration])
@pytest.mark.parametrize("case", cases("paper_2x2"))
def test_the_papers_closed_formula(solver, case):
    """Appendix A, with W_h in place of the misprinted W_m in Z₀."""
    system, _, epsilon, _, mu = arguments(case["job"])
    a, b = (math.exp(-2 * epsilon * (2 * t - m)) for t, m in zip(system.hopping, mu, strict=True))
    g, h = ((t * epsilon) ** 2 for t in system.hopping)
    w = math.exp(-epsilon * system.U)
    empty_up, empty_down = (1 + 2 * g) ** 2, (1 + 2 * h) ** 2
    partition = (
        empty_up * empty_down
        + empty_up * (2 * b + 8 * b * h + b**2)
        + empty_down * (2 * a + 8 * a * g + a**2)
        + a * b * ((2 + 32 * g * h) * (1 + w**2) + 16 * (g + h) * w)
        + a * b * w**2 * (b * (2 + 8 * g) + a * (2 + 8 * h))
        + (a * b * w**2) ** 2
    )
    result = solver.thermal(*arguments(case["job"]))
    assert result["log_partition"] == pytest.approx(math.log(partition), abs=1e-12)


TRAP = [[0.3, -0.2, 0.9], [0.0, 0.5, -0.4]]


@pytest.mark.parametrize(
    ("system", "slices", "windows", "mu"),
    [
        (System([3], [0.5, 1.2], -1, potential=TRAP, fermions=True), 2, [(2, 2), (0, 1)], [1, 2]),
        (System([3], [0.5, 1.2], 2, open_axes=[0], potential=TRAP), 3, [(1, 1), (2, 3)], None),
        (System([4], [1.1], fermions=True), 3, [(2, 2)], None),
        (System([2, 2], [0.9], open_axes=[1], fermions=True), 2, [(0, 4)], [2.0]),
        (System([2, 3], [0.7], open_axes=[0], fermions=True), 1, [(0, 6)], [1.0]),
    ],
)
def test_enumeration_agrees(system, slices, windows, mu):
    job = (system, 0.5 * slices, 0.5, windows, mu)
    assert transfer_matrix.thermal(*job) == pytest.approx(enumeration.thermal(*job), abs=1e-10)


@pytest.mark.parametrize("fermions", [False, True])
@pytest.mark.parametrize(
    ("system", "windows", "mu"),
    [
        (System([3], [0.5, 1.2], -1, potential=TRAP), [(0, 3), (1, 2)], [1, 2]),
        (System([2, 3], [0.4, 1], 2, open_axes=[1]), [(2, 2), (1, 1)], None),
        (System([2, 2, 2], [0.5]), [(1, 2)], [1.5]),
    ],
)
def test_the_error_against_diagonalization_is_linear_in_epsilon(system, windows, mu, fermions):
    system = replace(system, fermions=fermions)
    exact = diagonalization.thermal(system, 1.0, windows, mu)
    coarse, fine = (transfer_matrix.thermal(system, 1.0, e, windows, mu) for e in (2e-5, 1e-5))
    assert abs(fine["energy"] - exact["energy"]) > 1e-6
    for name in fine.keys() - {"log_partition"}:
        assert 2 * fine[name] - coarse[name] == pytest.approx(exact[name], abs=1e-7), name


@pytest.mark.parametrize(
    ("shape", "windows", "message"),
    [
        ([10], [(0, 10), (0, 10)], "rows"),
        ([6, 6], [(1, 1), (0, 0)], "too many paths"),
        ([100, 100, 100], [(0, 10**6), (0, 0)], "sites"),
        ([4], [(0, 5), (0, 0)], "window"),
    ],
)
def test_impossible_sizes_are_refused(shape, windows, message):
    with pytest.raises(ValueError, match=message):
        transfer_matrix.thermal(System(shape, [1, 1]), 1.0, 0.1, windows)


def test_the_memory_estimate_covers_the_matrix_and_its_eigenvectors():
    estimate = transfer_matrix.thermal_bytes(System([2, 2, 2], [1, 1]), [(0, 8), (0, 8)])
    assert 2 * 8 * 4900**2 < estimate < 2e9


def test_beta_must_hold_a_whole_number_of_slices():
    assert transfer_matrix.count_slices(10, 0.001) == 10_000
    with pytest.raises(ValueError, match=r"epsilon = 0\.25"):
        transfer_matrix.count_slices(1, 0.26)
