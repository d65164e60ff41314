import pytest

from jaxworm.base import cgroups, memory
from jaxworm.sampling import devices


@pytest.fixture
def system(tmp_path, monkeypatch):
    def write(groups, files):
        named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (named | {"proc/self/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    return write


def test_memory_is_the_limit_less_what_is_used_and_cannot_give_way(system):
    files = {
        "memory/job/memory.limit_in_bytes": "3000",
        "memory/job/memory.usage_in_bytes": "900",
        "memory/job/memory.stat": "inactive_file 1\ntotal_inactive_file 400",
        "job/memory.max": "2000",
        "job/memory.current": "1500",
        "job/memory.stat": "anon 1200\nactive_file 100\ninactive_file 200",
        "job/step/memory.max": "max",
        "memory.max": "5000",
    }
    system("4:memory:/job\n3:cpu:/\n0::/job/step", files)
    assert list(cgroups.free_bytes()) == [2500, 800, 5000]
    assert memory.available_bytes() == 800


def test_the_soft_limit_counts_and_reclaimable_kernel_memory_is_free(system):
    files = {"memory.max": "max", "memory.high": "2000", "memory.current": "1500"}
    system("0::/", files | {"memory.stat": "slab_reclaimable 700\nslab_unreclaimable 50"})
    assert list(cgroups.free_bytes()) == [1200]


def test_a_quota_of_cpu_time_limits_the_cores(system, monkeypatch):
    files = {
        "cpu/job/cpu.cfs_quota_us": "400000",
        "cpu/job/cpu.cfs_period_us": "100000",
        "cpu/cpu.cfs_quota_us": "-1",
        "cpu/cpu.cfs_period_us": "100000",
        "job/cpu.max": "250000 100000",
        "cpu.max": "max 100000",
    }
    system("3:cpu,cpuacct:/job\n2:cpuset:/other\n0::/job", files)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    assert list(cgroups.core_quotas()) == [4, 3]
    assert devices.usable_cores() == 3


def test_without_control_groups_there_is_no_limit(system):
    assert [*cgroups.free_bytes(), *cgroups.core_quotas()] == []
