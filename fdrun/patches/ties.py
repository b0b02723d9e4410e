"""The rows that tie the rim of each patch to the owners of its points:

    (the owner's interpolant there) - u = 0

A spectral patch's interpolant takes hundreds of its values. So a node that it owns gets such a row
only if some equation uses the node. The others are read from the patch once it is solved.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints
from fdrun.operators.operator import Sparse
from fdrun.patches.patchwork import Patchwork
from fdrun.patches.rows import Rows, shifted


@dataclass(frozen=True)
class Rim:
    """Some entries of a vector, with their places and materials."""

    entries: Ints
    points: Floats
    side: Ints

    def __getitem__(self, which: Ints | Bools) -> "Rim":
        return Rim(self.entries[which], self.points[:, which], self.side[which])


@dataclass(frozen=True)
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
        if len(which):
            weights = _weights(patchwork, patch, rim[which])
            if on_grid:
                used[weights.indices] = True
            tied[which] = True
            entries.append(rim.entries[which])
            blocks.append(_less_own_value(weights, rim.entries[which]))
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


def _weights(patchwork: Patchwork, patch: int, rim: Rim) -> Sparse:
    """The patch's interpolant at some points, as weights on a whole vector."""
    nests = patchwork.nests
    if patch >= len(nests):
        weights = patchwork.spectral[patch - len(nests)].weights(rim.points, rim.side)
    else:
        weights = nests[patch].weights(rim.points, rim.side)
        weights.eliminate_zeros()  # A cloud that is short of nodes repeats its anchor.
        weights = nests[patch].on_used(weights) if patch else weights
    return shifted(weights, int(patchwork.starts[patch]), int(patchwork.starts[-1]))


def _less_own_value(weights: Sparse, entries: Ints) -> Sparse:
    firsts = weights.indptr[:-1]
    starts = weights.indptr + np.arange(len(entries) + 1, dtype=weights.indptr.dtype)
    parts = (
        np.insert(weights.data, firsts, -1.0),
        np.insert(weights.indices, firsts, entries),
        starts,
    )
    return sparse.csr_array(parts, shape=weights.shape)
