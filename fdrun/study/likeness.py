"""When two problems have one operator, and differ only in their right-hand sides.

Only the forcing is named here. Every other field of a problem, whatever it is, must be equal.
"""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fdrun.formulas import Expr, Formula
from fdrun.geometry.region import Region
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem


def with_forcing(problem: Problem, changed: Callable[[Data], Any]) -> Problem:
    """The problem with a change to each datum that only the right-hand side is made of."""

    def change(data: Data) -> Any:
        """A subclass is more than its formulas: it may hold a law of u."""
        return changed(data) if type(data) is Data else data

    coupling = problem.coupling
    return replace(
        problem,
        source=change(problem.source),
        conditions=tuple(replace(c, value=change(c.value)) for c in problem.conditions),
        coupling=replace(
            coupling,
            values=change(coupling.values),
            fluxes=change(coupling.fluxes),
            contact_fluxes=coupling.contact_fluxes and change(coupling.contact_fluxes),
        ),
    )


def left_side(problem: Problem) -> Hashable:
    """All of a problem but the values of its forcing. Where the forcing jumps does count."""
    return signature(with_forcing(problem, lambda data: (data.on_edge, data.jumps())))


def signature(value: object) -> Hashable:
    """Equal for two values only if all their parts are. What is not understood equals nothing."""
    match value:
        case None | str() | int() | Expr():
            return value
        case float() | np.generic():
            return repr(value)  # NaN must equal NaN.
        case Formula() if type(value) is Formula:
            return value.expr
        case Region() if type(value) is Region:
            return value.condition
        case np.ndarray():
            return value.shape, value.dtype.str, value.tobytes()
        case np.polynomial.Chebyshev():
            return signature([value.coef, value.domain, value.window])
        case tuple() | list():
            return tuple(map(signature, value))
        case Mapping():
            return signature(list(value.items()))
    if dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return value.__class__.__qualname__, signature(parts)
    return object()


def same(a: object, b: object) -> bool:
    """As equal signatures, but quick for large records that share most of their parts."""
    if a is b or type(a) is not type(b):
        return a is b
    if dataclasses.is_dataclass(a):
        return all(same(getattr(a, f.name), getattr(b, f.name)) for f in dataclasses.fields(a))
    return isinstance(a, np.ndarray | float) and np.array_equal(a, np.asarray(b))
