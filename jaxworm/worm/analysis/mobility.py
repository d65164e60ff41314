"""Whether the particles of untempered chains have moved, where something might hold them."""

from collections.abc import Iterator

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Arrays, Floats
from jaxworm.base.warnings import RunWarning, too_short
from jaxworm.physics import landscape
from jaxworm.stats import Series
from jaxworm.stats.trust import for_bins, series_warnings
from jaxworm.worm import freezing
from jaxworm.worm.analysis.ergodicity import stuck
from jaxworm.worm.ensemble import Ensemble


def warnings(ensemble: Ensemble, profiles: Arrays) -> Iterator[RunWarning]:
    """From the snapshots of the density, in bins [group of chains, bin, …]."""
    snapshots = profiles.get("boson_snapshots", np.zeros(1))
    if np.count_nonzero(snapshots) < thresholds.MIN_BINS or not snapshots.any(axis=1).all():
        yield too_short(" to show that the particles move.", for_bins(np.count_nonzero(snapshots)))
        return
    slow, series = _slowest(profiles)
    for species, place in stuck_places(ensemble, profiles).items():
        name = f"the {ensemble.h.names[species]} species"
        if place:
            cause = freezing.cause(ensemble)
            yield stuck(ensemble, f"With {cause}, {name} may be stuck: {place}.")
        else:
            yield from series_warnings(f"the {slow} of {name}", series[species])


def _slowest(profiles: Arrays) -> tuple[str, Series]:
    """On a uniform lattice the drift of the whole cloud is slower still, but changes no energy."""
    name = "arrangement" if "boson_arrangement" in profiles else "density"
    sums, snapshots = (Series.mean(profiles[f"boson_{n}"], "profiles") for n in (name, "snapshots"))
    return name, sums / snapshots


def stuck_places(ensemble: Ensemble, profiles: Arrays) -> dict[int, str | None]:
    """For each species that can move, where any group of chains may be stuck."""
    snapshots = profiles["boson_snapshots"].sum(axis=1)
    by_group = profiles["boson_density"].sum(axis=1) / snapshots[:, None, None]
    found = {}
    for species in np.flatnonzero(freezing.pinned(ensemble).mobile).tolist():
        places = (_stuck_place(ensemble, species, each[species]) for each in by_group)
        found[species] = next(filter(None, places), None)
    return found


def slow_deviations(profiles: Arrays) -> Floats:
    """[species, group, bin, entry] of what relaxes most slowly."""
    (deviations,) = _slowest(profiles)[1].deviations.values()
    return np.moveaxis(deviations.reshape(*deviations.shape[:3], -1), 2, 0)


def _stuck_place(ensemble: Ensemble, species: int, density: Floats) -> str | None:
    """A place that is never left or never reached, though its energy does not rule that out."""
    h = ensemble.h
    potential = h.site_potential()[species]
    slack = thresholds.THERMAL / ensemble.beta + ensemble.hop_rates[species] + abs(h.U)
    held, empty = np.flatnonzero(density > thresholds.HELD), density < 1 - thresholds.HELD
    if len(held) and empty.any():
        site = held[potential[held].argmax()]
        if potential[empty].min() < potential[site] + slack:
            return f"a particle hardly leaves the site {_site(ensemble, site)}"
    well = landscape.wells(h, species, ensemble.beta)
    highest = potential[density >= thresholds.REACHED * density.max()].max()
    low_enough = landscape.floors(well, potential) < highest + slack
    missed = np.flatnonzero(low_enough & (np.bincount(well, density) < thresholds.UNVISITED))
    if well.any() and len(missed):
        site = np.where(well == missed[0], potential, np.inf).argmin()
        return f"it hardly enters the well at the site {_site(ensemble, site)}"
    return None


def _site(ensemble: Ensemble, site: np.integer) -> str:
    return ",".join(map(str, np.unravel_index(site, ensemble.h.lattice.array_shape)))
