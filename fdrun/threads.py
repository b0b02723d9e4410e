"""Threads for array work. NumPy and the compiled kernels release the interpreter's lock."""

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_MOST = 8
"""The work is bound by memory traffic, so more threads do not pay."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def count() -> int:
    """The threads that one run may use: OMP_NUM_THREADS if it is set, as for the libraries."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(asked) if asked.isdecimal() else cores(), _MOST), 1)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count())


def each(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` applied to every item, in order. `work` must not call `each` itself."""
    items = list(items)
    if len(items) < 2 or count() == 1:
        return [work(item) for item in items]
    return list(_pool(os.getpid()).map(work, items))
