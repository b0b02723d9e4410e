"""What a figure shows, as plain values. `render` turns them into pictures."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from fdrun.arrays import Floats, Ints
from fdrun.immutable import immutable

if TYPE_CHECKING:
    from fdrun.methods.base import Method

Numbers = Floats | Sequence[float]
Range = tuple[float, float]

# From the colour-blind safe palettes of Okabe and Ito, and of Tol.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
COLOURS = (BLUE, RED, GREEN, ORANGE, "#CC79A7", "#56B4E9", "#332288", "#882255")
INK = "#222222"


@immutable
class Style:
    colour: str = INK
    marker: str = ""
    line: str = "-"
    """Matplotlib's name for it; empty for markers alone."""
    filled: bool = True
    size: float = 5.0
    width: float = 1.2
    opacity: float = 1.0
    """Of the line."""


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
    "fv": Style("#117733", "h"),
    "adi": Style("#44AA99", "d"),
}
_PLUGIN_COLOURS = ("#000000", "#225555", "#CC6677", "#661100", "#6699CC", "#EE3377", "#997700")
_PLUGIN_MARKERS = ("x", "+", "1", "2", "3", "4", "8", "H")
_VARIANTS = ("--", ":", "-.")


def style_of(method: "Method", among: "Sequence[Method]" = ()) -> Style:
    """The colour and marker follow from the name alone. The line tells variants apart."""
    digest = zlib.crc32(method.name.encode())
    colour, marker = (kind[digest % len(kind)] for kind in (_PLUGIN_COLOURS, _PLUGIN_MARKERS))
    style = _METHODS.get(method.name, Style(colour, marker, size=7))
    namesakes = [other for other in among if other.name == method.name and other != method]
    if not (method.options and namesakes):
        return style
    variants = [other for other in (*among, method) if other.name == method.name and other.options]
    return replace(style, line=_VARIANTS[variants.index(method) % len(_VARIANTS)])


@immutable
class Curve:
    x: Numbers
    y: Numbers
    """NaN breaks the line."""
    style: Style = Style()
    label: str = ""
    """For the legend."""
    note: str = ""
    """Written beside the curve's second point."""
    bars: Numbers | None = None
    """The uncertainty of each y; NaN where there is none."""


@immutable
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
    log_x: bool = False
    """Whether x alone is logarithmic."""


Rings = Sequence[Floats]
"""Closed curves of shape (points, 2): anticlockwise round an area, and clockwise round a hole."""


@immutable
class Layer:
    """Values indexed [x, y] that reach a little past an outline, at which they are cut off."""

    x: Floats
    y: Floats
    values: Floats
    outline: Rings


@immutable
class ColourMap:
    title: str
    labels: tuple[str, str]
    box: tuple[Range, Range]
    layers: Sequence[Layer]
    boundary: Rings
    materials: Sequence[Rings]
    limits: Range
    signed: bool = False
    """Whether zero is the middle of the colour scale."""
    contours: bool = True
    """Bands between contour lines; or else a square of colour for each node."""
    names: Sequence[tuple[str, float, float]] = ()
    """Words, and the points at which to write them."""
    bar_title: str = ""


@immutable
class Area:
    outline: Rings
    colour: str
    label: str


@immutable
class Shape:
    """A drawing to scale: filled areas, with curves over them."""

    title: str
    labels: tuple[str, str]
    """The second is empty in 1D, where the height means nothing."""
    box: tuple[Range, Range]
    areas: Sequence[Area]
    curves: Sequence[Curve]


@immutable
class Relief:
    title: str
    x: Floats
    y: Floats
    z: Floats
    """All three have one shape."""
    dots: Floats | None = None
    limits: Range | None = None


@immutable
class Pattern:
    """Where a square matrix is not zero."""

    title: str
    size: int
    rows: Ints
    columns: Ints


Panel = Lines | ColourMap | Shape | Relief | Pattern


@immutable
class Chart:
    name: str
    """The stem of its files."""
    title: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 2
    shared_bar: str | None = None
    """The title of one colour bar for all the panels, which must then have the same limits."""
