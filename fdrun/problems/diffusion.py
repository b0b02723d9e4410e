"""The one equation behind every kind of problem, with its materials and walls:

    div(beta grad u) - sigma u = source + capacity (u_t + velocity · grad u)

In a body of revolution x is the radius, and div(beta grad u) has the further term
revolution · beta u_x / x.

A problem does not hold the exact solution, so a method cannot read it.
"""

import contextlib
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints, subset
from fdrun.errors import IllPosedError
from fdrun.formulas import Formula
from fdrun.geometry.crossings import Crossings
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Box, Grid, roundoff
from fdrun.geometry.partition import Partition
from fdrun.geometry.region import INSIDE, Region, points_around
from fdrun.problems.boundary import Boundary, Condition
from fdrun.problems.data import Data
from fdrun.problems.interfaces import Coupling, Interface, PeriodicWall

_ON_WALL = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    kind: str
    """The name of its kind, by which a method declares its reach."""
    box: Box
    domain: Region | None = None
    partition: Partition
    names: tuple[str, ...] = ()
    """Of the materials, if there is more than one."""
    beta: Data = field(default_factory=lambda: Data.of("beta", 1))
    anisotropy: tuple[float, ...] = ()
    """What multiplies beta along each axis, if anything does."""
    sigma: Data = field(default_factory=lambda: Data.of("sigma", 0))
    source: Data = field(default_factory=lambda: Data.of("source", 0))
    capacity: Data = field(default_factory=lambda: Data.of("capacity", 1))
    velocity: tuple[Data, ...] = ()
    """Along each axis, if anything moves."""
    revolution: int = 0
    """1 for cylindrical coordinates, 2 for spherical, and 0 for Cartesian."""
    periodic: Mapping[int, float] = field(default_factory=dict)
    """For each periodic axis, u(high) - u(low)."""
    conditions: tuple[Condition, ...] = ()
    """Those that were typed, and then the implied ones."""
    coupling: Coupling = field(default_factory=Coupling)
    time: float = 0.0
    """The time that results refer to."""
    modal: bool = False
    """Whether u is a mode: u_t = -lambda u, for some lambda that is not known in advance."""
    revealed: Data | None = None
    """The exact solution, given only to a method in the labelled mode `flux: exact`."""
    stand_in: "Problem | None" = None
    """A problem with the same singular places, if this one's data are not known in advance: they
    depend on u, or on another solution."""

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def axis_factors(self) -> tuple[float, ...]:
        return self.anisotropy or (1.0,) * self.dimension

    @cached_property
    def advection(self) -> tuple[Data, ...]:
        """capacity · velocity"""
        return tuple(Data.combined(v.key, operator.mul, v, self.capacity) for v in self.velocity)

    @cached_property
    def weight(self) -> Data:
        """The factor of every integral: the size of the circle or sphere through a point."""
        radius = Formula.variable("x")
        sizes = Formula(1), radius * (2 * np.pi), radius**2 * (4 * np.pi)
        return Data.of("coordinates", sizes[self.revolution])

    @property
    def typed_conditions(self) -> tuple[Condition, ...]:
        return tuple(condition for condition in self.conditions if not condition.implied)

    @cached_property
    def region(self) -> Region:
        """The domain, cut by the box."""
        return Region.of_box(self.box) & self.domain

    @cached_property
    def wall_jumps(self) -> list[Region]:
        """The regions on whose edges the condition on the boundary, or its data, may jump."""
        regions = [c.where for c in self.typed_conditions if c.where]
        typed = (data for c in self.conditions for data in (c.a, c.b, c.value) if data.on_edge)
        return [*regions, *(region for data in typed for region in data.jumps())]

    def cut(self, grid: Grid) -> Cut:
        """The grid may cover a part of the box. It is periodic along the axes that it spans."""
        periodic = tuple(axis for axis in self.periodic if grid.box[axis] == self.box[axis])
        return replace(Cut.of(grid, self.domain, self.partition), periodic=periodic)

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

    def boundary(self, points: Floats, normal: Floats, side: Ints) -> Boundary:
        return Boundary.at(self.conditions, points, normal, side, roundoff(self.box))

    def boundary_of(self, cut: Cut, crossings: Crossings | None = None) -> Boundary:
        """The conditions at those crossings that are not on an interface."""
        c = cut.crossings if crossings is None else crossings
        outer = ~c.on_interface
        return self.boundary(subset(c.point, outer), subset(c.normal, outer), c.side[outer])

    def interface(self, points: Floats, normal: Floats, side: Ints, beyond: Ints) -> Interface:
        return Interface(self.coupling, self.beta, points, normal, side, beyond, roundoff(self.box))

    def interface_of(self, cut: Cut) -> Interface:
        """The conditions at those crossings that are on an interface."""
        c = cut.crossings[cut.crossings.on_interface]
        return self.interface(c.point, c.normal, c.side, c.beyond)

    def across_period(
        self, points: Floats, normal: Floats, side: Ints, beyond: Ints | None = None
    ) -> PeriodicWall:
        """A periodic wall is an interface with the opposite wall. The normal points outwards."""
        way, tiny = np.rint(normal), roundoff(self.box)
        shift = -way * np.ptp(self.box, axis=1, keepdims=True)
        gain = -np.array([self.periodic.get(k, 0.0) for k in range(self.dimension)]) @ way
        if beyond is None:
            beyond = self.partition.side_of(points + shift + 64 * tiny * way)
        return PeriodicWall(self.coupling, self.beta, points, way, side, beyond, tiny, shift, gain)

    def with_images(self, points: Floats) -> Floats:
        """The points, and then the same places on the opposite periodic walls."""
        for axis in self.periodic:
            ends, images = self.box[axis], []
            for here, there in (ends, ends[::-1]):
                on_wall = np.abs(points[axis] - here) <= _ON_WALL * (ends[1] - ends[0])
                images.append(points[:, on_wall])
                images[-1][axis] = there
            points = np.hstack([points, *images])
        return points

    def interface_among(self, points: Floats, normal: Floats) -> tuple[Ints, Interface]:
        """Of some points on curves, those that lie between two materials, and their conditions."""
        if self.partition.count == 1:
            points, normal = points[:, :0], normal[:, :0]
        nudge = 16 * roundoff(self.box) * normal
        side, beyond = (self.partition.side_at(points + way * nudge) for way in (-1, 1))
        which = np.flatnonzero(side != beyond)
        which = which[self.region.locate(points[:, which], 16 * roundoff(self.box)) == INSIDE]
        return which, self.interface(points[:, which], normal[:, which], side[which], beyond[which])

    def wall_sides(self, points: Floats, normal: Floats) -> Ints:
        """The material behind points of the boundary, whose outward normal is given."""
        return self.partition.side_at(points - 16 * roundoff(self.box) * normal)

    def side_within(self, points: Floats, side: Ints) -> Ints:
        """The given materials of points on the boundary, but for one that lies only beyond it.

        A material whose `where` is x < 1 ends at a wall x = 1, and the wall is still its own.
        """
        if self.partition.count == 1:
            return side
        around = points_around(points, 16 * roundoff(self.box))
        beside = self.partition.side_at(around.reshape(len(points), -1)).reshape(around.shape[1:])
        beside = np.where(self.region.level.raw(around) < 0, beside, 0)
        found = np.any(beside == side, axis=0) | ~beside.any(axis=0)
        return np.where(found, side, beside.max(axis=0))

    def known_values(self, points: Floats, normal: Floats, side: Ints, t: float) -> Floats:
        """u at points of the boundary where a Dirichlet condition gives it; NaN elsewhere."""
        boundary = self.boundary(points, normal, side)
        a, b = boundary.coefficients()
        values = np.full(len(side), np.nan)
        for condition, which in boundary.parts():
            held = which[b[which] == 0]
            values[held] = boundary.evaluate(condition.value, held, t) / a[held]
        return values

    def trace(self, cut: Cut, t: float) -> Floats:
        """u at each crossing where a Dirichlet condition gives it; NaN at the others."""
        outer = ~cut.crossings.on_interface
        c, trace = cut.crossings[outer], np.full(len(outer), np.nan)
        trace[outer] = self.known_values(c.point, c.normal, c.side, t)
        return trace
