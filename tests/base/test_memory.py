from jaxworm.base import memory


def test_limits_of_both_kinds_of_control_group_and_of_their_parents(tmp_path):
    for name, text in {
        "proc/self/cgroup": "4:memory:/job\n3:cpu:/\n0::/job/step\n",
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "3000\n",
        "sys/fs/cgroup/job/memory.max": "2000\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(memory._group_limits(tmp_path)) == [3000, 2000]


def test_sizes():
    sizes = [memory.size_text(size) for size in (12, 1023, 3 * 2**29, 2**4000)]
    assert sizes == ["12 bytes", "0.999 KiB", "1.5 GiB", "more than 1000 PiB"]
