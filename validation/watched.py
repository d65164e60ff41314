"""Run the command in a process of its own, to see how much memory it takes."""

import json
import math
import subprocess
import sys
import time
from typing import NamedTuple

import psutil

from validation.published import Keys

COMMAND = (sys.executable, "-m", "jaxworm")


class Watched(NamedTuple):
    printed: Keys  # its JSON
    peak: float  # in MiB
    cpu_seconds: float  # of the whole process

    @property
    def sampling_seconds(self) -> float:
        return self.printed["timing"]["sampling_cpu_seconds"]

    @property
    def nanoseconds(self) -> float:
        """Of a step, or NaN if the warm-up took all the time."""
        return 1e9 * self.sampling_seconds / (self.printed["steps"] or math.nan)


def watch(line: str, seed: int = 1) -> Watched:
    command, peak = [*COMMAND, *line.split(), f"--seed={seed}", "--json", "--quiet"], 0
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak, times = max(peak, process.memory_info().rss), process.cpu_times()
            time.sleep(0.02)
        return Watched(json.load(process.stdout), peak / 2**20, times.user + times.system)
