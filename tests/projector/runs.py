"""Seeded runs of the projector."""

import jaxworm as jw
from tests.runs import SAMPLING

# Most tests have four particles on a chain with a potential, and so share one compilation.
TRAPPED = jw.Model((6,), mass=(1.5, 0.5), U=-1.5, trap=0.4, boundary="open")


def project(model=TRAPPED, steps=3e6, **changes):
    keys = {"method": "projector", "particles": (2, 2), "walkers": 64, "steps": int(steps)}
    return jw.ground_state(model, **keys | SAMPLING | changes)
