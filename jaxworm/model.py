"""The user's record of a model's keys, which builds its Hamiltonian."""

from __future__ import annotations

import math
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
from jaxworm.physics.hamiltonian import Hamiltonian, Interaction, Species
from jaxworm.physics.lattice import Lattice

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from jaxworm.base.arrays import Floats

Entry = TypeVar("Entry")
ONE_SPECIES = "couples two species, but there is one", "Drop it or give two masses."


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """One or two species of hard-core bosons or fermions on a lattice of one to three axes.

    Give one of ``mass``, ``hopping`` (t = 1/2m) and ``mbar`` (masses 1 + m̄ and 1 − m̄).
    By default ``U`` is 0, ``boundary`` is periodic and ``statistics`` is boson.
    ``trap`` is one frequency ω, one per axis, or a nested list [species][axis]. ``potential`` is
    an array of the lattice's shape, one such array per species, or the name of a file of them.
    """

    shape: tuple[int, ...]
    mass: tuple[float, ...]
    hopping: tuple[float, ...]
    U: float
    boundary: tuple[str, ...]  # one per axis
    trap: tuple[tuple[float, ...], ...] | None  # [species][axis]
    potential: Floats | None
    statistics: str
    _given: Values

    def __init__(
        self,
        shape: ArrayLike | None = None,
        *,
        mass: ArrayLike | None = None,
        hopping: ArrayLike | None = None,
        mbar: float | None = None,
        U: float | None = None,
        boundary: ArrayLike | None = None,
        trap: ArrayLike | None = None,
        potential: object = None,
        statistics: str | None = None,
        **other_spellings: object,
    ) -> None:
        arguments = (shape, boundary, mass, hopping, mbar, U, trap, potential, statistics)
        named = {n: x for n, x in zip(MODEL_KEYS, arguments, strict=True) if x is not None}
        self._build(validate_all(canonical(named | other_spellings, MODEL_KEYS, "a model")))

    def _build(self, given: Values) -> Model:
        """Fill the fields from keys that are each valid, if they fit together."""
        lengths, masses = _shape(given), masses_of(given)
        potential = given.get("potential")
        vars(self).update(
            shape=lengths,
            mass=masses,
            hopping=given.get("hopping") or tuple(0.5 / m for m in masses),
            U=given.get("U", 0.0),
            boundary=_per_axis("boundary", given.get("boundary", ("periodic",)), len(lengths)),
            trap=_trap(given["trap"], lengths, masses) if "trap" in given else None,
            potential=None if potential is None else _fitted(potential, lengths, len(masses)),
            statistics=given.get("statistics", "boson"),
            _given=given,
        )
        if self.U and self.species == 1:
            raise refusal("U", self.U, *ONE_SPECIES)
        return self

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """All that the methods read of the model. It is internal, and may change."""
        count, given = self.species, self.potential
        by_species = given is not None and given.ndim > self.dimension
        potentials = given if given is not None and by_species else [given] * count
        rows = ("up", "down"), self.mass, self.hopping, [self.fermions] * count
        species = map(Species, *rows, self.trap or [()] * count, potentials)
        lattice = Lattice(self.shape, tuple(edge == "periodic" for edge in self.boundary))
        return Hamiltonian(lattice, tuple(species), Interaction(self.U))

    def __getstate__(self) -> Values:
        return {name: x for name, x in self.__dict__.items() if name != "hamiltonian"}

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def species(self) -> int:
        return len(self.mass)

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @property
    def fermions(self) -> bool:
        return self.statistics == "fermion"

    @property
    def open_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, edge in enumerate(self.boundary) if edge == "open")

    @property
    def has_potential(self) -> bool:
        return self.hamiltonian.has_potential

    @property
    def uniform(self) -> bool:
        """Whether all axes are periodic and there is no trap or potential."""
        return self.hamiltonian.uniform

    def site_potential(self) -> Floats:
        """The trap plus the potential, as (species, sites), with sites in C order."""
        return self.hamiltonian.site_potential()

    def to_dict(self) -> Values:
        """The keywords that make this model again, without those that hold their default."""
        return jsonable(keywords_of(self))

    def _physics(self) -> tuple[object, ...]:
        values = None if self.potential is None else self.potential.tobytes()
        return (self.shape, self.hopping, self.U, self.boundary, self.trap, values, self.statistics)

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
    defaults = {"U": 0.0, "boundary": ("periodic",), "statistics": "boson"}
    return {n: x for n, x in model._given.items() if n not in defaults or x != defaults[n]}


def _shape(given: Values) -> tuple[int, ...]:
    if "shape" not in given:
        raise missing("shape")
    shape = given["shape"]
    if math.prod(shape) > MAX_SITES:
        fix = f"Use at most {MAX_SITES} (2**24)."
        raise refusal("shape", shape, f"has {math.prod(shape)} sites", fix)
    return shape


def masses_of(given: Values) -> tuple[float, ...]:
    if "mbar" in given:
        return units.masses(given["mbar"])
    if "hopping" in given:
        return tuple(0.5 / t for t in given["hopping"])
    if "mass" not in given:
        raise missing("mass", " (or hopping, or mbar)")
    return given["mass"]


def _per_axis(name: str, value: tuple[Entry, ...], dimension: int) -> tuple[Entry, ...]:
    if len(value) not in (1, dimension):
        raise count_refusal(name, value, dimension, "axis" if dimension == 1 else "axes")
    return value * (dimension // len(value))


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
    value: tuple[Any, ...], shape: tuple[int, ...], masses: tuple[float, ...]
) -> tuple[tuple[float, ...], ...]:
    trap = trap_of(value, len(shape), len(masses))
    height = max(
        0.5 * m * sum((omega * (n - 1) / 2) ** 2 for omega, n in zip(row, shape, strict=True))
        for m, row in zip(masses, trap, strict=True)
    )
    if height > MAX_ENERGY:
        fix = f"Keep it below {MAX_ENERGY:g} with a weaker trap or a smaller lattice."
        raise refusal("trap", value, f"makes a potential of {height:.3g} at the edge", fix)
    return trap
