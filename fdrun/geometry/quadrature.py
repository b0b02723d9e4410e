"""High-order quadrature on boxes that edges cut, after Saye (2015).

In a small box an edge is the graph of a function over the other axes. Gauss rules are nested one
axis at a time, and each line is split wherever an edge makes the integrand rough. A box that holds
a corner, or too much of a bend, is divided first.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas import Formula
from fdrun.formulas.expression import walk
from fdrun.geometry.region import EDGE, INSIDE, OUTSIDE, Region, unit_gradient
from fdrun.geometry.roots import find_roots

# By dimension: the parts per side in each division, and the cosine of the bend allowed. A bend
# needs a halving or two. What is left after them is a corner, best approached in long strides.
_PARTS, _STRAIGHT = ((16,) * 6, (2, 2) + (4,) * 12, (2,) * 4), (0.5, 0.99, 0.96)
_MOST_DIVIDED = (5000, 4000, 4000)


@dataclass(frozen=True)
class Rule:
    points: Floats
    weights: Floats
    owner: Ints
    """The box that each point belongs to."""

    def __getitem__(self, which: Bools) -> "Rule":
        return Rule(self.points[:, which], self.weights[which], self.owner[which])


@dataclass(frozen=True)
class Surface:
    rule: Rule
    normal: Floats

    def edge_of(self, region: Region, roundoff: Floats) -> "Surface":
        """The part that bounds a region, with the outward normal."""
        nudge = 16 * roundoff * self.normal
        behind, ahead = (region.level.raw(self.rule.points + s * nudge) < 0 for s in (-1, 1))
        bounds = behind != ahead
        return Surface(self.rule[bounds], np.where(behind, self.normal, -self.normal)[:, bounds])

    def within(self, domain: Region, interface: Region, roundoff: Floats) -> "Surface":
        """The part of an interface that lies strictly inside a domain."""
        edge = self.edge_of(interface, roundoff)
        inside = domain.locate(edge.rule.points, 16 * roundoff) == INSIDE
        return Surface(edge.rule[inside], edge.normal[:, inside])


@dataclass(frozen=True)
class _Boxes:
    low: Floats
    high: Floats
    owner: Ints
    active: Bools
    """Whether each leaf may vanish in each box; shape (leaves, boxes)."""

    def __getitem__(self, which: Ints | Bools) -> "_Boxes":
        return _Boxes(
            self.low[:, which], self.high[:, which], self.owner[which], self.active[:, which]
        )


def cut_rule(
    regions: Sequence[Region], low: Floats, high: Floats, points: int, roundoff: Floats
) -> tuple[Rule, Surface]:
    """Rules for the part of some boxes inside the first region, and for every region's edge.

    The integrand may jump across the edges of the other regions. The first region's first
    2·dimension leaves are the walls of the whole box. `points` is the count of each Gauss rule.
    The surface may hold parts that bound nothing: select with `Surface.edge_of`.
    """
    leaves = list({leaf.expr: leaf for region in regions for leaf in region.leaves}.values())
    boxes = _divide(regions, leaves, low, high, roundoff)
    dimension = len(low)

    # One task for each leaf in a box gives its surface; the box's last task gives the volume too.
    lead, box = np.nonzero(np.vstack([~boxes.active.any(axis=0), boxes.active]))
    lead -= 1
    tasks = boxes[box]
    last = np.zeros(len(boxes.owner), dtype=np.intp)
    last[box] = np.arange(len(box))
    steepness = _normals(leaves, lead, (tasks.low + tasks.high) / 2)
    priority = np.abs(steepness[:, last[box]])
    priority[np.abs(steepness).argmax(axis=0), np.arange(len(box))] = 2
    order = np.argsort(priority, axis=0, kind="stable")

    rule = Rule(tasks.low, np.ones(len(box)), np.arange(len(box)))
    for depth in range(dimension):
        base = rule
        line, where, leaf = _breaks(leaves, tasks, order, base, depth)
        rule = _gauss(tasks, order[depth], base, line, where, points, roundoff)
    rule = rule[last[box[rule.owner]] == rule.owner]
    # Each Gauss rule of the last axis lies on one side of every edge, so its middle tells which.
    middles = rule.points.reshape(dimension, -1, points).mean(axis=2)
    inside = ~np.asarray(tasks.active.any(axis=0))[rule.owner[::points]]
    inside[~inside] = regions[0].level.raw(middles[:, ~inside]) < 0
    rule = rule[np.repeat(inside, points)]

    own = leaf == lead[base.owner[line]]
    line, where, leaf = line[own], where[own], leaf[own]
    task, columns = base.owner[line], np.arange(len(line))
    on_edge = base.points[:, line]
    on_edge[order[-1, task], columns] = where
    normal = _normals(leaves, leaf, on_edge)
    slope = np.abs(normal[order[-1, task], columns])
    keep = (slope > 1e-3) & ~_spurious(leaves, tasks.active, task, leaf, on_edge, normal * roundoff)
    surface = Rule(
        on_edge[:, keep], base.weights[line][keep] / slope[keep], tasks.owner[task[keep]]
    )
    return Rule(rule.points, rule.weights, tasks.owner[rule.owner]), Surface(
        surface, normal[:, keep]
    )


def _normals(leaves: Sequence[Formula], which: Ints, points: Floats) -> Floats:
    normal = np.zeros(points.shape)
    for k in np.unique(which[which >= 0]):
        normal[:, which == k] = unit_gradient(leaves[k], points[:, which == k])
    return normal


def _divide(
    regions: Sequence[Region], leaves: Sequence[Formula], low: Floats, high: Floats, tiny: Floats
) -> _Boxes:
    d = len(low)
    place = {leaf.expr: k for k, leaf in enumerate(leaves)}
    owner, done, divided = np.arange(low.shape[1]), [], np.zeros(2, dtype=int)
    for count in (*_PARTS[d - 1], 0):
        active = np.zeros((len(leaves), len(owner)), dtype=bool)
        states = [region.survey(low - tiny, high + tiny) for region in regions]
        for region, state in zip(regions, states, strict=True):
            doubt = np.flatnonzero((state == EDGE) & (states[0] != OUTSIDE))
            for leaf in region.leaves if len(doubt) else ():
                least, most = leaf.bounds(low[:, doubt] - tiny, high[:, doubt] + tiny)
                active[place[leaf.expr], doubt] |= (least <= 0) & (most >= 0)
        boxes = _Boxes(low, high, owner, active)[states[0] != OUTSIDE]
        # Each reason has its own budget: edges that run together must not starve a corner.
        reasons = np.array(_hard(leaves, boxes))
        divided += reasons.sum(axis=1)
        hard = np.any(reasons[divided <= _MOST_DIVIDED[d - 1]], axis=0)
        if not count or not hard.any():
            done.append(boxes)
            break
        done.append(boxes[~hard])
        a, b = boxes.low[:, hard, None], boxes.high[:, hard, None]
        parts = np.array(list(itertools.product(range(count), repeat=d))).T[:, None, :]
        ends = ((parts + k) / count for k in (0, 1))
        low, high = ((a * (1 - t) + b * t).reshape(d, -1) for t in ends)
        owner = np.repeat(boxes.owner[hard], parts.shape[2])
    columns = zip(*((b.low, b.high, b.owner, b.active) for b in done), strict=True)
    return _Boxes(*(np.concatenate(column, axis=-1) for column in columns))


def _hard(leaves: Sequence[Formula], boxes: _Boxes) -> tuple[Bools, Bools]:
    """The boxes in which an edge is no gentle graph, and those where edges do not nest exactly."""
    d, count = boxes.low.shape
    t = np.array([(0.5,) * d, *itertools.product((0, 1), repeat=d)]).T[:, :, None]
    hard, edges, first = np.zeros(count, dtype=bool), np.zeros(count, int), np.zeros((d, count))
    aligned, parallel = np.ones(count, dtype=bool), np.ones(count, dtype=bool)
    for k in range(2 * d, len(leaves)):
        box = np.flatnonzero(boxes.active[k])
        if not len(box):
            continue
        samples = boxes.low[:, None, box] * (1 - t) + boxes.high[:, None, box] * t
        normals = unit_gradient(leaves[k], samples.reshape(d, -1)).reshape(samples.shape)
        centre = normals[:, 0]
        bend = np.sum(normals * centre[:, None], axis=0).min(axis=0)
        flat = bend > 1 - 1e-14
        hard[box] |= bend < _STRAIGHT[d - 1]
        for polygon in (part.value for part in walk(leaves[k].expr) if part.op == "distance"):
            hard[box] |= ~flat | (polygon.edges_meeting(boxes.low[:, box], boxes.high[:, box]) > 1)
        if d == 3:
            hard[box] |= ~flat & _capped(leaves[k], boxes[box], normals)
        first[:, box] = np.where(edges[box] == 0, centre, first[:, box])
        edges[box] += 1
        aligned[box] &= flat & (np.abs(centre).max(axis=0) == 1)
        parallel[box] &= flat & (np.abs(np.sum(centre * first[:, box], axis=0)) > 1 - 1e-14)
    return hard, (edges > 1) & ~aligned & ~parallel


def _capped(leaf: Formula, boxes: _Boxes, normals: Floats) -> Bools:
    """Whether a surface may poke through the top or bottom of a box in a curve that turns."""
    _, middle, height = np.argsort(np.abs(normals[:, 0]), axis=0, kind="stable")
    columns = np.arange(len(height))
    slope = normals[middle, :, columns]
    capped = np.abs(slope.mean(axis=1)) < 1.5 * np.ptp(slope, axis=1)
    capped &= np.ptp(normals, axis=1).min(axis=0) > 0  # A cylinder's curves are straight.
    which = np.flatnonzero(capped)
    up = np.arange(3)[:, None] == height[which]
    low, high = boxes.low[:, which], boxes.high[:, which]
    faces = (leaf.bounds(low, np.where(up, low, high)), leaf.bounds(np.where(up, high, low), high))
    capped[which] = np.any([(least < 0) & (most > 0) for least, most in faces], axis=0)
    return np.asarray(capped)


def _breaks(
    leaves: Sequence[Formula], tasks: _Boxes, order: Ints, base: Rule, depth: int
) -> tuple[Ints, Floats, Ints]:
    """The roots of the leaves along the next axis: (base point, coordinate, leaf) for each.

    The axes still to come are held at the box's faces, since that is where an edge enters.
    """
    d = len(order)
    faces = np.array(list(itertools.product((0, 1), repeat=d - depth - 1)), dtype=bool)
    found: list[tuple[Ints, Floats, Ints]] = [(np.zeros(0, int), np.zeros(0), np.zeros(0, int))]
    for k in np.flatnonzero(tasks.active.any(axis=1)).tolist():
        chosen = np.flatnonzero(tasks.active[k, base.owner])
        line = np.repeat(chosen, len(faces))
        task, columns = base.owner[line], np.arange(len(line))
        start = base.points[:, line]
        for later, at_top in zip(order[depth + 1 :], np.tile(faces.T, len(chosen)), strict=True):
            top = later[task[at_top]]
            start[top, columns[at_top]] = tasks.high[top, task[at_top]]
        axis = order[depth, task]
        end = start.copy()
        end[axis, columns] = tasks.high[axis, task]
        which, roots = _roots(leaves[k], start, end, axis)
        found.append((line[which], roots, np.full(len(which), k)))
    line, where, leaf = (np.concatenate(column) for column in zip(*found, strict=True))
    return line, where, leaf


def _roots(leaf: Formula, start: Floats, end: Floats, axis: Ints) -> tuple[Ints, Floats]:
    """Up to two roots on each segment: the segments' numbers, and the roots' coordinates."""
    ends = np.stack([start, end], axis=1)
    negative = leaf.raw(ends) < 0
    once = np.flatnonzero(negative[0] != negative[1])
    brackets = [(once, start[:, once], end[:, once])]
    for k in range(len(start)):
        slope = leaf.derivative(k)
        if slope.constant is not None:
            continue
        # The leaf may cross zero and come back: look at its turning point.
        turn = np.flatnonzero((negative[0] == negative[1]) & (axis == k))
        slopes = slope.raw(ends[:, :, turn]) * np.where(negative[0, turn], -1, 1)
        turn = turn[(slopes[0] < 0) & (slopes[1] > 0)]
        if len(turn):
            a, b = start[:, turn], end[:, turn]
            a, b = np.where(negative[0, turn], b, a), np.where(negative[0, turn], a, b)
            middle = a + find_roots(slope.raw, a, b - a) * (b - a)
            twice = (leaf.raw(middle) < 0) != negative[0, turn]
            brackets += [(turn[twice], outer[:, twice], middle[:, twice]) for outer in (a, b)]
    which, a, b = (np.concatenate(column, axis=-1) for column in zip(*brackets, strict=True))
    forward = leaf.raw(a) < 0
    a, b = np.where(forward, a, b), np.where(forward, b, a)
    roots = a + find_roots(leaf.raw, a, b - a) * (b - a)
    return which, roots[axis[which], np.arange(len(which))]


@functools.cache
def _legendre(points: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def _gauss(
    tasks: _Boxes, axes: Ints, base: Rule, line: Ints, where: Floats, points: int, tiny: Floats
) -> Rule:
    """Extend a rule along one more axis, with a Gauss rule between each break and the next."""
    every, axis = np.arange(len(base.owner)), axes[base.owner]
    line = np.concatenate([every, line, every])
    where = np.concatenate([tasks.low[axis, base.owner], where, tasks.high[axis, base.owner]])
    ranking = np.lexsort((where, line))
    line, where = line[ranking], where[ranking]
    length = np.diff(where)
    piece = np.flatnonzero((line[1:] == line[:-1]) & (length > tiny[axis[line[1:]], 0] / 8))
    nodes, weights = _legendre(points)
    parent = np.repeat(line[piece], points)
    result = base.points[:, parent]
    coordinate = where[piece, None] + length[piece, None] * nodes
    result[axis[parent], np.arange(len(parent))] = coordinate.ravel()
    scaled = (base.weights[line[piece]] * length[piece])[:, None] * weights
    return Rule(result, scaled.ravel(), base.owner[parent])


def _spurious(
    leaves: Sequence[Formula], active: Bools, task: Ints, leaf: Ints, points: Floats, nudge: Floats
) -> Bools:
    """The surface points at which another leaf changes sign first, or their own does not at all.

    Two rectangles can share a side, and a leaf can touch zero without crossing it.
    """
    first = np.full(len(task), -1)
    for k in np.flatnonzero(active.any(axis=1)).tolist():
        which = np.flatnonzero(active[k, task] & (leaf >= k) & (first < 0))
        a, b = (leaves[k].raw(points[:, which] + s * nudge[:, which]) < 0 for s in (-16, 16))
        first[which[a != b]] = k
    return np.asarray(first != leaf)
