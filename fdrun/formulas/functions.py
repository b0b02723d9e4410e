"""The functions that a formula may call, and every operation as NumPy performs it."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from fdrun.clock import load


def _special(name: str) -> Callable[..., Any]:
    def call(x: Any) -> Any:
        return getattr(load("scipy.special"), name)(x)

    return call


def _hypot(*parts: Any) -> Any:
    return np.sqrt(functools.reduce(operator.add, [part * part for part in parts]))


def _power(base: Any, exponent: Any) -> Any:
    if np.ndim(exponent) == 0 and exponent in (2, 3, 4):  # Far faster than the general routine.
        square = base * base
        return square if exponent == 2 else square * (base if exponent == 3 else square)
    return np.power(base, exponent)


ELEMENTARY: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "abs": np.abs,
    "floor": np.floor,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "j0": _special("j0"),
    "j1": _special("j1"),
}

OPERATIONS: dict[str, Callable[..., Any]] = {
    **ELEMENTARY,
    "add": lambda *terms: functools.reduce(operator.add, terms),
    "mul": operator.mul,
    "div": np.divide,
    "pow": _power,
    "atan2": np.arctan2,
    "hypot": _hypot,
    "min": np.minimum,
    "max": np.maximum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": np.where,
    # A comparison of something undefined is false, so its level counts as positive.
    "defined": lambda level: np.where(np.isnan(level), 1e300, level),
}

SHORTHANDS = ("log10", "log2", "sec", "csc", "cot", "ceil", "sign", "heaviside")
"""Functions of one argument that `bind` writes in terms of the others."""

MANY = 1000
ARGUMENTS: dict[str, tuple[int, int]] = {
    **dict.fromkeys([*ELEMENTARY, *SHORTHANDS], (1, 1)),
    **dict.fromkeys(["atan2", "pow", "mod"], (2, 2)),
    **dict.fromkeys(["min", "max", "hypot"], (2, MANY)),
    "where": (3, 3),
    "sum": (4, 4),
    "polygon": (1, 1),
}
"""The least and the most arguments of each function."""

SPELLINGS = {
    "ln": "log",
    "sen": "sin",
    "senh": "sinh",
    "tg": "tan",
    "tgh": "tanh",
    "cotg": "cot",
    "arcsen": "asin",
    "arctg": "atan",
    "sgn": "sign",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
}
