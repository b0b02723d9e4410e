"""Charts of the modes of an eigenproblem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats
from fdrun.problems.diffusion import Problem
from fdrun.report.figures.chart import COLOURS, Chart, ColourMap, Style
from fdrun.report.figures.maps import Plane, field_map
from fdrun.report.figures.solutions import lines, node_curve
from fdrun.study.records import Field, Run

_MOST_MAPS, _MOST_CURVES = 12, 6
_DIGITS = 6
"""Of an eigenvalue in a title, at most."""


def modes_chart(name: str, title: str, problem: Problem, field: Field, run: Run) -> Chart:
    """The lowest modes of a run, each with its eigenvalue on that grid."""
    assert field.modes is not None
    shown = field.modes[: _MOST_CURVES if problem.dimension == 1 else _MOST_MAPS]
    labels = [
        f"mode {k}, λ = {run.values[f'eigenvalue_{k}']:.{_DIGITS}g}"
        for k in range(1, len(shown) + 1)
    ]
    which = "the" if len(shown) == len(field.modes) else f"the lowest {len(shown)} of the"
    caption = f"{title}: {which} modes, each with its peak at 1."
    if problem.dimension == 1:
        parts = zip(shown, COLOURS, labels, strict=False)
        curves = [node_curve(field, mode, Style(colour), label) for mode, colour, label in parts]
        return Chart(name, title, caption, [lines("u", problem, curves)])
    if problem.dimension == 3:
        caption += " Each is cut by the plane on which it is strongest."
    maps = [_map(label, problem, mode) for label, mode in zip(labels, shown, strict=True)]
    return Chart(name, title, caption, maps, _columns(maps), "u")


def _map(label: str, problem: Problem, mode: Floats) -> ColourMap:
    panel = field_map(label, problem, mode, _strongest_plane(mode), signed=True, contours=True)
    return replace(panel, limits=(-1.0, 1.0), names=())


def _columns(maps: Sequence[ColourMap]) -> int:
    return 2 if len(maps) == 4 else 3


def _strongest_plane(mode: Floats) -> Plane:
    """Across z, and off the walls of the box, where a plane would only graze the domain."""
    if mode.ndim == 2:
        return None
    return 2, 1 + int(np.nansum(mode[:, :, 1:-1] ** 2, axis=(0, 1)).argmax())
