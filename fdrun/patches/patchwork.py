"""The patches of a composite, their places in a vector."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.geometry.shelf import Itself, kept
from fdrun.immutable import immutable
from fdrun.patches.nest import Nest
from fdrun.patches.placement import Layout
from fdrun.patches.rows import groups
from fdrun.patches.spectral import Spectral


@immutable
class Patchwork:
    """They are numbered as in the layout: the base grid, the nested grids, the fans and bands."""

    layout: Layout
    nests: Sequence[Nest]
    spectral: Sequence[Spectral]

    @cached_property
    def starts(self) -> Ints:
        """Where each patch's unknowns begin in a vector, and last where all end."""
        nested = [len(nest.nodes) for nest in self.nests[1:]]
        return np.cumsum(
            [0, self.nests[0].cut.grid.size, *nested, *(patch.size for patch in self.spectral)]
        )

    def by_owner(self, points: Floats) -> list[tuple[int, Ints]]:
        """Each patch that owns any of the points, with their numbers."""
        key = "owners", Itself(self.layout), points
        return kept(key, lambda: list(groups(self.layout.owners(points))))

    def spectral_near(self, low: Floats, high: Floats) -> Iterator[tuple[Spectral, Ints]]:
        """Each fan or band whose bounds meet any of some boxes, with their numbers."""
        for patch, core in zip(self.spectral, self.layout.cores, strict=True):
            (left, bottom), (right, top) = core.bounds
            meets = (high[0] > left) & (low[0] < right) & (high[1] > bottom) & (low[1] < top)
            if len(near := np.flatnonzero(meets)):
                yield patch, near

    def own_pieces(self) -> Ints:
        """For each entry of a vector, a label for the piece of its own patch that it lies in."""
        parts = [self.nests[0].cut.pieces.ravel()]
        parts += [nest.cut.pieces.ravel()[nest.nodes] for nest in self.nests[1:]]
        parts += [patch.chart.pieces[patch.sector] for patch in self.spectral]
        firsts = np.cumsum([0, *(part.max(initial=0) + 1 for part in parts)])
        return np.concatenate([first + part for first, part in zip(firsts, parts, strict=False)])
