import os

import jax
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled(tmp_path_factory, worker_id):
    """One cache of compiled code for all processes of a test run."""
    base = tmp_path_factory.getbasetemp()
    cache = (base if worker_id == "master" else base.parent) / "compiled"
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(cache)  # or commands would fill the user's
    jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    return cache


@pytest.fixture
def command(tmp_path, compiled):
    """Start a command line in a process of its own, in ``tmp_path``."""
    from tests.processes import Command

    started = []

    def start(line, **options):
        started.append(Command(line, tmp_path, f"process{len(started)}", compiled, **options))
        return started[-1]

    yield start
    for each in started:
        each.process.kill()
        each.process.join()
