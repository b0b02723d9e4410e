"""The kinds of problem. None of them holds the exact solution: a method cannot read it."""

import contextlib
import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.errors import IllPosedError
from fdrun.formulas import Formula
from fdrun.geometry.crossings import Crossings
from fdrun.geometry.cut import INNER, OUTER, Cut
from fdrun.geometry.grid import Box, Grid, roundoff
from fdrun.geometry.region import Region
from fdrun.problems.boundary import Boundary, Condition
from fdrun.problems.data import Data

_QUANTITIES = ("min", "max", "mean", "integral", "boundary_integral")


@dataclass(frozen=True, kw_only=True)
class Problem:
    kind: ClassVar[str]
    quantities: ClassVar[tuple[str, ...]]

    box: Box
    domain: Region | None = None
    interface: Region | None = None

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def time(self) -> float:
        """The time that results refer to."""
        return 0.0

    def cut(self, grid: Grid) -> Cut:
        return Cut.of(grid, self.domain, self.interface)

    def coarse_grid(self) -> Grid:
        """A cheap grid on which to look at the data before any solve."""
        return Grid.over(self.box, (509, 61, 19)[self.dimension - 1])

    def rough_cut(self, n: int) -> Cut:
        """A cheap cut, unless the domain is so small that it takes the grid with n intervals."""
        with contextlib.suppress(IllPosedError):
            cut = self.cut(self.coarse_grid())
            if np.count_nonzero(cut.unknown) > 30:
                return cut
        return self.cut(Grid.over(self.box, n))


@dataclass(frozen=True, kw_only=True)
class Elliptic(Problem):
    """div(beta grad u) - sigma u = source"""

    kind = "elliptic"
    quantities: ClassVar[tuple[str, ...]] = _QUANTITIES

    beta: Data
    sigma: Data
    source: Data
    conditions: tuple[Condition, ...]
    jump_value: Data
    """[u] is its outside formula minus its inside one. So is [beta du/dn] for `jump_flux`."""
    jump_flux: Data
    revealed: Data | None = None
    """The exact solution, given only to a method in the labelled mode `flux: exact`."""

    def axis_factors(self) -> tuple[float, ...]:
        """What multiplies beta along each axis."""
        return (1.0,) * self.dimension

    def boundary(self, points: Floats, normal: Floats, side: Ints) -> Boundary:
        return Boundary.at(self.conditions, points, normal, side, roundoff(self.box))

    def boundary_of(self, cut: Cut, crossings: Crossings | None = None) -> Boundary:
        """The conditions at those crossings that are not on the interface."""
        c = cut.crossings if crossings is None else crossings
        outer = ~c.on_interface
        return self.boundary(c.point[:, outer], c.normal[:, outer], cut.side.ravel()[c.node[outer]])

    def known_values(self, points: Floats, normal: Floats, side: Ints, t: float) -> Floats:
        """u at points of the boundary where a Dirichlet condition gives it; NaN elsewhere."""
        boundary = self.boundary(points, normal, side)
        a, b = boundary.coefficients()
        values = np.full(len(side), np.nan)
        for condition, which in boundary.parts():
            held = which[b[which] == 0]
            values[held] = boundary.evaluate(condition.value, held, t) / a[held]
        return values

    def beside(self, data: Data, points: Floats, normal: Floats, side: Ints | int) -> Floats:
        """The limit of data on the interface from one side. The normal points to the outside."""
        nudge = np.where(side == INNER, -16, 16) * roundoff(self.box) * normal
        return data.at(points, side, normal=normal, nudge=nudge)

    def jump(self, data: Data, points: Floats, normal: Floats) -> Floats:
        """Outside minus inside."""
        outside, inside = (self.beside(data, points, normal, side) for side in (OUTER, INNER))
        return np.asarray(outside - inside)


@dataclass(frozen=True, kw_only=True)
class Pipe(Elliptic):
    """viscosity Δw = pressure_gradient, with w = 0 on the wall"""

    kind = "pipe"
    quantities = (
        "flow_rate",
        "mean_velocity",
        "max_velocity",
        "area",
        "perimeter",
        "hydraulic_diameter",
        "poiseuille_number",
        "nusselt",
    )

    viscosity: float
    pressure_gradient: float


@dataclass(frozen=True, kw_only=True)
class Heat(Elliptic):
    """u_t = a1 u_xx + a2 u_yy + source"""

    kind = "heat"

    diffusivity: tuple[float, ...]
    initial: Data
    sampling: Literal["average", "point"]
    end_time: float
    time_step: Formula | None
    snapshots: tuple[float, ...]

    @property
    def time(self) -> float:
        return self.end_time

    def axis_factors(self) -> tuple[float, ...]:
        return self.diffusivity

    def longest_step(self, grid: Grid) -> float:
        if self.time_step is None:
            return self.end_time / max(grid.intervals)
        return float(self.time_step(np.zeros((1, 1)), h=grid.h)[0])

    def steps(self, grid: Grid) -> int:
        """The fewest equal steps, none longer than `time_step`, that end at `end_time`."""
        return max(math.ceil(self.end_time / self.longest_step(grid) * (1 - 1e-12)), 1)


@dataclass(frozen=True, kw_only=True)
class Derivative(Problem):
    """The first or second derivative of a function that is zero outside `interface`."""

    kind = "derivative"
    quantities = ()

    function: Data
    order: int


@dataclass(frozen=True)
class Case:
    """A problem, with what only the measurements may see."""

    problem: Problem
    exact: Data | None
    parameters: dict[str, float]
