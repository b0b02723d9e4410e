"""Tokens to a syntax tree that keeps the formula as it was typed.

    either     = both {"or" both}
    both       = negation {"and" negation}
    negation   = "not" negation | comparison
    comparison = terms {("<" | "<=" | ">" | ">=" | "==") terms}
    terms      = factors {("+" | "-") factors}
    factors    = signed {("*" | "/") signed}
    signed     = ("+" | "-") signed | atom ["^" signed]
    atom       = number | name | name "(" arguments ")" | "(" either ")" | "√" atom

Python's own grammar would refuse a parameter called `lambda` and the number `010`, and could not
say what is wrong with `2x`.
"""

import functools
import itertools
import math
import re
from collections.abc import Callable, Collection

from fdrun import limits
from fdrun.errors import FormulaError, nearest, quote
from fdrun.formulas.expression import CONDITIONS, COORDINATES, Expr, number, variable
from fdrun.formulas.functions import ARGUMENTS, SPELLINGS
from fdrun.formulas.tokens import Token, near, tokenize

CONSTANTS = {"pi": math.pi, "e": math.e}

WALLS = {
    **{f"{x}{end}": (k, end == "max") for k, x in enumerate(COORDINATES) for end in ("min", "max")},
    **{"left": (0, False), "right": (0, True), "bottom": (1, False), "top": (1, True)},
}
"""The axis of each wall of the box, and whether it lies at the high end."""

_UNITS = re.compile(r"(mu|[numck])?m|ft|m?s|min|hr|kg|K|[kM]?(W|J|Pa|Hz)|m?V")
_LONE_EQUALS = re.compile(r"(?<![<>=!])=(?![<>=])")
_RELATIONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq"}
_PLAIN_NUMBER = re.compile(r"[0-9]{1,30}(\.[0-9]{1,30})?(e-?[0-9]{1,2})?")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])([0-9]{1,20}),([0-9]+)")
_MISSING = {
    "y": "It needs a box with two or three pairs.",
    "theta": "It needs a box with two or three pairs, in Cartesian coordinates.",
    "z": "It needs a box with three pairs.",
    "t": "Time exists only in the source, boundary and exact of 'kind: heat'.",
    "h": "The grid spacing exists only in time_step.",
    **dict.fromkeys(
        "ijI",
        "Complex numbers are not offered. If the equation's coefficients are real, solve for the "
        "real and the imaginary part in two runs. Declare a constant under 'parameters'.",
    ),
    "u": (
        "Only beta, sigma, source, capacity, a wall's flux or h, and 'integrals' may depend on u. "
        "Write a nonlinear wall as {flux: ...}, which is beta du/dn."
    ),
    **dict.fromkeys(
        "vw",
        "A second unknown is not offered, nor are coupled equations: fdrun solves for u alone. "
        "Declare a constant under 'parameters'.",
    ),
    **dict.fromkeys(["nx", "ny", "nz"], "The normal exists only in boundary data and jumps."),
}


def edge_name(axis: int, high: bool) -> str:
    """What stands for an end of the box in a parsed formula. No parameter can have this name."""
    return f"{'max' if high else 'min'}({COORDINATES[axis]})"


def parse(text: str, names: Collection[str], *, region: bool = False, walls: int = 0) -> Expr:
    """Read a formula, or a region, that may use the given variables and parameters.

    It may also name the walls of a box with this many dimensions, and then write = for ==.
    """
    if not region and _PLAIN_NUMBER.fullmatch(text):  # A sweep may hold thousands.
        return number(float(text))
    parser = _Parser(_LONE_EQUALS.sub("==", text) if walls else text, names, walls)
    tree = parser.either()
    parser.expect("end")
    return parser.condition(tree) if region else parser.quantity(tree)


def _name_advice(name: str, known: list[str]) -> str:
    if name in COORDINATES and "x" not in known:
        return "This value is a constant, so it cannot depend on position."
    if name in _MISSING:
        return _MISSING[name]
    for k in range(1, min(len(name), 30)):
        head, tail = name[:k], name[k:]
        if tail in known and head in known:
            return f"For a product write {head}*{tail}."
        if tail in known and SPELLINGS.get(head, head) in ARGUMENTS:
            return f"For a function write {head}({tail})."
        if head in known and tail in ("2", "3", "4"):
            return f"For a power write {head}^{tail}. Declare a constant under 'parameters'."
    return f"{nearest(name, known)} Declare a constant under 'parameters'."


