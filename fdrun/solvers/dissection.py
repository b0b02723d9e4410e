"""Nested dissection (George 1973): an order of elimination, from where the unknowns lie.

A plane cuts the unknowns in two. The few whose rows reach across it form a separator, and are
eliminated last. Each half is then cut in the same way.
"""

from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Floats, Ints, subset
from fdrun.operators.operator import Sparse

_LEAF = 128
"""Below this many unknowns, a further cut costs more in Python than it saves in LAPACK."""
_SHARES = np.array([0.35, 0.42, 0.5, 0.58, 0.65])
"""The shares of the unknowns at which a cut is tried."""
_SAMPLE = 1000
"""Cuts are compared on about this many of the unknowns."""


@dataclass(frozen=True)
class Part:
    unknowns: Ints
    children: int
    """How many parts it separates. They are the last ones before it that have no parent yet."""


def dissect(matrix: Sparse, coordinates: Floats) -> list[Part]:
    """The parts in their order of elimination."""
    dissection = _Dissection(matrix, coordinates)
    dissection.cut(np.arange(matrix.shape[0]))
    return dissection.parts


def entries_of(starts: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The places of some rows' entries in a compressed matrix, and which of the rows each is in."""
    lengths = starts[rows + 1] - starts[rows]
    which = np.repeat(np.arange(len(rows)), lengths)
    return np.arange(len(which)) + (starts[rows] - np.cumsum(lengths) + lengths)[which], which


class _Dissection:
    def __init__(self, matrix: Sparse, coordinates: Floats) -> None:
        self.starts, self.columns = matrix.indptr, matrix.indices
        self.coordinates = coordinates
        reached = [along[self.columns] for along in coordinates]
        self.lowest = np.array([np.minimum.reduceat(x, self.starts[:-1]) for x in reached])
        self.highest = np.array([np.maximum.reduceat(x, self.starts[:-1]) for x in reached])
        self.half = np.zeros(matrix.shape[0], dtype=np.int8)
        """While a set is being cut, -1 or 1 for each of its unknowns; else 0."""
        self.parts: list[Part] = []

    def cut(self, unknowns: Ints) -> None:
        halves = self._halves(unknowns) if len(unknowns) > _LEAF else None
        if halves is None:
            self.parts.append(Part(unknowns, 0))
            return
        children = [unknowns[halves == sign] for sign in (-1, 1) if np.any(halves == sign)]
        for child in children:
            self.cut(child)
        self.parts.append(Part(unknowns[halves == 0], len(children)))

    def _halves(self, unknowns: Ints) -> Ints | None:
        """-1 or 1 for each unknown, and 0 in the separator; None if no plane parts them."""
        axis, position = self._best_plane(unknowns)
        above = self.coordinates[axis, unknowns] >= position
        if above.all():
            return None
        self.half[unknowns] = np.where(above, 1, -1)
        across = np.where(
            above, self.lowest[axis, unknowns] < position, self.highest[axis, unknowns] >= position
        )
        entries, which = entries_of(self.starts, unknowns[across])
        rows, columns = unknowns[across][which], self.columns[entries]
        cut = self.half[rows] * self.half[columns] < 0
        self.half[_cover(rows[cut], columns[cut], self.half)] = 0
        halves = self.half[unknowns]
        self.half[unknowns] = 0
        return np.asarray(halves)

    def _best_plane(self, unknowns: Ints) -> tuple[int, float]:
        """The plane that the fewest rows cross, for the size of the halves that it makes."""
        sample = unknowns[:: len(unknowns) // _SAMPLE + 1]
        along = np.sort(subset(self.coordinates, sample), axis=1)
        planes = along[:, (_SHARES * len(sample)).astype(np.intp), None]
        crossed = (self.lowest[:, None, sample] < planes) & (
            self.highest[:, None, sample] >= planes
        )
        below = np.count_nonzero(along[:, None] < planes, axis=2)
        cost = (crossed.sum(axis=2) + 1) / np.maximum(below * (len(sample) - below), 1e-9)
        axis, best = np.unravel_index(cost.argmin(), cost.shape)
        return int(axis), float(planes[axis, best, 0])


def _cover(rows: Ints, columns: Ints, half: Ints) -> Ints:
    """Few unknowns among which is one end of every entry: the end that has more of the entries."""
    unknowns, ends = np.unique([rows, columns], return_inverse=True)
    ends = ends.reshape(2, -1)
    rank = 2 * np.bincount(ends.ravel()) + (half[unknowns] < 0)
    chosen = np.zeros(len(unknowns), dtype=bool)
    chosen[np.where(rank[ends[0]] > rank[ends[1]], ends[0], ends[1])] = True
    # One of the upper half is not needed if all its partners were chosen too.
    needed = half[unknowns] < 0
    needed[ends[:, ~chosen[ends].all(axis=0)]] = True
    return np.asarray(unknowns[chosen & needed])
