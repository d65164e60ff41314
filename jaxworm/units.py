"""The units of Singh and Chandrasekharan, arXiv:1812.05080, section VI.

``particles`` is the total number N of both species, and n = N / sites is their density.
"""

import math


def mbar(mass_up: float, mass_down: float) -> float:
    """The mass imbalance m̄ = (m↑ − m↓) / (m↑ + m↓)."""
    return (mass_up - mass_down) / (mass_up + mass_down)


def masses(mbar: float) -> tuple[float, float]:
    """The masses (m↑, m↓) with imbalance m̄ and mean 1."""
    return (1 + mbar, 1 - mbar)


def gamma(U: float, particles: int, sites: int) -> float:
    """The coupling γ = U / n."""
    return U * sites / particles


def coupling(gamma: float, particles: int, sites: int) -> float:
    """The bare coupling U = γ n."""
    return gamma * particles / sites


def fermi_energy(particles: int, sites: int, mass: float = 1.0) -> float:
    """ε_F = π² n² / 8m of the balanced continuum gas in one dimension, with m the mean mass."""
    return (math.pi * particles / sites) ** 2 / (8 * mass)


def free_gas_energy(particles: int, sites: int, mass: float = 1.0) -> float:
    """E_FG = N ε_F / 3, the ground-state energy of that gas without interaction."""
    return particles * fermi_energy(particles, sites, mass) / 3
