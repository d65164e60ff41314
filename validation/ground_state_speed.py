"""The benchmark's ground states: the projector beside its peers, and its steps against size."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

import jaxworm as jw
from validation.cache import split
from validation.peers import installed, pooled
from validation.published import Keys, cases
from validation.report import describe
from validation.watched import watch

TARGETS = (1e-3, 1e-4, 1e-5, 1e-6)
MAX_Z = 4
PATIENCE = 10  # times the seconds of a run: the longest that a target is waited for
SIZES = {
    "ring of 40, 3+3": "--shape=40 --mass=1.5,0.5 -U -0.45 --particles=3,3",
    "ring of 100, 21+21": "--shape=100 --mass=1,1 -U 2 --particles=21,21",
    "16², 128": "--shape=16,16 --mass=0.5 --particles=128",
    "32³, 10+10": "--shape=32,32,32 --mass=1,1 -U 4 --particles=10,10",
}
# With whether to take several seeds: a sign makes the cost itself uncertain.
UNITARY = {
    "2+2 on 8³": ("--shape=8,8,8 --mass=1,1 --particles=2,2 --seconds=18", False),
    "the same at the mass ratio 6.67": (
        "--shape=8,8,8 --mass=3.835,0.575 --particles=2,2 --seconds=18",
        True,
    ),
    "2+2 on 16³": ("--shape=16,16,16 --mass=1,1 --particles=2,2 --target-error=3e-4", False),
    "7+7 on 10³": ("--shape=10,10,10 --mass=1,1 --particles=7,7 --target-error=1e-3", False),
}


class Row(NamedTuple):
    energy: jw.Estimate
    cost: float | None
    times: Sequence[str]  # CPU seconds to each of the targets
    trusted: bool = True


def _scaled(seconds: float) -> str:
    return f"{float(f'{seconds:.2g}'):,.0f}*"


def _timed(job: Keys, **budget: float) -> tuple[jw.Result, float]:
    """On one core, with the CPU seconds of the whole run, compilation included."""
    jax.clear_caches()
    begin = time.process_time()
    model, keys = split(job | budget | {"seed": 1, "cores": 1, "progress": False})
    return jw.ground_state(model, **keys), time.process_time() - begin


def _ours(job: Keys, seconds: float, longest: float) -> Row:
    """A first run gives the cost. Each target that it puts within reach has a run of its own."""
    result, spent = _timed(job, seconds=seconds)
    if "ground_energy" not in result.observables:
        return Row(jw.Estimate(math.nan, 0), None, ["no estimate"] * len(TARGETS), trusted=False)
    sampling = result.timing["sampling_cpu_seconds"]
    cost, times = result.ground_energy.error**2 * sampling, []
    for target in TARGETS:
        expected = spent - sampling + cost / target**2
        times.append(_scaled(expected))
        if expected < longest:
            reached, needed = _timed(job, target_error=target, seconds=2 * longest)
            if reached.trusted and reached.ground_energy.error <= target:
                times[-1] = f"{needed:.0f}"
    return Row(result.ground_energy, cost, times, result.trusted)


def _dmrg(job: Keys, exact: float, longest: float) -> Row:
    """It has reached a target once it is that close to the exact energy."""
    from validation import dmrg

    times: list[str] = []
    for energy, spent in dmrg.descent(split(job)[0], job["particles"][0]):
        times += [f"{spent:.0f}" for x in TARGETS[len(times) :] if abs(energy - exact) <= x]
        if len(times) == len(TARGETS) or spent > 3 * longest:
            break
    times += [f"over {spent:.0f}"] * (len(TARGETS) - len(times))
    return Row(jw.Estimate(round(energy, 7), 0), None, times)


def _ipie(job: Keys, seconds: float, seeds: int) -> Row:
    """Scaled from its statistical error alone, as if its time step had no bias."""
    from validation import ipie

    peer = ipie.Peer(split(job)[0], job["particles"][0])
    runs = [peer.simulate(seconds, seed) for seed in range(1, seeds + 1)]
    cost = float(np.mean([energy.error**2 * spent for energy, spent in runs]))
    energy = pooled([energy for energy, _ in runs])
    return Row(energy, cost, [_scaled(cost / target**2) for target in TARGETS])


def _show(method: str, row: Row, exact: float) -> bool:
    """Whether a result that claims an error covers the exact value."""
    z = (row.energy.mean - exact) / row.energy.error if row.energy.error else None
    cells = [method, f"{row.energy}{'' if row.trusted else ', untrusted'}"]
    cells += ["" if z is None else f"{z:+.1f}", f"{row.cost:.2g}" if row.cost else "", *row.times]
    print("|", " | ".join(cells), "|", flush=True)
    return z is None or abs(z) < MAX_Z or not row.trusted


def against_peers(seconds: int, seeds: int) -> bool:
    """CPU seconds to each target, on one core. Those marked * are scaled from the cost."""
    ring = cases("ring_ground_states")[4]
    square = next(case for case in cases("paired") if case[0]["shape"] == [4, 4])
    has_dmrg, has_ipie = installed("tenpy", "dmrg"), installed("ipie", "ipie")
    header = ["method", "energy", "z", "cost", *(f"to {target:.0e}" for target in TARGETS)]
    longest, sound = PATIENCE * seconds, True
    print("The times are CPU seconds on one core. Those marked * are scaled from the cost.")
    for job, values in (ring, square, cases("repulsive")[3]):
        exact = values["ground_energy"]
        print(f"\n{describe(job)}: {exact}\n| {' | '.join(header)} |")
        print(f"|{'---|' * len(header)}")
        projector = _ours(job | {"method": "projector"}, 2 * seconds, longest)
        sound &= _show("projector", projector, exact)
        if job is ring[0]:
            sound &= _show("ladder", _ours(job, longest, longest), exact)
            if has_dmrg:
                _show("TeNPy's DMRG", _dmrg(job, exact, longest), exact)
        elif has_ipie:
            _show("ipie", peer := _ipie(job, seconds, seeds), exact)
            print(f"ipie's bias: {jw.Estimate(peer.energy.mean - exact, peer.energy.error)}")
    return sound


def hops(seconds: int, seeds: int) -> bool:
    print("| system | ns per hop | per particle and direction | peak MiB |\n|---|---|---|---|")
    for label, flags in SIZES.items():
        run = watch(f"ground-state --method=projector {flags} --chains=2 --steps=1e7")
        job, each = run.printed["job"], run.nanoseconds
        rates = 2 * len(job["shape"]) * math.fsum(job["particles"])
        print(f"| {label} | {each:.0f} | {each / rates:.1f} | {run.peak:.0f} |", flush=True)
    return True


def moves(seconds: int, seeds: int) -> bool:
    """Of determinants at unitarity, on one core."""
    print("| system | seed | energy | µs per move | cost | CPU seconds | peak MiB |")
    print(f"|{'---|' * 7}")
    for label, (flags, repeated) in UNITARY.items():
        line = f"ground-state --method=projector --statistics=fermion {flags} --cores=1"
        for seed in range(1, 1 + (seeds if repeated else 1)):
            run = watch(f"{line} --scattering-length=inf", seed)
            found = run.printed["observables"]["ground_energy"]
            energy = jw.Estimate(found["mean"], found["error"])
            cells = [label, str(seed), f"{energy}{', untrusted' * bool(run.printed['warnings'])}"]
            cells += [
                f"{run.nanoseconds / 1e3:.0f}",
                f"{energy.error**2 * run.sampling_seconds:.1e}",
            ]
            print("|", " | ".join(cells), f"| {run.cpu_seconds:.0f} | {run.peak:.0f} |", flush=True)
    return True
