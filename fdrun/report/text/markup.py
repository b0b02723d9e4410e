"""Blocks as terminal text, Markdown or LaTeX, and rows as CSV. Users' text stays text in each."""

import csv
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from tabulate import tabulate

from fdrun.errors import ConfigError, nearest, quote
from fdrun.report.blocks import Block, Heading, Items, Paragraph, Picture, Row, Table, plain
from fdrun.report.text.latex import to_latex

FORMATS = ("table", "markdown", "latex", "csv", "json")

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
    return textwrap.fill(plain(text), 100, break_on_hyphens=False, **indents)


def _text(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{plain(text)}\n" + "=-"[level > 2] * min(len(plain(text)), 100)
        case Paragraph(text):
            return _wrapped(text)
        case Items(title, items):
            return "\n".join([plain(title), *(_wrapped(item, "- ") for item in items)])
        case Table():
            lines = [line.rstrip() for line in _grid(block, "simple", plain).split("\n")]
            if block.foot:
                lines.insert(-len(block.foot), lines[1])
            return "\n".join([plain(block.title), *lines, *map(_wrapped, block.notes)])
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
