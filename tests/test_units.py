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


def test_unitarity():
    # Watson's integral in closed form: Glasser and Zucker, PNAS 74, 1800.
    gammas = math.prod(math.gamma(n / 24) for n in (1, 5, 7, 11))
    watson = math.sqrt(6) / (32 * math.pi**3) * gammas
    assert units.scattering_coupling(math.inf, 1, 1) == pytest.approx(-6 / watson, rel=1e-13)
    assert units.scattering_coupling(-math.inf, 2, 2 / 3) == pytest.approx(-3.956776, abs=5e-7)


@pytest.mark.parametrize("dimension", [1, 3])
@pytest.mark.parametrize("U", [-9, -1, 0, 2])
def test_the_scattering_length_gives_its_coupling_back(U, dimension):
    length = units.scattering_length(U, 1.5, 0.5, dimension)
    assert units.scattering_coupling(length, 1.5, 0.5, dimension) == pytest.approx(U)


def test_no_scattering_length_in_two_dimensions():
    with pytest.raises(ValueError, match="1 or 3, not 2"):
        units.scattering_length(-1, 1, 1, 2)
