"""The host's half of the continuous-time kernel."""

import math

import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxworm.base.layout import Layout
from jaxworm.errors import InputError
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import continuous_rows as rows
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels import continuous_tables as build
from jaxworm.worm.kernels.continuous_rows import LANES, TICK_BITS, TICK_SHIFT, TICKS
from jaxworm.worm.kernels.continuous_state import State, Tables, Tallies
from jaxworm.worm.kernels.continuous_step import ContinuousWorm
from jaxworm.worm.kernels.interface import MIN_TABLE_SITES, Closures, Floats, Tally, padded
from jaxworm.worm.kernels.primitives import buffer

# Each of these cells could hold 15 hops, and still their count would fit an int32.
MAX_CELLS = 2**27


class ContinuousKernel:
    """``interface.Kernel`` describes its methods."""

    saved = Layout(
        "grid level closed full species site cell key arrival coin tail_site tail_cell "
        "tail_tick heat journey counters hops sign overlap "
        "overlap_gates potential potential_gates"
    )

    def __init__(self, ensemble: Ensemble) -> None:
        model = ensemble.model
        tempered = ensemble.heats is not None
        self.ensemble, self.gates = ensemble, build.count_gates(ensemble)
        self.worm = ContinuousWorm(model.fermions, tempered)
        potential = model.site_potential()
        # The smallest unit in which the total over a full lattice fits an int32.
        self.potential_unit = np.abs(potential).sum() * self.gates / 2**30
        scaled = np.resize(potential / (self.potential_unit or 1), (2, model.sites)).T
        self.potential = buffer(padded(scaled, MIN_TABLE_SITES).ravel(), np.float32)
        passages = None
        if "momentum" in ensemble.observables:
            passages, self.passage_shape = build.passage_indices(model)
        self.tables = Tables(
            links=build.link_table(model),
            rates=build.rate_table(ensemble, self.gates),
            rate_stride=buffer(0 if model.uniform else 8, np.uint32),
            walls=build.wall_table(ensemble, self.gates) if ensemble.confined or tempered else None,
            centre=buffer(np.resize(np.mean(ensemble.windows, axis=1) * self.gates, 2), np.float32),
            sites=buffer(model.sites, np.uint32),
            gates=buffer(self.gates, np.uint32),
            last_species=buffer(model.species - 1, np.uint32),
            potential=self.potential if self.potential_unit else None,
            passages=passages,
            tempering=build.tempering_tables(ensemble, self.gates, self.potential_unit),
        )

    @staticmethod
    def state_bytes(ensemble: Ensemble) -> int:
        model = ensemble.model
        cells = model.sites * build.count_gates(ensemble)
        # Rows fill only where there are both particles and holes. Then bins split, often twice.
        dilute = all(high <= model.sites / 64 for _, high in ensemble.windows)
        cells *= 2 if dilute else 4
        if cells > MAX_CELLS:
            raise InputError(
                f"beta = {ensemble.beta:g} on {model.sites} sites needs about {cells:.3g} cells of "
                f"space and time, and the kernel's integers hold {MAX_CELLS:.3g}. "
                "Lower beta or the shape."
            )
        return 4 * LANES * cells

    def start(self, occupied: NDArray[np.bool_]) -> State:
        model = self.ensemble.model
        counters = np.zeros(layout.COUNTERS, dtype=np.int32)
        counters[layout.EDGES : layout.EDGES + model.species] = occupied.sum(axis=1) * self.gates
        doubles = int(occupied.all(axis=0).sum()) if model.species == 2 else 0
        values = np.reshape(self.potential, (-1, 2))[: model.sites, : model.species].T
        potential = int(np.floor(values[occupied] * TICKS).astype(np.int64).sum()) * self.gates
        totals: dict[str, ArrayLike] = {"counters": counters, "hops": 0, "sign": 1}
        totals |= {"overlap": 0, "overlap_gates": doubles * self.gates}
        totals |= {"potential": potential % TICKS, "potential_gates": potential // TICKS}
        return State(*[buffer(0, np.uint32)] * len(State._fields))._replace(
            grid=buffer(rows.straight(occupied, self.gates), np.uint32),
            closed=buffer(True, bool),
            full=buffer(False, bool),
            heat=buffer(self.ensemble.all_heats().hottest, np.uint32),
            **{name: buffer(value, np.int32) for name, value in totals.items()},
        )

    def zero_tallies(self) -> Tallies:
        passages = None
        if self.tables.passages is not None:
            passages = buffer(np.zeros(2 * math.prod(self.passage_shape)), np.int32)
        sums = np.zeros(layout.SUMS * build.table_heats(self.ensemble))
        return Tallies(buffer(sums, np.float32), passages)

    def rows(self, state: State) -> int:
        return self.ensemble.model.sites * self.gates << int(state.level)

    def grow(self, state: State) -> State:
        sites, used, old = self.ensemble.model.sites, self.rows(state), np.asarray(state.grid)
        if 2 * used > MAX_CELLS:
            raise MemoryError(f"the worldlines need more than {MAX_CELLS:.3g} cells")

        def half(cell: int, tick: Array) -> int:
            late = tick >= rows.midpoint(old[cell]) >> TICK_SHIFT
            return (2 * (cell // sites) + int(late)) * sites + cell % sites

        grid = rows.split(old[:used], sites)
        cell = half(int(state.cell), state.key >> TICK_SHIFT)
        if not state.closed and state.arrival < layout.ADDING and cell // sites % 2 == 0:
            # The head is a change of occupancy that its row does not list. Up to the next
            # entry its species is absent, and that stretch may now end in the upper half.
            row, middle = old[state.cell], rows.midpoint(old[state.cell])
            if not ((row >= state.key) & (row < middle)).any():
                grid[cell + sites, 0] &= ~(np.uint32(1) << state.species)
        return state._replace(
            grid=buffer(grid, np.uint32),
            level=buffer(state.level + 1, np.uint32),
            full=buffer((grid == rows.VACANT).sum(axis=1).min() < 2, bool),
            cell=buffer(cell, np.uint32),
            tail_cell=buffer(half(int(state.tail_cell), state.tail_tick), np.uint32),
        )

    def measure(self, records: NDArray[np.int32]) -> Closures:
        model, betas = self.ensemble.model, self.ensemble.all_heats().beta
        columns = records.T.astype(np.float64)
        winding = columns[:6].reshape(3, 2, -1)[: model.dimension, : model.species].T
        number = columns[6 : 6 + model.species].T / self.gates
        hops, sign, overlap, overlap_gates, potential, potential_gates = columns[8:14]
        heat, journey = records.T[14:] if self.worm.tempered else np.zeros((2, len(records)), int)
        return Closures(
            sign=sign,
            number=number,
            kinetic_energy=number @ self.ensemble.hop_rates - hops / betas[heat],
            potential_energy=(potential_gates + potential / TICKS)
            * self.potential_unit
            / self.gates,
            double_occupancy=(overlap_gates + overlap / TICKS) / self.gates,
            winding=winding,
            hops=hops,
            heat=heat,
            returned=journey == layout.RETURNED,
        )

    def tally(self, tallies: Tallies) -> Tally:
        species, betas = self.ensemble.model.species, self.ensemble.all_heats().beta
        sums = np.asarray(tallies.sums, dtype=np.float64).reshape(-1, layout.SUMS)[: len(betas)]
        excess = sums[:, layout.EXCESS : layout.EXCESS + species] * betas[:, None] / self.gates
        matrix = None if tallies.passages is None else self._density_matrix(tallies.passages)
        steps = sums[:, layout.STEPS : layout.STEPS + species]
        return Tally(steps, excess, sums[0, : layout.EXCESS], matrix)

    def _density_matrix(self, passages: Array) -> Floats:
        """The head passes the time of its tail 2⟨c†c⟩ times per worm, once each way."""
        model = self.ensemble.model
        counts = np.asarray(passages, float).reshape(2, *self.passage_shape)[: model.species]
        counts = counts * (model.species / 2)
        if not model.uniform:
            return model.sites * (counts + counts.transpose(0, 2, 1)) / 2
        folded = counts.reshape(model.species, *[n for length in model.shape for n in (2, length)])
        return folded.sum(axis=tuple(range(1, 2 * model.dimension, 2))).reshape(model.species, -1)

    def occupations(self, state: State, times: int) -> NDArray[np.bool_]:
        model, level = self.ensemble.model, int(state.level)
        time = (2 * np.arange(times) + 1) * (self.gates * TICKS) // (2 * times)
        slabs = np.asarray(state.grid)[: self.rows(state)].reshape(-1, model.sites, LANES)
        key = ((time % TICKS + 1) << TICK_SHIFT).astype(np.uint32)
        bits = rows.occupancy_below(slabs[time >> TICK_BITS - level], key[:, None])
        return np.stack([bits >> species & 1 for species in range(model.species)]).astype(bool)
