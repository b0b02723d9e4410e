"""Finished runs on disk, one file each, named by a digest of all that determines the run.

A file is a `.npz` archive of plain arrays: the field, and the run as JSON text. The archive's
checksums reveal damage. Files appear whole or not at all, so commands may share a folder.
"""

import functools
import hashlib
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdrun.config.experiment import Experiment
from fdrun.config.plugins import fingerprint
from fdrun.errors import OutputError
from fdrun.study.files import replacing, sweep_partials
from fdrun.study.one_run import Task
from fdrun.study.records import Field, Run, to_json
from fdrun.version import FORMAT, __version__


class DamagedError(OutputError):
    pass


class Store:
    def __init__(self, folder: Path, experiment: Experiment) -> None:
        self.folder, self.experiment = folder / "runs", experiment
        self._fingerprint = functools.cache(fingerprint)
        for place in (folder, self.folder):
            sweep_partials(place)

    def _path(self, task: Task) -> Path:
        experiment = self.experiment
        variant, method = experiment.variant(task.variant), experiment.methods[task.method]
        plugins = [
            (p.name, p.options, self._fingerprint(type(p))) for p in (method, experiment.solver)
        ]
        problem = _canonical(variant.spec.model_dump())
        asked = experiment.config.model_dump(include={"integrals", "lines", "quantities"})
        key = [FORMAT, __version__, problem, variant.probes.tolist(), asked, task.n, plugins]
        digest = hashlib.sha256(json.dumps(key, sort_keys=True, default=repr).encode()).hexdigest()
        return self.folder / f"{method.name}-{task.n}-{digest[:32]}.npz"

    def save(self, task: Task, run: Run, field: Field) -> None:
        path = self._path(task)
        record = json.dumps({"format": FORMAT, "key": path.stem, "run": to_json(run)})
        with replacing(path) as partial:
            np.savez(partial, record=np.frombuffer(record.encode(), np.uint8), **field.arrays())

    def find(self, task: Task) -> Run | None:
        path = self._path(task)
        if not path.exists():
            return None
        try:
            with zipfile.ZipFile(path) as archive:
                intact = archive.testzip() is None
            with np.load(path) as arrays:
                record = json.loads(arrays["record"].tobytes())
                intact &= {"u", "side", "x"} <= set(arrays)
            if not intact or record["key"] != path.stem:
                raise ValueError
            parameters = self.experiment.variant(task.variant).parameters
            return replace(Run.from_json(record["run"]), reused=True, parameters=parameters)
        except Exception:  # Damage can surface as almost any error of zipfile, NumPy or json.
            raise DamagedError(
                f"the stored run {path} is damaged, so it is computed again."
            ) from None

    def field(self, task: Task) -> Field:
        path = self._path(task)
        try:
            with np.load(path) as arrays:
                return Field.from_arrays(arrays)
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            raise DamagedError(f"cannot read {path}: {error}. Run the command again.") from None


def _canonical(data: object) -> object:
    """The problem with `2` and `2.0` as one, so that a sweep reuses a single run of its value."""
    if isinstance(data, dict):
        names = ("name", "between")  # A wall called 1.50 is not the one called 1.5.
        return {key: value if key in names else _canonical(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_canonical(item) for item in data]
    try:
        return float(data) if isinstance(data, str) and data[-1:].isdigit() else data
    except ValueError:
        return data
