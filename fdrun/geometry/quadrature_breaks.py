"""Where a line of integration must be split: at the roots of a curve, and where two curves meet."""

import numpy as np

from fdrun.arrays import Floats, Ints, subset
from fdrun.geometry.levels import Levels
from fdrun.geometry.roots import find_roots

_NEWTON_STEPS = 8
_LABEL_SCALE = 2.0**-400
"""Small enough that a label does not count in the size of a point, which sets the tolerance."""


def roots_along(
    curves: Levels, curve: Ints, start: Floats, end: Floats, axis: Ints
) -> tuple[Ints, Floats]:
    """Up to two roots on each segment along an axis: the segments' numbers, and the coordinates."""
    starts_inside, ends_inside = (curves.values(curve, point) < 0 for point in (start, end))
    once = np.flatnonzero(starts_inside != ends_inside)
    brackets = [(once, subset(start, once), subset(end, once))]

    # With both ends on one side, the level may cross zero and come back: look at its turning point.
    for k in range(len(start)):
        turn = np.flatnonzero((starts_inside == ends_inside) & (axis == k))
        away = np.where(starts_inside[turn], -1, 1)
        first, last = (away * curves.values(curve[turn], subset(p, turn), k) for p in (start, end))
        turn = turn[(first < 0) & (last > 0)]
        if len(turn):
            a, b = subset(start, turn), subset(end, turn)
            a, b = np.where(starts_inside[turn], b, a), np.where(starts_inside[turn], a, b)
            middle = _zero_between(curves, curve[turn], a, b, k)
            twice = (curves.values(curve[turn], middle) < 0) != starts_inside[turn]
            brackets += [
                (turn[twice], subset(outer, twice), subset(middle, twice)) for outer in (a, b)
            ]

    segment, a, b = (np.concatenate(column, axis=-1) for column in zip(*brackets, strict=True))
    forward = curves.values(curve[segment], a) < 0
    roots = _zero_between(curves, curve[segment], np.where(forward, a, b), np.where(forward, b, a))
    return segment, roots[axis[segment], np.arange(len(segment))]


def _zero_between(
    curves: Levels, curve: Ints, below: Floats, above: Floats, axis: int | None = None
) -> Floats:
    """Where each level, or its derivative along an axis, turns positive on the way up.

    `find_roots` drops the segments that are done, so each carries the number of its curve as a
    last coordinate, along which it does not move.
    """

    def level(labelled: Floats) -> Floats:
        return curves.values((labelled[-1] / _LABEL_SCALE).astype(np.intp), labelled[:-1], axis)

    start, step = np.vstack([below, curve * _LABEL_SCALE]), np.vstack([above - below, 0 * curve])
    return np.asarray(below + find_roots(level, start, step) * (above - below))


def meeting_points(
    curves: Levels, first: Ints, second: Ints, start: Floats, axes: Ints, roundoff: Floats
) -> Floats:
    """Points on two curves, by Newton's method along two axes each; NaN if it does not settle."""
    points, columns = start.copy(), np.arange(len(first))
    moved = np.full(len(first), np.inf)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            if not np.any(moved > roundoff.max()):
                break
            f, g = (curves.values(curve, points) for curve in (first, second))
            (a, b), (c, d) = (curves.gradient(k, points)[axes, columns] for k in (first, second))
            step = np.array([d * f - b * g, a * g - c * f]) / (a * d - b * c)
            points[axes, columns] -= step
            # Round-off moves a shallow crossing along the curves, by as much more as it is shallow.
            sine = np.abs(a * d - b * c) / (np.hypot(a, b) * np.hypot(c, d))
            moved = np.hypot(*step) * sine
    return np.where(moved <= roundoff.max(), points, np.nan)
