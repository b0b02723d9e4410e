"""Panels that fill an area: fields, shapes, surfaces and matrices."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from fdrun.arrays import Floats
from fdrun.report.figures.chart import BLUE, INK, ColourMap, Pattern, Range, Relief, Rings, Shape
from fdrun.report.figures.drawing.frame import Frame, fitted, look

BAR_ROOM = 0.62
"""Inches beside a map, for its colour bar."""
_SLIMMEST = 7
"""A box is drawn to scale unless one side is more than this many times the other."""
_BANDS = 20
_CONTOUR = {"colors": [(0, 0, 0, 0.4)], "linewidths": 0.4, "linestyles": "solid"}
_TAG = {"boxstyle": "round,pad=0.15", "facecolor": (1, 1, 1, 0.8), "linewidth": 0}


def aspect_of(box: tuple[Range, Range]) -> float:
    (left, right), (bottom, top) = box
    return min(max((right - left) / (top - bottom), 1 / _SLIMMEST), _SLIMMEST)


def draw_map(panel: ColourMap, frame: Frame, *, bar: bool) -> Axes:
    frame = replace(frame, width=frame.width - BAR_ROOM * bar).centred(aspect_of(panel.box))
    axes, levels = _plane(frame, panel.labels, panel.box), _levels(panel)
    scale: dict[str, Any] = {"cmap": _colours(panel), "norm": Normalize(levels[0], levels[-1])}
    for layer in panel.layers:
        if not layer.outline or np.isnan(layer.values).all():
            continue
        x, y, values = layer.x, layer.y, layer.values.T.clip(levels[0], levels[-1])
        drawn: list[Any]
        if panel.contours:
            drawn = [axes.contourf(x, y, values, levels, **scale)]
            low, high = np.nanmin(values), np.nanmax(values)
            if len(met := levels[(low < levels) & (levels < high)]):
                drawn.append(axes.contour(x, y, values, met, **_CONTOUR))  # type: ignore[arg-type]
        else:  # Each node is the centre of its square.
            dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
            scale |= {"extent": (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy), "origin": "lower"}
            drawn = [axes.imshow(values, aspect="auto", interpolation="none", **scale)]
        for artist in drawn:
            artist.set_clip_path(_path(layer.outline), axes.transData)
    between = [ring for outline in panel.materials for ring in outline]
    _outline(axes, between, edgecolor="white" if panel.contours else INK, linewidth=0.8)
    _outline(axes, panel.boundary, edgecolor=INK, linewidth=1.0)
    for name, across, up in panel.names:
        axes.text(across, up, name, ha="center", va="center", size=7.5, color=INK, bbox=_TAG)
    if bar:
        draw_bar(
            panel, replace(frame, left=frame.left + frame.width + 0.1, width=0.12), panel.bar_title
        )
    return axes


def draw_bar(panel: ColourMap, frame: Frame, title: str = "") -> None:
    """Each label is a complete number: a common factor above the bar is easily missed."""
    axes, levels, upright = frame.axes(), _levels(panel), frame.height > frame.width
    limits = (levels[0], levels[-1])
    edges = levels if panel.contours else np.linspace(*limits, 65)
    shades = (edges[:-1] + edges[1:])[None] / 2
    mesh = ([0, 1], edges, shades.T) if upright else (edges, [0, 1], shades)
    axes.pcolormesh(*mesh, cmap=_colours(panel), norm=Normalize(*limits), edgecolors="face", lw=0.1)
    most = max(int(frame.height / 0.2 if upright else frame.width / 0.5), 3)
    ticks = np.array(MaxNLocator(min(most, 7), steps=[1, 2, 5, 10]).tick_values(*limits))
    ticks = ticks[np.abs(ticks - np.mean(limits)) <= 0.500001 * (limits[1] - limits[0])]
    along, across = (axes.yaxis, axes.xaxis) if upright else (axes.xaxis, axes.yaxis)
    across.set_visible(False)
    along.set_ticks_position("right" if upright else "bottom")
    along.set_ticks(ticks, [_short(tick, limits) for tick in ticks], size=8)
    if title and upright:
        axes.set_title(fitted(title, 1.0), pad=7)
    elif title:
        axes.text(-0.03, 0.5, fitted(title, 0.9), ha="right", va="center", transform=axes.transAxes)


def _colours(panel: ColourMap) -> Any:
    return colormaps["RdBu_r" if panel.signed else "viridis"]


def _levels(panel: ColourMap) -> Floats:
    """Round values that span the field."""
    low, high = panel.limits
    magnitude = max(abs(low), abs(high)) or 1e-16
    if panel.signed:
        low, high = -magnitude, magnitude
    elif high - low <= 1e-11 * magnitude:  # Round-off must not look like structure.
        return np.asarray(low + magnitude * np.array([-0.05, 0.05]))
    if not panel.contours:
        return np.array([low, high])
    # A sliver beyond a round value gets no band of its own.
    sliver = 2e-3 * (high - low)
    locator = MaxNLocator(_BANDS, steps=[1, 2, 2.5, 5, 10])
    return np.asarray(locator.tick_values(low + sliver, high - sliver))


def _short(value: float, limits: Range) -> str:
    count = 3 + math.ceil(math.log10(max(map(abs, limits)) / (limits[1] - limits[0]) + 1))
    if abs(value) < 1e-9 * (limits[1] - limits[0]):
        return "0"
    small = max(map(abs, limits)) < 0.01
    text = re.sub(r"\.?0*e", "e", f"{value:.{count}e}") if small else f"{value:.{max(count, 5)}g}"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("-", "−")


def draw_shape(panel: Shape, frame: Frame) -> Axes:
    frame = frame.centred(aspect_of(panel.box))
    axes = _plane(frame, panel.labels, panel.box)
    for area in panel.areas:
        fill = {"facecolor": area.colour, "edgecolor": "#666666", "linewidth": 0.5}
        axes.add_artist(PathPatch(_path(area.outline), label=area.label, **fill))
    for curve in panel.curves:
        axes.plot(curve.x, curve.y, label=curve.label, clip_on=False, **look(curve.style))
    return axes


def _plane(frame: Frame, labels: tuple[str, str], box: tuple[Range, Range]) -> Axes:
    """Axes that stand a little off the box, so that an edge on its wall shows."""
    axes = frame.labelled_axes(labels, 0.5)
    for axis, limit, (low, high), inches, room in (
        (axes.xaxis, axes.set_xlim, box[0], frame.width, 0.6),
        (axes.yaxis, axes.set_ylim, box[1], frame.height, 0.4),
    ):
        margin = 0.05 / inches * (high - low)
        limit(low - margin, high + margin)
        steps = [1, 2, 2.5, 5, 10]
        axis.set_major_locator(MaxNLocator(min(max(int(inches / room), 2), 5), steps=steps))
    axes.spines[["top", "right"]].set_visible(False)
    if not labels[1]:
        axes.yaxis.set_visible(False)
        axes.spines["left"].set_visible(False)
    return axes


def _path(rings: Rings) -> Path:
    return Path.make_compound_path(*(Path(_without_straights(ring), closed=True) for ring in rings))


def _without_straights(ring: Floats) -> Floats:
    """Vertices in the middle of a straight side only swell the file."""
    step = np.diff(ring / (np.ptp(ring, axis=0) + 1e-300), axis=0) @ [1, 1j]
    turns = np.abs(np.angle(step[1:] * step[:-1].conj())) > 1e-4
    return ring[np.r_[True, turns | (step[1:] * step[:-1] == 0), True]]


def _outline(axes: Axes, rings: Rings, **line: Any) -> None:
    if rings:
        axes.add_artist(PathPatch(_path(rings), fill=False, zorder=3, joinstyle="round", **line))


def draw_relief(panel: Relief, frame: Frame) -> Axes:
    wider = Frame(
        frame.figure, frame.left - 0.6, frame.bottom - 0.3, frame.width + 0.45, frame.height + 0.35
    )
    axes = wider.axes(projection="3d", computed_zorder=False)
    low, high = panel.limits or (np.nanmin(panel.z), np.nanmax(panel.z))
    surface = {"cmap": "viridis", "vmin": low, "vmax": high, "linewidth": 0, "antialiased": False}
    if panel.dots is not None:
        surface = {"color": "#f2c9a8", "linewidth": 0, "antialiased": False}
    axes.plot_surface(panel.x, panel.y, panel.z, rcount=90, ccount=90, rasterized=True, **surface)
    if panel.dots is not None:
        axes.scatter(*panel.dots, s=3, color=BLUE, depthshade=False, linewidths=0)
    axes.set(xlabel="x", ylabel="y", zlim=(low, high))
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8, pad=1)
    assert isinstance(axes, Axes)
    return axes


def draw_pattern(panel: Pattern, frame: Frame) -> Axes:
    axes = frame.centred(1).labelled_axes(("column", "row"), 0.4)
    marks = np.zeros((panel.size, panel.size))
    marks[panel.rows, panel.columns] = 1
    axes.imshow(marks, cmap="Greys", interpolation="none")
    return axes
