"""The address at which the other hosts reach this process.

JAX's CPU processes announce whatever their own host name resolves to. On Debian and Ubuntu that
is 127.0.1.1, where no other host finds them.
"""

import ipaddress
import socket
from functools import partial
from importlib import import_module

from jax.extend.backend import register_backend_factory

_KEY = "jaxworm/coordinator as seen by process {}"


def _is_remote(address: str) -> bool:
    return not ipaddress.ip_address(address).is_loopback


def _resolved(host: str) -> str:
    """A name that does not resolve is of no more use than the loopback address."""
    try:
        return str(socket.getaddrinfo(host.strip("[]"), None)[0][4][0])
    except OSError:
        return "127.0.0.1"


def source_address(destination: str) -> str:
    """That of the interface which leads there. Nothing is sent."""
    family = socket.AF_INET6 if ":" in destination else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((destination, 1))
        return str(probe.getsockname()[0])


def announce_address(seconds: int) -> None:
    """Between ``jax.distributed.initialize`` and JAX's first use. It waits at most so long."""
    state = import_module("jax._src.distributed").global_state
    seen = _resolved(state.coordinator_address.rpartition(":")[0])
    state.client.key_value_set(_KEY.format(state.process_id), seen)
    if _is_remote(_resolved(socket.gethostname())):
        return
    if not _is_remote(seen):  # on the coordinator's own host, only the others know its address
        keys = map(_KEY.format, reversed(range(state.num_processes)))
        views = (state.client.blocking_key_value_get(key, 1000 * seconds) for key in keys)
        seen = next(filter(_is_remote, views), seen)
    make_collectives = import_module("jaxlib._jax").make_gloo_tcp_collectives
    collectives = make_collectives(state.client, hostname=source_address(seen))
    make_client = partial(import_module("jax._src.xla_bridge").make_cpu_client, collectives)
    register_backend_factory("cpu", make_client, priority=0, fail_quietly=False)
