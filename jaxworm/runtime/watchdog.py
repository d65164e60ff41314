"""End the process after a signal, even while compiled code keeps Python from handling it.

Python's handler in C writes each signal's number to a socket at once, which a thread reads here.
A checkpoint replaces its file in one step, so the last one stays whole.
"""

import contextlib
import math
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator

GRACE_SECONDS = 25  # after SIGTERM. Slurm kills after 30
ECHO_SECONDS = 0.1  # a launcher may pass on a Ctrl-C that the terminal has already delivered
_NAME = "jaxworm-watchdog"


def is_interactive() -> bool:
    """Whether the process is a prompt or a notebook, whose user would lose their variables."""
    ipython = sys.modules.get("IPython")
    return hasattr(sys, "ps1") or bool(ipython and ipython.get_ipython())


@contextlib.contextmanager
def watchdog() -> Iterator[None]:
    """A second Ctrl-C ends the process at once, and SIGTERM after ``GRACE_SECONDS``."""
    watched = any(thread.name == _NAME for thread in threading.enumerate())
    if watched or threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    thread = threading.Thread(target=_watch, args=(reader, before), name=_NAME, daemon=True)
    thread.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        with reader, writer:
            writer.shutdown(socket.SHUT_WR)
            thread.join()


def _watch(reader: socket.socket, forward: int) -> None:
    """``forward`` is the socket that was there before, as an event loop has one, or −1."""
    first_interrupt = deadline = math.inf
    while True:
        reader.settimeout(max(deadline - time.monotonic(), 1e-3) if deadline < math.inf else None)
        try:
            received = reader.recv(1)
        except TimeoutError:
            _end(signal.SIGTERM, f"the run did not stop within {GRACE_SECONDS} s of SIGTERM")
        if not received:
            return
        with contextlib.suppress(OSError):
            os.write(forward, received)
        now = time.monotonic()
        if received[0] == signal.SIGTERM:
            deadline = min(deadline, now + GRACE_SECONDS)
        elif received[0] == signal.SIGINT and not is_interactive():
            if now > first_interrupt + ECHO_SECONDS:
                _end(signal.SIGINT, "ended by a second Ctrl-C")
            first_interrupt = min(first_interrupt, now)


def _end(number: int, reason: str) -> None:
    # Not through sys.stderr, whose lock another thread may hold. The bar hides the cursor.
    with contextlib.suppress(OSError):
        cursor = "\x1b[?25h\n" if os.isatty(2) else ""
        line = f"{cursor}jaxworm: {reason}. An output file keeps its last checkpoint.\n"
        os.write(2, line.encode())
    os._exit(128 + number)
