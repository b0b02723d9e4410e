"""A numbered set of smooth curves (in 3D, surfaces), each the zero set of a level function.

The straight ones come first. They are held as arrays, so that a polygon of a thousand sides costs
little more than a square. The others are formulas.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas import Expr, Formula
from fdrun.formulas.expression import COORDINATES, walk
from fdrun.geometry.corners_branches import as_plane, polygon_sides, smooth_branches
from fdrun.geometry.grid import Box, roundoff
from fdrun.geometry.levels import Levels
from fdrun.immutable import immutable

_MARGIN = (0.0013, 0.0021)
"""The search reaches this far below and above the box, in units of its sides, so that its walls
lie inside. The two differ to keep the lattice off the lines of symmetry."""
_SAME_POINT = 256
"""Points closer than this many round-offs are one point: about 2e-12 of the box."""


@immutable
class Enclosure:
    """Bounds on a level function and its gradient over boxes, and both at the boxes' centres."""

    least: Floats
    most: Floats
    least_slope: Floats
    most_slope: Floats
    value: Floats
    slope: Floats


def search_window(box: Box) -> tuple[Floats, Floats]:
    """The corners of the region that is searched, as columns."""
    low, high = np.array(box, dtype=float).T[:, :, None]
    return low - _MARGIN[0] * (high - low), high + _MARGIN[1] * (high - low)


@immutable
class Curves:
    box: Box
    normal: Floats
    """The unit normal of each straight curve, whose level is normal · x + offset."""
    offset: Floats
    low: Floats
    high: Floats
    """A straight curve ends at these bounds."""
    formulas: tuple[Formula, ...]
    marker: Bools
    """For each curve, whether data on the edges may change where it crosses them."""

    @classmethod
    def of(cls, box: Box, edges: Sequence[Expr], markers: Sequence[Expr]) -> "Curves":
        """The walls of the box, and the smooth branches of some level functions."""
        d, window = len(box), search_window(box)
        branches = smooth_branches(edges, *window)
        # Under a root, as in abs(x)^2.5, a curve can keep its tangent and lose a higher derivative.
        weak = [part.args[0] for level in branches for part in walk(level) if part.op == "abs"]
        marked = dict.fromkeys(smooth_branches([*markers, *weak], *window))
        walls = [(*np.eye(d)[k], -end) for k in range(d) for end in box[k]]
        planes = dict.fromkeys(walls, False)
        polygons, formulas = [], []
        for level in dict.fromkeys([*branches, *marked]):
            if level.op == "distance":
                polygons.append((_sides(level, *window), level in marked))
            elif (plane := as_plane(level, d)) is None:
                formulas.append(Formula(level))
            elif plane[:d].any():
                steepest = plane[np.abs(plane[:d]).argmax()]
                key = tuple(plane / np.copysign(np.linalg.norm(plane[:d]), steepest))
                planes[key] = planes.get(key, False) or level in marked
        whole = (np.array(list(planes)).T, *(np.repeat(end, len(planes), 1) for end in window))
        table, low, high = (
            np.hstack(column) for column in zip(whole, *(p for p, _ in polygons), strict=True)
        )
        marker = list(planes.values())
        for sides, is_marker in polygons:
            marker += [is_marker] * sides[0].shape[1]
        marker += [formula.expr in marked for formula in formulas]
        reach = _SAME_POINT * roundoff(box).max()
        low, high = low - reach, high + reach
        return cls(box, table[:d], table[d], low, high, tuple(formulas), np.array(marker))

    @property
    def straight(self) -> int:
        """The number of straight curves."""
        return len(self.offset)

    @cached_property
    def levels(self) -> Levels:
        """The curves that are not straight."""
        return Levels([formula.expr for formula in self.formulas])

    @cached_property
    def size(self) -> float:
        return max(high - low for low, high in self.box)

    @cached_property
    def tolerance(self) -> float:
        """The distance within which two points are one."""
        return float(_SAME_POINT * roundoff(self.box).max())

    def level(self, curve: int) -> Formula:
        if curve >= self.straight:
            return self.formulas[curve - self.straight]
        slopes = zip(COORDINATES, self.normal[:, curve], strict=False)
        terms = [Formula.variable(name) * slope for name, slope in slopes]
        return Formula.total([*terms, Formula(self.offset[curve])])

    def in_box(self, points: Floats) -> Bools:
        low, high = np.array(self.box).T[:, :, None]
        within = (points >= low - self.tolerance) & (points <= high + self.tolerance)
        return np.asarray(within.all(axis=0))

    def within_ends(self, curve: Ints, points: Floats) -> Bools:
        """Whether each point lies within the bounds of its straight curve."""
        within = (points >= self.low[:, curve]) & (points <= self.high[:, curve])
        return np.asarray(within.all(axis=0))

    def evaluate(self, curve: Ints, points: Floats) -> tuple[Floats, Floats]:
        """The level and its gradient, for one curve at each point."""
        stand_in = np.minimum(curve, self.straight - 1)
        slope = self.normal[:, stand_in]
        value = np.sum(slope * points, axis=0) + self.offset[stand_in]
        which = np.flatnonzero(curve >= self.straight)
        level, at = curve[which] - self.straight, points[:, which]
        value[which], slope[:, which] = (
            self.levels.values(level, at),
            self.levels.gradient(level, at),
        )
        return value, slope

    def distance(self, curve: Ints, points: Floats) -> tuple[Floats, Floats]:
        """The signed distance to first order, and the unit normal."""
        value, slope = self.evaluate(curve, points)
        steepness = np.linalg.norm(slope, axis=0)
        return value / steepness, slope / steepness

    def project(self, curve: Ints, points: Floats, steps: int) -> tuple[Floats, Floats]:
        """Nearby points on the curves, by Newton's method along the normal; and the normals."""
        for _ in range(steps):
            distance, normal = self.distance(curve, points)
            points = points - distance * normal
        return points, normal

    def enclose(self, curve: Ints, low: Floats, high: Floats) -> Enclosure:
        value, slope = self.evaluate(curve, (low + high) / 2)
        spread = np.sum(np.abs(slope) * (high - low), axis=0) / 2
        least, most = value - spread, value + spread
        least_slope, most_slope = slope.copy(), slope.copy()
        which = np.flatnonzero(curve >= self.straight)
        boxes = curve[which] - self.straight, low[:, which], high[:, which]
        least[which], most[which] = self.levels.bounds(*boxes)
        for axis in range(len(low)):
            least_slope[axis, which], most_slope[axis, which] = self.levels.bounds(*boxes, axis)
        return Enclosure(least, most, least_slope, most_slope, value, slope)


def _sides(distance: Expr, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The planes of a polygon's sides, and their bounds. In 3D it is a prism along z."""
    start, end, lines = polygon_sides(distance)
    planes = np.zeros((len(low) + 1, start.shape[1]))
    planes[[0, 1, -1]] = lines
    low, high = (np.repeat(corner, start.shape[1], axis=1) for corner in (low, high))
    low[:2], high[:2] = np.minimum(start, end), np.maximum(start, end)
    return planes, low, high
