"""Real processes that run the command line, at a fraction of the cost of starting Python.

Each is forked from a server that has imported JAX but not started it, and all share one cache
of compiled code.
"""

import json
import multiprocessing
import os
import shlex
import sys
import time

import jax

from jaxworm import cli
from jaxworm.runtime import pacing
from jaxworm.sampling import devices as hardware

PATIENCE = 300  # seconds, only so that a hang ends
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["pytest", "jaxworm.runtime.launch", "jaxworm.cli"])


def _main(
    line, folder, name, cache, environment=(), devices=1, batch=False, slice_steps=0, prepare=None
):
    os.chdir(folder)
    os.environ.update(environment)
    for number, suffix in ((1, "out"), (2, "err")):
        os.dup2(os.open(f"{name}.{suffix}", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), number)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", devices)
    jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    hardware.on_accelerator = lambda: batch
    if slice_steps:
        pacing.Pacer._slice_steps = lambda *_: slice_steps
    if prepare:
        prepare()
    sys.argv = ["jaxworm", *shlex.split(line)]
    cli.main()


class Command:
    def __init__(self, line, folder, name, cache, **options):
        self.out, self.err = folder / f"{name}.out", folder / f"{name}.err"
        self.process = CONTEXT.Process(
            target=_main, args=(line, folder, name, cache), kwargs=options
        )
        self.process.start()

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.process.is_alive(), self.err.read_text()
            assert time.monotonic() < deadline
            time.sleep(0.005)

    def wait_for_saves(self, path, count):
        def version():
            return path.exists() and path.stat().st_mtime_ns

        for _ in range(count):
            self.wait_until(lambda before=version(): version() != before)  # noqa: B008

    def stop(self, signal):
        os.kill(self.process.pid, signal)
        return self.status()

    def status(self):
        self.process.join(PATIENCE)
        return self.process.exitcode

    def json(self, status=0):
        """Anything on stdout beside one object is an error."""
        assert self.status() == status, self.err.read_text()
        return json.loads(self.out.read_text())
