"""A nodal field near the edges, as a least-squares polynomial for each block of cells.

A polynomial is fitted to the nearest nodes of one material, and to the Dirichlet values among
them. It is made when a point first needs it. Where many fields on one grid are to be measured, the
fits can be kept as weights on the samples, which then serve each field for a product.
"""

import contextlib
import itertools
from collections.abc import Hashable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, batches, distinct
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.clouds import Clouds, gather, nearest_unknowns, radius_for
from fdrun.geometry.cut import Cut
from fdrun.operators.polynomials import Basis, NormalEquations, coefficient_count

_MOST_VARIANCE = 1e4
"""A fit that magnifies the variance of its data more than this has too few grid lines."""
_NODES_PER_COEFFICIENT = 2.5
_SAME_PLACE = 2048
"""Quadrature crowds points into corners. Those within a step over this share a search."""
_MOST_KEPT_BYTES = 3e8


@dataclass(frozen=True)
class _Samples:
    """What each fit is made to match. All have the shape (fits, samples)."""

    offsets: Floats
    """From the fit's centre, in steps, with the dimension first."""
    valid: Bools
    sources: Ints
    """Their places among the values at the nodes, which are followed by those at the crossings."""


@dataclass(frozen=True)
class _Weights:
    """The leading coefficients of some fits, as weights on each sample less the anchor's value."""

    fits: Ints
    anchors: Ints
    sources: Ints
    weights: Floats
    """Shape (fits, samples, coefficients)."""

    def fill(self, coefficients: Floats, known: Floats) -> None:
        level = known[self.anchors]
        leading = ((known[self.sources] - level[:, None])[:, None] @ self.weights)[:, 0]
        leading[:, 0] += level
        coefficients[self.fits] = 0
        coefficients[self.fits, : leading.shape[1]] = leading


@dataclass(frozen=True)
class _Batch:
    """Fits that were made together."""

    keys: Ints
    centres: Floats
    bases: list[Basis]
    weights: list[_Weights]
    """Only if they are to be kept. Where a fit was tried again, the later entry holds."""


@dataclass
class KeptFits:
    """Fits that serve again, for each field that is evaluated within `in_use`."""

    batches: dict[Hashable, _Batch] = field(default_factory=dict)
    bytes: int = 0

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        token = _kept.set(self)
        try:
            yield
        finally:
            _kept.reset(token)


_kept: ContextVar[KeptFits | None] = ContextVar("kept fits", default=None)


