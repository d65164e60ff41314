from dataclasses import replace

import numpy as np
import pytest

from jaxworm_reference.diagonalization import ground_energy
from jaxworm_reference.perturbation import second_order
from jaxworm_reference.system import System

HOPPING = (1 / 3, 1.0)


@pytest.mark.parametrize(
    ("system", "particles"),
    [
        (System((6,), HOPPING), (3, 3)),
        (System((7,), HOPPING), (1, 3)),
        (System((3, 3), HOPPING), (5, 1)),
        (System((2, 2, 2), HOPPING), (1, 4)),
        (System((5,), HOPPING), (0, 5)),
        (System((6,), HOPPING, open_axes=(0,)), (2, 3)),
        (System((4,), HOPPING, open_axes=(0,)), (0, 2)),
        (System((5,), HOPPING, potential=np.sin(np.arange(10)).reshape(2, 5)), (2, 1)),
    ],
)
def test_orders_are_derivatives_of_the_exact_energy(system, particles):
    couplings = 0.01 * np.arange(-2, 3)
    exact = [ground_energy(replace(system, U=U, fermions=True), particles) for U in couplings]
    expected = np.polynomial.polynomial.polyfit(couplings, exact, 4)[:3]
    assert second_order(system, particles) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("system", "particles", "message"),
    [
        (System((6,), HOPPING), (3, 2), "open shell"),
        (System((3, 3), HOPPING, open_axes=(0, 1)), (2, 1), "open shell"),
        (System((6,), (1.0,)), (3,), "two species"),
        (System((6,), HOPPING), (3, 7), "between 0 and 6"),
    ],
)
def test_what_cannot_be_expanded_is_refused(system, particles, message):
    with pytest.raises(ValueError, match=message):
        second_order(system, particles)
