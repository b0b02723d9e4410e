"""The function behind a nodal field, at the order of the method that made it.

This is all that a measure knows of a solution: its values and gradients at any points, and where
an integral of it needs more than its nodes. Away from the edges it is the tensor-product
interpolant. Near them it is a least-squares polynomial on each block of cells.
"""

import functools
import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches, subset
from fdrun.geometry.blocks import Blocks, dilated
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.shelf import kept
from fdrun.operators.block_fits import BlockFits
from fdrun.operators.fornberg import fornberg

_LARGE_GRID = (np.inf, 256, 64)
"""By dimension, the intervals above which a block has four cells along a side, and not two."""
_SAMPLES_AT_ONCE = 100_000


class Reconstruction:
    linear: ClassVar[bool] = True
    """Whether it is linear in the nodal values. One with a limiter is not."""
    beyond_nodes = False
    """Whether it has further unknowns, and so can hold a peak that no node shows."""

    def __init__(self, cut: Cut, values: Floats, trace: Floats, order: int) -> None:
        """`trace` holds the field's value at each crossing, or NaN where it is not known."""
        self.cut, self.values, self.trace = cut, values, trace
        grid, self.order = cut.grid, max(order + order % 2, 2)
        large = max(grid.intervals) > _LARGE_GRID[grid.dimension - 1]
        self.blocks = Blocks(grid, 4 if large else 2)

    @cached_property
    def smooth(self) -> Bools:
        """The unknowns between which interpolation has its full order: those with no edge near."""
        return np.asarray(self.cut.unknown & (self.cut.blocked.reshape(self.cut.grid.shape) == 0))

    def too_coarse(self, low: Floats, high: Floats) -> Bools:
        """Whether each box holds more detail than one Gauss rule can integrate."""
        return np.zeros(low.shape[1], dtype=bool)

    def is_rough(self, low: Floats, high: Floats) -> Bools:
        """Whether in each box it is far from any one polynomial of the method's degree."""
        return np.full(low.shape[1], not self.linear)

    def unseen(self, wall: Floats, interfaces: Floats) -> Floats | None:
        """Of some points on the edges, one that no grid line crosses nearby, if there is one."""
        cells, c = Blocks(self.cut.grid, 1), self.cut.crossings
        # Under a thin coat a line ends at the interface, so that counts for the wall too.
        for points, crossed in ((wall, c.point), (interfaces, c.point[:, c.on_interface])):
            if points.size:
                near = np.zeros((1, *cells.shape), dtype=bool)
                near.ravel()[cells.holding(crossed)] = True
                seen = dilated(dilated(near)).ravel()[cells.holding(points)]
                if not seen.all():
                    return np.asarray(points[:, seen.argmin()])
        return None

    def __call__(self, points: Floats, side: Ints) -> Floats:
        """The values at points of these materials; NaN where no node of the material is near."""
        return np.asarray(self.evaluate(points, side)[0])

    def evaluate(
        self,
        points: Floats,
        side: Ints,
        *,
        gradient: bool = False,
        normal: Floats | None = None,
        near_edge: bool = False,
    ) -> Floats:
        """A row of values; with `gradient`, also a row for each partial derivative.

        For points on an edge, the outward `normal` says which wall of a thin gap they are on.
        `near_edge` spares the search for points that could be interpolated.
        """
        if near_edge or normal is not None:
            return self._fits.evaluate(points, side, gradient, normal)
        result = np.empty((1 + gradient * len(points), len(side)))
        interpolated = np.zeros(len(side), dtype=bool)
        for part in batches(len(side), _SAMPLES_AT_ONCE // (self.order + 2) ** len(points)):
            interpolated[part] = self._interpolate(points[:, part], result[:, part])
        if not interpolated.all():
            rest = ~interpolated
            result[:, rest] = self._fits.evaluate(subset(points, rest), side[rest], gradient, None)
        return result

    def on_blocks(self, index: Ints, along: Floats, *, gradient: bool = False) -> Floats:
        """As `evaluate`, on a lattice in each of some blocks whose windows of nodes are smooth.

        `along` holds the lattice's places on each axis, as shares of a block's side.
        """
        grid, cells, width = self.cut.grid, self.blocks.cells, self.order + 2
        d, reach = grid.dimension, cells + width - 1
        lines, each = np.zeros((2, len(along), reach)), np.arange(len(along))[:, None]
        for way in (-1e-9, 1e-9):  # On a grid line, the mean of the slopes in the two cells.
            cell = (cells * along + way).astype(np.intp)
            weights = _lagrange(cells * along - cell, width)
            lines[:, each, cell[:, None] + np.arange(width)] += weights / 2
        first = grid.strides @ (cells * index - (width // 2 - 1))
        samples = self.values.take(first[:, None] + _window(grid, reach))
        rows = []
        for row in range(1 + gradient * d):
            total = samples.reshape(-1, *[reach] * d)
            for axis in range(d):
                line = lines[1] / grid.spacing[axis] if row == axis + 1 else lines[0]
                total = np.tensordot(total, line, (1, 1))
            rows.append(total.ravel())
        return np.array(rows)

    @cached_property
    def shape(self) -> object:
        """Stands for the cut in the keys of a shelf. It is the same object for equal cuts."""
        cut, c = self.cut, self.cut.crossings
        regions = tuple(r and r.condition for r in (cut.domain, *cut.partition.regions))
        arrays = cut.side, cut.blocked, c.node, c.point
        return kept(("cut", cut.grid, cut.periodic, regions, *arrays), object)

    @cached_property
    def _fits(self) -> BlockFits:
        degree = self.order + (self.cut.grid.dimension < 3)
        return BlockFits(self.cut, self.blocks, self.values, self.trace, degree, self.shape)

    def _interpolate(self, points: Floats, result: Floats) -> Bools:
        """Fill in the points whose whole window of nodes is smooth, and say which they are."""
        grid, width = self.cut.grid, self.order + 2
        position = grid.steps(points)
        cell = np.floor(position).astype(np.intp)
        first = cell - (width // 2 - 1)
        nodes = (grid.strides @ first)[:, None] + _window(grid, width)
        inner = np.all((first >= 0) & (first + width <= np.array(grid.shape)[:, None]), axis=0)
        inner &= self.smooth.take(nodes, mode="clip").all(axis=1)
        if not inner.any():
            return np.asarray(inner)
        weights = _lagrange(subset(position - cell, inner), width)
        samples = self.values.take(nodes[inner])
        for row in range(len(result)):
            # Row k + 1 takes the weights of the derivative along axis k.
            total = samples
            for axis in reversed(range(grid.dimension)):
                along = (
                    weights[1, axis] / grid.spacing[axis] if row == axis + 1 else weights[0, axis]
                )
                total = np.einsum("pij,pj->pi", total.reshape(len(total), -1, width), along)
            result[row, inner] = total.ravel()
        return np.asarray(inner)


def _window(grid: Grid, width: int) -> Ints:
    """What each node of a cube adds to the number of its first."""
    d = grid.dimension
    return np.asarray(grid.strides @ np.indices((width,) * d).reshape(d, -1))


def _lagrange(offsets: Floats, width: int) -> Floats:
    """The weights of the nodes around a cell for the value, then the slope, at places in it."""
    powers = np.polynomial.polynomial.polyvander(offsets.ravel() - 0.5, width - 1)
    return np.asarray(powers @ _taylor(width)).reshape(2, *offsets.shape, width)


@functools.cache
def _taylor(width: int) -> Floats:
    """About the cell's middle, the series of each node's Lagrange polynomial and of its slope."""
    derivatives = fornberg(np.arange(width) - (width - 1) / 2, 0.0, width)[:, 0]
    factorials = np.array([[math.factorial(k)] for k in range(width)])
    return np.array([derivatives[:-1] / factorials, derivatives[1:] / factorials])
