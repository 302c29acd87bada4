"""The count of usable cores, on machines described by files."""

import os

import pytest

from dualot_cvx._support import threads


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Eight cores of 64, and a folder that stands for the control groups."""
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(threads, "_CGROUPS", tmp_path)
    return tmp_path


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "1000\n"}


@pytest.mark.parametrize(
    "membership, files, cores",
    [
        ("0::/", {"cpu.max": "max 1000\n"}, 8),
        ("0::/", {"cpu.max": "2900 1000\n"}, 2),
        ("0::/", {"cpu.max": "300 1000\n"}, 1),
        ("0::/", {"cpu.max": "20000 1000\n"}, 8),
        ("0::/", {"cpu.max": "rubbish"}, 8),
        ("0::/a/b:c", {"a/cpu.max": "3000 1000", "a/b:c/cpu.max": "max 1000"}, 3),
        ("0::/a/b", {"a/cpu.max": "3000 1000", "a/b/cpu.max": "2000 1000"}, 2),
        ("1:cpu:/\n0::/", version_1("cpu", -1), 8),
        ("2:cpuset:/other\n1:cpu,cpuacct:/a", version_1("cpu/a", 4000), 4),
        ("2:cpuset:/other\n1:cpu:/", version_1("cpu/other", 4000), 8),
        ("1:cpu,cpuacct:/docker/unseen", version_1("cpu", 1500), 1),
        ("rubbish", {}, 8),
    ],
)
def test_a_quota_limits_the_cores(machine, membership, files, cores):
    for name, text in {"membership": membership, **files}.items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(text)
    assert threads.usable_cores() == cores


@pytest.mark.parametrize("asked, cores", [("3", 3), ("64", 8), ("0", 1), ("", 8), ("all", 8)])
def test_the_user_can_ask_for_fewer_threads_but_not_for_more(machine, monkeypatch, asked, cores):
    monkeypatch.setenv("NUMBA_NUM_THREADS", asked)
    assert threads.usable_cores() == cores
    with threads.on_one_core():
        assert threads.usable_cores() == 1
