"""What another process needs in order to compute a run exactly as this one would.

A worker is sent the resolved config and the plugins, so it needs no shared disk. Its result is
stored under the digest of the sender's code, so it refuses the run unless its own code is the same.
"""

import functools
import json
import socket
from collections.abc import Generator
from typing import Protocol

from fdrun.config import plugins
from fdrun.config.experiment import Experiment
from fdrun.config.loading import load
from fdrun.errors import ConfigError, SolveError
from fdrun.immutable import immutable
from fdrun.study.likeness import left_side
from fdrun.study.one_run import Outcome, Task, compute, failure
from fdrun.study.reuse import Reuse
from fdrun.version import __version__

Finished = Generator[tuple[Task, Outcome], None, None]


class Started(Protocol):
    def __call__(self, task: Task, reached: str = "") -> None:
        """Is told which run is going, and how far in time it has come."""


@immutable
class Parcel:
    version: str
    source: str
    """The digest of fdrun's own files."""
    config: str
    files: tuple[plugins.PluginFile, ...]
    classes: tuple[type, ...]
    """Both executors send a notebook's class by value, and an installed one by name."""
    digests: tuple[str | None, ...]
    """Of the code behind each method, and then the solver."""

    @classmethod
    def of(cls, experiment: Experiment) -> "Parcel":
        from loky.backend.reduction import dumps

        classes = plugins.outside_classes(*experiment.methods, experiment.solver)
        for outside in classes:
            try:
                dumps(outside)
            except Exception as error:  # Pickling runs the class's own code.
                raise ConfigError(
                    f"{outside.__name__} cannot be sent to other processes: {error}. Put it in a "
                    "module that they can import, or run with one job and no scheduler."
                ) from None
        return cls(
            version=__version__,
            source=plugins.fingerprint(Experiment),
            config=json.dumps(experiment.resolved()),
            files=tuple(plugins.LOADED.values()),
            classes=classes,
            digests=tuple(_digest(type(p)) for p in (*experiment.methods, experiment.solver)),
        )


def _digest(cls: type) -> str | None:
    """None for a notebook's class. It travels whole, and its fingerprint never repeats."""
    digest = plugins.fingerprint(cls)
    return digest if digest == plugins.fingerprint(cls) else None


def work(parcel: Parcel, task: Task, hand_on: bool = False) -> Outcome:
    """What a worker is asked to call. One that takes a run at a time may `hand_on` its work."""
    experiment = _unpack(parcel)
    if not hand_on:
        _reuse.cache_clear()
        return compute(experiment, task)
    family = parcel, task.n, left_side(experiment.variant(task.variant).case.problem)
    return compute(experiment, task, reuse=_reuse(family))


@functools.lru_cache(maxsize=1)
def _reuse(family: object) -> Reuse:
    return Reuse(systems=True)


@functools.lru_cache(maxsize=4)
def _unpack(parcel: Parcel) -> Experiment:
    source = plugins.fingerprint(Experiment)
    if parcel.version != __version__:
        raise SolveError(f"it has fdrun {__version__}, not {parcel.version}. Install the same one.")
    if parcel.source != source:
        raise _other_code(f"fdrun {__version__}")
    plugins.load_installed()
    faults = list(filter(None, map(plugins.load_file, parcel.files)))
    for cls in parcel.classes:
        plugins.adopt(cls)
    try:
        experiment = load(json.loads(parcel.config))
    except ConfigError as error:
        raise SolveError(faults[0] if faults else str(error)) from None
    for plugin, sent in zip((*experiment.methods, experiment.solver), parcel.digests, strict=True):
        if sent is not None and _digest(type(plugin)) not in (sent, None):
            raise _other_code(f"the plugin '{plugin.name}'")
    return experiment


def _other_code(what: str) -> SolveError:
    return SolveError(
        f"its copy of {what}, on {socket.gethostname()}, has other source code than this "
        "command's. Install the same code for both, and start both again."
    )


def lost(experiment: Experiment, task: Task, error: BaseException) -> Outcome:
    """The outcome of a run whose worker raised an error."""
    reason = error if isinstance(error, SolveError) else f"{type(error).__name__}: {error}"
    return failure(experiment, task, f"its worker failed: {reason}")
