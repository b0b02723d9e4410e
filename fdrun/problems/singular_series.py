"""Taylor series in two or three variables, cut off after degree five.

A series is the vector of its coefficients, lowest degree first. A formula is expanded by running it
on series instead of numbers. Symbolic derivatives of this order would be far longer.
"""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fdrun.arrays import Floats
from fdrun.formulas import Expr, Formula, algebra
from fdrun.formulas.expression import COMPARISONS, CONDITIONS, COORDINATES, variable, walk
from fdrun.formulas.program import on_arrays

DEGREE = 5
"""No method has an order above 6, so a term in r^6 log r does no harm."""

_VANISHES = 1e-5
"""A value this far below the one at the probe is a zero, blurred by round-off."""


class Series:
    """The arithmetic of series in some number of variables."""

    def __init__(self, dimension: int) -> None:
        every = itertools.product(range(DEGREE + 1), repeat=dimension)
        self.powers = sorted(
            (p for p in every if sum(p) <= DEGREE), key=lambda p: (sum(p), p[::-1])
        )
        self.size = len(self.powers)
        self.degrees = np.sum(self.powers, axis=1)
        number = {power: k for k, power in enumerate(self.powers)}
        table = np.array(self.powers)
        quotients = (table[:, None] - table).tolist()
        self._quotient = np.array([[number.get(tuple(q), -1) for q in row] for row in quotients])
        self._divides = self._quotient >= 0
        self.one, *self.variables = np.eye(self.size)[: dimension + 1]
        self.derivatives = [
            (k + 1 == self._quotient.T) * table[:, k] * 1.0 for k in range(dimension)
        ]
        """The matrix that differentiates by each variable."""

    def times(self, a: Floats) -> Floats:
        """The matrix that multiplies by a series."""
        return np.asarray(a[self._quotient] * self._divides)

    def compose(self, coefficients: Sequence[float], a: Floats) -> Floats:
        """f(a), from the Taylor coefficients of f at the constant term of a."""
        rest, result = self.times(a - a[0] * self.one), coefficients[-1] * self.one
        for coefficient in reversed(coefficients[:-1]):
            result = rest @ result
            result[0] = coefficient
        return np.asarray(result)

    def power(self, a: Floats, exponent: float) -> Floats:
        coefficients, binomial = [], 1.0
        for k in range(DEGREE + 1):
            coefficients.append(binomial * a[0] ** (exponent - k) if binomial else 0.0)
            binomial *= (exponent - k) / (k + 1)
        return self.compose(coefficients, a)

    def substitution(self, values: Sequence[Floats]) -> Floats:
        """The matrix that puts series with no constant term in the place of the variables."""
        factors = [self.times(value) for value in values]
        columns = [self.one]
        for k, power in enumerate(self.powers[1:], 1):
            axis = power.index(max(power))
            columns.append(factors[axis] @ columns[self._quotient[k, axis + 1]])
        return np.array(columns).T


@functools.cache
def series_in(dimension: int) -> Series:
    return Series(dimension)


class Term(NamedTuple):
    series: Floats
    beside: Any
    """The value at the probe, a point nearby. It decides every branch."""


