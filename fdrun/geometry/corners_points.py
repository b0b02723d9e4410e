"""The points that may be corners, each listed once, with the radius at which to look around it."""

from collections.abc import Sequence

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.geometry.corners_branches import apexes
from fdrun.geometry.corners_curves import Curves
from fdrun.geometry.corners_search import TANGENT, Search, cross
from fdrun.immutable import immutable

_PROBE = 1e-5
"""The radius, in units of the box. Tangent curves have parted by its square there, which is still
far above round-off."""
_BLURRED = 1e-8
"""Where a level has no gradient, round-off hides its zero set within this part of the box."""


@immutable
class Candidates:
    points: Floats
    frame: Floats
    """The directions of the angles 0 and pi/2, and in 3D the edge's; shape (d, d, points)."""
    radius: Floats
    error: Floats
    """A curve that passes within this distance passes through the point."""
    marked: Bools

    def angle_of(self, owner: Ints, vectors: Floats) -> Floats:
        x, y = np.sum(self.frame[:2][:, :, owner] * vectors, axis=1)
        return np.asarray(np.arctan2(y, x))

    def turned(self, owner: Ints, vectors: Floats) -> Floats:
        """The vectors turned anticlockwise by a right angle."""
        first, second = self.frame[:2][:, :, owner]
        along_first, along_second = (np.sum(e * vectors, axis=0) for e in (first, second))
        return np.asarray(along_first * second - along_second * first)


def plane_candidates(search: Search, marked_points: Sequence[Floats]) -> Candidates:
    c = search.curves
    crossings, tangencies = search.crossings()
    irregular = search.cover[1]
    irregular = irregular[np.argsort(np.abs(c.evaluate(irregular.curves[0], irregular.centre)[0]))]
    poles = [p for curve in np.unique(irregular.curves) for p in apexes(c.level(curve))]
    given = np.reshape([*marked_points, *poles], (-1, 2)).T
    # From the most accurate to the least, each with the distance by which it may be off.
    points = np.hstack([crossings, given, tangencies, irregular.centre])
    counts = [crossings.shape[1], given.shape[1], tangencies.shape[1], len(irregular)]
    source = np.repeat(np.arange(4), counts)
    doubt = np.array([c.tolerance, c.tolerance, TANGENT * c.size, 100 * _PROBE * c.size])[source]

    # Exact repeats go first, since there can be very many.
    inside = np.flatnonzero(c.in_box(points))
    cell = np.round(points[:, inside] / (doubt[inside] / 4))
    order = np.lexsort((*cell, source[inside]))
    new = np.diff(np.vstack([cell, source[inside]])[:, order], axis=1, prepend=np.inf).any(axis=0)
    kept = inside[np.sort(order[new])]
    points, source, doubt = points[:, kept], source[kept], doubt[kept]

    earlier, later, distance = _close_pairs(points, max(doubt.max(initial=0), 4 * _radius(c)))
    same = distance <= doubt[later]
    kept_mask = np.ones(len(kept), dtype=bool)
    kept_mask[later[same]] = False
    marked, blurred = source == 1, source == 3
    for flag in (marked, blurred):
        flag[earlier[same & flag[later]]] = True
    radius = np.full(len(kept), _radius(c))
    apart = kept_mask[earlier] & kept_mask[later]
    for end in (earlier, later):
        np.minimum.at(radius, end[apart], distance[apart] / 4)
    error = np.where(blurred, _BLURRED * c.size, c.tolerance)
    frame = np.broadcast_to(np.eye(2)[:, :, None], (2, 2, int(kept_mask.sum())))
    points = _onto_walls(c, points[:, kept_mask])
    return Candidates(points, frame, radius[kept_mask], error[kept_mask], marked[kept_mask])


def edge_candidates(search: Search) -> Candidates:
    c = search.curves
    points, tangent = search.edge_points()
    inside = c.in_box(points)
    points, tangent = _onto_walls(c, points[:, inside]), tangent[:, inside]
    first = cross(np.eye(3)[:, np.abs(tangent).argmin(axis=0)], tangent)
    first /= np.linalg.norm(first, axis=0)
    frame = np.array([first, cross(tangent, first), tangent])
    each = np.ones(points.shape[1])
    return Candidates(points, frame, _radius(c) * each, c.tolerance * each, each == 0)


def _radius(curves: Curves) -> float:
    """Round-off is coarser in a box that lies far from the origin, and the radius grows with it."""
    magnitude = max(float(np.abs(curves.box).max()), curves.size)
    return float(_PROBE * np.sqrt(curves.size * magnitude))


def _onto_walls(curves: Curves, points: Floats) -> Floats:
    for wall in np.array(curves.box).T[:, :, None]:
        points = np.where(np.abs(points - wall) <= curves.tolerance / 16, wall, points)
    return points + 0.0


def _close_pairs(points: Floats, reach: float) -> tuple[Ints, Ints, Floats]:
    """The pairs of points within reach of each other, the lower number first; and their distances.

    It sweeps along a slanted line, on which points of a regular pattern do not pile up.
    """
    position = np.cos(1) * points[0] + np.sin(1) * points[1]
    order = np.argsort(position)
    number = np.arange(len(order))
    count = np.searchsorted(position[order], position[order] + reach, side="right") - number - 1
    behind = np.repeat(number, count)
    ahead = behind + 1 + np.arange(len(behind)) - np.repeat(np.cumsum(count) - count, count)
    earlier, later = np.sort([order[behind], order[ahead]], axis=0)
    distance = np.hypot(*(points[:, earlier] - points[:, later]))
    near = distance <= reach
    return earlier[near], later[near], distance[near]
