import math

import pytest

from tests.exact_values import cases
from validation.auxiliary_fields import Walk, ground_energy


@pytest.mark.slow
def test_auxiliary_fields_give_the_exact_energy_of_four_fermions():
    case = cases("improved")[0]
    walk = Walk(case["L"], case["particles"][0], step=0.04)
    unit = (2 * math.pi / case["L"]) ** 2
    mean, error = (x / unit for x in ground_energy(walk, count=256, time=120, seed=1))
    assert error < 0.0015  # without the hop of a pair, the energy is 0.008 lower
    assert mean == pytest.approx(case["energy"], abs=4 * error)
