"""Where runs are computed: here, in local processes, or on a Dask cluster.

Each executor yields the runs as they finish.
"""

import contextlib
import functools
import itertools
import os
import signal
import threading
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any

import psutil

from fdrun import machine, threads
from fdrun.config.experiment import Experiment
from fdrun.study import memory
from fdrun.study.cluster import on_cluster
from fdrun.study.likeness import left_side
from fdrun.study.one_run import Task, compute, failure
from fdrun.study.parcel import Finished, Parcel, Started, lost, work
from fdrun.study.reuse import Reuse

_THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_WATCH_SECONDS = 0.5
"""How often a worker looks whether its command is still there."""


def run(
    experiment: Experiment,
    tasks: Sequence[Task],
    started: Started,
    jobs: int,
    scheduler: str | None,
) -> Finished:
    if tasks and scheduler is not None:
        return on_cluster(experiment, tasks, started, scheduler)
    if tasks and jobs > 1:
        return in_processes(experiment, tasks, started, jobs)
    return in_turn(experiment, tasks, started)


def in_turn(experiment: Experiment, tasks: Sequence[Task], started: Started) -> Finished:
    for family in _families(experiment, tasks):
        reuse = _reuse_within(family)
        for task in family:
            started(task)
            yield task, compute(experiment, task, functools.partial(started, task), reuse)


def _families(experiment: Experiment, tasks: Sequence[Task]) -> list[list[Task]]:
    """The tasks that share a grid and all but the forcing, from the coarsest grid."""
    variants = {task.variant for task in tasks}
    likeness = {k: left_side(experiment.variant(k).case.problem) for k in variants}
    families: dict[object, list[Task]] = {}
    for task in sorted(tasks, key=lambda task: (task.n, task.method, task.variant)):
        families.setdefault((task.n, likeness[task.variant]), []).append(task)
    return list(families.values())


def _reuse_within(family: Sequence[Task]) -> Reuse | None:
    """A run that has no other to hand its work to lets go of it as early as it can."""
    return Reuse(systems=len({task.variant for task in family}) > 1) if family[1:] else None


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # What a plugin prints must not mix with the results.

    def watch() -> None:
        _wait_for_the_end_of(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_the_end_of(pid: int) -> None:
    """`os.getppid` would not do: on Windows it goes on naming a parent that has died."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)


def _worker(thread_count: int) -> Any:
    from loky import ProcessPoolExecutor

    settings = {f"{library}_NUM_THREADS": str(thread_count) for library in _THREAD_SETTINGS}
    return ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=settings)


def in_processes(
    experiment: Experiment, tasks: Sequence[Task], started: Started, jobs: int
) -> Finished:
    """Largest first, as far as the memory allows. Each worker has a pool of its own, because a
    dead worker takes its whole pool with it. Its run is tried once more."""
    parcel, room = Parcel.of(experiment), machine.available()
    jobs = min(jobs, len(tasks), max(machine.cores(), 2))
    need = {task: memory.needed(experiment, task) for task in tasks}
    families = _families(experiment, tasks)
    # A family's runs of one method stay together, so that a worker can hand its work on.
    waiting = sorted(itertools.chain(*families), key=need.__getitem__, reverse=True)
    retried = set()
    in_sweep = {t for f in families if len({t.variant for t in f}) > jobs for t in f}
    idle: list[Any] = []
    busy: dict[Any, tuple[Task, Any]] = {}
    try:
        while waiting or busy:
            free = room - sum(need[task] for task, _ in busy.values())
            task = next((task for task in waiting if need[task] <= free or not busy), None)
            if task is not None and len(busy) < jobs:
                pool = idle.pop() if idle else _worker(max(threads.count() // jobs, 1))
                try:
                    busy[pool.submit(work, parcel, task, task in in_sweep)] = task, pool
                except BrokenExecutor:  # The worker died while it was idle.
                    continue
                waiting.remove(task)
                started(task)
                continue
            started(next(iter(busy.values()))[0])  # Show the run that has been going longest.
            for future in wait(busy, timeout=1, return_when=FIRST_COMPLETED).done:
                task, pool = busy.pop(future)
                error = future.exception()
                if not isinstance(error, BrokenExecutor):
                    idle.append(pool)
                    yield task, lost(experiment, task, error) if error else future.result()
                elif task in retried:
                    yield task, failure(experiment, task, _DIED)
                else:
                    retried.add(task)
                    waiting.insert(0, task)
    finally:
        for pool in [*idle, *(pool for _, pool in busy.values())]:
            pool.shutdown(kill_workers=True)


_DIED = (
    "its worker died, twice. It may have run out of memory: try fewer --jobs, or a smaller grid."
)
