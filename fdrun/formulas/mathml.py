"""An expression as MathML, which a browser typesets with no script and no network."""

import html
import unicodedata
from collections.abc import Sequence

from fdrun.formulas.expression import NORMAL, Expr, walk
from fdrun.formulas.printing import CUT_OFF, Binding, binding, digits, negated, to_text

GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_SIGNS = {"lt": "&lt;", "le": "≤", "eq": "="}
_SPACE = '<mspace width="0.17em"/>'


def to_mathml(root: Expr, limit: int = 600) -> list[str] | None:
    """The contents of <math> elements, between which a line may break.

    None if the formula is longer than `limit` as text: that is too long to read as an equation.
    """
    if to_text(root, limit).endswith(CUT_OFF):
        return None
    writer = _Writer()
    for part in walk(root):
        if rest := negated(part):
            for made in walk(rest):
                writer.write(made)
        writer.write(part)
    return writer.terms(root) if root.op == "add" else [writer.done[root]]


def identifier(name: str) -> str:
    stem = name[0] if name in NORMAL else name.rstrip("0123456789") or name
    letter = f"<mi>{html.escape(GREEK.get(stem, stem))}</mi>"
    index = name[len(stem) :]
    tag = "mn" if index.isdecimal() else "mi"
    return f"<msub>{letter}<{tag}>{index}</{tag}></msub>" if index else letter


def _row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def _fenced(inner: str, left: str = "(", right: str = ")") -> str:
    # Stretched brackets are spaced widely in some fonts, so only tall contents get them.
    tall = any(tag in inner for tag in ("<mfrac", "<mtable", "<munderover"))
    opening = '<mo lspace="0" rspace="0"' + (">" if tall else ' stretchy="false">')
    return _row(f"{opening}{left}</mo>", inner, f"{opening}{right}</mo>")


def _word(word: str) -> str:
    return f'<mspace width="0.5em"/><mtext>{word}</mtext><mspace width="0.5em"/>'


def _number(value: float) -> str:
    mantissa, _, exponent = digits(value).partition("e")
    if not exponent:
        return f"<mn>{mantissa}</mn>"
    power = f"<msup><mn>10</mn><mn>{exponent.replace('-', '−')}</mn></msup>"
    return _row(f"<mn>{mantissa}</mn><mo>×</mo>", power)


class _Writer:
    """Each part is written after its arguments."""

    def __init__(self) -> None:
        self.done: dict[Expr, str] = {}

    def write(self, part: Expr) -> None:
        if part not in self.done:
            self.done[part] = self.markup(part)

    def held(self, part: Expr, least: Binding) -> str:
        written = self.done[part]
        return _fenced(written) if binding(part) < least else written

    def listed(self, args: Sequence[Expr]) -> str:
        return _fenced("<mo>,</mo>".join(self.done[arg] for arg in args))

    def terms(self, total: Expr) -> list[str]:
        terms = [self.held(total.args[0], Binding.SUM)]
        for term in total.args[1:]:
            rest = negated(term)
            sign, body = ("−", self.held(rest, Binding.PRODUCT)) if rest else ("+", self.done[term])
            terms.append(f'<mo form="infix">{sign}</mo>{body}')
        return terms

    def markup(self, part: Expr) -> str:
        if rest := negated(part):
            return _row("<mo>−</mo>", self.held(rest, Binding.PRODUCT))
        args = [self.done[arg] for arg in part.args]
        match part.op:
            case "number":
                return _number(part.value)
            case "variable":
                return identifier(part.value)
            case "add":
                return _row(*self.terms(part))
            case "mul":
                right = self.held(part.args[1], Binding.PRODUCT)
                # Side by side, 2 and 3 would read as 23, and 2 and 1/3 as a mixed number.
                sign = "<mo>⋅</mo>" if to_text(part.args[1], 1)[0].isdigit() else _SPACE
                return _row(self.held(part.args[0], Binding.SIGN), sign, right)
            case "div":
                return f"<mfrac>{args[0]}{args[1]}</mfrac>"
            case "pow":
                plain = part.args[0].op != "sum" and "×" not in args[0]
                base = self.held(part.args[0], Binding.ATOM) if plain else _fenced(args[0])
                return f"<msup>{base}{args[1]}</msup>"
            case "sqrt":
                return f"<msqrt>{args[0]}</msqrt>"
            case "abs":
                return _fenced(args[0], "|", "|")
            case "lt" | "le" | "eq":
                return _row(args[0], f"<mo>{_SIGNS[part.op]}</mo>", args[1])
            case "and" | "or":
                return _row(_word(part.op).join(self.held(a, binding(part)) for a in part.args))
            case "not":
                return _row(_word("not"), self.held(part.args[0], Binding.ATOM))
            case "where":
                cases = ((args[1], _word("if") + args[0]), (args[2], _word("otherwise")))
                rows = "".join(f"<mtr><mtd>{a}</mtd><mtd>{b}</mtd></mtr>" for a, b in cases)
                return _fenced(f"<mtable>{rows}</mtable>", "{", "}")
            case "sum":
                first = _row(identifier(part.value), "<mo>=</mo>", args[0])
                sign = f"<munderover><mo>∑</mo>{first}{args[1]}</munderover>"
                return _fenced(sign + self.held(part.args[2], Binding.PRODUCT))
            case "polygon":
                corners = (self.listed(part.args[k : k + 2]) for k in range(0, len(args), 2))
                return _row("<mi>polygon</mi>", _SPACE, "<mo>,</mo>".join(corners))
        return _row(f"<mi>{part.op}</mi>", self.listed(part.args))


def partial(top: str, bottom: str, order: int = 1) -> str:
    """A partial derivative, as a fraction."""
    sign, by = "<mi>∂</mi>", identifier(bottom)
    first, by = (s if order == 1 else f"<msup>{s}<mn>{order}</mn></msup>" for s in (sign, by))
    return f"<mfrac><mrow>{first}<mi>{top}</mi></mrow><mrow>{sign}{by}</mrow></mfrac>"
