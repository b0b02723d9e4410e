"""Nested dissection (George 1973): an order of elimination, from where the unknowns lie.

A plane cuts the unknowns in two. The few whose rows reach across it form a separator, and are
eliminated last. Each half is then cut in the same way. All the sets of one generation are cut at
once, since a cut costs more in calls than in arithmetic.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, subset
from fdrun.immutable import immutable
from fdrun.operators.operator import Sparse

_LEAF = 128
"""Below this many unknowns, a further cut costs more in Python than it saves in LAPACK."""
_SHARES = np.linspace(0.3, 0.7, 9)
"""The shares of the unknowns at which a cut is tried."""
_SAMPLE = 400
"""Cuts are compared on at least this many of a set's unknowns, or on all."""


@immutable
class Part:
    unknowns: Ints
    children: int
    """How many parts it separates. They are the last ones before it that have no parent yet."""


@dataclass
class _Set:
    unknowns: Ints
    """Once it is cut, only those of its separator."""
    halves: list["_Set"] = field(default_factory=list)

    def parts(self) -> Iterator[Part]:
        for half in self.halves:
            yield from half.parts()
        yield Part(self.unknowns, len(self.halves))


def dissect(matrix: Sparse, coordinates: Floats) -> list[Part]:
    """The parts in their order of elimination."""
    knife, whole = _Knife(matrix, coordinates), _Set(np.arange(matrix.shape[0]))
    generation = [whole]
    while sets := [one for one in generation if len(one.unknowns) > _LEAF]:
        for one, signs in zip(sets, knife.cut([one.unknowns for one in sets]), strict=True):
            below, separator, above = (one.unknowns[signs == sign] for sign in (-1, 0, 1))
            if len(above) < len(signs):  # Otherwise no plane parts them.
                one.unknowns, one.halves = separator, [_Set(h) for h in (below, above) if len(h)]
        generation = [half for one in sets for half in one.halves]
    return list(whole.parts())


def entries_of(starts: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The places of some rows' entries in a compressed matrix, and which of the rows each is in."""
    lengths = starts[rows + 1] - starts[rows]
    which = np.repeat(np.arange(len(rows)), lengths)
    return np.arange(len(which)) + (starts[rows] - np.cumsum(lengths) + lengths)[which], which


class _Knife:
    def __init__(self, matrix: Sparse, coordinates: Floats) -> None:
        self.starts, self.columns = matrix.indptr, matrix.indices
        self.places = np.array(
            [np.unique(x, return_inverse=True)[1] for x in coordinates], np.int32
        )
        """Each coordinate's rank."""
        reached = self.places.take(self.columns, axis=1)
        self.lowest = np.minimum.reduceat(reached, self.starts[:-1], axis=1)
        self.highest = np.maximum.reduceat(reached, self.starts[:-1], axis=1)

    def cut(self, sets: list[Ints]) -> list[Ints]:
        """For each unknown of each set, -1 or 1; and 0 in the separator."""
        sizes, unknowns = [len(one) for one in sets], np.concatenate(sets)
        axis, plane = (np.repeat(a, sizes) for a in self._best_planes(sets))
        above = self.places[axis, unknowns] >= plane
        across = np.where(
            above, self.lowest[axis, unknowns] < plane, self.highest[axis, unknowns] >= plane
        )
        half = np.zeros(self.places.shape[1], dtype=np.int32)
        half[unknowns] = np.where(above, 1, -1) * np.repeat(np.arange(len(sets)) + 1, sizes)
        entries, which = entries_of(self.starts, unknowns[across])
        rows, columns = unknowns[across][which], self.columns[entries]
        cut = np.flatnonzero(half[rows] == -half.take(columns))
        half[_cover(rows[cut], columns[cut].astype(np.intp), half < 0)] = 0
        return np.split(np.sign(half[unknowns]), np.cumsum(sizes)[:-1])

    def _best_planes(self, sets: list[Ints]) -> tuple[Ints, Ints]:
        """The axis and place of each that the fewest rows cross, for the size of its halves."""
        samples = [one[:: max(len(one) // _SAMPLE, 1)] for one in sets]
        sizes, sample = np.array([len(one) for one in samples]), np.concatenate(samples)
        firsts, each = np.cumsum(sizes) - sizes, np.arange(len(sets))
        places, apart = subset(self.places, sample), np.repeat(each * self.places.shape[1], sizes)
        rising = np.sort(places + apart, axis=1) - apart
        tried = rising[:, firsts + (_SHARES[:, None] * sizes).astype(np.intp)]
        planes = np.repeat(tried.astype(np.int32), sizes, axis=2)
        lowest, highest = (subset(ends, sample)[:, None] for ends in (self.lowest, self.highest))
        crossed, below = (
            np.add.reduceat(mask, firsts, axis=2, dtype=np.intp)
            for mask in ((lowest < planes) & (highest >= planes), places[:, None] < planes)
        )
        cost = (crossed + 1) / np.maximum(below * (sizes - below), 1e-9)
        axis, best = np.divmod(cost.reshape(-1, len(sets)).argmin(axis=0), len(_SHARES))
        return axis, tried[axis, best, each]


def _cover(rows: Ints, columns: Ints, lower: Bools) -> Bools:
    """Few unknowns among which is one end of every entry: the end that has more of the entries."""
    rank = 2 * np.bincount(np.append(rows, columns), minlength=len(lower)) + lower
    chosen, needed = np.zeros(len(lower), dtype=bool), lower.copy()
    chosen[np.where(rank[rows] > rank[columns], rows, columns)] = True
    # One of the upper half is not needed if all its partners were chosen too.
    alone = chosen[rows] != chosen[columns]
    needed[rows[alone]] = needed[columns[alone]] = True
    return chosen & needed
