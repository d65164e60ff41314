import numpy as np
import pytest

import jaxworm as jw
from jaxworm.physics import symmetry

CHECKERBOARD = np.indices((4, 4)).sum(axis=0) % 2


@pytest.mark.parametrize(
    ("model", "numbers", "count"),
    [
        (jw.Model((5, 3), mass=1), (2,), 1),
        (jw.Model((5,), mass=1, boundary="open"), (2,), 3),
        (jw.Model((4, 4), mass=1, boundary="open"), (2,), 3),
        (jw.Model((4, 4), mass=1, boundary=("open", "periodic")), (2,), 2),
        (jw.Model((4, 4), mass=1, trap=(0.3, 0.7)), (2,), 4),
        (jw.Model((4, 4), mass=1, potential=CHECKERBOARD), (2,), 2),
        (jw.Model((6,), mass=1, potential=[-1, 0, -1, 0, 0, 0]), (2,), 4),
        (jw.Model((6,), mass=1, potential=[-1, 0, -1.001, 0, 0, 0]), (2,), 6),
        (jw.Model((4,), mass=(1, 1), boundary="open"), (2, 2), 2),
        (jw.Model((4,), mass=(1, 1), boundary="open"), (2, 1), 4),
        (jw.Model((4,), mass=(1, 2), boundary="open"), (2, 2), 4),
    ],
)
def test_the_number_of_unlike_orbitals(model, numbers, count):
    assert symmetry.orbits(symmetry.symmetries(model.hamiltonian, numbers)).max() + 1 == count


def test_pairs_on_a_ring_differ_only_by_their_distance():
    orbits = symmetry.orbits(symmetry.symmetries(jw.Model((7,), mass=1).hamiltonian, (2,)), axes=2)
    apart = np.abs(np.subtract.outer(range(7), range(7)))
    np.testing.assert_array_equal(orbits, np.minimum(apart, 7 - apart))
