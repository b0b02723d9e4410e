"""Integrals over the cut domain and along its edges, at the method's order.

A block of cells in which the solution is smooth is integrated from the values at the nodes. Each
other block gets Gauss rules that follow the true edges.
"""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fdrun.arrays import Bools, Floats, Nodal
from fdrun.geometry.blocks import Blocks, dilated
from fdrun.geometry.quadrature import Rule, Surface
from fdrun.geometry.region import EDGE, INSIDE, OUTSIDE, Region
from fdrun.operators.fornberg import fornberg
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.boundary import Boundary
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Interface


class Quadrature:
    """Rules that suit one solution, and any other field of the same discretisation."""

    def __init__(
        self,
        problem: Problem,
        u: Reconstruction,
        jumps: Sequence[Region] = (),
        known: Bools | None = None,
    ) -> None:
        """The integrands may jump across the edges of `jumps`, and are `known` at those nodes."""
        self.problem, self.cut, self.blocks = problem, u.cut, u.blocks
        self._refined: dict[object, Quadrature] = {}
        blocks, dimension = u.blocks, problem.dimension
        self._taps = _block_weights(u.order + 2, blocks.cells)
        state, known = blocks.survey(problem.region), u.smooth if known is None else known
        self.regular: Bools = (state == INSIDE) & _reduce(
            known, blocks, len(self._taps), lambda k, part: part, np.logical_and
        )
        """The blocks that are integrated from the nodes."""
        if problem.partition.regions:
            self.regular &= blocks.survey(problem.partition) != EDGE
        for jump in jumps:
            # A block's nodal rule reaches past the block, and must not reach across the jump.
            near = (blocks.survey(jump) == EDGE)[None]
            for _ in range(-(-u.order // 2 // blocks.cells)):
                near = dilated(near)
            self.regular &= ~near[0]

        regions = [problem.region, *problem.partition.regions, *jumps, *problem.wall_jumps]
        # Large blocks are used on fine grids only, where the edge hardly bends within one.
        self.gauss_points = u.order // 2 + (2 if blocks.cells > 2 else 4) - (dimension == 3)
        others = ~self.regular & (state != OUTSIDE)
        batches = list(blocks.rules(regions, others, self.gauss_points, u.too_coarse))
        self.rule = weighted(problem, joined([rule for rule, _ in batches]))
        """In the other blocks."""
        self.side = problem.partition.side_at(self.rule.points)
        self._edges = Surface(
            weighted(problem, joined([surface.rule for _, surface in batches])),
            np.hstack([surface.normal for _, surface in batches]),
        )

    def under(self, problem: Problem) -> "Quadrature":
        """The same rules, for the problem at another time."""
        same, old = copy.copy(self), self.problem
        same.problem = problem
        if problem.conditions is not old.conditions or problem.beta is not old.beta:
            for stale in ("boundary", "interfaces"):
                vars(same).pop(stale, None)
        return same

    def refined(
        self, u: Reconstruction, jumps: Sequence[Region], known: Bools | None = None
    ) -> "Quadrature":
        """Rules for other `jumps` and `known`. They are kept, for the other times of a run."""
        key = *(jump.condition for jump in jumps), known is None or np.count_nonzero(known)
        if key not in self._refined:
            self._refined[key] = Quadrature(self.problem, u, jumps, known)
            return self._refined[key]
        return self._refined[key].under(self.problem)

    @cached_property
    def volume(self) -> float:
        return float(self.by_block(1.0).sum() + self.rule.weights.sum())

    @cached_property
    def wall(self) -> Surface:
        """The boundary, with its outward normal."""
        return self._edges.edge_of(self.problem.region, self.cut.grid.roundoff)

    @cached_property
    def boundary(self) -> Boundary:
        """The conditions at the points of `wall`."""
        points, normal = self.wall.rule.points, self.wall.normal
        return self.problem.boundary(points, normal, self.problem.wall_sides(points, normal))

    @cached_property
    def interfaces(self) -> tuple[Floats, Interface]:
        """The weights along the interfaces, and the conditions at their points."""
        edges = self._edges.rule
        which, interface = self.problem.interface_among(edges.points, self._edges.normal)
        return edges.weights[which], interface

    def whole_blocks(self, chosen: Bools) -> Rule:
        """A tensor Gauss rule on some regular blocks, for what is not smooth between blocks."""
        index, dimension = np.array(np.nonzero(chosen)), chosen.ndim
        low, high = self.blocks.corners(index, index)
        nodes, weights = np.polynomial.legendre.leggauss(self.gauss_points)
        which = np.indices((self.gauss_points,) * dimension).reshape(dimension, 1, -1)
        points = low[:, :, None] + (high - low)[:, :, None] * (nodes[which] + 1) / 2
        sizes = np.prod((high - low)[:, :, None] * weights[which] / 2, axis=0)
        owner = np.repeat(np.arange(index.shape[1]), which.shape[2])
        return weighted(self.problem, Rule(points.reshape(dimension, -1), sizes.ravel(), owner))

    def by_block(self, nodal: Nodal) -> Floats:
        """The integral of a nodal field over each regular block; zero in the others."""
        if self.problem.revolution:
            nodal = nodal * self.problem.weight.on(self.cut)
        if not isinstance(nodal, np.ndarray):
            return self.regular * float(nodal * np.prod(self.cut.grid.spacing * self.blocks.cells))
        taps = self._taps
        sums = _reduce(nodal, self.blocks, len(taps), lambda k, part: taps[k] * part, np.add)
        return np.where(self.regular, np.prod(self.cut.grid.spacing) * sums, 0.0)

    def total(self, nodal: Floats, at_points: Floats) -> float:
        """The integral of what has these values at the nodes, and at the points of `rule`."""
        return float(self.by_block(nodal).sum() + np.nansum(self.rule.weights * at_points))

    def sample(self, field: Reconstruction, gradient: bool = False) -> Floats:
        """`evaluate` at the points of `rule`."""
        return field.evaluate(self.rule.points, self.side, gradient=gradient, near_edge=True)

    def integral(self, field: Reconstruction) -> float:
        return self.total(field.values, self.sample(field)[0])

    @cached_property
    def accuracy(self) -> float:
        """The relative error on the shape itself, by the divergence theorem."""
        # A corner of the box as the origin, so that a symmetric shape's errors do not cancel.
        origin, rule = np.array(self.problem.box)[:, :1], self.wall.rule
        if self.problem.revolution:
            origin[0] = 0
        volumes = np.sum(rule.weights * (rule.points - origin) * self.wall.normal, axis=1)
        volumes[0] /= 1 + self.problem.revolution
        return float(np.max(np.abs(volumes - self.volume)) / self.volume)

    def edges(self) -> tuple[Floats, Floats]:
        """Points all along the boundary, and all along the interfaces."""
        return self.wall.rule.points, self.interfaces[1].points


def weighted(problem: Problem, rule: Rule) -> Rule:
    """In a body of revolution, each point counts for its whole circle or sphere."""
    if not problem.revolution:
        return rule
    return Rule(rule.points, rule.weights * problem.weight.at(rule.points), rule.owner)


def joined(rules: Sequence[Rule]) -> Rule:
    return Rule(
        np.hstack([rule.points for rule in rules]),
        np.concatenate([rule.weights for rule in rules]),
        np.concatenate([rule.owner for rule in rules]),
    )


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
