"""Charts to PNG and SVG, with matplotlib.

Margins are fixed and log axes get their ticks from here. Automatic layout, minor ticks and
typeset tick labels would each cost more than all the rest of a small study.
"""

import contextlib
import functools
import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdrun.arrays import largest
from fdrun.report.blocks import Picture, plain
from fdrun.report.figures.chart import (
    BLUE,
    INK,
    Chart,
    ColourMap,
    Lines,
    Panel,
    Pattern,
    Range,
    Relief,
)

_WIDTH, _HEIGHT = 4.6, 3.7
"""Inches for a panel with its margins."""
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.86, 0.18, 0.52, 0.36
_COLOUR_BAR = 0.7
_TITLE, _LEGEND_ROW = 0.3, 0.22
_GREY = "#8a8a8a"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SETTINGS: Any = {
    "font.size": 9.5,
    "text.parse_math": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # Otherwise every tick label is measured, to place the title.
    "axes.edgecolor": "#555555",
    "axes.formatter.limits": (-3, 4),
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.3,
    "svg.hashsalt": "fdrun",
}


def draw(chart: Chart, formats: Sequence[str] = ("png",), dpi: int = 130) -> Picture:
    with _settings():
        figure = _figure(chart, dpi)
        files = {suffix: (_png if suffix == "png" else _svg)(figure) for suffix in formats}
    width, height = figure.get_size_inches()
    return Picture(chart.name, chart.caption, files, (width, height))


@contextlib.contextmanager
def _settings() -> Iterator[None]:
    """The same picture whatever the user's matplotlibrc says, and silence about missing glyphs."""
    defaults: Any = matplotlib.rcParamsDefault
    current: Any = matplotlib.rcParams
    changed = {k: defaults[k] for k in defaults if k != "backend" and defaults[k] != current[k]}
    with matplotlib.rc_context(changed | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _png(figure: Figure) -> bytes:
    canvas: Any = FigureCanvasAgg(figure)
    buffer = io.BytesIO()
    canvas.print_png(buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 4})
    return buffer.getvalue()


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()


def _figure(chart: Chart, dpi: int) -> Figure:
    columns = min(chart.columns, len(chart.panels))
    rows = math.ceil(len(chart.panels) / columns)
    cell = _WIDTH if columns > 1 else 1.25 * _WIDTH
    labels = {c.label for p in chart.panels if isinstance(p, Lines) for c in p.curves} - {""}
    longest = np.sort([0.75 + 0.075 * min(len(label), 40) for label in labels])[::-1]
    legend_rows = math.ceil(len(labels) / max(int(np.sum(longest.cumsum() < columns * cell)), 1))
    legend = _LEGEND_ROW * legend_rows + 0.1 * bool(labels)
    width, height = columns * cell, rows * _HEIGHT + legend + _TITLE * bool(chart.title)
    figure = Figure((width, height), dpi)
    if chart.title:
        title = plain(chart.title, int(10 * width))
        figure.text(0.5, 1 - 0.1 / height, title, ha="center", va="top", size=11)
    for k, panel in enumerate(chart.panels):
        row, column = divmod(k, columns)
        left, bottom = column * cell + _LEFT, legend + (rows - 1 - row) * _HEIGHT + _BELOW
        inches = np.array([left, bottom, cell - _LEFT - _RIGHT, _HEIGHT - _BELOW - _ABOVE])
        _panel(panel, figure, inches).set_title(plain(panel.title, 48))
    if labels:
        lines = (line for axes in figure.axes for line in axes.lines)
        entries = {str(line.get_label()): line for line in lines if line.get_label() in labels}
        names = [plain(label, 40) for label in entries]
        place: dict[str, Any] = {
            "loc": "lower center",
            "ncols": math.ceil(len(names) / legend_rows),
        }
        figure.legend(list(entries.values()), names, frameon=False, handlelength=2.8, **place)
    return figure


