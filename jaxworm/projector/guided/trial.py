"""The Jastrow trial state of guided walkers, as warm-up tunes it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator

from jaxworm.base import thresholds
from jaxworm.base.arrays import Arrays, Floats, Pytree
from jaxworm.projector import block
from jaxworm.projector.guided import order, tuning
from jaxworm.projector.guided.features import Features, filled_sites
from jaxworm.projector.guided.tables import GraphTables, Tables, tables
from jaxworm.projector.guided.walkers import JUMP_ROUNDS, Configurations
from jaxworm.projector.interface import SLOW_MODES


class Jastrow:
    notes = ()

    def __init__(self, walkers: Configurations) -> None:
        self.walkers, self.h, self.numbers = walkers, walkers.h, walkers.numbers

    @cached_property
    def features(self) -> Features:
        return Features(self.walkers.grid, self.numbers)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        rows = zip(self.walkers.potential, filled_sites(self.h, self.numbers), strict=True)
        rise = max(np.partition(row, n - 1)[n - 1] - row.min() for row, n in rows if n)
        if rise <= thresholds.MAX_RISE * max(self.h.hopping):
            return ()
        return (
            f"The potential differs by {rise:.3g} between filled sites, beside which 32 bits lose "
            f"the hopping. Keep that below {thresholds.MAX_RISE} times the hopping.",
        )

    def first_parameters(self) -> Arrays:
        count = self.features.count
        matrices = {name: np.zeros((count, count)) for name in ("covariance", "stiffness")}
        return {"weights": np.zeros(count)} | matrices

    def restored(self, parameters: Arrays) -> Arrays:
        """Format 2 lacks the last features of a dense gas, and those of triples."""
        more = self.features.count - len(parameters["weights"])
        axes = {"weights": 1, "covariance": 2, "stiffness": 2, SLOW_MODES: 1}
        return {
            name: np.pad(x, [(0, more * (axis < axes.get(name, 0))) for axis in range(x.ndim)])
            for name, x in parameters.items()
        }

    def tables(self, parameters: Arrays) -> Tables | GraphTables:
        form = self.features
        own, further = np.split(parameters["weights"], [form.basis.shape[1]])
        logs = form.guess + form.basis @ own
        triple = form.triples.table(further) if form.triples else None
        return tables(form.grid, self.numbers, logs[form.pair_class], logs[form.site_class], triple)

    def moments(
        self, random: Generator, parameters: Arrays, tables: Pytree, walkers: np.ndarray
    ) -> Arrays:
        form, own, weights = self.features, self.walkers, parameters["weights"]

        def sample(codes: np.ndarray) -> tuning.Sample:
            diagonal, count = own.diagonal(codes), walkers.shape[1]
            # A block of no intervals only works out the local energies.
            parts = np.split(codes.astype(np.int32), codes.shape[1] // count, axis=1)
            found = [block.run(own.motion, count, tables, part)[1].energies for part in parts]
            energies = np.concatenate(found, dtype=float)
            rates = np.maximum(diagonal - energies, 4 * block.ROUNDING * np.abs(diagonal) + 1e-30)
            return tuning.Sample(codes, energies, rates)

        found = tuning.moments(form, random, weights, sample(walkers.astype(np.intp)), sample)
        if SLOW_MODES in parameters and order.may_order(self.h, self.numbers):
            values = self.slow_modes(parameters, walkers)
            found["widening"] = order.widening(parameters[SLOW_MODES], values)
        far = sample(own.moved(random, walkers, 1.0).astype(np.intp))
        return tuning.with_far_states(form, random, weights, found, far)

    def improve(
        self, parameters: Arrays, moments: Sequence[Arrays], turn: int, time: float
    ) -> Arrays:
        # Once the walkers are left alone, ever smaller steps average the noise away.
        gain = 0.7 / (1 + max(turn - JUMP_ROUNDS - 2, 0) / 2)
        improved = tuning.improve(parameters, moments, gain, turn, time)
        if "widening" in moments[0]:
            latest = np.mean([each["widening"] for each in moments], axis=0)
            earlier = ({"widening": latest} | parameters)["widening"]
            improved["widening"] = (1 - gain) * earlier + gain * latest
        return improved

    def finished(self, parameters: Arrays) -> Arrays:
        return parameters | {"weights": parameters["weights"] + parameters.get("widening", 0)}

    def slow_modes(self, parameters: Arrays, walkers: np.ndarray) -> Floats:
        values = self.features.combined(walkers.astype(np.intp), parameters[SLOW_MODES])
        return (values - parameters[tuning.CENTRES]).T
