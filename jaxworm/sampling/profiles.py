"""Densities and two-point functions in the forms that a result gives them."""

import numpy as np

from jaxworm.model import Model
from jaxworm.physics import lattice
from jaxworm.stats.series import Series

SPINS = ("up", "down")


def outer(first: Series, second: Series) -> Series:
    return first.linear(lambda x: x[..., None]) * second


def reshaped(series: Series, shape: tuple[int, ...]) -> Series:
    axes = series.value.ndim
    return series.linear(lambda x: x.reshape(*x.shape[: x.ndim - axes], *shape))


def on_lattice(model: Model, two_point: Series) -> Series:
    """With translation symmetry a two-point function is kept by separation, else by both sites."""
    return reshaped(two_point, model.shape if model.uniform else model.shape * 2)


def fourier(model: Model, two_point: Series) -> Series:
    """(1/V) Re Σ_xy exp(ik(x − y)) f(x, y), on the grid of ``numpy.fft.fftn``."""
    if not model.uniform:
        position = lattice.coordinates(model).T
        shifted = position[:, :, None] + position[:, None, :]
        partner = np.ravel_multi_index(tuple(shifted), model.shape, mode="wrap")
        rows = np.arange(model.sites)[:, None]
        two_point = two_point.linear(lambda x: x[..., rows, partner].mean(axis=-2))
    axes = tuple(range(-model.dimension, 0))
    return reshaped(two_point, model.shape).linear(lambda x: np.fft.fftn(x, axes=axes).real)


def correlations(model: Model, a: int, b: int, pairs: Series, density: Series) -> dict[str, Series]:
    """Those of the species a and b, from ⟨n_ax n_by⟩ and from ⟨n⟩ as [species, site]."""
    filling = density.linear(lambda x: x.mean(axis=-1))
    apart = filling[a] * filling[b] if model.uniform else outer(density[a], density[b])
    return {
        f"correlation_{SPINS[a]}_{SPINS[b]}": on_lattice(model, pairs),
        f"structure_factor_{SPINS[a]}_{SPINS[b]}": fourier(model, pairs - apart),
    }
