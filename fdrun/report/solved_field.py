"""A field that can be called at any points, and drawn."""

import dataclasses
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fdrun import threads
from fdrun.arrays import Floats
from fdrun.config.experiment import Experiment
from fdrun.errors import ConfigError
from fdrun.formulas.expression import COORDINATES
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable
from fdrun.measures.level import with_zero_mean
from fdrun.measures.measurement import Measurement
from fdrun.methods.base import Method
from fdrun.report.blocks import joined, values
from fdrun.report.figures.chart import Chart, style_of
from fdrun.report.figures.modes import modes_chart
from fdrun.report.figures.render import figure_of, save
from fdrun.report.figures.solutions import solution_chart
from fdrun.study.records import Field, Run
from fdrun.study.results import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES = 30_000
"""The points at which a solution with patches is sampled for its picture."""


@immutable
class Origin:
    """The run that a field came from."""

    experiment: Experiment
    series: Series
    run: Run

    @property
    def method(self) -> Method:
        return next(method for method in self.experiment.methods if method.label == self.run.label)

    @property
    def title(self) -> str:
        source = joined(self.run.label, values(self.series.variant.swept), f"N = {self.run.n}")
        return f"{self.experiment.name}: {source}"

    @cached_property
    def function(self) -> Callable[[Floats], Floats]:
        """A stored run keeps only the base grid's values. For its patches it is solved again."""
        case = self.series.variant.case
        grid = Grid.over(case.problem.box, self.run.n)
        with np.errstate(all="ignore"), threads.serial_blas():
            solution = with_zero_mean(case.solve(self.method, grid, self.experiment.solver))
        solution = replace(solution, discretisation=None, last_solve=None, inverse=None)
        return Measurement(case.problem, solution, self.series.variant.probes).along


@dataclass(frozen=True)
class SolvedField(Field):
    origin: Origin = dataclasses.field(kw_only=True, repr=False, compare=False)

    @classmethod
    def of(cls, origin: Origin) -> "SolvedField":
        stored = origin.series.field(origin.run.n)
        parts = {part.name: getattr(stored, part.name) for part in dataclasses.fields(Field)}
        return cls(**parts, origin=origin)

    def __call__(self, *coordinates: ArrayLike) -> Any:
        """u at any points, as accurately as at a probe; NaN outside the domain.

        The coordinates are numbers or arrays, which are broadcast against each other.
        """
        if len(coordinates) != len(self.axes):
            names = ", ".join(COORDINATES[: len(self.axes)])
            raise ConfigError(f"the field is {len(self.axes)}D. Call it as field({names}).")
        points = np.array(np.broadcast_arrays(*coordinates), dtype=float)
        flat = points.reshape(len(points), -1)
        known, u = np.isfinite(flat).all(axis=0), np.full(flat.shape[1], np.nan)
        if known.any():
            with np.errstate(all="ignore"):
                u[known] = self.origin.function(flat[:, known])
        return u.reshape(points.shape[1:]) if points.ndim > 1 else float(u[0])

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The report's picture, as a matplotlib figure. With a path, it is also saved there."""
        figure = figure_of(self.chart("solution"))
        if path is not None:
            save(figure, path)
        return figure

    def chart(self, name: str, *, patches: bool = True) -> Chart:
        """Without `patches` it shows their values at the base grid's nodes only, and is quicker."""
        origin, drawn = self.origin, Field(self.axes, self.u, self.side, self.error)
        if self.modes is not None:
            problem = origin.series.variant.case.problem
            return modes_chart(name, origin.title, problem, self, origin.run)
        if patches and self._hides_detail():
            drawn = self._along_line() if self.u.ndim == 1 else replace(drawn, u=self._sampled())
        style = style_of(origin.method, origin.experiment.methods)
        return solution_chart(name, origin.title, origin.series.variant.case, drawn, style)

    def _hides_detail(self) -> bool:
        """Whether patches hold what a picture could show. A run in time is too dear to repeat."""
        run = self.origin.run
        patched = getattr(self.origin.method, "refine", False) and run.unknowns != np.count_nonzero(
            self.side
        )
        # In 1D the error is drawn at the same nodes as u.
        drawable = self.u.ndim == 2 or (self.u.ndim == 1 and self.error is None)
        return bool(patched and drawable and self.u.size < _SAMPLES / 3 and not run.time_steps)

    def _along_line(self) -> Field:
        x = np.linspace(self.axes[0][0], self.axes[0][-1], _SAMPLES // 10)
        partition = self.origin.series.variant.case.problem.partition
        return Field((x,), self(x), partition.side_at(x[None]))

    def _sampled(self) -> Floats:
        factor = math.sqrt(_SAMPLES / self.u.size)
        x, y = (np.linspace(axis[0], axis[-1], round(factor * len(axis))) for axis in self.axes)
        return np.asarray(self(x[:, None], y[None, :]))
