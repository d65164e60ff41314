"""The host's half of the discrete-time kernel."""

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.layout import Layout
from jaxworm.errors import InputError
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import discrete_step as layout
from jaxworm.worm.kernels import discrete_tables
from jaxworm.worm.kernels.discrete_step import DIGIT_BITS, EMPTY, UP, DiscreteWorm, State, Tallies
from jaxworm.worm.kernels.interface import Closures, Tally
from jaxworm.worm.kernels.primitives import buffer

MAX_CELLS = 2**29  # twice the time links, less both bounds, must fit an int32
# Chances are rounded to 2**-31, which moves an energy by about 2**-32/ε: here 2e-5 of t.
MIN_HOP_WEIGHT = 1e-5


def count_slices(ensemble: Ensemble) -> int:
    """L_T = β/ε; InputError if the kernel cannot sample the ensemble at this time step."""
    h, beta, epsilon = ensemble.h, ensemble.beta, ensemble.epsilon
    assert epsilon is not None
    slices = max(round(beta / epsilon), 1)
    if h.sites * slices > MAX_CELLS:
        raise InputError(
            f"epsilon = {epsilon:g} with beta = {beta:g} makes {h.sites * slices:,} space-time "
            f"sites, and at most {MAX_CELLS:,} (2**29) fit the kernel's integers. "
            "Use a larger epsilon, or leave it out for continuous time."
        )
    if epsilon * max(h.hopping) < MIN_HOP_WEIGHT * (1 - 1e-9):
        raise InputError(
            f"epsilon = {epsilon:g} makes hops too rare for 32-bit random numbers. Use at least "
            f"{MIN_HOP_WEIGHT / max(h.hopping):g}, or leave it out for continuous time."
        )
    if slices == 1 and ensemble.confined:
        raise InputError(
            f"epsilon = {epsilon:g} leaves one time slice, where a worm cannot move particles "
            f"without changing their number. Use at most beta / 2 = {beta / 2:g}."
        )
    return slices


class DiscreteKernel:
    """``interface.Kernel`` describes its methods."""

    saved = Layout(
        "grid cell species site time arrival survey:tracing origin closed links pairs topology "
        "potential"
    )

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.slices = ensemble, count_slices(ensemble)
        potential = ensemble.h.site_potential()
        self.potential, self.potential_unit = discrete_tables.fixed_point(potential)
        self.worm = DiscreteWorm(potential=bool(self.potential.any()))
        self.tables = discrete_tables.build(ensemble, self.slices)

    def start(self, occupations: NDArray[np.bool_]) -> State:
        h = self.ensemble.h
        occupied = np.zeros((2, h.sites), dtype=bool)
        occupied[: len(h.species)] = occupations
        directions = np.where(occupied, UP << 3 | UP, EMPTY << 3 | EMPTY).astype(np.uint16)
        grid = np.repeat(directions[0] | directions[1] << 8, self.slices)
        # Python's integers, since the total has more than 64 bits.
        total = self.slices * sum(self.potential[occupied[: len(h.species)]].tolist())
        high, low = divmod(total, 1 << DIGIT_BITS)
        top, high = divmod(high, 1 << DIGIT_BITS)
        return State(*[buffer(0, np.int32)] * len(State._fields))._replace(
            grid=buffer(grid, np.uint16),
            cell=buffer(grid[0], np.int32),
            arrival=buffer(EMPTY, np.int32),
            tracing=buffer(layout.UNTRACED, np.int32),
            closed=buffer(True, bool),
            links=buffer(occupied.sum(axis=1) * self.slices, np.int32),
            pairs=buffer(occupied.all(axis=0).sum() * self.slices, np.int32),
            topology=buffer([0] * layout.FLIPS + [occupied.sum()], np.int32),  # a cycle each
            potential=buffer([low, high, top], np.int32),
        )

    def zero_tallies(self) -> Tallies:
        return Tallies(buffer([0, 0], np.float32), buffer([0, 0], np.float32))

    def rows(self, state: State) -> int:
        return self.ensemble.h.sites * self.slices

    def grow(self, state: State) -> State:
        """The grid is never full."""
        return state

    def measure(self, records: NDArray[np.int32]) -> Closures:
        """The paper's estimators, eqs. (19) and (20), without the hops of closed spatial loops."""
        h = self.ensemble.h
        topology, links, pairs, digits = np.split(records.astype(np.int64), [8, 10, 11], axis=1)
        winding, (hops, flips) = topology[:, : layout.HOPS], topology[:, layout.HOPS :].T
        low, high, top = digits.T if self.worm.potential else np.zeros((3, len(records)), np.int64)
        number = links[:, : len(h.species)] // self.slices
        at_rest = h.lattice.coordination * (number * np.array(h.hopping)).sum(axis=1)
        potential = ((top << DIGIT_BITS) + high) * 2.0**DIGIT_BITS + low
        winding = winding.reshape(-1, 3, 2)[:, : h.lattice.dimension, : len(h.species)]
        return Closures(
            sign=1.0 - 2 * ((flips + number.sum(axis=1)) & h.fermions),
            number=number.astype(float),
            kinetic_energy=at_rest - hops / self.ensemble.beta,
            potential_energy=potential * self.potential_unit / self.slices,
            double_occupancy=pairs[:, 0] / self.slices,
            winding=winding.swapaxes(1, 2).astype(float),
            hops=hops.astype(float),
            temperature=np.zeros_like(hops),
            returned=np.zeros(len(hops), bool),
        )

    def tally(self, tallies: Tallies) -> Tally:
        steps, excess = np.array(tallies, float)[:, None, : len(self.ensemble.h.species)]
        return Tally(steps, excess / 2 * self.ensemble.beta / self.slices, controls=np.zeros(0))

    def is_wanted(self, state: State) -> bool:
        return True

    def occupations(self, state: State, times: int) -> NDArray[np.bool_]:
        """A site counts as occupied where its time link is."""
        h, times = self.ensemble.h, min(times, self.slices)
        grid = np.asarray(state.grid)[: self.rows(state)].reshape(h.sites, self.slices)
        cells = grid[:, np.arange(times) * self.slices // times].T
        return np.array([cells >> 8 * species & 7 == UP for species in range(len(h.species))])

    @staticmethod
    def state_bytes(ensemble: Ensemble) -> int:
        return 2 * ensemble.h.sites * count_slices(ensemble)
