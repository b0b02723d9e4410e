"""The finest grids of a short ladder, each in a copy of this process, on the cores that are idle.

Threads gain little on a small grid, where most of the time goes to the interpreter. A copy starts
at once, with fdrun loaded and the shape surveyed. What a copy fails to deliver is computed here.
"""

import contextlib
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection, wait

from fdrun import machine, threads
from fdrun.config import plugins
from fdrun.config.experiment import Experiment
from fdrun.study import memory
from fdrun.study.one_run import Outcome, Task
from fdrun.study.parcel import Finished, Started
from fdrun.study.workers import serve

Family = Sequence[Task]
Compute = Callable[[Family, Started], Finished]

_SMALL_BYTES = 6e8
"""A run that needs more spends its time in arrays and kernels, where threads share the cores."""
_MEMORY_SHARE = 0.5


def copies_for(experiment: Experiment, families: Sequence[Family]) -> int:
    """A fork is safe on Linux while there is one thread. A plugin may not expect one."""
    safe = sys.platform == "linux" and threading.active_count() == 1
    outside = plugins.outside_classes(*experiment.methods, experiment.solver) or plugins.LOADED
    if not safe or outside or len(experiment.sweep) > 1 or len(families) < 2:
        return 0
    needs = [max(memory.needed(experiment, task) for task in family) for family in families]
    if max(needs) > _SMALL_BYTES or sum(needs) > _MEMORY_SHARE * machine.available():
        return 0
    return min(threads.count(), len(families)) - 1


def with_copies(
    families: Sequence[Family], copies: int, compute: Compute, started: Started
) -> Finished:
    """The families go from the coarsest grid, and each of the last ones gets a copy."""
    missing = [list(family) for family in families[-copies:]]
    with contextlib.ExitStack() as stack:
        ends = [stack.enter_context(_copy(family, compute)) for family in missing]
        owed = dict(zip(ends, missing, strict=True))
        for family in families[:-copies]:
            for finished in compute(family, started):
                yield finished
                yield from _delivered(owed, started, patience=0)
        while owed:
            started(next(iter(owed.values()))[0])
            yield from _delivered(owed, started, patience=1)
    for family in missing:
        yield from compute(family, started)


def _delivered(owed: dict[Connection, list[Task]], started: Started, patience: float) -> Finished:
    """What has arrived. It is struck from `owed`, and so is a copy that is done or dead."""
    ready = wait(list(owed), patience)
    for end in [end for end in owed if end in ready]:
        while end in owed and end.poll():
            try:
                task, news = end.recv()
            except (EOFError, OSError):
                del owed[end]
                break
            if isinstance(news, Outcome):
                owed[end].remove(task)
                if not owed[end]:
                    del owed[end]
                yield task, news
            elif patience:
                started(task, news)


@contextlib.contextmanager
def _copy(family: Family, compute: Compute) -> Iterator[Connection]:
    ours, theirs = multiprocessing.Pipe(duplex=False)
    arguments = family, compute, theirs, os.getpid()
    process = multiprocessing.get_context("fork").Process(target=_work, args=arguments)
    with ours:
        with theirs, contextlib.suppress(OSError):
            process.start()
        try:
            yield ours
        finally:
            if process.pid:
                process.kill()
                process.join()


def _work(family: Family, compute: Compute, parent: Connection, pid: int) -> None:
    serve(pid)
    with ThreadPoolExecutor(1) as post:  # The parent reads only between its own runs.

        def started(task: Task, reached: str = "") -> None:
            post.submit(parent.send, (task, reached))

        for finished in compute(family, started):
            post.submit(parent.send, finished)
