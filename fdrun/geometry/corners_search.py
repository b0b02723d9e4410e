"""Every point at which two smooth curves meet, or one has no tangent; in 3D, points along the
lines in which two surfaces meet.

Straight curves are intersected in closed form. For the others, boxes are divided for as long as
interval bounds leave room for both curves. Once the bounds on the gradients show that the curves
are nowhere parallel in a box, they meet there once at most, and Newton's method finds the point.
No sampling is involved, so a small feature is not missed.
"""

import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches
from fdrun.geometry.corners_curves import Curves, Enclosure, search_window
from fdrun.immutable import immutable

_LATTICE = {2: 32, 3: 14}
"""By dimension, the boxes along each side at the start."""
_PARTS = {2: 4, 3: 2}
"""By dimension, the parts along each side when a box is divided."""
_ROUNDS = {2: 10, 3: 8}
"""In 2D the last boxes are 1e-7 of the whole. Round-off cannot tell a tangency from two crossings
that are much closer than that."""
_ROUNDS_TO_ROUNDOFF = 23
_MOST_BOXES = {2: 1500, 3: 300}
"""For one pair of curves. Those that run close together for a long way would need ever more."""
_MOST_BOXES_IN_ALL = 50_000
_PARALLEL = 1e-12
"""The sine of an angle that round-off alone could open between two straight curves."""
TANGENT = 1e-6
"""Curves that meet at a smaller angle count as tangent."""
_NEWTON_STEPS = 40
_SAMPLES_ON_AN_EDGE = 8
_PAIRS_AT_ONCE = 1 << 20


