"""What the name of a column says about its contents."""

import re
import unicodedata
from typing import Literal

Role = Literal["spacing", "per side", "count", "total", "error", "order", "bookkeeping", "value"]
"""A `count` may be along one side or in total. `bookkeeping` is a label or a cost."""

SIZES: tuple[Role, ...] = ("spacing", "per side", "count", "total")

_UNIT = re.compile(r"(?<=\S) ?(\[[^\[\]]*\]|\([^()]*\))$")
_THINGS = "(cells?|elements?|elems?|nodes?|points|pts|vertices|dofs?|unknowns|triangles)"
_WHOLE_NAMES: dict[Role, str] = {
    "spacing": r"h(max|min|avg|mean)?|(d|δ|delta)[xyzrts]|(time)?step(size)?"
    r"|(grid|mesh|cell|element)?spacing|(cell|element)size|(h|dx|dt)(m|mm|s)",
    "per side": r"n[xyzrt]|(n|num)?(time)?steps|intervals|divisions|1/h",
    "count": r"n",
    "total": rf"(n|no|num|number|total)?(of)?{_THINGS}(count)?|nel|degreesoffreedom",
    "bookkeeping": r"(grid|mesh|run|case|level|refinement|cycle)(id|no|number|level)?|id|index"
    r"|(cpu|wall|run|elapsed|solve)?time(s|ms)?|cpu|seconds|(n|num)?iter(ation)?s?|memory|",
}
_WORDS: dict[Role, str] = {
    "order": r"orders?|eoc|ooc|(conv(ergence)?|l ?(\d|inf)|h ?1|err(or)?) rate"
    r"|^(rate|ratio)( \d+)?$|^rate (l ?(\d|inf)|h ?1)",
    "error": r"(abs|rel|max|rms)?err(ors?|o|eur)?|fehler|rmse?$"
    r"|^e? ?(l ?([12]|inf(ty|inity)?|∞)|h ?1)|(l ?([12]|inf|∞)|h ?1)$|^e (max|inf|∞|[12])$",
}


def role(name: str) -> Role:
    name = unicodedata.normalize("NFKC", name)
    letters = re.sub(r"[^\w/]|_", "", _UNIT.sub("", name).casefold())
    for found, pattern in _WHOLE_NAMES.items():
        if re.fullmatch(pattern, letters):
            return found
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\d)(?=[^\W\d])|(?<=[a-z]{3})(?=\d)", " ", name)
    words = " ".join(re.findall(r"[^\W_]+|∞", spaced.casefold()))
    for found, pattern in _WORDS.items():
        if re.search(rf"(?<!\w)(?:{pattern})(?!\w)", words):
            return found
    return "value"


def matches(name: str, typed: str) -> bool:
    """Whether an option means this column. Case and the unit may be left out."""
    return typed.strip().casefold() in (name.casefold(), _UNIT.sub("", name).casefold())
