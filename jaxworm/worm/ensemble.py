"""What one Markov chain samples."""

from dataclasses import dataclass

from jaxworm.model import Model


@dataclass(frozen=True)
class Ensemble:
    """The weight exp(−β(H − μN)), over particle numbers within ``windows``.

    An open worm may add or remove up to ``reach`` of worldline, in units of time, beyond its
    species' window. Neither the reach, nor μ at a fixed number, changes any average.
    """

    model: Model
    beta: float
    windows: tuple[tuple[int, int], ...]  # (low, high) for each species, both included
    mu: tuple[float, ...]
    reach: tuple[float, ...]
    epsilon: float | None = None  # None in continuous time
    observables: tuple[str, ...] = ()
    # How many particles of each species to start from; the kernel lays them straight.
    start: tuple[int, ...] | None = None

    def start_numbers(self) -> tuple[int, ...]:
        return self.start or tuple(low for low, _ in self.windows)

    @property
    def confined(self) -> bool:
        """Whether a window leaves out any particle number."""
        return any(window != (0, self.model.sites) for window in self.windows)
