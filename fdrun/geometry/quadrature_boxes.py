"""Divide boxes until nested Gauss rules are accurate in each.

That needs two things. Each edge must be a gently bent graph over the other axes. And where edges
share a box, the places at which they cross must be known, since the integrand has a kink there.
"""

import itertools

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, subset
from fdrun.geometry.levels import Levels
from fdrun.geometry.quadrature_breaks import meeting_points
from fdrun.geometry.quadrature_edges import Edges, Visits
from fdrun.geometry.region import EDGE, OUTSIDE
from fdrun.immutable import immutable

_PARTS = {1: (16,) * 6, 2: (2, 2) + (4,) * 12, 3: (2,) * 4}
"""By dimension, the parts along each side in each division. A bend needs a halving or two. What is
left after them is a cusp or a hidden kink, best approached in long strides."""
_GENTLE = {1: 0.5, 2: 0.99, 3: 0.96}
"""By dimension, the cosine of the angle by which a normal may turn away from that at the centre."""
_FLAT = 1 - 1e-14
"""The same for an edge that is straight but for round-off."""
_MOST_DIVIDED = {1: 5000, 2: 4000, 3: 4000}
"""By dimension, the boxes that may be divided for each of the two reasons. The budgets are
separate, so that edges which run together for a long way do not starve a sharp bend."""
_MOST_CROSSING = {1: 0, 2: 5, 3: 2}
"""By dimension, the edges that may cross in one box. The work grows as the cube of their number,
and in 3D only the lines where two meet are followed."""
_CLEAR_OF_TANGENT = 8
"""A curved edge that crosses another must be this many times its bend away from tangent, both to
that edge and to the lines of integration."""


@immutable
class Boxes:
    low: Floats
    high: Floats
    owner: Ints
    """The box that each is a part of."""
    cut: Bools
    """Whether the edge of the first region may pass through it."""
    visits: Visits
    """The last visit to a box is of the curve that sets the axes of its volume rule."""
    crossings: tuple[Ints, Ints]
    """Pairs of visits whose curves may cross in the box, at an angle."""

    def __getitem__(self, chosen: Bools) -> "Boxes":
        kept = chosen[self.visits.box]
        visits = Visits((np.cumsum(chosen) - 1)[self.visits.box[kept]], self.visits.curve[kept])
        first, second = ((np.cumsum(kept) - 1)[visit[kept[visit]]] for visit in self.crossings)
        low, high = subset(self.low, chosen), self.high[:, chosen]
        return Boxes(low, high, self.owner[chosen], self.cut[chosen], visits, (first, second))

    @classmethod
    def join(cls, parts: list["Boxes"]) -> "Boxes":
        columns, boxes, visits = [], 0, 0
        for part in parts:
            numbers = part.visits.box + boxes, part.visits.curve, np.add(part.crossings, visits)
            columns.append((part.low, part.high, part.owner, part.cut, *numbers))
            boxes, visits = boxes + len(part.owner), visits + len(part.visits.box)
        low, high, owner, cut, box, curve, pairs = map(np.hstack, zip(*columns, strict=True))
        return cls(low, high, owner, cut, Visits(box, curve), (pairs[0], pairs[1]))


@immutable
class _Shapes:
    """How the curve of each visit lies in its box. The walls of the whole box are left out."""

    visit: Ints
    box: Ints
    curve: Ints
    normals: Floats
    """At the box's centre and then its corners; shape (dimension, samples, visits)."""
    bend: Floats
    """The least cosine between the normal at the centre and those at the corners."""

    @classmethod
    def of(cls, curves: Levels, visits: Visits, low: Floats, high: Floats) -> "_Shapes":
        d = len(low)
        visit = np.flatnonzero(visits.curve >= 2 * d)
        box, curve = visits.box[visit], visits.curve[visit]
        t = np.array([(0.5,) * d, *itertools.product((0, 1), repeat=d)]).T[:, :, None]
        samples = low[:, None, box] * (1 - t) + high[:, None, box] * t
        normals = curves.normal(np.tile(curve, t.shape[1]), samples.reshape(d, -1))
        normals = normals.reshape(samples.shape)
        return cls(visit, box, curve, normals, np.sum(normals * normals[:, :1], axis=0).min(axis=0))

    @property
    def normal(self) -> Floats:
        return self.normals[:, 0]

    @property
    def flat(self) -> Bools:
        return self.bend > _FLAT


def divide(edges: Edges, low: Floats, high: Floats, roundoff: Floats) -> Boxes:
    """The parts of some boxes that are not outside the first region."""
    d = len(low)
    owner: Ints = np.arange(low.shape[1])
    signs = edges.leaves.signs(low - roundoff, high + roundoff)
    done, spent = [], np.zeros(2, dtype=int)
    for parts in (*_PARTS[d], None):
        state, visits = edges.survey(signs, low - roundoff, high + roundoff)
        shapes = _Shapes.of(edges.curves, visits, low, high)
        bent, tangled = _too_bent(edges.curves, shapes, low, high), _tangled(shapes, len(owner))
        known = _crossings_known(edges, shapes, tangled & ~bent, low, high, roundoff)
        boxes = Boxes(low, high, owner, state == EDGE, *_with_crossings(visits, shapes, known))

        reasons = np.array([bent, tangled & ~known])
        spent += reasons.sum(axis=1)
        hard = np.any(reasons[spent <= _MOST_DIVIDED[d]], axis=0) & (parts is not None)
        done.append(boxes[~hard & (state != OUTSIDE)])
        if parts is None or not hard.any():
            break
        low, high = _parts_of(low[:, hard], high[:, hard], parts)
        owner, signs = (np.repeat(a[..., hard], parts**d, axis=-1) for a in (owner, signs))
        signs = edges.leaves.refined(signs, low - roundoff, high + roundoff)
    return Boxes.join(done)


