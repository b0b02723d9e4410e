"""A region as the negative part of a level function.

A region is regular: it is the interior of its closure. So the edge that two parts of a union
share is interior, and a slit of no width is not there.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas import Expr, Formula, algebra
from fdrun.formulas.expression import COMPARISONS, COORDINATES, number, variable, walk
from fdrun.geometry.grid import Box

INSIDE, EDGE, OUTSIDE = -1, 0, 1

_MAYBE_UNDEFINED = {"sqrt", "log", "pow", "div", "asin", "acos", "acosh", "atanh"}


class Region:
    def __init__(self, condition: Expr) -> None:
        self.condition = condition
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

    @classmethod
    def of_box(cls, box: Box) -> "Region":
        walls = []
        for name, (low, high) in zip(COORDINATES, box, strict=False):
            walls += [Expr("lt", number(low), variable(name))]
            walls += [Expr("lt", variable(name), number(high))]
        return cls(functools.reduce(functools.partial(Expr, "and"), walls))

    def __and__(self, other: "Region | None") -> "Region":
        return Region(Expr("and", self.condition, other.condition)) if other else self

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
        least, most = self.level.bounds(low, high)
        return np.asarray((least > 0).astype(np.int8) - (most < 0))

    def normal(self, points: Floats, lean: Floats | None = None) -> Floats:
        """The outward unit normal. At a corner, that of the side towards `points + lean`."""
        if lean is not None and len(self.leaves) + self.level.derivative(0).program.branches > 1:
            return unit_gradient(self.level, points + lean)
        return unit_gradient(self.level, points)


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


def _state(level: Formula, points: Floats, roundoff: Floats) -> Ints:
    around = points[:, None, :] + (_nudges(len(points)) * roundoff)[:, :, None]
    values = level.raw(around)
    return np.asarray((~(values <= 0)).all(axis=0).astype(np.int8) - (values < 0).all(axis=0))
