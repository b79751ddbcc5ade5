"""The default number of threads, under made-up cgroup trees."""

import os

import pytest

from fastmh.kernels import threads

HYBRID = "4:memory:/other\n3:cpuset:/other\n2:cpu,cpuacct:/job/step\n0::/"


def version_1(folder, quota):
    folder = f"cpu,cpuacct/{folder}"
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 50_000}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        (None, {}, 16),
        ("0::/", {}, 16),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "400000 100000"}, 4),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "1000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/a/b:c", {"a/cpu.max": "500000 100000", "a/b:c/cpu.max": "200000 100000"}, 2),
        ("0::/a/b", {"a/cpu.max": "500000 100000", "a/b/cpu.max": "max 100000"}, 5),
        ("0::/a", {"b/cpu.max": "100000 100000", "a/b/cpu.max": "100000 100000"}, 16),
        ("0::/", {"cpu.max": "100000 0"}, 16),
        ("0::/", {"cpu.max": ""}, 16),
        ("nonsense", {}, 16),
        (HYBRID, version_1("job/step", -1), 16),
        (HYBRID, version_1("job/step", 150_000), 3),
        (HYBRID, version_1("job/step", -1) | version_1("job", 100_000), 2),
        (HYBRID, version_1(".", 300_000), 6),  # a container sees its own group as the root
        (HYBRID, version_1("other", 50_000), 16),
    ],
)
def test_the_default_is_the_least_of_cores_and_quotas(
    tmp_path, monkeypatch, groups, files, expected
):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(threads, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    assert threads.thread_count(None) == expected
    assert threads.thread_count(40) == 40
