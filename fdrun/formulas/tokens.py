"""Split a formula into tokens, taking the signs that come with text pasted from a paper."""

import re
import unicodedata
from typing import NamedTuple

from fdrun import limits
from fdrun.errors import FormulaError, quote

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma sigma tau upsilon phi chi psi omega"
)
_LETTERS = {chr(0x3B1 + k): name for k, name in enumerate(_GREEK.split())}
_SIGNS = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("·⋅×∗∙", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys(["&", "&&", "∧"], "and"),
    **dict.fromkeys(["||", "∨"], "or"),
    "¬": "not",
    "**": "^",
    "ˆ": "^",
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")
_FRACTIONS = "½⅓⅔¼¾⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"
_NOT_IN_NAMES = f"{_RAISED}{_FRACTIONS}ˆ\u02b0-\u02b8\u02e0-\u02e4\u1d2c-\u1d61\u1d9c-\u1dbfⁱⁿ"
"""With the raised letters, which would otherwise turn eˣ into the name `ex`."""
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\u2060\u2061\ufeff]+)
      | (?P<raised>[⁻⁺]?[{_RAISED[:10]}]+)
      | (?P<fraction>[{_FRACTIONS}])
      | (?P<number>(?:[0-9]+(?:_[0-9]{{3}})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
      | (?P<sign>\*\*|<=|>=|==|&&|\|\||[-+*/^<>()\[\],√{"".join(s for s in _SIGNS if len(s) == 1)}])
      | (?P<name>[^\W\d{_NOT_IN_NAMES}][^\W{_NOT_IN_NAMES}]*)""",
    re.VERBOSE,
)
_ADVICE = {
    "|": "Write abs(x) for |x|, and 'or' between conditions.",
    "=": "Give only the right-hand side of an equation, and compare with <, <=, > or >=.",
    "!": "Write 'not' before a condition.",
    "%": "Write mod(a, b).",
    "\\": "LaTeX is not read: write sin(x)/2 for \\frac{\\sin x}{2}.",
    "{": "Group with round brackets: e^(2*x).",
    ".": "Write sin(x) and x^2, not np.sin(x) or x.^2: a point belongs in a number only.",
    "°": "Angles are in radians: write 30*pi/180.",
    **dict.fromkeys("\"'“”‘’„", 'Only straight quotes around the whole formula are read: "r < 1".'),
}


class Token(NamedTuple):
    kind: str
    """`number`, `name`, `end`, or the sign itself."""
    text: str
    start: int


def plain_name(name: str) -> str:
    """One spelling for each name: θ and its italic forms are `theta`."""
    return "".join(_LETTERS.get(c, c) for c in unicodedata.normalize("NFKC", name))


def tokenize(text: str) -> list[Token]:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"the formula has {len(text):,} characters, and the limit is "
            f"{limits.FORMULA_CHARACTERS:,}. Shorten it with parameters or sum(), or use fewer "
            "vertices."
        )
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise _stray(text, position)
        tokens += _tokens(match.lastgroup, match.group(), position)
        position = match.end()
    return [*tokens, Token("end", "", len(text))]


def _stray(text: str, position: int) -> FormulaError:
    sign = text[position]
    advice = _ADVICE.get(sign, "Use numbers, names, + - * / ^ and round brackets.")
    if unicodedata.decomposition(sign).startswith("<super>"):
        advice = "Only digits may be raised: write e^x."
    shown = quote(sign) if sign.isprintable() else f"U+{ord(sign):04X}"
    return FormulaError(f"{shown} has no meaning {near(text, position)}. {advice}")


def _tokens(kind: str | None, text: str, start: int) -> list[Token]:
    if kind == "raised":
        return [Token("^", "^", start), Token("number", text.translate(_LOWERED), start)]
    if kind == "fraction":
        return [Token("number", repr(unicodedata.numeric(text)), start)]
    if kind == "number":
        return [Token("number", text.replace("−", "-"), start)]
    if kind == "sign":
        return [Token(_SIGNS.get(text, text), text, start)]
    if kind == "name":
        if text.lower() in ("and", "or", "not"):
            return [Token(text.lower(), text, start)]
        return [Token("name", plain_name(text), start)]
    return []


def near(text: str, position: int) -> str:
    """Where in a formula something stands, for a message."""
    start = max(position - 25, 0)
    return f"in {quote(('...' if start else '') + text[start : position + 60])}"
