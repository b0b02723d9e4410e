"""The parts of a document, before it has a format. Their strings are text, never markup."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

NUMBER = re.compile(r"(-?[0-9]+\.?[0-9]*)(?:e([-+]?[0-9]+))?")
NOTHING = "-"
"""Fills a cell to which no value applies."""

Row = Sequence[str]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Items:
    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Table:
    title: str
    head: Row
    rows: Sequence[Row]
    foot: Sequence[Row] = ()
    notes: Sequence[str] = ()
    words: frozenset[int] = frozenset()
    """The columns that hold words, and so are set flush left."""


@dataclass(frozen=True)
class Picture:
    name: str
    """The stem of its files."""
    caption: str
    formats: Mapping[str, bytes]
    """The file's contents, by suffix."""
    inches: tuple[float, float]


Block = Heading | Paragraph | Items | Table | Picture


def plain(text: str, length: int = 1000) -> str:
    """A user's text on one line, with no control characters and of a bounded length."""
    shown = "".join(c if c.isprintable() else " " for c in text[: length + 1])
    return shown if len(shown) <= length else shown[: length - 3] + "..."


def values(named: Mapping[str, float]) -> str:
    """A point of a sweep, with the digits that tell it from its neighbours."""
    return ", ".join(f"{key} = {value:.12g}" for key, value in named.items())


def point(coordinates: Iterable[float]) -> str:
    return "(" + ", ".join(f"{c + 0.0:.6g}" for c in coordinates) + ")"


def order(value: float | None) -> str:
    return NOTHING if value is None else f"{round(value, 2) + 0.0:.2f}"
