"""The sections, in the order in which they run: those with error bounds first.

A section's seconds are caps for a thorough run on two cores. Points that several sections name are
sampled once.
"""

from collections.abc import Callable

from validation.cache import Cache
from validation.report import Report
from validation.sections import cube, methods, pairs, ring, seeds, small_lattices, time_steps, trap

Sections = dict[str, Callable[[Cache], Report]]

SECTIONS: Sections = {
    "two-by-two": time_steps.two_by_two,
    "small-lattices": small_lattices.paper_table,
    "thermal": small_lattices.thermal,
    "ring-ground-states": ring.ground_states,
    "fermion-ground-states": small_lattices.fermion_ground_states,
    "unitarity-bosons": cube.bosons,
    "trap": trap.free_fermions,
    "paired": pairs.exact_values,
    "unitarity-continuum": pairs.continuum,
    "unitarity-masses": pairs.mass_ratio,
    "extrapolation": time_steps.extrapolation,
    "coarse-epsilon": time_steps.coarse,
    "paper-epsilon": time_steps.fine,
    "repulsion": ring.repulsion,
    "cooling": ring.cooling,
    "mass-imbalance": ring.mass_imbalance,
    "method-1": methods.fit,
    "method-2": methods.ladder,
    "sign": cube.sign_against_number,
    "unitarity-epsilon": cube.time_steps,
    "unitarity-fermions": cube.fermions,
}
SCATTER: Sections = {"scatter-thermal": seeds.thermal, "scatter-ladder": seeds.ladder}
ALL = SECTIONS | SCATTER
