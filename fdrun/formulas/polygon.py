"""A polygon as its signed distance, negative inside."""

from dataclasses import field
from typing import Any

import numpy as np

from fdrun import limits
from fdrun.arrays import Floats, Ints, batches, largest, subset
from fdrun.errors import FormulaError
from fdrun.immutable import immutable

_FEW_EDGES, _FEW_PAIRS = 4, 12_000
"""With no more edges, or pairs of a point and an edge, it is quickest to measure every pair."""


@immutable
class Polygon:
    coordinates: tuple[float, ...]
    """x1, y1, x2, y2, ..."""
    _corners: Floats = field(init=False, compare=False, repr=False)
    _edges: Floats = field(init=False, compare=False, repr=False)
    _normals: Floats = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        import shapely

        corners = np.reshape(self.coordinates, (-1, 2))
        if not largest(corners) < limits.MAGNITUDE:
            raise FormulaError("a vertex of the polygon is undefined or beyond 1e100. Check them.")
        corners = corners[np.any(corners != np.roll(corners, -1, axis=0), axis=1)]
        if len(corners) < 3 or not shapely.Polygon(corners).is_valid:
            raise FormulaError(
                "the polygon crosses itself or has no area. List its vertices in order along "
                "its edge."
            )
        if not shapely.LinearRing(corners).is_ccw:
            corners = corners[::-1]
        edges = (np.roll(corners, -1, axis=0) - corners).T
        prepared = {
            "_corners": corners.T.copy(),
            "_edges": edges.copy(),
            "_normals": np.array([edges[1], -edges[0]]) / np.hypot(*edges),
        }
        for name, value in prepared.items():
            object.__setattr__(self, name, value)

    def measure(self, x: Any, y: Any) -> tuple[Floats, Floats]:
        """The signed distance, and the outward normal of the nearest edge."""
        grid = np.array(np.broadcast_arrays(x, y), dtype=float)
        points = grid.reshape(2, -1)
        edge = self._nearest_edge(points)
        along, offset = self._foot(points, edge)
        normal = subset(self._normals, edge)
        distance = np.sum((points - subset(self._corners, edge)) * normal, axis=0)
        # Beyond the end of its nearest edge, a point takes its sign from the vertex's bisector.
        beyond = np.flatnonzero((along <= 0) | (along >= 1))
        other = (edge[beyond] + np.where(along[beyond] <= 0, -1, 1)) % self._edges.shape[1]
        bisector = normal[:, beyond] + self._normals[:, other]
        side = np.sign(np.sum(offset[:, beyond] * bisector, axis=0))
        distance[beyond] = side * np.hypot(*offset[:, beyond])
        return distance.reshape(grid.shape[1:]), normal.reshape(grid.shape)

    def _foot(self, points: Floats, edge: Ints) -> tuple[Floats, Floats]:
        """How far along an edge each point lies, and its offset from the edge's nearest point."""
        start, step = points - subset(self._corners, edge), subset(self._edges, edge)
        along = np.sum(start * step, axis=0) / np.sum(step * step, axis=0)
        return along, start - np.clip(along, 0, 1) * step

    def _nearest_edge(self, points: Floats) -> Ints:
        """The points are halved again and again. Each group keeps the edges that it may need."""
        points = np.fmax(np.fmin(points, limits.MAGNITUDE), -limits.MAGNITUDE)
        nearest = np.empty(points.shape[1], dtype=np.intp)
        groups = [(np.arange(len(nearest)), np.arange(self._edges.shape[1]))]
        while groups:
            which, edges = groups.pop()
            own = subset(points, which)
            if len(edges) > _FEW_EDGES and len(edges) * len(which) > _FEW_PAIRS:
                sides, middle = np.ptp(own, axis=1), (own.min(axis=1) + own.max(axis=1)) / 2
                distance = np.sqrt(self._squared_distances(middle[:, None], edges)[:, 0])
                edges = edges[distance <= (1 + 1e-9) * (distance.min() + np.hypot(*sides))]
                low = own[sides.argmax()] < middle[sides.argmax()]
                if low.any():
                    groups += [(which[low], edges), (which[~low], edges)]
                    continue
            for part in batches(len(which), _FEW_PAIRS // len(edges)):
                nearest[which[part]] = edges[self._squared_distances(own[:, part], edges).argmin(0)]
        return nearest

    def _squared_distances(self, points: Floats, edges: Ints) -> Floats:
        """With a row for each edge."""
        x, y = points[:, None] - self._corners[:, edges, None]
        dx, dy = self._edges[:, edges, None]
        along = np.clip((x * dx + y * dy) / (dx * dx + dy * dy), 0, 1)
        return np.asarray((x - along * dx) ** 2 + (y - along * dy) ** 2)
