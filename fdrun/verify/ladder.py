"""Columns of text to a ladder of grids: which column is the size, and which are results.

A spacing is h itself. A count n along one side gives h = 1/n, and a total count N in D dimensions
gives h = N^(-1/D) (Celik et al. 2008). Only the ratios of the h matter.
"""

import itertools
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Literal

from fdrun import limits
from fdrun.errors import ConfigError, nearest, quote
from fdrun.immutable import immutable
from fdrun.verify import names, numerals
from fdrun.verify.numerals import COMMA, POINT, Cell, is_number, number
from fdrun.verify.sheet import Column, Sheet

Kind = Literal["value", "error"]

_MOST_ALONG_A_SIDE = 10_000
"""A larger n is more likely to be a total, and reading it wrongly would halve every order."""
_RATIOS = (1.001, 100)
"""Of the spacings of neighbouring grids. Outside this range a size is repeated or mistyped."""
_POWERS = (0.2, 5)
"""Two measures of the same grids are powers of each other: N = h⁻³, or dt = h²."""
_GAP = re.compile(r"[-–—?*]*|[-+]?(nan|inf(inity)?)|n/?a|null|none|#.*", re.IGNORECASE)


@immutable
class Choices:
    """What the user said about the table. The rest is found from the columns' names."""

    size: str | None = None
    size_is: str | None = None
    """`spacing` or `count`."""
    dimension: int | None = None
    errors: str | None = None
    values: str | None = None
    """Both are names with commas between them."""
    decimal: str | None = None
    """`point` or `comma`."""


@immutable
class Series:
    name: str
    kind: Kind
    typed: Sequence[Decimal]

    @property
    def values(self) -> list[float]:
        return [float(value) for value in self.typed]


@immutable
class Ladder:
    """Every list runs from the finest grid to the coarsest."""

    size_name: str
    size_labels: Sequence[str]
    sizes: Sequence[float]
    dimension: int | None
    """In how many directions the size counts; None for a spacing."""
    h: Sequence[float]
    series: Sequence[Series]
    left_out: Sequence[str]
    warnings: Sequence[str]


def read_ladder(sheet: Sheet, choices: Choices) -> Ladder:
    errors = _listed(sheet, choices.errors, "--errors")
    values = _listed(sheet, choices.values, "--values")
    size = _size_column(sheet, choices, [*errors, *values])
    results = _results(sheet, size, errors, values, choices)
    for column in (size, *(column for column, _ in results)):
        _require_numbers(column)
        if sum(other.name == column.name for other in sheet.columns) > 1:
            raise ConfigError(
                f"{sheet.source}: two columns are called {quote(column.name)}. Rename one."
            )
    size_mark, mark = _decimal_marks(sheet, size, [column for column, _ in results], choices)
    typed_sizes = _numbers(size, size_mark)
    sizes = [float(value) for value in typed_sizes]
    dimension = _dimension(size, sizes, choices)
    h = [value ** (-1 / dimension) if dimension else value for value in sizes]
    rows = sorted(range(len(h)), key=h.__getitem__)
    _check_steps(size, h, rows)
    labels = [
        cell.text if re.search(r"[/^]", cell.text) else _label(value)
        for cell, value in zip(size.cells, typed_sizes, strict=True)
    ]
    series = []
    for column, kind in results:
        typed = _numbers(column, mark)
        series.append(Series(column.name, kind, [typed[k] for k in rows]))
    used = {size.name, *(each.name for each in series)}
    return Ladder(
        size.name,
        [labels[k] for k in rows],
        [sizes[k] for k in rows],
        dimension,
        [h[k] for k in rows],
        series,
        list(dict.fromkeys(column.name for column in sheet.columns if column.name not in used)),
        [*sheet.warnings, *(_counts_points(size.name, sizes) if dimension == 1 else ())],
    )


def _label(size: Decimal) -> str:
    return f"{float(size):.0f}" if 1 <= size < 1e12 and size == int(size) else f"{float(size):.6g}"


def _named(sheet: Sheet, typed: str, option: str) -> Column:
    found = [column for column in sheet.columns if column.name == typed.strip()]
    found = found or [column for column in sheet.columns if names.matches(column.name, typed)]
    if len(found) > 1:
        raise ConfigError(f"{sheet.source}: {option} {quote(typed)} fits two columns. Rename one.")
    if not found:
        hint = nearest(typed, [column.name for column in sheet.columns])
        raise ConfigError(f"{sheet.source}: {option} names no column: {quote(typed)}. {hint}")
    return found[0]


