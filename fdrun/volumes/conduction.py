"""Conduction within each material: the flows between neighbouring unknowns.

A whole cell gives each of its sides an equal share of its cross-section. Summed over the cells
around a side, that is the two-point flux of the usual finite volume scheme,

    flow = beta · area · (u_end - u_start) / h,    with beta the mean at the two ends.

An element gives ∫ beta grad u · grad v over the part of the cell that it fills. That is exact for a
linear u however the edge is slanted, which no two-point flux is.

An element that fills little of its cell hardly determines its outer unknowns. So their second
differences along the grid lines are penalised: the ghost penalty of Burman (2010). Every term
vanishes for a constant v, so none of them makes or loses heat.
"""

import itertools
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints, Nodal, batches, distinct, subset, take
from fdrun.geometry.quadrature_edges import ranges
from fdrun.immutable import immutable
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.problems.diffusion import Problem
from fdrun.volumes.cells import corners, hats, sides_along, weighted
from fdrun.volumes.elements import Elements

GHOST_PENALTY = 0.03
"""Relative to the conductance of a whole cell's side. More of it adds to the error, and less of it
needs a larger penalty in Nitsche's terms."""
_FILLED = 1 - 1e-9
"""The share of a cell that counts as all of it."""


def _ghost_share(fill: Floats, support: Floats) -> Floats:
    """The ghost penalty, which fades as an element comes to fill as much as its neighbours do."""
    return np.asarray(GHOST_PENALTY * support * np.maximum(_FILLED - fill / support, 0) ** 2)


@immutable
class Links:
    """The sides of the elements along one axis, and those of the whole cells that continue them."""

    start: Ints
    end: Ints
    need: Floats
    """The beta of the ghost penalty that it needs: none beside a cell that is well filled."""

    def in_line(self) -> tuple[Ints, Ints]:
        """Every two links of which the second starts where the first ends."""
        first = np.searchsorted(self.start, self.end)
        return ranges(first, np.searchsorted(self.start, self.end, side="right") - first)

    @cached_property
    def neighbours(self) -> tuple[Ints, Ints, Ints]:
        """The unknowns with a link on both sides, in order; those before them; and those after."""
        a, b = self.in_line()
        order = np.argsort(self.end[a], kind="stable")
        return self.end[a[order]], self.start[a[order]], self.end[b[order]]


