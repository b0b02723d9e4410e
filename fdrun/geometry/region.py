"""A region as the negative part of a level function.

A region is regular: it is the interior of its closure. So the edge that two parts of a union
share is interior, and a slit of no width is not there.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, subset
from fdrun.formulas import Expr, Formula, algebra
from fdrun.formulas.expression import COMPARISONS, COORDINATES, number, variable, walk
from fdrun.geometry.grid import Box

INSIDE, EDGE, OUTSIDE = -1, 0, 1

_PI, _MINUS_PI = number(np.pi), number(-np.pi)
_MAYBE_UNDEFINED = {"sqrt", "log", "pow", "div", "asin", "acos", "acosh", "atanh"}


class Region:
    def __init__(self, condition: Expr) -> None:
        self.condition = condition = _with_smooth_leaves(condition)
        self._parts = walk(condition, stop=COMPARISONS)
        self._leaf = {p: Formula(_difference(p)) for p in self._parts if p.op in COMPARISONS}
        levels: dict[Expr, Expr] = {}
        for part in self._parts:
            if part in self._leaf:
                level = self._leaf[part].expr
                levels[part] = algebra.call("abs", level) if part.op == "eq" else level
            elif part.op == "not":
                levels[part] = algebra.neg(levels[part.args[0]])
            else:
                op = "max" if part.op == "and" else "min"
                levels[part] = algebra.call(op, *(levels[arg] for arg in part.args))
        self.level = Formula(levels[condition])
        self._angular = any(part.op == "atan2" for part in walk(condition))

    @classmethod
    def of_box(cls, box: Box) -> "Region":
        walls = []
        for name, (low, high) in zip(COORDINATES, box, strict=False):
            walls += [Expr("lt", number(low), variable(name))]
            walls += [Expr("lt", variable(name), number(high))]
        return cls(functools.reduce(functools.partial(Expr, "and"), walls))

    @classmethod
    def union(cls, regions: Sequence["Region"]) -> "Region":
        return cls._joined("or", regions)

    @classmethod
    def intersection(cls, regions: Sequence["Region"]) -> "Region":
        return cls._joined("and", regions)

    @classmethod
    def _joined(cls, op: str, regions: Sequence["Region"]) -> "Region":
        if len(regions) == 1:
            return regions[0]
        return cls(functools.reduce(functools.partial(Expr, op), (r.condition for r in regions)))

    def __and__(self, other: "Region | None") -> "Region":
        return Region(Expr("and", self.condition, other.condition)) if other else self

    def __invert__(self) -> "Region":
        return Region(Expr("not", self.condition))

    @property
    def leaves(self) -> Sequence[Formula]:
        """One function for each comparison. The edge lies in the union of their zero sets."""
        return list(self._leaf.values())

    def locate(self, points: Floats, roundoff: Floats) -> Ints:
        """INSIDE, OUTSIDE, or EDGE for the points within round-off of it."""
        return _state(self.level, points, roundoff)

    def contains(self, points: Floats, roundoff: Floats) -> Bools:
        """Membership. On the edge, the comparison decides: `<=` takes the point, `<` does not."""
        holds: dict[Expr, Bools] = {}
        for part in self._parts:
            if part in self._leaf:
                state = _state(self._leaf[part], points, roundoff)
                holds[part] = {"lt": state < 0, "le": state <= 0, "eq": state == 0}[part.op]
            else:
                logic = getattr(np, f"logical_{part.op}")
                holds[part] = logic(*(holds[arg] for arg in part.args))
        return np.asarray(holds[self.condition] | (self.locate(points, roundoff) == INSIDE))

    def survey(self, low: Floats, high: Floats) -> Ints:
        """INSIDE or OUTSIDE for the boxes that are wholly so, and EDGE for those in doubt."""
        least, most = self.bounds(low, high)
        return np.asarray((least > 0).astype(np.int8) - (most < 0))

    def bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Numbers that enclose the level on each box."""
        if len(low) == 1 or not self._angular:
            return self.level.bounds(low, high)
        # theta jumps across y = 0, so its bounds are tight only on each side of it.
        count, across = low.shape[1], np.flatnonzero((low[1] < 0) & (high[1] >= 0))
        low, high = np.hstack([low, subset(low, across)]), np.hstack([high, high[:, across]])
        high[1, across], low[1, count:] = -5e-324, 0.0
        least, most = self.level.bounds(low, high)
        least[across] = np.minimum(least[across], least[count:])
        most[across] = np.maximum(most[across], most[count:])
        return least[:count], most[:count]

    def normal(self, points: Floats, nudge: Floats | None = None) -> Floats:
        """The outward unit normal.

        `nudge` is a tiny step into the region. At a corner it picks the side. Where the level
        jumps, the comparison that flips along it gives the normal, up to its sign.
        """
        if nudge is None or not self.level.derivative(0).program.branches:
            return unit_gradient(self.level, points)
        normal = unit_gradient(self.level, points + nudge)
        near, far = (self.level.raw(points + k * nudge) for k in (1, 1e4))
        jumps = np.flatnonzero(np.abs(near) > 1e3 * np.abs(far - near))
        for leaf in self.leaves if len(jumps) else ():
            before, after = (leaf.raw((points + k * nudge)[:, jumps]) < 0 for k in (1, -1))
            flips = jumps[before != after]
            normal[:, flips] = unit_gradient(leaf, (points + nudge)[:, flips])
        return normal


