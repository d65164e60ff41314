"""The discrete-time kernel against the reference worm, a recount and the transfer matrix."""

from collections import Counter

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from jaxworm.errors import InputError
from jaxworm.exact import system_of
from jaxworm.model import Model
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import discrete_tables
from jaxworm.worm.kernels.discrete import DiscreteKernel
from jaxworm_reference import discrete_worm, enumeration, transfer_matrix
from jaxworm_reference.enumeration import UP
from tests.exact_values import cases
from tests.worm.kernels import chains
from tests.worm.kernels.chains import calls, first_occupations, sample


def ensemble_of(model, slices, epsilon, mu, windows=None, cutoff=None):
    beta, windows = slices * epsilon, windows or ((0, model.sites),) * model.species
    return Ensemble(
        model.hamiltonian, beta, windows, mu, (cutoff or beta - epsilon,) * model.species, epsilon
    )


def ways(kernel, state, shift=0):
    """The exits, or with a shift of 3 the entries, as [species, time, site]."""
    cells = np.array(state.grid)[: kernel.rows(state)].reshape(-1, kernel.slices).T >> shift
    return np.array([cells & 7, cells >> 8 & 7])[: len(kernel.ensemble.h.species)]


def worldline_winding(system, exits):
    """[axis] for one species, by following every particle through every slice."""
    displacement = np.zeros(len(system.shape))
    for time, site in np.argwhere(np.roll(exits, 1, axis=0) == UP):
        while (way := exits[time, site]) != UP:
            displacement[way // 2] += -1 if way % 2 else 1
            site = system.neighbour(site, way)
    return displacement / system.shape


@st.composite
def ensembles(draw):
    model, windows, mu = draw(chains.systems())
    epsilon, slices = draw(st.sampled_from([0.5, 0.1, 1.5])), draw(st.integers(2, 6))
    return ensemble_of(
        model, slices, epsilon, mu, windows, epsilon * draw(st.integers(1, slices - 1))
    )


LOOPY = ensemble_of(Model((3, 3), hopping=(1, 0.7), U=1, statistics="fermion"), 2, 0.8, (3, 2))


@settings(max_examples=30)
@given(ensembles())
@example(LOOPY)
def test_the_path_is_the_references_and_the_totals_are_a_recount(ensemble):
    kernel, system = DiscreteKernel(ensemble), system_of(ensemble.h)
    job = (ensemble.beta, ensemble.epsilon, ensemble.windows, ensemble.mu)
    twin = discrete_worm.DiscreteWorm(system, *job, round(ensemble.cutoff[0] / ensemble.epsilon))
    twin.load(ways(kernel, kernel.start(first_occupations(kernel.ensemble))))
    words = chains.words(2000)
    begin, seen = 0, []
    steps, excess = np.zeros((2, system.species))
    for chain, done, records in calls(kernel, len(words), closures=5):
        closures = 0
        for pair in words[begin:done]:
            if twin.head is not None:
                steps[twin.head.species] += 1
                excess[twin.head.species] += twin.links[twin.head.species] * ensemble.epsilon
            twin.step(*pair)
            closures += twin.head is None
        begin = done
        assert np.array_equal(ways(kernel, chain.state), twin.exits)
        assert np.array_equal(ways(kernel, chain.state, shift=3), twin.entries)
        assert not np.array(chain.state.grid)[kernel.rows(chain.state) :].any()
        assert len(records) == closures
        if twin.head is None:
            assert np.array_equal(kernel.occupations(chain.state, 99), twin.exits == UP)
            measured = jax.tree.map(lambda x: x[-1], kernel.measure(records))
            counts = enumeration.count(system, twin.configuration)
            values = enumeration.measure(system, ensemble.beta, twin.configuration)
            assert (measured.sign, measured.hops) == (counts.sign, sum(counts.hops))
            assert tuple(measured.number) == counts.particles
            for name in ("kinetic_energy", "potential_energy", "double_occupancy"):
                assert getattr(measured, name) == pytest.approx(values.get(name, 0), abs=1e-12)
            winding = [worldline_winding(system, exits) for exits in twin.exits]
            assert np.array_equal(measured.winding, winding)
            seen.append((any(counts.loop_hops), counts.sign < 0, np.any(winding)))
    tally = kernel.tally(chain.tallies)
    assert np.array_equal(tally.steps[0], steps)
    middle = ensemble.beta * np.mean(ensemble.windows, axis=1)
    assert tally.excess[0] == pytest.approx(excess - steps * middle, abs=1e-6)
    if ensemble is LOOPY:
        assert np.all(np.any(seen, axis=0)), "loops, negative signs and windings must all occur"


@given(up=st.floats(-40, 40).map(np.exp), hop=st.floats(1e-5, 30), hops=st.integers(0, 6))
def test_the_thresholds_are_the_references_probabilities(up, hop, hops):
    table = discrete_tables.thresholds(np.array(up), np.array(hops * hop)) / 2**31
    expected = discrete_worm.group_probabilities(up, hop, hops)[:3, :2].cumsum(axis=1)
    assert table[[2, 1, 0][: len(expected)]] == pytest.approx(expected, abs=1e-9)


def assert_agrees(results, exact, largest_error):
    for name in sorted(results.keys() & exact.keys()):
        mean, error = results[name]
        assert error < largest_error, name
        assert abs(mean - exact[name]) < 4 * error + 1e-9, (
            f"{name}: {mean} ± {error}, {exact[name]}"
        )


FERMIONS = {"statistics": "fermion"}
TRAPPED = Model((5,), mass=(1.5, 0.5), U=-1, boundary="open", trap=0.7)


@pytest.mark.parametrize(
    "ensemble",
    [
        ensemble_of(Model((3,), hopping=(2, 0.6), U=2), 3, 0.7, (4.5, 2)),
        ensemble_of(Model((2,), hopping=(1, 0.5), U=2), 1, 0.8, (2, 1)),
        ensemble_of(TRAPPED, 8, 0.25, (0.5, 2), ((2, 2), (1, 3))),
        ensemble_of(
            Model((4,), hopping=(0.4, 1), U=1, **FERMIONS), 3, 0.4, (1, 2), ((2, 2), (1, 1))
        ),
        ensemble_of(Model((2, 3), hopping=(0.5, 0.3), U=-1, **FERMIONS), 2, 0.5, (0.5, 0)),
        ensemble_of(Model((3, 3), hopping=[1], boundary=("open", "periodic")), 4, 0.5, (4,)),
        ensemble_of(Model((2, 2, 2), hopping=(0.8, 0.3), U=3), 3, 0.5, (4, 2), ((1, 2), (1, 1))),
        ensemble_of(Model((2, 2, 2), hopping=[0.4], **FERMIONS), 2, 0.5, (2,), ((2, 2),)),
    ],
)
def test_averages_are_the_transfer_matrixs_at_a_coarse_time_step(ensemble):
    job = (ensemble.beta, ensemble.epsilon, ensemble.windows, ensemble.mu)
    exact = transfer_matrix.thermal(system_of(ensemble.h), *job)
    steps = 16_000_000 if ensemble.h.sites > 6 else 4_000_000
    assert_agrees(sample(DiscreteKernel(ensemble), steps), exact, 0.02)


@pytest.mark.parametrize("case", cases("paper_2x2"))
def test_the_papers_table_within_four_sigma(case):
    job = case["job"]
    model = Model(job["shape"], mass=job["mass"], U=job["U"])
    kernel = DiscreteKernel(ensemble_of(model, 2, job["epsilon"], job["mu"]))
    assert_agrees(sample(kernel, 2_000_000), case["exact"], 0.015)


def test_the_histogram_of_configurations():
    """χ² within its 10⁻⁴ tail; every hundredth worm is as good as independent."""
    model = Model((2,), hopping=(1.2, 0.9), U=0.8)
    ensemble = ensemble_of(model, 2, 0.5, (2.5, 2), ((0, 2), (1, 1)))
    kernel, system = DiscreteKernel(ensemble), system_of(model.hamiltonian)
    seen = Counter(
        ways(kernel, chain.state).astype(int).tobytes()
        for chain, _, records in calls(kernel, 7_000_000, closures=100)
        if len(records) == 100
    )
    closed = list(enumeration.configurations(system, 2, ensemble.windows))
    weights = np.array([enumeration.weight(system, 0.5, c, ensemble.mu) for c in closed])
    expected = seen.total() * weights / weights.sum()
    assert expected.min() > 5
    assert stats.chisquare([seen[np.array(c).tobytes()] for c in closed], expected).pvalue > 1e-4


def test_extreme_potentials_keep_their_total_exact():
    potential = np.array([1e6, -0.1, 1e-3, -1e6])
    model = Model((4,), mass=[1], potential=potential)
    kernel = DiscreteKernel(ensemble_of(model, 500, 0.01, (1,)))
    for chain, _, records in calls(kernel, 300_000, closures=50):
        if len(records) == 50:
            occupied = (ways(kernel, chain.state)[0] == UP).mean(axis=0)
            total = kernel.measure(records).potential_energy[-1]
            assert total == pytest.approx(occupied @ potential, abs=1e-9)
    assert (occupied[0], occupied[3]) == (0, 1)


def test_a_space_time_site_takes_two_bytes():
    ensemble = ensemble_of(Model((40,), mass=(1, 1)), 10_000, 0.01, (0, 0))
    size = DiscreteKernel(ensemble).start(first_occupations(ensemble)).grid.nbytes
    assert size == DiscreteKernel.state_bytes(ensemble) == 2 * 40 * 10_000


@pytest.mark.parametrize(
    ("slices", "epsilon", "message"),
    [(10**8, 0.01, "space-time sites"), (100, 1e-7, "too rare"), (1, 0.5, "one time slice")],
)
def test_time_steps_beyond_the_kernel_are_refused(slices, epsilon, message):
    ensemble = ensemble_of(Model((40,), mass=[1]), slices, epsilon, (0,), ((3, 3),))
    with pytest.raises(InputError, match=message):
        DiscreteKernel.state_bytes(ensemble)
