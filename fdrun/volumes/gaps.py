"""Gaps narrower than a cell: a slit, the tip of a notch, a thin layer of another material.

The material on the two sides of a gap must not share unknowns, or heat would flow straight across.
So around a gap each cell's material is taken apart into fragments, one for each combination of
sides of the curves in the cell. Two fragments belong together unless the straight way between them
leaves the material through one edge, and comes back through another that faces it.
"""

from collections.abc import Callable

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, distinct
from fdrun.geometry.levels import within
from fdrun.geometry.quadrature_edges import Edges, Visits
from fdrun.immutable import immutable
from fdrun.problems.diffusion import Problem
from fdrun.volumes.cells import Cells, cell_at

_FACING = 0.2
"""Edges may face each other if their normals have this much along one axis, with opposite signs."""
_SAME_EDGE = 0.5
"""The cosine between two normals above which they may be those of one bent edge. A chord of a thin
curved layer leaves it and comes back, and yet crosses no gap."""
_BISECTIONS = 47
"""They find a crossing to within round-off, on a way that is no longer than the box."""


def beside_gaps(cells: Cells, materials: int) -> Ints:
    """node · materials + side, for each material whose edges around a node may face each other."""
    keys = np.concatenate(
        [cell_at(cells.grid, s.points) * materials + s.side for s in cells.shores]
    )
    outward = np.hstack([shore.outward for shore in cells.shores])

    def around(chosen: Bools) -> Ints:
        return distinct((distinct(keys[chosen]) + materials * cells.offsets[:, None]).ravel())

    facing = (
        np.intersect1d(around(part > _FACING), around(part < -_FACING), assume_unique=True)
        for part in outward
    )
    return distinct(*facing)


@immutable
class Gaps:
    """The curves in some cells, and what they separate."""

    problem: Problem
    roundoff: Floats
    edges: Edges
    cells: Ints
    visits: Visits

    @classmethod
    def among(cls, problem: Problem, cells: Cells, chosen: Ints) -> "Gaps":
        grid, edges = cells.grid, Edges.of(cells.regions)
        low = grid.points(chosen) - grid.roundoff
        high = grid.points(chosen + cells.offsets[-1]) + grid.roundoff
        visits = edges.survey(edges.leaves.signs(low, high), low, high)[1]
        return cls(problem, grid.roundoff, edges, chosen, visits)

    def fragment_labels(self, points: Floats, cell: Ints) -> Ints:
        """Within a cell, a number shared by the points that are on the same side of every curve."""
        point, curve = self._curves_in(cell)
        curves, at = self.edges.curves, points[:, point]
        # One curve can be both walls of a gap, as a thin ellipse is. Its slope tells them apart.
        negative = np.vstack([curves.values(curve, at), curves.gradient(curve, at)]) < 0
        tokens = np.random.default_rng(0).integers(1 << 40, size=(len(negative), len(curves)))
        sums = np.bincount(point, np.sum(tokens[:, curve] * negative, axis=0), len(cell))
        return np.asarray(np.unique(sums, return_inverse=True)[1])

    def between(self, start: Floats, end: Floats, side: Ints, *cells: Ints) -> Bools:
        """Whether a gap lies between two points of a material. The way stays in the given cells."""
        curves = self.edges.curves
        way, curve = (np.concatenate(p) for p in zip(*map(self._curves_in, cells), strict=True))
        way, curve = np.divmod(distinct(way * len(curves) + curve), len(curves))
        way, curve, origin, end = self._monotone(way, curve, start[:, way], end[:, way])
        before, after = (curves.values(curve, p) < 0 for p in (origin, end))
        crossed = before != after
        way, curve, rising = way[crossed], curve[crossed], before[crossed]
        origin, end = origin[:, crossed], end[:, crossed]
        crossing = _bisected(lambda p: (curves.values(curve, p) < 0) == rising, origin, end)
        onward = np.where(rising, 1, -1) * curves.normal(curve, crossing)
        behind, ahead = (
            self._holds(crossing + way_off * 8 * self.roundoff * onward, side[way])
            for way_off in (-1, 1)
        )
        leaving, entering = np.full((2, *start.shape), np.nan)
        leaving[:, way[behind & ~ahead]] = onward[:, behind & ~ahead]
        entering[:, way[ahead & ~behind]] = -onward[:, ahead & ~behind]
        return np.asarray(np.sum(leaving * entering, axis=0) < _SAME_EDGE)

    def _monotone(
        self, way: Ints, curve: Ints, start: Floats, end: Floats
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """The ways, each broken in two where its curve's level turns back."""
        curves = self.edges.curves

        def falls(points: Floats, which: Ints) -> Bools:
            slope = curves.gradient(curve[which], points) * (end[:, which] - start[:, which])
            return np.asarray(slope.sum(axis=0) < 0)

        every = np.arange(len(way))
        at_start = falls(start, every)
        turns = np.flatnonzero(at_start != falls(end, every))
        middle = end.copy()
        middle[:, turns] = _bisected(
            lambda p: falls(p, turns) == at_start[turns], start[:, turns], end[:, turns]
        )
        both = np.append(every, turns)
        starts, ends = np.hstack([start, middle[:, turns]]), np.hstack([middle, end[:, turns]])
        return way[both], curve[both], starts, ends

    def _curves_in(self, cell: Ints) -> tuple[Ints, Ints]:
        return self.visits.of(np.searchsorted(self.cells, cell))

    def _holds(self, points: Floats, side: Ints) -> Bools:
        problem = self.problem
        return np.asarray(
            within(problem.region, points) & (problem.partition.side_at(points) == side)
        )


def _bisected(holds: Callable[[Floats], Bools], start: Floats, end: Floats) -> Floats:
    """On each segment, the point at which something that holds at its start ceases to."""
    t, step = np.zeros(start.shape[1]), end - start
    for bit in range(1, _BISECTIONS + 1) if len(t) else ():
        trial = t + 0.5**bit
        t = np.where(holds(start + trial * step), trial, t)
    return np.asarray(start + t * step)
