"""Seed, steps and chains fix the numbers, whatever runs the chains."""

from types import SimpleNamespace

import jax
import pytest

from jaxworm.job import Job
from jaxworm.runtime import choice
from jaxworm.sampling import devices
from jaxworm.worm.driver import chains
from jaxworm.worm.driver.memory import chain_bytes
from tests.runs import assert_same_files, numbers, thermal


@pytest.mark.parametrize("keys", [{}, {"epsilon": 0.1}], ids=["continuous", "discrete"])
def test_one_core_two_cores_and_the_vmapped_batch_agree(tmp_path, monkeypatch, keys):
    thermal(output=tmp_path / "one.h5", **keys)
    thermal(output=tmp_path / "two.h5", cores=2, **keys)
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    monkeypatch.setattr(chains, "Threads", None)
    thermal(output=tmp_path / "batch.h5", **keys)
    assert_same_files(tmp_path / "one.h5", tmp_path / "two.h5")
    assert_same_files(tmp_path / "one.h5", tmp_path / "batch.h5")


def test_default_chains_follow_the_cores_or_the_memory_of_the_devices(monkeypatch):
    job = Job.from_dict({"shape": (16, 16, 16), "mass": 1, "beta": 50, "mu": 1})
    assert [choice.default_chains([job], cores) for cores in (1, 2, 7)] == [2, 2, 7]

    ensemble, *_ = choice.new_study(job.replace(seed=0, chains=1)).ensembles().values()
    stats = {}
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    monkeypatch.setattr(
        jax, "local_devices", lambda: [SimpleNamespace(memory_stats=stats.copy)] * 2
    )
    monkeypatch.setattr(jax, "local_device_count", lambda: 2)
    for room, each in ((4, 1), (40, 8), (70, 16), (10**6, devices.MAX_BATCH)):
        stats["bytes_limit"] = room * chain_bytes(ensemble)
        assert choice.default_chains([job], None) == 2 * each


@pytest.mark.parametrize("change", ["gone", "other arguments"])
def test_a_run_needs_no_private_function_of_jaxlib(monkeypatch, change):
    expected = numbers(thermal(cores=2))
    monkeypatch.setattr("jaxlib.xla_client.make_cpu_client", lambda: None)
    if change == "gone":
        monkeypatch.delattr("jaxlib.xla_client.make_cpu_client")
    monkeypatch.setattr(devices, "inline_device", devices.inline_device.__wrapped__)
    assert devices.inline_device() == jax.devices("cpu")[0]
    assert numbers(thermal(cores=2)) == expected