class _Parser:
    def __init__(self, text: str, names: Collection[str], walls: int) -> None:
        self.text = text
        self.walls = walls
        self.names = names
        self.tokens = tokenize(text)
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def accept(self, *kinds: str) -> Token | None:
        token = self.tokens[self.position]
        if token.kind not in kinds:
            return None
        self.position += token.kind != "end"
        return token

    def error(self, what: str, fix: str) -> FormulaError:
        return FormulaError(f"{what} {near(self.text, self.next.start)}. {fix}")

    def expect(self, kind: str) -> None:
        if self.accept(kind):
            return
        before, token = self.tokens[self.position - 1], self.next
        if before.kind == token.kind == "number":
            raise self.error(
                f"an operator is missing before {quote(token.text)}",
                "Write one number with no space and one point, as in 1000.5, or put * between two.",
            )
        if (
            before.kind == "number"
            and _UNITS.fullmatch(token.text)
            and token.text not in self.names
        ):
            raise self.error(
                f"units such as {quote(token.text)} are not read",
                "Give every number in one system of units, as 0.0025 for 2.5 mm.",
            )
        if before.kind == "number" and token.text in ("i", "j") and token.text not in self.names:
            raise self.error(f"{quote(before.text + token.text)} is not read", _MISSING["i"])
        if token.text in ("if", "else"):
            raise self.error(f"'{token.text}' is not read", "Write where(condition, a, b).")
        if token.kind in ("name", "number", "(", "√"):
            raise self.error(
                f"an operator is missing before {quote(token.text)}",
                f"For a product write {quote(before.text + '*' + token.text)}."
                + " Bracket a divisor: a/(b*c)." * self.divides(),
            )
        if token.kind == ",":
            raise self.error("a comma is out of place", self.comma_advice(before.start))
        if token.kind == "end":
            raise self.error(
                f"'{kind}' is missing",
                "Close the bracket. Inside YAML's { } or [ ], put a formula with commas in quotes.",
            )
        raise self.error(f"{quote(token.text)} is out of place", "Check the brackets.")

    def divides(self) -> bool:
        """Whether the last value follows a slash, as in 1/2x, which people read in two ways."""
        return self.position > 1 and self.tokens[self.position - 2].kind == "/"

    def comma_advice(self, start: int, otherwise: str = "Remove it.") -> str:
        match = _DECIMAL_COMMA.search(self.text, start, self.next.start + 30)
        if match is None:
            return otherwise
        return f"Decimals take a point: write {match[1]}.{match[2]} for {match[0]}."

    def quantity(self, tree: Expr) -> Expr:
        if tree.op in CONDITIONS:
            raise self.error("a condition stands for a number", "Write where(condition, 1, 0).")
        return tree

    def condition(self, tree: Expr) -> Expr:
        if tree.op not in CONDITIONS:
            raise self.error("a number stands for a condition", "Write a comparison, as in r < 1.")
        return tree

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            raise self.error(
                f"nesting is deeper than the limit of {limits.FORMULA_DEPTH}",
                "Remove brackets, or name constant parts as parameters.",
            )
        tree = rule()
        self.depth -= 1
        return tree

    def either(self) -> Expr:
        tree = self.both()
        while self.accept("or"):
            tree = Expr("or", self.condition(tree), self.condition(self.both()))
        return tree

    def both(self) -> Expr:
        tree = self.negation()
        while self.accept("and"):
            tree = Expr("and", self.condition(tree), self.condition(self.negation()))
        return tree

    def negation(self) -> Expr:
        if self.accept("not"):
            return Expr("not", self.condition(self.nested(self.negation)))
        return self.comparison()

    def comparison(self) -> Expr:
        left = self.terms()
        links = []
        while token := self.accept(*_RELATIONS):
            right = self.quantity(self.terms())
            pair = (self.quantity(left), right)
            links.append(Expr(_RELATIONS[token.kind], *(pair[::-1] if ">" in token.kind else pair)))
            left = right
        return functools.reduce(lambda a, b: Expr("and", a, b), links) if links else left

    def terms(self) -> Expr:
        terms = [self.factors()]
        while token := self.accept("+", "-"):
            term = self.quantity(self.factors())
            terms.append(term if token.kind == "+" else Expr("neg", term))
        return Expr("add", *map(self.quantity, terms)) if len(terms) > 1 else terms[0]

    def factors(self) -> Expr:
        tree = self.signed()
        while token := self.accept("*", "/"):
            op = "mul" if token.kind == "*" else "div"
            tree = Expr(op, self.quantity(tree), self.quantity(self.signed()))
        return tree

    def signed(self) -> Expr:
        if token := self.accept("+", "-"):
            tree = self.quantity(self.nested(self.signed))
            return tree if token.kind == "+" else Expr("neg", tree)
        tree = self.atom()
        if self.accept("^"):
            return Expr("pow", self.quantity(tree), self.quantity(self.nested(self.signed)))
        return tree

    def atom(self) -> Expr:
        if token := self.accept("number"):
            if math.isinf(float(token.text)):
                raise self.error("a number is beyond 1e308", "Rescale the problem.")
            return number(float(token.text))
        if token := self.accept("name"):
            return self.call(token) if self.accept("(") else self.name(token.text)
        if self.accept("√"):
            return Expr("sqrt", self.quantity(self.nested(self.atom)))
        if token := self.accept("(", "["):
            tree = self.nested(self.either)
            self.expect(")" if token.kind == "(" else "]")
            return tree
        if not self.text.strip():
            raise FormulaError("the formula is empty. Give a number or a formula.")
        place = "at the end" if self.next.kind == "end" else f"before {quote(self.next.text)}"
        raise self.error(f"a value is missing {place}", "Complete the formula.")

    def name(self, name: str) -> Expr:
        if name in self.names or name in CONSTANTS:
            return variable(name)
        if name.lower() == "pi" and "pi" not in self.names:
            return variable("pi")
        if name.lower() in WALLS:
            return self.wall(name)
        if SPELLINGS.get(name.lower(), name.lower()) in ARGUMENTS:
            fix = f"Write {name}(x), and {name}(x)^2 for its square."
            raise self.error(f"the function {quote(name)} needs brackets", fix)
        walls = (wall for wall, (axis, _) in WALLS.items() if axis < self.walls)
        known = sorted({*itertools.islice(self.names, 200), *CONSTANTS, *walls})
        raise self.error(f"unknown name {quote(name)}", _name_advice(name, known))

    def wall(self, name: str) -> Expr:
        axis, high = WALLS[name.lower()]
        if not self.walls:
            fix = "Only the 'where' of a boundary condition may name a wall. Compare x, y or z."
            raise self.error(f"unknown name {quote(name)}", f"{fix} Or declare a parameter.")
        if axis == self.walls == 2 and "z" in self.names:  # In a cylinder z is the second axis.
            axis = 1
        if axis >= self.walls:
            raise self.error(f"the box has no wall {quote(name)}", _MISSING[COORDINATES[axis]])
        pair = variable(COORDINATES[axis]), variable(edge_name(axis, high))
        return Expr("le", *(pair[::-1] if high else pair))

    def call(self, token: Token) -> Expr:
        op = SPELLINGS.get(token.text.lower(), token.text.lower())
        if op not in ARGUMENTS:
            known = token.text in self.names or token.text in CONSTANTS
            fix = f"For a product write {token.text}*(...)." if known else nearest(op, ARGUMENTS)
            raise self.error(f"unknown function {quote(token.text)}", fix)
        if op in ("polygon", "sum"):
            return self.polygon() if op == "polygon" else self.series()
        args = self.arguments(")")
        least, most = ARGUMENTS[op]
        if not least <= len(args) <= most:
            wanted = f"{least} argument{'s' * (least > 1)}{' or more' * (most > least)}"
            fix = self.comma_advice(token.start, "Check the commas.")
            raise self.error(f"{op} takes {wanted}, not {len(args)},", fix)
        if len(args) > least and (fix := self.comma_advice(token.start, "")):
            raise self.error("a comma is ambiguous", f"{fix} Between arguments, add a space.")
        first = self.condition(args[0]) if op == "where" else self.quantity(args[0])
        return Expr(op, first, *map(self.quantity, args[1:]))

    def arguments(self, closing: str) -> list[Expr]:
        args = [self.nested(self.either)]
        while self.accept(","):
            args.append(self.nested(self.either))
        self.expect(closing)
        return args

    def series(self) -> Expr:
        """sum(k, first, last, term)"""
        index = self.accept("name")
        usage = "Write sum(k, first, last, term), with a new name for k."
        if index is None or index.text in self.names or not self.accept(","):
            raise self.error("sum needs an index", usage)
        ends = []
        for _ in range(2):
            ends.append(self.quantity(self.nested(self.either)))
            if not self.accept(","):
                raise self.error("sum takes 4 arguments", usage)
        outer, self.names = self.names, {*self.names, index.text}
        term = self.quantity(self.nested(self.either))
        self.names = outer
        self.expect(")")
        return Expr("sum", *ends, term, value=index.text)

    def polygon(self) -> Expr:
        usage = "Write polygon([[x1, y1], [x2, y2], [x3, y3]])."
        if not self.accept("["):
            raise self.error("polygon needs a list of vertices", usage)
        coordinates: list[Expr] = []
        while bracket := self.accept("[", "("):
            vertex = self.arguments("]" if bracket.kind == "[" else ")")
            if len(vertex) != 2:
                fix = self.comma_advice(bracket.start, usage)
                raise self.error(f"a vertex has 2 coordinates, not {len(vertex)},", fix)
            coordinates += map(self.quantity, vertex)
            if not self.accept(","):
                break
        if len(coordinates) < 6:
            raise self.error("a polygon needs three vertices or more", usage)
        self.expect("]")
        self.expect(")")
        return Expr("polygon", *coordinates)
