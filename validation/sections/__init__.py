"""The sections by page, in the order in which they run.

A section's seconds are caps for a thorough run on two cores. Points that several sections name are
sampled once.
"""

from collections.abc import Callable
from typing import NamedTuple

from validation.cache import Cache
from validation.report import Report
from validation.sections import (
    any_numbers,
    bertsch,
    cube,
    methods,
    models,
    pairs,
    ring,
    seeds,
    small_lattices,
    time_steps,
    trap,
    zero_range,
)

Sections = dict[str, Callable[[Cache], Report]]


class Chapter(NamedTuple):
    title: str
    sections: Sections


CHAPTERS = {
    "ring": Chapter(
        "The paper's ring",
        {
            "repulsion": ring.repulsion,
            "cooling": ring.cooling,
            "mass-imbalance": ring.mass_imbalance,
            "method-1": methods.fit,
            "method-2": methods.ratios,
            "ring-ground-states": ring.ground_states,
        },
    ),
    "cube": Chapter(
        "Three dimensions",
        {
            "sign": cube.sign_against_number,
            "unitarity-bosons": cube.bosons,
            "unitarity-fermions": cube.fermions,
            "unitarity-epsilon": cube.time_steps,
            "unitarity-continuum": pairs.continuum,
            "unitarity-masses": pairs.mass_ratio,
        },
    ),
    "appendix": Chapter(
        "The paper's small lattices",
        {
            "two-by-two": time_steps.two_by_two,
            "small-lattices": small_lattices.paper_table,
            "extrapolation": time_steps.extrapolation,
            "coarse-epsilon": time_steps.coarse,
            "paper-epsilon": time_steps.fine,
        },
    ),
    "others": Chapter(
        "Beyond the paper",
        {
            "thermal": small_lattices.thermal,
            "fermion-ground-states": small_lattices.fermion_ground_states,
            "trap": trap.free_fermions,
            "paired": pairs.exact_values,
            "paired-densities": any_numbers.densities,
            "unequal": any_numbers.unequal,
            "repulsive": any_numbers.repulsive,
            "polaron": any_numbers.polaron,
        },
    ),
    "models": Chapter(
        "Further models",
        {
            "models": models.exact_values,
            "heisenberg": models.heisenberg,
            "bose-hubbard": models.bose_hubbard,
        },
    ),
    "continuum": Chapter(
        "The continuum",
        {
            "zero-range": zero_range.exact_values,
            "trap-unitarity": zero_range.trap,
            "bertsch": bertsch.parameter,
        },
    ),
}
SCATTER = {
    "scatter": Chapter(
        "Error bars",
        {
            "scatter-repulsion": seeds.repulsion,
            "scatter-thermal": seeds.thermal,
            "scatter-ladder": seeds.ladder,
            "scatter-continuum": seeds.continuum,
        },
    )
}
