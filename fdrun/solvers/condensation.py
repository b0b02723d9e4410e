"""Static condensation: eliminate dense blocks of unknowns before a sparse factorisation.

A fan's rings are dense, and each is coupled to its two neighbours only. LAPACK eliminates them,
from the tip outwards, many times faster than a sparse LU would. With E for those unknowns and K for
the rest, what is left is the Schur complement

    S = A_KK - A_KE A_EE⁻¹ A_EK,

which is cheap to form, since a fan's rows reach K at its outer arc alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fdrun.arrays import Floats, Ints, distinct
from fdrun.operators.operator import Sparse

Solve = Callable[[Floats], Floats]
Chains = Sequence[Sequence[Ints]]


@dataclass(frozen=True)
class _Block:
    """A block of a chain, once the blocks before it are eliminated."""

    span: slice
    """Its place among the chain's unknowns."""
    factors: Floats
    pivots: Ints
    earlier_rows: Ints
    on_earlier: Floats
    """Those of its rows that use the block before, and their weights on it."""
    later: Ints
    response: Floats
    """The places of the later unknowns that it uses, and what it loses for a unit of each."""


class _Chain:
    """A block tridiagonal system, followed by the kept unknowns that its rows use."""

    def __init__(self, matrix: Sparse, blocks: Sequence[Ints], place: Ints) -> None:
        """`place` is room for a number for each column of the matrix."""
        self.unknowns = np.concatenate(blocks)
        rows, count = matrix[self.unknowns], len(self.unknowns)
        place[rows.indices] = -1
        place[self.unknowns] = np.arange(count)
        self.kept = np.unique(rows.indices[place[rows.indices] < 0])
        place[self.kept] = count + np.arange(len(self.kept))
        rows = sparse.csr_array(
            (rows.data, place[rows.indices], rows.indptr), (count, count + len(self.kept))
        )
        self.blocks: list[_Block] = []
        for block in blocks:
            start = self.blocks[-1].span.stop if self.blocks else 0
            span = slice(start, start + len(block))
            self.blocks.append(self._eliminate(rows[span].toarray(), span))

    def _eliminate(self, rows: Floats, span: slice) -> _Block:
        earlier_rows, on_earlier = np.zeros(0, dtype=np.intp), rows[:0, :0]
        if self.blocks:
            last = self.blocks[-1]
            earlier_rows = np.flatnonzero(rows[:, last.span].any(axis=1))
            on_earlier = rows[earlier_rows, last.span]
            rows[np.ix_(earlier_rows, last.later)] -= on_earlier @ last.response
        later = span.stop + np.flatnonzero(rows[:, span.stop :].any(axis=0))
        factors, pivots, status = lapack.dgetrf(rows[:, span])
        if status:
            raise np.linalg.LinAlgError("a block is singular")
        response = lapack.dgetrs(factors, pivots, rows[:, later])[0]
        return _Block(span, factors, pivots, earlier_rows, on_earlier, later, response)

    def forward(self, right_side: Floats) -> Floats:
        """Each block's values for this right-hand side, if all later unknowns were zero."""
        values, before = right_side[self.unknowns], np.zeros(0)
        for block in self.blocks:
            own = values[block.span]
            own[block.earlier_rows] -= block.on_earlier @ before
            before = values[block.span] = lapack.dgetrs(block.factors, block.pivots, own)[0]
        return np.asarray(values)

    def backward(self, forward: Floats, kept: Floats) -> Floats:
        """The chain's values, given those of the kept unknowns. Both may have columns."""
        values = np.concatenate([forward, kept])
        for block in reversed(self.blocks):
            values[block.span] -= block.response @ values[block.later]
        return values[: len(forward)]


def condensed(matrix: Sparse, chains: Chains, factorise: Callable[[Sparse, Ints], Solve]) -> Solve:
    """A function that solves with the matrix. `factorise` is given S, and the numbers of K."""
    place = np.empty(matrix.shape[0], dtype=np.int32)
    parts = [_Chain(matrix, blocks, place) for blocks in chains]
    eliminated = np.concatenate([chain.unknowns for chain in parts])
    kept = np.setdiff1d(np.arange(matrix.shape[0]), eliminated, assume_unique=True)
    rows = matrix[kept]
    on_chains, schur = rows[:, eliminated], rows[:, kept]
    del rows
    starts = np.cumsum([0, *(len(chain.unknowns) for chain in parts)])
    used = [np.searchsorted(kept, chain.kept) for chain in parts]
    solve_kept = factorise(schur + _through_chains(on_chains, parts, starts, used), kept)

    def solve(right_side: Floats) -> Floats:
        forward = [chain.forward(right_side) for chain in parts]

        def on_each(values: Floats) -> Floats:
            each = zip(parts, forward, used, strict=True)
            return np.concatenate([chain.backward(f, values[k]) for chain, f, k in each])

        result = np.empty(len(right_side))
        result[kept] = solve_kept(right_side[kept] - on_chains @ on_each(np.zeros(len(kept))))
        result[eliminated] = on_each(result[kept])
        return result

    return solve


def _through_chains(
    on_chains: Sparse, parts: list[_Chain], starts: Ints, used: Sequence[Ints]
) -> Sparse:
    """-A_KE A_EE⁻¹ A_EK."""
    chain_of = np.repeat(np.arange(len(parts), dtype=np.int16), np.diff(starts))
    entries = []
    # The chain of each run of entries in a row. Most rows use one chain alone.
    owners = chain_of[on_chains.indices]
    runs = distinct(np.flatnonzero(np.diff(owners)) + 1, on_chains.indptr)[:-1]
    users = np.searchsorted(on_chains.indptr, runs, side="right") - 1
    for k, (chain, columns) in enumerate(zip(parts, used, strict=True)):
        rows = np.unique(users[owners[runs] == k])
        response = chain.backward(
            np.zeros((len(chain.unknowns), len(columns))), np.eye(len(columns))
        )
        weights = on_chains[rows][:, starts[k] : starts[k + 1]].toarray() @ response
        entries.append(
            (weights.ravel(), np.repeat(rows, len(columns)), np.tile(columns, len(rows)))
        )
    weights, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sparse.csr_array((weights, (rows, columns)), shape=(on_chains.shape[0],) * 2)
