"""A nodal field near the edges, as a least-squares polynomial for each block of cells.

A polynomial is fitted to the nearest nodes of one material, and to the Dirichlet values among
them. It is made when a point first needs it. All but the last products depend on the geometry
alone, so a shelf can keep them for other fields.
"""

import itertools
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from fdrun import threads
from fdrun.arrays import Floats, Ints, batches, distinct, subset
from fdrun.geometry import shelf
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.clouds import nearest_unknowns
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.block_weights import Fitter, Weights
from fdrun.operators.polynomials import Basis

_SAME_PLACE = 2048
"""Quadrature crowds points into corners. Those within a step over this share a search."""
_FITS_AT_ONCE, _MONOMIALS_AT_ONCE = 1024, 100_000


@immutable
class _Batch:
    """Fits that are made together."""

    keys: Ints
    centres: Floats
    anchors: Ints
    """The node from which each one's cloud grows."""


class BlockFits:
    def __init__(
        self, cut: Cut, blocks: Blocks, values: Floats, trace: Floats, degree: int, shape: object
    ) -> None:
        """`shape` stands for the cut in the keys of the shelf."""
        self.cut, self.blocks, self.values, self.trace = cut, blocks, values, trace
        self._fitter, d = Fitter(cut, ~np.isnan(trace), degree, blocks.cells), cut.grid.dimension
        self._shape = shape
        self._name = shelf.kept(("fits", shape, self._fitter.held, degree), object)
        self._keys: Ints = np.zeros(0, dtype=np.intp)
        self._centres: Floats = np.zeros((d, 0))
        self._basis = Basis(degree, np.zeros((0, d, 1)), np.zeros((0, d, d)))
        self._coefficients: Floats = np.zeros((0, self._fitter.coefficients))

    def evaluate(self, points: Floats, side: Ints, gradient: bool, normal: Floats | None) -> Floats:
        """As `Reconstruction.evaluate`."""
        grid = self.cut.grid
        fit = self._fits_for(points if normal is None else points - 0.05 * grid.h * normal, side)
        result = np.full((1 + gradient * grid.dimension, len(side)), np.nan)
        if not len(self._keys) or not len(side):
            return result
        tables = [self._coefficients]
        if gradient:
            tables += list(self._basis.gradient(self._coefficients) / grid.spacing[:, None, None])
        parts = list(batches(len(side), _MONOMIALS_AT_ONCE // self._fitter.coefficients))

        def monomials(part: slice) -> Floats:
            offsets = (points[:, part] - subset(self._centres, fit[part])) / grid.spacing[:, None]
            return self._basis.at_each(offsets, fit[part])

        key = "monomials", self._name, self._keys, points, fit
        known = shelf.kept_if_room(
            key, 8 * len(side) * self._fitter.coefficients, lambda: threads.each(monomials, parts)
        )

        def fill(k: int) -> None:
            at_points = monomials(parts[k]) if known is None else known[k]
            for row, table in zip(result, tables, strict=True):
                row[parts[k]] = np.einsum("kp,pk->p", at_points, table.take(fit[parts[k]], axis=0))

        threads.each(fill, range(len(parts)))
        result[:, fit < 0] = np.nan
        return result

    # A fit's key is the node at its centre, or past the nodes a block and a material.

    def _block_keys(self, block: Ints, side: Ints) -> Ints:
        return np.asarray(self.cut.grid.size + block * self.cut.partition.count + (side - 1))

    @cached_property
    def _keys_at_gaps(self) -> Ints:
        """The blocks in which a material is near both walls of a gap."""
        cut, c, blocks = self.cut, self.cut.crossings, self.blocks
        ahead = np.arange(1, 2 * blocks.cells + 3)
        index = cut.grid.index(c.node)[:, :, None] + c.step[:, :, None] * ahead
        beyond = np.ravel_multi_index(tuple(index), cut.grid.shape, mode="clip")
        facing = np.any(cut.side.ravel()[beyond] == c.side[:, None], axis=1)
        facing &= np.abs(c.normal[c.axis, np.arange(len(c))]) > 0.5  # Not a line that grazes.
        marked = np.array(np.unravel_index(blocks.holding(c.point[:, facing]), blocks.shape))
        around = np.array(list(itertools.product((-1, 0, 1), repeat=cut.grid.dimension))).T
        near = np.ravel_multi_index(
            tuple(marked[:, None] + around[:, :, None]), blocks.shape, mode="clip"
        )
        return distinct(self._block_keys(near, c.side[facing]).ravel())

    def _keys_of(self, points: Floats, side: Ints) -> tuple[Ints, Ints]:
        """The keys that occur, and each point's place among them.

        A block at a gap may hold both of its walls, so there the nearest node in sight is the key.
        """
        keys = self._block_keys(self.blocks.holding(points), side)
        gaps = shelf.kept(("gaps", self._shape), lambda: self._keys_at_gaps)
        at_gap = np.flatnonzero(np.isin(keys, gaps)) if len(gaps) else gaps
        if len(at_gap):
            steps = self.cut.grid.steps(subset(points, at_gap))
            places = np.vstack([np.rint(_SAME_PLACE * steps), side[at_gap]])
            _, first, same = np.unique(places, axis=1, return_index=True, return_inverse=True)
            found = nearest_unknowns(
                self.cut, subset(points, at_gap[first]), side[at_gap[first]], 3
            )
            keys[at_gap] = found[same.ravel()]
        # The points of a rule come box by box, so it is enough to sort the first of each run.
        starts = np.flatnonzero(np.diff(keys, prepend=-2))
        wanted, place = np.unique(keys[starts], return_inverse=True)
        return wanted, np.repeat(place, np.diff(starts, append=len(keys)))

    def _fits_for(self, points: Floats, side: Ints) -> Ints:
        """The number of each point's polynomial, made now if need be; -1 if there can be none."""
        wanted, place = shelf.kept(
            ("keys", self._shape, points, side), lambda: self._keys_of(points, side)
        )
        fits = self._numbers_of(wanted)
        if len(new := wanted[(fits < 0) & (wanted >= 0)]):
            self._add(new)
            fits = self._numbers_of(wanted)
        return np.asarray(fits[place])

    def _numbers_of(self, keys: Ints) -> Ints:
        if not len(self._keys):
            return np.full(len(keys), -1)
        ranking = np.argsort(self._keys, kind="stable")
        found = ranking[np.minimum(np.searchsorted(self._keys[ranking], keys), len(ranking) - 1)]
        return np.where(self._keys[found] == keys, found, -1)

    def _batch_of(self, keys: Ints) -> _Batch:
        """Without the fits that have no node of their material near."""
        cut, blocks = self.cut, self.blocks
        by_block = keys >= cut.grid.size
        block, material = np.divmod(keys[by_block] - cut.grid.size, cut.partition.count)
        index = np.array(np.unravel_index(block, blocks.shape))
        centres, anchors = np.empty((cut.grid.dimension, len(keys))), keys.copy()
        centres[:, ~by_block] = cut.grid.points(keys[~by_block])
        centres[:, by_block] = np.mean(blocks.corners(index, index), axis=0)
        anchors[by_block] = nearest_unknowns(
            cut, centres[:, by_block], material + 1, blocks.cells + 2, visible=False
        )
        return _Batch(keys[anchors >= 0], centres[:, anchors >= 0], anchors[anchors >= 0])

    def _add(self, keys: Ints) -> None:
        fitter = self._fitter
        batch = shelf.kept(("batch", self._shape, keys), lambda: self._batch_of(keys))
        count, old = len(batch.keys), len(self._keys)
        self._keys = np.append(self._keys, batch.keys)
        self._centres = np.hstack([self._centres, batch.centres])
        self._coefficients = _lengthened(self._coefficients, count)
        centre, whitening = (
            _lengthened(table, count) for table in (self._basis.centre, self._basis.whitening)
        )
        self._basis = Basis(fitter.degree, centre, whitening)
        parts = list(batches(count, min(_FITS_AT_ONCE, max(-(-count // 2), _FITS_AT_ONCE // 4))))

        def weights_of(part: slice) -> Iterable[Weights]:
            return fitter.weights(batch.anchors[part], batch.centres[:, part])

        known = shelf.kept_if_room(
            ("weights", self._name, keys),
            16 * count * fitter.coefficients * fitter.cloud_size,
            lambda: threads.each(lambda part: list(weights_of(part)), parts),
        )

        def fit(k: int) -> None:
            own = slice(old + parts[k].start, old + parts[k].stop)
            for weights in weights_of(parts[k]) if known is None else known[k]:
                weights.fill(self._coefficients[own], self._values_at)
                centre[own][weights.fits] = weights.basis.centre[weights.pattern]
                whitening[own][weights.fits] = weights.basis.whitening[weights.pattern]

        threads.each(fit, range(len(parts)))

    def _values_at(self, sources: Ints) -> Floats:
        values, on_edge = self.values.take(sources, mode="clip"), sources >= self.values.size
        values[on_edge] = self.trace[sources[on_edge] - self.values.size]
        return np.asarray(values)


def _lengthened(table: Floats, count: int) -> Floats:
    return np.concatenate([table, np.empty((count, *table.shape[1:]))])
