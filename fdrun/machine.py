"""The memory and the cores that this process may use.

On Linux, a container or a batch system such as Slurm limits both through control groups. The
groups form a tree of folders, and the limits of every group above a process bind it as well as
those of its own. Version 1 has a tree for each resource, and version 2 one for all.
"""

import ctypes
import gc
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ABOUT_THIS_PROCESS = Path("/proc/self")

_MALLOC = {-1: 128, -2: 16, -3: 32}
"""M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD."""

_MEMORY_FILES = (
    # The limit, the use, and the prefix of the keys in memory.stat that count the groups below too.
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def installed() -> float:
    """The machine's memory in bytes, or the share of it that this process is limited to."""
    import psutil

    return min([float(psutil.virtual_memory().total), *(limit for limit, _ in _memory_limits())])


def available() -> float:
    """The bytes that can still be taken without swapping or passing a limit."""
    import psutil

    unused = (max(limit - used, 0.0) for limit, used in _memory_limits())
    return min([float(psutil.virtual_memory().available), *unused])


def cores() -> int:
    """The cores that this process may run on, or as many as its quota of CPU time keeps busy."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([count or 1, *map(math.ceil, _cpu_quotas())])


def tune_own_process() -> None:
    """For a command or a worker. A user's own process is left as it is."""
    # Importing the libraries makes many objects that never die. Looking through them for garbage,
    # again and again, takes much of a short command's time.
    gc.set_threshold(200_000)
    _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Let glibc reuse the pages of freed arrays. It would hand them back, and fault them in again
    for the next array, which takes a tenth of a short command's time."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, megabytes in _MALLOC.items():
            mallopt(parameter, megabytes << 20)


def _memory_limits() -> Iterator[tuple[float, float]]:
    """Each group's limit and its use, less the cached files, which the kernel can give up."""
    for group in _groups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            if limit := _positive(_read(group / limit_file)):
                words = _read(group / "memory.stat").split()
                statistics = dict(zip(words[::2], map(_positive, words[1::2]), strict=False))
                cached = sum(
                    statistics.get(prefix + k, 0) for k in ("active_file", "inactive_file")
                )
                yield limit, max(_positive(_read(group / use_file)) - cached, 0.0)


def _cpu_quotas() -> Iterator[float]:
    """In cores: the CPU time that each group may use in a period, over the period's length."""
    for group in _groups("cpu"):
        quota, _, period = _read(group / "cpu.max").partition(" ")
        if not quota:
            quota, period = _read(group / "cpu.cfs_quota_us"), _read(group / "cpu.cfs_period_us")
        if _positive(quota) and _positive(period):
            yield float(quota) / float(period)


def _groups(resource: str) -> Iterator[Path]:
    """The folders of this process's groups for a resource, and of all above them that it sees."""
    for line in _read(_ABOUT_THIS_PROCESS / "cgroup").splitlines():
        # A line is NUMBER:RESOURCES:PATH. Version 2 names no resources.
        resources, _, path = line.partition(":")[2].partition(":")
        if resources and resource not in resources.split(","):
            continue
        group = PurePosixPath(path)
        for top, folder in _mounts(resource if resources else None):
            # A container is shown only its own branch, perhaps under another name.
            shown = group.is_relative_to(top) and ".." not in group.parts
            below = group.relative_to(top) if shown else PurePosixPath()
            yield from (folder / level for level in (below, *below.parents))


def _mounts(resource: str | None) -> Iterator[tuple[str, Path]]:
    """The top group and its folder, wherever a resource's tree is mounted; None for version 2's."""
    for line in _read(_ABOUT_THIS_PROCESS / "mountinfo").splitlines():
        # A line is ID PARENT DEVICE TOP FOLDER ... - TYPE SOURCE OPTIONS.
        match = re.fullmatch(r"\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)
        if match is None:
            continue
        top, folder, kind, options = match.groups()
        wanted = kind == "cgroup2" if resource is None else resource in options.split(",")
        if wanted:
            yield _unescaped(top), Path(_unescaped(folder))


def _unescaped(path: str) -> str:
    """The table of mounts writes spaces and backslashes as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(path: Path) -> str:
    """Empty if there is no such file, as on any system but Linux."""
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


def _positive(text: str) -> float:
    """Zero for anything but a positive whole number. No limit is written as 'max' or as -1."""
    return float(text) if text.isdecimal() else 0.0