def _with_smooth_leaves(condition: Expr) -> Expr:
    """The same condition, with abs(a) < b as a < b and -a < b, and likewise for min and max."""

    def compare(op: str, left: Expr, right: Expr, depth: int) -> Expr:
        # theta < pi and -pi < theta exclude a mere line, on which theta jumps.
        if op != "eq" and (
            (left.op == "atan2" and right is _PI) or (right.op == "atan2" and left is _MINUS_PI)
        ):
            return algebra.TRUE
        for k, side in enumerate((left, right) if op != "eq" and depth < 4 else ()):
            if side.op in ("abs", "max", "min"):
                parts = side.args if side.op != "abs" else (side.args[0], algebra.neg(side.args[0]))
                pairs = ((part, right) if k == 0 else (left, part) for part in parts)
                join = "and" if (side.op == "min") == bool(k) else "or"
                return Expr(join, *(compare(op, *pair, depth + 1) for pair in pairs))
        return Expr(op, left, right)

    done: dict[Expr, Expr] = {}
    for part in walk(condition, stop=COMPARISONS):
        if part.op in COMPARISONS:
            done[part] = compare(part.op, part.args[0], part.args[1], 0)
        else:
            done[part] = Expr(part.op, *(done[arg] for arg in part.args))
    return done[condition]


def unit_gradient(level: Formula, points: Floats) -> Floats:
    """The direction of the gradient; zero where it has none."""
    gradient = np.array([level.derivative(k).raw(points) for k in range(len(points))])
    with np.errstate(all="ignore"):
        gradient /= np.abs(gradient).max(axis=0)
        gradient /= np.sqrt(np.sum(gradient**2, axis=0))
    gradient[:, ~np.isfinite(gradient).all(axis=0)] = 0
    return gradient


def _difference(comparison: Expr) -> Expr:
    level = algebra.sub(*comparison.args)
    if level is algebra.ZERO:
        return number(1 if comparison.op == "lt" else -1)
    risky = (part for part in walk(level) if part.op in _MAYBE_UNDEFINED)
    if any(part.op != "pow" or part.args[1].value not in range(1, 99) for part in risky):
        return Expr("defined", level)
    return level


@functools.cache
def _nudges(dimension: int) -> Floats:
    """One direction in each orthant, off the diagonals on which edges like to lie."""
    signs = np.array(list(itertools.product((-1, 1), repeat=dimension))).T
    return np.asarray(signs * np.array([1.0, 0.73, 0.59])[:dimension, None])


def points_around(points: Floats, distance: Floats) -> Floats:
    """For each point, one beside it in every orthant; shape (dimension, orthants, points)."""
    return np.asarray(points[:, None, :] + (_nudges(len(points)) * distance)[:, :, None])


def _state(level: Formula, points: Floats, roundoff: Floats) -> Ints:
    if not points.size:
        return np.zeros(points.shape[1:], dtype=np.int8)
    values = level.raw(points_around(points, roundoff))
    return np.asarray((~(values <= 0)).all(axis=0).astype(np.int8) - (values < 0).all(axis=0))
