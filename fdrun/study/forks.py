"""The finest grids of a short ladder, in copies of this process, on the cores that are idle.

Threads gain little on a small grid, where most of the time goes to the interpreter. A copy starts
at once, with fdrun loaded and the shape surveyed. The copies work down the ladder and this process
works up it, until they meet. What a copy fails to deliver is computed here.
"""

import contextlib
import itertools
import mmap
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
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
    """The families go from the coarsest grid."""
    missing = [task for family in families for task in family]
    with mmap.mmap(-1, len(families)) as taken, contextlib.ExitStack() as stack:

        def claim(order: Iterable[int]) -> Iterator[Family]:
            """With no lock, for a dead copy to hold. At worst a family is computed twice."""
            for k in order:
                if not taken[k]:
                    taken[k] = True
                    yield families[k]

        rungs = range(len(families))
        ends = [
            stack.enter_context(_copy(itertools.chain([first], claim(rungs[:0:-1])), compute))
            for first in list(claim(rungs[-copies:]))
        ]
        for family in claim(rungs):
            for task, outcome in compute(family, started):
                if task in missing:
                    missing.remove(task)
                    yield task, outcome
                yield from _delivered(ends, missing, started, patience=0)
        while ends and missing:
            started(missing[-1])
            yield from _delivered(ends, missing, started, patience=1)
    for family in families:
        yield from compute([task for task in family if task in missing], started)


def _delivered(
    ends: list[Connection], missing: list[Task], started: Started, patience: float
) -> Finished:
    """What has arrived. It is struck from `missing`, and a copy that has ended from `ends`."""
    ready = wait(ends, patience)
    for end in [end for end in ends if end in ready]:
        while end.poll():
            try:
                task, news = end.recv()
            except (EOFError, OSError):
                ends.remove(end)
                break
            if isinstance(news, Outcome) and task in missing:
                missing.remove(task)
                yield task, news
            elif isinstance(news, str) and patience:
                started(task, news)


@contextlib.contextmanager
def _copy(families: Iterable[Family], compute: Compute) -> Iterator[Connection]:
    ours, theirs = multiprocessing.Pipe(duplex=False)
    arguments = families, compute, theirs, os.getpid()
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


def _work(families: Iterable[Family], compute: Compute, parent: Connection, pid: int) -> None:
    serve(pid)
    with ThreadPoolExecutor(1) as post:  # The parent reads only between its own runs.

        def started(task: Task, reached: str = "") -> None:
            post.submit(parent.send, (task, reached))

        for family in families:
            for finished in compute(family, started):
                post.submit(parent.send, finished)
