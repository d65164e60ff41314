"""The pair function for a fine lattice in a harmonic trap: φ = G_↑ f(kinetic energy) G_↓.

G is a Gaussian of each species' position. For one pair at unitarity in the continuum this form is
exact. A function of the trap's own levels would spread close pairs far beyond the cloud.
"""

import functools
import math

import numpy as np

from jaxworm.physics import Hamiltonian
from jaxworm.physics.modes import Modes, kinetic_modes
from jaxworm.projector.paired.mean_field import MeanField, mean_field
from jaxworm.projector.paired.pair_function import MAX_EXPONENT, PairFunction, linear_splines
from jaxworm.projector.paired.tables import Tables

KINETIC_KNOTS = 6


class Enveloped(PairFunction):
    """Its parameters correct log f, and then the log of each Gaussian's exponent."""

    def __init__(self, h: Hamiltonian, pairs: int) -> None:
        super().__init__(h, pairs)
        self.waves = kinetic_modes(h)
        levels = self.waves.levels * sum(h.hopping) / 2
        field = mean_field(np.sort(levels), pairs, -h.U / h.sites)
        self.falls = field.exponent(levels).clip(-MAX_EXPONENT, MAX_EXPONENT)
        self.wave_shapes = linear_splines(self.falls, KINETIC_KNOTS)

    def _vertex_rate(self, field: MeanField) -> float:
        """Mean-field theory sees the whole lattice. A pair that the trap holds meets more often."""
        h, omega = self.h, max(max(each.trap) for each in self.h.species)
        # At unitarity |U| ≈ 4t, and the double occupancy is half a spacing over the trap's length.
        strength = min(-h.U / (4 * sum(h.hopping)), 1)
        held = -h.U * strength**2 * math.sqrt(omega / sum(h.hopping)) / 2
        return max(super()._vertex_rate(field), self.pairs * held)

    @property
    def parameters(self) -> int:
        return self.wave_shapes.shape[-1] + (1 if self.alike else 2)

    def tables(self, parameters: np.ndarray, dtype: type[np.floating]) -> Tables:
        of_waves, of_widths = np.split(parameters, [self.wave_shapes.shape[-1]])
        factor = np.exp(self.wave_shapes @ of_waves - self.falls)
        on_site, transforms = self.waves.on_sites(factor, power=2), []
        for species, (own, modes) in enumerate(zip(self.h.species, self.modes, strict=True)):
            strength = own.mass * np.exp(of_widths[-species] / 2) / 2
            places = (np.arange(n) - (n - 1) / 2 for n in self.h.lattice.shape)
            gaussians = [
                np.exp(-strength * w * x**2) for w, x in zip(own.trap, places, strict=True)
            ]
            on_site = on_site * functools.reduce(np.multiply.outer, gaussians).ravel()
            transforms.append(self._transform(modes, gaussians))
        roots, scale = np.ones((2, self.h.sites)), on_site.max()
        return self._tables(roots, transforms, factor / scale, on_site / scale, dtype)

    def _transform(self, modes: Modes, gaussians: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        """From a species' modes to the sites, times the Gaussian, and on to the waves."""
        parts = zip(self.waves.axes, gaussians, modes.axes, strict=True)
        return tuple(waves.T * gaussian @ own for waves, gaussian, own in parts)
