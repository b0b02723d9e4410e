"""The function behind a vector of the scheme.

In each cell it is the multilinear interpolant of the material's own unknowns, so it can be read in
a layer that holds no node. That interpolant errs by

    Σ_axes ξ (1 - ξ) δ²u / 2

at the position ξ in the unit cell. This is of the scheme's order, but it changes erratically from
grid to grid at a fixed point, and would spoil an estimate of the error. So it is taken off.
"""

from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches, subset
from fdrun.operators.operator import Operator
from fdrun.operators.reconstruction import Reconstruction
from fdrun.volumes.cells import cell_at, hat_slopes, hats
from fdrun.volumes.conduction import Links
from fdrun.volumes.elements import Elements
from fdrun.volumes.unresolved import sagging_layer, without_own_unknowns

_NUDGE = 16
"""The round-offs by which a point is moved off a wall, to find its side of a thin gap."""


class Multilinear(Reconstruction):
    linear = False
    """The second differences are limited, so the function is not linear in the vector."""
    beyond_nodes = True

    def __init__(
        self,
        operator: Operator,
        vector: Floats,
        trace: Floats,
        elements: Elements,
        links: list[Links],
    ) -> None:
        super().__init__(operator.cut, operator.on_grid(vector), trace, 2)
        self.vector, self.elements, self.links = vector, elements, links
        self._regular = operator.regular

    @cached_property
    def smooth(self) -> Bools:
        """The cut's crossings miss a layer that lies between two nodes of one material."""
        return self._regular[: self.cut.grid.size].reshape(self.cut.grid.shape)

    def unseen(self, wall: Floats, interfaces: Floats) -> Floats | None:
        doubtful = (without_own_unknowns(self.cut, self.elements, p) for p in (wall, interfaces))
        point = super().unseen(*doubtful)
        return sagging_layer(self.elements) if point is None and interfaces.size else point

    def evaluate(
        self,
        points: Floats,
        side: Ints,
        *,
        gradient: bool = False,
        normal: Floats | None = None,
        near_edge: bool = False,
    ) -> Floats:
        if normal is not None:
            points = points - _NUDGE * self.cut.grid.roundoff * normal
        result = np.empty((1 + gradient * len(points), len(side)))
        for part in batches(len(side), 1 << 16):
            result[:, part] = self._evaluate(points[:, part], side[part], gradient)
        return result

    def _evaluate(self, points: Floats, side: Ints, gradient: bool) -> Floats:
        elements, cells, grid = self.elements, self.elements.cells, self.cut.grid
        # Each point's home is a whole cell, or an element, which is numbered after the cells.
        home = cell_at(grid, points)
        in_element = ~cells.whole[home]
        home[in_element] = grid.size + elements.holding(
            subset(points, in_element), side[in_element]
        )
        homes, place = np.unique(home, return_inverse=True)
        whole, element = homes[homes < grid.size], homes[homes >= grid.size] - grid.size
        entries = np.hstack([whole + cells.offsets[:, None], elements.entries[:, element]])
        origin = np.hstack([grid.points(whole), elements.origin[:, element]])

        position = (points - subset(origin, place)) / grid.spacing[:, None]
        values = subset(self.vector[entries], place)
        bends = subset(np.array([self._bend(entries, axis) for axis in range(len(points))]), place)
        bulge = np.sum(position * (1 - position) * bends, axis=0) / 2
        rows = [np.sum(hats(position) * values, axis=0) - bulge]
        for axis, direction in enumerate(np.eye(len(points)) if gradient else ()):
            slope = np.sum(hat_slopes(position, direction) * values, axis=0)
            rows.append((slope + (position[axis] - 0.5) * bends[axis]) / grid.spacing[axis])
        return np.array(rows)

    def _bend(self, entries: Ints, axis: int) -> Floats:
        """A cell's second difference along an axis: the mean of those known at its corners.

        It is limited to twice the least of them, so that it adds no wiggle at a singular point.
        """
        links, u, stride = self.links[axis], self.vector, self.cut.grid.strides[axis]
        known = np.full(entries.shape, np.nan)
        regular = self._regular[entries]
        nodes = entries[regular]
        known[regular] = u[nodes - stride] - 2 * u[nodes] + u[nodes + stride]
        middle, before, after = links.neighbours
        if len(middle):
            place = np.minimum(np.searchsorted(middle, entries), len(middle) - 1)
            listed = middle[place] == entries
            place = place[listed]
            known[listed] = u[before[place]] - 2 * u[middle[place]] + u[after[place]]
        count = np.count_nonzero(~np.isnan(known), axis=0)
        mean = np.nansum(known, axis=0) / np.maximum(count, 1)
        least, most = np.fmin.reduce(known), np.fmax.reduce(known)
        return np.asarray(np.clip(mean, np.fmin(2 * most, 0), np.fmax(2 * least, 0)))
