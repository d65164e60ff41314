"""The tables that the discrete-time worm reads; ``discrete_step.Tables`` has their layout."""

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.arrays import Floats
from jaxworm.physics import Hamiltonian, geometry
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels.discrete_step import CHANCE_BITS, DIGIT_BITS, EMPTY, UP, Tables
from jaxworm.worm.kernels.interface import MIN_TABLE_SITES, padded
from jaxworm.worm.kernels.primitives import buffer

# A weight beyond exp(±100) has the same thresholds as an infinite or a vanishing one.
MAX_EXPONENT = 100


def thresholds(up: Floats, lump: Floats) -> NDArray[np.uint32]:
    """[…, old exit, 2] for the weights 1 of EMPTY, ``up`` of UP and ``lump`` of all hops together.

    The flows between the three are the paper's table I. Where the lump outweighs the other two,
    its excess passes from one hop to another, and bounces only if there is no other.
    """
    empty_up = np.clip((1 + up - lump) / 2, 0, np.minimum(1, up))
    empty_lump, up_lump = np.minimum(1 - empty_up, lump), np.minimum(up - empty_up, lump)
    chances = np.zeros((*empty_up.shape, 4, 2))
    some = np.where(lump > 0, lump, 1)  # without hops, no old exit is one
    chances[..., 0, 0], chances[..., 0, 1] = empty_lump / some, (empty_lump + up_lump) / some
    chances[..., 1, 0], chances[..., 1, 1] = empty_up / up, 1 - up_lump / up
    chances[..., 2, 0], chances[..., 2, 1] = 1 - empty_up - empty_lump, 1 - empty_lump
    return np.rint(chances * 2**CHANCE_BITS).astype(np.uint32)


def fixed_point(potential: Floats) -> tuple[NDArray[np.int64], float]:
    """The potential as whole numbers of two digits, and their unit."""
    unit = 2.0 ** max(int(np.frexp(np.abs(potential).max())[1]) - (2 * DIGIT_BITS - 2), -1000)
    return np.rint(potential / unit).astype(np.int64), unit


def _nth_bit() -> NDArray[np.int32]:
    bits = np.arange(64)[:, None] >> np.arange(8) & 1
    return np.argsort(1 - bits, axis=1, kind="stable").astype(np.int32)


def _kinds(h: Hamiltonian, links: geometry.Links) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """One site of each kind, and every site's kind. Sites of a kind share their thresholds."""
    if h.uniform:
        return np.zeros(1, np.intp), np.zeros(h.sites, np.intp)
    features = np.column_stack([*h.site_potential(), links.exists.sum(axis=1)])
    _, examples, kinds = np.unique(features, axis=0, return_index=True, return_inverse=True)
    return examples, kinds.ravel()


def build(ensemble: Ensemble, slices: int) -> Tables:
    h, epsilon = ensemble.h, ensemble.beta / slices
    links = geometry.links(h.lattice)
    examples, kinds = _kinds(h, links)
    directions = h.lattice.coordination
    words = np.zeros((h.sites, 8), np.int32)
    words[:, :directions] = links.neighbour << 1 | links.wraps
    words[:, UP] = np.arange(h.sites) << 1
    words[:, EMPTY] = kinds << 6 | links.exists @ (1 << np.arange(directions))

    both = [0, len(h.species) - 1]  # a lone species fills the tables twice
    energy = (h.site_energies() - np.array(ensemble.mu)[:, None])[both][:, examples].T
    exponent = -epsilon * (energy[:, :, None, None] + np.array([[0], [h.U]]))
    hops = links.exists[examples].sum(axis=1)[:, None, None, None] - np.arange(2)
    hop_weight = epsilon * np.array(h.hopping)[both, None, None]  # the paper's eq. (14)
    up = np.exp(np.clip(exponent, -MAX_EXPONENT, MAX_EXPONENT))  # the paper's eqs. (15), (16)

    potential = fixed_point(h.site_potential())[0][both][:, examples].T
    digits = np.stack([potential & (1 << DIGIT_BITS) - 1, potential >> DIGIT_BITS], axis=-1)

    # With a cutoff of less than β, no worm can close outside its window.
    cutoff = np.clip(np.rint(np.array(ensemble.cutoff) / epsilon), 1, max(slices - 1, 1))
    low, high = np.array(ensemble.windows).T * slices
    chances = thresholds(up, hops * hop_weight)
    return Tables(
        buffer(padded(words, MIN_TABLE_SITES).ravel(), np.int32),
        buffer(padded(chances, MIN_TABLE_SITES).ravel(), np.uint32),
        buffer(_nth_bit().ravel(), np.int32),
        buffer(padded(digits, MIN_TABLE_SITES).ravel(), np.int32),
        *(buffer(bound[both], np.int32) for bound in (low - cutoff, high + cutoff)),
        *(buffer(count, np.int32) for count in (slices, h.sites, len(h.species))),
    )