def _listed(sheet: Sheet, typed: str | None, option: str) -> list[Column]:
    """A name may hold a comma itself, if it is in quotes or is the only one."""
    if typed and any(column.name == typed for column in sheet.columns):
        return [_named(sheet, typed, option)]
    parts = re.findall(r'\s*"([^"]*)"|([^,]+)', typed or "")
    return [_named(sheet, quoted or bare, option) for quoted, bare in parts]


def _size_column(sheet: Sheet, choices: Choices, taken: Sequence[Column]) -> Column:
    if choices.size is not None:
        return _named(sheet, choices.size, "--size")
    found = [c for role in names.SIZES for c in sheet.columns if c.role == role and c not in taken]
    if not found:
        listed = ", ".join(quote(column.name, 30) for column in sheet.columns[:12])
        raise ConfigError(
            f"{sheet.source}: no column has the name of a grid size, such as h, dx, dt, n, cells "
            f"or dofs. Choose one with --size, from {listed}."
        )
    varying = [column for column in found if len({cell.text for cell in column.cells}) > 1]
    size, *others = varying or found[:1]
    for other in others:
        if _spread(size) and _spread(other) and not _measures_the_same(size, other):
            raise ConfigError(
                f"{sheet.source}: {quote(size.name)} and {quote(other.name)} both have the name of "
                "a grid size, but do not change in step. Choose one with --size."
            )
    return size


def _spread(column: Column) -> float | None:
    """The logarithm of the largest entry over the smallest, if all are positive numbers."""
    marks = (POINT, COMMA)
    readings = [number(c.text, marks[0]) or number(c.text, marks[1]) or 0 for c in column.cells]
    if column.role != "spacing":
        readings = [max(number(c.text, mark) or 0 for mark in marks) for c in column.cells]
    if min(readings) <= 0:
        return None
    return float((Decimal(max(readings)) / min(readings)).ln())


def _measures_the_same(size: Column, other: Column) -> bool:
    first, second = _spread(size), _spread(other)
    return not first or not second or _POWERS[0] <= second / first <= _POWERS[1]


def _results(
    sheet: Sheet, size: Column, errors: Sequence[Column], values: Sequence[Column], choices: Choices
) -> list[tuple[Column, Kind]]:
    def kind_of(column: Column) -> Kind | None:
        if column in errors or column in values:
            return "error" if column in errors else "value"
        if column.role in ("order", "bookkeeping"):
            return None
        if column.role != "error" and not any(is_number(cell.text) for cell in column.cells):
            return None
        if column.role in names.SIZES and _measures_the_same(size, column):
            return None
        if column.role == "error":
            return "error"
        return "value" if choices.values is None else None

    for column in sheet.columns:
        if [column is size, column in errors, column in values].count(True) > 1:
            raise ConfigError(
                f"{sheet.source}: {quote(column.name)} is in two of --size, --errors and --values. "
                "Keep it in one."
            )
    results = [(c, kind) for c in sheet.columns if c is not size and (kind := kind_of(c))]
    if not results:
        raise ConfigError(
            f"{sheet.source}: no column beside {quote(size.name)} holds results. Write plain "
            "numbers, with any unit in the header; or name a column with --values or --errors."
        )
    return results


def _require_numbers(column: Column) -> None:
    for cell in column.cells:
        if is_number(cell.text):
            continue
        if _GAP.fullmatch(cell.text):
            holds = f"holds {quote(cell.text)}" if cell.text else "is empty"
            raise ConfigError(
                f"{cell.place}: there is a gap: {quote(column.name)} {holds}. Fill it in, or "
                "remove the row."
            )
        raise ConfigError(
            f"{cell.place}: {quote(cell.text)} under {quote(column.name)} is not a number. Write "
            "it as in 0.25, 2.5e-1 or 1/4, or start the line with # to leave it out."
        )


