"""The ground energy of fermions by ipie (``pip install ".[ipie]"``).

ipie samples auxiliary fields, with a time step and a constraint on the phase, whose biases are left
in. Its driver takes only a repulsion, so under attraction the down species is described by its
holes. That reverses their hopping and the sign of U, and adds U N↑. The trial state is the free
one, so the shells should be closed.
"""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np
from ipie.analysis.extraction import extract_observable
from ipie.hamiltonians.generic import Generic
from ipie.qmc.afqmc import AFQMC
from ipie.trial_wavefunction.single_det import SingleDet

from jaxworm import Estimate, Model
from jaxworm.exact import system_of
from jaxworm_reference import free_fermions
from validation.peers import estimate

WALKERS, TIME_STEP, STEPS_PER_BLOCK = 100, 0.005, 20
SETTLING_BLOCKS, FEWEST_BLOCKS = 30, 50


class Peer:
    def __init__(self, model: Model, pairs: int) -> None:
        sites, system = model.sites, system_of(model.hamiltonian)
        (levels, modes), (down_levels, down_modes) = (
            free_fermions.orbitals(system, species) for species in (0, 1)
        )
        # Each species' mean level is taken out, since it would only scale the weights.
        up = modes * (levels - levels.mean()) @ modes.T
        down = (
            np.sign(model.hamiltonian.U)
            * down_modes
            * (down_levels - down_levels.mean())
            @ down_modes.T
        )
        self.constant = pairs * (min(model.hamiltonian.U, 0) + levels.mean() + down_levels.mean())
        # The interaction as a sum of squares, one for each site.
        squares = np.sqrt(abs(model.hamiltonian.U)) * np.eye(sites**2)[:, :: sites + 1].copy()
        sea = down_modes[:, :pairs] if model.hamiltonian.U > 0 else down_modes[:, pairs:]
        self.numbers = (pairs, sea.shape[1])
        self.hamiltonian = Generic(np.array([up, down]), squares, 0.0)
        filled = np.hstack([modes[:, :pairs], sea])
        self.trial = SingleDet(filled, self.numbers, sites)
        self.trial.build()
        self.trial.half_rotate(self.hamiltonian)
        self._energies(1, seed=1)  # compiles
        self.block_seconds = self._energies(5, seed=1)[1] / 5

    def _energies(self, blocks: int, seed: int) -> tuple[np.ndarray, float]:
        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            file = str(Path(folder) / "blocks.h5")
            driver = AFQMC.build(
                self.numbers,
                self.hamiltonian,
                self.trial,
                seed=seed,
                num_walkers=WALKERS,
                timestep=TIME_STEP,
                num_steps_per_block=STEPS_PER_BLOCK,
                num_blocks=blocks,
                verbose=False,
            )
            driver.run(estimator_filename=file, verbose=False)
            energies = extract_observable(file)["ETotal"].to_numpy().real
        return energies[1 : blocks + 1] + self.constant, time.process_time() - start

    def simulate(self, seconds: float, seed: int) -> tuple[Estimate, float]:
        """The energy, and the CPU seconds of the blocks that went into it."""
        kept = max(FEWEST_BLOCKS, round(seconds / self.block_seconds))
        energies, spent = self._energies(SETTLING_BLOCKS + kept, seed)
        return estimate(energies[SETTLING_BLOCKS:]), spent * kept / len(energies)
