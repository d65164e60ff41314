"""The way into a cluster, and out of it."""

import contextlib
import os
import signal
import sys
import traceback
from collections.abc import Iterator
from typing import NoReturn

import jax

from jaxworm.errors import InputError, Interrupted
from jaxworm.runtime.signals import Signals, in_background
from jaxworm.sampling.addresses import announce_address
from jaxworm.sampling.exchange import Broken
from jaxworm.sampling.launchers import SET_ADDRESS, Options, launch_options

QUIET_SECONDS, JOIN_SECONDS = 10, 300  # before it says that it waits, and before it gives up
GRACE_SECONDS = 2
# A batch system may suspend a job for days. A process that dies shows by its closed connections.
PATIENCE_SECONDS = 14 * 24 * 3600
_ALONE = "To run in this process alone, set JAX_NUM_PROCESSES=1 and JAX_PROCESS_ID=0."


@contextlib.contextmanager
def joined() -> Iterator[None]:
    """Be one of several processes, if a launcher started several."""
    options = None if jax.distributed.is_initialized() else launch_options(os.environ)
    if options is None:
        yield
        return
    # From here on a signal is kept until the run can stop all processes together.
    with Signals() as signals:
        try:
            _join(options, signals)
            yield
        except (InputError, Interrupted):  # which all processes raise together
            jax.distributed.shutdown()
            raise
        except SystemExit as stop:
            if stop.code:
                status = stop.code if isinstance(stop.code, int) else 1
                _leave(f"a process exits with {stop.code!r}.", status)
            raise
        except Exception as error:
            _leave(str(error) if isinstance(error, Broken) else traceback.format_exc(), 1)
        jax.distributed.shutdown()


def _join(options: Options, signals: Signals) -> None:
    address = options["coordinator_address"]
    local = (address or "").startswith("127.") and "JAX_COORDINATOR_BIND_ADDRESS" not in os.environ

    def connect() -> None:
        # XLA would end any exchange after 30 minutes, and reads this limit only from here.
        limit = f"--xla_cpu_collective_timeout_seconds={PATIENCE_SECONDS}"
        os.environ["XLA_FLAGS"] = f"{limit} {os.environ.get('XLA_FLAGS', '')}".strip()
        # That service would take SIGTERM for itself.
        jax.config.update("jax_enable_preemption_service", False)
        jax.distributed.initialize(
            **options,
            coordinator_bind_address=address if local else None,
            initialization_timeout=2 * JOIN_SECONDS,  # at which JAX would abort
            heartbeat_timeout_seconds=PATIENCE_SECONDS,
            shutdown_timeout_seconds=PATIENCE_SECONDS,
        )
        announce_address(JOIN_SECONDS)
        jax.devices()

    who = f"process {options['process_id']} of {options['num_processes']}"
    where = f" at {address}" if address else ""
    connecting = in_background(connect)
    if not signals.wait(connecting, QUIET_SECONDS) and not signals.received:
        print(f"jaxworm: {who} waits for the others{where}. {_ALONE}", file=sys.stderr, flush=True)
    if signals.wait(connecting, JOIN_SECONDS - QUIET_SECONDS):
        return
    if not signals.received:
        _leave(f"{who} has not met the others{where} in {JOIN_SECONDS} s. {SET_ADDRESS}", 1)
    # If the others are just joining, they should not be left to wait for this one.
    if not Signals().wait(connecting, GRACE_SECONDS):
        _leave(f"stopped by {signal.Signals(signals.received).name}.", 128 + signals.received)


def _leave(message: str, status: int) -> NoReturn:
    """At once, since an orderly exit would wait for the other processes."""
    print(f"jaxworm: {message}", file=sys.stderr, flush=True)
    os._exit(status)
