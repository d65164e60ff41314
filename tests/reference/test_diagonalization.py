import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from jaxworm_reference import bethe, diagonalization
from jaxworm_reference.diagonalization import OBSERVABLES, ground_energy, thermal
from jaxworm_reference.system import System
from tests.exact_values import cases

ANY_DIMENSION = [name for name in OBSERVABLES if name != "contact"]
RING = System((4,), (1 / 3, 1.0), U=-1.3)
RUGGED = System((3, 2), (0.4, 0.9), 1.7, (1,), np.sin(np.arange(12.0)).reshape(2, 6).tolist())


def system_of(job):
    shape = job["shape"]
    potential = None
    if "trap" in job:
        squared = sum((x - (n - 1) / 2) ** 2 for x, n in zip(np.indices(shape), shape, strict=True))
        potential = [m * job["trap"] ** 2 * squared.ravel() / 2 for m in job["mass"]]
    return System(
        shape,
        [1 / (2 * m) for m in job["mass"]],
        job.get("U", 0.0),
        range(len(shape)) if job.get("boundary") == "open" else (),
        potential,
        job.get("statistics") == "fermion",
    )


def windows_of(job):
    if "particles" in job:
        return [(n, n) for n in job["particles"]]
    return [(0, math.prod(job["shape"]))] * len(job["mass"])


