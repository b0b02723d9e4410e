"""A field on a plane, made ready to be drawn right up to the true boundary.

The nodes stop short of the edges. So each material's values are continued a few nodes past its
outline, and the drawing is cut off there. Kinks and jumps between materials then stay sharp.

A field may hold far more nodes than a picture has pixels. It is thinned first: a solution by taking
every so many nodes, and an error by keeping the largest of each block, so that no spike is lost.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fdrun.arrays import Bools, Floats
from fdrun.problems.diffusion import Problem
from fdrun.report.blocks import joined, plain
from fdrun.report.figures.chart import ColourMap, Layer, Range, Rings
from fdrun.report.figures.section import Section, section_of

_PIXELS = 400
_FEWEST_NODES, _MOST_NODES = 90, 260
"""Along a side, for contour lines: fewer look angular, and more only swell the file."""
_PAST_EDGE = 3
"""The nodes by which values are continued."""
_MOST_LAYERS = 16
"""More materials than this are drawn as one, with their outlines over it."""
_LETTER = 0.017
"""The width of a letter of a material's name, as a share of the picture's longer side."""

Plane = tuple[int, int] | None
"""The axis across which a 3D field is sliced, and the index along it."""


def field_map(
    title: str,
    problem: Problem,
    values: Floats,
    plane: Plane = None,
    *,
    signed: bool = False,
    contours: bool | None = None,
) -> ColourMap:
    """`values` are at the nodes of a grid over the box. By default, signed ones are an error."""
    contours = not signed if contours is None else contours
    section = section_of(problem, plane and (plane[0], _coordinate(problem, values, plane)))
    values = sliced(values, plane)
    steps = [math.ceil(count / _PIXELS) for count in values.shape]
    if contours:
        steps = [math.ceil(math.sqrt(values.size) / _MOST_NODES)] * 2
    thinned = values[:: steps[0], :: steps[1]] if contours else extremes(values, steps)
    x, y = (
        low + (high - low) / (count - 1) * step * np.arange(-_PAST_EDGE, kept + _PAST_EDGE)
        for (low, high), count, step, kept in zip(
            section.box, values.shape, steps, thinned.shape, strict=True
        )
    )
    whole = Layer(x, y, np.pad(thinned, _PAST_EDGE, constant_values=np.nan), section.boundary)
    if contours:
        layers = [_refined(layer) for layer in _by_material(section, whole)]
    else:
        layers = [Layer(x, y, _continued(whole.values, sloped=False), section.boundary)]
    several = len(section.materials) > 1
    return ColourMap(
        joined(title, section.title),
        section.labels,
        section.box if plane else section.extent,
        layers,
        section.boundary,
        list(section.materials.values()) if several else [],
        limits_of([values]),
        signed,
        contours,
        list(material_names(section)) if several and contours else [],
    )


def sliced(values: Floats, plane: Plane) -> Floats:
    return values if plane is None else np.moveaxis(values, plane[0], 0)[plane[1]]


def limits_of(arrays: Sequence[Floats]) -> Range:
    low = np.fmin.reduce([np.fmin.reduce(array, axis=None) for array in arrays])
    high = np.fmax.reduce([np.fmax.reduce(array, axis=None) for array in arrays])
    return (float(low), float(high)) if np.isfinite([low, high]).all() else (0.0, 0.0)


def extremes(values: Floats, steps: Sequence[int]) -> Floats:
    """The value of largest magnitude in each block."""
    high = low = values
    for axis, step in reversed(list(enumerate(steps))):
        starts = np.arange(0, values.shape[axis], step)
        high, low = np.fmax.reduceat(high, starts, axis), np.fmin.reduceat(low, starts, axis)
    return np.where(high >= -low, high, low)


def material_names(section: Section) -> Iterator[tuple[str, float, float]]:
    """Each name in the roomiest part of its material, if it fits there."""
    names = section.names
    if len(section.materials) > _MOST_LAYERS or set(names) <= {"inside", "outside"}:
        return
    (x, y), sides = section.lattice, np.ptp(section.box, axis=1)
    letter = _LETTER * np.ptp(section.extent, axis=1).max()
    for k in section.materials:
        name = plain(names[k - 1], 20)
        half_size = letter * np.array([len(name) + 1, 2.2]) / 2
        reach = np.ceil(half_size / sides * len(x)).astype(int)
        room, deeper = None, _shrunk(section.side == k, reach)
        while deeper.any():
            room, deeper = deeper, _shrunk(deeper, [4, 4])
        if room is not None:
            spots = np.argwhere(room)
            i, j = spots[np.abs(spots - spots.mean(axis=0)).sum(axis=1).argmin()]
            yield name, x[i], y[j]


def _shrunk(mask: Bools, reach: Sequence[int]) -> Bools:
    """True where the mask holds at all points within so many steps along each axis."""
    for steps in reach:
        total = np.pad(mask, [(steps + 1, steps), (0, 0)]).cumsum(axis=0, dtype=np.int16)
        mask = (total[2 * steps + 1 :] - total[: -2 * steps - 1] == 2 * steps + 1).T
    return mask


def _coordinate(problem: Problem, values: Floats, plane: tuple[int, int]) -> float:
    axis, index = plane
    low, high = problem.box[axis]
    return float(low + (high - low) * round(index / (values.shape[axis] - 1), 14))


def _by_material(section: Section, whole: Layer) -> Iterator[Layer]:
    x, y, blended = whole.x, whole.y, _continued(whole.values)
    if not 1 < len(section.materials) <= _MOST_LAYERS:
        yield Layer(x, y, blended, whole.outline)
        return
    with np.errstate(all="ignore"):
        side = section.problem.partition.side_of(section.points(x[:, None], y[None, :]))
    for k, outline in section.materials.items():
        own = _continued(np.where(side.reshape(blended.shape) == k, whole.values, np.nan))
        # A layer that slips between the nodes takes the values around it.
        thin = np.isnan(own) & _near(x, y, outline)
        yield Layer(x, y, np.where(thin, blended, own), outline)


def _near(x: Floats, y: Floats, outline: Rings) -> Bools:
    """The corners of the cells that an outline passes through."""
    points, near = np.concatenate(outline), np.zeros((len(x), len(y)), dtype=bool)
    i, j = np.searchsorted(x, points[:, 0]), np.searchsorted(y, points[:, 1])
    near[i, j] = near[i - 1, j] = near[i, j - 1] = near[i - 1, j - 1] = True
    return near


def _continued(values: Floats, *, sloped: bool = True) -> Floats:
    """Blank nodes near known ones get the mean of what each grid line leads to."""
    for _ in range(_PAST_EDGE):
        wide = np.pad(values, 2, constant_values=np.nan)
        blank, known = np.isnan(values), ~np.isnan(wide)
        beside = known[1:-3, 2:-2] | known[3:-1, 2:-2] | known[2:-2, 1:-3] | known[2:-2, 3:-1]
        i, j = np.nonzero(blank & beside)
        di, dj = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[:, :, None]
        last, second = (wide[i + 2 + k * di, j + 2 + k * dj] for k in (1, 2))
        guess = _mean(last)
        if sloped:
            straight_on = _mean(2 * last - second)
            guess = np.where(np.isnan(straight_on), guess, straight_on)
        values = values.copy()
        values[i, j] = guess
    return values


def _mean(rows: Floats) -> Floats:
    """Of the numbers in each column; NaN if it has none."""
    count = np.count_nonzero(~np.isnan(rows), axis=0)
    return np.where(count, np.nansum(rows, axis=0) / np.maximum(count, 1), np.nan)


def _refined(layer: Layer) -> Layer:
    """A coarse grid's spacing is halved by cubic interpolation, where that overshoots nothing."""
    x, y, values = layer.x, layer.y, layer.values
    while max(values.shape) < _FEWEST_NODES:
        x, y = (np.linspace(line[0], line[-1], 2 * len(line) - 1) for line in (x, y))
        values = _halved(_halved(values).T).T
    return Layer(x, y, values, layer.outline)


def _halved(values: Floats) -> Floats:
    wide = np.pad(values, [(1, 1), (0, 0)], constant_values=np.nan)
    bend = wide[:-2] - 2 * values + wide[2:]
    left, right = bend[:-1], bend[1:]
    # The harmonic mean is the plain mean on a smooth field, and falls to nothing beside a jump.
    with np.errstate(all="ignore"):
        mean = np.where(np.sign(left) * np.sign(right) > 0, 2 / (1 / left + 1 / right), 0)
    between = (values[:-1] + values[1:]) / 2 - mean / 8
    return np.insert(values, np.arange(1, len(values)), between, axis=0)
