"""Weights that are 1 along one wall and 0 far from it, for the divergence theorem.

A weight is multilinear on each block of cells, with the value 0 or 1 at each vertex. So it is
smooth within every box on which a quadrature rule is taken, and its gradient vanishes except in a
ramp one block thick.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.quadrature import Rule
from fdrun.geometry.shelf import Itself, kept
from fdrun.immutable import immutable
from fdrun.measures.integrals import Quadrature


@immutable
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
        along, d = (points - low) / (high - low), len(points)
        shape = self.vertices.shape
        corners = np.ravel_multi_index(tuple(np.indices((2,) * d)), shape)
        heights = self.vertices.take(corners[..., None] + np.ravel_multi_index(tuple(index), shape))
        # Axis by axis: the rise of the values along it, and then everything interpolated in it.
        rows = [heights.astype(float)]
        for share in along:
            rise = rows[0][1] - rows[0][0]
            rows = [*(row[0] + share * (row[1] - row[0]) for row in rows), rise]
        return rows[0], np.array(rows[1:]) / (high - low)


@immutable
class Ramp:
    """A rule over a part of a weight's ramp, with the weight and its gradient at the points."""

    rule: Rule
    side: Ints
    height: Floats
    slope: Floats


@immutable
class Weight:
    """A cutoff as one quadrature sees it."""

    on_wall: Floats
    on_interfaces: Floats
    plateau: Bools
    """The blocks in which it is 1."""
    on_plateau: Bools
    """The points of the quadrature's rule that lie in those."""
    whole_blocks: Bools
    """The regular blocks of its ramp."""
    in_whole_blocks: Ramp
    near_edges: Ramp

    @classmethod
    def of(cls, cutoff: Cutoff, quadrature: Quadrature, block: Ints) -> "Weight":
        """`block` holds the block of each point of the quadrature's rule."""

        def ramp_on(rule: Rule) -> Ramp:
            side = quadrature.problem.partition.side_at(rule.points)
            return Ramp(rule, side, *cutoff.at(rule.points))

        plateau, ramp = cutoff.plateau(), cutoff.ramp()
        whole = ramp & quadrature.regular
        return cls(
            on_wall=cutoff.at(quadrature.wall.rule.points)[0],
            on_interfaces=cutoff.at(quadrature.interfaces[1].points)[0],
            plateau=plateau,
            on_plateau=plateau.ravel()[block],
            whole_blocks=whole,
            in_whole_blocks=ramp_on(quadrature.whole_blocks(whole)),
            near_edges=ramp_on(quadrature.rule[ramp.ravel()[block]]),
        )


def weights_of_walls(
    quadrature: Quadrature,
    held: Bools,
    depth: float,
    avoid: Sequence[tuple[Floats, float]],
    periodic: Sequence[int],
) -> dict[int, Weight]:
    """The `cutoffs` of the `held` points of the quadrature's wall, by their condition."""
    wall, blocks = quadrature.boundary, quadrature.blocks

    def build() -> list[tuple[int, Weight]]:
        found = cutoffs(blocks, wall.points[:, held], wall.chosen[held], depth, avoid, periodic)
        block = blocks.holding(quadrature.rule.points)
        return [(k, Weight.of(cutoff, quadrature, block)) for k, cutoff in found.items()]

    balls = np.array([[*centre, radius] for centre, radius in avoid])
    key = "cutoffs", Itself(quadrature.rule), held, wall.chosen, depth, balls, *periodic
    return dict(kept(key, build))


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
    reached, reach = 0, int(depth / side)
    while reached < reach:
        # A lone wall has no other to meet halfway, so it may double its reach at each step.
        step = 1 if periodic or np.ptp(walls) else min(reached + 1, reach - reached)
        for axis in range(dimension):
            lines = np.moveaxis(owner, axis, 0)
            for to, origin in ((lines[step:], lines[:-step]), (lines[:-step], lines[step:])):
                np.copyto(to, origin, where=to < 0)
        _repeat(owner, periodic, on_wall)
        reached += step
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
