"""The multifrontal LU factorisation (Duff and Reid 1983), on a nested dissection.

Each part of the dissection gathers a small dense matrix, its front: the entries of its own
unknowns, and what the parts before it have left. With P for its own unknowns and B for the later
ones that they touch, LAPACK factors F_PP, and passes on

    F_BB - F_BP F_PP⁻¹ F_PB.

The wide rows of a high order make the fronts large, and then this is several times faster than
SuperLU. It pivots within each F_PP only, so the caller must check what it gives.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from fdrun.arrays import Floats, Ints, distinct
from fdrun.immutable import immutable
from fdrun.operators.operator import Sparse
from fdrun.solvers.dissection import dissect


@immutable
class _Front:
    """Unknowns are numbered in their order of elimination."""

    own: slice
    factors: Floats
    pivots: Ints
    rows: Ints
    lower: Floats
    """The later rows that use its unknowns, and F_BP."""
    columns: Ints
    upper: Floats
    """The later unknowns that its rows use, and F_PP⁻¹ F_PB."""


@immutable
class _Update:
    rows: Ints
    columns: Ints
    values: Floats


def multifrontal(matrix: Sparse, coordinates: Floats) -> Callable[[Floats], Floats]:
    """A function that solves with the matrix. Raises LinAlgError at a zero pivot."""
    parts = dissect(matrix, coordinates)
    order = np.concatenate([part.unknowns for part in parts])
    ends = np.cumsum([len(part.unknowns) for part in parts])
    rows, columns, values, last = _entries_by_part(matrix, order, ends)
    fronts, waiting = [], list[_Update]()
    places = np.empty((2, len(order)), dtype=np.intp)
    for k, part in enumerate(parts):
        own, entries = slice(ends[k] - len(part.unknowns), ends[k]), slice(last[k], last[k + 1])
        updates = [waiting.pop() for _ in range(part.children)]
        front, update = _eliminate(
            own, rows[entries], columns[entries], values[entries], updates, places
        )
        waiting.append(update)
        if front is not None:
            fronts.append(front)

    def solve(right_side: Floats) -> Floats:
        x = right_side[order]
        for front in fronts:
            x[front.own] = lapack.dgetrs(front.factors, front.pivots, x[front.own])[0]
            x[front.rows] -= front.lower @ x[front.own]
        for front in reversed(fronts):
            x[front.own] -= front.upper @ x[front.columns]
        result = np.empty(len(x))
        result[order] = x
        return result

    return solve


def _entries_by_part(matrix: Sparse, order: Ints, ends: Ints) -> tuple[Ints, Ints, Floats, Ints]:
    """Rows, columns and values, sorted by the earlier of their parts; and each part's start."""
    place = np.empty(len(order), dtype=np.int32)
    place[order] = np.arange(len(order))
    rows, columns = np.repeat(place, np.diff(matrix.indptr)), place[matrix.indices]
    numbers = np.arange(len(ends), dtype=np.min_scalar_type(len(ends)))
    part = np.repeat(numbers, np.diff(ends, prepend=0))[np.minimum(rows, columns)]
    ranking = np.argsort(part, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(part, minlength=len(ends))))
    return rows[ranking], columns[ranking], matrix.data[ranking], starts


def _eliminate(
    own: slice, rows: Ints, columns: Ints, values: Floats, updates: list[_Update], places: Ints
) -> tuple[_Front | None, _Update]:
    """`places` has room for where each unknown's row and column lie in the front."""
    count, pivot_numbers = own.stop - own.start, np.arange(own.start, own.stop)
    all_rows = distinct(pivot_numbers, rows[rows >= own.stop], *(u.rows for u in updates))
    all_columns = distinct(
        pivot_numbers, columns[columns >= own.stop], *(u.columns for u in updates)
    )
    # Stored by columns, as LAPACK takes it.
    height = len(all_rows)
    flat = np.zeros(height * len(all_columns))
    row_place, column_start = places
    row_place[all_rows], column_start[all_columns] = (
        np.arange(height),
        np.arange(len(all_columns)) * height,
    )
    flat[column_start.take(columns) + row_place.take(rows)] = values
    for update in updates:
        targets = column_start[update.columns, None] + row_place[update.rows]
        np.add.at(flat, targets.ravel(), update.values.ravel(order="F"))
    front = flat.reshape(len(all_columns), height).T
    later_rows, later_columns = all_rows[count:], all_columns[count:]
    if not count:
        return None, _Update(later_rows, later_columns, front)

    factors, pivots, status = lapack.dgetrf(front[:count, :count])
    if status:
        raise np.linalg.LinAlgError("a front is singular")
    lower, upper, rest = (
        np.asfortranarray(front[count:, :count]),
        front[:count, count:],
        front[count:, count:],
    )
    if upper.size:
        upper = lapack.dgetrs(factors, pivots, upper)[0]
    if rest.size:
        rest = blas.dgemm(-1.0, lower, upper, 1.0, rest)
    return _Front(own, factors, pivots, later_rows, lower, later_columns, upper), _Update(
        later_rows, later_columns, rest
    )
