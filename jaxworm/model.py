"""The user's record of a model's keys, which builds its Hamiltonian."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from jaxworm import units
from jaxworm.base.literals import jsonable, show
from jaxworm.errors import InputError
from jaxworm.keys import Values, canonical
from jaxworm.keys.fields import validate_all
from jaxworm.keys.refusals import count_refusal, missing, refusal
from jaxworm.keys.table import MAX_ENERGY, MAX_SITES, MODEL_KEYS
from jaxworm.physics.hamiltonian import NAMES, Coupling, Hamiltonian, Interaction, Species
from jaxworm.physics.lattice import Graph, Lattice

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from jaxworm.base.arrays import Floats

Entry = TypeVar("Entry")
_PLAIN_KEYS = ("lattice", "bonds", "neighbour_U", "falloff")
ONE_SPECIES = "couples two species, but there is one", "Drop it or give two masses."


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """One to four species of bosons or fermions, on a lattice or a graph. It is immutable.

    Give ``shape``, and one of ``mass``, ``hopping`` (t = 1/2m) and ``mbar`` (masses 1 ± m̄).
    By default ``U`` is 0, ``boundary`` is periodic and ``lattice`` is cubic. ``statistics``, once
    or per species, is boson (the default, with a hard core), soft-boson or fermion.

    ``U`` may be a symmetric matrix by species. ``neighbour_U`` acts along each bond, or with
    ``falloff`` p between all sites as 1/r^p. ``bonds`` are rows of two sites and an optional factor
    on t, or the name of a file of them; ``shape`` is then the number of sites.

    ``trap`` is one frequency ω, one per axis, or a list of those by species. ``potential`` is
    an array of the lattice's shape, one such array per species, or the name of a file of them.
    """

    shape: tuple[int, ...]
    mass: tuple[float, ...]
    hopping: tuple[float, ...]
    U: Coupling
    boundary: tuple[str, ...]  # one per axis
    trap: tuple[tuple[float, ...], ...] | None  # [species][axis]
    potential: Floats | None
    statistics: str | tuple[str, ...]
    _given: Values
    # With defaults, for the pickles of earlier releases.
    lattice: str = "cubic"
    bonds: Graph | None = None
    neighbour_U: float = 0.0
    falloff: float | None = None

    def __init__(
        self,
        shape: ArrayLike | None = None,
        *,
        mass: ArrayLike | None = None,
        hopping: ArrayLike | None = None,
        mbar: float | None = None,
        U: ArrayLike | None = None,
        boundary: ArrayLike | None = None,
        trap: ArrayLike | None = None,
        potential: object = None,
        statistics: str | Sequence[str] | None = None,
        lattice: str | None = None,
        bonds: object = None,
        neighbour_U: float | None = None,
        falloff: float | None = None,
        **other_spellings: object,
    ) -> None:
        arguments = (
            shape,
            lattice,
            bonds,
            boundary,
            mass,
            hopping,
            mbar,
            U,
            neighbour_U,
            falloff,
            trap,
            potential,
            statistics,
        )
        named = {n: x for n, x in zip(MODEL_KEYS, arguments, strict=True) if x is not None}
        self._build(validate_all(canonical(named | other_spellings, MODEL_KEYS, "a model")))

    def _build(self, given: Values) -> Model:
        """Fill the fields from keys that are each valid, if they fit together."""
        lattice, masses, potential = lattice_of(given), masses_of(given), given.get("potential")
        vars(self).update(
            shape=lattice.shape,
            mass=masses,
            hopping=given.get("hopping") or tuple(0.5 / m for m in masses),
            U=given.get("U", 0.0),
            boundary=boundary_of(given),
            trap=_trap(given["trap"], lattice, masses) if "trap" in given else None,
            potential=None
            if potential is None
            else _fitted(potential, lattice.array_shape, len(masses)),
            statistics=given.get("statistics", "boson"),
            _given=given,
        )
        vars(self).update({name: given[name] for name in _PLAIN_KEYS if name in given})
        if isinstance(self.statistics, tuple):
            _once_or_each("statistics", self.statistics, self.species, "species")
        _check_couplings(self)
        return self

    @property
    def _kinds(self) -> tuple[str, ...]:
        """The statistics of each species."""
        kinds = (self.statistics,) if isinstance(self.statistics, str) else self.statistics
        return kinds * (self.species // len(kinds))

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """All that the methods read of the model. It is internal, and may change."""
        count, given, lattice = self.species, self.potential, lattice_of(self._given)
        by_species = given is not None and given.ndim > len(lattice.array_shape)
        potentials = given if given is not None and by_species else [given] * count
        rows = NAMES, self.mass, self.hopping, self._kinds, self.trap or [()] * count, potentials
        interaction = Interaction(self.U, between_sites=self.neighbour_U, falloff=self.falloff)
        return Hamiltonian(lattice, tuple(map(Species, *rows)), interaction)

    def __getstate__(self) -> Values:
        return {name: x for name, x in self.__dict__.items() if name != "hamiltonian"}

    @property
    def sites(self) -> int:
        """The number of sites."""
        return self.hamiltonian.sites

    @property
    def species(self) -> int:
        """The number of species."""
        return len(self.mass)

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def fermions(self) -> bool:
        """Whether any species is of fermions."""
        return "fermion" in self._kinds

    @property
    def open_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, edge in enumerate(self.boundary) if edge == "open")

    @property
    def has_potential(self) -> bool:
        return self.hamiltonian.has_potential

    @property
    def uniform(self) -> bool:
        """Whether all axes are periodic and there is no trap or potential."""
        return self.hamiltonian.homogeneous

    def site_potential(self) -> Floats:
        """The trap plus the potential, as (species, sites), with sites in C order."""
        return self.hamiltonian.site_potential()

    def to_dict(self) -> Values:
        """The keywords that make this model again, without those that hold their default."""
        return jsonable(keywords_of(self))

    def _physics(self) -> tuple[object, ...]:
        values = None if self.potential is None else self.potential.tobytes()
        h = self.hamiltonian
        return (h.lattice, h.interaction, self.hopping, self.trap, values, self._kinds)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._physics() == other._physics()

    def __hash__(self) -> int:
        return hash(self._physics())

    def __repr__(self) -> str:
        keywords = (f"{name}={show(value)}" for name, value in self.to_dict().items())
        return f"Model({', '.join(keywords)})"


def model_of(given: Values) -> Model:
    """The model among a job's validated keys, which are not read again."""
    return Model.__new__(Model)._build({name: given[name] for name in MODEL_KEYS if name in given})


