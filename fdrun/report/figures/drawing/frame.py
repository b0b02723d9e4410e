"""The place of one panel in a figure, and its axes."""

from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdrun.immutable import immutable
from fdrun.report.blocks import plain
from fdrun.report.figures.chart import Style

GREY = "#8a8a8a"
_LETTERS_PER_INCH = 14


@immutable
class Frame:
    """In inches from the figure's lower left corner."""

    figure: Figure
    left: float
    bottom: float
    width: float
    height: float

    def axes(self, **options: Any) -> Any:
        across, up = self.figure.get_size_inches()
        shares = (self.left / across, self.bottom / up, self.width / across, self.height / up)
        return self.figure.add_axes(shares, **options)

    def labelled_axes(self, labels: tuple[str, str], tick_room: float = 0.58) -> Axes:
        axes: Axes = self.axes()
        axes.set_xlabel(fitted(labels[0], self.width + 0.8))
        axes.set_ylabel(fitted(labels[1], self.height + 0.5))
        axes.xaxis.set_label_coords(0.5, -0.25 / self.height)
        axes.yaxis.set_label_coords(-tick_room / self.width, 0.5)
        return axes

    def centred(self, aspect: float) -> "Frame":
        """The largest frame within this one whose width is `aspect` times its height."""
        width = min(self.width, self.height * aspect)
        height = width / aspect
        left, bottom = (
            self.left + (self.width - width) / 2,
            self.bottom + (self.height - height) / 2,
        )
        return replace(self, left=left, bottom=bottom, width=width, height=height)


def fitted(text: str, inches: float) -> str:
    return plain(text, int(_LETTERS_PER_INCH * inches))


def look(style: Style) -> dict[str, Any]:
    """A style as the arguments of `plot`."""
    return {
        "color": (style.colour, style.opacity),
        "linestyle": style.line or "none",
        "linewidth": style.width,
        "marker": style.marker,
        "markersize": style.size,
        "markeredgecolor": style.colour,
        "markerfacecolor": style.colour if style.filled else "none",
    }
