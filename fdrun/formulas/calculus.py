"""Symbolic derivatives. Where a formula has branches, each is differentiated on its own."""

import math
from collections.abc import Callable, Sequence

from fdrun.formulas.algebra import ONE, ZERO, add, call, div, mul, neg, power, sub
from fdrun.formulas.expression import CONDITIONS, Expr, fold, number


def _gauss(x: Expr) -> Expr:
    return mul(number(2 / math.sqrt(math.pi)), call("exp", neg(power(x, 2))))


# Each rule takes the argument x and the function's own value f.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "sin": lambda x, f: call("cos", x),
    "cos": lambda x, f: neg(call("sin", x)),
    "tan": lambda x, f: add(ONE, power(f, 2)),
    "asin": lambda x, f: power(sub(ONE, power(x, 2)), -0.5),
    "acos": lambda x, f: neg(power(sub(ONE, power(x, 2)), -0.5)),
    "atan": lambda x, f: div(ONE, add(ONE, power(x, 2))),
    "sinh": lambda x, f: call("cosh", x),
    "cosh": lambda x, f: call("sinh", x),
    "tanh": lambda x, f: sub(ONE, power(f, 2)),
    "asinh": lambda x, f: power(add(ONE, power(x, 2)), -0.5),
    "acosh": lambda x, f: power(sub(power(x, 2), ONE), -0.5),
    "atanh": lambda x, f: div(ONE, sub(ONE, power(x, 2))),
    "exp": lambda x, f: f,
    "log": lambda x, f: div(ONE, x),
    "sqrt": lambda x, f: div(number(0.5), f),
    "cbrt": lambda x, f: div(number(1 / 3), power(f, 2)),
    "abs": lambda x, f: call("where", call("lt", x, ZERO), neg(ONE), ONE),
    "floor": lambda x, f: ZERO,
    "erf": lambda x, f: _gauss(x),
    "erfc": lambda x, f: neg(_gauss(x)),
    "j0": lambda x, f: neg(call("j1", x)),
    "j1": lambda x, f: sub(call("j0", x), div(f, x)),
    "defined": lambda x, f: ONE,
}


def derivative(root: Expr, name: str) -> Expr:
    def visit(part: Expr, slopes: Sequence[Expr]) -> Expr:
        if part.op == "variable":
            return ONE if part.value == name else ZERO
        if part.op in CONDITIONS or all(slope is ZERO for slope in slopes):
            return ZERO
        if part.op in _SLOPES:
            return mul(slopes[0], _SLOPES[part.op](part.args[0], part))
        return _chain_rule(part, slopes)

    return fold(root, visit)


def _chain_rule(part: Expr, slopes: Sequence[Expr]) -> Expr:
    match part.op, part.args, slopes:
        case "add", _, _:
            return add(*slopes)
        case "mul", (a, b), (da, db):
            return add(mul(da, b), mul(a, db))
        case "div", (a, b), (da, db):
            return div(sub(da, mul(part, db)), b)
        case "pow", (a, b), (da, db):
            along_base = mul(mul(b, da), power(a, sub(b, ONE)))
            return along_base if db is ZERO else add(along_base, mul(mul(db, call("log", a)), part))
        case "atan2", (a, b), (da, db):
            return div(sub(mul(b, da), mul(a, db)), add(power(b, 2), power(a, 2)))
        case "hypot", args, _:
            return div(add(*map(mul, args, slopes)), part)
        case "min", (a, b), (da, db):
            return call("where", call("le", a, b), da, db)
        case "max", (a, b), (da, db):
            return call("where", call("le", b, a), da, db)
        case "where", (condition, _, _), (_, da, db):
            return call("where", condition, da, db)
        case "distance", args, _:
            normal = [Expr("edge normal", *args, value=(part.value, axis)) for axis in (0, 1)]
            return add(*map(mul, normal, slopes))
        case "integral", _, _:
            return add(*map(mul, part.value.partials(), slopes))
        case "edge normal", _, _:
            return ZERO
    raise AssertionError(f"no derivative for {part.op}")
