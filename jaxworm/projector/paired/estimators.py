"""The observables of paired walkers."""

from jaxworm.projector.block import ROUNDING
from jaxworm.projector.interface import Means
from jaxworm.projector.paired.walkers import Determinants
from jaxworm.sampling.observables import Measured, energies


class VertexCount:
    """Vertices come at the rate −U ⟨Σ n_↑ n_↓⟩, by the theorem of Hellmann and Feynman.

    Under repulsion they come at the rate U ⟨Σ n_↑ (1 − n_↓)⟩.
    """

    profiles = None

    def __init__(self, walkers: Determinants, asked: tuple[str, ...]) -> None:
        self.walkers, self.asked = walkers, asked

    def observables(self, means: Means) -> dict[str, Measured]:
        own, vertices, coupling = self.walkers, means.rates[0], self.walkers.h.U
        moves = float(vertices.value) + own.schedule.block_moves / means.block_time
        energy = Measured(means.energy, ROUNDING * moves * (1 if own.motion.float64 else own.pairs))
        doubles = vertices / -coupling + own.doubles_without_vertices
        measured = Measured(doubles, means.missed_rate / abs(coupling))
        return energies(own.h, self.asked, measured, ground=energy)
