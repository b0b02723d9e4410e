"""A polygon as its signed distance, negative inside."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdrun import limits
from fdrun.arrays import Floats, Ints, largest, subset
from fdrun.errors import FormulaError

_FEW_EDGES = 24


@dataclass(frozen=True)
class Polygon:
    coordinates: tuple[float, ...]
    """x1, y1, x2, y2, ..."""
    _corners: Floats = field(init=False, compare=False, repr=False)
    _edges: Floats = field(init=False, compare=False, repr=False)
    _normals: Floats = field(init=False, compare=False, repr=False)
    _index: Any = field(init=False, compare=False, repr=False)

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
        ends = np.roll(corners, -1, axis=0)
        edges = (ends - corners).T
        prepared = {
            "_corners": corners.T.copy(),
            "_edges": edges.copy(),
            "_normals": np.array([edges[1], -edges[0]]) / np.hypot(*edges),
            "_index": shapely.STRtree(shapely.linestrings(np.stack([corners, ends], axis=1))),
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
        count = self._edges.shape[1]
        if count <= _FEW_EDGES:
            offsets = (self._foot(points, np.array([k]))[1] for k in range(count))
            return np.asarray(np.argmin([dx * dx + dy * dy for dx, dy in offsets], axis=0))
        import shapely

        edge = np.zeros(points.shape[1], dtype=np.intp)
        which, found = self._index.query_nearest(shapely.points(points.T), all_matches=False)
        edge[which] = found
        return edge
