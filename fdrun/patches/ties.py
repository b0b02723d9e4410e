"""The rows that tie the rim of each patch to the owners of its points:

    (the owner's interpolant there) - u = 0

A spectral patch's interpolant takes hundreds of its values. So a node that it owns gets such a row
only if some equation uses the node. The others are read from the patch once it is solved.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints
from fdrun.immutable import immutable
from fdrun.operators.operator import Sparse
from fdrun.patches.patchwork import Patchwork
from fdrun.patches.rows import Rows, shifted


@immutable
class Rim:
    """Some entries of a vector, with their places and materials."""

    entries: Ints
    points: Floats
    side: Ints

    def __getitem__(self, which: Ints | Bools) -> "Rim":
        return Rim(self.entries[which], self.points[:, which], self.side[which])


@immutable
class Ties:
    entries: Ints
    blocks: list[Sparse]
    """Their rows, in the same order."""
    unused: Rim
    """The nodes that are left to be read afterwards."""

    @property
    def links(self) -> Ints:
        """Each tied entry, above one of the entries that it is tied to."""
        donors = [block.indices[block.indptr[1:] - 1] for block in self.blocks]
        return np.array([self.entries, np.concatenate([self.entries[:0], *donors])])


def tie(patchwork: Patchwork, rows: Sequence[Rows], used: Bools) -> Ties:
    """`rows` are those of the patches, and `used` marks the entries that any equation uses."""
    rim, used = _rims(patchwork, rows), used.copy()
    entries, blocks = [rim.entries[:0]], []
    tied = np.zeros(len(rim.entries), dtype=bool)
    # The grids come first, since their interpolants use further nodes.
    for patch, which in patchwork.by_owner(rim.points):
        on_grid = patch < len(patchwork.nests)
        which = which if on_grid else which[used[rim.entries[which]]]
        tied[which] = True
        if on_grid:
            weights = _on_grid(patchwork, patch, rim[which])
            used[weights.indices] = True
            entries.append(rim.entries[which])
            blocks.append(_less_own_value(weights, rim.entries[which]))
        elif len(which):
            for own, block in _to_spectral(patchwork, patch, rim[which]):
                entries.append(own)
                blocks.append(block)
    return Ties(np.concatenate(entries), blocks, rim[~tied])


def _rims(patchwork: Patchwork, rows: Sequence[Rows]) -> Rim:
    base = patchwork.nests[0]
    parts = [Rim(base.tied, base.cut.grid.points(base.tied), base.cut.side.ravel()[base.tied])]
    numbers: list[Ints] = [np.searchsorted(nest.nodes, nest.tied) for nest in patchwork.nests[1:]]
    numbers += [patch.rim for patch in patchwork.spectral]
    for start, own, which in zip(patchwork.starts[1:-1], rows, numbers, strict=True):
        parts.append(Rim(start + which, own.points[:, which], own.side[which]))
    return Rim(
        np.concatenate([part.entries for part in parts]),
        np.hstack([part.points for part in parts]),
        np.concatenate([part.side for part in parts]),
    )


def _on_grid(patchwork: Patchwork, patch: int, rim: Rim) -> Sparse:
    """The grid's interpolant at some points, as weights on a whole vector."""
    nest = patchwork.nests[patch]
    weights = nest.weights(rim.points, rim.side)
    weights.eliminate_zeros()  # A cloud that is short of nodes repeats its anchor.
    weights = nest.on_used(weights) if patch else weights
    return shifted(weights, int(patchwork.starts[patch]), int(patchwork.starts[-1]))


def _to_spectral(patchwork: Patchwork, patch: int, rim: Rim) -> Iterator[tuple[Ints, Sparse]]:
    """Entries and their rows, a panel at a time. They hold most of the matrix, so are made once."""
    spectral, starts = patchwork.spectral[patch - len(patchwork.nests)], patchwork.starts
    for which, numbers, weights in spectral.weights_by_panel(rim.points, rim.side):
        shape = len(which), 1 + len(numbers)
        values, columns = np.empty(shape), np.empty(shape, dtype=np.int32)
        values[:, 0], columns[:, 0] = -1, rim.entries[which]
        values[:, 1:], columns[:, 1:] = weights, starts[patch] + numbers
        parts = (
            values.ravel(),
            columns.ravel(),
            np.arange(len(which) + 1, dtype=np.int32) * shape[1],
        )
        yield rim.entries[which], sparse.csr_array(parts, (len(which), starts[-1]))


def _less_own_value(weights: Sparse, entries: Ints) -> Sparse:
    firsts = weights.indptr[:-1]
    starts = weights.indptr + np.arange(len(entries) + 1, dtype=weights.indptr.dtype)
    parts = (
        np.insert(weights.data, firsts, -1.0),
        np.insert(weights.indices, firsts, entries),
        starts,
    )
    return sparse.csr_array(parts, shape=weights.shape)
