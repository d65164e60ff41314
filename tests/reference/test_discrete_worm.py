"""The reference's discrete-time worm, checked exactly first and statistically second."""

import copy
from collections import Counter

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from jaxworm_reference import enumeration
from jaxworm_reference.discrete_worm import DiscreteWorm, Head, group_probabilities
from jaxworm_reference.enumeration import EMPTY
from jaxworm_reference.system import System
from tests.exact_values import cases


@settings(deadline=None, derandomize=True, max_examples=300)
@given(up=st.floats(1e-3, 30), hop=st.floats(1e-5, 30), hops=st.integers(0, 6))
@example(up=3.0, hop=0.1, hops=2)  # UP outweighs the rest
@example(up=0.3, hop=0.1, hops=4)  # EMPTY does
@example(up=1.0, hop=0.1, hops=6)  # none does
@example(up=0.5, hop=4.0, hops=1)  # a single hop does
@example(up=0.5, hop=4.0, hops=5)  # the hops together do
def test_groups_are_normalized_balanced_and_bounce_least(up, hop, hops):
    weights = np.array([1, up] + [hop] * hops)
    table = group_probabilities(up, hop, hops)
    flow = weights[:, None] * table
    assert table.min() >= 0
    assert table.sum(axis=1) == pytest.approx(1, abs=1e-9)
    assert flow == pytest.approx(flow.T, abs=1e-13)
    # The others together cannot take more than their own weight from the heaviest.
    assert np.trace(flow) == pytest.approx(max(0, 2 * weights.max() - weights.sum()), abs=1e-12)


def fork(worm):
    twin = copy.copy(worm)
    twin.exits, twin.entries, twin.links = worm.exits.copy(), worm.entries.copy(), worm.links.copy()
    return twin


def successors(worm):
    if worm.head is None:
        for cell in np.ndindex(worm.exits.shape):
            twin = fork(worm)
            twin.head = Head(*cell, arrival=EMPTY)
            yield twin, 1 / worm.exits.size
    elif worm.is_blocked(worm.head):
        twin = fork(worm)
        twin.reconnect(worm.head)
        yield twin, 1.0
    else:
        for way, chance in worm.exit_probabilities(worm.head).items():
            if chance > 0:
                twin = fork(worm)
                twin.choose_exit(worm.head, way)
                yield twin, chance


def whole_worm_matrix(worm, closed):
    """P[a, b] that one worm, of any length, turns the closed configuration a into b."""
    states, index, moves = [], {}, []

    def number(state):
        key = (state.exits.tobytes(), state.entries.tobytes(), state.head)
        if key not in index:
            assert state.head is not None or len(states) < len(closed), "not a valid configuration"
            index[key] = len(states)
            states.append(state)
        return index[key]

    for configuration in closed:
        worm.load(configuration)
        number(fork(worm))
    for source, state in enumerate(states):  # the list grows as new states are found
        moves += [(chance, source, number(twin)) for twin, chance in successors(state)]
    chances, sources, targets = zip(*moves, strict=True)
    step, n = sparse.csc_array((chances, (sources, targets))), len(closed)
    wander = sparse.eye_array(len(states) - n, format="csc") - step[n:, n:]
    return step[:n, n:] @ splu(wander).solve(step[n:, :n].toarray())


def imbalance(worm):
    closed = list(enumeration.configurations(worm.system, worm.slices, worm.windows))
    weights = [enumeration.weight(worm.system, worm.epsilon, c, worm.mu) for c in closed]
    matrix = whole_worm_matrix(worm, closed)
    assert matrix.sum(axis=1) == pytest.approx(1, abs=1e-11)
    assert connected_components(matrix > 1e-12, connection="strong")[0] == 1
    flow = np.array(weights)[:, None] * matrix
    return np.abs(flow - flow.T).max() / flow.max()


@pytest.mark.parametrize(
    ("system", "slices", "windows", "mu", "reach"),
    [
        (System([2], [1 / 3, 1], -2), 2, [(0, 2), (1, 1)], [2, 0], 1),
        (System([3], [5.0]), 2, [(0, 3)], [9], 1),  # hops are the heaviest
        (System([3], [0.8], open_axes=[0], potential=[[0, 1, -1]]), 3, [(1, 2)], [1], 2),
        (System([3], [0.8], open_axes=[0]), 3, [(2, 2)], [3], 1),
        (System([2, 2], [3.0], open_axes=[0, 1]), 2, [(0, 1)], [11], 1),
    ],
)
def test_whole_worms_are_ergodic_and_in_detailed_balance(system, slices, windows, mu, reach):
    assert imbalance(DiscreteWorm(system, 0.5 * slices, 0.5, windows, mu, reach)) < 1e-12


def test_a_worm_with_the_wrong_weights_is_out_of_balance(monkeypatch):
    monkeypatch.setattr(
        "jaxworm_reference.discrete_worm.group_probabilities",
        lambda up, hop, hops: group_probabilities(up, 1.01 * hop, hops),
    )
    assert imbalance(DiscreteWorm(System([2], [1.0]), 1.0, 0.5, [(0, 2)], [1])) > 1e-4


def test_the_histogram_of_configurations():
    """χ² within its 10⁻⁴ tail; every tenth worm is as good as independent."""
    system, windows, mu = System([2], [1.2]), [(0, 2)], [2.5]
    worm = DiscreteWorm(system, 1.0, 0.5, windows, mu)
    seen = Counter(list(worm.closures(100_000, np.random.default_rng(0)))[::10])
    closed = list(enumeration.configurations(system, 2, windows))
    weights = np.array([enumeration.weight(system, 0.5, c, mu) for c in closed])
    expected = seen.total() * weights / weights.sum()
    assert expected.min() > 10
    assert stats.chisquare([seen[c] for c in closed], expected).pvalue > 1e-4


@pytest.mark.parametrize("case", cases("paper_2x2"))
def test_the_papers_table_within_four_sigma(case):
    job = case["job"]
    system = System(job["shape"], [1 / (2 * m) for m in job["mass"]], job["U"])
    worm = DiscreteWorm(system, job["beta"], job["epsilon"], [(0, 2)] * 2, job["mu"])
    chain = list(worm.closures(30_000, np.random.default_rng(0)))[100:]
    values = {c: enumeration.measure(system, job["beta"], c) for c in set(chain)}
    for name, exact in case["exact"].items():
        bins = [b.mean() for b in np.array_split(np.array([values[c][name] for c in chain]), 32)]
        assert stats.sem(bins) < 0.15
        assert abs(np.mean(bins) - exact) < 4 * stats.sem(bins), name
