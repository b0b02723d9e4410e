"""Where runs are computed: here, in copies of this process, in local workers, or on a Dask cluster.

Each executor yields the runs as they finish.
"""

import functools
import itertools
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any

from fdrun import machine
from fdrun.config.experiment import Experiment
from fdrun.study import memory
from fdrun.study.cluster import on_cluster
from fdrun.study.forks import copies_for, with_copies
from fdrun.study.likeness import left_side
from fdrun.study.one_run import Task, compute, failure
from fdrun.study.parcel import Finished, Parcel, Started, lost, work
from fdrun.study.reuse import Reuse
from fdrun.study.workers import Workers, usable


def run(
    experiment: Experiment,
    tasks: Sequence[Task],
    started: Started,
    jobs: int,
    scheduler: str | None,
    workers: Workers,
) -> Finished:
    if tasks and scheduler is not None:
        return on_cluster(experiment, tasks, started, scheduler)
    if tasks and jobs > 1:
        return in_processes(experiment, tasks, started, jobs, workers)
    families, compute_family = _families(experiment, tasks), functools.partial(in_turn, experiment)
    if workers.may_fork and (copies := copies_for(experiment, families)):
        return with_copies(families, copies, compute_family, started)
    return (finished for family in families for finished in compute_family(family, started))


def in_turn(experiment: Experiment, family: Sequence[Task], started: Started) -> Finished:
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


def in_processes(
    experiment: Experiment, tasks: Sequence[Task], started: Started, jobs: int, workers: Workers
) -> Finished:
    """Largest first, as far as the memory allows. A run whose worker dies is tried once more."""
    parcel, room = Parcel.of(experiment), machine.available()
    jobs = min(usable(jobs), len(tasks))
    need = {task: memory.needed(experiment, task) for task in tasks}
    families = _families(experiment, tasks)
    # A family's runs of one method stay together, so that a worker can hand its work on.
    waiting = sorted(itertools.chain(*families), key=need.__getitem__, reverse=True)
    retried = set()
    in_sweep = {t for f in families if len({t.variant for t in f}) > jobs for t in f}
    busy: dict[Any, tuple[Task, Any]] = {}
    try:
        while waiting or busy:
            free = room - sum(need[task] for task, _ in busy.values())
            task = next((task for task in waiting if need[task] <= free or not busy), None)
            if task is not None and len(busy) < jobs:
                pool = workers.take(jobs)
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
                    workers.give_back(pool, jobs)
                    yield task, lost(experiment, task, error) if error else future.result()
                elif task in retried:
                    yield task, failure(experiment, task, _DIED)
                else:
                    retried.add(task)
                    waiting.insert(0, task)
    finally:
        for _, pool in busy.values():
            pool.shutdown(kill_workers=True)


_DIED = (
    "its worker died, twice. It may have run out of memory: try fewer --jobs, or a smaller grid."
)
