"""The poles of a law in u, which the solution must not cross.

Beyond its pole at u = -K, the uptake u/(K + u) is finite again, and the equation has a second
solution there that means nothing. A long step of Newton's method can land on it.
"""

import functools

import numpy as np

from fdrun.arrays import Floats
from fdrun.formulas import Expr, Formula
from fdrun.formulas.antiderivative import U
from fdrun.formulas.expression import variables, walk
from fdrun.problems.data import Data
from fdrun.problems.sites import Sites

_HALVINGS, _GROWTH = 15, 1000
"""So many halvings of the distance to a pole make a law grow by far more than this factor."""


def pole_between(
    law: Data, sites: Sites, start: Data, u: Floats, t: float
) -> tuple[int, float] | None:
    """A site at which the law has a pole between `start` and u, and the value of u at that pole."""
    for denominator in _denominators(law):
        first = sites.values(start, t)
        at_first, at_u = (sites.values(denominator, t, u=values) for values in (first, u))
        crossed = np.flatnonzero(at_first * at_u < 0)
        for k in crossed[np.unique(sites.side[crossed], return_index=True)[1]].tolist():
            ends = np.array([first[k], u[k]])
            if (pole := _pole(law, denominator, sites[np.array([k, k])], ends, t)) is not None:
                return k, pole
    return None


def _pole(law: Data, denominator: Data, twice: Sites, ends: Floats, t: float) -> float | None:
    """Where the denominator changes its sign, unless the law stays finite, as sin(u)/u does."""
    sign, sizes = np.sign(twice.values(denominator, t, u=ends)[0]), []
    for _ in range(2):
        for _ in range(_HALVINGS):
            middle = np.full(2, ends.mean())
            beyond = np.sign(twice.values(denominator, t, u=middle)[0]) != sign
            ends[int(beyond)] = middle[0]
        # The ends themselves may lie on the zero.
        around = ends + np.diff(ends) * [-1, 1]
        sizes.append(np.abs(twice.values(law, t, u=around)).max())
    return None if np.isfinite(sizes[1]) and sizes[1] <= _GROWTH * sizes[0] else float(ends.mean())


@functools.lru_cache(maxsize=64)
def _denominators(law: Data) -> list[Data]:
    """The factors with u by which it divides."""
    waiting: list[Expr] = []
    for part in (part for formula in law.distinct for part in walk(formula.expr)):
        if part.op == "div":
            waiting.append(part.args[1])
        elif part.op == "pow" and part.args[1].op == "number" and part.args[1].value < 0:
            waiting.append(part.args[0])
        elif part.op == "tan":
            waiting.append(Expr("cos", *part.args))
    found: dict[Expr, Data] = {}
    while waiting:
        factor = waiting.pop()
        if factor.op in ("mul", "div", "pow", "abs"):
            waiting += factor.args if factor.op == "mul" else factor.args[:1]
        elif U in variables(factor):
            found[factor] = Data.of(law.key, Formula(factor))
    return list(found.values())
