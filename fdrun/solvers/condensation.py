"""Static condensation: eliminate the dense patches before a sparse factorisation.

A patch is a chain of blocks. First the inner points of each panel are eliminated (panels.py). That
leaves the panels' borders, ring by ring, each coupled to its two neighbours only. LAPACK eliminates
those from the tip outwards. With E for all these unknowns and K for the rest, what is left is the
Schur complement

    S = A_KK - A_KE A_EE⁻¹ A_EK,

which is cheap to form, since a fan's rows reach K at its outer arc alone. Patches that have the
same equations, as the corners of a regular polygon do, are factored once.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, distinct
from fdrun.immutable import immutable
from fdrun.operators.operator import Sparse
from fdrun.solvers.panels import ColumnSolve, DenseFactors, panel_solver, same_product, trial_vector

Solve = Callable[[Floats], Floats]
Chain = Sequence[Ints]
"""First the inner points of each panel, as blocks with two axes. Then the blocks of the borders."""
Chains = Sequence[Chain]

_FEW_TIED = 0.15
"""Substituting a smaller share of the unknowns costs more than it saves."""


@immutable
class _Block:
    """A block of a chain, once the blocks before it are eliminated."""

    span: slice
    """Its place among the chain's unknowns."""
    solve: ColumnSolve
    later: Ints
    response: Floats
    """The places of the later unknowns that it uses, and what it loses for a unit of each."""


class _Factors:
    """Of a chain's rows. Their columns are its unknowns, and then the kept ones that it uses."""

    def __init__(self, rows: Sparse, chain: Chain) -> None:
        self.size, ends = rows.shape[0], np.cumsum([0, *(block.size for block in chain)]).tolist()
        spans = [slice(*pair) for pair in itertools.pairwise(ends)]
        count = sum(block.ndim == 2 for block in chain)
        self.inner = inner = ends[count]
        self.panels = [_panel(rows, spans[k], chain[k].shape) for k in range(count)]

        self.on_panels = rows[inner:, :inner].tocsc()
        borders = rows[inner:, inner:].toarray(order="F")
        for panel in self.panels:
            borders[:, panel.later - inner] -= self.on_panels[:, panel.span] @ panel.response
        self.rings: list[_Block] = []
        self.on_earlier: list[Floats] = []
        """The weights of each ring but the first on the ring before."""
        for span in spans[count:]:
            self.rings.append(self._ring(borders[span.start - inner : span.stop - inner], span))

        values = np.eye(rows.shape[1], rows.shape[1] - self.size, -self.size)
        self.gain = self._backward(values)
        """What each unknown gains for a unit of each kept one."""

    def _ring(self, rows: Floats, span: slice) -> _Block:
        """`rows` lack the columns of the panels' inner points."""
        start, stop = span.start - self.inner, span.stop - self.inner
        if self.rings:
            last = self.rings[-1]
            self.on_earlier.append(rows[:, last.span.start - self.inner : start].copy())
            rows[:, last.later - self.inner] -= self.on_earlier[-1] @ last.response
        later = stop + np.flatnonzero(rows[:, stop:].any(axis=0))
        solve = DenseFactors.of(rows[:, start:stop])
        return _Block(span, solve, later + self.inner, solve(rows[:, later]))

    def _backward(self, values: Floats) -> Floats:
        for block in (*reversed(self.rings), *self.panels):
            values[block.span] -= block.response @ values[block.later]
        return values[: self.size]

    def alone(self, right_sides: Floats) -> Floats:
        """The chain's values for each column, if all the kept unknowns were zero."""
        values = np.vstack([right_sides, np.zeros((self.gain.shape[1], right_sides.shape[1]))])
        for panel in self.panels:
            values[panel.span] = panel.solve(values[panel.span])
        values[self.inner : self.size] -= self.on_panels @ values[: self.inner]
        for k, ring in enumerate(self.rings):
            if k:
                values[ring.span] -= self.on_earlier[k - 1] @ values[self.rings[k - 1].span]
            values[ring.span] = ring.solve(values[ring.span])
        return self._backward(values)


def _panel(rows: Sparse, span: slice, shape: tuple[int, ...]) -> _Block:
    solve, beyond = panel_solver(rows[span, span], shape), rows[span, span.stop :]
    later, on_border = _on_used_columns(beyond)
    return _Block(span, solve, span.stop + later, solve(on_border))


def _on_used_columns(rows: Sparse) -> tuple[Ints, Floats]:
    """The columns that have any entry, and the dense matrix of those."""
    indices, used = rows.indices.astype(np.intp), np.zeros(rows.shape[1], dtype=bool)
    used[indices] = True
    columns, place = np.flatnonzero(used), np.empty(len(used), dtype=rows.indptr.dtype)
    place[columns] = np.arange(len(columns))
    parts = rows.data, place.take(indices), rows.indptr
    return columns, sparse.csr_array(parts, (rows.shape[0], len(columns))).toarray()


@dataclass
class _Alike:
    """Chains that have the same rows."""

    shapes: list[tuple[int, ...]]
    factors: _Factors
    product: Floats
    """Of those rows with the trial vector."""
    unknowns: list[Ints] = field(default_factory=list)
    kept: list[Ints] = field(default_factory=list)
    """Of each chain: its own unknowns, and the kept ones that its rows use."""


