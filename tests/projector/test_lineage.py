"""Lines of descent against the twin's plain sums, on one and the same history."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from jaxworm.projector import lineage
from jaxworm.projector.lineage import Lineage, Stretch
from jaxworm_reference.guided_walkers import Generation, comb, estimates

WALKERS = 5


def joined(first, second):
    """Two generations as one, whose walkers are those after the second comb."""
    parents = [first.parents[x] for x in second.parents]
    doubles = [first.doubles[x] + y for x, y in zip(second.parents, second.doubles, strict=True)]
    return Generation(first.growth * second.growth, parents, doubles)


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_each_level_has_the_sums_of_the_twin(depth):
    random, ones = np.random.default_rng(0), np.ones((1, WALKERS))
    history = [
        Generation(
            random.uniform(0.5, 2), comb(random.random(WALKERS), 0.5), list(random.random(WALKERS))
        )
        for _ in range(40)
    ]
    none = np.empty((1, 0, WALKERS))
    ours = Lineage(SimpleNamespace(profile_entries=0))
    for growth, parents, doubles in history:
        line, sums = np.array(parents), np.array([doubles])
        ours.add(Stretch(math.log(growth), line, ones[0], sums, ones[0], ones, ones, none))
    totals = ours.levels[depth].sums(False)["totals"].sum(axis=(0, 1))

    for _ in range(depth):
        history = list(map(joined, history[::2], history[1::2]))
    windows = [history[i : i + lineage.WINDOW] for i in range(len(history) - lineage.WINDOW + 1)]
    before = after = weight = doubles = 0.0
    for window in windows:
        # Our measurements belong to the walkers after the comb, and the twin's to those before.
        window[lineage.REACH] = window[lineage.REACH]._replace(parents=list(range(WALKERS)))
        energy, mean = estimates(window, span=1, shift=0, reach=lineage.REACH)
        past = math.prod(each.growth for each in window[: lineage.REACH])
        whole = math.prod(each.growth for each in window)
        before, after = before + past, after + past * math.exp(-energy)
        weight, doubles = weight + whole, doubles + whole * mean
    columns = [lineage.BEFORE, lineage.AFTER, lineage.WEIGHT, lineage.SUMS, lineage.WINDOWS]
    np.testing.assert_allclose(totals[columns], [before, after, weight, doubles, len(windows)])
