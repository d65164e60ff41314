"""When fermions have no sign, and so the levels and densities of hard-core bosons."""

from collections.abc import Iterable, Sequence

from jaxworm.model import Model


def has_odd_permutations(model: Model, windows: Iterable[tuple[int, int]]) -> bool:
    """Whether hops can permute a species oddly, at any number within its (low, high) window.

    On a ring n particles can only be rotated, which is even for odd n; between walls, not at all.
    """
    if model.dimension == 1 and model.open_axes:
        return False
    return not all(
        n <= 1 or n == model.sites or (model.dimension == 1 and n % 2)
        for low, high in windows
        for n in range(low, min(high, low + 3) + 1)
    )


def is_sign_free(model: Model, windows: Iterable[tuple[int, int]]) -> bool:
    """Whether every configuration has a positive weight."""
    return not (model.fermions and has_odd_permutations(model, windows))


def can_be_projected(model: Model, windows: Sequence[tuple[int, int]]) -> bool:
    """Whether some walkers keep the sign: without one, or as pairs that attraction binds."""
    paired = model.U <= 0 and model.species == 2 and windows[0] == windows[1]
    return paired or is_sign_free(model, windows)
