"""Blocks as terminal text, Markdown or LaTeX, and rows as CSV. Users' text stays text in each."""

import csv
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from tabulate import tabulate

from fdrun.errors import ConfigError, nearest, quote
from fdrun.report.blocks import Block, Heading, Items, Paragraph, Picture, Row, Table, plain
from fdrun.report.text.latex import to_latex

FORMATS = ("table", "markdown", "latex", "csv", "json")

_SCREEN = 80
_NARROWEST_PROSE = 24

# An underscore inside a word is not emphasis, so flow_rate stays as it is.
_MARKDOWN = re.compile(r"[\\`*\[\]|~$#!@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def write(blocks: Sequence[Block], format: str) -> str:
    if format not in _WRITERS:
        raise ConfigError(f"unknown format {quote(format)}. {nearest(format, FORMATS)}")
    return _WRITERS[format](blocks)


def to_csv(head: Row, rows: Iterable[Sequence[Any]]) -> str:
    """Numbers keep all their digits. A spreadsheet must not take a name for a formula."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = plain(value, 10_000)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(cell, row) for row in [head, *rows])
    return buffer.getvalue()


def _grid(table: Table, layout: str, escape: Callable[[str], str]) -> str:
    head, *rows = ([escape(c) for c in row] for row in (table.head, *table.rows, *table.foot))
    align = ["left" if k in table.words else "right" for k in range(len(head))]
    return tabulate(rows, head, layout, colalign=align, disable_numparse=True)


def _wrapped(text: str, first: str = "") -> str:
    indents: dict[str, Any] = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    return textwrap.fill(plain(text), _SCREEN, break_on_hyphens=False, **indents)


def _width(lines: Sequence[str]) -> int:
    return max(map(len, lines))


def _lines(table: Table) -> list[str]:
    """A table on a terminal. Phrases are broken where they would run off the screen."""
    if table.prose and len(table.head) > 1:
        others = _width(_lines(table.columns(range(len(table.head) - 1))))
        room, rows = max(_SCREEN - others - 2, _NARROWEST_PROSE), []
        for *cells, phrase in table.rows:
            first, *more = textwrap.wrap(plain(phrase), room, break_on_hyphens=False) or [""]
            rows += [[*cells, first], *([*[""] * len(cells), line] for line in more)]
        table = replace(table, rows=rows)
    lines = [line.rstrip() for line in _grid(table, "simple", plain).split("\n")]
    if table.foot:
        lines.insert(-len(table.foot), lines[1])
    return lines


def _text(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{plain(text)}\n" + "=-"[level > 2] * min(len(plain(text)), _SCREEN)
        case Paragraph(text):
            return _wrapped(text)
        case Items(title, items):
            return "\n".join([plain(title), *(_wrapped(item, "- ") for item in items)])
        case Table():
            parts = block.split(lambda part: _width(_lines(part)) <= _SCREEN)
            grids = "\n\n".join("\n".join(_lines(part)) for part in parts)
            return "\n".join([_wrapped(block.title), grids, *map(_wrapped, block.notes)])
    return ""


def _escaped(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", plain(text).strip()).translate(_ENTITIES)


def _markdown(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * level} {_escaped(text)}"
        case Paragraph(text):
            return _escaped(text)
        case Items(title, items):
            return f"**{_escaped(title)}**\n\n" + "\n".join(f"- {_escaped(i)}" for i in items)
        case Picture(name, caption):
            return f"![{name}]({name}.png)\n\n{_escaped(caption)}"
    title, grid = f"**{_escaped(block.title)}**", _grid(block, "pipe", _escaped)
    return "\n\n".join([title, grid, *map(_escaped, block.notes)])


def _joined(each: Callable[[Block], str]) -> Callable[[Sequence[Block]], str]:
    return lambda blocks: "\n\n".join(filter(None, map(each, blocks))) + "\n"


_WRITERS = {"table": _joined(_text), "markdown": _joined(_markdown), "latex": to_latex}
