"""Boxes of one size, as a search by repeated halving holds them."""

import itertools

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable


@immutable
class Cells:
    low: Floats
    size: Floats
    """As a column."""

    @classmethod
    def over(cls, grid: Grid, steps: int) -> "Cells":
        """Cells that fill the grid's box, and are at most so many steps wide."""
        counts = [-(-count // steps) for count in grid.intervals]
        size = np.diff(grid.box) / np.array(counts)[:, None]
        index = np.indices(counts).reshape(grid.dimension, -1)
        return cls(np.array(grid.box)[:, :1] + size * index, size)

    def __len__(self) -> int:
        return int(self.low.shape[1])

    def __getitem__(self, which: Ints | Bools) -> "Cells":
        return Cells(self.low[:, which], self.size)

    @property
    def high(self) -> Floats:
        return np.asarray(self.low + self.size)

    @property
    def centres(self) -> Floats:
        return np.asarray(self.low + self.size / 2)

    def halved(self) -> "Cells":
        dimension, size = len(self.low), self.size / 2
        parts = np.array(list(itertools.product((0, 1), repeat=dimension))).T * size
        return Cells((self.low[:, :, None] + parts[:, None]).reshape(dimension, -1), size)
