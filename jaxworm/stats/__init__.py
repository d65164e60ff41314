"""From bins to estimates with errors, and to the reasons not to trust them."""

from jaxworm.stats.estimate import Estimate
from jaxworm.stats.series import Series

__all__ = ["Estimate", "Series"]
