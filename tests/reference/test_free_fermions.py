from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxworm_reference import diagonalization, free_fermions
from jaxworm_reference.system import System

RUGGED = System((3, 2), (0.4, 0.9), 0.0, (1,), np.sin(np.arange(12)).reshape(2, 6), fermions=True)


@pytest.mark.parametrize("beta", [0.1, 3.0, 500.0])
@pytest.mark.parametrize(
    ("system", "particles"),
    [(RUGGED, (3, 2)), (RUGGED, (0, 6)), (System((2, 4), (0.5,), fermions=True), (2,))],
)
def test_agrees_with_diagonalization(system, particles, beta):
    result = free_fermions.thermal(system, beta, particles)
    exact = diagonalization.thermal(system, beta, [(n, n) for n in particles], None, ["density"])
    assert len(result) == 1 + system.species
    for name, value in result.items():
        assert_allclose(value, exact[name], atol=1e-10, err_msg=name)


def test_a_cold_long_ring_fills_its_fermi_sea():
    result = free_fermions.thermal(System((64,), (1 / 3, 1.0), fermions=True), 1e5, (5, 5))
    band = 4 * np.sin(np.pi * np.arange(-2, 3) / 64) ** 2
    assert result["energy"] == pytest.approx(4 / 3 * band.sum(), rel=1e-10)
    assert_allclose(result["density_down"], 5 / 64, rtol=1e-10)


def test_bad_requests_are_refused():
    with pytest.raises(ValueError, match="U = 0"):
        free_fermions.thermal(replace(RUGGED, U=1.0), 1.0, (1, 1))
    with pytest.raises(ValueError, match="between 0 and 6"):
        free_fermions.thermal(RUGGED, 1.0, (1, 7))
