"""Interval arithmetic: bounds on an expression over whole boxes.

Sampling can miss a small hole or a thin wall; bounds cannot. A value is a pair (low, high) of
arrays. Both are NaN where the expression is undefined throughout the box, and they are infinite
where it becomes undefined in part of it. A condition is the pair (surely holds, may hold).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdrun.formulas.expression import COMPARISONS, Expr
from fdrun.formulas.functions import OPERATIONS

Interval = tuple[Any, Any]

_RISING = {"atan", "sinh", "tanh", "asinh", "exp", "cbrt", "floor", "erf", "add", "min", "max"}
_RISING |= {"log", "sqrt", "asin", "acosh", "atanh", "and", "or"}
_FALLING = {"acos", "erfc", "not"}
_GENTLE = {"sin", "cos", "j0", "j1"}
"""Bounded by 1, as are their first two derivatives."""
_PARTIAL = {"log", "sqrt", "asin", "acos", "acosh", "atanh", "pow"}


class Bounds(NamedTuple):
    low: Any
    high: Any
    holes: Any = False
    """Where the value may be undefined in part of the box. sin(sqrt(x)) is, within -1 and 1."""

    @property
    def ends(self) -> Interval:
        return self.low, self.high


def on_intervals(part: Expr, args: Sequence[Bounds]) -> Bounds:
    low, high = _ends(part, [arg.ends for arg in args])
    holes: Any = False
    for arg in args:
        if arg.holes is not False:
            holes = holes | arg.holes
    if part.op == "where":
        (surely, maybe, _), a, b = args
        holes = (maybe & (a.holes | np.isnan(a.low))) | (~surely & (b.holes | np.isnan(b.low)))
    elif part.op in _PARTIAL and not (part.op == "pow" and _whole(args[1].ends)):
        holes = holes | ((low == -np.inf) & (high == np.inf))
    elif holes is not False and part.op in COMPARISONS:
        return Bounds(low & ~holes, high)
    elif holes is not False and part.op == "defined":
        return Bounds(low, np.where(holes, np.inf, high))
    return Bounds(low, high, holes)


def _ends(part: Expr, args: Sequence[Interval]) -> Interval:
    op = part.op
    if op in _RISING or op in _FALLING:
        low, high = (OPERATIONS[op](*ends) for ends in zip(*args, strict=True))
        if op in _FALLING:
            low, high = high, low
        if op in ("asin", "acos", "atanh"):
            return _unbounded((args[0][0] < -1) & (args[0][1] > 1), *_partly_defined(low, high))
        return _partly_defined(low, high) if op in ("log", "sqrt", "acosh") else (low, high)
    if op in _GENTLE:
        return _gentle(OPERATIONS[op], *args[0])
    if op == "number":
        return np.float64(part.value), np.float64(part.value)
    if op == "distance":
        (x0, x1), (y0, y1) = args
        middle = part.value.measure((x0 + x1) / 2, (y0 + y1) / 2)[0]
        radius = np.hypot(x1 - x0, y1 - y0) / 2
        return middle - radius, middle + radius
    return _RULES[op](*args)


def _unbounded(where: Any, low: Any, high: Any) -> Interval:
    return np.where(where, -np.inf, low), np.where(where, np.inf, high)


def _partly_defined(low: Any, high: Any) -> Interval:
    return _unbounded(np.isnan(low) != np.isnan(high), low, high)


def _gentle(function: Callable[..., Any], low: Any, high: Any) -> Interval:
    """The chord is within width²/8 of the function."""
    a, b, sag = function(low), function(high), (high - low) ** 2 / 8
    wide = sag > 2
    return (
        np.where(wide, -1, np.maximum(np.minimum(a, b) - sag, -1)),
        np.where(wide, 1, np.minimum(np.maximum(a, b) + sag, 1)),
    )


def _hull(a: Any, b: Any, c: Any, d: Any) -> Interval:
    return np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))


def _mul(a: Interval, b: Interval) -> Interval:
    if np.ndim(a[0]) == 0 and a[0] == a[1] != 0:
        return (a[0] * b[0], a[0] * b[1]) if a[0] > 0 else (a[0] * b[1], a[0] * b[0])
    # Infinite ends stand for large numbers, whose product with zero is zero.
    a0, a1, b0, b1 = (np.clip(end, -1e300, 1e300) for end in (*a, *b))
    return _hull(a0 * b0, a0 * b1, a1 * b0, a1 * b1)


def _inverse(a: Interval) -> Interval:
    return _unbounded((a[0] <= 0) & (a[1] >= 0), 1 / a[1], 1 / a[0])


def _abs(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _whole(a: Interval) -> bool:
    return bool(np.ndim(a[0]) == 0 and a[0] == a[1] and float(a[0]).is_integer())


def _pow(a: Interval, b: Interval) -> Interval:
    power = OPERATIONS["pow"]
    if _whole(b):
        low, high = a if b[0] % 2 else _abs(a)
        result = power(low, abs(b[0])), power(high, abs(b[0]))
        return result if b[0] >= 0 else _inverse(result)
    corners = _hull(*(power(base, exponent) for base in a for exponent in b))
    # A negative base has a value at each whole exponent, and only there.
    return _unbounded((a[0] < 0) & ((a[1] >= 0) | (b[0] < b[1])), *corners)


def _atan2(y: Interval, x: Interval) -> Interval:
    low, high = _hull(*(np.arctan2(a, b) for a in y for b in x))
    across_cut = np.signbit(x[0]) & (np.signbit(y[0]) | np.signbit(y[1])) & (y[1] >= 0)
    return np.where(across_cut, -np.pi, low), np.where(across_cut, np.pi, high)


def _tan(a: Interval) -> Interval:
    low, high = np.tan(a[0]), np.tan(a[1])
    return _unbounded((a[1] - a[0] >= np.pi) | (high < low), low, high)


def _even(op: str) -> Callable[..., Interval]:
    def bound(*args: Interval) -> Interval:
        low, high = zip(*map(_abs, args), strict=True)
        return OPERATIONS[op](*low), OPERATIONS[op](*high)

    return bound


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    surely, maybe = condition
    both = _unbounded(np.isnan(a[0]) != np.isnan(b[0]), *_hull(*a, *b))
    low, high = (np.where(surely, a[k], np.where(maybe, both[k], b[k])) for k in (0, 1))
    return low, high


def _defined(a: Interval) -> Interval:
    return OPERATIONS["defined"](a[0]), OPERATIONS["defined"](a[1])


_RULES: dict[str, Callable[..., Interval]] = {
    "mul": _mul,
    "div": lambda a, b: _mul(a, _inverse(b)),
    "pow": _pow,
    "abs": _abs,
    "cosh": _even("cosh"),
    "hypot": _even("hypot"),
    "tan": _tan,
    "atan2": _atan2,
    "lt": lambda a, b: (a[1] < b[0], a[0] < b[1]),
    "le": lambda a, b: (a[1] <= b[0], a[0] <= b[1]),
    "eq": lambda a, b: ((a[1] <= b[0]) & (b[1] <= a[0]), (a[0] <= b[1]) & (b[0] <= a[1])),
    "where": _where,
    "defined": _defined,
    "edge normal": lambda x, y: (np.float64(-1), np.float64(1)),
}
