"""Ctrl-C and SIGTERM, noted when they come and acted on where the state is whole."""

import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Self


class Signals:
    """While it is entered, a signal only sets ``received`` to its number."""

    def __init__(self) -> None:
        self.received = 0
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        # Only the main thread may set handlers.
        if threading.current_thread() is threading.main_thread():
            numbers = (signal.SIGINT, signal.SIGTERM)
            self._handlers = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: object) -> None:
        self.received = number

    def wait_for(self, work: Callable[[], None]) -> bool:
        """Whether ``work`` ended before a signal came. If not, it ends in the background."""
        pool = ThreadPoolExecutor(1)
        future = pool.submit(work)
        pool.shutdown(wait=False)
        while not wait([future], timeout=0.05).done:
            if self.received:
                return False
        future.result()
        return True
