"""Values on the true positions of the sites or momenta, where those are not a square grid."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, EllipseCollection, LineCollection

from jaxworm.base.arrays import Floats
from jaxworm.physics import Lattice, geometry, separations
from jaxworm.results.plots import style

DISC = 0.7  # the width of a site, in bonds


def _positions(lattice: Lattice) -> Floats:
    """A graph has none, so it gets those that best keep its distances: classical scaling."""
    if not lattice.graph:
        return geometry.positions(lattice)
    squares = separations.distance(lattice, *np.indices((lattice.sites,) * 2)) ** 2
    squares -= squares.mean(axis=0)
    sizes, directions = np.linalg.eigh(squares.mean(axis=1, keepdims=True) - squares)
    found = directions[:, :-3:-1] * np.sqrt(sizes[:-3:-1].clip(0) / 2)
    if len(np.unique(found.round(1), axis=0)) == lattice.sites:
        return found
    angles = 2 * np.pi * np.arange(lattice.sites) / lattice.sites  # on a circle, none hides another
    return np.column_stack([np.cos(angles), np.sin(angles)]) / (2 * np.sin(np.pi / lattice.sites))


def over_sites(
    axes: Axes, lattice: Lattice, values: Floats, marked: int | None = None
) -> Collection:
    places, links = _positions(lattice), geometry.links(lattice)
    site, direction = np.nonzero(links.exists & ~links.wraps)
    ends = np.stack([places[site], places[links.neighbour[site, direction]]], axis=1)
    axes.add_collection(LineCollection([*ends], colors="silver", linewidths=0.8, zorder=1))
    discs = EllipseCollection(
        DISC, DISC, 0, units="xy", offsets=places, offset_transform=axes.transData
    )
    discs.set(array=values.ravel(), zorder=2)
    axes.add_collection(discs)
    if marked is not None:
        axes.plot(*places[marked], marker="+", color=style.ALERT, zorder=3)
    axes.update_datalim([places.min(axis=0) - DISC, places.max(axis=0) + DISC])
    axes.autoscale_view()
    axes.set(aspect="equal", xlabel="x [a]", ylabel="y [a]")
    if lattice.graph:
        axes.set_axis_off()
    return discs


def from_one_site(axes: Axes, lattice: Lattice, two_point: Floats) -> Collection:
    """From the site nearest to the centre."""
    places = _positions(lattice)
    centre = int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmin())
    if two_point.size == lattice.sites:
        row = two_point.ravel()[
            separations.step(lattice, np.arange(lattice.sites), np.array(centre))
        ]
    else:
        row = two_point.reshape(lattice.sites, -1)[centre]
    return over_sites(axes, lattice, row, centre)


def over_momenta(axes: Axes, lattice: Lattice, values: Floats, twisted: bool) -> Collection:
    kx, ky = np.moveaxis(np.fft.fftshift(geometry.momenta(lattice, twisted), (0, 1)), -1, 0)
    axes.set(aspect="equal", xlabel="$k_x$ [1/a]", ylabel="$k_y$ [1/a]")
    return axes.pcolormesh(kx, ky, np.fft.fftshift(values), shading="nearest", rasterized=True)
