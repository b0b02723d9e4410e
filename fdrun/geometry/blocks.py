"""A grid's cells gathered into blocks, the boxes on which integrals are taken."""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches, subset
from fdrun.geometry.grid import Grid
from fdrun.geometry.partition import Partition
from fdrun.geometry.quadrature import Rule, Surface, cut_rule
from fdrun.geometry.region import Region
from fdrun.geometry.shelf import kept
from fdrun.geometry.survey import survey_lattice
from fdrun.immutable import immutable

_SMALLEST_BOX = 256
"""In units of round-off. Within a smaller box, one side of an edge is not told from the other."""


@immutable
class Blocks:
    grid: Grid
    cells: int
    """Along each side of a block. The last block of an axis may have fewer."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-count // self.cells) for count in self.grid.intervals)

    def corners(self, first: Ints, last: Ints) -> tuple[Floats, Floats]:
        return self.grid.at(first * self.cells), self.grid.at((last + 1) * self.cells)

    def holding(self, points: Floats) -> Ints:
        """The number of the block that each point lies in."""
        index = ((self.grid.steps(points) + 1e-9) / self.cells).astype(np.intp)
        return np.asarray(np.ravel_multi_index(tuple(index), self.shape, mode="clip"))

    def survey(self, shape: Region | Partition) -> Ints:
        """The survey of each block. In both sorts, EDGE marks the blocks in doubt."""

        def padded(first: Ints, last: Ints) -> tuple[Floats, Floats]:
            low, high = self.corners(first, last)
            return low - self.grid.roundoff, high + self.grid.roundoff

        def states() -> Ints:
            return survey_lattice(shape.survey, self.shape, padded, dtype=np.int16)

        if isinstance(shape, Partition):
            return states()
        return kept(("survey", self, shape.condition), states).copy()

    def rules(
        self,
        regions: list[Region],
        chosen: Bools,
        points: int,
        too_coarse: Callable[[Floats, Floats], Bools] | None = None,
        fewer: Callable[[Floats, Floats], Ints] | None = None,
    ) -> Iterator[tuple[Rule, Surface]]:
        """`cut_rule` on the chosen blocks, a batch at a time.

        A box is halved along every axis for as long as `too_coarse` says so. `fewer` gives the
        boxes the counts of that name in `cut_rule`.
        """
        index = np.array(np.nonzero(chosen))
        low, high = self.corners(index, index)
        if too_coarse is not None:
            low, high = _halved(low, high, too_coarse, _SMALLEST_BOX * self.grid.roundoff)
        shapes, roundoff = tuple(region.condition for region in regions), self.grid.roundoff
        for part in batches(low.shape[1], 200_000 // points**self.grid.dimension):
            boxes = low[:, part], high[:, part]
            given = *boxes, points, roundoff, fewer and fewer(*boxes)
            yield kept(("cut rule", shapes, *given), partial(cut_rule, regions, *given))


def _halved(
    low: Floats, high: Floats, too_coarse: Callable[[Floats, Floats], Bools], smallest: Floats
) -> tuple[Floats, Floats]:
    dimension, kept = len(low), [(low[:, :0], high[:, :0])]
    upper = np.array(list(itertools.product((False, True), repeat=dimension))).T[:, None, :]
    while low.size:
        split = too_coarse(low, high) & np.all(high - low > smallest, axis=0)
        kept.append((subset(low, ~split), subset(high, ~split)))
        a, b = low[:, split, None], high[:, split, None]
        low = np.where(upper, (a + b) / 2, a).reshape(dimension, -1)
        high = np.where(upper, b, (a + b) / 2).reshape(dimension, -1)
    return np.hstack([a for a, _ in kept]), np.hstack([b for _, b in kept])


def dilated(masks: Bools) -> Bools:
    """Each of a stack of masks, grown by one item along every axis."""
    masks = masks.copy()
    for axis in range(1, masks.ndim):
        view = np.moveaxis(masks, axis, 0)
        view[1:] |= view[:-1]
        view[:-1] |= view[1:]
    return masks
