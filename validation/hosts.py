"""Two hosts under Slurm, made of Linux namespaces. They reach each other and nothing else.

As on Debian, each host's own name resolves to 127.0.1.1.
"""

import contextlib
import os
import secrets
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

ADDRESSES = {"node1": "10.0.0.1", "node2": "10.0.0.2"}
PROGRAMS = ("unshare", "nsenter", "ip", "munged", "slurmctld", "slurmd", "srun")

_SLURM_CONF = """\
ClusterName=test
SlurmctldHost=node1({node1})
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node1 NodeAddr={node1} CPUs=2
NodeName=node2 NodeAddr={node2} CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def wait_until(condition: Callable[[], object], what: str, seconds: float = 120) -> None:
    end = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > end:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.1)


class Hosts:
    """Each is a tree of processes, which ends with its first."""

    def __init__(self, folder: Path, pids: dict[str, int]) -> None:
        self.folder, self.pids = folder, pids

    def start(self, host: str, line: str) -> subprocess.Popen[str]:
        """A line of the shell, in the shared folder."""
        enter = f"nsenter -t {self.pids[host]} --net --uts --mount --pid --wd={self.folder}"
        environment = {n: x for n, x in os.environ.items() if not n.lower().endswith("_proxy")}
        environment["SLURM_CONF"] = str(self.folder / "slurm.conf")
        command = [*enter.split(), "bash", "-c", line]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    def run(self, host: str, line: str, seconds: float = 300) -> str:
        """What it prints. An exit status other than 0 raises."""
        process = self.start(host, line)
        printed = process.communicate(timeout=seconds)[0]
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, line)
        return printed


@contextlib.contextmanager
def two_hosts(folder: Path) -> Iterator[Hosts]:
    """It needs root, and ``PROGRAMS``."""
    unshare = "unshare --net --uts --mount --pid --mount-proc --kill-child"
    with contextlib.ExitStack() as stack:
        pids = {}
        for name in ADDRESSES:
            # Process 1 has to reap Slurm's daemons, which the shell does as it waits.
            command = [*unshare.split(), "bash", "-c", "sleep infinity & echo; wait"]
            holder = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(holder.kill)
            next(iter(holder.stdout or ()))
            pids[name] = psutil.Process(holder.pid).children()[0].pid
        hosts = Hosts(folder, pids)
        _connect(hosts)
        _start_slurm(hosts)
        yield hosts


def _connect(hosts: Hosts) -> None:
    one, other = hosts.pids.values()
    cable = f"ip link add eth0 netns {one} type veth peer name eth0 netns {other}"
    subprocess.run(cable.split(), check=True)
    for name, address in ADDRESSES.items():
        known = ADDRESSES | {name: "127.0.1.1", "localhost": "127.0.0.1"}
        (hosts.folder / name).write_text("".join(f"{x} {n}\n" for n, x in known.items()))
        hosts.run(
            name,
            f"hostname {name} && mount --bind {name} /etc/hosts && ip link set lo up && "
            f"ip address add {address}/24 dev eth0 && ip link set eth0 up",
        )


def _start_slurm(hosts: Hosts) -> None:
    folder = hosts.folder
    (folder / "slurm.conf").write_text(_SLURM_CONF.format(folder=folder, **ADDRESSES))
    (folder / "key").write_bytes(secrets.token_bytes(128))
    (folder / "key").chmod(0o600)
    files = " ".join(f"--{n}-file={folder}/munge.{n}" for n in ("pid", "log", "seed"))
    hosts.run("node1", f"munged --force --socket={folder}/munge --key-file={folder}/key {files}")
    hosts.run("node1", "slurmctld -L slurmctld.log")
    for name in ADDRESSES:
        hosts.run(name, f"slurmd -N {name} -L {folder}/{name}.log")
    wait_until(lambda: hosts.run("node1", "sinfo -h -o %t").split() == ["idle"], "Slurm's nodes")
