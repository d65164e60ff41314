"""Ctrl-C and SIGTERM, noted when they come and acted on where the state is whole."""

import math
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from typing import Any, Self

from jaxworm.runtime.watchdog import is_interactive, watchdog
from jaxworm.sampling.programs import executor


class Signals:
    """While it is entered, a signal sets ``received`` to its number, under the ``watchdog``."""

    def __init__(self) -> None:
        self.received = 0
        self._handlers: dict[int, Any] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        # Only the main thread may set handlers.
        if threading.current_thread() is threading.main_thread():
            self._stack.enter_context(watchdog())
            numbers = (signal.SIGINT, signal.SIGTERM)
            self._handlers = {number: signal.signal(number, self._note) for number in numbers}
            outer = getattr(self._handlers[signal.SIGTERM], "__self__", None)
            if isinstance(outer, Signals):
                self.received = self.received or outer.received
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._stack.close()

    def _note(self, number: int, _: object) -> None:
        if self.received and number == signal.SIGINT and is_interactive():
            raise KeyboardInterrupt
        self.received = number

    def wait(self, work: Future[None], seconds: float = math.inf) -> bool:
        """Whether ``work`` ended in time and before a signal. If not, it goes on."""
        end = time.monotonic() + seconds
        while not wait([work], timeout=0.05).done:
            if self.received or time.monotonic() > end:
                return False
        work.result()
        return True


def in_background(work: Callable[[], None]) -> Future[None]:
    """Python handles signals only between its own steps, so a long call needs another thread."""
    pool = executor(1, "jaxworm-background")
    future = pool.submit(work)
    pool.shutdown(wait=False)
    return future
