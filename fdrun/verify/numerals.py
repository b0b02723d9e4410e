"""Numbers as people and programs write them, and how many of their digits were kept.

A point or a comma may be the decimal mark, and the other may then set off thousands. So `1,234`
has two readings, and the rest of the table must say which is meant.
"""

import re
import sys
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

from fdrun.errors import ConfigError, quote
from fdrun.immutable import immutable

POINT, COMMA = ".", ","
MARKS = {"point": POINT, "comma": COMMA}

_LONGEST = 100
"""Characters. A longer cell is not a number."""
_SIGNS = str.maketrans("−–’", "--'")
_RAISED = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_ACCOUNTANTS_MINUS = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")
_TIMES_TEN = re.compile(r" ?(?:[x×*·]|\\times|\\cdot) ?10(?:\^|\*\*)[{(]?([-+]?\d+)[})]?$")
_FRACTION = re.compile(r"(\d+)(?:\.0*)? ?/ ?(0*[1-9]\d*)(?:\.0*)?")
_POWER = re.compile(r"([1-9]\d?)(?:\^|\*\*)[{(]?([-+]?\d{1,2})[})]?")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_EXPONENT = r"(?:[eEdDqQ](?P<power>[-+]?\d{1,4})|(?P<bare>[-+]\d{3}))?"
_NUMERAL = {
    mark: re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>\d*|[1-9]\d{{0,2}}(?:[{other} '_]\d{{3}})+)"
        rf"(?:[{mark}](?P<fraction>\d+|(?<!,)))?{_EXPONENT}(?P<percent> ?%)?"
    )
    for mark, other in ((POINT, COMMA), (COMMA, POINT))
}
_DOUBLE_PRECISION = 4 * sys.float_info.epsilon
"""However many digits were printed, a solver's arithmetic spoils the last two bits or more."""


@immutable
class Cell:
    text: str
    place: str
    """The file and the line, for a message."""


def number(text: str, mark: str) -> Decimal | None:
    """The number with the digits that were typed, if `mark` is its decimal mark."""
    if len(text) > _LONGEST:
        return None
    text = _RAISED.sub(r"^\g<0>", text)
    text = " ".join(unicodedata.normalize("NFKC", text).translate(_SIGNS).strip("$'").split())
    text = _ACCOUNTANTS_MINUS.sub(r"-\1\2", text)
    if found := _FRACTION.fullmatch(text):
        return Decimal(found[1]) / Decimal(found[2])
    if found := _POWER.fullmatch(text):
        return Decimal(found[1]) ** int(found[2])
    found = _NUMERAL[mark].fullmatch(_TIMES_TEN.sub(r"e\1", text))
    if not found or (found["bare"] and not found["fraction"]):
        return None
    power = int(found["power"] or found["bare"] or 0) - (2 if found["percent"] else 0)
    whole = re.sub(r"\D", "", found["whole"])
    return Decimal(f"{found['sign']}{whole}.{found['fraction'] or ''}e{power}")


def is_number(text: str) -> bool:
    return any(number(text, mark) is not None for mark in (POINT, COMMA))


def has_two_readings(text: str) -> bool:
    readings = {number(text, mark) for mark in (POINT, COMMA)}
    return len(readings - {None}) == 2


def decimal_mark(columns: Sequence[Sequence[Cell]], commas_likely: bool) -> str | None:
    """The mark that settles the cells with two readings; None if there are no such cells.

    `commas_likely` says whether the rest of the file speaks for reading `1,234` as a decimal.
    """
    cells = [cell for column in columns for cell in column]
    marked = [cell for cell in cells if number(cell.text, POINT) != number(cell.text, COMMA)]
    doubtful = [cell for cell in marked if has_two_readings(cell.text)]
    if not doubtful:
        return None
    mark, *other_marks = {_apparent_mark(cell.text) for cell in marked}
    if other_marks:
        raise _ambiguous(doubtful[0])
    if len(doubtful) < len(marked):  # A cell such as 0,25 shows that the mark is a decimal one.
        return mark
    if mark == COMMA and not commas_likely:
        raise _ambiguous(doubtful[0])
    for column in columns:  # Beside 998, the cell 1.002 may well be a thousand and two.
        own = [cell for cell in column if has_two_readings(cell.text)]
        if own and any(re.fullmatch(r"-?\d{3}", cell.text) for cell in column):
            raise _ambiguous(own[0])
    return mark


def _apparent_mark(text: str) -> str:
    """Of two readings, the smaller is the one that takes the cell's mark for a decimal one."""
    readings = {
        mark: abs(value) for mark in (POINT, COMMA) if (value := number(text, mark)) is not None
    }
    return min(readings, key=readings.__getitem__)


def _ambiguous(cell: Cell) -> ConfigError:
    return ConfigError(
        f"{cell.place}: {quote(cell.text)} is {number(cell.text, POINT)} with a decimal point, and "
        f"{number(cell.text, COMMA)} with a decimal comma. Say which the file has, with "
        "--decimal point or --decimal comma."
    )


def last_places(column: Sequence[Decimal]) -> list[float]:
    """For each number, one unit in the last place that was printed.

    A spreadsheet drops trailing zeros, so 0.9705 beside 0.96854 is known to five places. A column
    has either a fixed count of decimals or a fixed count of significant digits. The longest cells
    give both counts, and the coarser of the two places is right in either case.
    """
    digits = max(len(value.as_tuple().digits) for value in column)
    finest = min(int(value.as_tuple().exponent) for value in column)
    powers = [max(finest, value.adjusted() - digits + 1) if value else finest for value in column]
    return [
        max(float(f"1e{power}"), _DOUBLE_PRECISION * abs(float(value)))
        for power, value in zip(powers, column, strict=True)
    ]
