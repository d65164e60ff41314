"""The exceptions that jaxworm raises."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxworm.result import Result


class InputError(ValueError):
    """A job or file that cannot be used. The message names the field, the value and the fix."""


class Interrupted(KeyboardInterrupt):
    """The signal numbered ``signal`` stopped a run. ``result`` is the estimate so far."""

    def __init__(self, message: str, result: Result | None, signal: int) -> None:
        super().__init__(message)
        self.result = result
        self.signal = signal

    def __reduce__(self) -> tuple[object, ...]:
        return (type(self), (str(self), self.result, self.signal))


class SaveError(OSError):
    """A result file could not be written. ``result`` is what it should have held."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result
