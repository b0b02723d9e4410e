"""High-order quadrature on boxes that edges cut, after Saye (2015).

In a small box an edge is the graph of a function over the other axes. So the integral is nested,

    integral of f = integral over x1 of (integral over x2 of f),

with the edge's steepest axis innermost. Each line is split wherever its integrand is rough, and a
Gauss rule is laid on each piece. On the innermost axis the splits are the edges themselves. On an
outer axis they are where an edge enters the box through a face, and where two edges cross. The
roots on the innermost lines, weighted by the slope, are a rule for the edge.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, subset
from fdrun.geometry.levels import Levels, within
from fdrun.geometry.quadrature_boxes import Boxes, divide
from fdrun.geometry.quadrature_breaks import meeting_points, roots_along
from fdrun.geometry.quadrature_edges import Edges, ranges
from fdrun.geometry.region import Region
from fdrun.immutable import immutable

_NUDGE = 16
"""The round-offs by which a point is moved off an edge, to see what lies on that side."""
_GRAZING = 1e-3
"""A root at which the normal has less than this along the line would get a huge, poor weight."""
_NO_CURVE = -1


@immutable
class Rule:
    points: Floats
    weights: Floats
    owner: Ints
    """The box that each point belongs to."""

    def __getitem__(self, which: Bools | Ints) -> "Rule":
        return Rule(subset(self.points, which), self.weights[which], self.owner[which])


@immutable
class Surface:
    rule: Rule
    normal: Floats

    def edge_of(self, region: Region, roundoff: Floats) -> "Surface":
        """The part that bounds a region, with the outward normal."""
        nudge = _NUDGE * roundoff * self.normal
        behind, ahead = (within(region, self.rule.points + way * nudge) for way in (-1, 1))
        bounds = behind != ahead
        return Surface(
            self.rule[bounds], subset(np.where(behind, self.normal, -self.normal), bounds)
        )


def cut_rule(
    regions: Sequence[Region],
    low: Floats,
    high: Floats,
    points: int,
    roundoff: Floats,
    fewer: Ints | None = None,
) -> tuple[Rule, Surface]:
    """Rules for the part of some boxes inside the first region, and for every region's edge.

    The integrand may jump across the edges of the other regions. The first region's first
    2·dimension leaves are the walls of the whole box. `points` is the count of each Gauss rule.
    The surface may hold parts that bound nothing: select with `Surface.edge_of`.

    The outer axes of a cut box must follow the edge as well as the integrand. `fewer` gives each
    box a count for the rest: for its innermost axis, and for all axes where no edge passes.
    """
    edges = Edges.of(tuple(regions))
    boxes = divide(edges, low, high, roundoff)
    nests = _Nests.of(edges.curves, boxes, roundoff)
    inner = np.full(len(nests.box), points) if fewer is None else fewer[boxes.owner[nests.box]]
    outer, lines = np.where(nests.curve == _NO_CURVE, inner, points), nests.corners()
    for depth in range(len(low) - 1):
        breaks = nests.roots(lines, depth), nests.crossings(lines, depth)
        lines = nests.pieces(lines, depth, *breaks).rule(outer)
    roots = nests.roots(lines, len(low) - 1)
    return nests.volume(lines, roots, regions[0], inner), nests.surface(lines, roots)


@immutable
class _Pieces:
    """Parts of lines, on each of which the integrand is smooth."""

    starts: Rule
    """Their low ends, with the weights and the nests of their lines."""
    spans: Floats
    """The vector along each."""

    def __getitem__(self, which: Bools) -> "_Pieces":
        return _Pieces(self.starts[which], subset(self.spans, which))

    def rule(self, points: Ints) -> Rule:
        """A Gauss rule on each, with as many points as its nest is given."""
        starts, count = self.starts, points[self.starts.owner]
        nodes, weights = _all_legendre(int(count.max(initial=1)))
        piece, place = ranges(count * (count - 1) // 2, count)
        laid = self.spans.repeat(count, axis=1)
        laid *= nodes[place]
        laid += starts.points.repeat(count, axis=1)
        sizes = starts.weights * self.spans.sum(axis=0)
        return Rule(laid, sizes[piece] * weights[place], starts.owner[piece])


@immutable
class _Breaks:
    """Places at which lines are split."""

    line: Ints
    coordinate: Floats
    curve: Ints

    def __getitem__(self, which: Bools) -> "_Breaks":
        return _Breaks(self.line[which], self.coordinate[which], self.curve[which])


@immutable
class _Nests:
    """One nested integral for each curve in each box, and one for each box that has none.

    Each gives the rule for its own curve, and the last in a box gives the box's volume too. While
    they are built, the lines are held as a `Rule`: the axes still to come are at their low ends,
    and `owner` is the number of the nest.
    """

    curves: Levels
    boxes: Boxes
    box: Ints
    curve: Ints
    axes: Ints
    """From the outermost to the innermost; shape (dimension, nests)."""
    gives_volume: Bools
    roundoff: Floats

    @classmethod
    def of(cls, curves: Levels, boxes: Boxes, roundoff: Floats) -> "_Nests":
        visits = boxes.visits
        plain = np.flatnonzero(np.bincount(visits.box, minlength=len(boxes.owner)) == 0)
        box = np.concatenate([plain, visits.box])
        curve = np.concatenate([np.full(len(plain), _NO_CURVE), visits.curve])
        nest, last = np.arange(len(box)), np.zeros(len(boxes.owner), dtype=np.intp)
        np.maximum.at(last, box, nest)

        steepness = np.zeros((len(boxes.low), len(box)))
        centres = (boxes.low + boxes.high)[:, visits.box] / 2
        steepness[:, len(plain) :] = np.abs(curves.normal(visits.curve, centres))
        # The nests of a box share their order of axes, but for each one's own steepest.
        rank = steepness[:, last[box]]
        rank[steepness.argmax(axis=0), nest] = np.inf
        axes = np.argsort(rank, axis=0, kind="stable")
        return cls(curves, boxes, box, curve, axes, last[box] == nest, roundoff)

    def corners(self) -> Rule:
        """The start of each nest's outermost line."""
        return Rule(self.boxes.low[:, self.box], np.ones(len(self.box)), np.arange(len(self.box)))

    def roots(self, lines: Rule, depth: int) -> _Breaks:
        """Where curves cut the lines. The inner axes are held at the faces, where curves enter."""
        inner = self.axes[depth + 1 :]
        faces = np.array(list(itertools.product((False, True), repeat=len(inner))), dtype=bool)
        line, curve = self.boxes.visits.of(self.box[lines.owner])
        at_top = np.tile(faces.T, len(line))
        line, curve = np.repeat(line, len(faces)), np.repeat(curve, len(faces))
        nest, start = lines.owner[line], subset(lines.points, line)
        for axis, raised in zip(subset(inner, nest), at_top, strict=True):
            self._raise(start, nest, axis, raised)
        end, axis = start.copy(), self.axes[depth, nest]
        self._raise(end, nest, axis, np.ones(len(nest), dtype=bool))
        segment, coordinate = roots_along(self.curves, curve, start, end, axis)
        return _Breaks(line[segment], coordinate, curve[segment])

    def crossings(self, lines: Rule, depth: int) -> _Breaks:
        """Where two curves meet, as seen along the inner axes.

        In 3D they meet in a line. On the outermost axis, the breaks are where it leaves the box.
        """
        visits, (first, second) = self.boxes.visits, self.boxes.crossings
        count = np.bincount(visits.box[first], minlength=len(self.boxes.owner))
        box = self.box[lines.owner]
        line, pair = ranges((np.cumsum(count) - count)[box], count[box])
        nest, axes = lines.owner[line], self.axes[depth:, lines.owner[line]]
        a, b = visits.curve[first[pair]], visits.curve[second[pair]]
        low, high = self.boxes.low[:, box[line]], self.boxes.high[:, box[line]]
        columns = np.arange(len(line))

        def meet(free: Ints, on_top: Ints | None = None) -> Floats:
            start = lines.points[:, line]
            start[free, columns] = (low + high)[free, columns] / 2
            if on_top is not None:
                self._raise(start, nest, on_top, np.ones(len(nest), dtype=bool))
            meeting = meeting_points(self.curves, a, b, start, free, self.roundoff)
            return np.asarray(meeting[axes[0], columns])

        if len(axes) == 2:
            found = np.array([meet(axes)])
        else:
            sides = [(axes[[0, k]], top) for k in (1, 2) for top in (None, axes[3 - k])]
            found = np.array([meet(*side) for side in sides])
        inside = (found > low[axes[0], columns]) & (found < high[axes[0], columns])
        line = np.broadcast_to(line, found.shape)[inside]
        return _Breaks(line, found[inside], np.full(len(line), _NO_CURVE))

    def pieces(self, lines: Rule, depth: int, *breaks: _Breaks) -> _Pieces:
        """Of each line, from each break to the next."""
        axis, box = self.axes[depth, lines.owner], self.box[lines.owner]
        line = np.concatenate([b.line for b in breaks])
        where = np.concatenate([b.coordinate for b in breaks])
        order = np.lexsort((where, line))
        count, before = (
            np.bincount(line, minlength=len(box)) + 1,
            line[order] + np.arange(len(line)),
        )
        low, high = (side[axis, box].repeat(count) for side in (self.boxes.low, self.boxes.high))
        high[before] = low[before + 1] = where[order]

        piece = np.flatnonzero(high - low > self.roundoff[axis, 0].repeat(count) / 8)
        parent = np.arange(len(box)).repeat(count)[piece]
        starts, along = lines[parent], axis[parent] == np.arange(len(self.axes))[:, None]
        np.copyto(starts.points, low[piece], where=along)
        return _Pieces(starts, along * (high - low)[piece])

    def volume(self, lines: Rule, roots: _Breaks, region: Region, points: Ints) -> Rule:
        """From the innermost lines, the rule for the inside of a region."""
        d, wanted = len(self.axes), self.gives_volume[lines.owner]
        roots = roots[wanted[roots.line]]
        roots = _Breaks((np.cumsum(wanted) - 1)[roots.line], roots.coordinate, roots.curve)
        pieces = self.pieces(lines[wanted], d - 1, roots)
        # Each piece lies on one side of every edge, so its middle tells which.
        middles = pieces.starts.points + pieces.spans / 2
        inside = ~self.boxes.cut[self.box[pieces.starts.owner]]
        inside[~inside] = within(region, subset(middles, ~inside))
        rule = pieces[inside].rule(points)
        return Rule(rule.points, rule.weights, self.boxes.owner[self.box][rule.owner])

    def surface(self, lines: Rule, roots: _Breaks) -> Surface:
        """From the innermost lines, the rule for the curves: dS = dx / |n| along the line."""
        roots = roots[roots.curve == self.curve[lines.owner[roots.line]]]
        nest, columns = lines.owner[roots.line], np.arange(len(roots.line))
        points, axis = subset(lines.points, roots.line), self.axes[-1, nest]
        points[axis, columns] = roots.coordinate
        normal = self.curves.normal(roots.curve, points)
        slope = np.abs(normal[axis, columns])
        keep = (slope > _GRAZING) & self._counts_once(nest, points, normal)
        weights = lines.weights[roots.line[keep]] / slope[keep]
        rule = Rule(subset(points, keep), weights, self.boxes.owner[self.box[nest[keep]]])
        return Surface(rule, subset(normal, keep))

    def _counts_once(self, nest: Ints, points: Floats, normal: Floats) -> Bools:
        """Whether each point's own curve is the first that changes sign there.

        Two rectangles can share a side, and a level can touch zero without crossing it.
        """
        own = self.curve[nest]
        point, curve = self.boxes.visits.of(self.box[nest])
        point, curve = (a[curve <= own[point]] for a in (point, curve))
        at, nudge = subset(points, point), _NUDGE * subset(normal * self.roundoff, point)
        behind, ahead = (self.curves.values(curve, at + way * nudge) < 0 for way in (-1, 1))
        first = np.full(len(nest), len(self.curves))
        np.minimum.at(first, point[behind != ahead], curve[behind != ahead])
        return np.asarray(first == own)

    def _raise(self, points: Floats, nest: Ints, axis: Ints, chosen: Bools) -> None:
        """Move the chosen points to the high face of their boxes, each along its own axis."""
        along = (axis == np.arange(len(points))[:, None]) & chosen
        np.copyto(points, subset(self.boxes.high, self.box[nest]), where=along)


@functools.cache
def legendre(points: int) -> tuple[Floats, Floats]:
    """The nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def _all_legendre(most: int) -> Floats:
    """The nodes and the weights of the rules with 1, 2, ... points, end to end."""
    return np.hstack([legendre(points) for points in range(1, most + 1)])
