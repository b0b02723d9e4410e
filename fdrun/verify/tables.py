"""The findings as tables. Grids run down from the coarsest, and columns are split to fit a page."""

import itertools
from collections.abc import Iterator, Sequence
from decimal import Decimal

from fdrun.report.blocks import NOTHING, Block, Paragraph, Table, order, plain
from fdrun.report.text import markup
from fdrun.report.text.numbers import conclusions
from fdrun.report.text.tables import as_json
from fdrun.verify.analysis import Errors, Values
from fdrun.verify.verification import Verification

_WIDTH = 80
_LONGEST_NAME = 48
_MOST_DIGITS = 15
"""As many as a double is sure to hold."""
_CSV = ("name", "kind", "order", "trend", "finest", "extrapolated", "uncertainty", "gci")
_FINDINGS = ("trend", "order", "extrapolated", "uncertainty")

Strip = Sequence[str]
"""One column of a printed table, from its head to its foot."""


def render(found: Verification, format: str) -> str:
    if format == "json":
        return as_json(found.to_json())
    if format == "csv":
        columns = found.to_json()["columns"]
        return markup.to_csv(_CSV, ([column.get(key) for key in _CSV] for column in columns))
    return markup.write(blocks(found), format)


def blocks(found: Verification) -> list[Block]:
    ladder = found.ladder
    sizes = [plain(ladder.size_name, 20), *reversed(ladder.size_labels)]
    grids = len(ladder.h)
    parts: list[Block] = []
    if found.errors:
        groups = [_error_strips(column) for column in found.errors]
        notes = ["An order compares a grid with the one above. The fit is over all grids."]
        parts += _tables("Errors and observed orders", [*sizes, "fit"], groups, grids, notes)
    if found.values:
        groups = [[_value_strip(column)] for column in found.values]
        first = [*sizes, *_FINDINGS, "GCI (%)"]
        parts += _tables("Values and their error bars", first, groups, grids, _value_notes(found))
    if ladder.dimension == 1:
        parts.append(Paragraph(f"{sizes[0]} is read as a count of intervals along one side."))
    elif ladder.dimension:
        parts.append(Paragraph(f"{sizes[0]} is read as a total count in {ladder.dimension}D."))
    return parts


def _error_strips(column: Errors) -> list[Strip]:
    errors = [f"{value:.{_digits(column) - 1}e}" for value in column.series.values]
    orders = [
        "round-off" if noise else order(observed)
        for observed, noise in zip(column.orders, column.round_off, strict=True)
    ]
    name = plain(column.series.name, _LONGEST_NAME)
    return [[name, *reversed(errors), ""], ["order", *reversed(orders), order(column.order)]]


def _digits(column: Errors) -> int:
    """Four significant digits, unless the file had fewer."""
    return min(4, max(len(value.as_tuple().digits) for value in column.series.typed))


def _value_strip(column: Values) -> Strip:
    found = conclusions(column.estimate) | {"extrapolated": _extrapolated(column)}
    gci = NOTHING if column.gci is None else f"{100 * column.gci:#.3g}".rstrip(".")
    return [
        plain(column.series.name, _LONGEST_NAME),
        *map(_as_typed, reversed(column.series.typed)),
        *(found[key] for key in _FINDINGS),
        gci if column.gci is None or column.gci_is_sound else f"({gci})",
    ]


def _extrapolated(column: Values) -> str:
    """To four digits of its distance from the finest value, but at most one past the file's."""
    limit = column.estimate.extrapolated if column.estimate else None
    finest = column.series.typed[0]
    if limit is None:
        return NOTHING
    if limit == float(finest):
        return _as_typed(finest)
    correction = Decimal(limit) - finest
    place = max(correction.adjusted() - 3, int(finest.as_tuple().exponent) - 1)
    digits = min(max(Decimal(limit).adjusted() - place + 1, 1), _MOST_DIGITS)
    return f"{limit:#.{digits}g}".replace(".e", "e").rstrip(".")


def _as_typed(value: Decimal) -> str:
    """With the file's own digits."""
    if len(value.as_tuple().digits) > _MOST_DIGITS:
        return f"{float(value):.{_MOST_DIGITS}g}"
    return f"{value:g}"


def _value_notes(found: Verification) -> list[str]:
    notes = [
        "The uncertainty is an estimated bound on the error of the finest grid's value.",
        "GCI is the fine-grid convergence index of Celik et al. (2008).",
    ]
    if any(column.gci is not None and not column.gci_is_sound for column in found.values):
        notes.append("A GCI in brackets means nothing, since those values show no order.")
    if any(column.order_assumed for column in found.values):
        notes.append("No formal order was given, so the uncertainty relies on at most order 2.")
    return notes


def _tables(
    title: str, first: Strip, groups: Sequence[Sequence[Strip]], grids: int, notes: Sequence[str]
) -> Iterator[Table]:
    """As many tables as the width calls for. Each starts with `first`, and keeps a group whole."""
    pages = [[first]]
    for group in groups:
        if len(pages[-1]) > 1 and _width([*pages[-1], *group]) > _WIDTH:
            pages.append([first])
        pages[-1] += group
    for k, page in enumerate(pages):
        head, *rows = zip(*page, strict=True)
        yield Table(
            f"{title}, continued" if k else title,
            head,
            rows[:grids],
            rows[grids:],
            notes if page is pages[-1] else (),
        )


def _width(strips: Sequence[Strip]) -> int:
    """On a terminal, where a head is padded by two spaces and two more part the columns."""
    widths = (max(itertools.chain([len(head) + 2], map(len, cells))) for head, *cells in strips)
    return sum(width + 2 for width in widths) - 2
