"""An expression as text that the parser reads back.

Written out as a tree, a shared graph can be exponentially long and very deep. So the printer
keeps its own stack, and stops at a given length.
"""

import math
from collections.abc import Collection, Sequence
from enum import IntEnum
from fractions import Fraction

from fdrun.formulas.expression import COORDINATES, Expr, fold, number, variable

CUT_OFF = " ..."


class Binding(IntEnum):
    """How tightly an operation holds its arguments."""

    OR = 0
    AND = 1
    NOT = 2
    COMPARISON = 3
    SUM = 4
    SIGN = 5
    PRODUCT = 6
    POWER = 7
    ATOM = 8


_BINDINGS = {
    "or": Binding.OR,
    "and": Binding.AND,
    "not": Binding.NOT,
    **dict.fromkeys(["lt", "le", "eq"], Binding.COMPARISON),
    "add": Binding.SUM,
    **dict.fromkeys(["mul", "div"], Binding.PRODUCT),
    "pow": Binding.POWER,
}
_INFIX = {
    "or": (" or ", Binding.OR, Binding.OR),
    "and": (" and ", Binding.AND, Binding.AND),
    "lt": (" < ", Binding.SUM, Binding.SUM),
    "le": (" <= ", Binding.SUM, Binding.SUM),
    "eq": (" == ", Binding.SUM, Binding.SUM),
    "mul": ("*", Binding.SIGN, Binding.PRODUCT),
    "div": ("/", Binding.SIGN, Binding.POWER),
    "pow": ("^", Binding.ATOM, Binding.ATOM),
}

_Piece = str | tuple[Expr, Binding]
"""Text, or a part with the least binding at which it needs no brackets."""


def negated(part: Expr) -> Expr | None:
    """What follows the minus sign, if the part is written with one."""
    if part.op == "neg":
        return part.args[0]
    if part.op == "number":
        return number(-part.value) if part.value < 0 else None
    if part.op in ("mul", "div") and part.args[0].op == "number" and part.args[0].value < 0:
        factor, rest = -part.args[0].value, part.args[1]
        return rest if (part.op, factor) == ("mul", 1) else Expr(part.op, number(factor), rest)
    return None


def binding(part: Expr) -> Binding:
    return Binding.SIGN if negated(part) else _BINDINGS.get(part.op, Binding.ATOM)


def digits(value: float) -> str:
    """Fifteen digits hide the rounding of folded constants: 3*0.1 shows as 0.3."""
    mantissa, _, exponent = f"{value:.15g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def to_text(root: Expr, limit: int = 2000) -> str:
    """The formula; or its first `limit` characters and CUT_OFF."""
    written: list[str] = []
    length = 0
    stack: list[_Piece] = [(root, Binding.OR)]
    while stack and length <= limit:
        piece = stack.pop()
        if isinstance(piece, str):
            written.append(piece)
            length += len(piece)
        else:
            part, least = piece
            pieces = _pieces(part)
            stack += reversed(["(", *pieces, ")"] if binding(part) < least else pieces)
    text = "".join(written)
    return text if length <= limit else text[:limit] + CUT_OFF


def _pieces(part: Expr) -> list[_Piece]:
    if rest := negated(part):
        return ["-", (rest, Binding.PRODUCT)]
    if part.op in ("number", "variable"):
        return [digits(part.value) if part.op == "number" else part.value]
    if part.op in _INFIX:
        sign, left, right = _INFIX[part.op]
        return [(part.args[0], left), sign, (part.args[1], right)]
    if part.op == "not":
        return ["not ", (part.args[0], Binding.ATOM)]
    if part.op == "add":
        pieces: list[_Piece] = [(part.args[0], Binding.SUM)]
        for term in part.args[1:]:
            rest = negated(term)
            pieces += [" - ", (rest, Binding.PRODUCT)] if rest else [" + ", (term, Binding.SUM)]
        return pieces
    if part.op == "polygon":
        pieces = []
        for k in range(0, len(part.args), 2):
            pieces += [", [" if k else "[", *_listed(part.args[k : k + 2]), "]"]
        return ["polygon([", *pieces, "])"]
    index = f"{part.value}, " if part.op == "sum" else ""
    return [f"{part.op}({index}", *_listed(part.args), ")"]


def _listed(args: Sequence[Expr]) -> list[_Piece]:
    pieces: list[_Piece] = []
    for arg in args:
        pieces += [", ", (arg, Binding.OR)]
    return pieces[1:]


def as_typed(root: Expr, dimension: int, taken: Collection[str] = ()) -> Expr:
    """Undo what `bind` wrote out: r, theta, pi, fractions and polygons.

    `taken` holds the names that parameters have taken.
    """
    x, y, _ = axes = [variable(name) for name in COORDINATES]
    short = {Expr("hypot", *axes[:dimension]): "r", Expr("atan2", y, x): "theta"}
    powers = (0,) if "pi" in taken else (0, 1, 2)

    def visit(part: Expr, args: Sequence[Expr]) -> Expr:
        if part in short and short[part] not in taken:
            return variable(short[part])
        if part.op == "number":
            return _multiple(part.value, None, powers)
        if part.op == "mul" and part.args[0].op == "number":
            return _multiple(part.args[0].value, args[1], powers)
        if part.op == "le" and part.args[0].op == "distance":
            return Expr("polygon", *map(number, part.args[0].value.coordinates))
        if part.op in ("mul", "div") and (rest := negated(args[0])):
            return Expr("neg", Expr(part.op, rest, args[1]))
        return Expr(part.op, *args, value=part.value)

    return fold(root, visit)


def _multiple(value: float, rest: Expr | None, powers: Sequence[int]) -> Expr:
    """value * rest, with the value as a fraction times a power of pi if that is shorter."""
    top, bottom, factors = abs(value), 1, []
    for power in powers if len(digits(top)) > 9 and 1e-4 < top < 1e4 else ():
        fraction = Fraction(top / math.pi**power).limit_denominator(100)
        if math.isclose(fraction * math.pi**power, top, rel_tol=1e-15):
            top, bottom = fraction.as_integer_ratio()
            factors = [variable("pi"), Expr("pow", variable("pi"), number(2))][power - 1 : power]
            break
    product = rest
    for factor in factors + [number(top)] * (top != 1):
        product = Expr("mul", factor, product) if product else factor
    product = product or number(1)
    product = product if bottom == 1 else Expr("div", product, number(bottom))
    return Expr("neg", product) if value < 0 else product
