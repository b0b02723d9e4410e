"""The integral of a formula over u, as a formula that can be evaluated and differentiated.

Sums are split, and factors without u are taken out. What is left is integrated to round-off: a
polynomial by one Gauss rule, a function of u alone from a table, and any other by Gauss rules on
more and more panels.
"""

import functools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from fdrun import limits
from fdrun.arrays import EPSILON, Floats
from fdrun.errors import FormulaError
from fdrun.formulas import algebra
from fdrun.formulas.algebra import ONE, ZERO
from fdrun.formulas.expression import STEPS, Expr, variable, variables, walk
from fdrun.formulas.formula import Formula
from fdrun.immutable import immutable

U = "u"
_KINKS = ("abs", "min", "max")
_HIGHEST_DEGREE = 7
"""Of a polynomial that is integrated by a Gauss rule within the formula."""
_SHELL, _INNERMOST, _PANELS_IN_SHELL = 16.0, -8, 128
"""The table grows outwards from its start in shells, each so many times as far as the last."""
_MOST_HALVINGS, _MOST_PANELS = 52, 4096
_GAUSS_POINTS, _MOST_GAUSS_PANELS = 12, 64


def antiderivative(integrand: Formula, start: float) -> Formula:
    """The integral over u from `start`, with the other variables held."""
    return Formula(_integral(integrand.expr, start))


def factors(formula: Formula) -> tuple[Formula, Formula]:
    """The formula as the product of a part without u, and the rest."""
    free, rest = _factors(formula.expr)
    return Formula(free), Formula(rest)


def terms(formula: Formula) -> tuple[Formula, Formula]:
    """The formula as the sum of a part without u, and the rest."""
    free, rest = _factors(formula.expr)
    parts = [algebra.mul(free, p) for p in (rest.args if rest.op == "add" else [rest])]
    without, within = ([p for p in parts if (U in variables(p)) == has] for has in (False, True))
    return Formula(algebra.add(*without)), Formula(algebra.add(*within))


def roughness(formula: Formula) -> int | None:
    """0 if the formula may jump as u changes, 1 if it may have a kink; None if it is smooth."""
    ops = {part.op for part in walk(formula.expr) if part.op in {*STEPS, *_KINKS} and _has_u(part)}
    return None if not ops else 0 if ops & STEPS else 1


def _has_u(expr: Expr) -> bool:
    return U in variables(expr)


def _factors(expr: Expr) -> tuple[Expr, Expr]:
    if not _has_u(expr):
        return expr, ONE
    if expr.op not in ("mul", "div"):
        return ONE, expr
    (a, b), (c, d) = map(_factors, expr.args)
    join = algebra.mul if expr.op == "mul" else algebra.div
    return join(a, c), join(b, d)


