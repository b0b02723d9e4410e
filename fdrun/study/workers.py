"""Local processes for runs. Each takes as long to start as a command does, so they are kept.

Each has a pool of its own, because a dead worker takes its whole pool with it.
"""

import contextlib
import importlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from multiprocessing import resource_tracker
from typing import Any, Self

from fdrun import machine, threads

_THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_WATCH_SECONDS = 0.5
"""How often a worker looks whether its command is still there."""
_MOST_IN_ADVANCE = 4
"""Before the config is read, there may prove to be fewer runs than jobs."""


def usable(jobs: int) -> int:
    return min(jobs, max(machine.cores(), 2))


class Workers:
    """The idle ones, by the number of threads that each may use."""

    def __init__(self, *, may_fork: bool = False) -> None:
        """Only a command `may_fork`: what else a user's own process holds is not known."""
        self.may_fork = may_fork
        self._idle: dict[int, list[Any]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        for pools in self._idle.values():
            while pools:
                pools.pop().shutdown(kill_workers=True)

    def get_ready(self, jobs: int) -> None:
        """Let them load fdrun while this process does."""
        jobs = usable(jobs)
        for pool in [self.take(jobs) for _ in range(min(jobs, _MOST_IN_ADVANCE))]:
            self.give_back(pool, jobs)

    def take(self, jobs: int) -> Any:
        """An executor with one process, that is one of so many to share the cores."""
        from loky import ProcessPoolExecutor

        if idle := self._idle.get(_threads_each(jobs)):
            return idle.pop()
        env = {f"{library}_NUM_THREADS": str(_threads_each(jobs)) for library in _THREAD_SETTINGS}
        pool = ProcessPoolExecutor(1, initializer=serve, initargs=(os.getpid(),), env=env)
        with _interrupts_held():
            pool.submit(_load)
        return pool

    def give_back(self, pool: Any, jobs: int) -> None:
        self._idle.setdefault(_threads_each(jobs), []).append(pool)


def _threads_each(jobs: int) -> int:
    return max(threads.count() // jobs, 1)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process that starts meanwhile inherits this, so Ctrl-C cannot reach it before `serve`."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Its start would let them through again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _load() -> None:
    importlib.import_module("fdrun.study.parcel")


def serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # What a plugin prints must not mix with the results.
    machine.tune_own_process()

    def watch() -> None:
        _wait_for_the_end_of(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_the_end_of(pid: int) -> None:
    """`os.getppid` would not do: on Windows it goes on naming a parent that has died."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
