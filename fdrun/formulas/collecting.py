"""Shorten a derived formula for the reader, by multiplying out and collecting like terms.

The Laplacian of r^4 cos(3 theta) leaves the chain rule with hundreds of operations, and leaves
here as 7 r^2 cos(3 theta). The work is bounded, and the result is only shown, never solved with.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from fdrun.formulas import algebra
from fdrun.formulas.expression import COORDINATES, Expr, fold, number, variable, walk
from fdrun.formulas.printing import to_text

_MOST_PARTS = 1500
_MOST_TERMS = 40

Term = frozenset[tuple[Expr, Fraction]]
"""A product of powers."""
Sum = dict[Term, float]

_UNIT: Term = frozenset()


class _TooLongError(Exception):
    pass


def collected(root: Expr, dimension: int) -> list[Expr]:
    """Equal forms of an expression, itself among them: in x and y, and with r where it can be."""
    forms = [root]
    if len(walk(root)) > _MOST_PARTS:
        return forms
    for polar in (False, True)[: 1 + (dimension > 1)]:
        try:
            total = fold(root, _Collector(dimension, polar).visit)
            forms += [_written(total), _factored(total)]
        except (_TooLongError, ArithmeticError):
            continue
    return forms


def _single(part: Expr, power: Fraction = Fraction(1)) -> Sum:
    return {frozenset({(part, power)}): 1.0}


def _added(terms: Iterable[tuple[Term, float]]) -> Sum:
    alike: dict[Term, list[float]] = {}
    for term, factor in terms:
        alike.setdefault(term, []).append(factor)
        if not math.isfinite(factor) or len(alike) > _MOST_TERMS:
            raise _TooLongError
    totals = ((term, math.fsum(parts), max(map(abs, parts))) for term, parts in alike.items())
    return {term: total for term, total, size in totals if abs(total) > 2e-15 * size}


def _joined(left: Term, right: Term) -> Term:
    powers = dict(left)
    for base, power in right:
        powers[base] = powers.get(base, Fraction(0)) + power
    return frozenset((base, power) for base, power in powers.items() if power)


def _raised(term: Term, power: Fraction) -> Term:
    return frozenset((base, own * power) for base, own in term)


class _Collector:
    def __init__(self, dimension: int, polar: bool) -> None:
        *others, last = axes = [variable(name) for name in COORDINATES[:dimension]]
        two = Fraction(2)
        self.radius = Expr("hypot", *axes)
        self.last = last if polar else None
        self.square = _single(self.radius, two) | {frozenset({(a, two)}): -1.0 for a in others}
        """What stands for the last coordinate's square, so that x² + y² becomes r²."""

    def product(self, left: Sum, right: Sum) -> Sum:
        terms = []
        waiting = [(_joined(s, t), a * b) for s, a in left.items() for t, b in right.items()]
        while waiting:
            term, factor = waiting.pop()
            if self.last is None or dict(term).get(self.last, 0) < 2:
                terms.append((term, factor))
            else:
                rest = _joined(term, frozenset({(self.last, Fraction(-2))}))
                waiting += [(_joined(rest, t), factor * b) for t, b in self.square.items()]
            if len(terms) > 10 * _MOST_TERMS:
                raise _TooLongError
        return _added(reversed(terms))

    def power(self, base: Sum, shown: Expr, exponent: float) -> Sum:
        power = Fraction(exponent).limit_denominator(100)
        if abs(power) > 12 or not math.isclose(power, exponent, rel_tol=1e-15):
            return _single(Expr("pow", shown, number(exponent)))
        if power.denominator == 1 and power > 0 and (len(base) == 1 or power <= 4):
            return functools.reduce(self.product, [base] * int(power))
        if len(base) == 1:
            [(term, factor)] = base.items()
            # A root may be taken factor by factor only of what cannot be negative.
            if power.denominator == 1 or (factor > 0 and set(dict(term)) <= {self.radius}):
                return {_raised(term, power): factor**exponent}
        return _single(shown, power)

    def visit(self, part: Expr, args: Sequence[Sum]) -> Sum:
        if part.op == "number":
            return {_UNIT: part.value} if part.value else {}
        if part.op == "add":
            return _added(item for arg in args for item in arg.items())
        if part.op == "mul":
            return self.product(*args)
        pairs = zip(part.args, args, strict=True)
        shown = [min(typed, _factored(total), key=_length) for typed, total in pairs]
        if part.op == "div":
            return self.product(args[0], self.power(args[1], shown[1], -1))
        if part.op == "sqrt":
            return self.power(args[0], shown[0], 0.5)
        if part.op == "pow" and part.args[1].op == "number":
            return self.power(args[0], shown[0], part.args[1].value)
        return _single(Expr(part.op, *shown, value=part.value))


def _length(part: Expr) -> int:
    return len(to_text(part, 200))


def _plain(base: Expr) -> bool:
    return base.op in ("variable", "hypot")


def _power(base: Expr, power: Fraction) -> Expr:
    """Not `algebra.power`, which would write r^2 out again."""
    return base if power == 1 else Expr("pow", base, number(float(power)))


def _product(term: Term, factor: float, bracket: Expr | None = None) -> Expr:
    """Plain variables first, then the bracket, then functions."""
    ranked = sorted(term, key=lambda item: (not _plain(item[0]), to_text(item[0], 200), item[1]))
    top, bottom = (
        [_power(base, abs(power)) for base, power in ranked if power * sign > 0] for sign in (1, -1)
    )
    if bracket:
        top.insert(sum(_plain(base) and power > 0 for base, power in ranked), bracket)
    above, below = (functools.reduce(algebra.mul, side, algebra.ONE) for side in (top, bottom))
    above = algebra.mul(number(factor), above)
    return algebra.div(above, below) if bottom else above


def _written(total: Sum) -> Expr:
    positive_first = sorted(total.items(), key=lambda item: item[1] < 0)
    return algebra.add(*(_product(term, factor) for term, factor in positive_first))


def _factored(total: Sum) -> Expr:
    """With what all terms share taken out of a bracket."""
    if len(total) < 2:
        return _written(total)
    shared = frozenset.intersection(*total)
    least = min(total.values(), key=abs)
    whole = all(abs(math.remainder(f / least, 1)) < 1e-14 for f in total.values())
    scale = math.copysign(least if whole else 1, max(total.values()))
    rest = {term - shared: factor / scale for term, factor in total.items()}
    return _product(shared, scale, _written(rest))
