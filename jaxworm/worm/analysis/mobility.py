"""Whether the particles of untempered chains have moved, where something might hold them."""

from collections.abc import Iterator

import numpy as np

from jaxworm.base import thresholds
from jaxworm.physics import landscape
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.bins import Sums
from jaxworm.stats.doubts import Doubt, too_short
from jaxworm.stats.series import Series
from jaxworm.stats.trust import for_bins, series_doubts
from jaxworm.worm import hazards
from jaxworm.worm.analysis.ergodicity import stuck
from jaxworm.worm.analysis.observables import SPINS
from jaxworm.worm.ensemble import Ensemble


def doubts(ensemble: Ensemble, profiles: Sums) -> Iterator[Doubt]:
    """From the snapshots of the density, in bins [group of chains, bin, …]."""
    snapshots = profiles.get("boson_snapshots", np.zeros(1))
    if np.count_nonzero(snapshots) < thresholds.MIN_BINS or not snapshots.any(axis=1).all():
        yield too_short(" to show that the particles move.", for_bins(np.count_nonzero(snapshots)))
        return
    sums = profiles["boson_density"]
    by_group = sums.sum(axis=1) / snapshots.sum(axis=1)[:, None, None]
    # On a uniform lattice the drift of the whole cloud is slowest, and changes no energy.
    slow = "arrangement" if "boson_arrangement" in profiles else "density"
    series = Series.mean(profiles[f"boson_{slow}"], "profiles") / Series.mean(snapshots, "profiles")
    for species in np.flatnonzero(hazards.pinned(ensemble).mobile).tolist():
        name = f"the {SPINS[species]} species"
        places = (_stuck_place(ensemble, species, each[species]) for each in by_group)
        if place := next(filter(None, places), None):
            yield stuck(ensemble, f"With {hazards.hazard(ensemble)}, {name} may be stuck: {place}.")
        else:
            yield from series_doubts(f"the {slow} of {name}", series[species])


def _stuck_place(ensemble: Ensemble, species: int, density: Floats) -> str | None:
    """A place that is never left or never reached, though its energy does not rule that out."""
    model = ensemble.model
    potential = model.site_potential()[species]
    slack = thresholds.THERMAL / ensemble.beta + ensemble.hop_rates[species] + abs(model.U)
    held, empty = np.flatnonzero(density > thresholds.HELD), density < 1 - thresholds.HELD
    if len(held) and empty.any():
        site = held[potential[held].argmax()]
        if potential[empty].min() < potential[site] + slack:
            return f"a particle hardly leaves the site {_site(ensemble, site)}"
    well = landscape.wells(model, species, ensemble.beta)
    highest = potential[density >= thresholds.REACHED * density.max()].max()
    low_enough = landscape.floors(well, potential) < highest + slack
    missed = np.flatnonzero(low_enough & (np.bincount(well, density) < thresholds.UNVISITED))
    if well.any() and len(missed):
        site = np.where(well == missed[0], potential, np.inf).argmin()
        return f"it hardly enters the well at the site {_site(ensemble, site)}"
    return None


def _site(ensemble: Ensemble, site: np.integer) -> str:
    return ",".join(map(str, np.unravel_index(site, ensemble.model.shape)))
