"""The corners of a drawing made of level functions, with the edges that leave each.

Wherever two curves meet, each leaves the point in two directions. Many of those arms bound
nothing: the sides of a rectangle are whole lines, which run on past its corners. So each arm is
probed a short way out, and kept if its two sides differ. A point is a corner unless all that is
left is one curve passing through. In 3D the same is done in the plane across an edge.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches
from fdrun.formulas import Expr, Formula
from fdrun.geometry.corners_clearance import clearances
from fdrun.geometry.corners_curves import Curves
from fdrun.geometry.corners_points import Candidates, edge_candidates, plane_candidates
from fdrun.geometry.corners_search import TANGENT, Search
from fdrun.geometry.grid import Box, roundoff
from fdrun.geometry.roots import find_roots
from fdrun.geometry.shelf import Itself, kept
from fdrun.immutable import immutable

Labels = Callable[[Floats, Floats], Ints]
"""For points on curves and small steps across them: 0 where both sides are alike, and elsewhere a
number that tells the sorts of edge apart."""

_FIRST_ANGLE = -1e-3
"""Arms are listed from this angle on, so that round-off cannot move one along the x axis from the
start of the list to its end."""
_AROUND = 1440
"""The samples on a small circle, where a curve has no tangent to show the way."""
_ACROSS = 16
"""Round-offs in the step across an edge."""


@immutable
class Arm:
    """An edge that leaves a corner."""

    angle: float
    """Of its tangent at the corner."""
    level: Formula
    straight: bool
    regular: bool
    """Whether the level has a gradient at the corner. If not, the angle is approximate."""
    probe: Floats
    """A point on it, very near the corner."""
    across: Floats
    """A tiny step off it there, anticlockwise."""


@immutable
class Corner:
    point: Floats
    frame: Floats
    """Rows: the directions of the angles 0 and pi/2, and in 3D the tangent of the edge."""
    arms: tuple[Arm, ...]
    """Anticlockwise."""
    passing: bool
    """It is one smooth curve, listed only because data may change on it here."""
    edge: int
    """In 3D, a number that is shared by the points on one edge."""


@immutable
class _Arms:
    owner: Ints
    curve: Ints
    tangent: Floats
    probe: Floats
    across: Floats
    regular: Bools

    def __getitem__(self, which: Ints | Bools) -> "_Arms":
        return _Arms(*(column[..., which] for column in vars(self).values()))


@immutable
class Drawing:
    """Some curves in a box, and a way to tell which stretches of them are edges."""

    search: Search
    labels: Labels

    @classmethod
    def of(
        cls, box: Box, edges: Sequence[Expr], markers: Sequence[Expr], labels: Labels
    ) -> "Drawing":
        """The edges lie on the box's walls and the zero sets of `edges`. The zero sets of `markers`
        count where they cross an edge. This may raise `TooManyBranchesError`."""
        key = "search", box, tuple(edges), tuple(markers)
        return cls(kept(key, lambda: Search(Curves.of(box, edges, markers))), labels)

    @property
    def curves(self) -> Curves:
        return self.search.curves

    @property
    def step(self) -> float:
        return float(_ACROSS * roundoff(self.curves.box).max())

    @np.errstate(all="ignore")
    def corners(self, marked_points: Sequence[Floats] = ()) -> list[Corner]:
        """In 3D, up to three points of each edge: where its angles are least, greatest and usual.

        In 2D, `marked_points` are listed too if they lie on an edge.
        """
        key = "spots", Itself(self.search), np.array(marked_points)
        if self.search.dimension == 2:
            spots = kept(key, lambda: plane_candidates(self.search, marked_points))
        else:
            spots = kept(key, lambda: edge_candidates(self.search))
        owner, curve = self._incidence(spots)
        marked = spots.marked.copy()
        marked[owner[self.curves.marker[curve]]] = True
        arms = self._arms(spots, owner, curve)
        label = self.labels(arms.probe, arms.across)
        arms, label = arms[label != 0], label[label != 0]
        order = self._in_order(spots, arms)
        arms, label = arms[order], label[order]
        if not len(order):
            return []

        first = np.flatnonzero(np.diff(arms.owner, prepend=-1))
        last = np.append(first[1:], len(order)) - 1
        passing = (
            (last == first + 1) & (arms.curve[first] == arms.curve[last]) & arms.regular[first]
        )
        wanted: Ints = np.flatnonzero((last > first) & (~passing | marked[arms.owner[first]]))
        edge: Ints = np.zeros(len(first), dtype=np.intp)
        if self.search.dimension == 3:
            marker = self.curves.marker[curve]
            edge = _edge_numbers(arms, label, first, passing, (owner[marker], curve[marker]))
            turn = np.sum(arms.tangent[:, first] * arms.tangent[:, last], axis=0)
            wanted = _representatives(wanted, edge, turn)

        angle = spots.angle_of(arms.owner, arms.tangent)
        levels = {k: self.curves.level(k) for k in np.unique(arms.curve).tolist()}
        corners = []
        for k in wanted:
            own = range(first[k], last[k] + 1)
            angles = _increasing(angle[own])
            built = tuple(
                Arm(
                    angle=angles[j - own.start],
                    level=levels[arms.curve[j]],
                    straight=bool(arms.curve[j] < self.curves.straight),
                    regular=bool(arms.regular[j]),
                    probe=arms.probe[:, j],
                    across=arms.across[:, j],
                )
                for j in own
            )
            spot = arms.owner[first[k]]
            point, frame = spots.points[:, spot], spots.frame[:, :, spot]
            corners.append(Corner(point, frame, built, bool(passing[k]), int(edge[k])))
        return corners

    @np.errstate(all="ignore")
    def clearances(self, points: Floats) -> Floats:
        """In 2D, for each corner, the distance to the next, or to an edge that faces it."""

        def is_edge(at: Floats, normal: Floats) -> Bools:
            # A little further along, in case a curve that bounds nothing crosses an edge just here.
            along = _ACROSS * self.step * np.array([-normal[1], normal[0]])
            return np.asarray(self.labels(at + along, self.step * normal) != 0)

        return clearances(self.search, points, is_edge)

    def _incidence(self, spots: Candidates) -> tuple[Ints, Ints]:
        """Each candidate with each curve that passes through it."""
        c, points = self.curves, spots.points
        found = [np.zeros((2, 0), dtype=np.intp)]
        for part in batches(points.shape[1], (1 << 20) // c.straight):
            distance = np.abs(points[:, part].T @ c.normal + c.offset)
            owner, curve = np.nonzero(distance <= spots.error[part, None])
            owner += part.start
            found.append(np.array([owner, curve])[:, c.within_ends(curve, points[:, owner])])
        d = len(points)
        around = points[:, None] + np.hstack([np.eye(d), -np.eye(d)])[:, :, None] * spots.radius
        blurred = np.flatnonzero(spots.error > c.tolerance)
        for curve_number, formula in enumerate(c.formulas, c.straight):
            value = formula.raw(points)
            change = np.fmax.reduce(np.abs(formula.raw(around) - value), axis=0)
            through = np.abs(value) <= change * spots.error / spots.radius
            if len(
                blurred
            ):  # The level may not even be continuous there, as at the pole of a rose.
                at, error = points[:, blurred], spots.error[blurred]
                least, most = formula.bounds(at - error, at + error)
                through[blurred] |= (least <= 0) & (most >= 0)
            owner = np.flatnonzero(through)
            found.append(np.array([owner, np.full(len(owner), curve_number)]))
        owner, curve = np.hstack(found)
        if d == 3:
            # Where a third surface cuts across an edge, the edge has no one cross-section.
            along = np.sum(c.distance(curve, points[:, owner])[1] * spots.frame[2][:, owner], 0)
            keep = ~np.isin(owner, owner[~(np.abs(along) < 1e3 * TANGENT)])
            owner, curve = owner[keep], curve[keep]
        return owner, curve

    def _arms(self, spots: Candidates, owner: Ints, curve: Ints) -> _Arms:
        """Both ways along each curve from each of its candidates."""
        c, points, radius = self.curves, spots.points[:, owner], spots.radius[owner]
        slope = c.evaluate(curve, points)[1]
        steepness = np.linalg.norm(slope, axis=0)
        along = spots.turned(owner, slope / steepness)
        regular = np.isfinite(steepness) & (steepness > 0)
        for way in (along, -along) if c.formulas else ():
            change = c.evaluate(curve, points + radius * way)[1] - slope
            regular &= np.linalg.norm(change, axis=0) < steepness / 2

        both = np.tile(np.flatnonzero(regular), 2)
        tangent = along[:, both] * np.repeat([1, -1], len(both) // 2)
        probe, normal = c.project(curve[both], points[:, both] + radius[both] * tangent, steps=4)
        anticlockwise = np.sum(normal * spots.turned(owner[both], tangent), axis=0)
        across = self.step * np.sign(anticlockwise) * normal
        parts = [_Arms(owner[both], curve[both], tangent, probe, across, regular[both])]
        if len(points) == 2:
            parts += [
                self._arms_by_sign(spots, owner[k], curve[k]) for k in np.flatnonzero(~regular)
            ]
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return _Arms(*(np.concatenate(column, axis=-1) for column in columns))

    def _arms_by_sign(self, spots: Candidates, owner: int, curve: int) -> _Arms:
        """Where a curve with no tangent at a candidate crosses a small circle around it."""
        level, centre = self.curves.level(curve), spots.points[:, owner, None]
        radius = spots.radius[owner]
        angles = 2 * np.pi * np.arange(_AROUND + 1) / _AROUND
        circle = centre + radius * np.array([np.cos(angles), np.sin(angles)])
        circle[:, -1] = circle[:, 0]
        negative = level.raw(circle) < 0
        k = np.flatnonzero(negative[:-1] != negative[1:])
        start = circle[:, np.where(negative[k], k, k + 1)]
        chord = circle[:, np.where(negative[k], k + 1, k)] - start
        probe = start + find_roots(level.raw, start, chord) * chord
        tangent = (probe - centre) / np.hypot(*(probe - centre))
        # The level is nearly flat here, so round-off blurs its zero set more than elsewhere.
        across = max(1e-5 * radius, self.step) * np.array([-tangent[1], tangent[0]])
        numbers = np.full(len(k), owner), np.full(len(k), curve)
        return _Arms(*numbers, tangent, probe, across, np.zeros(len(k), dtype=bool))

    def _in_order(self, spots: Candidates, arms: _Arms) -> Ints:
        """The arms by candidate and anticlockwise. Of those that coincide, the simplest stays."""
        angle = spots.angle_of(arms.owner, arms.probe - spots.points[:, arms.owner])
        angle = (angle - _FIRST_ANGLE) % (2 * np.pi)
        order = np.lexsort((angle, arms.owner))
        gap = np.diff(angle[order], prepend=-np.inf) * spots.radius[arms.owner[order]]
        blur = np.linalg.norm(arms.across[:, order], axis=0)
        new = (np.diff(arms.owner[order], prepend=-1) != 0) | (
            gap > np.maximum(blur, np.roll(blur, 1))
        )
        return np.asarray(order[np.lexsort((arms.curve[order], np.cumsum(new)))][new])


def _increasing(angles: Floats) -> list[float]:
    """Angles that are in anticlockwise order, with whole turns added to make them rise."""
    rising = [float((angles[0] - 2 * _FIRST_ANGLE) % (2 * np.pi) + 2 * _FIRST_ANGLE)]
    for angle in angles[1:].tolist():
        # The order is that of the probes, by which an arm may lie a little behind its tangent.
        turns = np.ceil((rising[-1] - angle - TANGENT) / (2 * np.pi))
        rising.append(max(float(angle + 2 * np.pi * turns), rising[-1]))
    return rising


def _edge_numbers(
    arms: _Arms, label: Ints, first: Ints, passing: Bools, marked: tuple[Ints, Ints]
) -> Ints:
    """A number for each set of surfaces and labels that occurs around a candidate.

    `marked` pairs candidates with the markers through them, which tell edges on one surface apart.
    """
    markers: dict[int, set[int]] = {}
    for spot, curve in np.transpose(marked).tolist():
        markers.setdefault(spot, set()).add(curve)
    sorts = list(zip(arms.curve.tolist(), label.tolist(), strict=True))
    numbers: dict[object, int] = {}
    found = []
    for start, end, smooth in zip(first, [*first[1:], len(label)], passing, strict=True):
        crossing = markers.get(int(arms.owner[start]), ()) if smooth else ()
        key = (tuple(sorted(sorts[start:end])), frozenset(crossing))
        found.append(numbers.setdefault(key, len(numbers)))
    return np.array(found)


def _representatives(wanted: Ints, edge: Ints, turn: Floats) -> Ints:
    """Of the points on each edge, one; and if its angle varies, the two extremes besides."""
    chosen = set()
    for number in np.unique(edge[wanted]):
        own = wanted[edge[wanted] == number]
        chosen.add(own[len(own) // 2])
        if np.ptp(turn[own]) > TANGENT:
            chosen |= {own[turn[own].argmin()], own[turn[own].argmax()]}
    return np.array(sorted(chosen), dtype=np.intp)
