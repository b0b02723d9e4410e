"""Build expressions, folding constants and collecting like terms on the way."""

import math
import sys

import numpy as np

from fdrun.errors import FormulaError
from fdrun.formulas.expression import CONDITIONS, Expr, number
from fdrun.formulas.functions import OPERATIONS

ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)
TRUE, FALSE = Expr("le", ZERO, ONE), Expr("lt", ONE, ZERO)

_LARGEST_DECADE = math.log10(sys.float_info.max)


def _split(term: Expr) -> tuple[float, Expr]:
    """A term as a numeric factor and the rest."""
    if term.op == "number":
        return term.value, ONE
    if term.op == "mul" and term.args[0].op == "number":
        return term.args[0].value, term.args[1]
    return 1.0, term


def _scaled(factor: float, rest: Expr) -> Expr:
    if factor == 0 or rest is ONE:
        return number(factor)
    return rest if factor == 1 else Expr("mul", number(factor), rest)


def add(*terms: Expr) -> Expr:
    factors: dict[Expr, float] = {}
    for term in terms:
        factor, rest = _split(term)
        factors[rest] = factors.get(rest, 0.0) + factor
    kept = [_scaled(factor, rest) for rest, factor in factors.items() if factor != 0]
    return Expr("add", *kept) if len(kept) > 1 else kept[0] if kept else ZERO


def mul(left: Expr, right: Expr) -> Expr:
    (a, first), (b, second) = _split(left), _split(right)
    if first is ONE or second is ONE:
        return _scaled(a * b, second if first is ONE else first)
    return _scaled(a * b, power(first, 2) if first is second else Expr("mul", first, second))


def neg(term: Expr) -> Expr:
    return mul(MINUS_ONE, term)


def sub(left: Expr, right: Expr) -> Expr:
    return add(left, neg(right))


def div(top: Expr, bottom: Expr) -> Expr:
    if bottom.op == "number" and top.op != "number":
        return mul(_computed("div", ONE, bottom), top)
    if top is ZERO and bottom.op != "number":
        return ZERO
    factor, rest = _split(top)
    if top.op == "number" or factor == 1:
        return _computed("div", top, bottom)
    return _scaled(factor, Expr("div", rest, bottom))


def power(base: Expr, exponent: Expr | float) -> Expr:
    exponent = exponent if isinstance(exponent, Expr) else number(exponent)
    if exponent is ZERO or exponent is ONE:
        return base if exponent is ONE else ONE
    if base is number(math.e) and exponent.op != "number":
        return Expr("exp", exponent)
    if base.op == "hypot" and exponent.op == "number" and exponent.value in (2, 4, 6, 8):
        # r^2 is smooth at the origin, and in this form its derivatives are too.
        return power(add(*(power(arg, 2) for arg in base.args)), exponent.value / 2)
    constant = base.op == exponent.op == "number" and base is not ZERO
    if constant and exponent.value * math.log10(abs(base.value)) > _LARGEST_DECADE:
        raise FormulaError(
            f"the power {base.value:g}^{exponent.value:g} is beyond the largest number, "
            "about 1e308. Rescale the problem."
        )
    return _computed("pow", base, exponent)


def call(op: str, *args: Expr) -> Expr:
    """Any operation other than the arithmetic above."""
    if op == "where" and (args[0] in (TRUE, FALSE) or args[1] is args[2]):
        return args[1] if args[0] is TRUE else args[2]
    if op == "not" and args[0] in (TRUE, FALSE):
        return FALSE if args[0] is TRUE else TRUE
    if op in ("and", "or"):
        decisive, neutral = (FALSE, TRUE) if op == "and" else (TRUE, FALSE)
        if decisive in args:
            return decisive
        if neutral in args:
            return args[1] if args[0] is neutral else args[0]
    return _computed(op, *args)


def _computed(op: str, *args: Expr) -> Expr:
    if any(arg.op != "number" for arg in args):
        return Expr(op, *args)
    # An overflow must not vanish on the way: cosh(999*x)/cosh(999) is not zero.
    if not all(math.isfinite(arg.value) for arg in args):
        return Expr(op, *args) if op in CONDITIONS else number(math.nan)
    with np.errstate(all="ignore"):
        result = OPERATIONS[op](*(np.float64(arg.value) for arg in args))
    if op in CONDITIONS:
        return TRUE if result else FALSE
    return number(result)
