"""fdrun from Python: load an experiment, run it, and take tables, fields and matrices."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fdrun.arrays import Floats
from fdrun.config import loading, plugins
from fdrun.config.experiment import Experiment
from fdrun.errors import ConfigError, nearest, quote
from fdrun.geometry.grid import Grid
from fdrun.operators.operator import Sparse
from fdrun.report import output
from fdrun.report.text import tables
from fdrun.study.admission import admit
from fdrun.study.records import Field, Run, Summary
from fdrun.study.results import Study
from fdrun.study.runner import run_study


def load(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    methods: str | Sequence[str | Mapping[str, Any]] | None = None,
    ladder: Sequence[int] | None = None,
    norms: Sequence[str] | None = None,
    solver: str | Mapping[str, Any] | None = None,
    settings: Sequence[str] = (),
) -> Experiment:
    """An experiment from a file, a bundled config's name, or a mapping with a config's keys.

    The other arguments act as the options of the command line do; `settings` is `--set`.
    """
    for message in plugins.load_installed():
        warnings.warn(message, stacklevel=2)
    return loading.load(
        config, settings, methods=methods, ladder=ladder, norms=norms, solver=solver
    )


class Results:
    """What `run` returns."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @property
    def runs(self) -> list[Run]:
        """In order of the parameters, the method, then n."""
        return self._study.runs

    @property
    def summary(self) -> list[Summary]:
        return [series.summary for series in self._study.series]

    @property
    def warnings(self) -> list[str]:
        return self._study.warnings

    @property
    def ok(self) -> bool:
        """Whether every run succeeded and every expectation was met."""
        return self._study.ok

    def table(self, format: str = "table") -> str:
        """The tables as `table`, `markdown`, `latex`, `csv` or `json` text."""
        if format not in tables.FORMATS:
            raise ConfigError(f"unknown format {quote(format)}. {nearest(format, tables.FORMATS)}")
        return tables.render(self._study, format)

    def field(self, run: Run | None = None) -> Field:
        """The solution of one of `runs`; by default the last."""
        run = run or self.runs[-1]
        for series in self._study.series:
            if run in series.runs:
                return series.field(run.n)
        raise KeyError("the run is not one of these results")

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> list[Path]:
        """Write the files that `fdrun solve` writes."""
        return output.write_study(
            self._study, Path(folder), solutions=True, plots=plots, command="fdrun.run (Python)"
        )

    def __repr__(self) -> str:
        return self.table()

    def _repr_markdown_(self) -> str:
        return self.table("markdown")


def run(
    experiment: Experiment,
    *,
    store: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    fresh: bool = False,
) -> Results:
    """Compute every run. With `store`, runs are kept in that folder and reused from it.

    A failed run does not raise: look at `ok`. Doubts are issued as warnings, too.
    """
    if jobs < 1 or (jobs > 1 and scheduler is not None):
        raise ConfigError("jobs must be 1 or more, and has no effect with a scheduler.")
    folder = None if store is None else Path(store)
    study = run_study(experiment, folder, jobs=jobs, scheduler=scheduler, fresh=fresh)
    failures = (f"{r.label}, n = {r.n} failed: {r.message}" for r in study.runs if r.message)
    missed = (f"{v.label} missed an expectation: {v.message}" for v in study.verdicts if not v.met)
    for message in (*experiment.notes, *study.warnings, *failures, *missed):
        warnings.warn(message, stacklevel=2)
    return Results(study)


@dataclass(frozen=True)
class System:
    """`matrix @ u = right_side`, where `u[k]` is the solution at `points[k]`."""

    matrix: Sparse
    right_side: Floats
    points: Floats


def assemble(experiment: Experiment, n: int) -> System:
    """The sparse system of an elliptic or pipe experiment with one method and no sweep."""
    if n < 2:
        raise ConfigError(f"n is {n}. Give 2 or more intervals.")
    case, method = experiment.variant().case, experiment.methods[0]
    if len(experiment.methods) > 1 or len(experiment.sweep) > 1:
        raise ConfigError(
            "there are several systems. Load the config with one method and no sweep."
        )
    for message in admit(replace(experiment, ladder=(n,))):
        warnings.warn(message, stacklevel=2)
    system = case.linear_system(method, Grid.over(case.problem.box, n))
    operator = system.operator
    right_side = system.forcing(case.problem.time)[operator.unknown]
    return System(operator.matrix(), right_side, operator.points().T)
