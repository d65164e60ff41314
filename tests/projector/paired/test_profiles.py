"""Matrix elements between two determinants, against sums over Fock space."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxworm as jw
from jaxworm.inputs import from_keywords
from jaxworm.projector.study import representation_of
from jaxworm.stats import Series

SITES = 6
LOPSIDED = np.arange(SITES).reshape(3, 2) ** 1.5


def amplitudes(orbitals, holes):
    """Of each way to fill the sites, and its occupations."""
    ways = list(itertools.combinations(range(SITES), len(orbitals)))
    filled = np.array([[(x in way) != holes for x in range(SITES)] for way in ways], float)
    return np.array([np.linalg.det(orbitals[:, way]) for way in ways]), filled


@pytest.mark.parametrize(
    ("U", "numbers"), [(-2, (2, 2)), (-2, (4, 4)), (-2, (1, 3)), (3, (2, 3)), (3, (3, 5))]
)
@settings(max_examples=3, deadline=None)
@given(seed=st.integers(0, 2**32))
def test_wick_gives_the_sums_over_all_configurations(U, numbers, seed):
    model = jw.Model((3, 2), mass=(1, 2), U=U, potential=LOPSIDED, statistics="fermion")
    keys = {"method": "projector", "particles": numbers, "observables": ["density", "correlations"]}
    form = representation_of(from_keywords("ground-state", model, keys))
    own, wick, random = form.walkers, form.estimators.elements, np.random.default_rng(seed)
    walkers = random.normal(size=own.start(random, 5).shape)
    orbitals, signs, logs = wick.normalized(walkers)
    weights, sizes = random.normal(size=(2, 3)), signs * np.exp(logs)
    sums = wick.between(orbitals[:2], orbitals[2:], weights[None] * np.outer(sizes[:2], sizes[2:]))
    found = wick.observables({name: Series(sums[name][0]) for name in ("density", "pairs")})[0]

    parts = zip(own.order, own.family.modes, own.determinants(walkers), strict=True)
    on_sites = [modes.on_sites(x) for _, modes, x in sorted(parts, key=lambda part: part[0])]
    up, down = ([amplitudes(x, sum(numbers) > SITES) for x in each] for each in on_sites)
    states = np.array([np.outer(a[0], b[0]) for a, b in zip(up, down, strict=True)])
    chances, a, b = (
        np.einsum("lr,lab,rab->ab", weights, states[:2], states[2:]),
        up[0][1],
        down[0][1],
    )
    expected = {
        "density_up": chances.sum(axis=1) @ a,
        "density_down": chances.sum(axis=0) @ b,
        "correlation_up_up": a.T * chances.sum(axis=1) @ a,
        "correlation_up_down": a.T @ chances @ b,
        "correlation_down_down": b.T * chances.sum(axis=0) @ b,
    }
    noise = 1e-6 * abs(chances).sum()
    assert sums["weight"][0] == pytest.approx(chances.sum(), abs=noise)
    for name, value in expected.items():
        assert found[name].value.ravel() == pytest.approx(value.ravel(), abs=noise)
