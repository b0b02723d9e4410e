"""Separate a formula's variables: find functions of t alone such that

    f(x, t) = Σ_k a_k(x) g_k(t).

Most data are of this form: a heater that is switched, a wall that follows the weather, a travelling
wave. Only the g_k are needed. They tell when the data change, and from which few times the data at
all other times can be combined.
"""

import itertools
from collections.abc import Iterable, Sequence

from fdrun.formulas import Expr, Formula, algebra
from fdrun.formulas.algebra import ONE, ZERO
from fdrun.formulas.expression import CONDITIONS, fold, number, variables, walk

_MOST_FACTORS = 64
"""With more than this, as in a long series, separating gains nothing."""

Factors = tuple[Expr, ...]


def time_factors(formulas: Iterable[Formula]) -> Factors | None:
    """The g_k of all these formulas, with the constant first; None if one does not separate."""
    return _union([(ONE,), *(_separate(formula.expr) for formula in formulas)])


def at_time(formula: Formula, t: float) -> Formula:
    """The formula with a number for t. Equal results are one object, so they can be compared."""
    return with_number(formula, "t", t)


def with_number(formula: Formula, name: str, value: float) -> Formula:
    """The formula with a number for a variable, and its constants folded."""
    if name not in formula.program.variables:
        return formula

    def visit(part: Expr, args: Sequence[Expr]) -> Expr:
        if part.op == "variable" and part.value == name:
            return number(value)
        return rebuilt(part, args)

    return Formula(fold(formula.expr, visit))


def rebuilt(part: Expr, args: Sequence[Expr]) -> Expr:
    """The same operation on other arguments, with constants folded."""
    if tuple(args) == part.args:
        return part
    if part.op == "add":
        return algebra.add(*args)
    if part.op == "mul":
        return algebra.mul(*args)
    if part.value is not None:
        return Expr(part.op, *args, value=part.value)
    return algebra.call(part.op, *args)


def _separate(root: Expr) -> Factors | None:
    """A condition counts as the function that is 1 where it holds, and 0 elsewhere."""
    names: dict[Expr, frozenset[str]] = {}
    found: dict[Expr, Factors | None] = {}
    for part in walk(root):
        own = [part.value] if part.op == "variable" else []
        names[part] = frozenset(own).union(*(names[arg] for arg in part.args))
        if "t" not in names[part]:
            found[part] = (ONE,)
        elif names[part] == {"t"}:
            found[part] = (
                algebra.call("where", part, ONE, ZERO) if part.op in CONDITIONS else part,
            )
        else:
            found[part] = _of_mixed(part, [found[arg] for arg in part.args])
    return found[root]


def _of_mixed(part: Expr, args: list[Factors | None]) -> Factors | None:
    """The factors of an operation that depends on both place and time, from its arguments'."""
    first, last = args[0], args[-1]
    if first is None or last is None:
        return None
    if part.op == "add":
        return _union(args)
    if part.op in ("mul", "and"):
        return _products(first, last)
    if part.op == "or":
        return _union([first, last, _products(first, last)])
    if part.op == "not":
        return _union([(ONE,), first])
    if part.op == "div" and len(last) == 1:
        return _products(first, (algebra.div(ONE, last[0]),))
    if part.op == "where":
        return _of_where(part, first, args[1], last)
    if part.op == "pow" and part.args[1].op == "number" and part.args[1].value in (2, 3, 4):
        powers: Factors | None = first
        for _ in range(int(part.args[1].value) - 1):
            powers = _products(powers, first)
        return powers
    if part.op in ("exp", "sin", "cos") and (phase := _term_in_time(part.args[0])):
        functions = ("exp",) if part.op == "exp" else ("sin", "cos")
        return tuple(algebra.call(name, phase) for name in functions)
    return None


def _of_where(
    part: Expr, condition: Factors, chosen: Factors | None, other: Factors
) -> Factors | None:
    test = part.args[0]
    if chosen is None:
        return None
    if variables(test) == {"t"}:  # A branch may be undefined at times when it is not taken.
        first = tuple(algebra.call("where", test, factor, ZERO) for factor in chosen)
        second = tuple(algebra.call("where", test, ZERO, factor) for factor in other)
        return _union([first, second])
    return _union([_products(condition, chosen), other, _products(condition, other)])


def _term_in_time(expr: Expr) -> Expr | None:
    """b(t), if the expression is a(x) + b(t)."""
    names = variables(expr)
    if "t" not in names or names == {"t"}:
        return expr if "t" in names else ZERO
    if expr.op == "add":
        terms = [term for arg in expr.args if (term := _term_in_time(arg))]
        return algebra.add(*terms) if len(terms) == len(expr.args) else None
    if expr.op == "mul" and expr.args[0].op == "number":
        term = _term_in_time(expr.args[1])
        return term and algebra.mul(expr.args[0], term)
    return None


def _union(parts: Sequence[Factors | None]) -> Factors | None:
    if any(part is None for part in parts):
        return None
    factors = tuple(dict.fromkeys(factor for part in parts for factor in part or ()))
    return factors if len(factors) <= _MOST_FACTORS else None


def _products(first: Factors | None, second: Factors | None) -> Factors | None:
    if first is None or second is None:
        return None
    return _union([tuple(algebra.mul(a, b) for a, b in itertools.product(first, second))])
