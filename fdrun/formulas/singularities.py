"""The limit of a formula at a point where it is 0/0 or 0·∞, such as sin(r)/r at the origin.

The formula is evaluated in 250-digit arithmetic at points 1e-30 and 1e-45 away, in several
directions. The limit exists if the nearer values agree with one another, and either agree with
the farther ones or shrink to nothing.
"""

import functools
import math
import operator
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from fdrun.clock import load
from fdrun.formulas.expression import COORDINATES, Expr
from fdrun.formulas.program import Program, on_arrays

_PRECISION = threading.Lock()
"""mpmath keeps its precision in a global."""
_DIRECTIONS = ((0.8, 0.5, 0.3), (-0.3, 0.9, -0.4), (-0.7, -0.2, 0.6), (0.4, -0.6, -0.7))


def limit(program: Program, point: Mapping[str, float]) -> float:
    """The limit at a point, from the directions in which the formula is real; NaN if none."""
    mpmath = load("mpmath")

    def beside(distance: str, direction: Sequence[float]) -> float:
        values = {name: mpmath.mpf(value) for name, value in point.items()}
        for name, step in zip((*COORDINATES, "t"), (*direction, 1), strict=True):
            if name in values:
                values[name] += mpmath.mpf(distance) * step
        try:
            return float(program.run(values, _on_long_numbers))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    with _PRECISION, mpmath.workdps(250):
        pairs = [(beside("1e-30", d), beside("1e-45", d)) for d in _DIRECTIONS]
    pairs = [pair for pair in pairs if not math.isnan(sum(pair))]
    if not pairs or not all(math.isfinite(far + near) for far, near in pairs):
        return math.nan
    if all(abs(near) <= 1e-3 * abs(far) or abs(near) < 1e-100 for far, near in pairs):
        return 0.0
    value = pairs[0][1]
    agree = all(math.isclose(other, value, rel_tol=1e-9) for pair in pairs for other in pair)
    return value if agree else math.nan


def _on_long_numbers(part: Expr, args: Sequence[Any]) -> Any:
    mpmath = load("mpmath")

    op = part.op
    if op == "number":
        return mpmath.mpf(part.value)
    if op in ("distance", "edge normal"):
        return mpmath.mpf(float(on_arrays(part, [float(arg) for arg in args])))
    if op == "where":
        return args[1] if args[0] else args[2]
    # Long numbers have no overflow, so exp(exp(1/x)) would never return.
    if op in ("exp", "pow", "sin", "cos", "tan", "sinh", "cosh") and abs(args[-1]) > 1e200:
        return mpmath.nan
    special = {
        "add": lambda *terms: functools.reduce(operator.add, terms),
        "mul": operator.mul,
        "div": lambda a, b: a / b if b else mpmath.nan,
        "hypot": lambda *parts: mpmath.sqrt(sum(part * part for part in parts)),
        "cbrt": lambda a: mpmath.sign(a) * mpmath.cbrt(abs(a)),
        "abs": abs,
        "min": min,
        "max": max,
        "and": operator.and_,
        "or": operator.or_,
        "not": operator.not_,
        "defined": lambda a: a,
    }.get(op)
    result = (special or getattr(operator, op, None) or getattr(mpmath, op))(*args)
    return mpmath.nan if isinstance(result, mpmath.mpc) else result
