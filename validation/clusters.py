"""``python -m validation.clusters``: real runs under Slurm and MPI, on two hosts of one machine.

It needs root. On Debian: apt install slurmctld slurmd slurm-client munge iproute2 mpich
"""

import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import jaxworm as jw
from validation.hosts import PROGRAMS, Hosts, two_hosts, wait_until
from validation.published import Keys

MODEL = jw.Model((4,), mass=(1.5, 0.5), U=-1)
KEYS: Keys = {"beta": 2, "particles": (2, 1), "chains": 4, "cores": 1}
JOB = "shape = 4\nmass = [1.5, 0.5]\nU = -1\nbeta = 2\nparticles = [2, 1]\nchains = 4\ncores = 1\n"
STEPS = 20_000_000
RUN = f"jaxworm run job.toml --steps {STEPS} --json --quiet"
SCRIPT = f"""\
import json
import jaxworm as jw

with jw.join_cluster() as rank:
    result = jw.run(jw.{MODEL!r}, **{KEYS}, steps={STEPS}, seed=1, progress=False)
    if rank == 0:
        open("script.json", "w").write(json.dumps(result.to_dict()))
"""


def is_as_alone(printed: str) -> bool:
    """Whether this JSON has the very numbers that one process gives."""
    found = json.loads(printed)
    alone = jw.run(MODEL, steps=found["steps"], seed=found["job"]["seed"], progress=False, **KEYS)
    return bool(found["observables"] == alone.to_dict()["observables"])


def srun(hosts: Hosts, pause: float) -> bool:
    """Two processes on each host."""
    return is_as_alone(hosts.run("node1", f"srun -N 2 -n 4 {RUN}"))


def two_steps(hosts: Hosts, pause: float) -> bool:
    """Two steps of one allocation, at the same time."""
    step = f"srun -N 2 -n 2 --exact {RUN} --seed $seed > $seed.json"
    hosts.run("node1", f"salloc -Q -N 2 -n 4 bash -c 'for seed in 1 2; do {step} & done; wait'")
    return all(is_as_alone((hosts.folder / f"{seed}.json").read_text()) for seed in (1, 2))


def python(hosts: Hosts, pause: float) -> bool:
    """The manual's lines of Python."""
    (hosts.folder / "script.py").write_text(SCRIPT)
    hosts.run("node1", f"srun -N 2 {sys.executable} script.py")
    return is_as_alone((hosts.folder / "script.json").read_text())


def mpich(hosts: Hosts, pause: float) -> bool:
    """MPICH inside an allocation."""
    launch = "JAX_COORDINATOR_ADDRESS=node1:61000 mpiexec.hydra -iface eth0 -n 2 -ppn 1"
    return is_as_alone(hosts.run("node1", f"salloc -Q -N 2 env {launch} {RUN}"))


def _has_steps(path: Path, steps: int = 0) -> bool:
    return path.exists() and jw.load(path).steps > steps


def batch_script(hosts: Hosts, pause: float) -> bool:
    """The manual's script saves on SIGTERM, and continues when it is submitted again."""
    (hosts.folder / "long.toml").write_text(f"{JOB}seconds = 1e6\ncheckpoint_seconds = 1\n")
    script, path = Path(__file__).parents[1] / "docs/examples/slurm.sh", hosts.folder / "long.h5"
    for _ in range(2):
        before = jw.load(path).steps if path.exists() else 0
        job = hosts.run("node1", f"sbatch --parsable -N 2 -c 1 {script} long.toml long.h5")
        wait_until(partial(_has_steps, path, before), "a checkpoint")
        hosts.run("node1", f"scancel --signal=TERM {job}")
        wait_until(lambda: not hosts.run("node1", "squeue -h"), "the job's end")
    stops = sum("stopped by SIGTERM" in x.read_text() for x in hosts.folder.glob("slurm-*.out"))
    return stops == 2 and is_as_alone(json.dumps(jw.load(path).to_dict()))


def suspension(hosts: Hosts, pause: float) -> bool:
    """One host stands still, while the other waits for it in an exchange."""
    line = RUN.replace(str(STEPS), str(5 * STEPS))
    running = hosts.start("node1", f"srun -N 2 {line} --output paused.h5 --checkpoint-seconds 0.1")
    wait_until(lambda: _has_steps(hosts.folder / "paused.h5"), "a checkpoint")
    hosts.run("node2", "pkill -STOP -x jaxworm")
    time.sleep(pause)
    hosts.run("node2", "pkill -CONT -x jaxworm")
    return is_as_alone(running.communicate(timeout=300)[0])


CHECKS: list[Callable[[Hosts, float], bool]] = [
    srun,
    two_steps,
    python,
    mpich,
    batch_script,
    suspension,
]


def main(
    pause: Annotated[float, typer.Option(min=0, help="Seconds of the suspension.")] = 10,
) -> None:
    """Exit with 0 if every run gives the numbers of one process."""
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    missing = [name for name in (*PROGRAMS, "mpiexec.hydra") if not shutil.which(name)]
    if missing or os.geteuid():
        sys.exit(f"This needs {', '.join(missing) or 'root'}. See: pydoc validation.clusters")
    passed = []
    with tempfile.TemporaryDirectory() as folder, two_hosts(Path(folder)) as hosts:
        (hosts.folder / "job.toml").write_text(JOB)
        for check in CHECKS:
            passed.append(check(hosts, pause))
            print(f"{check.__doc__} {'Passes' if passed[-1] else 'FAILS'}.", flush=True)
    raise typer.Exit(not all(passed))


if __name__ == "__main__":
    typer.run(main)
