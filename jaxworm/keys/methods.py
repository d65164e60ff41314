"""The one table of methods. A new way to solve a job is a row here, and the code that it names."""

from typing import NamedTuple


class Method(NamedTuple):
    """A way to solve the jobs of one task."""

    task: str
    # As module:name, so that help and refusals load no solver. For a sampler it makes a Study of
    # a job and its Resources; for the task exact it is an ``exact.Solver``.
    solver: str
    # What ``target_error`` is about. None: the energy at ``beta``, or else the ground state's.
    headline: str | None
    keys: tuple[str, ...] = ()  # those that it takes, of the keys that not every method takes
    needs: str = ""  # what it applies to: names of the conditions in ``rules.needs``
    seconds: float = 60.0  # a sampler's budget, unless one is given
    own_beta: bool = False  # whether all but the headline belong to a β that each run chooses
    batched: bool = True  # whether an accelerator wants many chains, or else one
    only: tuple[str, ...] = ()  # if any: those that it takes, of the keys that all others take
    refines: bool = False  # whether more steps lower its systematic error too


_WORM = "only_U one_statistics lattice slices"


def _worm_ground_state(study: str, *keys: str) -> Method:
    solver = f"jaxworm.worm.studies.{study}"
    keys = ("degeneracy", "tempering", *keys)
    return Method("ground-state", solver, "ground_energy", keys, _WORM, own_beta=True)


def _exact(solver: str, needs: str) -> Method:
    # It ignores tempering, as it does a budget, so that it can solve a sampler's job file.
    return Method("exact", f"jaxworm.exact:{solver}", None, ("observables", "tempering"), needs)


_OF_A_GAS = (
    "mass mbar U trap statistics scattering_length particles scan "
    "seconds steps target_error seed chains cores output overwrite checkpoint_seconds"
)
_FERMIONS = "continuous fixed fermions only_U"
_INTEGRABLE = f"{_FERMIONS} box ground two_species one_axis uniform equal_masses few_momenta"

# The first method of a task is its default. That of run is its only one, and has no name.
METHODS: dict[str | None, Method] = {
    None: Method(
        "run",
        "jaxworm.worm.studies.thermal:Thermal",
        "energy",
        ("observables", "tempering"),
        _WORM,
        10,
    ),
    "ladder": _worm_ground_state("ladder:Ladder"),
    "fit": _worm_ground_state("decay:DecayFit", "betas"),
    "ratio": _worm_ground_state("ladder:Ladder"),
    "projector": Method(
        "ground-state",
        "jaxworm.projector.study:study_of",
        "ground_energy",
        ("observables", "walkers"),
        "continuous ground walkers",
        batched=False,
    ),
    "diagonalization": _exact("DIAGONALIZATION", "slices"),
    "bethe": _exact("BETHE", _INTEGRABLE),
    "gaudin-yang": _exact("GAUDIN_YANG", _INTEGRABLE),
    "perturbation": _exact("PERTURBATION", f"{_FERMIONS} box ground two_species"),
    "contact": _exact("CONTACT", f"{_FERMIONS} box ground uniform attraction two_to_four"),
    "free": _exact("FREE", f"{_FERMIONS} no_coupling only_density"),
    "extrapolation": Method(
        "continuum",
        "jaxworm.extrapolation.study:Continuum",
        "ground_energy",
        ("dimension", "box", "walkers"),
        batched=False,
        only=tuple(_OF_A_GAS.split()),
        refines=True,
    ),
}
TASKS = tuple(dict.fromkeys(method.task for method in METHODS.values()))


def methods_of(task: str) -> list[str]:
    """The names that ``method`` may have in a task."""
    return [name for name, method in METHODS.items() if name and method.task == task]


def methods_taking(key: str) -> list[str | None]:
    """The methods that a key applies to."""
    listing = [name for name, row in METHODS.items() if key in row.keys]
    others = [name for name, row in METHODS.items() if key in (row.only or (key,))]
    return listing or [name for name in others if name or key != "method"]


def tasks_taking(key: str) -> list[str]:
    """The tasks with a method that a key applies to."""
    return list(dict.fromkeys(METHODS[name].task for name in methods_taking(key)))
