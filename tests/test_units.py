import math

import pytest

from jaxworm import units


def test_masses_have_mean_one_and_the_asked_imbalance():
    assert units.masses(0.5) == (1.5, 0.5)
    assert units.mbar(40, 6) == pytest.approx(17 / 23)


def test_the_papers_coupling():
    assert units.coupling(-3, 6, 40) == pytest.approx(-0.45)
    assert units.gamma(-0.45, 6, 40) == pytest.approx(-3)


def test_the_free_gas_is_the_limit_of_two_filled_seas():
    each, sites, mass = 2001, 10**6, 1.5
    levels = [(2 * math.pi * k / sites) ** 2 / (2 * mass) for k in range(-1000, 1001)]
    assert units.fermi_energy(2 * each, sites, mass) == pytest.approx(max(levels), rel=2e-3)
    assert units.free_gas_energy(2 * each, sites, mass) == pytest.approx(2 * sum(levels), rel=1e-6)
