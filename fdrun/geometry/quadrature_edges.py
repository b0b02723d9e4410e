"""The edges of some regions as numbered curves (in 3D, surfaces), and the boxes that each visits.

A leaf of a region is usually one curve. A polygon, or a leaf such as abs(x) + abs(y) < 1, is taken
apart into its straight sides, so that a vertex is merely a place where two lines cross.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.clock import load
from fdrun.formulas import Expr
from fdrun.formulas.expression import STEPS, number, variable, walk
from fdrun.geometry.corners_branches import polygon_sides, straight_branches
from fdrun.geometry.levels import Levels, state_of
from fdrun.geometry.region import EDGE, OUTSIDE, Region
from fdrun.immutable import immutable

_NOT_SMOOTH = STEPS | {"abs", "min", "max"}


@immutable
class Visits:
    """Pairs of a box and a curve that may pass through it, in the order of the boxes."""

    box: Ints
    curve: Ints

    def __getitem__(self, which: Ints | Bools) -> "Visits":
        return Visits(self.box[which], self.curve[which])

    def of(self, boxes: Ints) -> tuple[Ints, Ints]:
        """Every visit to each of some boxes: the box's place among them, and the curve."""
        count = np.bincount(self.box, minlength=int(boxes.max(initial=0)) + 1)
        which, visit = ranges((np.cumsum(count) - count)[boxes], count[boxes])
        return which, self.curve[visit]

    def pairs(self) -> tuple[Ints, Ints]:
        """Every two visits to one box."""
        visit = np.arange(len(self.box))
        return ranges(visit + 1, np.searchsorted(self.box, self.box, side="right") - visit - 1)


def ranges(start: Ints, count: Ints) -> tuple[Ints, Ints]:
    """The members of many ranges, end to end, each after the number of its range."""
    which = np.repeat(np.arange(len(count)), count)
    return which, np.arange(len(which)) + (start - (np.cumsum(count) - count))[which]


class Edges:
    def __init__(self, regions: Sequence[Region]) -> None:
        self.regions = regions
        leaves = list(dict.fromkeys(leaf.expr for region in regions for leaf in region.leaves))
        place = {leaf: k for k, leaf in enumerate(leaves)}
        self.leaves = Levels.of(tuple(leaves))
        self._members = [np.array([place[leaf.expr] for leaf in r.leaves]) for r in regions]
        self._angular = [any(p.op == "atan2" for p in walk(r.condition)) for r in regions]

        curves: list[Expr] = []
        sides: list[tuple[Ints, Floats, Floats]] = []
        count = []
        for leaf in leaves:
            if leaf.op == "distance":
                start, end, lines = polygon_sides(leaf)
                own = [_line(*line) for line in lines.T]
                sides.append((len(curves) + np.arange(len(own)), start, end))
            else:
                own = straight_branches(leaf) or [leaf]
            curves += own
            count.append(len(own))
        self.curves = Levels.of(tuple(curves))
        """The first are the walls of the whole box."""
        self.smooth = np.array([all(p.op not in _NOT_SMOOTH for p in walk(c)) for c in curves])
        """For each curve, whether its formula is free of branches."""
        self._count = np.array(count)
        self._leaf = np.repeat(np.arange(len(leaves)), count)
        self._polygon = np.array([leaf.op == "distance" for leaf in leaves])
        self._sides = _index_of_sides(sides) if sides else None

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(regions: tuple[Region, ...]) -> "Edges":
        return Edges(regions)

    def survey(self, signs: Ints, low: Floats, high: Floats) -> tuple[Ints, Visits]:
        """The state of the first region in each box, and the visits to those not outside it.

        `signs` are those of the leaves. A leaf counts only in boxes that its region's edge may cut.
        """
        states = []
        for region, members, angular in zip(
            self.regions, self._members, self._angular, strict=True
        ):
            state = state_of(region, signs[members]).copy()
            if angular:  # The region's own survey knows where theta jumps.
                doubt = np.flatnonzero(state == EDGE)
                state[doubt] = region.survey(low[:, doubt], high[:, doubt])
            states.append(state)
        counts, wanted = np.zeros(signs.shape, dtype=bool), states[0] != OUTSIDE
        for state, members in zip(states, self._members, strict=True):
            counts[members] |= (state == EDGE) & wanted
        return states[0], self._visits(counts & (signs == 0), low, high)

    def _visits(self, active: Bools, low: Floats, high: Floats) -> Visits:
        leaf, box = np.divmod(np.flatnonzero(active), max(active.shape[1], 1))
        first = np.cumsum(self._count) - self._count
        which, curve = ranges(first[leaf], (self._count * ~self._polygon)[leaf])
        box = box[which]
        if self._sides is not None:
            index, curve_of_side = self._sides
            near, side = index.query(load("shapely").box(*low[:2], *high[:2]))
            counts = active[self._leaf[curve_of_side[side]], near]
            box, curve = np.append(box, near[counts]), np.append(curve, curve_of_side[side[counts]])
        keep = self._count[self._leaf[curve]] == 1
        least, most = self.curves.bounds(curve[~keep], low[:, box[~keep]], high[:, box[~keep]])
        keep[~keep] = (least <= 0) & (most >= 0)
        visits = Visits(box[keep], curve[keep])
        return visits[np.lexsort((visits.curve, visits.box))]


def _line(a: float, b: float, c: float) -> Expr:
    """a x + b y + c, with nothing simplified away, so that all lines are one family."""
    terms = Expr("mul", number(a), variable("x")), Expr("mul", number(b), variable("y"))
    return Expr("add", *terms, number(c))


def _index_of_sides(sides: Sequence[tuple[Ints, Floats, Floats]]) -> tuple[Any, Ints]:
    """A search tree of the polygons' sides, and the curve that each is."""
    shapely = load("shapely")
    curve, start, end = (np.hstack(column) for column in zip(*sides, strict=True))
    return shapely.STRtree(shapely.linestrings(np.stack([start.T, end.T], axis=1))), curve
