"""The parts of a document, before it has a format. Their strings are text, never markup."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from fdrun.arrays import batches
from fdrun.immutable import immutable

NUMBER = re.compile(r"(-?[0-9]+\.?[0-9]*)(?:e([-+]?[0-9]+))?")
NOTHING = "-"
"""Fills a cell to which no value applies."""

PLUS_MINUS = "+/-"
"""Heads a column of uncertainties. Formats that have the sign print it."""

Row = Sequence[str]
Rectangle = tuple[float, float, float, float]
"""Left, top, width and height."""


@immutable
class Heading:
    text: str
    level: int = 2


@immutable
class Paragraph:
    text: str


@immutable
class Items:
    title: str
    items: Sequence[str]


@immutable
class Table:
    title: str
    head: Row
    rows: Sequence[Row]
    foot: Sequence[Row] = ()
    notes: Sequence[str] = ()
    words: frozenset[int] = frozenset()
    """The columns that hold words, and so are set flush left."""
    label: str = ""
    """What a LaTeX document refers to it by."""
    keys: int = 1
    """How many columns say which row it is. Every part of a split table repeats them."""
    group: int = 1
    """How many of the other columns belong together, as an error and its order do."""
    prose: bool = False
    """Whether the last column holds phrases, which may be broken over lines."""

    def columns(self, chosen: Sequence[int]) -> "Table":
        def pick(rows: Sequence[Row]) -> list[Row]:
            return [[row[k] for k in chosen] for row in rows]

        return replace(
            self,
            head=[self.head[k] for k in chosen],
            rows=pick(self.rows),
            foot=pick(self.foot),
            words=frozenset(new for new, old in enumerate(chosen) if old in self.words),
            keys=sum(old < self.keys for old in chosen),
            prose=self.prose and chosen[-1] == len(self.head) - 1,
        )

    def split(self, fits: Callable[["Table"], bool]) -> list["Table"]:
        """The fewest parts that fit, of about equal width. The last has the notes."""
        keys, others = list(range(self.keys)), range(self.keys, len(self.head))
        groups = math.ceil(len(others) / self.group)
        parts = [self]
        for each in dict.fromkeys(math.ceil(groups / count) for count in range(1, groups + 1)):
            shares = batches(len(others), each * self.group)
            parts = [self.columns([*keys, *others[share]]) for share in shares]
            if all(map(fits, parts)):
                break
        return [*(replace(part, notes=()) for part in parts[:-1]), parts[-1]]


@immutable
class Picture:
    name: str
    """The stem of its files."""
    caption: str
    formats: Mapping[str, bytes]
    """The file's contents, by suffix."""
    inches: tuple[float, float]
    tiles: Sequence[Rectangle] = ()
    """Its panels and then its key, in inches, if they stand side by side."""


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


def place(coordinates: Iterable[float], box: Sequence[tuple[float, float]], digits: int = 4) -> str:
    """A point that was found by a search, to so many digits of the box's sides."""
    decimals = (digits - math.ceil(math.log10(high - low)) for low, high in box)
    rounded = (round(float(c), count) + 0.0 for c, count in zip(coordinates, decimals, strict=True))
    return "(" + ", ".join(f"{c:.12g}" for c in rounded) + ")"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def joined(*parts: str) -> str:
    """Those that are not empty, with commas between them."""
    return ", ".join(part for part in parts if part)


def order(value: float | None) -> str:
    return NOTHING if value is None else f"{round(value, 2) + 0.0:.2f}"
