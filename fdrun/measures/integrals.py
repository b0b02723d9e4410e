"""Integrals of fields over the cut domain and along its edge, at the method's order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.geometry.blocks import Blocks, dilated
from fdrun.geometry.cut import INNER, OUTER, Cut
from fdrun.geometry.quadrature import Surface
from fdrun.geometry.region import EDGE, INSIDE, OUTSIDE
from fdrun.operators.fornberg import fornberg
from fdrun.operators.reconstruction import Reconstruction


@dataclass(frozen=True)
class Integrals:
    volume: float
    totals: list[float]
    """The integral of each field."""
    boundary: list[Surface]
    """Quadrature along the boundary, in batches."""
    unseen: Floats | None
    """A point of an edge that no grid line crosses nearby, if there is one."""
    accuracy: float
    """The quadrature's relative error on the shape itself, by the divergence theorem."""


def sides_at(cut: Cut, points: Floats) -> Ints:
    if cut.interface is None:
        return np.full(points.shape[1], INNER)
    return np.where(cut.interface.level.raw(points) <= 0, INNER, OUTER)


def integrate(fields: Sequence[Reconstruction]) -> Integrals:
    """All the fields lie on one cut, and have one order."""
    first = fields[0]
    cut, blocks, grid = first.cut, first.blocks, first.cut.grid
    state = blocks.survey(cut.region)
    taps = _block_weights(first.order + 2, blocks.cells)
    regular = _reduce(first.clean, blocks, len(taps), lambda k, part: part, np.logical_and)
    regular &= state == INSIDE
    if cut.interface is not None:
        regular &= blocks.survey(cut.interface) != EDGE

    cell = float(np.prod(grid.spacing))
    volume = cell * blocks.cells**grid.dimension * np.count_nonzero(regular)
    sums = (_reduce(f.values, blocks, len(taps), lambda k, p: taps[k] * p, np.add) for f in fields)
    totals = [cell * float(np.sum(block_sums, where=regular)) for block_sums in sums]

    regions = [cut.region, *filter(None, [cut.interface])]
    # Large blocks are used on fine grids only, where the edge hardly bends within one.
    points = first.order // 2 + (2 if blocks.cells > 2 else 4) - (grid.dimension == 3)
    boundary, unseen, seen = [], None, _near_crossings(cut)
    for rule, surface in blocks.rules(regions, ~regular & (state != OUTSIDE), points):
        volume += float(rule.weights.sum())
        side = sides_at(cut, rule.points)
        for k, field in enumerate(fields):
            totals[k] += float(np.nansum(rule.weights * field.fitted(rule.points, side)))
        boundary.append(surface.edge_of(cut.region, grid.roundoff))
        edges = [(boundary[-1], seen[0])]
        if cut.interface is not None:
            edges.append((surface.within(cut.region, cut.interface, grid.roundoff), seen[1]))
        for edge, mask in edges:
            missed = ~mask.ravel()[Blocks(grid, 1).holding(edge.rule.points)]
            unseen = edge.rule.points[:, missed.argmax()] if missed.any() else unseen
    # A corner of the box as the origin, so that a symmetric shape's errors do not cancel.
    origin = np.array(grid.box)[:, :1]
    terms = np.hstack([e.rule.weights * (e.rule.points - origin) * e.normal for e in boundary])
    accuracy = float(np.max(np.abs(terms.sum(axis=1) - volume)) / volume)
    return Integrals(volume, totals, boundary, unseen, accuracy)


def _near_crossings(cut: Cut) -> Bools:
    """The cells within two of a crossing: one mask for the boundary, and one for the interface."""
    cells, c = Blocks(cut.grid, 1), cut.crossings
    masks = np.zeros((1 + (cut.interface is not None), *cells.shape), dtype=bool)
    masks.reshape(len(masks), -1)[c.on_interface * 1, cells.holding(c.point)] = True
    masks[0] |= masks[-1]  # Under a thin coat, a line ends at the interface and not at the wall.
    return dilated(dilated(masks))


def _block_weights(width: int, cells: int) -> Floats:
    """The integral over a block of the interpolant through `width` nodes around each cell."""
    nodes, weights = np.polynomial.legendre.leggauss(width // 2)
    stencil = np.tile(np.arange(width) - (width // 2 - 1), (len(nodes), 1))
    return np.convolve(weights / 2 @ fornberg(stencil, (nodes + 1) / 2)[0], np.ones(cells))


def _reduce(
    values: Any, blocks: Blocks, taps: int, term: Callable[[int, Any], Any], join: np.ufunc
) -> Any:
    """Combine a window of nodes for each block, axis by axis; zero if it leaves the grid."""
    cells = blocks.cells
    margin = (taps - cells - 1) // 2
    first = -(-margin // cells)
    for axis, size in enumerate(values.shape):
        start = first * cells - margin
        count = max((size - start - taps) // cells + 1, 0)
        lines = np.moveaxis(values, axis, 0)
        values = np.zeros(
            (*values.shape[:axis], blocks.shape[axis], *values.shape[axis + 1 :]), values.dtype
        )
        total = np.moveaxis(values, axis, 0)[first : first + count]
        total[...] = join.identity
        for k in range(taps):
            join(total, term(k, lines[start + k :: cells][:count]), out=total)
    return values