def _decimal_marks(
    sheet: Sheet, size: Column, results: Sequence[Column], choices: Choices
) -> tuple[str | None, str | None]:
    """That of the sizes and that of the results. They differ only in how `18,000` cells is read."""
    if choices.decimal:
        return numerals.MARKS[choices.decimal], numerals.MARKS[choices.decimal]
    is_count = size.role in names.SIZES[1:] and choices.size_is != "spacing"
    grouped = [cell.text for cell in size.cells if not cell.text.isdigit()]
    size_mark = None
    if is_count and grouped and all(re.fullmatch(r"\d{1,3}([.,]\d{3})+", t) for t in grouped):
        size_mark = POINT if COMMA in grouped[0] else COMMA
    # Semicolons are what a spreadsheet puts between decimal commas. And a table that writes 8000
    # does not set off its thousands.
    plain_thousands = any(re.fullmatch(r"\d{4,}", c.text) for k in sheet.columns for c in k.cells)
    commas_likely = size_mark != POINT and (sheet.separator == ";" or plain_thousands)
    columns = results if size_mark else [size, *results]
    mark = numerals.decimal_mark([column.cells for column in columns], commas_likely)
    return size_mark or mark, mark


def _numbers(column: Column, mark: str | None) -> list[Decimal]:
    def read(cell: Cell) -> Decimal:
        value = number(cell.text, mark or POINT)
        if value is None and mark is None:
            value = number(cell.text, COMMA)
        if value is None:
            raise ConfigError(
                f"{cell.place}: {quote(cell.text)} is not a number with {quote(mark)} as the "
                "decimal mark. Correct it, or change --decimal."
            )
        if abs(value.adjusted()) > math.log10(limits.MAGNITUDE):
            if not value:
                return Decimal(0)
            raise ConfigError(
                f"{cell.place}: {quote(cell.text)} is not between {1 / limits.MAGNITUDE:g} and "
                f"{limits.MAGNITUDE:g} in size. Remove the row, or change the unit."
            )
        return value

    return [read(cell) for cell in column.cells]


def _dimension(size: Column, sizes: Sequence[float], choices: Choices) -> int | None:
    name, place = quote(size.name), size.cells[0].place
    for cell, value in zip(size.cells, sizes, strict=True):
        if value <= 0:
            raise ConfigError(
                f"{cell.place}: the size {quote(cell.text)} is not above zero. Correct it, or "
                "remove the row."
            )
    if choices.size_is == "spacing" or (size.role == "spacing" and not choices.size_is):
        return None
    fractional = [cell for cell, value in zip(size.cells, sizes, strict=True) if value % 1]
    if not choices.size_is and size.role not in names.SIZES and not choices.dimension:
        if fractional:
            return None
        raise ConfigError(
            f"{place}: {name} holds whole numbers, which may be spacings or counts. Add --size-is "
            "spacing, --size-is count for a count along one side, or --dimension D for a total."
        )
    if fractional and not choices.size_is:
        raise ConfigError(
            f"{fractional[0].place}: {name} is taken for a count, but {quote(fractional[0].text)} "
            "is not a whole number. Add --size-is spacing or --size-is count."
        )
    if size.role == "per side":
        return 1
    may_be_total = size.role == "total" or max(sizes) > _MOST_ALONG_A_SIDE
    if may_be_total and not choices.dimension:
        raise ConfigError(
            f"{place}: {name} looks like a total count, so the spacing depends on the dimension. "
            "Add --dimension 2 or 3; or --dimension 1 if it counts along one side."
        )
    return choices.dimension or 1


def _check_steps(size: Column, h: Sequence[float], rows: Sequence[int]) -> None:
    if len(rows) < 2:
        raise ConfigError(
            f"{size.cells[0].place}: this is the only grid. Errors need two, and values three."
        )
    for fine, coarse in itertools.pairwise(rows):
        earlier, later = (size.cells[k] for k in sorted((fine, coarse)))
        start = f"{later.place}: the size {quote(later.text)} under {quote(size.name)}"
        if h[coarse] / h[fine] < _RATIOS[0]:
            raise ConfigError(
                f"{start} is repeated from {earlier.place}. Keep one row for each grid, and give "
                "each scheme its own column."
            )
        if h[coarse] / h[fine] > _RATIOS[1]:
            raise ConfigError(
                f"{start} and the next size, {quote(earlier.text)}, differ in spacing by a factor "
                f"of over {_RATIOS[1]}. Check both, or add a grid between them."
            )


def _counts_points(name: str, counts: Sequence[float]) -> list[str]:
    """A ladder such as 17, 33, 65 counts points, and its spacing is 1/(n - 1)."""
    pairs = list(itertools.pairwise(sorted(counts)))
    if len(pairs) < 2 or any(fine - 1 != 2 * (coarse - 1) for coarse, fine in pairs):
        return []
    return [
        f"{quote(name)} seems to count points, since one less than it doubles each time. If so, "
        "the orders here are too high: give the intervals or the spacing."
    ]
