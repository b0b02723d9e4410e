"""The heat that a velocity carries: ∫ v a · grad u, where a is capacity times velocity.

An element takes that integral as it stands. In whole cells, each side has a flow F, the integral of
a against the hat function across it, and gives F (u_end - u_start) / 2h to each of its ends. That
is the centred difference. Either way the rows sum to ∫ a · grad u of the multilinear u, so a stream
that has no divergence and crosses no wall neither makes nor loses heat.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches
from fdrun.immutable import immutable
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.operators.stencil import Stencil
from fdrun.volumes.cells import hat_slopes, hats, sides_along
from fdrun.volumes.shares import Shares


@immutable
class Advection:
    """Its terms are given over the volume of a cell, as the rows are."""

    shares: Shares

    @cached_property
    def _on_sides(self) -> Floats:
        """F / 2h from the whole cells, for each axis and for the side that starts at each node."""
        cells = self.shares.elements.cells
        grid, whole = cells.grid, np.flatnonzero(cells.whole)
        flows = np.zeros((grid.dimension, grid.size))
        for axis, speed in enumerate(self.shares.problem.advection):
            start, end = sides_along(grid.dimension, axis)
            for cell, amounts in (
                self.shares.in_whole_cells(whole, speed) if speed.constant != 0 else ()
            ):
                for offset, amount in zip(
                    cells.offsets[start], amounts[start] + amounts[end], strict=True
                ):
                    flows[axis, cell + offset] += amount
        return np.asarray(flows / (2 * grid.spacing[:, None]))

    @cached_property
    def in_elements(self) -> Floats:
        """Each element's matrix; shape (elements, corners, corners)."""
        elements, advection = self.shares.elements, self.shares.problem.advection
        rule, cells = elements.rule, elements.cells
        matrices = np.zeros((len(elements), len(cells.offsets), len(cells.offsets)))
        for part in batches(len(rule.owner), 1 << 13):
            owner, points = rule.owner[part], rule.points[:, part]
            speed = np.array([a.at(points, elements.fragments.side[owner]) for a in advection])
            position = elements.position(points, owner)
            slopes = hat_slopes(position, speed / cells.grid.spacing[:, None])
            products = (hats(position) * self.shares.weights[part])[:, None] * slopes
            runs = np.flatnonzero(np.diff(owner, prepend=-1))
            sums = np.add.reduceat(products, runs, axis=2)
            np.add.at(matrices, owner[runs], np.moveaxis(sums, 2, 0))
        return matrices / cells.volume

    def in_whole_cells(self, nodes: Ints) -> Sparse:
        """The rows of these nodes, from the whole cells around them."""
        elements = self.shares.elements
        columns, weights = [nodes], [np.zeros(len(nodes))]
        for flows, stride in zip(self._on_sides, elements.cells.grid.strides, strict=True):
            columns += [nodes - stride, nodes + stride]
            weights += [-flows[nodes - stride], flows[nodes]]
            weights[0] += flows[nodes - stride] - flows[nodes]
        return sparse_rows(np.array(columns).T, np.array(weights).T, elements.length)

    def added_to(self, stencil: Stencil, regular: Bools) -> Stencil:
        """The stencil less this term, at the regular nodes."""
        grid, diffusion, drift = stencil.grid, [], []
        for axis, h in enumerate(grid.spacing):
            ahead = self._on_sides[axis].reshape(grid.shape)
            behind = np.roll(ahead, 1, axis)
            diffusion.append(stencil.diffusion[axis] - regular * h**2 * (ahead - behind) / 2)
            drift.append((stencil.drift[axis] if stencil.drift else 0) - h * (ahead + behind))
        return replace(stencil, diffusion=tuple(diffusion), drift=tuple(drift))

    def of(self, vector: Floats) -> Floats:
        """The term in each row."""
        elements = self.shares.elements
        by_corner = np.einsum("eij,je->ie", self.in_elements, vector[elements.entries])
        rows = np.bincount(elements.entries.ravel(), by_corner.ravel(), len(vector))
        size = elements.cells.grid.size
        for flows, stride in zip(self._on_sides, elements.cells.grid.strides, strict=True):
            half = flows[:-stride] * (vector[stride:size] - vector[: size - stride])
            rows[stride:size] += half
            rows[: size - stride] += half
        return np.asarray(rows)