def _axes(figure: Figure, inches: Any, **options: Any) -> Any:
    return figure.add_axes(tuple(inches / np.tile(figure.get_size_inches(), 2)), **options)


def _label(axes: Axes, labels: tuple[str, str], inches: Any) -> None:
    axes.set_xlabel(plain(labels[0], 48))
    axes.set_ylabel(plain(labels[1], 40))
    axes.xaxis.set_label_coords(0.5, -0.28 / inches[3])
    axes.yaxis.set_label_coords(-0.66 / inches[2], 0.5)


@functools.singledispatch
def _panel(panel: Panel, figure: Figure, inches: Any) -> Axes:
    raise NotImplementedError(type(panel))


@_panel.register
def _lines(panel: Lines, figure: Figure, inches: Any) -> Axes:
    axes: Axes = _axes(figure, inches)
    _label(axes, panel.labels, inches)
    if not any(np.isfinite(curve.y).any() for curve in panel.curves):
        axes.text(0.5, 0.5, panel.empty, ha="center", color=_GREY)
        axes.set(xticks=[], yticks=[])
        return axes
    for curve in panel.curves:
        style = curve.style
        x, y = (np.log10(v) if panel.log else v for v in (curve.x, curve.y))
        axes.plot(
            x,
            y,
            color=style.colour,
            linestyle=style.line or "none",
            marker=style.marker,
            markersize=style.size,
            markerfacecolor=style.colour if style.filled else "none",
            label=curve.label,
        )
        if curve.note:
            text: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "top"}
            axes.annotate(curve.note, (x[1], y[1]), (-2, -2), color=style.colour, size=8.5, **text)
    for places, line in ((panel.boundary, "-"), (panel.interface, "--")):
        for place in places:
            axes.axvline(place, color=_GREY, linestyle=line, linewidth=0.9, zorder=1.8)
    if panel.window:
        axes.set(xlim=panel.window[0], ylim=panel.window[1])
    if panel.log:
        limits = _at_least_a_decade(axes.get_ylim())
        axes.set_ylim(limits)
        axes.set_yticks(*_decades(limits))
        if panel.ticks:
            ticks = panel.ticks[:: math.ceil(len(panel.ticks) / 8)]
            axes.set_xticks(np.log10(ticks), list(map(str, ticks)))
        else:
            axes.set_xlim(_at_least_a_decade(axes.get_xlim()))
            axes.set_xticks(*_decades(axes.get_xlim()))
    else:
        axes.locator_params(nbins=6)
    axes.grid(True)
    axes.set_axisbelow(True)
    return axes


def _at_least_a_decade(limits: Range) -> Range:
    spare = max(1.05 - (limits[1] - limits[0]), 0) / 2
    return limits[0] - spare, limits[1] + spare


def _decades(limits: Range) -> tuple[list[float], list[str]]:
    """Ticks for an axis that holds logarithms. A short one gets them at 3·10ᵏ too."""
    low, high = limits
    powers = range(math.floor(low), math.ceil(high) + 1, math.ceil((high - low) / 8))
    ticks = {
        power + math.log10(factor): "3·" * (factor > 1) + "10" + str(power).translate(_SUPERSCRIPTS)
        for power in powers
        for factor in ((1, 3) if high - low < 2.1 else (1,))
    }
    shown = [place for place in ticks if low <= place <= high]
    return shown, [ticks[place] for place in shown]