def keywords_of(model: Model) -> Values:
    """The model's validated keys, without those that hold their default."""
    defaults = {"U": 0.0, "boundary": ("periodic",), "statistics": "boson", "lattice": "cubic"}
    return {n: x for n, x in model._given.items() if n not in defaults or x != defaults[n]}


def boundary_of(given: Values) -> tuple[str, ...]:
    """For each axis. A graph has nothing to wrap round."""
    edges = given.get("boundary", ("open" if "bonds" in given else "periodic",))
    return _per_axis("boundary", edges, len(given["shape"]))


def lattice_of(given: Values) -> Lattice:
    if "shape" not in given:
        raise missing("shape", ": with bonds it is the number of sites" * ("bonds" in given))
    shape, kind, graph = given["shape"], given.get("lattice", "cubic"), given.get("bonds", ())
    if graph:
        _check_graph(given)
    if kind != "cubic" and len(shape) != 2:
        fix = f"Give the cells of a {kind} lattice along two axes, as in 6,6."
        raise refusal("shape", shape, "does not have two axes", fix)
    edges = boundary_of(given)
    twisted = tuple(axis for axis, edge in enumerate(edges) if edge == "antiperiodic")
    lattice = Lattice(shape, tuple(edge != "open" for edge in edges), kind, twisted, graph)
    if lattice.sites > MAX_SITES:
        fix = f"Use at most {MAX_SITES} (2**24)."
        raise refusal("shape", shape, f"has {lattice.sites} sites", fix)
    if lattice.cell_sites == 1 and any(shape[axis] == 2 for axis in twisted):
        problem = "on an axis of length 2, an antiperiodic edge cancels the hopping"
        raise refusal("boundary", edges, problem, "Make that axis longer, periodic or open.")
    return lattice


def _check_graph(given: Values) -> None:
    sites = 1 + max(max(bond[:2]) for bond in given["bonds"])
    if given["shape"] != (sites,):
        fix = "Give the number of sites as shape, and a bond to every site."
        raise refusal("shape", given["shape"], f"does not fit bonds, which join {sites} sites", fix)
    for name, fix in (
        ("boundary", "put it into bonds"),
        ("trap", "give potential"),
        ("falloff", "use lattice"),
    ):
        if name in given:
            problem = "needs the positions of the sites, which bonds do not give"
            raise refusal(name, given[name], problem, f"Drop it, or {fix}.")