def _grouped(matrix: Sparse, chains: Chains) -> list[_Alike]:
    groups: list[_Alike] = []
    place = np.empty(matrix.shape[0], dtype=np.int32)
    for chain in chains:
        unknowns = np.concatenate(chain, axis=None)
        rows, count = matrix[unknowns], len(unknowns)
        columns = rows.indices.astype(np.intp)
        place[columns] = -1
        place[unknowns] = np.arange(count)
        kept = distinct(columns[place[columns] < 0])
        place[kept] = count + np.arange(len(kept))
        rows = sparse.csr_array(
            (rows.data, place[columns], rows.indptr), (count, count + len(kept))
        )
        shapes = [*(block.shape for block in chain), kept.shape]
        group = next(
            (g for g in groups if g.shapes == shapes and same_product(rows, g.product)), None
        )
        if group is None:
            group = _Alike(shapes, _Factors(rows, chain), rows @ trial_vector(rows.shape[1]))
            groups.append(group)
        group.unknowns.append(unknowns)
        group.kept.append(kept)
    return groups


def condensed(matrix: Sparse, chains: Chains, factorise: Callable[[Sparse, Ints], Solve]) -> Solve:
    """A function that solves with the matrix. `factorise` is given S, and the numbers of K."""
    groups = _grouped(matrix, chains)
    eliminated = np.concatenate([unknowns for group in groups for unknowns in group.unknowns])
    is_kept = np.ones(matrix.shape[0], dtype=bool)
    is_kept[eliminated] = False
    kept = np.flatnonzero(is_kept)
    rows = matrix[kept]
    schur, through_chains = _parts_of_schur(rows, groups, kept)
    tied = np.diff(schur.indptr) == 1
    tied[np.searchsorted(kept, np.concatenate([k for group in groups for k in group.kept]))] = False
    schur = schur + through_chains
    if _FEW_TIED < tied.mean() < 1:
        solve_kept = _substituted(schur, tied, lambda rest: factorise(rest, kept[~tied]))
    else:
        solve_kept = factorise(schur, kept)
    columns = [(g.factors, np.transpose(g.unknowns), np.transpose(g.kept)) for g in groups]

    def solve(right_side: Floats) -> Floats:
        result = np.zeros(len(right_side))
        for factors, own, _ in columns:
            result[own] = factors.alone(right_side[own])
        result[kept] = solve_kept(right_side[kept] - rows @ result)
        for factors, own, used in columns:
            result[own] += factors.gain @ result[used]
        return result

    return solve


def _substituted(matrix: Sparse, tied: Bools, factorise: Callable[[Sparse], Solve]) -> Solve:
    """Solves without the unknowns that are tied to chains, which are up to half of all.

    Their rows use no other of them, so each gives its own unknown outright.
    """
    own, rest = np.flatnonzero(tied), np.flatnonzero(~tied)
    rows, diagonal = matrix[rest], matrix.diagonal()[own]
    on_tied, ties = rows[:, own], matrix[own][:, rest]
    ties.data /= np.repeat(diagonal, np.diff(ties.indptr))
    solve_rest = factorise(rows[:, rest] - on_tied @ ties)

    def solve(right_side: Floats) -> Floats:
        result, alone = np.empty(len(right_side)), right_side[own] / diagonal
        result[rest] = others = solve_rest(right_side[rest] - on_tied @ alone)
        result[own] = alone - ties @ others
        return result

    return solve


def _parts_of_schur(rows: Sparse, groups: list[_Alike], kept: Ints) -> tuple[Sparse, Sparse]:
    """From the rows of K: A_KK, and -A_KE A_EE⁻¹ A_EK."""
    chains = [
        (group.factors.gain, own, np.searchsorted(kept, used))
        for group in groups
        for own, used in zip(group.unknowns, group.kept, strict=True)
    ]
    chain_of, place = np.full(rows.shape[1], -1, np.int16), np.empty(rows.shape[1], np.int32)
    place[kept] = np.arange(len(kept))
    for k, (_, own, _) in enumerate(chains):
        chain_of[own], place[own] = k, np.arange(len(own))
    owners = chain_of.take(rows.indices)
    among = np.flatnonzero(owners < 0)
    parts = rows.data[among], place[rows.indices[among]], among.searchsorted(rows.indptr)
    on_kept = sparse.csr_array(parts, (len(kept),) * 2)

    # The chain of each run of entries in a row. Most rows use one chain alone.
    runs = distinct(np.flatnonzero(owners[1:] != owners[:-1]) + 1, rows.indptr)[:-1]
    users, owners = np.searchsorted(rows.indptr, runs, side="right") - 1, owners[runs]
    entries = []
    for k, (gain, _, columns) in enumerate(chains):
        using = distinct(users[owners == k])
        used, weights = _on_used_columns(rows[using])
        gains = gain.take(place[used], axis=0, mode="clip") * (chain_of[used] == k)[:, None]
        places = np.repeat(using, len(columns)), np.tile(columns, len(using))
        entries.append((np.ravel(weights @ gains), *places))
    values, row, column = (np.concatenate(part) for part in zip(*entries, strict=True))
    places = row.astype(np.int32), column.astype(np.int32)
    return on_kept, sparse.csr_array((values, places), shape=on_kept.shape)