@immutable
class Boxes:
    low: Floats
    high: Floats
    curves: Ints
    """A row for each of the one or two curves that may pass through the boxes."""

    def __len__(self) -> int:
        return int(self.low.shape[1])

    def __getitem__(self, which: Bools | Ints) -> "Boxes":
        return Boxes(self.low[:, which], self.high[:, which], self.curves[:, which])

    @classmethod
    def join(cls, parts: list["Boxes"]) -> "Boxes":
        columns = zip(*((part.low, part.high, part.curves) for part in parts), strict=True)
        return cls(*(np.hstack(column) for column in columns))

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def diameter(self) -> Floats:
        return np.asarray(np.linalg.norm(self.high - self.low, axis=0))

    def divided(self, parts: int) -> "Boxes":
        d = len(self.low)
        index = np.indices((parts,) * d).reshape(d, 1, -1)
        start, step = self.low[:, :, None], (self.high - self.low)[:, :, None] / parts
        low, high = ((start + step * (index + k)).reshape(d, -1) for k in (0, 1))
        return Boxes(low, high, np.repeat(self.curves, parts**d, axis=1))

    def crowded(self) -> Bools:
        """The boxes of those curves that have used up their budget."""
        key = self.curves[0] * (1 << 24) + self.curves[-1]
        _, group, count = np.unique(key, return_inverse=True, return_counts=True)
        share = min(_MOST_BOXES[len(self.low)], _MOST_BOXES_IN_ALL // max(len(count), 1))
        return np.asarray(count[group] > share)


def cross(a: Floats, b: Floats) -> Floats:
    """The cross product of columns: one row in 2D, three in 3D."""
    pairs = ((0, 1),) if len(a) == 2 else ((1, 2), (2, 0), (0, 1))
    return np.array([a[i] * b[j] - a[j] * b[i] for i, j in pairs])


def newton(
    residual: Callable[[Ints, Floats], Floats], start: Floats, reach: Floats, tolerance: float
) -> Floats:
    """Zeros of two functions in the plane; NaN where none is found within `reach` of the start.

    `residual(which, points)` evaluates both for the starts of those numbers. The Jacobian is taken
    by differences, which slows the last steps a little and does not move the zero.
    """
    points, found = start.copy(), np.full(start.shape, np.nan)
    going = np.arange(start.shape[1])
    for _ in range(_NEWTON_STEPS):
        if not len(going):
            break
        h = np.maximum(1e-6 * reach[going], tolerance)
        around = points[:, None, going] + np.array([[0, 1, 0], [0, 0, 1]])[:, :, None] * h
        values = residual(np.tile(going, 3), around.reshape(2, -1)).reshape(2, 3, -1)
        value, along_x, along_y = values[:, 0], *((values[:, k] - values[:, 0]) / h for k in (1, 2))
        step = np.vstack([cross(value, along_y), cross(along_x, value)]) / cross(along_x, along_y)
        step[:, ~value.any(axis=0)] = 0
        points[:, going] -= step
        settled = np.hypot(*step) <= tolerance / 16
        near = np.hypot(*(points - start)[:, going]) <= reach[going]
        found[:, going[settled & near]] = points[:, going[settled & near]]
        going = going[~settled & near]
    return found


@immutable
class Search:
    curves: Curves

    @property
    def dimension(self) -> int:
        return len(self.curves.box)

    @cached_property
    def _lattice(self) -> Boxes:
        whole = Boxes(*search_window(self.curves.box), np.zeros((1, 1), dtype=np.intp))
        return whole.divided(_LATTICE[self.dimension])

    @cached_property
    def _visited(self) -> Boxes:
        """The boxes of the lattice through which each curved curve may pass."""
        lattice = self._lattice
        level, box = np.nonzero(self.curves.levels.signs(lattice.low, lattice.high) == 0)
        return Boxes(lattice.low[:, box], lattice.high[:, box], level[None] + self.curves.straight)

    @cached_property
    def cover(self) -> tuple[Boxes, Boxes]:
        """Boxes along the curved curves: those in which the gradient is finite and does not
        vanish, and the rest, which have shrunk around the points that have no tangent."""
        boxes = self._visited
        regular, irregular = [boxes[np.arange(0)]], [boxes[np.arange(0)]]
        for rounds_left in reversed(range(_ROUNDS_TO_ROUNDOFF)):
            if not len(boxes):
                break
            level = self.curves.enclose(boxes.curves[0], boxes.low, boxes.high)
            visits = self._may_vanish(level)
            sloping = ((level.least_slope > 0) | (level.most_slope < 0)).any(axis=0)
            variation = np.sum(level.most_slope - level.least_slope, axis=0)
            bounded = variation < 1e100
            regular.append(boxes[visits & sloping & bounded])
            # Where a curve crosses itself, round-off can lift the level just clear of zero.
            lifted = bounded & ~sloping & (boxes.diameter < TANGENT * self.curves.size / 10)
            lifted &= np.abs(level.value) < variation * self.curves.size * 1e-15 / boxes.diameter
            boxes = boxes[(visits & ~(sloping & bounded)) | lifted]
            stop = boxes.crowded() | (rounds_left == 0)
            irregular.append(boxes[stop])
            boxes = boxes[~stop].divided(_PARTS[self.dimension])
        return Boxes.join(regular), Boxes.join(irregular)

    def straight_pairs(self) -> Ints:
        """The pairs of straight curves that are not parallel, and whose bounds overlap."""
        c, found = self.curves, []
        for part in batches(c.straight, _PAIRS_AT_ONCE // c.straight):
            pairs = np.array(np.nonzero(self._overlap(c.low[:, part], c.high[:, part])))
            pairs[0] += part.start
            found.append(pairs[:, pairs[0] < pairs[1]])
        pairs = np.hstack(found)
        sine = cross(c.normal[:, pairs[0]], c.normal[:, pairs[1]])
        return np.asarray(pairs[:, np.abs(sine).max(axis=0) > _PARALLEL])

    def crossings(self) -> tuple[Floats, Floats]:
        """In 2D: the points where two curves cross, and those where they are tangent."""
        c = self.curves
        first, second = self.straight_pairs()
        a, b = c.normal[:, first], c.normal[:, second]
        p, q = c.offset[first], c.offset[second]
        points = np.array([q * a[1] - p * b[1], p * b[0] - q * a[0]]) / cross(a, b)
        straight = points[:, c.within_ends(first, points) & c.within_ends(second, points)]
        if not c.formulas:
            return straight, np.zeros((2, 0))
        crossed, doubtful = self._isolate(self._cross_in)
        last_try = self._cross_in(doubtful)
        return np.hstack([straight, *crossed, last_try]), self._touch_in(doubtful)

    def edge_points(self) -> tuple[Floats, Floats]:
        """In 3D: points on the lines in which two surfaces meet, above those lines' tangents."""
        found = [self._on_straight_edges()]
        if self.curves.formulas:
            crossed, doubtful = self._isolate(self._edge_in)
            found += [*crossed, self._edge_in(doubtful)]
        both = np.hstack(found)
        return both[:3], both[3:]

    def _overlap(self, low: Floats, high: Floats) -> Bools:
        """Whether each box meets the bounds of each straight curve; shape (boxes, curves)."""
        overlap = np.ones((low.shape[1], self.curves.straight), dtype=bool)
        for a, b, start, end in zip(low, high, self.curves.low, self.curves.high, strict=True):
            overlap &= (a[:, None] <= end) & (b[:, None] >= start)
        return overlap

    def _shared_boxes(self) -> Boxes:
        """The boxes of the lattice that two curves may visit, of which the first is curved."""
        c, visited = self.curves, self._visited
        found = [Boxes(visited.low[:, :0], visited.high[:, :0], np.zeros((2, 0), dtype=np.intp))]

        def add(box: Ints, other: Ints) -> None:
            pairs = np.array([visited.curves[0, box], other])
            found.append(Boxes(visited.low[:, box], visited.high[:, box], pairs))

        for part in batches(len(visited), _PAIRS_AT_ONCE // c.straight):
            low, high = visited.low[:, part], visited.high[:, part]
            distance = np.abs((low + high).T / 2 @ c.normal + c.offset)
            near = distance <= (high - low).T / 2 @ np.abs(c.normal) + c.tolerance
            box, other = np.nonzero(near & self._overlap(low, high))
            add(box + part.start, other)
        # Sorted by position, the entries for one box of the lattice are neighbours.
        order = np.lexsort(visited.low)
        for gap in range(1, len(c.formulas)):
            later, earlier = order[gap:], order[:-gap]
            same = (visited.low[:, later] == visited.low[:, earlier]).all(axis=0)
            if not same.any():
                break
            add(later[same], visited.curves[0, earlier[same]])
        return Boxes.join(found)

    def _isolate(self, solve: Callable[[Boxes], Floats]) -> tuple[list[Floats], Boxes]:
        """What `solve` finds where two curves are not parallel, and the boxes left in doubt."""
        boxes = self._shared_boxes()
        found, doubtful = [], [boxes[np.arange(0)]]
        for done in range(1, _ROUNDS[self.dimension] + 1):
            if not len(boxes):
                break
            f, g = (self.curves.enclose(row, boxes.low, boxes.high) for row in boxes.curves)
            meet = self._may_vanish(f) & self._may_vanish(g) & ~self._apart(f, g, boxes)
            simple = meet & _nowhere_parallel(f, g)
            if simple.any():
                found.append(solve(boxes[simple]))
                # A point outside the box does not show that there is none inside it.
                point, tried = found[-1][: self.dimension], boxes[simple]
                margin = (tried.high - tried.low) * (0.01 if self.dimension == 2 else 1)
                inside = (point >= tried.low - margin) & (point <= tried.high + margin)
                meet[simple] = ~inside.all(axis=0)
            boxes = boxes[meet]
            if done <= 2 and len(boxes):
                boxes = boxes[~self._coincide(boxes)]
            stop = boxes.crowded() | (done == _ROUNDS[self.dimension])
            doubtful.append(boxes[stop])
            boxes = boxes[~stop].divided(_PARTS[self.dimension])
        return found, Boxes.join(doubtful)

    def _may_vanish(self, level: Enclosure) -> Bools:
        margin = self.curves.tolerance * np.nan_to_num(np.abs(level.slope).sum(axis=0), posinf=0)
        return np.asarray((level.least <= margin) & (level.most >= -margin))

    def _apart(self, f: Enclosure, g: Enclosure, boxes: Boxes) -> Bools:
        """Whether f - m g keeps its sign, by the mean value theorem. With m chosen to cancel the
        gradients, this separates curves that run side by side far closer than the box is wide."""
        m = np.sum(f.slope * g.slope, axis=0) / np.sum(g.slope**2, axis=0)
        ends = m * g.least_slope, m * g.most_slope
        steepest = np.maximum(f.most_slope - np.minimum(*ends), np.maximum(*ends) - f.least_slope)
        change = np.sum(steepest * (boxes.high - boxes.low), axis=0) / 2
        margin = self.curves.tolerance * np.abs(f.slope).sum(axis=0)
        return np.asarray(np.abs(f.value - m * g.value) > change + margin)

    def _coincide(self, boxes: Boxes) -> Bools:
        """Whether two curves are one curve: three points spread along the first lie on both."""
        d, (first, second) = self.dimension, np.tile(boxes.curves, 3)
        spots = np.array([[0.5, 0.1, 0.8], [0.5, 0.3, 0.0], [0.5, 0.9, 0.2]])[:d, :, None]
        start = boxes.low[:, None] + spots * (boxes.high - boxes.low)[:, None]
        points, _ = self.curves.project(first, start.reshape(d, -1), steps=5)
        on_both = np.abs(self.curves.distance(second, points)[0]) <= self.curves.tolerance
        return np.asarray(on_both.reshape(3, -1).all(axis=0))

    def _cross_in(self, boxes: Boxes) -> Floats:
        """For each box, a nearby point at which its curves cross at an angle, or NaN."""
        c, (first, second) = self.curves, boxes.curves

        def levels(which: Ints, points: Floats) -> Floats:
            return np.array([c.evaluate(row[which], points)[0] for row in (first, second)])

        points = newton(levels, boxes.centre, 2 * boxes.diameter, c.tolerance)
        sine = cross(c.distance(first, points)[1], c.distance(second, points)[1])[0]
        return np.where(np.abs(sine) > TANGENT, points, np.nan)

    def _touch_in(self, boxes: Boxes) -> Floats:
        """The points of the first curves at which the second are parallel, if they lie on both."""
        c, (first, second) = self.curves, boxes.curves

        def level_and_sine(which: Ints, points: Floats) -> Floats:
            distance, normal = c.distance(first[which], points)
            return np.vstack([distance, cross(normal, c.distance(second[which], points)[1])])

        reach = 2 * boxes.diameter + 1e3 * TANGENT * c.size
        points = newton(level_and_sine, boxes.centre, reach, c.tolerance)
        return np.asarray(points[:, np.abs(c.distance(second, points)[0]) <= c.tolerance])

    def _edge_in(self, boxes: Boxes) -> Floats:
        """For each box, a nearby point on both its surfaces above the tangent there, or NaN."""
        points = boxes.centre
        for _ in range(7):
            (p, a), (q, b) = (self.curves.distance(row, points) for row in boxes.curves)
            tangent = cross(a, b)
            sine = np.linalg.norm(tangent, axis=0)
            points = points - (p * cross(b, tangent) + q * cross(tangent, a)) / sine**2
        settled = (np.hypot(p, q) <= self.curves.tolerance) & (sine > 1e3 * TANGENT)
        return np.where(settled, np.vstack([points, tangent / sine]), np.nan)

    def _on_straight_edges(self) -> Floats:
        """A point in each stretch into which other planes cut the line that two planes share."""
        c, pairs, found = self.curves, self.straight_pairs(), []
        for part in batches(pairs.shape[1], _PAIRS_AT_ONCE // (8 * c.straight)):
            first, second = pairs[:, part]
            a, b = c.normal[:, first], c.normal[:, second]
            tangent = cross(a, b)
            sine = np.linalg.norm(tangent, axis=0)
            tangent /= sine
            base = -(c.offset[first] * cross(b, tangent) + c.offset[second] * cross(tangent, a))
            base /= sine
            cuts = -(base.T @ c.normal + c.offset) / (tangent.T @ c.normal)
            low = np.maximum(c.low[:, first], c.low[:, second])
            high = np.minimum(c.high[:, first], c.high[:, second])
            cuts[~self._overlap(low, high) | ~np.isfinite(cuts)] = np.nan
            # Curved surfaces cut the line too, so it is also cut at even steps.
            middle = np.sum((np.mean(c.box, axis=1)[:, None] - base) * tangent, axis=0)
            steps = np.linspace(-c.size, c.size, 2 * _SAMPLES_ON_AN_EDGE if c.formulas else 0)
            cuts = np.sort(np.hstack([cuts, middle[:, None] + steps]), axis=1)
            line, k = np.nonzero(np.diff(cuts, axis=1) > c.tolerance)
            # Not the middle of the stretch, where symmetric data could pass for compatible ones.
            points = base[:, line] + tangent[:, line] * (
                0.57 * cuts[line, k] + 0.43 * cuts[line, k + 1]
            )
            keep = c.within_ends(first[line], points) & c.within_ends(second[line], points)
            found.append(np.vstack([points, tangent[:, line]])[:, keep])
        return np.hstack(found)


def _nowhere_parallel(f: Enclosure, g: Enclosure) -> Bools:
    """Whether bounds keep some component of the cross product of the gradients away from zero."""

    def products(i: int, j: int) -> Floats:
        ends = itertools.product((f.least_slope, f.most_slope), (g.least_slope, g.most_slope))
        return np.array([a[i] * b[j] for a, b in ends])

    sure = np.zeros(len(f.value), dtype=bool)
    for i, j in itertools.combinations(range(len(f.slope)), 2):
        plus, minus = products(i, j), products(j, i)
        sure |= (plus.min(axis=0) > minus.max(axis=0)) | (plus.max(axis=0) < minus.min(axis=0))
    return sure
