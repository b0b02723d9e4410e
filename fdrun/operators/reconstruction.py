"""The function behind a nodal field, at the order of the method that made it.

Away from the edges it is the tensor-product interpolant. Near them, each block of cells has a
least-squares polynomial on the nodes of its own side and on the boundary values among them.
"""

import itertools
from functools import cached_property

import numpy as np

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, batches
from fdrun.geometry.blocks import Blocks, dilated
from fdrun.geometry.clouds import Clouds, gather, nearest_unknowns, radius_for
from fdrun.geometry.cut import INNER, OUTER, Cut
from fdrun.operators.fornberg import fornberg
from fdrun.operators.polynomials import Basis, NormalEquations, coefficient_count

_MOST_VARIANCE = 1e4


class Reconstruction:
    def __init__(self, cut: Cut, values: Floats, trace: Floats, order: int) -> None:
        """`trace` holds the field's value at each crossing, or NaN where it is not known."""
        self.cut, self.values, self.trace = cut, values, trace
        grid, self.order = cut.grid, max(order + order % 2, 2)
        d = grid.dimension
        self.degree = self.order + (d < 3)
        self.blocks = Blocks(grid, 4 if max(grid.intervals) > (np.inf, 256, 64)[d - 1] else 2)
        self._keys = np.zeros(0, dtype=np.intp)
        self._places = np.zeros((d, 0))
        self._basis = Basis(self.degree, np.zeros((0, d, 1)), np.zeros((0, d, d)))
        self._coefficients = np.zeros((0, coefficient_count(d, self.degree)))

    @cached_property
    def clean(self) -> Bools:
        """The unknowns with no edge next to them."""
        return np.asarray(self.cut.unknown & (self.cut.blocked.reshape(self.cut.grid.shape) == 0))

    def __call__(self, points: Floats, side: Ints) -> Floats:
        """The values at a moderate number of points; NaN where no node of that side is near."""
        grid, width = self.cut.grid, self.order + 2
        position = grid.steps(points)
        first = np.floor(position).astype(np.intp) - (width // 2 - 1)
        window = np.array(list(itertools.product(range(width), repeat=grid.dimension))).T
        nodes = (grid.strides @ first)[:, None] + grid.strides @ window
        inner = np.all((first >= 0) & (first + width <= np.array(grid.shape)[:, None]), axis=0)
        inner &= self.clean.take(nodes, mode="clip").all(axis=1)
        result = np.empty(len(side))
        if inner.any():
            offset = (position - first)[:, inner]
            weights = fornberg(np.tile(np.arange(width), (offset.size, 1)), offset.ravel())[0]
            weights = weights.reshape(grid.dimension, -1, width)
            product = np.prod([w[:, k] for w, k in zip(weights, window, strict=True)], axis=0)
            result[inner] = np.sum(product * self.values.ravel()[nodes[inner]], axis=1)
        if not inner.all():
            result[~inner] = self.fitted(points[:, ~inner], side[~inner])
        return result

    def fitted(
        self, points: Floats, side: Ints, *, gradient: bool = False, normal: Floats | None = None
    ) -> Floats:
        """The values of the blocks' polynomials; with `gradient`, also a row for each slope.

        For points on an edge, the outward `normal` says which wall of a thin gap they are on.
        """
        grid = self.cut.grid
        fit = self._fits_for(points if normal is None else points - 0.05 * grid.h * normal, side)
        result = np.empty((1 + gradient * grid.dimension, len(side)))
        if not len(self._keys):
            return np.full(result.shape if gradient else len(side), np.nan)
        tables = [self._coefficients]
        if gradient:
            tables += list(self._basis.gradient(self._coefficients) / grid.spacing[:, None, None])

        def evaluate(part: slice) -> None:
            own = fit[part]
            offsets = (points[:, part] - self._places[:, own]) / grid.spacing[:, None]
            monomials = self._basis.at_each(offsets, own)
            for row, table in zip(result, tables, strict=True):
                row[part] = np.einsum("kp,pk->p", monomials, table[own])

        threads.each(evaluate, batches(len(side), 200_000 // self._coefficients.shape[1]))
        result[:, fit < 0] = np.nan
        return result if gradient else np.asarray(result[0])

    @cached_property
    def _gaps(self) -> Bools:
        """By side and block: whether that side is near both walls of a gap."""
        cut, c, blocks = self.cut, self.cut.crossings, self.blocks
        side = cut.side.ravel()[c.node]
        ahead = np.arange(1, 2 * blocks.cells + 3)
        index = cut.grid.index(c.node)[:, :, None] + c.step[:, :, None] * ahead
        beyond = np.ravel_multi_index(tuple(index), cut.grid.shape, mode="clip")
        facing = np.any(cut.side.ravel()[beyond] == side[:, None], axis=1)
        facing &= np.abs(c.normal[c.axis, np.arange(len(c))]) > 0.5  # Not a line that grazes.
        marks = np.zeros((OUTER + 1, np.prod(blocks.shape)), dtype=bool)
        marks[side[facing], blocks.holding(c.point[:, facing])] = True
        return dilated(marks.reshape(-1, *blocks.shape)).reshape(OUTER + 1, -1)

    def _fits_for(self, points: Floats, side: Ints) -> Ints:
        """The number of each point's polynomial, made now if need be; -1 if there can be none."""
        cut, grid, blocks = self.cut, self.cut.grid, self.blocks
        block = blocks.holding(points)
        # A key is a node, or past the nodes a block and a side. A block at a gap may hold both of
        # its walls, so there each point takes the fit around the nearest node in sight.
        keys = grid.size + 2 * block + (side - INNER)
        at_gap = np.flatnonzero(self._gaps[side, block])
        if len(at_gap):
            # Quadrature crowds points into corners; those that all but coincide share a search.
            spots = np.vstack([np.rint(2048 * grid.steps(points[:, at_gap])), side[at_gap]])
            _, first, same = np.unique(spots, axis=1, return_index=True, return_inverse=True)
            found = nearest_unknowns(cut, points[:, at_gap[first]], side[at_gap[first]], 3)
            keys[at_gap] = found[same.ravel()]
        wanted, inverse = np.unique(keys, return_inverse=True)
        new = np.setdiff1d(wanted[wanted >= 0], self._keys, assume_unique=True)
        if len(new):
            by_block = new >= grid.size
            number, parity = np.divmod(new[by_block] - grid.size, 2)
            index = np.array(np.unravel_index(number, blocks.shape))
            anchors, places = new.copy(), np.empty((grid.dimension, len(new)))
            places[:, ~by_block] = grid.points(new[~by_block])
            places[:, by_block] = np.mean(blocks.corners(index, index), axis=0)
            anchors[by_block] = nearest_unknowns(
                cut, places[:, by_block], INNER + parity, blocks.cells + 2, visible=False
            )
            self._add(new[anchors >= 0], anchors[anchors >= 0], places[:, anchors >= 0])
        if not len(self._keys):
            return np.full(len(side), -1)
        ranking = np.argsort(self._keys)
        found = ranking[np.minimum(np.searchsorted(self._keys[ranking], wanted), len(ranking) - 1)]
        return np.asarray(np.where(self._keys[found] == wanted, found, -1)[inverse])

    def _add(self, keys: Ints, anchors: Ints, places: Floats) -> None:
        size = max(400_000 // (self._coefficients.shape[1] * self._count(self.degree)), 16)
        parts = threads.each(
            lambda p: self._fit(anchors[p], places[:, p]), batches(len(keys), size)
        )
        bases = [self._basis, *(basis for basis, _ in parts)]
        self._basis = Basis(
            self.degree,
            np.concatenate([basis.centre for basis in bases]),
            np.concatenate([basis.whitening for basis in bases]),
        )
        self._coefficients = np.concatenate([self._coefficients, *(c for _, c in parts)])
        self._keys, self._places = np.append(self._keys, keys), np.hstack([self._places, places])

    def _count(self, degree: int) -> int:
        d = self.cut.grid.dimension
        coefficients = coefficient_count(d, degree)
        return (
            coefficients + 1 if d == 1 else max(5 * coefficients // 2, (self.blocks.cells + 1) ** d)
        )

    def _fit(self, anchors: Ints, places: Floats, wide: bool = False) -> tuple[Basis, Floats]:
        """Fits of the full degree; failing that on more nodes, and then of lower degrees."""
        grid, count = self.cut.grid, self._count(self.degree) * (1 + wide)
        radius = radius_for(grid.dimension, count * (1 + wide)) + 1
        clouds = gather(self.cut, anchors, places, count, radius, by_sight=wide)
        offsets, valid, data = self._with_boundary_values(clouds, places)
        distance = np.sqrt(np.sum(offsets**2, axis=0))
        weight = valid * (1 + distance / self.blocks.cells) ** (-self.degree / 2 - (not wide))
        weight /= weight.max(axis=1, keepdims=True)
        basis = Basis.of(offsets, weight, self.degree)
        design = basis.at(offsets, weight)
        corners = np.array(list(itertools.product((-0.5, 0.5), repeat=grid.dimension))).T
        probes = basis.at((grid.index(anchors) - grid.steps(places))[:, :, None] + corners[:, None])

        level = self.values.ravel()[anchors]
        data = (data - level[:, None]) * weight
        coefficients = np.zeros((len(anchors), len(design)))
        todo: Ints | slice = slice(None)
        for degree in range(self.degree, -1 if wide else self.degree - 1, -1):
            used = coefficient_count(grid.dimension, degree)
            equations = NormalEquations.of(design[:used, todo])
            coefficients[todo] = 0
            coefficients[todo, :used], variance = equations.fit(
                data[todo], probes[:used, todo].transpose(1, 0, 2)
            )
            todo = left = np.arange(len(anchors))[todo][~(variance < _MOST_VARIANCE)]
            if not len(left):
                break
        coefficients[:, 0] += level
        if len(left) and not wide:
            other, coefficients[left] = self._fit(anchors[left], places[:, left], wide=True)
            basis.centre[left], basis.whitening[left] = other.centre, other.whitening
        return basis, coefficients

    def _with_boundary_values(self, clouds: Clouds, places: Floats) -> tuple[Floats, Bools, Floats]:
        """The clouds' offsets, validity and values, with the known crossings of their nodes."""
        c, grid = self.cut.crossings, self.cut.grid
        cloud, member = np.nonzero(clouds.valid & (self.cut.blocked[clouds.nodes] > 0))
        first, last = (
            np.searchsorted(c.node, clouds.nodes[cloud, member], s) for s in ("left", "right")
        )
        crossing = np.repeat(last - np.cumsum(last - first), last - first)
        crossing += np.arange(len(crossing))
        known = ~np.isnan(self.trace[crossing])
        cloud, crossing = np.repeat(cloud, last - first)[known], crossing[known]
        slot = clouds.nodes.shape[1] + np.arange(len(cloud)) - np.searchsorted(cloud, cloud)
        more = (
            (0, 0),
            (0, slot.max(initial=clouds.nodes.shape[1] - 1) + 1 - clouds.nodes.shape[1]),
        )
        offsets, valid = np.pad(clouds.offsets, ((0, 0), *more)), np.pad(clouds.valid, more)
        data = np.pad(self.values.ravel()[clouds.nodes], more)
        offsets[:, cloud, slot] = (c.point[:, crossing] - places[:, cloud]) / grid.spacing[:, None]
        valid[cloud, slot], data[cloud, slot] = True, self.trace[crossing]
        return offsets, valid, data
