"""Regions of the plane. Each knows its points, the curves around it, and its formula for fdrun.

A point is a complex number x + iy, so that to turn it is to multiply it.
"""

import math
from abc import ABC, abstractmethod
from cmath import rect
from dataclasses import dataclass

import shapely


def number(value: float) -> str:
    """Fifteen digits: all that matter, without the noise of a sum such as 0.1 + 0.2."""
    return f"{value + 0.0:.15g}"


def pair(point: complex) -> list[float]:
    return [float(number(point.real)), float(number(point.imag))]


def less(variable: str, value: float) -> str:
    """The formula for `variable - value`."""
    return f"{variable} {'-' if value > 0 else '+'} {number(abs(value))}" if value else variable


@dataclass(frozen=True)
class Motion:
    """A turn about the origin by `angle`, followed by a shift."""

    angle: float = 0
    shift: complex = 0

    def __call__(self, point: complex) -> complex:
        return point * rect(1, self.angle) + self.shift

    def undone(self, about: complex = 0) -> tuple[str, str]:
        """Formulas for the x and y that a point had before the motion, measured from `about`."""
        x, y = less("x", self(about).real), less("y", self(about).imag)
        if not self.angle:
            return f"({x})", f"({y})"
        cos, sin = f"cos({number(self.angle)})", f"sin({number(self.angle)})"
        return f"(({x})*{cos} + ({y})*{sin})", f"(({y})*{cos} - ({x})*{sin})"


UPRIGHT = Motion()


@dataclass(frozen=True)
class Segment:
    start: complex
    end: complex

    def at(self, t: float) -> complex:
        return self.start + t * (self.end - self.start)

    def tangent(self, t: float) -> complex:
        return self.end - self.start


class Region(ABC):
    """Regions combine with `|`, `&` and `~`."""

    @abstractmethod
    def contains(self, point: complex) -> bool: ...

    @abstractmethod
    def curves(self) -> list["Curve"]:
        """Curves that cover the region's edge. They may run beyond it."""

    @abstractmethod
    def formula(self, motion: Motion) -> str: ...

    def __or__(self, other: "Region") -> "Region":
        return Joined("or", self, other)

    def __and__(self, other: "Region") -> "Region":
        return Joined("and", self, other)

    def __invert__(self) -> "Region":
        return Complement(self)


@dataclass(frozen=True)
class Joined(Region):
    word: str
    first: Region
    second: Region

    def contains(self, point: complex) -> bool:
        holds = self.first.contains(point), self.second.contains(point)
        return all(holds) if self.word == "and" else any(holds)

    def curves(self) -> list["Curve"]:
        return self.first.curves() + self.second.curves()

    def formula(self, motion: Motion) -> str:
        return f"({self.first.formula(motion)}) {self.word} ({self.second.formula(motion)})"


@dataclass(frozen=True)
class Complement(Region):
    region: Region

    def contains(self, point: complex) -> bool:
        return not self.region.contains(point)

    def curves(self) -> list["Curve"]:
        return self.region.curves()

    def formula(self, motion: Motion) -> str:
        return f"not ({self.region.formula(motion)})"


@dataclass(frozen=True)
class Ellipse(Region):
    """Half-axes `a` along x and `b` along y. It is also the curve around itself."""

    centre: complex
    a: float
    b: float

    def at(self, t: float) -> complex:
        return self.centre + complex(self.a * math.cos(t), self.b * math.sin(t))

    def tangent(self, t: float) -> complex:
        return complex(-self.a * math.sin(t), self.b * math.cos(t))

    def contains(self, point: complex) -> bool:
        offset = point - self.centre
        return math.hypot(offset.real / self.a, offset.imag / self.b) < 1

    def curves(self) -> list["Curve"]:
        return [self]

    def formula(self, motion: Motion) -> str:
        if self.a != self.b:
            x, y = motion.undone(self.centre)
            return f"({x}/{number(self.a)})^2 + ({y}/{number(self.b)})^2 < 1"
        centre = motion(self.centre)
        distance = f"hypot({less('x', centre.real)}, {less('y', centre.imag)})" if centre else "r"
        return f"{distance} < {number(self.a)}"


Curve = Segment | Ellipse


def disc(radius: float, centre: complex = 0) -> Ellipse:
    return Ellipse(centre, radius, radius)


@dataclass(frozen=True)
class Polygon(Region):
    """`upright` is how a user would type it while it is not turned, if not as a polygon."""

    corners: tuple[complex, ...]
    upright: str = ""

    def contains(self, point: complex) -> bool:
        shape = shapely.Polygon([(corner.real, corner.imag) for corner in self.corners])
        return bool(shapely.contains_xy(shape, point.real, point.imag))

    def curves(self) -> list[Curve]:
        return [Segment(self.corners[k - 1], corner) for k, corner in enumerate(self.corners)]

    def formula(self, motion: Motion) -> str:
        if self.upright and motion == UPRIGHT:
            return self.upright
        return f"polygon({[pair(motion(corner)) for corner in self.corners]})"


Span = tuple[float | None, float | None]


def between(variable: str, span: Span) -> list[str]:
    """The comparison that keeps a variable within a span, or none if both its ends are open."""
    match span:
        case None, None:
            return []
        case low, None:
            return [f"{variable} > {number(low)}"]
        case None, high:
            return [f"{variable} < {number(high)}"]
    return [f"{number(span[0])} < {variable} < {number(span[1])}"]


def closed(span: Span, low: float, high: float) -> tuple[float, float]:
    return low if span[0] is None else span[0], high if span[1] is None else span[1]


@dataclass(frozen=True)
class Box:
    """The config's box, and the regions that are typed with its walls in mind."""

    left: float
    right: float
    bottom: float
    top: float

    @property
    def size(self) -> float:
        return max(self.right - self.left, self.top - self.bottom)

    def whole(self) -> Polygon:
        return self.block((self.left, self.right), (self.bottom, self.top))

    def block(self, x: Span = (None, None), y: Span = (None, None)) -> Polygon:
        """A rectangle. Where an end is None, it runs out of the box."""
        margin = self.size / 4
        x0, x1 = closed(x, self.left - margin, self.right + margin)
        y0, y1 = closed(y, self.bottom - margin, self.top + margin)
        corners = complex(x0, y0), complex(x1, y0), complex(x1, y1), complex(x0, y1)
        return Polygon(corners, " and ".join(between("x", x) + between("y", y)))

    def wall(self, side: str, span: Span = (None, None)) -> Polygon:
        """A stretch of one wall, for a condition's `where`.

        Once turned, `y <= 0` would hang on round-off. So the region is a slim rhombus that has
        the stretch as its long diagonal.
        """
        level = getattr(self, side)
        if side in ("left", "right"):
            across, along = "x", "y"
            start, end = (complex(level, y) for y in closed(span, self.bottom, self.top))
        else:
            across, along = "y", "x"
            start, end = (complex(x, level) for x in closed(span, self.left, self.right))
        length, middle = abs(end - start), (start + end) / 2
        half_width = min(length, self.right - self.left, self.top - self.bottom) / 4
        aside = 1j * (end - start) / length * half_width
        on_wall = f"{across} {'<=' if side in ('left', 'bottom') else '>='} {number(level)}"
        upright = " and ".join([on_wall, *between(along, span)])
        return Polygon((start, middle - aside, end, middle + aside), upright)
