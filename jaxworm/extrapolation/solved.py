"""A lattice that an exact solver takes in a few seconds, as a study of one step."""

import math

from jaxworm import exact
from jaxworm.base.arrays import Tree
from jaxworm.job import Job
from jaxworm.projector.closed_form import ClosedForm
from jaxworm.result import Estimate, Result
from jaxworm.sampling.observables import contact_factor

MOST_SITES = {2: 2**18, 3: 14**3, 4: 6**3}  # by the number of particles
MOST_TRAPPED = 22**4  # for a pair: sites, times those of the longest axis
MOST_DISTANCES, LONGEST_DISTANCE = 2**15, 48  # for three: from the pair to the third
MOMENTA = 4  # the slowest classes of the total momentum, which are tried


def is_trapped_trimer(job: Job) -> bool:
    """Whether it is 2+1 in three dimensions, and the centre of mass separates."""
    h = job.hamiltonian
    same_trap = not h.uniform and h.species[0].trap == h.species[1].trap
    return h.improved and same_trap and sorted(job.numbers) == [1, 2]


def is_solvable(job: Job) -> bool:
    h, numbers = job.hamiltonian, job.numbers
    if not (h.U < 0 and set(numbers) <= {1, 2}):
        return False
    if is_trapped_trimer(job):
        distances = exact.trimer_distances(h, numbers)
        return math.prod(distances) <= MOST_DISTANCES and max(distances) <= LONGEST_DISTANCE
    if not h.uniform:
        return max(numbers) == 1 and h.sites * max(h.lattice.shape) <= MOST_TRAPPED
    # Only like species are known to be at rest.
    work = h.sites * (2 if min(numbers) == 2 and h.hopping[0] != h.hopping[1] else 1)
    return work <= MOST_SITES[sum(numbers)]


class Solved(ClosedForm):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.values: list[float] = []

    @property
    def cost(self) -> float:
        """Roughly in seconds."""
        h, numbers = self.job.hamiltonian, self.job.numbers
        if is_trapped_trimer(self.job):
            return 4e-6 * math.prod(exact.trimer_distances(h, numbers)) ** 1.5
        return 5e-7 * h.sites ** (sum(numbers) - 1)

    def advance(self, steps: int) -> int:
        h = self.job.hamiltonian
        if not self.values:
            energy, slope = exact.contact_level(h, self.job.numbers, MOMENTA)
            self.values = [energy, contact_factor(h) * slope]
        return super().advance(steps)

    def conclude(self, complete: bool) -> Result:
        found = zip(("ground_energy", "contact"), self.values, strict=False)
        return Result(self.job, {name: Estimate(value, 0.0) for name, value in found}, self.steps)

    def save(self) -> Tree:
        return super().save() | {"values": list(self.values)}

    def load(self, saved: Tree) -> None:
        super().load(saved)
        self.values = list(saved["values"])
