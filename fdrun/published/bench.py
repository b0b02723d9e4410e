"""Runs bundled configs as a user would, and each study only once."""

import json
from collections.abc import Sequence
from typing import Any

from fdrun.config import bundled
from fdrun.config.loading import load
from fdrun.errors import SolveError
from fdrun.immutable import immutable
from fdrun.kinds import Case
from fdrun.methods.base import Method
from fdrun.study.records import Field, Run
from fdrun.study.results import Study
from fdrun.study.runner import run_study


@immutable
class Solved:
    case: Case
    method: Method
    run: Run
    field: Field


class Bench:
    def __init__(self) -> None:
        self._studies: dict[str, Study] = {}

    def study(self, config: str, settings: Sequence[str] = (), **overrides: Any) -> Study:
        key = json.dumps([config, settings, overrides], sort_keys=True)
        if key not in self._studies:
            # By its path, or a file of that name in the working folder would take its place.
            self._studies[key] = run_study(load(bundled.path_of(config), settings, **overrides))
        return self._studies[key]

    def solve(self, config: str, n: int, *settings: str, methods: Any = None) -> list[Solved]:
        """Every method's solution on one grid, at each point of the sweep."""
        study = self.study(config, settings, ladder=[n], methods=methods)
        solved = []
        for group in study.by_variant():
            for method, series in zip(study.experiment.methods, group, strict=True):
                [run] = series.runs
                if run.status != "ok":
                    raise SolveError(f"{run.label} failed at N = {n}: {run.message}")
                solved.append(Solved(series.variant.case, method, run, series.field(n)))
        return solved
