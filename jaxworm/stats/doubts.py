"""Results that the second release pickled look for their warnings here."""

from jaxworm.base import warnings

Doubt, Kind = warnings.RunWarning, warnings.WarningKind
