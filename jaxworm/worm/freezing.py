"""What may freeze a worm, told from the physics of its ensemble alone.

A worm moves one species, locally, while the other stands still. Frozen chains give a wrong mean
with a small error, and may agree with each other by chance. So an ensemble that may freeze is
tempered, or else has to show that its particles move.
"""

import math
from dataclasses import replace

import numpy as np

from jaxworm.base import thresholds
from jaxworm.physics import landscape
from jaxworm.worm.ensemble import Ensemble


def cause(ensemble: Ensemble) -> str | None:
    """What may freeze the chains, as a noun; or None."""
    ensemble = pinned(ensemble)
    h, beta = ensemble.h, ensemble.beta
    mobile = np.flatnonzero(ensemble.mobile).tolist()
    if any(landscape.wells(h, species, beta).any() for species in mobile):
        return "a potential with several wells"
    if is_strongly_coupled(ensemble):
        return "a coupling far stronger than the hopping"
    return "a species that hardly hops" if hardly_hops(ensemble) else None


def hardly_hops(ensemble: Ensemble) -> bool:
    """Whether a species of fixed number has mostly straight worldlines."""
    low, high = np.array(ensemble.windows).T
    slow = ensemble.beta * ensemble.hop_rates < thresholds.FEW_HOPS
    return bool((slow & (low == high) & ensemble.mobile).any())


def is_strongly_coupled(ensemble: Ensemble) -> bool:
    """Whether one species can hardly move unless the other moves with it."""
    coupling = abs(ensemble.h.U) * ensemble.mobile.all()
    by_hops = thresholds.STRONG_COUPLING * ensemble.hop_rates.min()
    weak = max(by_hops, thresholds.BARRIER / ensemble.beta)
    return bool(coupling > weak)


def moves_singly(ensemble: Ensemble) -> bool:
    """Whether the coupling is no barrier to moving the particles one at a time.

    One particle's move changes the interaction by at most |U|. Nor can many hold each other in a
    well: with a hard core the compressibility is at most about β/4, so that takes β|U| above 4.
    """
    return bool(ensemble.beta * abs(ensemble.h.U) * ensemble.mobile.all() <= thresholds.BARRIER)


def pinned(ensemble: Ensemble) -> Ensemble:
    """The same averages, with each window shrunk to an end that μ provably holds the number at."""
    h, windows = ensemble.h, list(ensemble.windows)
    margin = (thresholds.NEVER + math.log(h.sites)) / ensemble.beta
    for species, potential in enumerate(h.site_potential()):
        low, high = windows[species]
        cheapest = potential.min() + min(h.U, 0)
        dearest = potential.max() + max(h.U, 0) + 2 * ensemble.hop_rates[species]
        if ensemble.mu[species] < cheapest - margin:
            windows[species] = low, low
        elif ensemble.mu[species] > dearest + margin:
            windows[species] = high, high
    return replace(ensemble, windows=tuple(windows))


def energy_span(ensemble: Ensemble) -> float:
    """About the most that one particle's energy can change by."""
    h = ensemble.h
    coupling = abs(h.U) * ensemble.mobile.all()
    return float(coupling + (np.ptp(h.site_potential(), axis=1) + ensemble.hop_rates).max())