@_panel.register
def _map(panel: ColourMap, figure: Figure, inches: Any) -> Axes:
    (left, right), (bottom, top) = panel.box
    room = inches[2:] - (_COLOUR_BAR, 0)
    shape = np.array([min(max((right - left) / (top - bottom), 0.25), 4), 1])
    size = shape * min(room / shape)  # True to scale, unless the box is a sliver.
    inches = np.array([*(inches[:2] + (room - size) / 2), *size])
    axes: Axes = _axes(figure, inches)
    _label(axes, panel.labels, inches)
    values, finite = panel.values.T, panel.values[np.isfinite(panel.values)]
    magnitude = largest(finite) or 1e-16
    low, high = panel.limits or ((finite.min(), finite.max()) if finite.size else (0, 1))
    if panel.signed:
        low, high = -magnitude, magnitude
    elif high - low <= 1e-12 * magnitude:  # Round-off must not look like structure.
        low, high = low - 0.05 * magnitude, high + 0.05 * magnitude
    scale: dict[str, Any] = {"cmap": "RdBu_r" if panel.signed else "viridis"}
    x, y = np.linspace(left, right, values.shape[1]), np.linspace(bottom, top, values.shape[0])
    image: Any
    if panel.contours:
        image = axes.contourf(x, y, values.clip(low, high), np.linspace(low, high, 11), **scale)
    else:  # Each node is the centre of its cell.
        dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
        scale |= {"extent": (left - dx, right + dx, bottom - dy, top + dy), "origin": "lower"}
        image = axes.imshow(
            values, vmin=low, vmax=high, aspect="auto", interpolation="nearest", **scale
        )
    for edge in panel.edges:
        if (edge.level < 0).any() and (edge.level > 0).any():
            line: dict[str, Any] = {"linestyles": "--" if edge.interface else "-", "linewidths": 1}
            axes.contour(edge.x, edge.y, edge.level.T, [0], colors=INK, **line)
    axes.set(xlim=(left, right), ylim=(bottom, top), facecolor="#e4e4e4")
    axes.locator_params(nbins=4)
    bar = _axes(figure, np.array([inches[0] + size[0] + 0.1, inches[1], 0.13, size[1]]))
    _colour_bar(figure, image, bar, (low, high))
    return axes


def _colour_bar(figure: Figure, image: Any, bar: Axes, limits: Range) -> None:
    """Each label is a complete number: a common factor above the bar is easily missed."""
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10])
    figure.colorbar(image, bar, ticks=ticks, format=lambda value, _: _short(value, limits))
    bar.tick_params(labelsize=8.5)


def _short(value: float, limits: Range) -> str:
    count = 2 + math.ceil(math.log10(max(map(abs, limits)) / (limits[1] - limits[0]) + 1))
    if abs(value) < 1e-9 * (limits[1] - limits[0]):
        return "0"
    small = max(map(abs, limits)) < 0.01
    text = re.sub(r"\.?0*e", "e", f"{value:.{count}e}") if small else f"{value:.{count}g}"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("-", "−")


@_panel.register
def _surface(panel: Relief, figure: Figure, inches: Any) -> Axes:
    axes = _axes(
        figure, np.add(inches, (-0.6, -0.35, 0.5, 0.35)), projection="3d", computed_zorder=False
    )
    low, high = panel.limits or (np.nanmin(panel.z), np.nanmax(panel.z))
    look = {"cmap": "viridis", "vmin": low, "vmax": high, "linewidth": 0, "antialiased": False}
    if panel.dots is not None:
        look = {"color": "#f2c9a8", "linewidth": 0, "antialiased": False}
    axes.plot_surface(panel.x, panel.y, panel.z, rcount=90, ccount=90, **look)
    if panel.dots is not None:
        axes.scatter(*panel.dots, s=3, color=BLUE, depthshade=False, linewidths=0)
    axes.set(xlabel="x", ylabel="y", zlim=(low, high))
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8.5, pad=1)
    assert isinstance(axes, Axes)
    return axes


@_panel.register
def _pattern(panel: Pattern, figure: Figure, inches: Any) -> Axes:
    axes: Axes = _axes(figure, inches)
    marks = np.zeros((panel.size, panel.size))
    marks[panel.rows, panel.columns] = 1
    axes.imshow(marks, cmap="Greys", interpolation="nearest")
    axes.set(xlabel="column", ylabel="row")
    return axes
