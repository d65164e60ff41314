"""The continuous-time kernel against its formulas, a recount and the reference worm."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxworm.errors import InputError
from jaxworm.exact import system_of
from jaxworm.model import Model
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import continuous_rows
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels.continuous import ContinuousKernel
from jaxworm_reference.continuous_worm import ContinuousWorm
from tests.worm.kernels import chains
from tests.worm.kernels.chains import calls, on_host
from tests.worm.kernels.continuous_recount import (
    assert_totals_are_a_recount,
    head_place,
    time,
    time_of,
    valid_worldlines,
)


def ensemble_of(model, beta, mu, windows=None, cutoff=1.0):
    windows = windows or ((0, model.sites),) * model.species
    return Ensemble(model.hamiltonian, beta, windows, mu, (cutoff * beta,) * model.species)


def fermions(shape, **keywords):
    return Model(shape, statistics="fermion", **keywords)


@st.composite
def ensembles(draw, betas=(3, 0.3, 1, 8)):
    model, windows, mu = draw(chains.systems(any_lattice=True))
    beta, cutoff = draw(st.sampled_from(betas)), draw(st.sampled_from([1, 0.5, 0.01]))
    return ensemble_of(model, beta, mu, windows, cutoff)


BUSY = ensemble_of(
    fermions((3, 2), hopping=(1, 0.7), U=5, trap=0.5), 2, (4.5, 3), ((2, 3), (0, 6)), cutoff=0.75
)
TWISTED = ensemble_of(
    fermions(
        (3, 3), lattice="triangular", boundary=("antiperiodic", "periodic"), hopping=(1, 0.7), U=1
    ),
    1,
    (5, 4),
)
ONE_SLAB = ensemble_of(fermions((3,), hopping=(1, 0.7), U=-1), 1, (2, 1))
EXPANDED = replace(BUSY, windows=((2, 3), (1, 2)), mu=(4.5, 2), expanded=True)


def assert_balanced(kernel):
    """The conditions that the reference derives, on the numbers that the compiled step reads."""
    ensemble, system = kernel.ensemble, system_of(kernel.ensemble.h)
    rates = kernel.tables.rates.astype(float).reshape(-1, layout.RATE_LANES)
    counts = kernel.tables.links.reshape(-1, layout.LINK_LANES)[:, layout.COUNT]
    for site, species, other in np.ndindex(system.sites, system.species, system.species):
        first = site * int(kernel.tables.rate_stride) + 4 * species + 2 * other
        rows = rates[first : first + 2]  # backward, forward
        t, rate = system.hopping[species], 1 / (rows[:, layout.MEAN_WAIT] * time(kernel))
        energy = system.site_energy(species, site) - ensemble.mu[species] + other * system.U
        per_link = rate * rows[:, layout.HOP_CHANCE] / layout.UNIFORM / counts[site]
        backward = rows[0, layout.BACKWARD_CHANCE] / layout.UNIFORM
        assert rate[1] - rate[0] == pytest.approx(energy, abs=2e-7 * rate.max()), "flight"
        assert per_link == pytest.approx([t * (1 - backward), t * backward], abs=1e-6 * t), "hop"
        assert rate.sum() == pytest.approx(max(t * counts[site], abs(energy))), "fewest turns"
        assert rows[:, layout.PER_QUANTUM] / time(kernel) == pytest.approx(rate), "control"


@settings(max_examples=50)
@given(ensembles(betas=(0.01, 1, 500)))
def test_every_move_balances_its_reverse(ensemble):
    assert_balanced(ContinuousKernel(ensemble))


@settings(max_examples=30)
@given(ensembles())
def test_every_link_is_offered_once_and_leads_back(ensemble):
    system = system_of(ensemble.h)
    table = ContinuousKernel(ensemble).tables.links.reshape(-1, layout.LINK_LANES).tolist()
    for site, row in enumerate(table[: system.sites]):
        offered = row[layout.CHOICES : layout.CHOICES + row[layout.COUNT]]
        neighbours = [y for d in system.directions if (y := system.neighbour(site, d)) is not None]
        assert [link >> layout.NEIGHBOUR_SHIFT for link in offered] == neighbours
        assert len({link & 15 for link in offered}) == len(offered)
        for link, neighbour in zip(offered, neighbours, strict=True):
            assert row[link & 15] == link
            assert table[neighbour][link & 15] >> layout.NEIGHBOUR_SHIFT == site


def recount(kernel, steps, **options):
    """Check the state after each call. Returns the closed ones' totals, and the last state."""
    closed = []
    for chain, _, records in calls(kernel, steps, **options):
        state = on_host(chain.state)
        lines = valid_worldlines(kernel, state)
        if state.closed:
            assert_totals_are_a_recount(kernel, records[-1], lines)
            times = (np.arange(3) + 0.5) / 3 * lines.beta + time(kernel) / 2
            for (species, n, site), seen in np.ndenumerate(kernel.occupations(state, 3)):
                assert seen == lines.occupied(species, site, times[n])
            closed.append(records[-1])
    return kernel.measure(np.array(closed)) if closed else None, state


