"""Weights that are 1 along one wall and 0 far from it, for the divergence theorem.

A weight is multilinear on each block of cells, with the value 0 or 1 at each vertex. So it is
smooth within every box on which a quadrature rule is taken, and its gradient vanishes except in a
ramp one block thick.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.geometry.blocks import Blocks


@dataclass(frozen=True)
class Cutoff:
    blocks: Blocks
    vertices: Bools
    """Where the weight is 1."""

    def _corners(self) -> list[Bools]:
        """For each corner of a block, its value in every block."""
        ends = (slice(None, -1), slice(1, None))
        return [self.vertices[c] for c in itertools.product(ends, repeat=self.vertices.ndim)]

    def plateau(self) -> Bools:
        """The blocks in which it is 1 throughout."""
        return np.asarray(np.logical_and.reduce(self._corners()))

    def ramp(self) -> Bools:
        """The blocks in which it falls from 1 to 0."""
        return np.asarray(np.logical_or.reduce(self._corners()) & ~self.plateau())

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """Its values and its gradient."""
        index = np.array(np.unravel_index(self.blocks.holding(points), self.blocks.shape))
        low, high = self.blocks.corners(index, index)
        along = (points - low) / (high - low)
        value, gradient = np.zeros(points.shape[1]), np.zeros(points.shape)
        for corner in itertools.product((0, 1), repeat=len(points)):
            upper = np.array(corner)[:, None]
            factors = np.where(upper, along, 1 - along)
            height = self.vertices[tuple(index + upper)]
            value += height * factors.prod(axis=0)
            for axis in range(len(points)):
                others = np.delete(factors, axis, axis=0).prod(axis=0)
                gradient[axis] += (1 if corner[axis] else -1) * height * others
        return value, gradient / (high - low)


def cutoffs(
    blocks: Blocks,
    points: Floats,
    walls: Ints,
    depth: float,
    avoid: Sequence[tuple[Floats, float]],
    periodic: Sequence[int] = (),
) -> dict[int, Cutoff]:
    """A weight for each wall, given points along the walls and the number of the wall of each.

    Each reaches `depth` into the domain, or halfway to another wall. No ramp passes through the
    balls (centre, radius) of `avoid`, where the gradient is not to be trusted. The weights
    repeat along the `periodic` axes.
    """
    dimension = len(blocks.shape)
    owner = np.full([count + 1 for count in blocks.shape], -1, dtype=np.int16)
    index = np.array(np.unravel_index(blocks.holding(points), blocks.shape))
    for corner in itertools.product((0, 1), repeat=dimension):
        owner[tuple(index + np.array(corner)[:, None])] = walls
    _repeat(owner, periodic, owner >= 0)
    on_wall, side = owner >= 0, blocks.cells * blocks.grid.h
    for _ in range(int(depth / side)):
        for axis in range(dimension):
            lines = np.moveaxis(owner, axis, 0)
            for to, origin in ((lines[1:], lines[:-1]), (lines[:-1], lines[1:])):
                np.copyto(to, origin, where=to < 0)
        _repeat(owner, periodic, on_wall)
    for centre, radius in avoid:
        middle = np.rint(blocks.grid.steps(centre[:, None])[:, 0] / blocks.cells).astype(int)
        middle, count = np.minimum(middle, blocks.shape), int(radius / side)
        around = tuple(slice(max(k - count, 0), k + count + 1) for k in middle)
        np.copyto(owner[around], owner[tuple(middle)], where=~on_wall[around])
    _repeat(owner, periodic, on_wall)
    return {wall: Cutoff(blocks, owner == wall) for wall in np.unique(walls).tolist()}


def _repeat(owner: Ints, axes: Sequence[int], firm: Bools) -> None:
    """Give opposite walls of the box the same owners. A `firm` one wins, and then any over none."""
    for axis in axes:
        lines, keeps = np.moveaxis(owner, axis, 0), np.moveaxis(firm, axis, 0)
        lines[0] = lines[-1] = np.where(keeps[-1] | (lines[0] < 0), lines[-1], lines[0])
