import itertools

import pytest

import jaxworm as jw
from jaxworm.result import Estimate
from jaxworm.stats import trust


@pytest.mark.parametrize(
    ("shape", "boundary"),
    list(itertools.product([(2,), (4,), (5,), (2, 2)], ["open", "periodic"])),
)
def test_the_theorem_agrees_with_diagonalization(shape, boundary):
    model = jw.Model(shape=shape, mass=(1,), boundary=boundary, statistics="fermion")
    for window in itertools.combinations_with_replacement(range(model.sites + 1), 2):
        exact = jw.solve(model, beta=3, particles=[window], mu=[1]).sign.mean
        claimed = model.hamiltonian.is_sign_free((window,))
        if claimed or model.dimension == 1:
            assert claimed == (exact == pytest.approx(1, abs=1e-10))


def test_an_unresolved_sign_names_the_time_that_it_needs():
    assert trust.is_resolved(Estimate(0.06, 0.01))
    assert not trust.is_resolved(Estimate(0.04, 0.01))
    assert not trust.is_resolved(Estimate(-1, 0))
    assert "25 times this run (2e+07 steps, 250 s)" in trust.lost_sign(
        Estimate(0, 0.25), 800_000, 10
    )
