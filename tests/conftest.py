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


@pytest.fixture
def command(tmp_path, tmp_path_factory):
    """Start a command line in a process of its own, in ``tmp_path``."""
    from tests.processes import Command

    cache, started = tmp_path_factory.getbasetemp() / "compiled", []

    def start(line, **options):
        started.append(Command(line, tmp_path, f"process{len(started)}", cache, **options))
        return started[-1]

    yield start
    for each in started:
        each.process.kill()
        each.process.join()
