"""One walker of any numbers, against the reference's overlaps with each trial state."""

import functools
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxworm as jw
from jaxworm.physics import symmetry
from jaxworm.projector.unpaired.trial import Sectors
from jaxworm.projector.unpaired.walkers import AnyNumbers
from jaxworm_reference.paired_walkers import PairedWalk, RepulsiveWalk, Walker

SITES = 6
JOBS = [(-4, (2, 1), None), (-5, (4, 2), 0.7), (-6, (1, 4), None), (3, (3, 2), 0.7)]


class Case:
    def __init__(self, U, numbers, trap):
        model = jw.Model((3, 2), mass=(1.2, 0.6), U=U, trap=trap, statistics="fermion")
        self.own = own = AnyNumbers(model.hamiltonian, numbers)
        self.trial, motion = Sectors(own), own.motion
        self.tables = tables = self.trial.tables(self.trial.first_parameters())
        self.modes = [each.on_sites(np.eye(SITES)) for each in own.family.modes]
        self.walk = object.__new__(RepulsiveWalk if U > 0 else PairedWalk)

        @jax.jit
        def look(tables, walker, site):
            view = motion.evaluate(tables, walker)
            logs = motion.overlaps(tables, walker, np.array([0, 1e-7]))[1]
            return view, logs, motion.pinned(tables, view, site, site)

        def compiled(walker, site):
            with jax.enable_x64(True):
                return jax.tree.map(np.asarray, look(tables, walker, site))

        self.look = compiled

    def overlaps(self, walker):
        return self.trial.overlaps(self.tables, self.look(walker, 0)[0].walker[None])[:, 0]

    def on_sites(self, walker):
        parts = np.split(walker, [self.own.numbers[0]])
        return Walker(*(rows @ x for rows, x in zip(parts, self.modes, strict=True)))

    def overlap(self, walker, sets, wave=1.0):
        """With unpaired particles in these modes, and the site factor times this wave."""
        factor = wave * (1 if self.tables.site_factor is None else self.tables.site_factor)
        up, down = (x.T * s.root @ x for x, s in zip(self.modes, self.tables[:2], strict=True))
        self.walk.pairing = up * factor @ down * (not self.own.repulsive)
        self.walk.unpaired = [x[list(own)] for x, own in zip(self.modes, sets, strict=True)]
        return self.walk.overlap(walker)

    def guide(self, walker):
        """g, and all overlaps over it, by their definitions."""
        own = self.own
        unpaired = own.numbers if own.repulsive else (own.numbers[0] - own.pairs, 0)
        choices = [*itertools.product(*(itertools.combinations(range(SITES), n) for n in unpaired))]
        up, down = (species.unpaired.weights for species in self.tables[:2])
        weights = [up[list(a)].prod() * down[list(b)].prod() for a, b in choices]
        overlaps = np.array([self.overlap(walker, sets) for sets in choices])
        size = np.sqrt(overlaps**2 @ weights)
        return size, overlaps / size


case_of = functools.cache(Case)


@pytest.mark.parametrize("job", JOBS)
@settings(max_examples=5, deadline=None)
@given(seed=st.integers(0, 2**32), site=st.integers(0, 2 * SITES - 1))
def test_the_guide_the_rates_and_the_vertex_are_those_of_the_reference(job, seed, site):
    case = case_of(*job)
    walker = np.random.default_rng(seed).normal(size=(sum(job[1]), SITES))
    couplings = np.repeat(job[0] * case.own.shares if job[0] > 0 else -job[0], SITES)
    site %= len(couplings)
    view, logs, pinned = case.look(walker, site)
    size, overlaps = case.guide(case.on_sites(walker))
    assert [view.log_overlap, logs[0]] == pytest.approx([np.log(size)] * 2, abs=1e-7)
    after = [case.guide(case.walk.vertex(case.on_sites(walker), x)) for x in range(len(couplings))]
    assert view.rates == pytest.approx(couplings * [x[0] / size for x in after], abs=1e-5)
    free = (logs[0] - logs[1]) / 1e-7
    assert view.local_energy + view.rates.sum() == pytest.approx(free, rel=1e-2, abs=1e-2)
    # The orientation is kept, so each overlap keeps its sign.
    for found, expected in ((view.walker, overlaps), (pinned, after[site][1])):
        assert case.guide(case.on_sites(found))[1] == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("job", JOBS)
def test_the_overlaps_with_the_trial_states_follow_the_symmetries(job):
    case = case_of(*job)
    states, own = case.trial.states, case.own
    walker = np.random.default_rng(0).normal(size=(sum(job[1]), SITES))
    found = case.overlaps(walker)
    on_sites = case.on_sites(walker)
    expected = []
    for first, second in zip(states.first.of_state, states.second.of_state, strict=True):
        up, down = states.first.used[states.first.sets[first]], states.second.sets[second]
        if own.repulsive:
            expected.append(case.overlap(on_sites, (up, states.second.used[down])))
        elif second:
            waves = 1 + np.outer([1e-4, -1e-4], states.second.on_sites[second])
            more, less = (case.overlap(on_sites, (up, ()), wave) for wave in waves)
            expected.append((more - less) / 2e-4)
        else:
            expected.append(case.overlap(on_sites, (up, ())))
    assert own.repulsive or states.second.of_state.any()
    expected = np.array(expected) / case.guide(on_sites)[0]
    assert found * np.sign(found @ expected) == pytest.approx(expected, rel=1e-4, abs=1e-4)

    for image in itertools.chain(*symmetry.subgroups(own.h)):
        moved = np.vstack([x[:, image] @ m.T for x, m in zip(on_sites, case.modes, strict=True)])
        turned = case.overlaps(moved)
        assert turned == pytest.approx(found @ states.represented(image), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("job", JOBS[1::2])
def test_a_round_in_which_no_walker_jumps_changes_nothing(job, monkeypatch):
    own, random = case_of(*job).own, np.random.default_rng(0)
    monkeypatch.setattr("jaxworm.projector.unpaired.walkers.JUMP_SHARE", 0)
    walkers = own.start(random, 3)
    assert np.array_equal(own.jump(random, walkers, 1), walkers)
