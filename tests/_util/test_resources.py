"""Limits of containers, from control groups as Docker, Kubernetes and Slurm lay them out."""

import pytest

from bayesgum._util import resources

V1 = "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n0::/"
LAYOUTS = {
    "version 2, at the root": ("0::/", {"cpu.max": "250000 100000", "memory.max": "5000000"}),
    "version 2, on a parent": (
        "0::/job/step",
        {
            "job/step/cpu.max": "max 100000",
            "job/step/memory.max": "max",
            "job/cpu.max": "300000 100000",
            "job/memory.max": "5000000",
        },
    ),
    "version 1": (
        V1,
        {
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/job/step/cpu.cfs_quota_us": "150000",
            "cpu/job/step/cpu.cfs_period_us": "50000",
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/job/memory.limit_in_bytes": "5000000",
        },
    ),
}


@pytest.fixture
def limits(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "_core_quotas", resources._core_quotas.__wrapped__)
    monkeypatch.setattr(resources, "_system_memory", lambda: [2**36, -1])
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    return lambda: (resources.cores(), resources.memory.__wrapped__())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_containers_limits_are_heeded(layout, limits, tmp_path):
    own, files = LAYOUTS[layout]
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert limits() == (3, 5_000_000)


def test_without_control_groups_the_machine_counts(limits):
    assert limits() == (64, 2**36)
