"""Runs on a Dask cluster. The scheduler moves the runs of a dead worker to the others."""

import contextlib
import logging
import math
import pickle
import queue
from collections.abc import Iterator, Sequence
from typing import Any

from fdrun.config.experiment import Experiment
from fdrun.errors import ConfigError
from fdrun.study import memory
from fdrun.study.one_run import Outcome, Task, failure
from fdrun.study.parcel import Finished, Parcel, Started, lost, work

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60
_WATCH_SECONDS = 0.2
"""How often to look whether the scheduler is still there."""
_DASK_LOGS = ("distributed", "tornado", "asyncio")


class _SchedulerLostError(Exception):
    pass


def on_cluster(
    experiment: Experiment, tasks: Sequence[Task], started: Started, address: str
) -> Finished:
    """If the scheduler is lost, the runs that have not come back fail, and the rest are kept."""
    parcel, waiting = Parcel.of(experiment), dict.fromkeys(tasks)
    with _connected(address) as client, contextlib.suppress(_SchedulerLostError):
        started(tasks[-1])
        for task, outcome in _results(client, experiment, parcel, tasks):
            del waiting[task]
            started(next(iter(waiting), task))
            yield task, outcome
    message = (
        f"the scheduler at {address} was lost. Start it again, and repeat the command to compute "
        "the runs that are missing."
    )
    for task in waiting:
        yield task, failure(experiment, task, message)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask and its event loop log a traceback for each fault that is reported here in words."""
    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(_DASK_LOGS)]
    levels = {log: log.level for log in map(logging.getLogger, names)}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    """A client of a scheduler that has at least one worker."""
    if not address.strip():  # Dask would start a cluster of its own.
        raise ConfigError("--scheduler is empty. Give the address that 'dask scheduler' prints.")
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError(
            "--scheduler needs Dask. Install fdrun with its extra: pip install '.[cluster]'."
        ) from None
    with _quiet():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise ConfigError(
                f"--scheduler {address}: cannot connect: {error}. Start one with 'dask scheduler', "
                "and give the address that it prints."
            ) from None
        try:
            _wait_for_a_worker(client, address)
            yield client
        finally:
            with contextlib.suppress(OSError):  # There may be no scheduler to take leave of.
                client.close()


def _wait_for_a_worker(client: Any, address: str) -> None:
    try:
        with _watching(client):
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise ConfigError(
            f"--scheduler {address}: no worker has joined. Start 'dask worker {address}'."
        ) from None
    except _SchedulerLostError:
        raise ConfigError(
            f"--scheduler {address}: it was lost before any worker joined. Start it again."
        ) from None


def _submit(client: Any, parcel: Parcel, task: Task, priority: float) -> Any:
    """A worker that cannot unpickle what Dask hands it never answers. So it is handed plain bytes,
    and a function that travels by value, and one with another fdrun or none can say so."""
    from loky.backend.reduction import dumps

    def fdrun_run(pickled: bytes) -> Any:
        try:
            function, *arguments = pickle.loads(pickled)
        except (ImportError, AttributeError) as error:
            raise ImportError(f"{error}. Install the same fdrun and plugins there.") from None
        return function(*arguments)

    return client.submit(
        fdrun_run, bytes(dumps((work, parcel, task))), pure=False, priority=priority
    )


def _results(
    client: Any, experiment: Experiment, parcel: Parcel, tasks: Sequence[Task]
) -> Finished:
    """The largest runs start first."""
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    futures = {}
    with _watching(client):
        workers = client.scheduler_info(n_workers=-1)["workers"]
        limit = max((worker["memory_limit"] or math.inf for worker in workers.values()), default=0)
        for task in tasks:
            future = _submit(client, parcel, task, priority=memory.needed(experiment, task))
            future.add_done_callback(finished.put)
            futures[future.key] = task, future
    while futures:
        try:
            task, future = futures.pop(finished.get(timeout=_WATCH_SECONDS).key)
        except queue.Empty:
            if client.status != "running":
                raise _SchedulerLostError from None
            continue
        try:
            with _watching(client):
                outcome = future.result()
        except _SchedulerLostError:
            raise
        except Exception as error:  # Whatever the cluster reports, the other runs go on.
            outcome = _explained(experiment, task, error, limit)
        future.release()
        yield task, outcome


@contextlib.contextmanager
def _watching(client: Any) -> Iterator[None]:
    """A lost scheduler shows as any of several errors, depending on what the client was doing."""
    from distributed.comm import CommClosedError

    try:
        yield
    except Exception as error:
        if isinstance(error, CommClosedError) or client.status != "running":
            raise _SchedulerLostError from None
        raise


def _explained(experiment: Experiment, task: Task, error: Exception, limit: float) -> Outcome:
    """`limit` is the most memory that any worker was allowed when the command began."""
    from distributed import KilledWorker

    if not isinstance(error, KilledWorker):
        return lost(experiment, task, error)
    message = (
        "every worker that tried it died, perhaps for lack of memory. The run needs about "
        f"{memory.needed(experiment, task) / 1e9:.2g} GB"
    )
    if 0 < limit < math.inf:
        message += (
            f", and Dask lets a worker use {limit / 1e9:.2g} GB. Start the workers with "
            "'--memory-limit 1.0' to give each its whole machine"
        )
    return failure(experiment, task, message + ".")
