"""The trial states on the host: their overlaps with walkers, and how symmetries act on them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics import Hamiltonian, site_maps, symmetry
from jaxworm.physics.modes import Modes
from jaxworm.projector.unpaired.basis import Ranks

STEP = 1e-7  # of a derivative


def _minors(matrices: Floats, columns: Indices) -> Floats:
    """[choice, …], for the choices of columns [choice, column]."""
    chosen = np.moveaxis(matrices[..., columns], -2, 0)
    if columns.shape[1] == 1:
        return chosen[..., 0, 0]
    if columns.shape[1] == 2:
        return chosen[..., 0, 0] * chosen[..., 1, 1] - chosen[..., 0, 1] * chosen[..., 1, 0]
    return np.linalg.det(chosen)


class Factor:
    """One of the two sets of modes of each trial state."""

    def __init__(self, modes: Modes, ranks: Sequence[tuple[int, ...]]) -> None:
        sets, self.of_state = np.unique(ranks, axis=0, return_inverse=True)
        used, places = np.unique(sets, return_inverse=True)
        # [set, particle], as places among the modes that are used.
        self.sets: Indices = places.reshape(sets.shape)
        self.used = np.argsort(modes.levels, kind="stable")[used]
        self.on_sites = modes.on_sites(1.0 * (np.arange(modes.levels.size) == self.used[:, None]))

    def minors(self, orbitals: Floats) -> Floats:
        """[state, walker], of orbitals [walker, orbital, mode]."""
        return _minors(orbitals[..., self.used], self.sets)[self.of_state]

    def represented(self, image: Indices, signs: Floats | float) -> Floats:
        single = self.on_sites[:, image] * signs @ self.on_sites.T
        return _minors(single[self.sets], self.sets).T[np.ix_(self.of_state, self.of_state)]


class States:
    """Products of two determinants of modes."""

    charge = 1  # the particles that one of the second set of modes holds

    def __init__(self, h: Hamiltonian, modes: Sequence[Modes], states: Sequence[Ranks]) -> None:
        self.h, self.count = h, len(states)
        self.first, self.second = map(Factor, modes, zip(*states, strict=True))

    def overlaps(self, *parts: Floats) -> Floats:
        """[state, walker], from the orbitals of each species."""
        up, down = parts
        return self.first.minors(up) * self.second.minors(down)

    def represented(self, image: Indices) -> Floats:
        """A map of the sites, as a matrix between the states."""
        signs = site_maps.gauge(self.h.lattice, image)
        assert signs is not None
        return self.first.represented(image, signs) * self.second.represented(
            image, signs**self.charge
        )

    @cached_property
    def _groups(self) -> list[Floats]:
        """[element, state, state] each. A shell that is not whole has lost some symmetries."""
        groups = (np.array([*map(self.represented, maps)]) for maps in symmetry.subgroups(self.h))
        return [x for x in groups if np.allclose(x @ x.mT, np.eye(self.count), atol=1e-8)]

    def symmetrized(self, matrix: Floats) -> Floats:
        for group in self._groups:
            matrix = (group @ matrix @ group.mT).mean(axis=0)
        return matrix

    def name(self, vectors: Floats) -> str:
        h, dual, maps = self.h, np.linalg.pinv(vectors), symmetry.axis_maps(self.h)
        matrices = np.array([dual @ self.represented(x) @ vectors for x in maps.values()])
        if not maps:
            return ""
        # The maps commute, so the eigenvectors of a generic sum are those of each.
        mixed = np.tensordot(np.exp((1j - 0.5) * np.arange(len(maps))), matrices, 1)
        states = np.linalg.eig(mixed)[1]
        phases = np.diagonal(np.linalg.pinv(states) @ matrices @ states, axis1=1, axis2=2)
        angles = np.angle(phases.T)  # only a box has a mirror for each axis
        turns = np.array(
            max(((abs(angles) if h.lattice.is_box else angles) / (2 * np.pi)).round(6).tolist())
        )
        if h.homogeneous:
            numbers = ", ".join(f"{n:g}" for n in (2 * turns * h.lattice.shape).round() / 2 + 0)
            unit = "2π/L" if h.lattice.is_box else "the reciprocal vectors over L"
            return f"the total momentum ({numbers}) in units of {unit}"
        parities = zip(maps, np.where(turns > 0.25, "odd", "even"), strict=True)
        return "a parity that is " + ", ".join(f"{x} on axis {axis}" for axis, x in parities)


class PairedStates(States):
    """Unpaired particles in a set of modes, and BCS pairs of which one may recoil.

    Its centre of mass then has the wave function f. That is the first order in ε of the state
    whose site factor is multiplied by 1 + εf.
    """

    charge = 2

    def overlaps(self, *parts: Floats) -> Floats:
        """From the first species' orbitals A, and on the sites the two factors of M."""
        orbitals, up, down = parts
        paired, pairs = up @ down.mT, down.shape[1]
        # M has orthonormal columns. Complete them to a rotation, which makes it a unit matrix.
        rotation = np.linalg.qr(paired, mode="complete").Q
        rotation[..., :pairs] = paired
        rotation[..., -1] *= np.sign(np.linalg.det(rotation))[:, None]
        blocked, alone = np.split(rotation.mT @ orbitals[..., self.first.used], [pairs], axis=1)
        plain = _minors(alone, self.first.sets)
        found = plain[self.first.of_state]
        for index, wave in enumerate(self.second.on_sites[1:], 1):
            own, across = np.split(rotation.mT @ (up * wave @ down.mT), [pairs], axis=1)
            states = self.second.of_state == index
            sets = self.first.of_state[states]
            moved = _minors(alone - STEP * across @ blocked, self.first.sets[sets])
            found[states] = (moved - plain[sets]) / STEP + plain[sets] * np.trace(own, 0, 1, 2)
        return found
