"""Lines of descent against the twin's plain sums, on one and the same history."""

import math

import numpy as np
import pytest

from jaxworm.projector import ancestry
from jaxworm.projector.ancestry import Ancestry, Segment
from jaxworm_reference.guided_walkers import Generation, comb, estimates

WALKERS = 5


def joined(first, second):
    """Two generations as one, whose walkers are those after the second resampling."""
    parents = [first.parents[x] for x in second.parents]
    doubles = [first.doubles[x] + y for x, y in zip(second.parents, second.doubles, strict=True)]
    return Generation(first.growth * second.growth, parents, doubles)


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_each_projection_has_the_sums_of_the_twin(depth):
    random, ones = np.random.default_rng(0), np.ones((1, WALKERS))
    history = [
        Generation(
            random.uniform(0.5, 2), comb(random.random(WALKERS), 0.5), list(random.random(WALKERS))
        )
        for _ in range(40)
    ]
    none = np.empty((1, 0, WALKERS))
    ours = Ancestry(None)
    for growth, parents, doubles in history:
        line, sums = np.array(parents), np.array([doubles])
        rest = np.zeros(WALKERS), ones, ones, none, none[0], none[0]
        ours.add(Segment(math.log(growth), line, ones[0], sums, *rest))
    totals = ours.projections[depth].sums(False)["totals"].sum(axis=(0, 1))

    for _ in range(depth):
        history = list(map(joined, history[::2], history[1::2]))
    fives = [history[i : i + ancestry.HISTORY] for i in range(len(history) - ancestry.HISTORY + 1)]
    before = after = weight = doubles = 0.0
    for five in fives:
        # Our measurements belong to the resampled walkers, and the twin's to those before.
        five[ancestry.LAG] = five[ancestry.LAG]._replace(parents=list(range(WALKERS)))
        energy, mean = estimates(five, span=1, shift=0, reach=ancestry.LAG)
        past = math.prod(each.growth for each in five[: ancestry.LAG])
        whole = math.prod(each.growth for each in five)
        before, after = before + past, after + past * math.exp(-energy)
        weight, doubles = weight + whole, doubles + whole * mean
    columns = [ancestry.BEFORE, ancestry.AFTER, ancestry.WEIGHT, ancestry.SUMS, ancestry.HISTORIES]
    np.testing.assert_allclose(totals[columns], [before, after, weight, doubles, len(fives)])


def test_controls_without_losses_add_up_to_the_gain_of_the_signed_weight():
    random, ones, none = np.random.default_rng(0), np.ones((1, WALKERS)), np.empty((1, 0, WALKERS))
    ours = Ancestry(None)
    for growth in random.uniform(0.5, 2, 40):
        line = np.array(comb(random.random(WALKERS), 0.5))
        signs = random.choice([-1.0, 1.0], WALKERS)
        gains = np.array([growth * signs[line == start].sum() - 1 for start in range(WALKERS)])
        rest = ones, ones, none, none[0], none[0]
        ours.add(Segment(math.log(growth), line, signs, ones, gains, *rest))
    for projection in ours.projections[:4]:
        totals = projection.sums(False)["totals"]
        gained = totals[..., ancestry.AFTER] - totals[..., ancestry.BEFORE]
        assert gained.any()
        np.testing.assert_allclose(totals[..., ancestry.CONTROL], gained, atol=1e-12)
