"""The trial states of walkers at any numbers, and the guide that covers them all."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from jax import Array
from numpy.random import Generator

from jaxworm.base import thresholds
from jaxworm.base.arrays import Arrays, Floats
from jaxworm.physics.modes import Modes, seas_overlap, species_modes
from jaxworm.projector.paired.determinants import both
from jaxworm.projector.paired.tables import Clock, Species, Tables, Unpaired
from jaxworm.projector.paired.trial import BCS, NO_OVERLAP
from jaxworm.projector.unpaired import basis
from jaxworm.projector.unpaired.states import PairedStates, States
from jaxworm.projector.unpaired.walkers import AnyNumbers

LEAST_WEIGHT = 1e-6  # of a mode. A smaller one would cost the determinants their digits
TOO_MANY_STATES = (
    "Too many states of free particles lie close together to try them all, so this energy may be "
    "only an upper bound. Compare with the method ladder, or with jaxworm exact."
)


class Sectors(BCS):
    """Each trial state is a determinant of modes, times BCS pairs if there is attraction."""

    walkers: AnyNumbers
    most_states = basis.MAX_STATES

    @cached_property
    def reordering(self) -> float:
        """About the most that U can gain for one trial state against another."""
        own, h = self.walkers, self.walkers.h
        densities = [
            modes.on_sites(1.0 * (modes.levels <= levels[n - 1] + 1e-9), power=2)
            for modes, levels, n in zip(own.family.modes, own.levels, own.numbers, strict=True)
        ]
        # Under repulsion a particle can escape all of the other species, by exchange.
        seen = max if own.repulsive else min
        density = seen(n * x.max() / x.sum() for n, x in zip(own.numbers, densities, strict=True))
        mean_field = min(abs(h.U), sum(h.hop_rates)) * density
        pairing = min(own.family.vertex_rate / own.pairs, h.hop_rates[0]) * (not own.repulsive)
        if h.improved:  # vertices come ever faster as the spacing shrinks, but gain no more
            pairing = min(pairing, own.levels[0][own.numbers[0]] - own.levels[0][0])
        return thresholds.REORDERING * float(max(mean_field, pairing))

    @cached_property
    def _pair_modes(self) -> Modes:
        """Of a pair's centre of mass. A tight pair hops only in second order."""
        h, sign = self.walkers.h, -1 if self.walkers.certain_doubles else 1
        hopping = h.hopping[0] * h.hopping[1] / max(sum(h.hopping), -h.U / 2)
        potential = sign * h.site_potential().sum(axis=0).reshape(h.lattice.array_shape)
        pair = h.species[0]._replace(hopping=hopping, trap=(), potential=potential)
        return species_modes(replace(h, lattice=h.lattice.unsigned, species=(pair,)))[0]

    @cached_property
    def choice(self) -> basis.Choice:
        own, window = self.walkers, 2 * self.reordering
        if own.repulsive:
            return basis.repulsive(own.levels, own.numbers, window)
        levels = [*own.levels, np.sort(self._pair_modes.levels)]
        return basis.attractive(levels, own.numbers, window, own.family.vertex_rate / 2)

    @cached_property
    def states(self) -> States:
        h, (first, second) = self.walkers.h, self.walkers.family.modes
        if self.walkers.repulsive:
            return States(h, (first, second), self.choice.states)
        return PairedStates(h, (first, self._pair_modes), self.choice.states)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        own = self.walkers
        overlap = 1 if own.repulsive else seas_overlap(own.family.modes, own.pairs)
        return (NO_OVERLAP,) * (overlap <= thresholds.LEAST_OVERLAP)

    def omissions(self, energy: float) -> tuple[str, ...]:
        own = self.walkers
        # What each of the fewer particles pays for repulsion is the most that it could save.
        paid = (energy - own.zero + own.h.U * own.pinned) / own.pairs if own.repulsive else 0
        return (TOO_MANY_STATES,) * bool(self.choice.next_cost < max(self.reordering, paid))

    def tables(self, parameters: Arrays) -> Tables:
        own = self.walkers
        paired = own.family.tables(parameters["weights"], np.float64)

        def species(index: int, found: Species) -> Species:
            modes, levels, number = own.family.modes[index], own.levels[index], own.numbers[index]
            # Vertices scatter into every mode, so W must fall no faster than a power.
            weights = (1 + (modes.levels - levels[number - 1]).clip(0) / self.reordering) ** -2
            weights = weights.clip(LEAST_WEIGHT)
            unpaired = Unpaired(*map(_array, (weights, modes.on_sites(weights, power=2))))
            shifted = _array(modes.levels - levels[:number].mean())
            return found._replace(levels=shifted, unpaired=unpaired)

        clock = Clock._make([*map(_array, own.times), _array(own.vertex_rate / 20)])
        up, down = species(0, paired.up), species(1, paired.down or paired.up)
        attraction = _array(own.h.U * own.shares) if own.repulsive else paired.attraction
        return paired._replace(up=up, down=down, attraction=attraction, clock=clock)

    def _fit(
        self, random: Generator, parameters: Arrays, tables: Tables, walkers: np.ndarray
    ) -> Arrays:
        return {} if self.walkers.repulsive else super()._fit(random, parameters, tables, walkers)

    def overlaps(self, tables: Tables, walkers: np.ndarray) -> Floats:
        """A move leaves its walker with a guide of 1."""
        up, down = self.walkers.determinants(walkers)
        if self.walkers.repulsive:
            return self.states.overlaps(up, down)
        assert tables.down is not None
        if tables.up.inner_axes:
            return self.states.overlaps(up, *self._enveloped_halves(tables, up, down))
        sides = zip(self.walkers.family.modes, (up, down), (tables.up, tables.down), strict=True)
        first, second = (modes.on_sites(x * np.asarray(own.root)) for modes, x, own in sides)
        first = first if tables.site_factor is None else first * np.asarray(tables.site_factor)
        return self.states.overlaps(up, first, second)

    def _enveloped_halves(self, tables: Tables, *orbitals: Floats) -> list[Floats]:
        """Their product is M. Both are on the sites of the heavier species, which leads a pair."""
        heavier, modes = int(np.argmin(self.walkers.h.hopping)), self.walkers.family.modes
        inner = [[*map(np.asarray, species.inward)] for species in both(tables)]
        waves = Modes(modes[0].levels, tuple(inner[1 - heavier])).on_sites(orbitals[1 - heavier])
        back = Modes(modes[0].levels, tuple(axis.T for axis in inner[heavier]))
        halves = list(orbitals)
        halves[1 - heavier] = back.on_sites(waves * np.asarray(tables.site_factor))
        return [modes[heavier].on_sites(half) for half in halves]

    def symmetrized(self, matrix: Floats) -> Floats:
        return self.states.symmetrized(matrix)

    def name(self, vectors: Floats) -> str:
        return self.states.name(vectors)


def _array(values: np.ndarray | float) -> Array:
    return cast(Array, np.asarray(values, np.float64))