def _integral(expr: Expr, start: float) -> Expr:
    free, rest = _factors(expr)
    width = Formula.variable(U) - start
    if (degree := _degree(Formula(rest))) is not None:
        nodes, weights = _gauss(degree // 2 + 1)
        samples = (Formula(rest).substitute(u=width * node + start) for node in nodes.tolist())
        mean = Formula.total([s * w for s, w in zip(samples, weights.tolist(), strict=True)])
        return algebra.mul(free, (mean * width).expr)
    others = sorted(variables(rest) - {U})
    if others and rest.op == "add":
        return algebra.mul(free, algebra.add(*(_integral(term, start) for term in rest.args)))
    if others and roughness(Formula(rest)) is not None:
        raise FormulaError(
            "a jump or a kink in u cannot also depend on position or time. Write it as a sum of "
            "products, such as (1 + x)*max(u, 1), or list the regions under 'materials'."
        )
    args = map(variable, [U, *others])
    return algebra.mul(free, Expr("integral", *args, value=_Integral(rest, start, tuple(others))))


def _degree(formula: Formula) -> int | None:
    """As a polynomial in u, if it is one."""
    degrees: dict[Expr, float] = {}
    for part in walk(formula.expr):
        below = [degrees[arg] for arg in part.args]
        if not any(below):
            degrees[part] = float(part is variable(U))
        elif part.op in ("add", "mul"):
            degrees[part] = max(below) if part.op == "add" else sum(below)
        elif part.op == "div" and not below[1]:
            degrees[part] = below[0]
        elif part.op == "pow" and part.args[1].value in range(1, _HIGHEST_DEGREE + 1):
            degrees[part] = below[0] * part.args[1].value
        else:
            return None
    return int(degrees[formula.expr]) if degrees[formula.expr] <= _HIGHEST_DEGREE else None


@functools.cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """On [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def _lobatto(count: int = 7) -> tuple[Floats, Floats]:
    """On [0, 1]. It samples the ends, so no kink can hide beside one."""
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.r_[-1, polynomial.deriv().roots().real, 1]
    return (nodes + 1) / 2, 1 / (count * (count - 1) * polynomial(nodes) ** 2)


@immutable
class _Integral:
    """The value of an `integral` in a formula's graph. Its arguments are u and `others`."""

    integrand: Expr
    start: float
    others: tuple[str, ...]

    def partials(self) -> list[Expr]:
        slopes = (self._formula.derivative(name).expr for name in self.others)
        return [self.integrand, *(s if s is ZERO else _integral(s, self.start) for s in slopes)]

    @cached_property
    def _formula(self) -> Formula:
        return Formula(self.integrand)

    @cached_property
    def _tables(self) -> "tuple[_Table, _Table]":
        return _Table(self._formula, self.start, -1), _Table(self._formula, self.start, 1)

    def __call__(self, *args: Any) -> Floats:
        u, *others = (np.ravel(arg) for arg in np.broadcast_arrays(*args))
        result = np.full(u.shape, np.nan)
        if others:
            result = self._by_panels(u, others)
        else:
            for table in self._tables:
                distance = table.way * (u - self.start)
                chosen = (distance >= 0) & (distance < limits.MAGNITUDE)
                result[chosen] = table(u[chosen])
        return result.reshape(np.broadcast(*args).shape)

    def _by_panels(self, u: Floats, others: list[Floats]) -> Floats:
        """NaN where the rules do not settle."""
        result, todo, last = np.full(len(u), np.nan), np.arange(len(u)), np.nan
        nodes, weights = _gauss(_GAUSS_POINTS)
        for panels in (1 << k for k in range(_MOST_GAUSS_PANELS.bit_length())):
            width, total, size = (u[todo] - self.start) / panels, 0.0, 0.0
            held = {name: x[todo] for name, x in zip(self.others, others, strict=True)}
            for panel in range(panels):
                places = self.start + (panel + nodes[:, None]) * width
                values = self._formula.program.run({U: places, **held}) * width
                total, size = total + weights @ values, size + weights @ np.abs(values)
            # The finer of two rules that agree to half the digits has them all.
            settled = np.abs(total - last) <= 1e-10 * size
            result[todo[settled]] = np.asarray(total)[settled]
            going = ~settled & np.isfinite(total)
            todo, last = todo[going], np.asarray(total)[going]
            if not len(todo):
                break
        return result


@dataclass
class _Table:
    """The integral of a function of u, on one side of its start, at the ends of panels that are
    short enough for one rule. It is the same in whatever order it is asked."""

    integrand: Formula
    start: float
    way: int
    distances: Floats = field(default_factory=lambda: np.zeros(1))
    totals: Floats = field(default_factory=lambda: np.zeros(1))
    shells: int = 0

    def __call__(self, u: Floats) -> Floats:
        distance = self.way * (u - self.start)
        while self.distances[-1] < distance.max(initial=0) and np.isfinite(self.totals[-1]):
            self._grow()
        panel = np.searchsorted(self.distances, distance, "right") - 1
        return np.asarray(self.totals[panel] + self._rule(self.distances[panel], distance)[0])

    def _rule(self, near: Floats, far: Floats) -> tuple[Floats, Floats]:
        """The integral between two distances from the start, and the integrand at its nodes."""
        nodes, weights = _lobatto()
        places = self.start + self.way * (near + nodes[:, None] * (far - near))
        values = self.integrand.program.run({U: places})
        return self.way * (far - near) * (weights @ values), values

    def _grow(self) -> None:
        near, far = self.distances[-1], _SHELL ** (_INNERMOST + self.shells)
        ends = np.geomspace(near, far, _PANELS_IN_SHELL + 1) if near else np.array([0, far])
        low, high, found = ends[:-1], ends[1:], [ends]
        for _ in range(_MOST_HALVINGS):
            middle = (low + high) / 2
            whole, values = self._rule(low, high)
            misfit = np.abs(self._rule(low, middle)[0] + self._rule(middle, high)[0] - whole)
            # Round-off in u itself moves the integral by this much, whatever the panel.
            noise = EPSILON * (abs(self.start) + high) * np.abs(values).max(axis=0)
            rough = ~(misfit <= 4 * noise) & np.isfinite(values[0])
            if not 0 < np.count_nonzero(rough) <= _MOST_PANELS:
                break
            found.append(middle[rough])
            low, high = np.r_[low[rough], middle[rough]], np.r_[middle[rough], high[rough]]
        ends = np.unique(np.concatenate(found))
        amounts = self._rule(ends[:-1], ends[1:])[0]
        if rough.any():  # The table ends where it can no longer follow the function.
            amounts[ends[1:] > low[rough].min()] = np.nan
        self.totals = np.append(self.totals, self.totals[-1] + np.cumsum(amounts))
        self.distances, self.shells = np.append(self.distances, ends[1:]), self.shells + 1
