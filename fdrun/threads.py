"""Threads for array work. NumPy and the compiled kernels release the interpreter's lock."""

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import threadpoolctl

from fdrun import machine

T = TypeVar("T")
R = TypeVar("R")

_MOST = 8
"""The work is bound by memory traffic, so more threads do not pay."""


@functools.cache
def count() -> int:
    """The threads that one run may use: OMP_NUM_THREADS if it is set, as for the libraries."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(asked) if asked.isdecimal() else machine.cores(), _MOST), 1)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count())


@functools.cache
def _libraries() -> Any:
    return threadpoolctl.ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """BLAS threads gain nothing on small matrices, spin against ours, and change the rounding."""
    limit: AbstractContextManager[Any] = _libraries().limit(limits=1, user_api="blas")
    return limit


def each(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` applied to every item, in order. `work` must not call `each` itself."""
    items = list(items)
    if len(items) < 2 or count() == 1:
        return [work(item) for item in items]
    return list(_pool(os.getpid()).map(work, items))
