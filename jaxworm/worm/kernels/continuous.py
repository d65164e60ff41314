"""The host's half of the continuous-time kernel, which samples the paper's eq. (11)."""

import math

import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxworm.base.arrays import Floats
from jaxworm.base.layout import Layout
from jaxworm.errors import InputError
from jaxworm.physics import geometry
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import continuous_rows as rows
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels import continuous_tables as build
from jaxworm.worm.kernels.continuous_rows import LANES, QUANTA, TIME_BITS, TIME_SHIFT
from jaxworm.worm.kernels.continuous_state import State, Tables, Tallies
from jaxworm.worm.kernels.continuous_step import ContinuousWorm
from jaxworm.worm.kernels.interface import MIN_TABLE_SITES, Closures, Tally, padded
from jaxworm.worm.kernels.primitives import buffer

# Each of these cells could hold 15 hops, and still their count would fit an int32.
MAX_CELLS = 2**27


class ContinuousKernel:
    """``interface.Kernel`` describes its methods."""

    saved = Layout(
        "grid level:depth closed full species site cell key arrival coin:spare tail_site tail_cell "
        "tail_tick:tail_time heat:temperature journey:leg counters hops sign overlap "
        "overlap_gates:overlap_slabs potential potential_gates:potential_slabs"
    )

    def __init__(self, ensemble: Ensemble) -> None:
        h = ensemble.h
        tempered = ensemble.path is not None
        bounded = ensemble.confined or tempered
        self.ensemble, self.slabs = ensemble, build.count_slabs(ensemble)
        self.worm = ContinuousWorm(h.fermions, tempered, build.twist_bits(h))
        potential = h.site_potential()
        # The smallest unit in which the total over a full lattice fits an int32.
        self.potential_unit = np.abs(potential).sum() * self.slabs / 2**30
        scaled = np.resize(potential / (self.potential_unit or 1), (2, h.sites)).T
        self.potential = buffer(padded(scaled, MIN_TABLE_SITES).ravel(), np.float32)
        passages = None
        if "momentum" in ensemble.observables:
            passages, self.passage_shape = build.passage_indices(h)
        self.tables = Tables(
            links=build.link_table(h),
            rates=build.rate_table(ensemble, self.slabs),
            rate_stride=buffer(0 if h.uniform else 8, np.uint32),
            bounds=build.bound_table(ensemble, self.slabs) if bounded else None,
            centre=buffer(np.resize(np.mean(ensemble.windows, axis=1) * self.slabs, 2), np.float32),
            away=build.away_table(ensemble, self.slabs),
            sites=buffer(h.sites, np.uint32),
            slabs=buffer(self.slabs, np.uint32),
            last_species=buffer(len(h.species) - 1, np.uint32),
            potential=self.potential if self.potential_unit else None,
            passages=passages,
            tempering=build.tempering_tables(ensemble, self.slabs, self.potential_unit),
        )

    @staticmethod
    def state_bytes(ensemble: Ensemble) -> int:
        h = ensemble.h
        cells = h.sites * build.count_slabs(ensemble)
        # Rows fill only where there are both particles and holes. Then bins split, often twice.
        dilute = all(high <= h.sites / 64 for _, high in ensemble.windows)
        cells *= 2 if dilute else 4
        if cells > MAX_CELLS:
            raise InputError(
                f"beta = {ensemble.beta:g} on {h.sites} sites needs about {cells:.3g} cells of "
                f"space and time, and the kernel's integers hold {MAX_CELLS:.3g}. "
                "Lower beta or the shape."
            )
        return 4 * LANES * cells

    def start(self, occupied: NDArray[np.bool_]) -> State:
        h = self.ensemble.h
        counters = np.zeros(layout.COUNTERS, dtype=np.int32)
        counters[layout.EDGES : layout.EDGES + len(h.species)] = occupied.sum(axis=1) * self.slabs
        doubles = int(occupied.all(axis=0).sum()) if len(h.species) == 2 else 0
        values = np.reshape(self.potential, (-1, 2))[: h.sites, : len(h.species)].T
        potential = int(np.floor(values[occupied] * QUANTA).astype(np.int64).sum()) * self.slabs
        totals: dict[str, ArrayLike] = {"counters": counters, "hops": 0, "sign": 1}
        totals |= {"overlap": 0, "overlap_slabs": doubles * self.slabs}
        totals |= {"potential": potential % QUANTA, "potential_slabs": potential // QUANTA}
        return State(*[buffer(0, np.uint32)] * len(State._fields))._replace(
            grid=buffer(rows.straight(occupied, self.slabs), np.uint32),
            closed=buffer(True, bool),
            full=buffer(False, bool),
            temperature=buffer(self.ensemble.whole_path().hottest, np.uint32),
            **{name: buffer(value, np.int32) for name, value in totals.items()},
        )

    def zero_tallies(self) -> Tallies:
        passages = None
        if self.tables.passages is not None:
            passages = buffer(np.zeros(2 * math.prod(self.passage_shape)), np.int32)
        sums = np.zeros(layout.SUMS * build.table_length(self.ensemble))
        return Tallies(buffer(sums, np.float32), passages)

    def rows(self, state: State) -> int:
        return self.ensemble.h.sites * self.slabs << int(state.depth)

    def grow(self, state: State) -> State:
        sites, used, old = self.ensemble.h.sites, self.rows(state), np.asarray(state.grid)
        if 2 * used > MAX_CELLS:
            raise MemoryError(f"the worldlines need more than {MAX_CELLS:.3g} cells")

        def half(cell: int, time: Array) -> int:
            late = time >= rows.midpoint(old[cell]) >> TIME_SHIFT
            return (2 * (cell // sites) + int(late)) * sites + cell % sites

        grid = rows.split(old[:used], sites)
        cell = half(int(state.cell), state.key >> TIME_SHIFT)
        if not state.closed and state.arrival < layout.ADDING and cell // sites % 2 == 0:
            # The head is a change of occupancy that its row does not list. Up to the next
            # entry its species is absent, and that span may now end in the upper half.
            row, middle = old[state.cell], rows.midpoint(old[state.cell])
            if not ((row >= state.key) & (row < middle)).any():
                grid[cell + sites, 0] &= ~(np.uint32(1) << state.species)
        return state._replace(
            grid=buffer(grid, np.uint32),
            depth=buffer(state.depth + 1, np.uint32),
            full=buffer((grid == rows.VACANT).sum(axis=1).min() < 2, bool),
            cell=buffer(cell, np.uint32),
            tail_cell=buffer(half(int(state.tail_cell), state.tail_time), np.uint32),
        )

    def measure(self, records: NDArray[np.int32]) -> Closures:
        h, betas = self.ensemble.h, self.ensemble.whole_path().beta
        columns = records.T.astype(np.float64)
        crossings = columns[:6].reshape(3, 2, -1)[:, : len(h.species)].T
        winding = crossings[..., : h.lattice.dimension]
        if not h.lattice.is_box:
            winding = winding + crossings[..., 2:] * geometry.DIAGONAL
        number = columns[6 : 6 + len(h.species)].T / self.slabs
        hops, sign, overlap, overlap_slabs, potential, potential_slabs = columns[8:14]
        extra = records.T[14:] if self.worm.tempered else np.zeros((2, len(records)), int)
        temperature, leg = extra
        potential = (potential_slabs + potential / QUANTA) * self.potential_unit
        return Closures(
            sign=sign,
            number=number,
            kinetic_energy=number @ self.ensemble.hop_rates - hops / betas[temperature],
            potential_energy=potential / self.slabs,
            double_occupancy=(overlap_slabs + overlap / QUANTA) / self.slabs,
            winding=winding,
            hops=hops,
            temperature=temperature,
            returned=leg == layout.RETURNED,
        )

    def tally(self, tallies: Tallies) -> Tally:
        species, betas = len(self.ensemble.h.species), self.ensemble.whole_path().beta
        sums = np.asarray(tallies.sums, dtype=np.float64).reshape(-1, layout.SUMS)[: len(betas)]
        excess = sums[:, layout.EXCESS : layout.EXCESS + species] * betas[:, None] / self.slabs
        matrix = None if tallies.passages is None else self._density_matrix(tallies.passages)
        steps = sums[:, layout.STEPS : layout.STEPS + species]
        return Tally(steps, excess, sums[0, : layout.EXCESS], matrix)

    def _density_matrix(self, passages: Array) -> Floats:
        """The head passes the time of its tail 2⟨c†c⟩ times per worm, once each way."""
        h = self.ensemble.h
        counts = np.asarray(passages, float).reshape(2, *self.passage_shape)[: len(h.species)]
        counts = counts * (len(h.species) / 2)
        if not h.uniform:
            return h.sites * (counts + counts.transpose(0, 2, 1)) / 2
        shape = h.lattice.shape
        folded = counts.reshape(len(counts), *[n for length in shape for n in (2, length)])
        for axis in np.flatnonzero(h.lattice.twists):  # the first half lies across the edge
            np.moveaxis(folded, 1 + 2 * axis, 0)[0] *= -1
        return folded.sum(axis=tuple(range(1, 2 * len(shape), 2))).reshape(len(counts), -1)

    def is_wanted(self, state: State) -> bool:
        low = np.array(self.ensemble.windows)[:, 0]
        longer = np.asarray(state.counters)[layout.EDGES :][: len(low)] > low * self.slabs
        return not (state.temperature or (self.ensemble.expanded and longer.any()))

    def occupations(self, state: State, times: int) -> NDArray[np.bool_]:
        h, depth = self.ensemble.h, int(state.depth)
        time = (2 * np.arange(times) + 1) * (self.slabs * QUANTA) // (2 * times)
        bins = np.asarray(state.grid)[: self.rows(state)].reshape(-1, h.sites, LANES)
        key = ((time % QUANTA + 1) << TIME_SHIFT).astype(np.uint32)
        bits = rows.occupancy_below(bins[time >> TIME_BITS - depth], key[:, None])
        return np.stack([bits >> species & 1 for species in range(len(h.species))]).astype(bool)
