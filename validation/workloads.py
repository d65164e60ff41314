"""The grand canonical systems on which speed is measured."""

from typing import Any, NamedTuple

import jaxworm as jw


class Workload(NamedTuple):
    shape: tuple[int, ...]
    mass: tuple[float, ...]
    U: float
    beta: float
    mu: tuple[float, ...]

    def run(self, **keys: Any) -> jw.Result:
        model = jw.Model(self.shape, mass=self.mass, U=self.U)
        return jw.run(model, beta=self.beta, mu=self.mu, progress=False, **keys)


WORKLOADS = {
    "ring": Workload((40,), (1.5, 0.5), 1, 100, (0.14, 0.25)),
    "dilute cube": Workload((8, 8, 8), (1, 1), 4, 5, (0.03, 0.03)),
    "dense square": Workload((16, 16), (1, 1), 2, 8, (3, 3)),
    "one species": Workload((16, 16), (0.5,), 0, 16, (4,)),
}