def _parts_of(low: Floats, high: Floats, parts: int) -> tuple[Floats, Floats]:
    d = len(low)
    index = np.indices((parts,) * d).reshape(d, 1, -1)
    start, end = (
        low[..., None] * (1 - t) + high[..., None] * t for t in (index / parts, (index + 1) / parts)
    )
    return start.reshape(d, -1), end.reshape(d, -1)


def _holding(boxes: Ints, count: int) -> Bools:
    return np.bincount(boxes, minlength=count) > 0


def _too_bent(curves: Levels, shapes: _Shapes, low: Floats, high: Floats) -> Bools:
    """The boxes in which some edge is not a gentle graph."""
    bent = shapes.bend < _GENTLE[len(low)]
    if len(low) == 3:
        bent |= _capped(curves, shapes, low, high)
    return _holding(shapes.box[bent], low.shape[1])


def _capped(curves: Levels, shapes: _Shapes, low: Floats, high: Floats) -> Bools:
    """Whether a surface may poke through the top or bottom of its box in a curve that turns back.

    That curve bounds the rule on the two lower axes, so it must be a graph too.
    """
    _, middle, height = np.argsort(np.abs(shapes.normal), axis=0, kind="stable")
    slope = shapes.normals[middle, :, np.arange(len(middle))]
    capped = ~shapes.flat & (np.abs(slope.mean(axis=1)) < 1.5 * np.ptp(slope, axis=1))
    capped &= np.ptp(shapes.normals, axis=1).min(axis=0) > 0  # A cylinder's curves are straight.
    curve, up = shapes.curve[capped], np.arange(3)[:, None] == height[capped]
    low, high = low[:, shapes.box[capped]], high[:, shapes.box[capped]]
    bottom = curves.bounds(curve, low, np.where(up, low, high))
    top = curves.bounds(curve, np.where(up, high, low), high)
    capped[capped] = np.any([(least < 0) & (most > 0) for least, most in (bottom, top)], axis=0)
    return np.asarray(capped)


def _tangled(shapes: _Shapes, count: int) -> Bools:
    """The boxes with several edges, unless they are planes along the axes or along each other."""
    first = shapes.normal[:, np.searchsorted(shapes.box, shapes.box)]
    aligned = shapes.flat & (np.abs(shapes.normal).max(axis=0) == 1)
    parallel = shapes.flat & (np.abs(np.sum(shapes.normal * first, axis=0)) > _FLAT)
    several = np.bincount(shapes.box, minlength=count) > 1
    return several & _holding(shapes.box[~aligned], count) & _holding(shapes.box[~parallel], count)


def _crossings_known(
    edges: Edges, shapes: _Shapes, tangled: Bools, low: Floats, high: Floats, roundoff: Floats
) -> Bools:
    """Of the tangled boxes, those in which each two edges cross once at most, at a known place."""
    d, count, box = len(low), len(tangled), shapes.box
    known = tangled & (np.bincount(box, minlength=count) <= _MOST_CROSSING[d])
    known[box[~edges.smooth[shapes.curve] | (~shapes.flat & (d == 3))]] = False
    curved = np.flatnonzero(known[box] & ~shapes.flat)
    if not len(curved):
        return known
    margin = _CLEAR_OF_TANGENT * np.arccos(np.minimum(shapes.bend, 1)) * ~shapes.flat

    # The last curved edge of a box sets the lines of integration, and the others must suit them.
    last = curved[np.searchsorted(box[curved], box[curved], side="right") - 1]
    height = np.abs(shapes.normal[:, last]).argmax(axis=0)
    known[box[curved[np.abs(shapes.normal[height, curved]) < margin[curved]]]] = False

    chosen = np.flatnonzero(known[box])
    a, b = (chosen[k] for k in Visits(box[chosen], shapes.curve[chosen]).pairs())
    a, b = (k[~(shapes.flat[a] & shapes.flat[b])] for k in (a, b))
    sine = shapes.normal[0, a] * shapes.normal[1, b] - shapes.normal[1, a] * shapes.normal[0, b]
    axes = np.repeat([[0], [1]], len(a), axis=1)
    centre = (low + high)[:, box[a]] / 2
    found = meeting_points(edges.curves, shapes.curve[a], shapes.curve[b], centre, axes, roundoff)
    known[box[a[(np.abs(sine) < margin[a] + margin[b]) | np.isnan(found[0])]]] = False
    return known


def _with_crossings(
    visits: Visits, shapes: _Shapes, known: Bools
) -> tuple[Visits, tuple[Ints, Ints]]:
    """The visits, with curved edges last where edges cross; and the pairs of them that may."""
    rank = np.zeros(len(visits.box), dtype=np.intp)
    rank[shapes.visit] = known[shapes.box] * np.where(shapes.flat, 1, 2)
    order = np.lexsort((rank, visits.box))
    crossing = np.flatnonzero(rank[order])
    first, second = visits[order[crossing]].pairs()
    return visits[order], (crossing[first], crossing[second])
