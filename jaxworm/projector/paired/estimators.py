"""The observables of paired walkers."""

import numpy as np

from jaxworm.job import Job
from jaxworm.projector.block import ROUNDING
from jaxworm.projector.interface import Means
from jaxworm.projector.paired.profiles import Wick
from jaxworm.projector.paired.walkers import Determinants
from jaxworm.sampling.observables import Measured, energies


class VertexCount:
    """Vertices come at the rate −U ⟨Σ n_↑ n_↓⟩, by the theorem of Hellmann and Feynman.

    Under repulsion they come at the rate U ⟨Σ n_↑ (1 − n_↓)⟩, averaged over the two roles.
    """

    profiles = None

    def __init__(self, walkers: Determinants, job: Job) -> None:
        self.walkers, self.h, self.asked = walkers, job.hamiltonian, job.observables
        wanted = {"density", "correlations"} & {*self.asked}
        self.elements = Wick(job, walkers) if wanted else None

    def observables(self, means: Means) -> dict[str, Measured]:
        own, vertices, coupling = self.walkers, means.rates[0], self.walkers.h.U
        moves = float(vertices.value) + own.schedule.block_moves / means.block_time
        energy = Measured(means.energy, ROUNDING * moves * (1 if own.motion.float64 else own.pairs))
        doubles = vertices / -coupling + own.doubles_without_vertices
        measured = Measured(doubles, means.missed_rate / abs(coupling))
        if not (self.elements and means.profiles):
            return energies(self.h, self.asked, measured, ground=energy)
        arrays, potential = self.elements.observables(means.profiles)
        floor = means.rare_share + ROUNDING
        # A state that is both rare and far up is rarer still.
        height = min(float(np.ptp(self.h.site_potential())), abs(coupling) + sum(self.h.hop_rates))
        trapped = Measured(potential, floor * height)
        found = energies(self.h, self.asked, measured, trapped, ground=energy)
        return found | {name: Measured(series, floor) for name, series in arrays.items()}
