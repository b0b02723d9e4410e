"""fdrun from Python: load an experiment, run it, and take tables, fields and matrices."""

import json
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdrun.arrays import Floats
from fdrun.config import loading, plugins
from fdrun.config.experiment import Experiment
from fdrun.errors import ConfigError, SolveError, nearest, quote
from fdrun.geometry.grid import Grid
from fdrun.operators.operator import Sparse
from fdrun.report import output
from fdrun.report.blocks import Block, Items, values
from fdrun.report.html import notebook
from fdrun.report.solved_field import Origin, SolvedField
from fdrun.report.text import markup, tables
from fdrun.study.admission import admit
from fdrun.study.records import Run, Summary
from fdrun.study.results import Series, Study
from fdrun.study.runner import run_study

Source = str | os.PathLike[str] | Mapping[str, Any]


def load(
    config: Source,
    *,
    methods: str | Sequence[str | Mapping[str, Any]] | None = None,
    ladder: Sequence[int] | None = None,
    norms: Sequence[str] | None = None,
    solver: str | Mapping[str, Any] | None = None,
    settings: str | Sequence[str] | Mapping[str, Any] = (),
    tolerance: float | None = None,
) -> Experiment:
    """An experiment from a file, a bundled config's name, or a mapping with a config's keys.

    The other arguments act as the options of the command line do. `settings` is `--set`: either
    `["beta=2"]` or `{"beta": 2}`.
    """
    if not isinstance(config, str | os.PathLike | Mapping):
        raise ConfigError(
            f"a config cannot be a {type(config).__name__}. Give a path, a bundled config's name "
            "or a mapping."
        )
    for message in plugins.load_installed():
        warnings.warn(message, stacklevel=2)
    if isinstance(settings, Mapping):
        settings = [f"{key}={_as_typed(value)}" for key, value in settings.items()]
    changes = {"methods": methods, "ladder": ladder, "norms": norms, "solver": solver}
    settings = [settings] if isinstance(settings, str) else settings
    return loading.load(config, settings, tolerance=tolerance, **changes)


