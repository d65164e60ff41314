"""What the compiled walkers read. An entry that is None selects a cheaper formula."""

from typing import NamedTuple

from jax import Array


class Unpaired(NamedTuple):
    """W, by which the guide weighs the modes of unpaired particles."""

    weights: Array  # [mode]
    on_site: Array  # W_xx


class Species(NamedTuple):
    levels: Array  # [mode], less the mean of those that free particles fill
    axes: tuple[Array, ...]  # [site, mode] each
    root: Array  # [mode]: this species' factor of the trial state
    # From the modes to the basis in which the trial state's middle factor is diagonal. None: axes.
    inner_axes: tuple[Array, ...] | None = None
    unpaired: Unpaired | None = None

    @property
    def inward(self) -> tuple[Array, ...]:
        return self.inner_axes or self.axes


class PairHops(NamedTuple):
    """Where a vertex may leave its pair, as [site, choice]. The first choice is to stay."""

    targets: Array
    couplings: Array  # their shares of |U|


class Clock(NamedTuple):
    """The times that ``waiting`` draws from."""

    knots: Array  # where the overlap is computed, from 0 to the longest wait
    edges: Array  # a finer grid over the same times
    fit: Array  # from the log overlap's fall at each knot after 0, to that between edges
    least_binding: Array  # that the hazard assumes, however high the shift


class Tables(NamedTuple):
    """The trial state's pair function is φ = root_↑(H_↑) g(x) root_↓(H_↓)."""

    up: Species
    down: Species | None  # None where the species are alike, and so are their determinants
    site_factor: Array | None  # g; None where it is 1 and the species share their modes
    on_site: Array  # φ_xx
    # |U|. Under repulsion, each species' share of it. With hops, what it amounts to on each site.
    attraction: Array
    clock: Clock
    hops: PairHops | None = None
