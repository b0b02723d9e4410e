"""The limit of a formula at a point where it is 0/0 or 0·∞, such as sin(r)/r at the origin.

The formula is evaluated in 250-digit arithmetic at points 1e-30 and 1e-45 away, in several
directions. The limit exists if the nearer values agree with one another, and either agree with
the farther ones or shrink to nothing.

Rounding can hide such a point: at x = 0.3, the divisor x - 0.1*3 is -6e-17. So a divisor that has
cancelled to within its own round-off counts as zero (`GuardedProgram`).
"""

import functools
import math
import operator
import threading
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from fdrun.clock import load
from fdrun.formulas.expression import COORDINATES, Expr, walk
from fdrun.formulas.functions import ELEMENTARY
from fdrun.formulas.program import Arithmetic, Program, on_arrays

_PRECISION = threading.Lock()
"""mpmath keeps its precision in a global."""
_DIRECTIONS = (
    (0.8, 0.5, 0.3, 1),
    (-0.3, 0.9, -0.4, 1),
    (-0.7, -0.2, 0.6, 1),
    (0.4, -0.6, -0.7, 1),
)
"""In x, y, z and t. Time is approached from later on."""
_COSTLY = {*ELEMENTARY, "pow"} - {"abs", "log", "sqrt", "cbrt", "atan"}
_ROUNDOFF = 2.0**-49
"""Eight units in the last place: what a few operations on typed constants can lose."""
_NEVER_NEGATIVE = ("abs", "sqrt", "hypot", "exp", "cosh")


class GuardedProgram(Program):
    """A program in which a singularity that is missed only by round-off is met exactly."""

    def __init__(self, root: Expr, guarded: frozenset[Expr]) -> None:
        super().__init__(root)
        self._guarded = guarded

    def run(self, values: Mapping[str, Any], arithmetic: Arithmetic = on_arrays) -> Any:
        def guarded(part: Expr, args: Sequence[Any]) -> Any:
            result = arithmetic(part, args)
            return _without_roundoff(part.op, args, result) if part in self._guarded else result

        return super().run(values, guarded)


def parts_to_guard(root: Expr) -> frozenset[Expr]:
    """The parts whose round-off can hide a singularity: tan, and what may cancel in a divisor."""
    in_divisor: set[Expr] = set()
    guarded = set()
    for part in reversed(walk(root)):
        if part.op == "tan" or (part in in_divisor and _may_cancel(part)):
            guarded.add(part)
        if part in in_divisor:
            in_divisor.update(part.args)
        elif part.op == "div":
            in_divisor.add(part.args[1])
        elif part.op == "log" or (part.op == "pow" and not _never_negative(part.args[1])):
            in_divisor.add(part.args[0])
    return frozenset(guarded)


def _may_cancel(part: Expr) -> bool:
    if part.op == "add":
        return not all(map(_never_negative, part.args))
    return part.op in ("sin", "cos", "log")


def _never_negative(part: Expr) -> bool:
    """As far as its last operation shows."""
    if part.op == "pow":
        return part.args[1].op == "number" and part.args[1].value % 2 == 0
    return part.value >= 0 if part.op == "number" else part.op in _NEVER_NEGATIVE


def _without_roundoff(op: str, args: Sequence[Any], result: Any) -> Any:
    """Zero where the result is no larger than what the round-off of its arguments makes of it."""
    noise = _ROUNDOFF if op == "log" else _ROUNDOFF * sum(map(np.abs, args))
    size = np.abs(result)
    if op == "tan":
        result = np.where(size * noise > 1, np.inf, result)
    lost = size < noise
    return np.where(lost, 0.0, result) if np.any(lost) else result


def limit(program: Program, point: Mapping[str, float]) -> float:
    """The limit at a point, from the directions in which the formula is real; NaN if none."""
    mpmath = load("mpmath")

    def beside(direction: Sequence[float], distance: float, relative: float = 0.0) -> float:
        values = {name: _meant(value) for name, value in point.items()}
        for name, step in zip((*COORDINATES, "t"), direction, strict=True):
            if name in values:
                values[name] += (distance + relative * abs(values[name])) * step
        try:
            return float(program.run(values, _on_long_numbers))
        except OverflowError:
            return math.inf
        except (ArithmeticError, TypeError, ValueError, mpmath.libmp.NoConvergence):
            return math.nan

    with _PRECISION, mpmath.workdps(250):
        pairs = {d: (beside(d, 1e-30), beside(d, 1e-45)) for d in _DIRECTIONS}
        pairs = {d: pair for d, pair in pairs.items() if not math.isnan(sum(pair))}
        if not pairs or not all(math.isfinite(far + near) for far, near in pairs.values()):
            return math.nan
        if all(abs(near) <= 1e-3 * abs(far) or abs(near) < 1e-100 for far, near in pairs.values()):
            return 0.0
        direction, (_, value) = next(iter(pairs.items()))
        # Rounding can leave a pole 1e-17 from the point, where it would pass for a large limit.
        steady = math.isclose(beside(direction, 1e-30, 1e-12), value, rel_tol=1e-2)
    agree = all(math.isclose(v, value, rel_tol=1e-9) for pair in pairs.values() for v in pair)
    return value if agree and steady else math.nan


@functools.lru_cache(maxsize=4096)
def _meant(value: float) -> Any:
    """The long number that a float most likely stands for: 0.1, 1/3 or 2π.

    The terms of sin(πx)/(x - 1) cancel only if π is not rounded.
    """
    mpmath = load("mpmath")
    for power in (0, 1, 2, -1, 3, 4, -2) if 1e-200 < abs(value) < 1e200 else ():
        rest = value / math.pi**power
        for simple in (Fraction(f"{rest:.8e}"), Fraction(rest).limit_denominator(10_000)):
            if math.isclose(simple, rest, rel_tol=1e-15):
                return mpmath.mpf(simple.numerator) / simple.denominator * mpmath.pi**power
    return mpmath.mpf(value)


def _on_long_numbers(part: Expr, args: Sequence[Any]) -> Any:
    mpmath, op = load("mpmath"), part.op
    if op == "number":
        return _meant(part.value)
    if op in ("distance", "edge normal", "integral"):
        return mpmath.mpf(float(on_arrays(part, [float(arg) for arg in args])))
    # Long numbers have no overflow, so exp(exp(1/x)) would never return.
    if op in _COSTLY and abs(args[-1]) > 1e200:
        if op == "exp" and args[0] < 0:
            return mpmath.mpf(0)
        raise OverflowError
    result = (_long_operations().get(op) or getattr(mpmath, op))(*args)
    return mpmath.nan if isinstance(result, mpmath.mpc) else result


@functools.cache
def _long_operations() -> dict[str, Callable[..., Any]]:
    """Those that mpmath does not have under the same name, or not as real functions."""
    mpmath = load("mpmath")
    return {
        **{op: getattr(operator, op) for op in ("mul", "pow", "abs", "lt", "le", "eq")},
        **{op: getattr(operator, f"{op}_") for op in ("and", "or", "not")},
        "add": lambda *terms: functools.reduce(operator.add, terms),
        "div": lambda a, b: a / b if b else mpmath.nan,
        "hypot": lambda *parts: mpmath.sqrt(sum(part * part for part in parts)),
        "cbrt": lambda a: mpmath.sign(a) * mpmath.cbrt(abs(a)),
        "min": lambda a, b: mpmath.nan if mpmath.isnan(a + b) else min(a, b),
        "max": lambda a, b: mpmath.nan if mpmath.isnan(a + b) else max(a, b),
        "where": lambda condition, a, b: a if condition else b,
        "defined": lambda a: a,
    }