def _as_typed(value: Any) -> str:
    """A setting's value as YAML, of which JSON is a part."""

    def simpler(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if isinstance(item, Mapping | range):
            return dict(item) if isinstance(item, Mapping) else list(item)
        raise ConfigError(
            f"a setting cannot be a {type(item).__name__}. Give numbers, formulas as text, lists "
            "or mappings."
        )

    return json.dumps(value, default=simpler, ensure_ascii=False)


class Value(NamedTuple):
    """A quantity on the finest grid."""

    value: float
    uncertainty: float | None
    """An estimated bound on its error; None if the grids give none."""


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

    def value(self, name: str, /, method: str | None = None, **swept: float) -> Value:
        """A quantity such as `probe_1` or `flux_room`, with its uncertainty.

        In a sweep, name the point, as in `value("max", k=50)`. Of several methods, the one with
        the least uncertainty is taken, unless `method` names one.
        """
        found = [_value(series, name) for series in self._chosen(method, swept) if series.finest]
        if not found:
            raise SolveError("every run failed, so there is no value.")
        return min(found, key=lambda v: math.inf if v.uncertainty is None else v.uncertainty)

    def _chosen(self, method: str | None, swept: Mapping[str, float]) -> list[Series]:
        points = self._study.experiment.sweep
        fitting = [
            point
            for point in points
            if all(
                k in point and math.isclose(point[k], v, rel_tol=1e-12) for k, v in swept.items()
            )
        ]
        if not points[0] and swept:
            raise ConfigError(f"there is no sweep, so leave out {', '.join(swept)}.")
        if len(fitting) != 1:
            listed = "; ".join(map(values, points[:6])) + ("; ..." if len(points) > 6 else "")
            raise ConfigError(f"name one point of the sweep by keyword. It has {listed}.")
        group = [series for series in self._study.series if series.variant.swept == fitting[0]]
        named = [s for s in group if method in (None, s.summary.label)]
        if named := named or [s for s in group if method == s.summary.method]:
            return named
        labels = [series.summary.label for series in group]
        raise ConfigError(f"{quote(method)} was not run. {nearest(method or '', labels)}")

    def table(self, format: str = "table", *, details: bool = True) -> str:
        """The tables as `table`, `markdown`, `latex`, `csv` or `json` text.

        Without `details`, only those that `fdrun solve` prints.
        """
        if format not in tables.FORMATS:
            raise ConfigError(f"unknown format {quote(format)}. {nearest(format, tables.FORMATS)}")
        return tables.render(self._study, format, "details" if details else "answer")

    def field(self, run: Run | None = None) -> SolvedField:
        """The solution of one of `runs`; by default the last."""
        run = run or self.runs[-1]
        for series in self._study.series:
            if run in series.runs:
                return SolvedField.of(Origin(self._study.experiment, series, run))
        raise KeyError("the run is not one of these results")

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> list[Path]:
        """Write the files that `fdrun solve` writes."""
        return output.write_study(
            self._study, Path(folder), solutions=True, plots=plots, command="fdrun.run (Python)"
        )

    def _in_brief(self) -> list[Block]:
        lists = {"Failed runs": tables.failures(self._study), "Warnings": self.warnings}
        doubts = (Items(title, items) for title, items in lists.items() if items)
        return [*tables.brief(self._study, "answer"), *doubts]

    def __repr__(self) -> str:
        return markup.write(self._in_brief(), "table")

    def _repr_markdown_(self) -> str:
        return markup.write(self._in_brief(), "markdown")

    def _repr_html_(self) -> str:
        return notebook.fragment(self._in_brief())


def _value(series: Series, typed: str) -> Value:
    quantity, run = series.variant.quantity(typed), series.finest
    if quantity is None:
        fix = nearest(typed, list(series.variant.quantities))
        raise ConfigError(f"there is no quantity {quote(typed)}. {fix}")
    assert run is not None
    value, estimate = run.values.get(quantity.name), series.summary.estimates.get(quantity.name)
    if value is None:
        return Value(
            {1: math.inf, -1: -math.inf}.get(run.infinite.get(quantity.name, 0), math.nan), None
        )
    bar = estimate.uncertainty if estimate else None
    return Value(value, None if bar is None else float(bar))


def run(
    experiment: Experiment | Source,
    *,
    store: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    fresh: bool = False,
    **changes: Any,
) -> Results:
    """Compute every run. With `store`, runs are kept in that folder and reused from it.

    It takes an experiment, or all that `load` takes: `run("plate.yaml", tolerance=1e-8)`.
    A failed run does not raise: look at `ok`. Doubts are issued as warnings, too.
    """
    if not isinstance(experiment, Experiment):
        experiment = load(experiment, **changes)
    elif changes:
        raise ConfigError(f"the experiment is already loaded. Give {', '.join(changes)} to load.")
    if jobs < 1 or (jobs > 1 and scheduler is not None):
        raise ConfigError("jobs must be 1 or more, and has no effect with a scheduler.")
    folder = None if store is None else Path(store)
    study = run_study(experiment, folder, jobs=jobs, scheduler=scheduler, fresh=fresh)
    failures, missed = tables.failures(study), tables.missed(study)
    for message in (*experiment.notes, *study.warnings, *failures, *missed):
        warnings.warn(message, stacklevel=2)
    return Results(study)


@dataclass(frozen=True)
class System:
    """`matrix @ u = right_side`, where `u[k]` is the solution at `points[k]`."""

    matrix: Sparse
    right_side: Floats
    points: Floats


def assemble(experiment: Experiment | Source, n: int) -> System:
    """The sparse system of an elliptic or pipe experiment with one method and no sweep."""
    if not isinstance(experiment, Experiment):
        experiment = load(experiment)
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