def _check_couplings(model: Model) -> None:
    U, soft = model.U, [kind == "soft-boson" for kind in model._kinds]
    if model.falloff is not None and "neighbour_U" not in model._given:
        raise missing("neighbour_U", ", and falloff needs it")
    if not isinstance(U, tuple):
        if U and soft == [False]:
            raise refusal(
                "U", U, ONE_SPECIES[0], "Drop it, give two masses, or set statistics to soft-boson."
            )
        return
    if {len(U), *map(len, U)} != {model.species}:
        fix = f"Give one number, or {model.species} rows of {model.species}."
        raise refusal("U", U, "does not have a row and a column for each species", fix)
    if tuple(zip(*U, strict=True)) != U:
        raise refusal(
            "U", U, "is not symmetric", "Give each coupling on both sides of the diagonal."
        )
    if hard := [NAMES[s] for s in range(model.species) if U[s][s] and not soft[s]]:
        problem = f"couples the species {hard[0]} to itself, but two of those never share a site"
        raise refusal("U", U, problem, "Make that entry 0, or set statistics to soft-boson.")


def masses_of(given: Values) -> tuple[float, ...]:
    if "mbar" in given:
        return units.masses(given["mbar"])
    if "hopping" in given:
        return tuple(0.5 / t for t in given["hopping"])
    if "mass" not in given:
        raise missing("mass", " (or hopping, or mbar)")
    return given["mass"]


def _once_or_each(name: str, value: tuple[Entry, ...], count: int, of: str) -> tuple[Entry, ...]:
    if len(value) not in (1, count):
        raise count_refusal(name, value, count, of)
    return value * (count // len(value))


def _per_axis(name: str, value: tuple[Entry, ...], dimension: int) -> tuple[Entry, ...]:
    return _once_or_each(name, value, dimension, "axis" if dimension == 1 else "axes")


def _fitted(potential: Floats, shape: tuple[int, ...], species: int) -> Floats:
    """A table, which is all that text can hold, may stack the rows of further axes."""
    if getattr(potential, "may_hold_positions", False) and len(shape) == 1:
        raise InputError(
            "potential has two rows, of which one is evenly spaced: they may be x and V, or the "
            "two species. Head the file with the line # x, V or # up, down."
        )
    potential = potential.__array__()
    for full in (shape, (species, *shape)):
        if potential.shape in (full, (math.prod(full[:-1]), full[-1])):
            return potential.reshape(full)
    hint = ""
    if potential.shape == (*shape, 2) and len(shape) == 1:
        hint = (
            " Two columns may be x and V, the two species, or decimal commas: head them x,V or "
            "up,down, or write decimals with a point."
        )
    elif potential.size in (math.prod(shape), species * math.prod(shape)):
        hint = f" C and Fortran order would differ: write rows of {shape[-1]}, along the last axis."
    raise InputError(
        f"potential has the shape {potential.shape}, which does not fit the lattice. "
        f"Give the shape {shape}, or {(species, *shape)} for one potential per species.{hint}"
    )


def trap_of(value: tuple[Any, ...], dimension: int, species: int) -> tuple[tuple[float, ...], ...]:
    """As [species][axis]."""
    rows = value if isinstance(value[0], tuple) else (value,) * species
    if len(rows) != species:
        raise count_refusal("trap", value, species, "species")
    return tuple(_per_axis("trap", row, dimension) for row in rows)


def _trap(
    value: tuple[Any, ...], lattice: Lattice, masses: tuple[float, ...]
) -> tuple[tuple[float, ...], ...]:
    trap = trap_of(value, lattice.dimension, len(masses))
    shape = lattice.shape if lattice.is_box else [lattice.cell.edge * sum(lattice.shape)] * 2
    height = max(
        0.5 * m * sum((omega * (n - 1) / 2) ** 2 for omega, n in zip(row, shape, strict=True))
        for m, row in zip(masses, trap, strict=True)
    )
    if height > MAX_ENERGY:
        fix = f"Keep it below {MAX_ENERGY:g} with a weaker trap or a smaller lattice."
        raise refusal("trap", value, f"makes a potential of {height:.3g} at the edge", fix)
    return trap
