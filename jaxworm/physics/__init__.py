"""The Hamiltonian, and what follows from it without sampling."""

from jaxworm.physics.hamiltonian import Hamiltonian, Windows
from jaxworm.physics.lattice import Lattice

__all__ = ["Hamiltonian", "Lattice", "Windows"]
