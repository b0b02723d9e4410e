"""How much room there is around each corner.

The nearest point of an edge is either one of its ends, which is a corner, or the foot of a
perpendicular. An edge that leaves the corner itself has such a foot where it turns back.
"""

from collections.abc import Callable

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches
from fdrun.geometry.corners_search import Search, cross, newton

_PAIRS_AT_ONCE = 1 << 19
_FACING = 0.9
"""The cosine within which a normal counts as pointing at the corner. This catches a circle that is
centred on the corner, of which every point is a foot."""


def clearances(
    search: Search, corners: Floats, is_edge: Callable[[Floats, Floats], Bools]
) -> Floats:
    """`is_edge(points, normals)` tells whether points of the curves lie on real edges."""
    c, count = search.curves, corners.shape[1]
    room = np.full(count, np.hypot(*np.ptp(c.box, axis=1)))

    def limit_by(owner: Ints, feet: Floats, normal: Floats) -> None:
        offset = feet - corners[:, owner]
        distance = np.hypot(*offset)
        facing = np.abs(np.sum(offset * normal, axis=0)) >= _FACING * distance
        near = (distance > c.tolerance) & (distance < room[owner])
        which = np.flatnonzero(facing & near & c.in_box(feet))
        which = which[is_edge(feet[:, which], normal[:, which])]
        np.minimum.at(room, owner[which], distance[which])

    for part in batches(count, _PAIRS_AT_ONCE // max(count, 1)):
        distance = _distances(corners[:, part], corners)
        room[part] = np.where(distance > 0, distance, room[part, None]).min(axis=1)

    for part in batches(count, _PAIRS_AT_ONCE // c.straight):
        signed = corners[:, part].T @ c.normal + c.offset
        row, curve = np.nonzero(np.abs(signed) < room[part, None])
        feet: Floats = corners[:, row + part.start] - signed[row, curve] * c.normal[:, curve]
        on = c.within_ends(curve, feet)
        limit_by(row[on] + part.start, feet[:, on], c.normal[:, curve[on]])

    boxes = search.cover[0]
    for part in batches(count if len(boxes) else 0, _PAIRS_AT_ONCE // max(len(boxes), 1)):
        distance = _distances(corners[:, part], boxes.centre)
        row, box = np.nonzero(distance < room[part, None] + boxes.diameter)
        owner, curve = row + part.start, boxes.curves[0, box]
        samples, normal = c.project(curve, boxes.centre[:, box], steps=6)
        limit_by(owner, samples, normal)
        near = np.hypot(*(samples - corners[:, owner])) < room[owner] + boxes.diameter[box]
        owner, curve, reach = owner[near], curve[near], 2 * boxes.diameter[box[near]]
        feet = _feet(search, corners[:, owner], curve, samples[:, near], reach)
        limit_by(owner, feet, c.distance(curve, feet)[1])
    return room


def _distances(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.sqrt((a[0, :, None] - b[0]) ** 2 + (a[1, :, None] - b[1]) ** 2))


def _feet(search: Search, corners: Floats, curve: Ints, start: Floats, reach: Floats) -> Floats:
    """Points of the curves, near the starts, at which the normal passes through the corner."""

    def residual(which: Ints, points: Floats) -> Floats:
        distance, normal = search.curves.distance(curve[which], points)
        return np.vstack([distance, cross(normal, points - corners[:, which])])

    return newton(residual, start, reach, search.curves.tolerance)
