"""The benchmark's ground states: the projector against the ladder, and its hops against size."""

import json
import math
import subprocess
import sys
import time

import jax
import psutil

import jaxworm as jw
from validation.published import Keys

RING = jw.Model((40,), mass=(1.5, 0.5), U=-0.45)
PARTICLES, EXACT = (3, 3), -0.09086869  # Lanczos
TARGETS = (1e-3, 1e-4, 1e-5)
MAX_Z = 4
LADDER_FACTOR = 10  # it needs so much longer to give a number at all
SIZES = {
    "ring of 40, 3+3": "--shape=40 --mass=1.5,0.5 -U -0.45 --particles=3,3",
    "ring of 100, 21+21": "--shape=100 --mass=1,1 -U 2 --particles=21,21",
    "16², 128": "--shape=16,16 --mass=0.5 --particles=128",
    "32³, 10+10": "--shape=32,32,32 --mass=1,1 -U 4 --particles=10,10",
}


def _timed(method: str, **budget: float) -> tuple[jw.Result, float]:
    """On one core, with the CPU seconds of the whole run, compilation included."""
    jax.clear_caches()
    begin = time.process_time()
    keys: Keys = {
        "particles": PARTICLES,
        "method": method,
        "seed": 1,
        "cores": 1,
        "progress": False,
    }
    keys |= budget
    result = jw.ground_state(RING, **keys)
    return result, time.process_time() - begin


def against_the_ladder(seconds: int, seeds: int) -> bool:
    """A target that the longest run has passed is run for. Any other is scaled from that run."""
    targets = " | ".join(f"CPU s to {target:.0e}" for target in TARGETS)
    print(f"| method | energy | z | cost | {targets} |\n|{'---|' * (4 + len(TARGETS))}")
    costs, sound = {}, True
    for method, budget in (("projector", 2 * seconds), ("ladder", LADDER_FACTOR * seconds)):
        result, spent = _timed(method, seconds=budget)
        if "ground_energy" not in result.observables:
            print(f"| {method} | none in {budget} s |")
            continue
        energy, sampling = result.ground_energy, result.timing["sampling_cpu_seconds"]
        cost = costs[method] = energy.error**2 * sampling
        z = (energy.mean - EXACT) / energy.error
        sound &= abs(z) < MAX_Z or not result.trusted
        times = []
        for target in TARGETS:
            if target > energy.error:
                times.append(f"{_timed(method, target_error=target)[1]:.3g}")
            else:
                times.append(f"{spent - sampling + cost / target**2:.3g} (scaled)")
        verdict = "" if result.trusted else ", untrusted"
        print(f"| {method} | {energy}{verdict} | {z:+.1f} | {cost:.2g} | {' | '.join(times)} |")
    if len(costs) == 2:
        print(f"The ladder's cost is {costs['ladder'] / costs['projector']:.0f} times as high.")
    return sound


def hops(seconds: int, seeds: int) -> bool:
    """Each in a process of its own, for its memory."""
    print("| system | ns per hop | per particle and direction | peak MiB |\n|---|---|---|---|")
    for label, flags in SIZES.items():
        line = f"ground-state --method=projector {flags} --chains=2 --seed=1 --json --quiet"
        command, peak = [sys.executable, "-m", "jaxworm", *line.split(), "--steps=1e7"], 0
        with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, process.memory_info().rss)
                time.sleep(0.05)
            found = json.load(process.stdout)
        each = 1e9 * found["timing"]["sampling_cpu_seconds"] / found["steps"]
        rates = 2 * len(found["job"]["shape"]) * math.fsum(found["job"]["particles"])
        print(f"| {label} | {each:.0f} | {each / rates:.1f} | {peak / 2**20:.0f} |", flush=True)
    return True
