"""The units of Singh and Chandrasekharan, arXiv:1812.05080, eqs. (26) to (28).

``particles`` is the total number N of both species, and n = N / sites is their density.
"""

import math

# ∫ d³k/(2π)³ 1/Σ(2 − 2 cos k) over the Brillouin zone: a sixth of Watson's integral.
_WATSON = 0.252731009858663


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


def reduced_mass(mass_up: float, mass_down: float) -> float:
    """m_r = m↑ m↓ / (m↑ + m↓)."""
    return mass_up * mass_down / (mass_up + mass_down)


def scattering_length(U: float, mass_up: float, mass_down: float, dimension: int = 3) -> float:
    """The scattering length a of unlike particles on the lattice, in one or three dimensions.

    In one, U = −1/(m_r a). In three, 1/U = m_r/(2πa) − 2 m_r × 0.252731.
    """
    strength = U * reduced_mass(mass_up, mass_down)
    if _is_line(dimension):
        return _ratio(-1, strength)
    return _ratio(strength / (2 * math.pi), 1 + 2 * _WATSON * strength)


def scattering_coupling(
    scattering_length: float, mass_up: float, mass_down: float, dimension: int = 3
) -> float:
    """The bare coupling U of this scattering length.

    In three dimensions, inf is unitarity. That is U = −3.956776 at m_r = ½, or the paper's −3.957.
    """
    mass = reduced_mass(mass_up, mass_down)
    if _is_line(dimension):
        return 0.0 - _ratio(1, mass * scattering_length)
    return _ratio(1, mass * (_ratio(1, 2 * math.pi * scattering_length) - 2 * _WATSON))


def _is_line(dimension: int) -> bool:
    if dimension not in (1, 3):
        raise ValueError(f"the scattering length needs the dimension 1 or 3, not {dimension}")
    return dimension == 1


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.inf


def fermi_energy(particles: int, sites: int, mass: float = 1.0) -> float:
    """ε_F = π² n² / 8m of the balanced continuum gas in one dimension, with m the mean mass."""
    return (math.pi * particles / sites) ** 2 / (8 * mass)


def free_gas_energy(particles: int, sites: int, mass: float = 1.0) -> float:
    """E_FG = N ε_F / 3, the ground-state energy of that gas without interaction."""
    return particles * fermi_energy(particles, sites, mass) / 3