def states_of(job):
    sites = math.prod(job["shape"])
    return math.prod(math.comb(sites, min(max(sites // 2, a), b)) for a, b in windows_of(job))


def small(group, key, states):
    return [c for c in cases(group) if key in c["exact"] and states_of(c["job"]) <= states]


def one_body(system, species, axis=None, twist=0.0):
    matrix = np.zeros((system.sites,) * 2, dtype=complex)
    for x, y, along in system.links():
        phase = twist / system.shape[along] if along == axis else 0.0
        matrix[y, x] -= system.hopping[species] * np.exp(1j * phase)
    diagonal = [system.site_energy(species, x) for x in range(system.sites)]
    return matrix + matrix.conj().T + np.diag(diagonal)


@pytest.mark.parametrize(
    ("case", "tolerance"),
    [(case, 1e-4) for case in small("paper_small_lattices", "energy", 400)]
    + [(case, 1e-7) for case in small("canonical_and_fermions", "energy", 1300)]
    + [(case, 1e-7) for case in small("outside", "energy", 400)],
)
def test_known_thermal_values(case, tolerance):
    job = case["job"]
    result = thermal(system_of(job), job["beta"], windows_of(job), job.get("mu"))
    assert {name: result[name] for name in case["exact"]} == pytest.approx(
        case["exact"], abs=tolerance
    )


@pytest.mark.parametrize(
    "case",
    small("ring_ground_states", "ground_energy", 40_000) + small("outside", "ground_energy", 100),
)
def test_known_ground_energies(case):
    energy = ground_energy(system_of(case["job"]), case["job"]["particles"])
    assert energy == pytest.approx(case["exact"]["ground_energy"], abs=1e-8)


def test_lanczos_finds_a_level_at_zero():
    assert ground_energy(System((20,), (0.5, 1.0)), (1, 1)) == pytest.approx(0, abs=1e-10)


def test_fermions_on_more_sites_than_a_word_has_bits():
    system = System((9, 8), (0.5,), open_axes=(0,), fermions=True)
    levels = np.linalg.eigvalsh(one_body(system, 0))
    assert ground_energy(system, (2,)) == pytest.approx(levels[:2].sum(), abs=1e-10)


def test_cold_limit_is_the_ground_state():
    system = replace(RUGGED, fermions=True)
    result = thermal(system, 1e5, [(3, 3), (2, 2)])
    assert result["energy"] == pytest.approx(ground_energy(system, (3, 2)))
    assert result["sign_corrected_energy"] == pytest.approx(result["energy"])
    assert result["boson_energy"] == pytest.approx(ground_energy(RUGGED, (3, 2)))


def test_parts_of_the_energy_are_its_derivatives():
    """Hellmann–Feynman, in a ground state."""
    result = thermal(RUGGED, 1e4, [(2, 2), (1, 1)])

    def slope(field, step=1e-5):
        value = np.array(getattr(RUGGED, field))
        above, below = (replace(RUGGED, **{field: value * (1 + s)}) for s in (step, -step))
        return (ground_energy(above, (2, 1)) - ground_energy(below, (2, 1))) / (2 * step)

    assert result["kinetic_energy"] == pytest.approx(slope("hopping"))
    assert result["potential_energy"] == pytest.approx(slope("potential"))
    assert RUGGED.U * result["double_occupancy"] == pytest.approx(slope("U"))


def test_contact_is_the_slope_of_the_energy_in_the_scattering_length():
    """dE/da = C/(4 m_r), with a = −1/(m_r U)."""
    reduced_mass, step = 1.5 * 0.5 / (1.5 + 0.5), 1e-5
    length = -1 / (reduced_mass * RING.U)
    above, below = (
        ground_energy(replace(RING, U=-1 / (reduced_mass * (length + s))), (1, 1))
        for s in (step, -step)
    )
    contact = thermal(RING, 1e3, [(1, 1)] * 2, observables=["contact"])["contact"]
    assert contact == pytest.approx(4 * reduced_mass * (above - below) / (2 * step))


def test_fluctuations_are_responses():
    beta, mu, step, windows = 1.5, np.array([0.3, 1.1]), 1e-5, [(0, 4), (1, 3)]
    result = thermal(RING, beta, windows, mu, OBSERVABLES)

    def slope(name, d_beta, d_mu):
        above, below = (
            thermal(RING, beta + s * d_beta, windows, mu + s * np.array(d_mu))[name]
            for s in (step, -step)
        )
        return (above - below) / (2 * step)

    assert result["compressibility_up"] == pytest.approx(slope("n_up", 0, (1, 0)) / 4)
    assert result["compressibility_down"] == pytest.approx(slope("n_down", 0, (0, 1)) / 4)
    assert result["compressibility"] == pytest.approx(slope("n_total", 0, (1, 1)) / 4)
    assert result["specific_heat"] == pytest.approx(-(beta**2) * slope("grand_energy", 1, (0, 0)))
    assert beta * result["structure_factor_up_down"][0] == pytest.approx(
        slope("n_up", 0, (0, 1)) / 4
    )


def test_sum_rules():
    result = thermal(RUGGED, 0.8, [(3, 3), (2, 2)], observables=ANY_DIMENSION)
    up_down = result["correlation_up_down"]
    assert_allclose(up_down.sum(axis=(2, 3)), 2 * result["density_up"])
    assert_allclose(up_down.sum(axis=(0, 1)), 3 * result["density_down"])
    assert np.einsum("abab", up_down) == pytest.approx(result["double_occupancy"])
    assert result["momentum_distribution_up"].sum() == pytest.approx(3)
    assert result["structure_factor_down_down"][0, 0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("fermions", [False, True])
def test_momentum_distribution_gives_the_kinetic_energy(fermions):
    system = replace(RING, shape=(5,), fermions=fermions)
    result = thermal(system, 2.0, [(2, 2), (1, 3)], (0, 1), ["momentum"])
    band = 2 - 2 * np.cos(2 * np.pi * np.arange(5) / 5)
    up, down = result["momentum_distribution_up"], result["momentum_distribution_down"]
    assert band @ (up / 3 + down) == pytest.approx(result["kinetic_energy"])
    assert_allclose(np.fft.fft(result["density_matrix_up"]).real, up)


def test_free_fermions_obey_wicks_theorem():
    system, beta, mu = replace(RUGGED, U=0.0, fermions=True), 1.3, (1.0, 3.0)
    result = thermal(system, beta, [(0, 6)] * 2, mu, ["correlations", "momentum"])
    positions = np.indices(system.shape).reshape(2, -1)
    waves = np.exp(2j * np.pi * (positions.T / system.shape) @ positions)
    for s, spin in enumerate(("up", "down")):
        levels, orbitals = np.linalg.eigh(one_body(system, s).real)
        green = orbitals * expit(beta * (mu[s] - levels)) @ orbitals.T
        connected = np.diag(green.diagonal()) - green**2
        expected = {
            f"density_matrix_{spin}": green,
            f"correlation_{spin}_{spin}": connected + np.outer(green.diagonal(), green.diagonal()),
            f"momentum_distribution_{spin}": np.diag(waves @ green @ waves.conj().T).real / 6,
            f"structure_factor_{spin}_{spin}": np.diag(waves @ connected @ waves.conj().T).real / 6,
        }
        for name, value in expected.items():
            assert_allclose(result[name].ravel(), value.ravel(), atol=1e-12, err_msg=name)


@pytest.mark.parametrize("open_axes", [(), (1,)])
def test_winding_is_the_response_to_a_twist(open_axes):
    system, beta, step = replace(RUGGED, open_axes=open_axes), 1.2, 1e-3
    result = thermal(system, beta, [(1, 1)] * 2, observables=["winding"])

    def z(species, axis, twist):
        up, down = (one_body(system, s, axis, twist * (s == species)) for s in range(2))
        contact = system.U * np.diag(np.eye(6).ravel())
        matrix = np.kron(up, np.eye(6)) + np.kron(np.eye(6), down) + contact
        return np.exp(-beta * np.linalg.eigvalsh(matrix)).sum()

    for s, spin in enumerate(("up", "down")):
        expected = [2 * (1 - z(s, axis, step) / z(s, axis, 0)) / step**2 for axis in range(2)]
        assert_allclose(result[f"winding_squared_{spin}"], expected, atol=1e-6)


def test_a_cold_lone_particle_is_all_superfluid():
    result = thermal(System((5, 3), (0.7,)), 100.0, [(1, 1)], observables=ANY_DIMENSION)
    assert_allclose(result["superfluid_fraction_up"], [1, 1])
    assert_allclose(result["density_matrix_up"], np.full((5, 3), 1 / 15))
    assert not [name for name in result if "down" in name or name == "double_occupancy"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([(1, 1)],), "each of the 2 species"),
        (([(1, 1), (2, 7)],), "high ≤ 6"),
        (([(1, 1)] * 2, [0.0]), "mu needs"),
        (([(1, 1)] * 2, None, ["densty"]), "unknown observables"),
        (([(1, 1)] * 2, None, ["contact"]), "one dimension"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        thermal(RUGGED, 1.0, *arguments)


def peak_bytes(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("observables", [(), ("momentum",), ANY_DIMENSION])
def test_thermal_memory_estimate(observables):
    windows = [(2, 3), (3, 3)]
    peak = peak_bytes(thermal, RUGGED, 1.0, windows, None, observables)
    assert peak <= diagonalization.thermal_bytes(RUGGED, windows, observables) <= 3 * peak


@pytest.mark.parametrize("particles", [(2, 2), (5, 0)])
def test_ground_memory_estimate(particles):
    system = replace(RING, shape=(4, 4))
    peak = peak_bytes(ground_energy, system, particles)
    assert peak <= diagonalization.ground_bytes(system, particles) <= 3 * peak


def test_memory_estimates_of_a_huge_lattice():
    system = replace(RING, shape=(256,) * 3)
    assert 1e30 < float(diagonalization.thermal_bytes(system, [(0, system.sites)] * 2)) < math.inf
    assert 1e30 < float(diagonalization.ground_bytes(system, (100, 100))) < math.inf


@pytest.mark.parametrize("U", [1e3, 1e6, 1e9, -1e3, -1e9])
@pytest.mark.parametrize(("sites", "particles"), [(10, (3, 3)), (6, (3, 1))])
def test_a_huge_coupling_costs_the_energy_no_digits(U, sites, particles):
    system = System((sites,), (0.5, 0.5), U, fermions=True)
    found = diagonalization.ground_state(system, particles).values["ground_energy"]
    assert found == pytest.approx(bethe.lieb_wu(sites, particles, 0.5, U), rel=1e-12)


@pytest.mark.parametrize(
    ("system", "particles", "degeneracy"),
    [
        (System((7,), (0.3, 1.0), -2.0, (0,), [np.arange(7) / 5] * 2), (3, 2), 1),
        (System((5,), (0.3, 1.0), 60.0, potential=[np.arange(5) % 2] * 2), (2, 1), 1),
        (System((3, 3), (0.5, 0.5), 2.0, fermions=True), (2, 1), 4),
        (System((6,), (0.5,), fermions=True), (2,), 2),
    ],
    ids=["Lanczos", "stiff", "open shell", "one species"],
)
def test_the_ground_state_is_the_limit_of_the_thermal_one(system, particles, degeneracy):
    asked = ["density", "correlations"] + ["contact"] * (len(system.shape) == system.species - 1)
    values, count, error = diagonalization.ground_state(system, particles, asked)
    cold = diagonalization.thermal(system, 5e3, [(n, n) for n in particles], observables=asked)
    assert (count, error) == (degeneracy, 0)
    assert {"kinetic_energy", "density_up", "structure_factor_up_up"} < set(values)
    for name, value in values.items():
        np.testing.assert_allclose(value, cold[name.removeprefix("ground_")], atol=1e-9)


def test_the_double_occupancy_is_the_slope_of_the_energy_to_the_digits_given():
    def energy(U):
        return bethe.lieb_wu(10, (3, 3), 0.5, U)

    system = System((10,), (0.5, 0.5), 1e4, fermions=True)
    found = diagonalization.ground_state(system, (3, 3)).values["double_occupancy"]
    assert found == pytest.approx((energy(10_010) - energy(9_990)) / 20, rel=2e-4)


def test_a_level_of_too_many_states_gives_only_its_energy():
    found = diagonalization.ground_state(System((3, 3), (0.5, 0.5), fermions=True), (2, 2))
    assert found.values == {"ground_energy": pytest.approx(3)}
    assert 12 < found.degeneracy <= 16
