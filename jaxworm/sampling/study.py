"""All that the runtime knows of a sampler."""

from typing import NamedTuple, Protocol

from jaxworm.base.arrays import Tree
from jaxworm.job import Job
from jaxworm.result import Result


class Resources(NamedTuple):
    """What a study may use."""

    stream: tuple[int, ...]  # the seed, and then numbers that tell its users apart
    chains: int
    cores: int


class Study(Protocol):
    """One point of a job, on its way to a result. Building one allocates and compiles nothing.

    It decides by steps, never by a clock: its state after n steps depends on n and on the stream
    and chains of its resources, and not on how the steps were cut into calls or on a checkpoint.
    The one exception is a warm-up that it shortens to fit ``seconds``, which ``follow`` repeats.
    Every process of a cluster makes the same calls in the same order.
    """

    job: Job
    seconds: float  # of sampling, as the runtime tells it; only warnings may quote it
    warmup_spent: float  # the share of the time that the job's seconds allow for warm-up

    @property
    def steps(self) -> int:
        """After warm-up, over all chains."""

    @property
    def warm(self) -> bool:
        """Whether the next call of ``advance`` samples, or else warms up."""

    def check_size(self) -> None:
        """Raise InputError if this process lacks the memory, or a kernel the integers."""

    def chain_bytes(self) -> list[int]:
        """The memory of one chain of each of its parts, which a checkpoint holds too."""

    def compile(self) -> None:
        """Compile what ``advance`` needs first, and change nothing."""

    def advance(self, steps: int) -> int:
        """Take about so many steps over all chains, and return how many, warm-up included.

        A warm study that takes none has nothing left to sample.
        """

    def conclude(self, complete: bool) -> Result:
        """The result so far. Unless ``complete``, it may lack all but its headline."""

    def follow(self, saved: Tree) -> None:
        """Before the first step: shorten the warm-up just as this saved state's was."""

    def save(self) -> Tree:
        """Its whole state. Only the leader's need be whole: see ``cluster.collect``."""

    def load(self, saved: Tree) -> None: ...
