"""Limits on memory and CPU time, read from trees of control groups that are laid out here."""

import os
from types import SimpleNamespace

import psutil
import pytest

from fdrun import machine

GB = 10**9


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    """A machine of 64 cores and 100 GB, of which 80 are free."""
    memory = SimpleNamespace(total=100 * GB, available=80 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    root = tmp_path / "a machine"
    monkeypatch.setattr(machine, "_ABOUT_THIS_PROCESS", root)

    def write(groups, mounts, files):
        escaped = str(root).replace("\\", r"\134").replace(" ", r"\040")
        table = [
            f"30 20 0:29 {top} {escaped}/{folder} rw shared:4 - {kind} cgroup {options}"
            for top, folder, kind, options in mounts
        ]
        for name, text in {"cgroup": groups, "mountinfo": "\n".join(table), **files}.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{text}\n")

    return write


def seen():
    return machine.installed() / GB, machine.available() / GB, machine.cores()


def test_a_system_without_control_groups_has_the_whole_machine(lay_out):
    assert seen() == (100, 80, 64)


def test_a_batch_job_is_bound_by_the_groups_above_its_own(lay_out):
    files = {
        "all/slurm/memory.max": 50 * GB,
        "all/slurm/job/memory.max": 8 * GB,
        "all/slurm/job/memory.current": 5 * GB,
        "all/slurm/job/memory.stat": f"anon {2 * GB}\nactive_file {GB}\ninactive_file {2 * GB}",
        "all/slurm/job/cpu.max": "250000 100000",
        "all/slurm/job/step/memory.max": "max",
        "all/slurm/job/step/cpu.max": "max 100000",
        "all/slurm/other-job/memory.max": GB,
    }
    lay_out("0::/slurm/job/step", [("/", "all", "cgroup2", "rw")], files)
    assert seen() == (8, 6, 3)


def test_version_1_has_a_tree_for_each_resource(lay_out):
    mounts = [("/", "m", "cgroup", "rw,memory"), ("/", "c", "cgroup", "rw,cpu,cpuacct")]
    files = {
        "m/memory.limit_in_bytes": 2**63 - 4096,
        "m/job/memory.limit_in_bytes": 4 * GB,
        "m/job/memory.usage_in_bytes": 3 * GB,
        "m/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GB}",
        "c/cpu.cfs_quota_us": -1,
        "c/cpu.cfs_period_us": 100000,
        "c/batch/cpu.cfs_quota_us": 50000,
        "c/batch/cpu.cfs_period_us": 100000,
    }
    lay_out("4:memory:/job\n3:cpuset:/\n2:cpu,cpuacct:/batch\n0::/", mounts, files)
    assert seen() == (4, 3, 1)


@pytest.mark.parametrize(
    ("group", "top"), [("/", "/"), ("/docker/1f", "/docker/1f"), ("/", "/docker/1f")]
)
def test_a_container_sees_only_its_own_branch(lay_out, group, top):
    files = {"all/memory.max": 2 * GB, "all/cpu.max": "400000 100000"}
    lay_out(f"0::{group}", [(top, "all", "cgroup2", "rw")], files)
    assert seen() == (2, 2, 4)


def test_files_that_make_no_sense_set_no_limit(lay_out):
    files = {"all/memory.max": "", "all/cpu.max": "1000 0"}
    lay_out("what\n0::/", [("/", "all", "cgroup2", "rw")], files)
    assert seen() == (100, 80, 64)
