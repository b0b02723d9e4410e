"""The least-squares polynomials of `block_fits`, as weights on the values that they are fitted to.

The weights depend on the geometry alone. Along a straight wall the same pattern of samples comes
again and again, and its weights are worked out once.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches, subset
from fdrun.geometry.clouds import Clouds, gather, radius_for
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.polynomials import Basis, coefficient_count, inverses

_MOST_VARIANCE = 1e4
"""A fit that magnifies the variance of its data more than this has too few grid lines."""
_NODES_PER_COEFFICIENT = 2.5
_ENTRIES_AT_ONCE = 150_000
"""Of the design matrices: as many as stay in the processor's cache."""
_MOST_REFINEMENTS, _SMALL_DEFECT = 3, 1e-7
"""A refinement squares the defect, so one from below this leaves only round-off."""


@immutable
class Weights:
    """Some fits: their leading coefficients, as weights on each sample less the anchor's value."""

    fits: Ints
    anchors: Ints
    sources: Ints
    """The samples' places among the values at the nodes, which those at the crossings follow."""
    pattern: Ints
    """Of each fit. The basis and the matrices are the patterns'."""
    basis: Basis
    matrices: Floats
    """Shape (patterns, coefficients, samples)."""

    def fill(self, coefficients: Floats, value_at: Callable[[Ints], Floats]) -> None:
        # The anchor's value is taken out first, so that a large constant costs no digits.
        level = value_at(self.anchors)
        data = value_at(self.sources) - level[:, None]
        leading = np.empty((len(level), self.matrices.shape[1]))
        shared = len(self.matrices) < len(level)
        for part in batches(len(level), _ENTRIES_AT_ONCE // self.matrices[0].size):
            matrices = self.matrices[self.pattern[part] if shared else part]
            leading[part] = (matrices @ data[part, :, None])[:, :, 0]
        leading[:, 0] += level
        coefficients[self.fits] = 0
        coefficients[self.fits, : leading.shape[1]] = leading


@immutable
class _Samples:
    """What each fit is made to match. All but the last have the shape (fits, samples)."""

    offsets: Floats
    """From the fit's centre, in steps, with the dimension first."""
    valid: Bools
    sources: Ints
    anchor_offsets: Floats


@immutable
class Fitter:
    cut: Cut
    held: Bools
    """The crossings at which the field is known."""
    degree: int
    cells: int
    """Along each side of a block."""

    @property
    def coefficients(self) -> int:
        return coefficient_count(self.cut.grid.dimension, self.degree)

    @property
    def cloud_size(self) -> int:
        d = self.cut.grid.dimension
        if d == 1:
            return self.coefficients + 1
        return max(int(_NODES_PER_COEFFICIENT * self.coefficients), int((self.cells + 1) ** d))

    def weights(self, anchors: Ints, centres: Floats, wide: bool = False) -> Iterator[Weights]:
        """Fits of the full degree. Those that fail come again, `wide`: on twice the nodes,
        weighted more evenly, and of the highest degree that these determine."""
        count, grid = (2 if wide else 1) * self.cloud_size, self.cut.grid
        radius = radius_for(grid.dimension, (2 if wide else 1) * count) + 1
        clouds = gather(self.cut, anchors, centres, count, radius, by_sight=wide)
        samples = self._samples(clouds, anchors, centres)
        models, pattern = _patterns(samples, float(np.max(grid.roundoff.T / grid.spacing)) / 4)
        order, failed = np.argsort(pattern, kind="stable"), np.zeros(len(anchors), dtype=bool)
        for part in batches(len(models), _ENTRIES_AT_ONCE // (self.coefficients * count)):
            fits = order[slice(*np.searchsorted(pattern[order], [part.start, part.stop]))]
            basis, matrices, sound = self._solve(samples, models[part], wide)
            own = pattern[fits] - part.start
            failed[fits] = ~sound[own]
            yield Weights(fits, anchors[fits], samples.sources[fits], own, basis, matrices)
        if failed.any() and not wide:
            again = np.flatnonzero(failed)
            for weights in self.weights(anchors[again], centres[:, again], wide=True):
                yield replace(weights, fits=again[weights.fits])

    def _solve(self, samples: _Samples, which: Ints, wide: bool) -> tuple[Basis, Floats, Bools]:
        """The basis and the matrix of each of some fits, and whether its samples determine it."""
        offsets, d = samples.offsets[:, which], len(samples.offsets)
        distance = np.sqrt(np.sum(offsets**2, axis=0))
        decay = self.degree / 2 + (0 if wide else 1)
        weight = samples.valid[which] * (1 + distance / self.cells) ** -decay
        weight /= weight.max(axis=1, keepdims=True)
        basis = Basis.of(offsets, weight, self.degree)
        design = basis.at(offsets, weight).transpose(1, 0, 2)
        # A fit is judged by how well it is determined at the corners of its anchor's cell.
        corners = np.array(list(itertools.product((-0.5, 0.5), repeat=d))).T
        probes = basis.at(samples.anchor_offsets[:, which, None] + corners[:, None])
        probes = probes.transpose(1, 0, 2)
        matrices, sound = _pseudoinverses(design, probes)
        for degree in range(self.degree - 1, -1, -1) if wide else ():
            used, todo = coefficient_count(d, degree), np.flatnonzero(~sound)
            if not len(todo):
                break
            matrices[todo] = 0
            matrices[todo, :used], sound[todo] = _pseudoinverses(
                design[todo, :used], probes[todo, :used]
            )
        matrices *= weight[:, None]
        return basis, matrices, sound

    def _samples(self, clouds: Clouds, anchors: Ints, centres: Floats) -> _Samples:
        """The clouds' nodes, and after them those of their crossings at which u is known."""
        c, grid = self.cut.crossings, self.cut.grid
        cloud, crossing = self._held_crossings(clouds)
        width = clouds.nodes.shape[1]
        slot = width + np.arange(len(cloud)) - np.searchsorted(cloud, cloud)
        shape = len(anchors), slot.max(initial=width - 1) + 1
        offsets, valid = np.zeros((grid.dimension, *shape)), np.zeros(shape, dtype=bool)
        sources = np.repeat(anchors[:, None], shape[1], axis=1)
        offsets[..., :width], valid[:, :width] = clouds.offsets, clouds.valid
        sources[:, :width] = clouds.nodes
        offsets[:, cloud, slot] = (
            subset(c.point, crossing) - subset(centres, cloud)
        ) / grid.spacing[:, None]
        valid[cloud, slot], sources[cloud, slot] = True, grid.size + crossing
        return _Samples(offsets, valid, sources, grid.index(anchors) - grid.steps(centres))

    def _held_crossings(self, clouds: Clouds) -> tuple[Ints, Ints]:
        """Pairs of a cloud and a Dirichlet crossing of one of its nodes, in order of the clouds."""
        held = np.flatnonzero(self.held)
        if not len(held):
            return held, held
        cloud, member = np.nonzero(clouds.valid & (self.cut.blocked[clouds.nodes] > 0))
        nodes, sorted_nodes = clouds.nodes[cloud, member], self.cut.crossings.node[held]
        first, last = (np.searchsorted(sorted_nodes, nodes, end) for end in ("left", "right"))
        counts = last - first
        crossing = np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum())
        return np.repeat(cloud, counts), held[crossing]


def _patterns(samples: _Samples, roundoff: float) -> tuple[Ints, Ints]:
    """One fit for each pattern of samples, and the number of each fit's pattern."""
    offsets, valid, anchors = samples.offsets, samples.valid, samples.anchor_offsets
    # Like patterns have like sums. A fit that merely has the sum of another stands alone.
    factors = np.sin(np.arange(1, 1 + len(offsets) * valid.shape[1])).reshape(len(offsets), -1, 1)
    sums = np.round(np.sum(offsets @ factors, axis=(0, 2)), 7)
    _, first, group = np.unique(sums, return_index=True, return_inverse=True)
    model = first[group]
    twins = np.flatnonzero(model != np.arange(len(model)))
    like = model[twins]
    differ = np.abs(offsets[:, twins] - offsets[:, like]).max(axis=(0, 2)) > roundoff
    differ |= np.abs(anchors[:, twins] - anchors[:, like]).max(axis=0) > roundoff
    differ |= np.any(valid[twins] != valid[like], axis=1)
    model[twins[differ]] = twins[differ]
    models, pattern = np.unique(model, return_inverse=True)
    return models, pattern


def _pseudoinverses(design: Floats, probes: Floats) -> tuple[Floats, Bools]:
    """The matrices from weighted data to coefficients, and whether the data determine each fit.

    `design` has the shape (fits, monomials, samples). The normal equations square its condition
    number, so their solution W is refined (Schulz 1933) until W designᵀ is the identity.
    """
    transposed, diagonal = design.transpose(0, 2, 1), np.arange(design.shape[1])
    gram = design @ transposed
    # The ridge makes a cloud that cannot carry the degree give large weights, not an error.
    gram[:, diagonal, diagonal] += 2e-15 * gram[:, diagonal, diagonal] + 1e-24
    inverse = inverses(gram)
    sound = np.abs(np.sum(inverse @ probes * probes, axis=1)).max(axis=1) < _MOST_VARIANCE
    matrices = inverse @ design
    todo: Ints | slice = slice(None)
    for _ in range(_MOST_REFINEMENTS):
        defect = -(matrices[todo] @ transposed[todo])
        defect[:, diagonal, diagonal] += 1
        matrices[todo] += defect @ matrices[todo]
        size = np.abs(defect).max(axis=(1, 2))
        todo = np.arange(len(design))[todo][(size > _SMALL_DEFECT) & (size < 0.1) & sound[todo]]
        if not len(todo):
            break
    return matrices, sound
