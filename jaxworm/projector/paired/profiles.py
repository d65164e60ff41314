"""Densities and their correlations between two determinant walkers, by Wick's theorem."""

from functools import cached_property
from operator import itemgetter

import numpy as np

from jaxworm.base.arrays import Arrays, Floats, Indices
from jaxworm.job import Job
from jaxworm.physics import separations, site_maps, symmetry
from jaxworm.projector.paired.walkers import Determinants
from jaxworm.sampling.observables import profiles
from jaxworm.stats import Series

ORIGINS = 16  # of the correlations, where all sites are alike
MAX_NUMBERS = 2**18  # in one array
# Keeps the inverse of two orthogonal walkers' overlap matrix finite, and its minors accurate.
RIDGE = 1e-9


class Wick:
    """Sums are kept by class of symmetry, and for the particles of the job in its own order."""

    def __init__(self, job: Job, walkers: Determinants) -> None:
        self.h, self.asked = h, asked = job.hamiltonian, job.observables
        self.numbers, self.walkers = job.numbers, walkers
        count = (min(ORIGINS, h.sites) if h.uniform else h.sites) * ("correlations" in asked)
        self.origins = np.arange(count) * h.sites // max(count, 1)
        self.entries = 2 * h.sites + bool(count) * h.sites * (3 if h.uniform else 2 * h.sites)
        self.cost = 1 + count / 12

    @cached_property
    def _symmetries(self) -> list[Indices]:
        return symmetry.symmetries(self.h, self.numbers)

    @cached_property
    def _site_classes(self) -> Indices:
        return symmetry.orbits(self._symmetries).reshape(2, -1)

    @cached_property
    def _pair_classes(self) -> Indices:
        """[pair of species, origin, site]."""
        h = self.h
        if not h.uniform:
            orbits = symmetry.pair_orbits(self._symmetries).reshape(2, h.sites, 2, h.sites)
            return np.array([orbits[a, :, b] for a, b in h.species_pairs])
        steps = separations.step(h.lattice, np.arange(h.sites), self.origins[:, None])
        classes = site_maps.separation_orbits(h.lattice)
        blocks = np.array([0, 1, 2 * self._site_classes[1, 0]])[:, None, None]
        return blocks * (classes.max() + 1) + classes[steps]

    def normalized(self, walkers: np.ndarray) -> tuple[Floats, Floats, Floats]:
        parts = self.walkers.determinants(walkers.astype(float))
        factors = [np.linalg.qr(part.mT) for part in parts]
        both = zip(self.walkers.family.modes, factors, strict=False)
        orbitals = [modes.on_sites(factor.Q.mT) for modes, factor in both]
        sizes = np.hstack([np.diagonal(factors[s].R, 0, 1, 2) for s in (0, -1)])
        logs = np.log(abs(sizes) + 1e-300).sum(axis=1)
        return np.concatenate(orbitals, axis=1), np.sign(sizes).prod(axis=1), logs

    def between(self, bras: Floats, kets: Floats, weights: Floats) -> Arrays:
        size = len(kets) * self.h.sites * max(len(self.origins), bras.shape[1])
        step = max(MAX_NUMBERS // size, 1)
        chunks = (slice(begin, begin + step) for begin in range(0, len(bras), step))
        parts = [self._sums(bras[some], kets, weights[:, some]) for some in chunks]
        found = {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}
        found["density"] = _class_means(found["density"], self._site_classes)
        if "pairs" in found:
            found["pairs"] = _class_means(found["pairs"], self._pair_classes)
        occupied = (kets[:, : self.walkers.numbers[0]] ** 2).sum(axis=1)
        return found | {"localization": np.array(occupied.max(axis=1).mean())}

    def _sums(self, bras: Floats, kets: Floats, weights: Floats) -> Arrays:
        first = [self.walkers.numbers[0]] if bras.shape[1] > self.walkers.numbers[0] else []
        both = zip(np.split(bras, first, axis=1), np.split(kets, first, axis=1), strict=True)
        overlaps, densities, exchanges = zip(*(self._green(*each) for each in both), strict=True)
        weights = weights.reshape(len(weights), -1) * (overlaps[0] * overlaps[-1])
        order = [-int(s) for s in np.argsort(self.walkers.order)]
        holes = self.walkers.certain_doubles > 0
        density = [1 - densities[s] if holes else densities[s] for s in order]
        summed = np.stack([weights @ x for x in density], axis=1)
        found = {"weight": weights.sum(axis=1), "squares": weights @ weights.T, "density": summed}
        if not len(self.origins):
            return found
        blocks = []
        for a, b in self.h.species_pairs:
            block = (weights[:, None] * density[a][:, self.origins].T) @ density[b]
            if a == b:
                block -= (weights @ exchanges[order[a]]).reshape(block.shape)
                block[:, np.arange(len(self.origins)), self.origins] = summed[:, a, self.origins]
            blocks.append(block)
        return found | {"pairs": np.stack(blocks, axis=1)}

    def _green(self, bras: Floats, kets: Floats) -> tuple[Floats, Floats, Floats]:
        """For each pair, of one species: the overlap, G_xx, and G_xy G_yx from the origins x."""
        (count, number, sites), pairs = kets.shape, len(bras) * len(kets)
        matrices: Floats = bras.reshape(-1, sites) @ kets.reshape(-1, sites).T
        matrices = matrices.reshape(-1, number, count, number).swapaxes(1, 2)
        matrices = matrices + RIDGE * np.eye(number)
        duals = np.linalg.inv(matrices).reshape(len(bras), -1, number) @ bras
        duals = duals.reshape(-1, *kets.shape)
        density = np.einsum("lrjx,rjx->lrx", duals, kets).reshape(pairs, sites)
        exchange = duals[..., self.origins].mT @ kets
        exchange *= np.ascontiguousarray(kets[..., self.origins].mT) @ duals
        return np.linalg.det(matrices).ravel(), density, exchange.reshape(pairs, -1)

    def observables(self, means: dict[str, Series]) -> tuple[dict[str, Series], Series]:
        """The profiles, and the potential energy."""
        h, parts = self.h, []
        density = means["density"].linear(lambda x: x[..., self._site_classes])
        if "pairs" in means:
            rows = self._pair_classes[:, 0] if h.uniform else self._pair_classes
            parts = [means["pairs"].linear(itemgetter((..., own))) for own in rows]
        potential = density.linear(lambda x: (x * h.site_potential()).sum(axis=(-2, -1)))
        return profiles(h, self.asked, density, parts), potential


def _class_means(sums: Floats, classes: Indices) -> Floats:
    """[form, class], from [form, …]."""
    totals = [np.bincount(classes.ravel(), each.ravel()) for each in sums]
    return np.array(totals) / np.bincount(classes.ravel()).clip(1)
