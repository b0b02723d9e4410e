"""The patches of a composite, their places in a vector, and the ties between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints
from fdrun.operators.operator import Sparse
from fdrun.patches.nest import Nest
from fdrun.patches.placement import Layout
from fdrun.patches.rows import Rows
from fdrun.patches.spectral import Spectral


@dataclass(frozen=True)
class Patchwork:
    """Patches are numbered as in the layout: the base grid, the nested grids, the fans and
    bands."""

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

    def by_owner(self, points: Floats) -> Iterator[tuple[int, Ints]]:
        """Each patch that owns any of the points, with their numbers."""
        owners = self.layout.owners(points)
        order = np.argsort(owners, kind="stable")
        ends = np.cumsum(np.bincount(owners))
        for patch, which in enumerate(np.split(order, ends[:-1])):
            if len(which):
                yield patch, which

    def own_pieces(self) -> Ints:
        """For each entry of a vector, a label for the piece of its own patch that it lies in."""
        parts = [self.nests[0].cut.pieces.ravel()]
        parts += [nest.cut.pieces.ravel()[nest.nodes] for nest in self.nests[1:]]
        parts += [patch.chart.pieces[patch.sector] for patch in self.spectral]
        firsts = np.cumsum([0, *(part.max(initial=0) + 1 for part in parts)])
        return np.concatenate([first + part for first, part in zip(firsts, parts, strict=False)])

    def ties(self, rows: Sequence[Rows]) -> tuple[Ints, Sparse]:
        """The entries that take their values from another patch, and their weights on a vector."""
        base = self.nests[0]
        rims: list[Ints] = [np.searchsorted(nest.nodes, nest.tied) for nest in self.nests[1:]]
        rims += [patch.rim for patch in self.spectral]
        pairs = list(zip(rows, rims, strict=True))
        points = np.hstack(
            [base.cut.grid.points(base.tied), *(part.points[:, rim] for part, rim in pairs)]
        )
        side = np.concatenate(
            [base.cut.side.ravel()[base.tied], *(part.side[rim] for part, rim in pairs)]
        )
        entries = np.concatenate(
            [base.tied, *(start + rim for start, rim in zip(self.starts[1:], rims, strict=False))]
        )
        order, parts = [entries[:0]], [sparse.csr_array((0, self.starts[-1]))]
        for patch, which in self.by_owner(points):
            order.append(entries[which])
            parts.append(self._weights(patch, points[:, which], side[which]))
        return np.concatenate(order), sparse.vstack(parts, format="csr")

    def _weights(self, patch: int, points: Floats, side: Ints) -> Sparse:
        if patch >= len(self.nests):
            rows = self.spectral[patch - len(self.nests)].weights(points, side)
        else:
            rows = self.nests[patch].weights(points, side)
            rows = self.nests[patch].on_used(rows) if patch else rows
        parts = rows.data, rows.indices + int(self.starts[patch]), rows.indptr
        return sparse.csr_array(parts, shape=(len(side), self.starts[-1]))
