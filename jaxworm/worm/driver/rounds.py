"""What both warm-ups of the worm share: they sum their steps in rounds, and act after each."""

from abc import ABC, abstractmethod

from jaxworm.base.arrays import Arrays, Tree
from jaxworm.base.layout import Layout
from jaxworm.worm.driver.tuning import Tuner
from jaxworm.worm.ensemble import Ensemble

SHARED_KEYS = "round_steps steps_left steps round done steps_per_closure"
TUNER = Layout("mu sizes last")


class Rounds(ABC):
    saved: Layout

    def __init__(self, ensemble: Ensemble, tuner: Tuner, round_steps: int) -> None:
        self.ensemble, self.tuner = ensemble, tuner
        self.round_steps = self.steps_left = round_steps  # the second counts down
        self.steps = 0  # of each chain
        self.round: Arrays = {}  # by chain
        self.done, self.steps_per_closure = False, 0.0

    @property
    def snapshot_every(self) -> int:
        """The closures between two looks at the whole lattice; 0 for never."""
        return 0

    @property
    @abstractmethod
    def gives_up(self) -> bool:
        """Whether the chains are better off with the other warm-up."""

    @abstractmethod
    def tuned(self) -> Ensemble:
        """The ensemble for the kernel, as far as it is tuned."""

    @abstractmethod
    def _kept(self, sums: Arrays) -> Arrays:
        """What it needs of a block's sums."""

    @abstractmethod
    def _end_round(self) -> None: ...

    def add(self, sums: Arrays, steps: int) -> None:
        self.round = {name: self.round.get(name, 0) + x for name, x in self._kept(sums).items()}
        self.steps, self.steps_left = self.steps + steps, self.steps_left - steps
        if not self.steps_left:
            self._end_round()
            self.round, self.steps_left = {}, self.round_steps

    def save(self) -> Tree:
        return self.saved.save(self) | {"tuner": TUNER.save(self.tuner)}

    def load(self, saved: Tree) -> None:
        self.saved.load(self, saved)
        TUNER.load(self.tuner, saved["tuner"])
