"""Where segments leave a region. All segments are handled at once."""

from collections.abc import Callable

import numpy as np

from fdrun.arrays import EPSILON, Floats, batches, subset
from fdrun.geometry.region import OUTSIDE, Region

_AT_ONCE = 6000
"""The segments whose search stays within the processor's cache."""
_SPLIT = 8
_MOST_PIECES = 32


def find_roots(
    function: Callable[[Floats], Floats], start: Floats, step: Floats, end: Floats | float = 1.0
) -> Floats:
    """For each segment, the t in [0, end] at which function(start + t step) turns positive.

    The answer is the last t that is not positive, to round-off, so data are never read beyond
    the edge. The start counts as not positive, and the end as positive, whatever their values.
    This is the method of Chandrupatla (1997), which falls back on bisection at a jump.
    """
    count = start.shape[1]
    result = np.zeros(count)
    if not count:
        return result
    if count > 2 * _AT_ONCE:
        ends = np.broadcast_to(end, count)
        for part in batches(count, _AT_ONCE):
            result[part] = find_roots(function, start[:, part], step[:, part], ends[part])
        return result
    todo = np.arange(count)
    size = np.abs(step).max(axis=0, initial=0)
    tolerance = EPSILON * (np.abs(start).max(axis=0, initial=0) / size + 1) * 2
    a, b = np.zeros(count), np.zeros(count) + end
    with np.errstate(all="ignore"):
        fa, fb = np.fmin(function(start), 0), np.fmax(function(start + b * step), 5e-324)
        t = np.where(fa == 0, 0.5, fa / (fa - fb))
        while len(todo):
            margin = np.fmin(tolerance / np.abs(b - a), 0.5)
            x = a + np.fmin(np.fmax(t, margin), 1 - margin) * (b - a)
            fx = function(start + x * step)
            same = (fx <= 0) == (fa <= 0)
            c, fc = np.where(same, a, b), np.where(same, fa, fb)
            b, fb = np.where(same, b, a), np.where(same, fb, fa)
            a, fa = x, fx
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            parabola = fa / (fb - fa) * (fc / (fb - fc))
            parabola += (c - a) / (b - a) * (fa / (fc - fa)) * (fb / (fc - fb))
            t = np.where((phi * phi < xi) & ((1 - phi) ** 2 < 1 - xi), parabola, 0.5)
            going = np.abs(b - a) > 2 * tolerance
            if not going.all():
                result[todo] = np.where(fa <= 0, a, b)
                todo, a, b, fa, fb = todo[going], a[going], b[going], fa[going], fb[going]
                t, tolerance = t[going], tolerance[going]
                start, step = subset(start, going), subset(step, going)
    return result


def find_gaps(
    region: Region, start: Floats, step: Floats, roundoff: Floats, rounds: int = 7
) -> Floats:
    """For segments with both ends in a region, a t in (0, 1) that is outside it; NaN if none.

    Bounds on the level rule out most segments at once. The rest are cut in eight, round after
    round, where doubt remains: by default down to a millionth of their length.
    """
    found = np.full(start.shape[1], np.inf)
    segment, left, width = np.arange(len(found)), np.zeros(len(found)), 1.0
    for _ in range(rounds):
        a = subset(start, segment) + left * subset(step, segment)
        b = a + width * subset(step, segment)
        doubt = region.bounds(np.minimum(a, b), np.maximum(a, b))[1] > 0
        if not doubt.any():
            break
        segment, left, middle = (
            segment[doubt],
            left[doubt],
            (subset(a, doubt) + subset(b, doubt)) / 2,
        )
        beyond = region.locate(middle, roundoff) == OUTSIDE
        np.minimum.at(found, segment[beyond], left[beyond] + width / 2)
        # A segment that runs along the edge stays in doubt everywhere.
        keep = np.isinf(found[segment]) & (np.bincount(segment)[segment] <= _MOST_PIECES)
        width /= _SPLIT
        segment = np.repeat(segment[keep], _SPLIT)
        left = (left[keep, None] + width * np.arange(_SPLIT)).ravel()
    return np.where(np.isinf(found), np.nan, found)