@settings(max_examples=25)
@given(ensembles(), st.integers(500, 5000))
@example(BUSY, 300)
@example(TWISTED, 300)
@example(ONE_SLAB, 300)
def test_worldlines_stay_valid_and_the_totals_are_a_recount(ensemble, every):
    kernel = ContinuousKernel(ensemble)
    totals, _ = recount(kernel, 12_000, every=every, closures=every // 30)
    if ensemble in (BUSY, TWISTED, ONE_SLAB):
        assert (kernel.slabs == 1) == (ensemble is not BUSY)
        assert set(totals.sign) == {-1, 1}
        assert totals.winding.any(axis=0).all()


@pytest.mark.parametrize(
    "ensemble",
    [
        ensemble_of(fermions((5,), hopping=(1, 0.4), U=1, trap=0.3), 500, (2, 1), ((2, 2), (1, 3))),
        ensemble_of(fermions((3, 2, 2), hopping=(1, 1), U=-0.5), 40, (5, 6)),
        ensemble_of(fermions((4,), mass=[1], potential=[1e9, -0.1, 1e-3, -1e9]), 100, (1,)),
    ],
)
def test_totals_do_not_drift_at_large_beta(ensemble):
    kernel = ContinuousKernel(ensemble)
    run = calls(kernel, 3_000_000, closures=30)
    chain, _, records = next(call for call in run if call[1] > 1_000_000)
    assert_totals_are_a_recount(kernel, records[-1], valid_worldlines(kernel, on_host(chain.state)))


def assert_growth_loses_nothing(kernel, steps=400):
    arrivals = set()
    for chain, _, _ in calls(kernel, steps, every=7):
        state = on_host(chain.state)
        before = valid_worldlines(kernel, state)
        grown = kernel.grow(kernel.grow(state))
        assert kernel.rows(grown) == 4 * kernel.rows(state)
        assert valid_worldlines(kernel, grown).events == before.events
        assert head_place(kernel, grown) == head_place(kernel, state)
        assert np.array_equal(kernel.worm.record(grown), kernel.worm.record(state))
        if not state.closed:
            tail = grown.grid[grown.tail_cell] >> continuous_rows.TIME_SHIFT
            assert tail[0] <= grown.tail_time < tail[1]
            assert grown.tail_cell % kernel.ensemble.h.sites == grown.tail_site
        arrivals.add("closed" if state.closed else int(state.arrival))
    return arrivals


@settings(max_examples=6)
@given(ensembles(betas=(0.3, 2)))
@example(BUSY)
@example(ONE_SLAB)
def test_growth_loses_nothing_at_any_moment(ensemble):
    arrivals = assert_growth_loses_nothing(ContinuousKernel(ensemble))
    assert ensemble is not ONE_SLAB or len(arrivals) == 5


def test_rows_that_fill_are_split_in_time(monkeypatch):
    monkeypatch.setattr("jaxworm.worm.kernels.continuous_tables.HOPS_PER_SLAB", 10_000)
    kernel = ContinuousKernel(ensemble_of(fermions((2, 2), hopping=(1, 1), U=1), 60, (4, 4)))
    totals, state = recount(kernel, 20_000, closures=30)
    assert state.depth >= 3
    assert totals.hops.max() > 300


class Twin(ContinuousWorm):
    """The reference, with a note of how close two times came whose order mattered."""

    closest = np.inf

    def fly(self, head, exponential, uniform):
        stop, _ = self.next_stop(head)
        rate = sum(self.rates(head, self.energy(head.species, head.site, (head.time + stop) / 2)))
        flight = exponential / rate if rate else np.inf
        gap = abs(stop - head.time)
        self.closest = min(self.closest, gap, abs(gap - flight), flight)
        super().fly(head, exponential, uniform)


ROUNDING = 100  # quanta: the kernel rounds each flight up to a whole one, and the errors add


def follow_the_reference(kernel, steps=1500, grow_at=(5, 12)):
    """How many steps agreed: all, unless two times came too close for their order to be sure."""
    ensemble, model = kernel.ensemble, kernel.ensemble.h
    cutoff = [round(r / ensemble.beta * kernel.slabs) for r in ensemble.cutoff]
    cutoff = [max(min(r, kernel.slabs - 1), 1) for r in cutoff]
    job = (system_of(model), ensemble.beta, ensemble.windows, ensemble.mu)
    twin = Twin(*job, kernel.slabs, cutoff, ensemble.expanded)
    twin.straighten(chains.first_occupations(ensemble).tolist())
    words, begin, slack = chains.words(steps), 0, ROUNDING * time(kernel)
    taken, edges = np.zeros((2, len(model.species)))
    for chain, done, records in calls(kernel, steps, closures=8, every=61, grow_at=grow_at):
        closures = 0
        for pair in words[begin:done]:
            if twin.head is not None:
                taken[twin.head.species] += 1
                edges[twin.head.species] += twin.edges[twin.head.species]
            twin.step(*pair)
            closures += twin.head is None
        if twin.closest < slack / 5:
            break
        state, begin = on_host(chain.state), done
        while twin.bins < kernel.slabs << int(state.depth):
            twin.split_bins()
        assert (len(records), state.closed) == (closures, twin.head is None)
        for mine, its in zip(
            valid_worldlines(kernel, state).events, twin.lines.events, strict=True
        ):
            assert [event[1:] for event in mine] == [event[1:] for event in its]
            assert [e.time for e in mine] == pytest.approx([e.time for e in its], abs=slack)
        tally = kernel.tally(on_host(chain.tallies))
        excess = edges / kernel.slabs - taken * np.mean(ensemble.windows, axis=1)
        if ensemble.confined:
            assert np.array_equal(tally.steps[0], taken)
            assert tally.excess[0] == pytest.approx(ensemble.beta * excess, abs=1e-9)
        if state.closed:
            assert twin.sign * twin.lines.boundary_sign() == state.sign
            assert_totals_are_a_recount(kernel, records[-1], twin.lines, ROUNDING)
        else:
            head = twin.head
            assert (state.species, state.cell) == (head.species, head.bin * model.sites + head.site)
            assert time_of(kernel, head_place(kernel, state)) == pytest.approx(head.time, abs=slack)
    return begin


def test_the_path_is_the_references():
    agreed = []

    @settings(max_examples=40)
    @given(ensembles())
    @example(BUSY)
    @example(TWISTED)
    @example(ONE_SLAB)
    def follow(ensemble):
        agreed.append(follow_the_reference(ContinuousKernel(ensemble)))

    follow()
    assert np.mean(agreed) > 1200


def test_in_an_expanded_ensemble_one_species_at_a_time_has_an_extra_particle():
    kernel = ContinuousKernel(EXPANDED)
    assert follow_the_reference(kernel) > 1200
    records = np.concatenate([new for _, _, new in calls(kernel, 20_000)])
    assert set(map(tuple, kernel.measure(records).number)) == {(2, 1), (3, 1), (2, 2)}


def control_scores(kernel, bins=64, steps=8000):
    """Each control's mean over its error. Their increments are uncorrelated by construction."""
    sums = [
        kernel.tally(on_host(c.tallies)).controls
        for c, _, _ in calls(kernel, bins * steps, every=steps)
    ]
    parts = np.diff(sums, axis=0)
    error = parts.std(axis=0, ddof=1) / np.sqrt(len(parts))
    assert error.max() < 1e-3 * steps
    return np.abs(parts.mean(axis=0)[error > 0]) / error[error > 0]


@pytest.mark.parametrize(
    ("ensemble", "alive"),
    [(ONE_SLAB, 12), (BUSY, 8), (ensemble_of(fermions((3, 3), hopping=[1]), 6, (3,)), 3)],
)
def test_the_control_variates_have_mean_zero_within_four_sigma(ensemble, alive):
    """A clock of rate zero, a coin with one side and an absent species tally nothing."""
    scores = control_scores(ContinuousKernel(ensemble))
    assert len(scores) == alive
    assert scores.max() < 4


def with_scaled_rates(column, factor):
    kernel = ContinuousKernel(BUSY)
    kernel.tables.rates.reshape(-1, layout.RATE_LANES)[:, column] *= factor
    return kernel


@pytest.mark.parametrize("column", [layout.MEAN_WAIT, layout.HOP_CHANCE, layout.BACKWARD_CHANCE])
def test_a_wrong_rate_is_caught(column):
    with pytest.raises(AssertionError, match=r"flight|hop"):
        assert_balanced(with_scaled_rates(column, 0.9999))
    with pytest.raises(AssertionError):
        follow_the_reference(with_scaled_rates(column, 0.9))


def test_a_wrong_control_variate_is_caught():
    assert control_scores(with_scaled_rates(layout.PER_QUANTUM, 1.05)).max() > 6


def test_wrong_windings_bounds_and_signs_are_caught():
    unwound, unwalled, unsigned = (ContinuousKernel(BUSY) for _ in range(3))
    unwound.tables.links[:] &= ~np.uint32(7 << layout.CROSSING_SHIFT)
    unwalled.tables.bounds[:2] += np.array([-1, 1]).astype(np.uint32)
    unsigned.worm = replace(unsigned.worm, fermions=False)
    for kernel, name in [(unwound, "winding"), (unwalled, "window"), (unsigned, "sign")]:
        with pytest.raises(AssertionError, match=name):
            recount(kernel, 12_000, closures=10)


def test_growth_that_forgets_the_head_is_caught():
    class Forgetful(ContinuousKernel):
        def grow(self, state):
            return super().grow(state._replace(closed=True))._replace(closed=state.closed)

    with pytest.raises(AssertionError, match="broken"):
        assert_growth_loses_nothing(Forgetful(BUSY))


def test_a_volume_beyond_the_integers_is_refused():
    with pytest.raises(InputError, match=r"beta = 1e\+08"):
        ContinuousKernel.state_bytes(ensemble_of(Model((40,), mass=[1]), 1e8, (0,)))
