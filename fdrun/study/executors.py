"""Where runs are computed: here, in local processes, or on a Dask cluster.

Each executor yields the runs as they finish. A worker is sent the resolved config and the plugins,
so it needs no shared disk, and computes exactly what this process would.
"""

import functools
import json
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from dataclasses import dataclass
from typing import Any

from fdrun import threads
from fdrun.config import plugins
from fdrun.config.experiment import Experiment
from fdrun.config.loading import load
from fdrun.errors import ConfigError, SolveError
from fdrun.study import memory
from fdrun.study.one_run import Outcome, Task, compute, failure
from fdrun.version import __version__

Finished = Generator[tuple[Task, Outcome], None, None]
Started = Callable[[Task], None]

_THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60


@dataclass(frozen=True)
class Parcel:
    version: str
    config: str
    files: tuple[plugins.PluginFile, ...]
    classes: tuple[type, ...]
    """Both executors send a notebook's class by value, and an installed one by name."""

    @classmethod
    def of(cls, experiment: Experiment) -> "Parcel":
        from loky.backend.reduction import dumps

        classes = plugins.outside_classes(*experiment.methods, experiment.solver)
        for own in classes:
            try:
                dumps(own)
            except Exception as error:  # Pickling runs the class's own code.
                raise ConfigError(
                    f"{own.__name__} cannot be sent to other processes: {error}. Put it in a "
                    "module that they can import, or run with one job and no scheduler."
                ) from None
        config = json.dumps(experiment.resolved())
        return cls(__version__, config, tuple(plugins.LOADED.values()), classes)


@functools.lru_cache(maxsize=4)
def _unpack(parcel: Parcel) -> Experiment:
    if parcel.version != __version__:
        raise SolveError(f"it has fdrun {__version__}, not {parcel.version}. Install the same one.")
    plugins.load_installed()
    faults = list(filter(None, map(plugins.load_file, parcel.files)))
    for cls in parcel.classes:
        plugins.adopt(cls)
    try:
        return load(json.loads(parcel.config))
    except ConfigError as error:
        raise SolveError(faults[0] if faults else str(error)) from None


def work(parcel: Parcel, task: Task) -> Outcome:
    return compute(_unpack(parcel), task)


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
    for task in sorted(tasks, key=lambda task: task.n):
        started(task)
        yield task, compute(experiment, task)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # What a plugin prints must not mix with the results.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _worker(thread_count: int) -> Any:
    from loky import ProcessPoolExecutor

    settings = {f"{library}_NUM_THREADS": str(thread_count) for library in _THREAD_SETTINGS}
    return ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=settings)


def in_processes(
    experiment: Experiment, tasks: Sequence[Task], started: Started, jobs: int
) -> Finished:
    """Largest first, as far as the memory allows. Each worker has a pool of its own, because a
    dead worker takes its whole pool with it. Its run is tried once more."""
    parcel, room = Parcel.of(experiment), memory.available()
    jobs = min(jobs, len(tasks), max(threads.cores(), 2))
    need = {task: memory.needed(experiment, task) for task in tasks}
    waiting, retried = sorted(tasks, key=need.__getitem__, reverse=True), set()
    idle: list[Any] = []
    busy: dict[Any, tuple[Task, Any]] = {}
    try:
        while waiting or busy:
            free = room - sum(need[task] for task, _ in busy.values())
            task = next((task for task in waiting if need[task] <= free or not busy), None)
            if task is not None and len(busy) < jobs:
                pool = idle.pop() if idle else _worker(max(threads.count() // jobs, 1))
                try:
                    busy[pool.submit(work, parcel, task)] = task, pool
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
                    yield task, _lost(experiment, task, error) if error else future.result()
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


def _lost(experiment: Experiment, task: Task, error: BaseException) -> Outcome:
    reason = error if isinstance(error, SolveError) else f"{type(error).__name__}: {error}"
    return failure(experiment, task, f"its worker failed: {reason}")


def on_cluster(
    experiment: Experiment, tasks: Sequence[Task], started: Started, address: str
) -> Finished:
    """The scheduler moves the runs of a dead worker to the others."""
    if not address.strip():  # Dask would start a cluster of its own.
        raise ConfigError("--scheduler is empty. Give the address that 'dask scheduler' prints.")
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ConfigError(
            "--scheduler needs Dask. Install fdrun with its extra: pip install '.[cluster]'."
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ConfigError(
            f"--scheduler {address}: cannot connect: {error}. Start one with 'dask scheduler', "
            "and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise ConfigError(
                f"--scheduler {address}: no worker has joined. Start 'dask worker {address}'."
            ) from None
        submit = functools.partial(client.submit, work, Parcel.of(experiment), pure=False)
        futures = {submit(task, priority=memory.needed(experiment, task)): task for task in tasks}
        started(tasks[-1])
        for future in as_completed(futures, loop=client.loop):
            task = futures.pop(future)
            started(next(iter(futures.values()), task))
            try:
                outcome = future.result()
            except Exception as error:  # Whatever the cluster reports, the other runs go on.
                outcome = _lost(experiment, task, error)
            future.release()
            yield task, outcome
