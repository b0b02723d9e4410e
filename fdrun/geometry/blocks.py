"""A grid's cells gathered into blocks, the boxes on which integrals are taken."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches
from fdrun.geometry.grid import Grid
from fdrun.geometry.quadrature import Rule, Surface, cut_rule
from fdrun.geometry.region import Region
from fdrun.geometry.survey import survey_lattice


@dataclass(frozen=True)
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
        index = ((self.grid.steps(points) + 1e-9) // self.cells).astype(np.intp)
        return np.asarray(np.ravel_multi_index(tuple(index), self.shape, mode="clip"))

    def survey(self, region: Region) -> Ints:
        def padded(first: Ints, last: Ints) -> tuple[Floats, Floats]:
            low, high = self.corners(first, last)
            return low - self.grid.roundoff, high + self.grid.roundoff

        return survey_lattice(region, self.shape, padded)

    def rules(
        self, regions: list[Region], chosen: Bools, points: int
    ) -> Iterator[tuple[Rule, Surface]]:
        """`cut_rule` on the chosen blocks, a batch at a time."""
        index = np.array(np.nonzero(chosen))
        for part in batches(index.shape[1], 200_000 // points**self.grid.dimension):
            low, high = self.corners(index[:, part], index[:, part])
            yield cut_rule(regions, low, high, points, self.grid.roundoff)


def dilated(masks: Bools) -> Bools:
    """Each of a stack of masks, grown by one item along every axis."""
    masks = masks.copy()
    for axis in range(1, masks.ndim):
        view = np.moveaxis(masks, axis, 0)
        view[1:] |= view[:-1]
        view[:-1] |= view[1:]
    return masks
