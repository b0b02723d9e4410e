"""A function of position that can be evaluated on arrays, bounded, and differentiated."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fdrun.arrays import Bools, Floats, batches
from fdrun.formulas import algebra, calculus, singularities
from fdrun.formulas.expression import COORDINATES, NORMAL, Expr, fold, number, variable
from fdrun.formulas.intervals import on_intervals
from fdrun.formulas.program import Program

Points = Floats | Sequence[Floats]
"""One array for each coordinate. They need only broadcast against each other."""

_MOST_LIMITS = 5000


def _arithmetic(
    build: Callable[[Expr, Expr], Expr],
) -> Callable[["Formula", "Formula | float"], "Formula"]:
    def method(self: "Formula", other: "Formula | float") -> "Formula":
        return Formula(
            build(self.expr, other.expr if isinstance(other, Formula) else number(other))
        )

    return method


class Formula:
    """A function of x, y, z, and where it applies of the time t and the normal nx, ny, nz."""

    def __init__(self, expr: Expr | float) -> None:
        self.expr = expr if isinstance(expr, Expr) else number(expr)
        self._derivatives: dict[str, Formula] = {}

    __add__ = _arithmetic(algebra.add)
    __sub__ = _arithmetic(algebra.sub)
    __mul__ = _arithmetic(algebra.mul)
    __truediv__ = _arithmetic(algebra.div)
    __pow__ = _arithmetic(algebra.power)

    @classmethod
    def variable(cls, name: str) -> "Formula":
        return cls(variable(name))

    @classmethod
    def total(cls, terms: Sequence["Formula"]) -> "Formula":
        return cls(algebra.add(*(term.expr for term in terms)))

    @cached_property
    def program(self) -> Program:
        return Program(self.expr)

    @property
    def constant(self) -> float | None:
        """The formula's value, if it is the same everywhere."""
        return float(self.expr.value) if self.expr.op == "number" else None

    def derivative(self, axis: int | str) -> "Formula":
        """The partial derivative along an axis, or by the variable of this name."""
        name = axis if isinstance(axis, str) else COORDINATES[axis]
        if name not in self._derivatives:
            self._derivatives[name] = Formula(calculus.derivative(self.expr, name))
        return self._derivatives[name]

    def substitute(self, **formulas: "Formula") -> "Formula":
        """The formula with others in the place of some variables."""

        def visit(part: Expr, args: Sequence[Expr]) -> Expr:
            if part.op == "variable" and part.value in formulas:
                return formulas[part.value].expr
            return Expr(part.op, *args, value=part.value)

        return Formula(fold(self.expr, visit))

    def raw(self, points: Points) -> Floats:
        """The values as floating-point arithmetic gives them, with no limits taken."""
        values = self.program.run(dict(zip(COORDINATES, points, strict=False)))
        return _filled(values, points)

    def __call__(
        self,
        points: Points,
        *,
        normal: Floats | None = None,
        lean: Floats | None = None,
        needed: Bools | None = None,
        **others: float,
    ) -> Floats:
        """The values at points, with the limit in the place of a removable singularity.

        On a jump of the formula, the branch is the one that holds at `points + lean`. Limits are
        taken only where `needed` is true.
        """
        values: dict[str, Any] = dict(zip(COORDINATES, points, strict=False))
        values |= {name: np.float64(value) for name, value in others.items()}
        if normal is not None:
            values |= zip(NORMAL, normal, strict=False)
        if lean is not None and self.program.branches:
            beside = values | dict(zip(COORDINATES, np.add(points, lean), strict=False))
            result = _filled(self.program.run_leaning(values, beside), points)
        else:
            result = _filled(self.program.run(values), points)
        finite = np.isfinite(result)
        if not finite.all():
            result = result.copy()
            singular = np.argwhere(~finite if needed is None else ~finite & needed)
            spread = {name: np.broadcast_to(v, result.shape) for name, v in values.items()}
            for index in map(tuple, singular[:_MOST_LIMITS]):
                point = {name: float(v[index]) for name, v in spread.items()}
                value = singularities.limit(self.program, point)
                if np.isnan(value):
                    break
                result[index] = value
        return result

    def gradient(self, points: Floats, **settings: Any) -> Floats:
        return np.array([self.derivative(k)(points, **settings) for k in range(len(points))])

    def bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Numbers that enclose the formula's values on each box from `low` to `high`."""
        result = np.empty((2, low.shape[1]))
        for part in batches(low.shape[1], 1 << 14):
            boxes = zip(low[:, part], high[:, part], strict=True)
            values = dict(zip(COORDINATES, boxes, strict=False))
            result[0, part], result[1, part] = self.program.run(values, on_intervals)
        return result[0], result[1]


def _filled(values: Any, points: Points) -> Floats:
    shape = points.shape[1:] if isinstance(points, np.ndarray) else np.broadcast(*points).shape
    if isinstance(values, np.ndarray) and values.shape == shape and values.base is None:
        return values
    return np.full(shape, values)
