"""Widen the trial state along an order parameter, which tuning leaves too narrow.

Where many particles break a continuous symmetry, the ground state holds every direction of the
order, but the trial state of least noise prefers some. Walkers then reach the others only through
weights that no finite population shows, and the energy is too high at every projection time. Such
an order is a slow mode with one long tail. Too wide a trial state only wastes some walkers.
"""

import numpy as np

from jaxworm.base.arrays import Floats
from jaxworm.physics import Hamiltonian

MANY = 32  # particles. The fewer they are, the more a preference costs, and tuning sees that
# The square of one Gaussian number has the skewness 2.8, and a sum of eight, as in a phonon, 1.
SKEWNESS = 0.8, 1.8
# Of a mode of unit variance, added to ln ψ. From 0.35 on, ψ² no longer holds such a square at all.
WIDENING = 0.3


def may_order(h: Hamiltonian, numbers: tuple[int, ...]) -> bool:
    return sum(numbers) >= MANY and not h.lattice.is_chain


def widening(modes: Floats, values: Floats) -> Floats:
    """The change of the parameters, from the slow modes [parameter, mode] and [mode, walker]."""
    deviations = values - values.mean(axis=1, keepdims=True)
    # A mode that hardly varies any more belongs to states that have died out.
    spread = np.maximum(deviations.std(axis=1), 0.5)
    skewness = (deviations**3).mean(axis=1) / spread**3
    shares = np.sign(skewness) * np.interp(abs(skewness), SKEWNESS, (0, 1))
    return WIDENING * modes @ (shares / spread)
