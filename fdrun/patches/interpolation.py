"""A grid's values at other points, as weights on its nodes.

Where a whole window of nodes lies in the point's material, this is the tensor-product interpolant.
Elsewhere it is a least-squares polynomial on the nearest nodes that no edge hides. Each of those
fits is checked: too few grid lines for its degree show as large weights. One that fails takes more
nodes, and then a lower degree.
"""

import functools
from collections.abc import Iterator

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches, show_point
from fdrun.errors import SolveError
from fdrun.geometry.clouds import gather, nearest_unknowns, radius_for
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.fornberg import fornberg
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.operators.polynomials import Basis, NormalEquations, coefficient_count
from fdrun.patches.rows import groups, in_order

_ON_GRID_LINE = 1e-7
"""In steps. Nested grids share their lines to round-off, and nothing else comes this near."""
_NODES_PER_COEFFICIENT = 2.5
_FARTHEST_ANCHOR = 6
_DECAY = 1.5
"""A node's weight falls as its distance to the power of this and half the degree."""

Part = tuple[Ints, Sparse]
"""Some of the points, and their rows."""


def grid_weights(cut: Cut, points: Floats, side: Ints, order: int) -> Sparse:
    """For points of these materials. The weights are exact on polynomials above the order."""
    parts = list(_by_windows(cut, points, side, order + 2))
    left = np.ones(len(side), dtype=bool)
    for which, _ in parts:
        left[which] = False
    rest = np.flatnonzero(left)
    if len(rest):
        degree = order + (cut.grid.dimension < 3)
        parts += [
            (rest[which], rows)
            for which, rows in _by_fits(cut, points[:, rest], side[rest], degree)
        ]
    return in_order([rows for _, rows in parts], [which for which, _ in parts])


def _by_windows(cut: Cut, points: Floats, side: Ints, width: int) -> Iterator[Part]:
    """A point on a grid line needs the nodes of that line only."""
    grid = cut.grid
    position = grid.steps(points)
    # Coordinates are known no better than this, which on a very fine grid is a share of a step.
    tolerance = np.minimum(grid.roundoff / 8 / grid.spacing[:, None], _ON_GRID_LINE)
    between = np.abs(position - np.rint(position)) > tolerance
    pattern = (1 << np.arange(grid.dimension)) @ between
    for _, which in groups(pattern):
        axes, sizes = np.flatnonzero(between[:, which[0]]), np.where(between[:, which[0]], width, 1)
        window = np.indices(tuple(sizes)).reshape(grid.dimension, -1)
        first = np.where(
            between[:, which],
            np.floor(position[:, which]) - (width // 2 - 1),
            np.rint(position[:, which]),
        ).astype(np.intp)
        nodes = (grid.strides @ first)[:, None] + grid.strides @ window
        # The steps up each axis that stay within the window must not meet an edge.
        steps = (2 << 2 * np.arange(grid.dimension)) @ (window < sizes[:, None] - 1)
        clear = cut.side.take(nodes, mode="clip") == side[which, None]
        clear &= cut.blocked.take(nodes, mode="clip") & steps == 0
        within = (first >= 0) & (first + sizes[:, None] <= np.array(grid.shape)[:, None])
        good = clear.all(axis=1) & within.all(axis=0)
        if good.any():
            weights = np.ones(nodes[good].shape)
            for axis in axes:
                offset = position[axis, which[good]] - first[axis, good]
                weights *= fornberg(np.tile(np.arange(width), (len(offset), 1)), offset)[0][
                    :, window[axis]
                ]
            yield which[good], sparse_rows(nodes[good], weights, grid.size)


@immutable
class _Attempt:
    degree: int
    nodes: int
    wide: bool
    """The nodes are then sought farther away, and weighted more evenly."""


@functools.cache
def _attempts(dimension: int, full: int) -> list[_Attempt]:
    attempts = []
    for degree in range(full, -1, -1):
        size = coefficient_count(dimension, degree)
        nodes = size + 1 if dimension == 1 else round(_NODES_PER_COEFFICIENT * size)
        if degree == full:
            attempts.append(_Attempt(degree, nodes, wide=False))
        attempts.append(_Attempt(degree, nodes * 3 // 2, wide=True))
    return attempts


def _by_fits(cut: Cut, points: Floats, side: Ints, degree: int) -> Iterator[Part]:
    anchors = nearest_unknowns(cut, points, side, _FARTHEST_ANCHOR)
    if np.any(anchors < 0):
        raise SolveError(
            f"near {show_point(points[:, anchors.argmin()])} a material is too thin for the "
            "patches to find a node in it. Use a finer grid."
        )
    todo = np.arange(len(side))
    for attempt in _attempts(cut.grid.dimension, degree):
        failed = []
        for part in batches(len(todo), 400_000 // attempt.nodes**2 + 16):
            which = todo[part]
            nodes, weights, good = _fit(cut, anchors[which], points[:, which], attempt)
            failed.append(which[~good])
            if good.any():
                yield which[good], sparse_rows(nodes[good], weights[good], cut.grid.size)
        todo = np.concatenate(failed)
        if not len(todo):
            return


def _fit(cut: Cut, anchors: Ints, points: Floats, attempt: _Attempt) -> tuple[Ints, Floats, Bools]:
    dimension, degree = cut.grid.dimension, attempt.degree
    radius = radius_for(dimension, attempt.nodes * (3 if attempt.wide else 2))
    clouds = gather(cut, anchors, points, attempt.nodes, radius)
    distance = np.sqrt(np.sum(clouds.offsets**2, axis=0))
    weight = clouds.valid * ((3 if attempt.wide else 1) + distance) ** (-degree / 2 - _DECAY)
    weight /= weight.max(axis=1, keepdims=True)
    basis = Basis.of(clouds.offsets, weight, degree)
    at_point = basis.at(np.zeros((dimension, len(anchors), 1))).transpose(1, 0, 2)
    weights, defect = NormalEquations.of(basis.at(clouds.offsets, weight)).weights(at_point)
    weights = weights[:, :, 0] * weight
    # At a flat wall, reaching one step past the last node takes weights of about 2^degree.
    good = (defect < 1e-9) & (np.abs(weights).sum(axis=1) < 2 * 2.0**degree + 2)
    weights[good] /= weights[good].sum(axis=1, keepdims=True)
    return clouds.nodes, weights, good