class BlockFits:
    def __init__(
        self, cut: Cut, blocks: Blocks, values: Floats, trace: Floats, degree: int
    ) -> None:
        self.cut, self.blocks, self.degree = cut, blocks, degree
        self.values, self.trace = values, trace
        d = cut.grid.dimension
        self._keys: Ints = np.zeros(0, dtype=np.intp)
        self._centres: Floats = np.zeros((d, 0))
        self._basis = Basis(degree, np.zeros((0, d, 1)), np.zeros((0, d, d)))
        self._coefficients: Floats = np.zeros((0, coefficient_count(d, degree)))

    def evaluate(self, points: Floats, side: Ints, gradient: bool, normal: Floats | None) -> Floats:
        """As `Reconstruction.evaluate`."""
        grid = self.cut.grid
        fit = self._fits_for(points if normal is None else points - 0.05 * grid.h * normal, side)
        result = np.full((1 + gradient * grid.dimension, len(side)), np.nan)
        if not len(self._keys):
            return result
        tables = [self._coefficients]
        if gradient:
            tables += list(self._basis.gradient(self._coefficients) / grid.spacing[:, None, None])

        def fill(part: slice) -> None:
            offsets = (points[:, part] - self._centres[:, fit[part]]) / grid.spacing[:, None]
            monomials = self._basis.at_each(offsets, fit[part])
            for row, table in zip(result, tables, strict=True):
                row[part] = np.einsum("kp,pk->p", monomials, table[fit[part]])

        threads.each(fill, batches(len(side), 200_000 // self._coefficients.shape[1]))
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

    def _keys_of(self, points: Floats, side: Ints) -> Ints:
        """A block at a gap may hold both of its walls, so there the nearest node in sight is it."""
        keys = self._block_keys(self.blocks.holding(points), side)
        at_gap = np.flatnonzero(np.isin(keys, self._keys_at_gaps))
        if len(at_gap):
            steps = self.cut.grid.steps(points[:, at_gap])
            places = np.vstack([np.rint(_SAME_PLACE * steps), side[at_gap]])
            _, first, same = np.unique(places, axis=1, return_index=True, return_inverse=True)
            found = nearest_unknowns(self.cut, points[:, at_gap[first]], side[at_gap[first]], 3)
            keys[at_gap] = found[same.ravel()]
        return keys

    def _fits_for(self, points: Floats, side: Ints) -> Ints:
        """The number of each point's polynomial, made now if need be; -1 if there can be none."""
        wanted, inverse = np.unique(self._keys_of(points, side), return_inverse=True)
        new = np.setdiff1d(wanted[wanted >= 0], self._keys, assume_unique=True)
        if len(new):
            self._add(new)
        if not len(self._keys):
            return np.full(len(side), -1)
        ranking = np.argsort(self._keys)
        found = ranking[np.minimum(np.searchsorted(self._keys[ranking], wanted), len(ranking) - 1)]
        return np.asarray(np.where(self._keys[found] == wanted, found, -1)[inverse])

    def _centres_of(self, keys: Ints) -> tuple[Floats, Ints]:
        """Each fit's centre, and the node from which its cloud grows; -1 if there is none."""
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
        return centres, anchors

    def _add(self, keys: Ints) -> None:
        kept, held = _kept.get(), np.isnan(self.trace).tobytes()
        name = self.cut.grid, self.cut.crossings.node.tobytes(), held, self.degree, keys.tobytes()
        if kept is not None and name in kept.batches:
            batch = kept.batches[name]
            coefficients: Floats = np.zeros((len(batch.keys), self._coefficients.shape[1]))
            known = np.append(self.values, np.nan_to_num(self.trace))
            for weights in batch.weights:
                weights.fill(coefficients, known)
        else:
            keep = kept is not None and kept.bytes < _MOST_KEPT_BYTES
            batch, coefficients = self._fit_all(keys, keep)
            if kept is not None and keep:
                kept.batches[name] = batch
                kept.bytes += sum(part.weights.nbytes for part in batch.weights)
        bases = [self._basis, *batch.bases]
        self._basis = Basis(
            self.degree,
            np.concatenate([basis.centre for basis in bases]),
            np.concatenate([basis.whitening for basis in bases]),
        )
        self._coefficients = np.concatenate([self._coefficients, coefficients])
        self._keys = np.append(self._keys, batch.keys)
        self._centres = np.hstack([self._centres, batch.centres])

    def _fit_all(self, keys: Ints, keep: bool) -> tuple[_Batch, Floats]:
        centres, anchors = self._centres_of(keys)
        keys, centres, anchors = keys[anchors >= 0], centres[:, anchors >= 0], anchors[anchors >= 0]
        size = max(400_000 // (self._coefficients.shape[1] * self._cloud_size), 16)
        parts = list(batches(len(keys), size))
        fits = threads.each(lambda part: self._fit(anchors[part], centres[:, part], keep), parts)
        weights = [
            replace(own, fits=own.fits + part.start)
            for part, (_, _, found) in zip(parts, fits, strict=True)
            for own in found
        ]
        coefficients = np.concatenate([self._coefficients[:0], *(c for _, c, _ in fits)])
        return _Batch(keys, centres, [basis for basis, _, _ in fits], weights), coefficients

    @property
    def _cloud_size(self) -> int:
        d, coefficients = self.cut.grid.dimension, self._coefficients.shape[1]
        if d == 1:
            return int(coefficients) + 1
        return max(int(_NODES_PER_COEFFICIENT * coefficients), int((self.blocks.cells + 1) ** d))

    def _fit(
        self, anchors: Ints, centres: Floats, keep: bool, wide: bool = False
    ) -> tuple[Basis, Floats, list[_Weights]]:
        """Fits of the full degree. Those that fail are made `wide`: on twice the nodes, weighted
        more evenly, and of the highest degree that these determine."""
        grid, factor = self.cut.grid, 2 if wide else 1
        count = factor * self._cloud_size
        radius = radius_for(grid.dimension, factor * count) + 1
        clouds = gather(self.cut, anchors, centres, count, radius, by_sight=wide)
        samples = self._samples(clouds, centres)
        distance = np.sqrt(np.sum(samples.offsets**2, axis=0))
        decay = self.degree / 2 + (0 if wide else 1)
        weight = samples.valid * (1 + distance / self.blocks.cells) ** -decay
        weight /= weight.max(axis=1, keepdims=True)
        basis = Basis.of(samples.offsets, weight, self.degree)
        design = basis.at(samples.offsets, weight)
        # A fit is judged by how well it is determined at the corners of its anchor's cell.
        corners = np.array(list(itertools.product((-0.5, 0.5), repeat=grid.dimension))).T
        anchor_offsets = grid.index(anchors) - grid.steps(centres)
        probes = basis.at(anchor_offsets[:, :, None] + corners[:, None])

        # The anchor's value is taken out first, so that a large constant costs no digits.
        level = self.values.ravel()[anchors]
        data = (self._values_at(samples.sources) - level[:, None]) * weight
        kept: list[_Weights] = []
        coefficients, failed = np.zeros((len(anchors), len(design))), np.arange(len(anchors))
        for degree in range(self.degree, -1, -1) if wide else [self.degree]:
            used = coefficient_count(grid.dimension, degree)
            todo = failed if degree < self.degree else slice(None)
            coefficients[todo] = 0
            equations = NormalEquations.of(design[:used, todo])
            coefficients[todo, :used], variance = equations.fit(
                data[todo], probes[:used, todo].transpose(1, 0, 2)
            )
            if keep:
                each = np.tile(np.eye(used), (len(failed), 1, 1))
                weights = equations.weights(each)[0] * weight[todo, :, None]
                kept.append(_Weights(failed, anchors[todo], samples.sources[todo], weights))
            failed = failed[~(variance < _MOST_VARIANCE)]
            if not len(failed):
                break
        coefficients[:, 0] += level
        if len(failed) and not wide:
            other, coefficients[failed], more = self._fit(
                anchors[failed], centres[:, failed], keep, wide=True
            )
            kept += [replace(own, fits=failed[own.fits]) for own in more]
            basis.centre[failed], basis.whitening[failed] = other.centre, other.whitening
        return basis, coefficients, kept

    def _values_at(self, sources: Ints) -> Floats:
        values, on_edge = self.values.take(sources, mode="clip"), sources >= self.values.size
        values[on_edge] = self.trace[sources[on_edge] - self.values.size]
        return np.asarray(values)

    def _samples(self, clouds: Clouds, centres: Floats) -> _Samples:
        """The clouds' nodes, and after them those of their crossings at which u is known."""
        c, grid = self.cut.crossings, self.cut.grid
        cloud, crossing = self._known_crossings(clouds)
        width = clouds.nodes.shape[1]
        slot = width + np.arange(len(cloud)) - np.searchsorted(cloud, cloud)
        room = ((0, 0), (0, slot.max(initial=width - 1) + 1 - width))
        offsets, valid = np.pad(clouds.offsets, ((0, 0), *room)), np.pad(clouds.valid, room)
        sources = np.pad(clouds.nodes, room, mode="edge")
        offsets[:, cloud, slot] = (c.point[:, crossing] - centres[:, cloud]) / grid.spacing[:, None]
        valid[cloud, slot], sources[cloud, slot] = True, grid.size + crossing
        return _Samples(offsets, valid, sources)

    def _known_crossings(self, clouds: Clouds) -> tuple[Ints, Ints]:
        """Pairs of a cloud and a Dirichlet crossing of one of its nodes, in order of the clouds."""
        cloud, member = np.nonzero(clouds.valid & (self.cut.blocked[clouds.nodes] > 0))
        nodes, sorted_nodes = clouds.nodes[cloud, member], self.cut.crossings.node
        first, last = (np.searchsorted(sorted_nodes, nodes, end) for end in ("left", "right"))
        counts = last - first
        crossing = np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum())
        known = ~np.isnan(self.trace[crossing])
        return np.repeat(cloud, counts)[known], crossing[known]
