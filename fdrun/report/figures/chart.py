"""What a figure shows, as plain values. `render` turns them into pictures."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fdrun.arrays import Floats, Ints
from fdrun.methods.base import Method

Numbers = Floats | Sequence[float]
Range = tuple[float, float]

# From the colour-blind safe palettes of Okabe and Ito, and of Tol.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
COLOURS = (BLUE, RED, GREEN, ORANGE, "#CC79A7", "#56B4E9", "#332288", "#882255")
INK = "#222222"


@dataclass(frozen=True)
class Style:
    colour: str = INK
    marker: str = ""
    line: str = "-"
    """Matplotlib's name for it; empty for markers alone."""
    filled: bool = True
    size: float = 5.5


GUIDE = Style("#777777", line=":")

_METHODS = {
    "mc": Style("#777777", "X"),
    "mcl": Style(ORANGE, "s"),
    "mcq": Style(BLUE, "o"),
    "mfim": Style("#CC79A7", "v"),
    "iim": Style(GREEN, "^"),
    "miis": Style("#56B4E9", "D"),
    "ibm": Style(RED, "P"),
    "compact4": Style("#882255", "p"),
    "lsq2": Style("#999933", "<"),
    "lsq4": Style("#AA4499", ">"),
    "lsq6": Style("#332288", "*", size=8),
    "adi": Style("#44AA99", "d"),
}
_PLUGIN_COLOURS = ("#000000", "#117733", "#CC6677", "#661100", "#6699CC", "#EE3377", "#997700")
_PLUGIN_MARKERS = ("x", "+", "1", "2", "3", "4", "h", "H")
_VARIANTS = ("--", ":", "-.")


def style_of(method: Method, among: Sequence[Method] = ()) -> Style:
    """The colour and marker follow from the name alone. Options change the line."""
    digest = zlib.crc32(method.name.encode())
    colour, marker = (kind[digest % len(kind)] for kind in (_PLUGIN_COLOURS, _PLUGIN_MARKERS))
    style = _METHODS.get(method.name, Style(colour, marker, size=7))
    if not method.options:
        return style
    variants = [other for other in (*among, method) if other.name == method.name and other.options]
    return replace(style, line=_VARIANTS[variants.index(method) % len(_VARIANTS)])


@dataclass(frozen=True)
class Curve:
    x: Numbers
    y: Numbers
    """NaN breaks the line."""
    style: Style = Style()
    label: str = ""
    """For the legend."""
    note: str = ""
    """Written beside the curve's second point."""


@dataclass(frozen=True)
class Lines:
    title: str
    labels: tuple[str, str]
    curves: Sequence[Curve]
    log: bool = False
    ticks: Sequence[int] = ()
    """The ladder, on a log-log plot."""
    boundary: Sequence[float] = ()
    interface: Sequence[float] = ()
    window: tuple[Range, Range] | None = None
    empty: str = "nothing to show"


@dataclass(frozen=True)
class Edge:
    """A curve, as the zero set of a function on a fine grid."""

    x: Floats
    y: Floats
    level: Floats
    interface: bool = False


@dataclass(frozen=True)
class ColourMap:
    """Values indexed [x, y], at equally spaced points that span a box."""

    title: str
    labels: tuple[str, str]
    box: tuple[Range, Range]
    values: Floats
    edges: Sequence[Edge] = ()
    signed: bool = False
    """Whether zero is the middle of the colour scale."""
    limits: Range | None = None
    contours: bool = False


@dataclass(frozen=True)
class Relief:
    title: str
    x: Floats
    y: Floats
    z: Floats
    """All three have one shape."""
    dots: Floats | None = None
    limits: Range | None = None


@dataclass(frozen=True)
class Pattern:
    """Where a square matrix is not zero."""

    title: str
    size: int
    rows: Ints
    columns: Ints


Panel = Lines | ColourMap | Relief | Pattern


@dataclass(frozen=True)
class Chart:
    name: str
    """The stem of its files."""
    title: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 2
