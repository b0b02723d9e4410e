"""A function of position that can be evaluated on arrays, bounded, and differentiated."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fdrun.arrays import Bools, Floats, batches
from fdrun.formulas import algebra, calculus, singularities
from fdrun.formulas.expression import COORDINATES, NORMAL, Expr, fold, number, variable
from fdrun.formulas.intervals import Bounds, on_intervals
from fdrun.formulas.program import Program

Points = Floats | Sequence[Floats]
"""One array for each coordinate. They need only broadcast against each other."""
Shape = tuple[int, ...]
Values = dict[str, Any]

_NARROW = 32
_MOST_HELD = 1 << 25
"""Numbers held at one time. A long sum takes its points in batches to stay below this."""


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

    @cached_property
    def _guarded(self) -> Program:
        parts = singularities.parts_to_guard(self.expr)
        return singularities.GuardedProgram(self.expr, parts) if parts else self.program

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
        return self._run(self.program, _shape(points), dict(zip(COORDINATES, points, strict=False)))

    def _run(
        self,
        program: Program,
        shape: Shape,
        values: Values,
        beside: Values | None = None,
        straddle: bool = False,
    ) -> Floats:
        """With `beside`, the branches are those that hold there."""
        width = program.width
        if width > _NARROW and width * math.prod(shape) > _MOST_HELD and max(shape) > 1:
            axis = int(np.argmax(shape))
            halves = []
            for part in (slice(shape[axis] // 2), slice(shape[axis] // 2, None)):
                window = (..., part, *[slice(None)] * (len(shape) - 1 - axis))
                size = np.broadcast_to(0, shape)[window].shape
                some = _within(values, window), beside and _within(beside, window)
                halves.append(self._run(program, size, *some, straddle))
            return np.concatenate(halves, axis=axis)
        result = program.run_beside(values, beside, straddle) if beside else program.run(values)
        if isinstance(result, np.ndarray) and result.shape == shape and result.base is None:
            return result
        return np.full(shape, result)

    def __call__(
        self,
        points: Points,
        *,
        normal: Floats | None = None,
        nudge: Floats | None = None,
        straddle: bool = False,
        needed: Bools | None = None,
        **others: float,
    ) -> Floats:
        """The values at points, with the limit in the place of a removable singularity.

        On a jump of the formula, the branch is the one that holds at `points + nudge`; or, with
        `straddle`, the one that the comparison's own < or <= gives. Limits are taken
        only where `needed` is true.
        """
        values: Values = dict(zip(COORDINATES, points, strict=False))
        values |= {name: np.asarray(value, dtype=float)[()] for name, value in others.items()}
        if normal is not None:
            values |= zip(NORMAL, normal, strict=False)
        beside = None
        if nudge is not None and (self.program.branches or self.program.angular):
            beside = values | dict(zip(COORDINATES, np.add(points, nudge), strict=False))
        result = self._run(self._guarded, _shape(points), values, beside, straddle)
        finite = np.isfinite(result)
        if finite.all():
            return result
        return self._with_limits(result, values, ~finite if needed is None else ~finite & needed)

    def _with_limits(self, result: Floats, values: Values, singular: Bools) -> Floats:
        """One point with no limit is enough for the caller to refuse, so the rest are left."""
        result, names = result.copy(), sorted(self.program.variables)
        spread = [np.broadcast_to(values[name], result.shape) for name in names]
        found: dict[tuple[float, ...], float] = {}
        for index in map(tuple, np.argwhere(singular)):
            point = tuple(float(value[index]) for value in spread)
            if point not in found:
                found[point] = singularities.limit(
                    self.program, dict(zip(names, point, strict=True))
                )
            if np.isnan(found[point]):
                break
            result[index] = found[point]
        return result

    def gradient(self, points: Floats, **settings: Any) -> Floats:
        return np.array([self.derivative(k)(points, **settings) for k in range(len(points))])

    def bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Numbers that enclose the formula's values on each box from `low` to `high`."""
        result = np.empty((2, low.shape[1]))
        for part in batches(low.shape[1], min(1 << 14, _MOST_HELD // (2 * self.program.width))):
            boxes = (Bounds(a, b) for a, b in zip(low[:, part], high[:, part], strict=True))
            values = dict(zip(COORDINATES, boxes, strict=False))
            result[0, part], result[1, part] = self.program.run(values, on_intervals).ends
        return result[0], result[1]


def _shape(points: Points) -> Shape:
    return points.shape[1:] if isinstance(points, np.ndarray) else np.broadcast(*points).shape


def _within(values: Values, window: tuple[Any, ...]) -> Values:
    """A window of each array, except along an axis on which it is broadcast."""
    depth = len(window) - 1
    return {
        name: v[window] if np.ndim(v) >= depth and np.shape(v)[-depth] > 1 else v
        for name, v in values.items()
    }
