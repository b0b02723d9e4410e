"""Put the parameters into a syntax tree and reduce it to the operations that can be evaluated."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

from fdrun import limits
from fdrun.errors import FormulaError
from fdrun.formulas import algebra as a
from fdrun.formulas.expression import COORDINATES, Expr, number, variable, variables, walk
from fdrun.formulas.parser import CONSTANTS
from fdrun.formulas.polygon import Polygon

_SERIES = frozenset({"sum"})
_MOST_FAULTS = 100


def _step(x: Expr, low: float, middle: float) -> Expr:
    rest = a.call("where", a.call("lt", a.ZERO, x), a.ONE, number(middle))
    return a.call("where", a.call("lt", x, a.ZERO), number(low), rest)


def _chain(op: str) -> Callable[..., Expr]:
    return lambda *args: functools.reduce(functools.partial(a.call, op), args)


def _logarithm(base: float, exactly: Callable[[float], float]) -> Callable[[Expr], Expr]:
    def build(x: Expr) -> Expr:
        if x.op == "number" and x.value > 0:  # So that log10(1000) is 3, and not just below.
            return number(exactly(x.value))
        return a.div(a.call("log", x), number(math.log(base)))

    return build


_REWRITES: dict[str, Callable[..., Expr]] = {
    "add": a.add,
    "neg": a.neg,
    "mul": a.mul,
    "div": a.div,
    "pow": a.power,
    "min": _chain("min"),
    "max": _chain("max"),
    "log10": _logarithm(10, math.log10),
    "log2": _logarithm(2, math.log2),
    "sec": lambda x: a.div(a.ONE, a.call("cos", x)),
    "csc": lambda x: a.div(a.ONE, a.call("sin", x)),
    "cot": lambda x: a.div(a.call("cos", x), a.call("sin", x)),
    "ceil": lambda x: a.neg(a.call("floor", a.neg(x))),
    "mod": lambda x, m: a.sub(x, a.mul(m, a.call("floor", a.div(x, m)))),
    "sign": lambda x: _step(x, -1, 0),
    "heaviside": lambda x: _step(x, 0, 0.5),
}


class Budget:
    """Counts operations against their limit. Formulas that share one are limited together."""

    def __init__(self) -> None:
        self.operations = 0.0
        self.faults = 0
        """The formulas that were refused."""

    @property
    def spent(self) -> bool:
        return self.operations > limits.FORMULA_OPERATIONS or self.faults > _MOST_FAULTS

    def spend(self, operations: float) -> None:
        self.operations += operations
        if self.operations > limits.FORMULA_OPERATIONS:
            raise FormulaError(
                f"with each sum written out, the formulas have over {limits.FORMULA_OPERATIONS:,} "
                "operations, which is the limit. Take fewer terms."
            )


def bind(
    tree: Expr,
    parameters: Mapping[str, float],
    dimension: int,
    budget: Budget | None = None,
    aliases: Mapping[str, str] | None = None,
) -> Expr:
    """The expression that a parsed formula stands for, with these values of its parameters."""
    if tree.op == "number":
        return tree
    x, y, _ = axes = [variable(name) for name in COORDINATES]
    names = {
        **{name: number(value) for name, value in CONSTANTS.items()},
        "r": Expr("hypot", *axes[:dimension]) if dimension > 1 else Expr("abs", x),
        "theta": Expr("atan2", y, x),
        **{alias: variable(name) for alias, name in (aliases or {}).items()},
        **{name: number(parameters[name]) for name in variables(tree) if name in parameters},
    }
    result = _Binder(dimension, budget or Budget()).bind(tree, names)
    if any(part.op == "number" and not math.isfinite(part.value) for part in walk(result)):
        raise FormulaError(
            "a constant part of the formula is infinite or undefined. Look for a division by "
            "zero, a value beyond 1e308, or the root or logarithm of a negative number."
        )
    return result


class _Binder:
    def __init__(self, dimension: int, budget: Budget) -> None:
        self.dimension, self.budget = dimension, budget

    def bind(self, tree: Expr, names: Mapping[str, Expr]) -> Expr:
        parts = walk(tree, stop=_SERIES)
        self.budget.spend(len(parts))
        return self.reduce(parts, names)

    def reduce(self, parts: Sequence[Expr], names: Mapping[str, Expr]) -> Expr:
        done: dict[Expr, Expr] = {}
        for part in parts:
            if part.op == "number":
                done[part] = part
            elif part.op == "variable":
                done[part] = names.get(part.value, part)
            elif part.op == "sum":
                done[part] = self.series(part, names)
            elif part.op == "polygon":
                done[part] = self.polygon([done[arg] for arg in part.args])
            else:
                build = _REWRITES.get(part.op, functools.partial(a.call, part.op))
                done[part] = build(*(done[arg] for arg in part.args))
        return done[parts[-1]]

    def series(self, part: Expr, names: Mapping[str, Expr]) -> Expr:
        first, last = (self.bind(end, names) for end in part.args[:2])
        if any(end.op != "number" or not end.value.is_integer() for end in (first, last)):
            raise FormulaError("the ends of a sum must be whole numbers, as in sum(k, 1, 9, x^k).")
        term = walk(part.args[2], stop=_SERIES)
        self.budget.spend(max(last.value - first.value + 1, 0) * len(term))
        indices = range(int(first.value), int(last.value) + 1)
        terms = [self.reduce(term, {**names, part.value: number(k)}) for k in indices]
        return a.add(*terms)

    def polygon(self, coordinates: Sequence[Expr]) -> Expr:
        if self.dimension < 2:
            raise FormulaError("a polygon needs two dimensions. Give the box a second pair.")
        if any(c.op != "number" for c in coordinates):
            raise FormulaError("a polygon's vertices must be constants. Remove the variables.")
        shape = Polygon(tuple(c.value for c in coordinates))
        return Expr("le", Expr("distance", variable("x"), variable("y"), value=shape), a.ZERO)
