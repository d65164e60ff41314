"""The same random jobs under this code and under an earlier commit, side by side on a core each.

A cure for hard jobs must not tax the easy ones. Half of the jobs are those of the census, and
half are ordinary ones on larger lattices.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from validation import census, random_jobs
from validation.published import Keys

ROOT = Path(__file__).parents[1]
MAX_RATIO, MAX_MEDIAN = 3, 1.2  # of the errors, now over then
MAX_Z = 4  # for the earlier result to count as right

# It uses only what every release has.
_WORKER = """
import json, sys
import jaxworm as jw
for line in sys.stdin:
    task, model, keys = json.loads(line)
    sample, name = (jw.run, "energy") if task == "run" else (jw.ground_state, "ground_energy")
    result = sample(jw.Model(**model), progress=False, **keys)
    found = result.observables.get(name, jw.Estimate(0, float("inf")))
    print(json.dumps([found.mean, found.error, result.trusted]), flush=True)
"""


class Batch(NamedTuple):
    task: str
    draws: tuple[Callable[[np.random.Generator], Keys], ...]  # taken in turn
    seconds: float


BATCHES = {
    "ladder": Batch("ground-state", (random_jobs.ground_state, random_jobs.ordinary_ground), 20),
    "projector": Batch("ground-state", (random_jobs.sign_free, random_jobs.ordinary_projected), 8),
    "thermal": Batch("run", (random_jobs.thermal, random_jobs.ordinary_thermal), 5),
}


class Answer(NamedTuple):
    mean: float
    error: float
    trusted: bool


class Pair(NamedTuple):
    exact: float
    then: Answer
    now: Answer

    @property
    def ratio(self) -> float | None:
        """Of the errors, if the earlier commit was right and trusted, and had to sample."""
        then = self.then
        right = abs(then.mean - self.exact) < MAX_Z * then.error
        return self.now.error / then.error if right and then.trusted else None


@contextlib.contextmanager
def _worker(checkout: Path) -> Iterator[Callable[[str], Answer]]:
    environment = os.environ | {"PYTHONPATH": f"{checkout}{os.pathsep}{checkout / 'reference'}"}
    environment["OMP_NUM_THREADS"] = "1"
    pipe, command = subprocess.PIPE, [sys.executable, "-c", _WORKER]
    with subprocess.Popen(
        command, cwd=checkout, env=environment, stdin=pipe, stdout=pipe, text=True
    ) as process:

        def ask(line: str) -> Answer:
            print(line, file=process.stdin, flush=True)
            return Answer(*json.loads(next(iter(process.stdout or ()))))

        yield ask


@contextlib.contextmanager
def checkout_of(commit: str) -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def passes(pairs: list[Pair]) -> bool:
    """Print the figures of a batch."""
    ratios = [pair.ratio for pair in pairs if pair.ratio is not None]
    then, now = sum(pair.then.trusted for pair in pairs), sum(pair.now.trusted for pair in pairs)
    print(f"trusted: {then} of {len(pairs)} then, {now} now; right and trusted then: {len(ratios)}")
    if not ratios:
        return False
    print(f"their error now over then: median {np.median(ratios):.2f}, largest {max(ratios):.2f}")
    return bool(np.median(ratios) <= MAX_MEDIAN and max(ratios) <= MAX_RATIO)


def compare(commit: str, names: list[str], jobs: int, first_seed: int) -> bool:
    """Job number n is drawn and run with the seed n."""
    sound = True
    with checkout_of(commit) as old, _worker(old) as then, _worker(ROOT) as now:
        for name in names:
            print(f"\n{name}, against {commit}")
            batch, pairs = BATCHES[name], []
            for seed in range(first_seed, first_seed + jobs):
                job = batch.draws[seed % len(batch.draws)](np.random.default_rng(seed))
                job.pop("observables", None)
                model, keys = census.split(job)
                exact = census.solved(job)
                keys |= {"seconds": batch.seconds, "seed": seed, "chains": 2, "cores": 1}
                line = json.dumps([batch.task, model, keys])
                with ThreadPoolExecutor(2) as pool:
                    answers = [pool.submit(ask, line) for ask in (then, now)]
                energy = exact.observables[exact.job.headline].mean
                pairs.append(pair := Pair(energy, *(answer.result() for answer in answers)))
                if pair.ratio is not None and (pair.ratio > 2 or not pair.now.trusted):
                    verdict = "trusted" if pair.now.trusted else "untrusted"
                    print(census.command_of(batch.task, model | keys))
                    print(f"  {pair.ratio:.1f} times the error, and {verdict}", flush=True)
            sound &= passes(pairs)
    return sound
