"""Each unknown's share of a source or a coefficient: its integral against the hat function.

The hat functions sum to one, so the shares sum to the whole integral, even of a source that is
narrower than a cell. They are given over the volume of a cell, as the rows are. In a body of
revolution they include its weight.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints, batches, distinct
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.volumes.cells import hats, weighted
from fdrun.volumes.elements import Elements

_GAUSS_POINTS = 3
"""Along each side of a whole cell."""
_MOST_POINTS = 3_000_000
"""On a grid that needs more, the regular rows take f + Σ δ²f / 12 from the values at the nodes.
That is the same integral to fourth order."""


@immutable
class Shares:
    problem: Problem
    cut: Cut
    elements: Elements
    rows: Ints
    """The irregular rows."""
    number: Ints
    """The place in `rows` of the elements' unknowns."""

    def of(self, data: Data, t: float = 0.0) -> Floats:
        elements, cells = self.elements, self.elements.cells
        vector, rule, side = np.zeros(elements.length), elements.rule, elements.fragments.side
        if data.constant == 0:
            return vector
        at_nodes, nodes = vector[: cells.grid.size], self.rows[self.rows < cells.grid.size]
        if data.piecewise_constant:
            np.copyto(at_nodes, np.ravel(data.on(self.cut)), where=self.cut.unknown.ravel())
            beside_edges = at_nodes[nodes] * cells.weighted_share(nodes, cells.offsets)
            if cells.rings:
                at_nodes.reshape(cells.grid.shape[0], -1)[:] *= cells.rings.at_nodes[:, None]
            at_nodes[nodes] = beside_edges
            amounts: Floats = self._of_one * data.at(elements.fragments.point, side)
        else:
            if np.count_nonzero(cells.whole) * _GAUSS_POINTS**cells.grid.dimension <= _MOST_POINTS:
                at_nodes += self._over_whole_cells(np.flatnonzero(cells.whole), data, t)
            else:
                self._from_nodes(at_nodes, data, t)
                around = distinct((nodes - cells.offsets[:, None]).ravel())
                at_nodes[nodes] = self._over_whole_cells(around[cells.whole[around]], data, t)[
                    nodes
                ]
            amounts = self._by_corner(self.weights * data.at(rule.points, side[rule.owner], t=t))
        vector[self.rows] += np.bincount(self.number.ravel(), amounts.ravel(), len(self.rows))
        return vector

    @cached_property
    def weights(self) -> Floats:
        """Of the elements' rule."""
        return weighted(self.problem, self.elements.rule.points, self.elements.rule.weights)

    def in_whole_cells(
        self, chosen: Ints, data: Data, t: float = 0.0
    ) -> Iterator[tuple[Ints, Floats]]:
        """A batch of the chosen cells at a time, with the share of each corner in each."""
        grid, d = self.cut.grid, self.cut.grid.dimension
        plain = data.piecewise_constant or len(chosen) * _GAUSS_POINTS**d > _MOST_POINTS
        nodes, weights = np.polynomial.legendre.leggauss(2 if plain else _GAUSS_POINTS)
        index = np.indices((len(nodes),) * d).reshape(d, -1)
        position = (nodes[index] + 1) / 2
        to_corners = hats(position) * np.prod(weights[index] / 2, axis=0)
        within = (position * grid.spacing[:, None])[:, :, None]
        for part in batches(len(chosen), (1 << 16) // index.shape[1]):
            cell = chosen[part]
            points = (grid.points(cell)[:, None, :] + within).reshape(d, -1)
            values = data.at(points, np.tile(self.cut.side.ravel()[cell], index.shape[1]), t=t)
            yield cell, to_corners @ weighted(self.problem, points, values).reshape(-1, len(cell))

    def _over_whole_cells(self, chosen: Ints, data: Data, t: float) -> Floats:
        totals = np.zeros(self.cut.grid.size)
        for cell, amounts in self.in_whole_cells(chosen, data, t):
            for offset, amount in zip(self.elements.cells.offsets, amounts, strict=True):
                totals[cell + offset] += amount
        return totals

    def _from_nodes(self, out: Floats, data: Data, t: float) -> None:
        grid, values = self.cut.grid, np.ravel(data.on(self.cut, t))
        if self.problem.revolution:
            values = values * np.repeat(self.problem.weight.at(grid.axes[0][None]), grid.strides[0])
        margin, unknown = int(grid.strides[0]), self.cut.unknown.ravel()
        for part in batches(grid.size - 2 * margin, 1 << 15):
            low, high = part.start + margin, part.stop + margin
            total = (12 - 2 * grid.dimension) * values[low:high]
            for step in (*grid.strides, *-grid.strides):
                total += values[low + step : high + step]
            np.divide(total, 12, out=out[low:high], where=unknown[low:high])

    @cached_property
    def _of_one(self) -> Floats:
        return self._by_corner(self.weights)

    def _by_corner(self, amounts: Floats) -> Floats:
        elements, rule = self.elements, self.elements.rule
        totals = np.zeros(self.number.shape)
        for part in batches(len(amounts), 1 << 15):
            owner = rule.owner[part]
            shared = hats(elements.position(rule.points[:, part], owner)) * amounts[part]
            runs = np.flatnonzero(np.diff(owner, prepend=-1))
            for total, sums in zip(totals, np.add.reduceat(shared, runs, axis=1), strict=True):
                np.add.at(total, owner[runs], sums)
        return totals / elements.cells.volume
