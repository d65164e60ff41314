"""The one exception that bad input raises."""


class InputError(ValueError):
    """A job or file that cannot be used. The message names the field, the value and the fix."""
