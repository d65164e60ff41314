"""Paired walkers and their guide as vectors in Fock space, by brute force."""

import itertools

import numpy as np


def _places(basis):
    return np.nonzero(basis.occupied)[1].reshape(basis.size, -1)


def walker_vector(sector, walker):
    up, down = (
        np.linalg.det(orbitals.T[_places(basis)])
        for basis, orbitals in zip(sector.bases, walker, strict=True)
    )
    return np.outer(up, down).ravel()


def guide_vector(sector, pairing, unpaired=((), ())):
    """The pairs on each choice of sites, and the unpaired orbitals on the others."""
    own = [np.reshape(orbitals, (-1, len(pairing))) for orbitals in unpaired]
    if not any(map(len, own)):
        up, down = map(_places, sector.bases)
        return np.linalg.det(pairing[up[:, None, :, None], down[None, :, None, :]]).ravel()

    def splits(sites, orbitals):
        """Laplace's expansion along the unpaired orbitals, which come last."""
        for alone in itertools.combinations(range(len(sites)), len(orbitals)):
            sign = (-1) ** (sum(alone) + sum(range(len(sites) - len(alone), len(sites))))
            yield np.delete(sites, alone), sign * np.linalg.det(orbitals[:, sites[list(alone)]])

    def amplitude(up, down):
        terms = itertools.product(splits(up, own[0]), splits(down, own[1]))
        return sum(a * b * np.linalg.det(pairing[np.ix_(x, y)]) for (x, a), (y, b) in terms)

    # The bordered matrix has the two kinds of unpaired orbital off its diagonal.
    sign = (-1) ** (len(own[0]) * len(own[1]))
    return sign * np.array([amplitude(*x) for x in itertools.product(*map(_places, sector.bases))])


def projected(sector, pairing, walker, time, unpaired=((), ())):
    """⟨guide| exp(−time H) |walker⟩ / ⟨guide|walker⟩, and U times its derivative by U.

    Each term of the first has one power of U for each vertex, so the second counts the vertices.
    """
    guide, state = guide_vector(sector, pairing, unpaired), walker_vector(sector, walker)
    contact = np.diag(sector.system.U * sector.double_occupancy.ravel())

    def ratio(change):
        levels, modes = np.linalg.eigh(sector.dense_hamiltonian() + change * contact)
        return (guide @ modes) @ (np.exp(-time * levels) * (state @ modes)) / (guide @ state)

    return ratio(0), (ratio(1e-5) - ratio(-1e-5)) / 2e-5


def assert_mean(samples, exact, relative_error):
    error = np.std(samples) / len(samples) ** 0.5
    assert abs(np.mean(samples) - exact) < 4 * error, (np.mean(samples), error, exact)
    assert error < relative_error * abs(exact), error / exact
