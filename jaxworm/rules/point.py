"""The plain record beneath ``Job``, which the rules judge."""

from dataclasses import dataclass
from functools import cached_property

from jaxworm.keys.methods import METHODS
from jaxworm.keys.table import Settings
from jaxworm.model import Model
from jaxworm.physics import Hamiltonian, Windows
from jaxworm.physics.zero_range import Gas


@dataclass(frozen=True, eq=False, repr=False)
class Point(Settings):
    """One model with the settings of its task."""

    task: str
    system: Model | Gas | Hamiltonian  # the last for one of the lattices of a gas

    @cached_property
    def model(self) -> Model:
        if not isinstance(self.system, Model):
            raise AttributeError("A job in the continuum has no model. Its to_dict() has its keys.")
        return self.system

    @property
    def gas(self) -> Gas:
        assert isinstance(self.system, Gas)
        return self.system

    @property
    def on_lattice(self) -> bool:
        return not isinstance(self.system, Gas)

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.system if isinstance(self.system, Hamiltonian) else self.model.hamiltonian

    @property
    def windows(self) -> Windows:
        """The lowest and highest particle number of each species, both included."""
        if self.particles is None:
            return ((0, self.model.sites),) * self.model.species
        return tuple(n if isinstance(n, tuple) else (n, n) for n in self.particles)

    @property
    def numbers(self) -> tuple[int, ...]:
        """The particles of each species; the fewest, where they are not fixed."""
        return tuple(low for low, _ in self.windows)

    @property
    def fixed_numbers(self) -> bool:
        return all(low == high for low, high in self.windows)

    @property
    def headline(self) -> str:
        """The name of the energy that the job is after."""
        return METHODS[self.method].headline or ("energy" if self.beta else "ground_energy")
