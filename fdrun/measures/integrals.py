"""Integrals over the cut domain and along its edges, at the method's order.

A block of cells in which the solution is smooth is integrated from the values at the nodes. Each
other block gets Gauss rules that follow the true edges.
"""

import copy
import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdrun.arrays import Bools, Floats, Ints, Nodal
from fdrun.geometry.blocks import Blocks, dilated
from fdrun.geometry.quadrature import Rule, Surface, legendre
from fdrun.geometry.region import EDGE, INSIDE, OUTSIDE, Region
from fdrun.geometry.shelf import Itself, kept
from fdrun.immutable import immutable
from fdrun.operators.fornberg import fornberg
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.boundary import Boundary
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Interface


@immutable
class _Rules:
    regular: Bools
    rule: Rule
    side: Ints
    edges: Surface
    wall: Surface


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
        self._taps = _block_weights(u.order + 2, u.blocks.cells)
        # Large blocks are used on fine grids only, where the edge hardly bends within one.
        extra = (2 if u.blocks.cells > 2 else 4) - (problem.dimension == 3)
        self.gauss_points = u.order // 2 + extra
        self._plain_points = min(max(u.order // 2 + 1, 3), self.gauss_points)
        """Exact for the fits, and with a far smaller error than the rule on the nodes has."""
        nodes = u.smooth if known is None else known
        edges = [tuple(r.condition for r in some) for some in (jumps, problem.wall_jumps)]
        # Equal cuts with patches on them may still differ in where their boxes must be small.
        plain = type(u).too_coarse is Reconstruction.too_coarse
        key = "rules", u.shape, plain or Itself(u.cut), u.order, nodes, problem.revolution, *edges
        rules = kept(key, lambda: self._rules(u, jumps, nodes))
        self.regular = rules.regular
        """The blocks that are integrated from the nodes."""
        self.rule, self.side = rules.rule, rules.side
        """In the other blocks."""
        self.wall: Surface = rules.wall
        """The boundary, with its outward normal."""
        self._edges = rules.edges

    def _rules(self, u: Reconstruction, jumps: Sequence[Region], known: Bools) -> _Rules:
        problem, blocks = self.problem, self.blocks
        state = blocks.survey(problem.region)
        regular = (state == INSIDE) & _reduce(known, blocks, len(self._taps), _all_of)
        if problem.partition.regions:
            regular &= blocks.survey(problem.partition) != EDGE
        for jump in jumps:
            # A block's nodal rule reaches past the block, and must not reach across the jump.
            near = (blocks.survey(jump) == EDGE)[None]
            for _ in range(-(-u.order // 2 // blocks.cells)):
                near = dilated(near)
            regular &= ~near[0]

        regions = [problem.region, *problem.partition.regions, *jumps, *problem.wall_jumps]
        others = ~regular & (state != OUTSIDE)

        def fewer(low: Floats, high: Floats) -> Ints:
            return np.where(u.is_rough(low, high), self.gauss_points, self._plain_points)

        batches = list(blocks.rules(regions, others, self.gauss_points, u.too_coarse, fewer))
        rule = weighted(problem, joined([rule for rule, _ in batches]))
        edges = Surface(
            weighted(problem, joined([surface.rule for _, surface in batches])),
            np.hstack([surface.normal for _, surface in batches]),
        )
        wall = edges.edge_of(problem.region, self.cut.grid.roundoff)
        return _Rules(regular, rule, problem.partition.side_at(rule.points), edges, wall)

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
        nodes, weights = legendre(self.gauss_points)
        which = np.indices((self.gauss_points,) * dimension).reshape(dimension, 1, -1)
        points = low[:, :, None] + (high - low)[:, :, None] * nodes[which]
        sizes = np.prod((high - low)[:, :, None] * weights[which], axis=0)
        owner = np.repeat(np.arange(index.shape[1]), which.shape[2])
        return weighted(self.problem, Rule(points.reshape(dimension, -1), sizes.ravel(), owner))

    def sample_blocks(self, field: Reconstruction, chosen: Bools, gradient: bool = False) -> Floats:
        """`evaluate` at the points of `whole_blocks`."""
        if not field.linear:
            points = self.whole_blocks(chosen).points
            return field.evaluate(points, self.problem.partition.side_at(points), gradient=gradient)
        along = legendre(self.gauss_points)[0]
        return field.on_blocks(np.array(np.nonzero(chosen)), along, gradient=gradient)

    def by_block(self, nodal: Nodal) -> Floats:
        """The integral of a nodal field over each regular block; zero in the others."""
        if self.problem.revolution:
            nodal = nodal * self.problem.weight.on(self.cut)
        if not isinstance(nodal, np.ndarray):
            return self.regular * float(nodal * np.prod(self.cut.grid.spacing * self.blocks.cells))
        taps = self._taps
        sums = _reduce(nodal, self.blocks, len(taps), lambda windows: taps @ windows)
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


@functools.cache
def _block_weights(width: int, cells: int) -> Floats:
    """The integral over a block of the interpolant through `width` nodes around each cell."""
    nodes, weights = np.polynomial.legendre.leggauss(width // 2)
    stencil = np.tile(np.arange(width) - (width // 2 - 1), (len(nodes), 1))
    return np.convolve(weights / 2 @ fornberg(stencil, (nodes + 1) / 2)[0], np.ones(cells))


def _all_of(windows: Bools) -> Bools:
    return np.asarray(windows.all(axis=1))


def _reduce(values: Any, blocks: Blocks, taps: int, combine: Callable[[Any], Any]) -> Any:
    """Combine a window of nodes for each block, axis by axis; zero if it leaves the grid.

    `combine` takes away the middle axis of an array of shape (blocks, taps, lines).
    """
    cells = blocks.cells
    margin = (taps - cells - 1) // 2
    first = -(-margin // cells)
    for count in blocks.shape:
        lines = values.reshape(len(values), -1)[first * cells - margin :]
        total = np.zeros((count, lines.shape[1]), values.dtype)
        if len(lines) >= taps:
            windows = sliding_window_view(lines, taps, axis=0)[::cells].swapaxes(1, 2)
            total[first : first + len(windows)] = combine(windows)
        values = np.ascontiguousarray(total.T).reshape(*values.shape[1:], count)
    return values