@immutable
class Conduction:
    problem: Problem
    elements: Elements

    @cached_property
    def _numbering(self) -> tuple[Ints, Ints]:
        used = distinct(self.elements.entries.ravel())
        return used, np.searchsorted(used, self.elements.entries)

    def most_nearby(self, values: Floats, in_whole_cells: float = 0.0) -> Floats:
        """For each element, the largest value among those that it can lean on.

        They are the elements around its corners that lie in its material. An element with no such
        corner is part of a thin layer or a tip, and leans on its own kind alone. The body at the
        root of a fin would make it far too stiff.
        """
        (used, number), cells = self._numbering, self.elements.cells
        inside = self.elements.entries < cells.grid.size
        thin = ~inside.any(axis=0)
        at_nodes, in_layers = np.zeros((2, len(used)))
        if in_whole_cells:
            nodes = used[used < cells.grid.size]
            at_nodes[: len(nodes)] = in_whole_cells * (cells.whole_share(nodes, cells.offsets) > 0)
        for corner in number:
            np.maximum.at(at_nodes, corner, values)
            np.maximum.at(in_layers, corner[thin], values[thin])
        return np.asarray(np.where(inside, at_nodes[number], in_layers[number]).max(axis=0))

    @cached_property
    def support(self) -> Floats:
        """The best fill near each element: 1 beside whole cells, and less in a thin layer."""
        return self.most_nearby(self.elements.fill, in_whole_cells=1.0)

    @cached_property
    def stiffness(self) -> Floats:
        """Roughly, the share of a whole cell's hold on the gradient that each element has: by its
        own fill, and through the ghost penalty."""
        return self.elements.fill + _ghost_share(self.elements.fill, self.support)

    @cached_property
    def _beta_weights(self) -> Floats:
        rule, side = self.elements.rule, self.elements.fragments.side
        beta = self.problem.beta.at(rule.points, side[rule.owner])
        return weighted(self.problem, rule.points, rule.weights * beta)

    @cached_property
    def beta(self) -> Floats:
        """The mean in each element; in a body of revolution, that of beta times the weight."""
        elements = self.elements
        amount = elements.total(elements.rule.owner, self._beta_weights)
        return np.asarray(amount / (elements.fill * elements.cells.volume))

    @cached_property
    def _per_side(self) -> Floats:
        """By axis, what turns beta times a volume into a conductance."""
        return np.asarray(self.problem.axis_factors / self.elements.cells.grid.spacing**2)

    def in_elements(self) -> Floats:
        """Each element's matrix; shape (elements, corners, corners)."""
        elements, d = self.elements, self.problem.dimension
        rule, sides = elements.rule, 2 ** (d - 1)
        moments = np.zeros((d, sides, sides, len(elements)))
        for part in batches(len(rule.owner), 1 << 15):
            owner = rule.owner[part]
            position = elements.position(rule.points[:, part], owner)
            runs = np.flatnonzero(np.diff(owner, prepend=-1))
            for axis in range(d):
                across = hats(np.delete(position, axis, axis=0))
                weighted = across * self._beta_weights[part]
                for i, j in itertools.combinations_with_replacement(range(sides), 2):
                    sums = np.add.reduceat(weighted[i] * across[j], runs)
                    np.add.at(moments[axis, i, j], owner[runs], sums)
        row, column = np.triu_indices(sides, 1)
        moments[:, column, row] = moments[:, row, column]

        # A whole cell lumps these products. An element does so in proportion to its fill, so that
        # the scheme does not change abruptly as an edge leaves a cell.
        unequal = (corners(d - 1)[:, :, None] != corners(d - 1)[:, None, :]).sum(axis=0)
        lumping = np.eye(sides) / sides - 0.5**unequal / 3 ** (d - 1)
        moments += lumping[:, :, None] * moments[0].sum(axis=(0, 1))
        if rings := elements.cells.rings:
            moments[0] *= rings.radial_factor[
                elements.fragments.cell // elements.cells.grid.strides[0]
            ]

        unit = np.eye(2**d)
        rises = np.array([unit[b] - unit[a] for a, b in (sides_along(d, k) for k in range(d))])
        spread = np.einsum("k,kia,kjb->kijab", self._per_side, rises, rises)
        return np.asarray(np.tensordot(moments, spread, axes=([0, 1, 2], [0, 1, 2])))

    @cached_property
    def links(self) -> list[Links]:
        """For each axis, in the order of their starts."""
        elements, cells = self.elements, self.elements.cells
        used = self._numbering[0]
        nodes, found = used[used < cells.grid.size], []
        for axis, stride in enumerate(cells.grid.strides):
            first, last = sides_along(cells.grid.dimension, axis)
            starts = distinct(nodes - stride, nodes)
            starts = starts[cells.whole_share(starts, cells.offsets[first]) > 0]
            start = np.append(elements.entries[first], starts)
            end = np.append(elements.entries[last], starts + stride)
            table = np.tile([elements.fill, self.support, self.beta], len(first))
            table = np.hstack([table, np.tile([[1.0], [1.0], [0.0]], len(starts))])
            keys = start * elements.length + end
            order = np.argsort(keys, kind="stable")
            runs = np.flatnonzero(np.diff(keys[order], prepend=-1))
            fill, support, beta = np.maximum.reduceat(subset(table, order), runs, axis=1)
            one = order[runs]
            found.append(Links(start[one], end[one], beta * _ghost_share(fill, support)))
        return found

    def ghost_penalty(self) -> tuple[Ints, Floats]:
        """Unknowns in threes along a grid line, and the weight on the square of their second
        difference, which the needier of their two links sets."""
        triples, weights = [], []
        for links, per_side in zip(self.links, self._per_side, strict=True):
            a, b = links.in_line()
            need = np.maximum(links.need[a], links.need[b])
            a, b, need = (x[need > 0] for x in (a, b, need))
            triples.append(np.array([links.start[a], links.end[a], links.end[b]]))
            weights.append(per_side * self.elements.cells.volume * need)
        return np.hstack(triples), np.hstack(weights)

    def in_whole_cells(self, nodes: Ints, beta: Nodal) -> Sparse:
        """The rows of these nodes, from the whole cells around them. `beta` is at the nodes."""
        cells = self.elements.cells
        columns, weights = [nodes], [np.zeros(len(nodes))]
        for axis, stride in enumerate(cells.grid.strides):
            first, last = sides_along(cells.grid.dimension, axis)
            for step, own_corners in ((-stride, last), (stride, first)):
                share = cells.weighted_share(nodes, cells.offsets[own_corners], radial=axis == 0)
                mean = (take(beta, nodes) + take(beta, nodes + step)) / 2
                conductance = share * mean * cells.volume * self._per_side[axis]
                columns.append(nodes + step)
                weights.append(-conductance)
                weights[0] += conductance
        return sparse_rows(np.array(columns).T, np.array(weights).T, self.elements.length)