@dataclass
class Expander:
    """Expands formulas, with the same series in the place of their variables."""

    ring: Series
    variables: Mapping[str, Term]
    mirror: Floats | None = None
    """For data that are typed for an edge itself, the probe's image on its other side. A comparison
    that flips between the two is on its own edge, where <= and == hold and < does not."""
    valid_below: float = math.inf
    """The lowest degree at which some part of the last formula had no Taylor coefficient."""
    _decided: dict[Expr, Any] = field(default_factory=dict)

    def __call__(self, formula: Formula) -> Floats:
        self.valid_below = math.inf
        if formula.constant is not None:
            return np.asarray(formula.constant * self.ring.one)
        if self.mirror is not None and formula.program.branches:
            self._decide_on_edge(formula, self.mirror)
        series = formula.program.run(self.variables, self._arithmetic).series
        if not np.isfinite(series).all():
            self.valid_below = 0
            return np.where(np.isfinite(series), series, 0.0)
        return np.asarray(series)

    def rough_power(self, formula: Formula) -> float:
        """For the last formula, which had no series: the power of r with which it leaves its limit.

        The parts give a lower bound, which misses that factors add their powers and that terms
        cancel. So the power is also measured, from the values at 1, 2, 4 and 8 probe radii.
        """
        values = {}
        for name, (series, beside) in self.variables.items():
            values[name] = series[0] + (beside - series[0]) * 2.0 ** np.arange(4)
        changes = np.diff(formula.program.run(values) * np.ones(4))
        powers = np.log2(changes[1:] / changes[:-1])
        measured = round(float(powers[0]), 3) if abs(powers[1] - powers[0]) < 0.05 else 1.0
        return max(measured, self.valid_below) if self.valid_below else measured

    def _decide_on_edge(self, formula: Formula, mirror: Floats) -> None:
        near = {name: term.beside for name, term in self.variables.items()}
        far = near | dict(zip(COORDINATES, mirror, strict=False))
        for part in walk(formula.expr):
            if part.op in COMPARISONS:
                difference = Formula(Expr("add", part.args[0], algebra.neg(part.args[1]))).program
                if difference.run(near) * difference.run(far) <= 0:
                    self._decided[part] = np.bool_(part.op != "lt")

    def _arithmetic(self, part: Expr, args: Sequence[Term]) -> Term:
        beside = self._decided.get(part, on_arrays(part, [arg.beside for arg in args]))
        if part.op in CONDITIONS or part.op in ("number", "floor", "distance", "edge normal"):
            return Term(beside * self.ring.one, beside)
        return Term(self._series(part.op, args, beside), beside)

    def _series(self, op: str, args: Sequence[Term], beside: float) -> Floats:
        s, first, last = self.ring, args[0], args[-1]
        match op:
            case "add":
                return np.asarray(sum(arg.series for arg in args))
            case "mul":
                return s.times(first.series) @ last.series
            case "div":
                return s.times(first.series) @ self._power(last, -1)
            case "pow" if not last.series[1:].any():
                return self._power(first, last.series[0])
            case "pow":
                logarithm = self._series("log", [first], np.log(first.beside))
                return self._elementary("exp", s.times(last.series) @ logarithm)
            case "sqrt":
                return self._power(first, 1 / 2)
            case "hypot":
                square = np.asarray(sum(s.times(arg.series) @ arg.series for arg in args))
                return self._power(Term(square, beside**2), 1 / 2)
            case "abs":
                return -first.series if first.beside < 0 else first.series
            case "min" | "max":
                return first.series if first.beside == beside else last.series
            case "where":
                return args[1].series if first.beside else last.series
            case "defined":
                return first.series
            case "atan2":
                return self._angle(first, last, beside)
            case "log" | "cbrt" if _vanishes(first):
                return self._without_series(0, beside if op == "log" else 0.0)
        return self._elementary(op, first.series)

    def _elementary(self, op: str, a: Floats) -> Floats:
        if op in ("sin", "cos"):
            # sin(pi) is 1e-16 in floating point, and must not pass for a jump of the data.
            sine, cosine = (v * (abs(v) > 1e-14 * abs(a[0])) for v in (np.sin(a[0]), np.cos(a[0])))
            cycle = [sine, cosine, -sine, -cosine] * 2
            slopes = cycle[op == "cos" :][: DEGREE + 1]
        elif op == "exp":
            slopes = [np.exp(a[0])] * (DEGREE + 1)
        else:
            slopes = [slope(a[None, :1])[0] for slope in _derivatives(op)]
        return self.ring.compose([v / math.factorial(k) for k, v in enumerate(slopes)], a)

    def _power(self, base: Term, exponent: float) -> Floats:
        if (exponent >= 0 and float(exponent).is_integer()) or not _vanishes(base):
            return self.ring.power(base.series, exponent)
        if exponent < 0:
            return self._without_series(0, base.beside**exponent)
        size = np.abs(base.series)
        leading = self.ring.degrees[np.argmax(size > 1e-9 * size.max())]
        return self._without_series(max(leading, 1) * exponent, 0.0)

    def _angle(self, y: Term, x: Term, beside: float) -> Floats:
        s, (y0, x0) = self.ring, (y.series[0], x.series[0])
        if math.hypot(y0, x0) <= _VANISHES * math.hypot(y.beside, x.beside):
            return self._without_series(1, beside)
        start = math.atan2(y0, x0)
        start += 2 * math.pi * round((beside - start) / (2 * math.pi))
        tangent = s.times(x0 * y.series - y0 * x.series) @ s.power(
            x0 * x.series + y0 * y.series, -1
        )
        return s.compose([start, 1, 0, -1 / 3, 0, 1 / 5], tangent)

    def _without_series(self, degree: float, value: float) -> Floats:
        self.valid_below = min(self.valid_below, degree)
        return np.asarray(value * self.ring.one)


def _vanishes(term: Term) -> bool:
    return bool(abs(term.series[0]) <= _VANISHES * abs(term.beside))


@functools.cache
def _derivatives(op: str) -> list[Formula]:
    found = [Formula(Expr(op, variable("x")))]
    for _ in range(DEGREE):
        found.append(found[-1].derivative(0))
    return found
