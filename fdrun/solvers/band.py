"""LU factorisation of a small matrix as a band.

A band holds more zeros than a sparse factor does. But LAPACK works through them in dense blocks,
and needs no ordering, so up to about a thousand unknowns it is the faster.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from fdrun.arrays import Floats, Ints
from fdrun.operators.operator import Sparse

_WORK_PER_ENTRY = 3500
"""SuperLU spends as long on each entry of such a matrix as LAPACK does on this many products."""
_MOST_ROWS = 3000
"""Beyond this, each solve with the band is slower than with sparse factors."""


def as_band(matrix: Sparse, points: Floats | Ints) -> Callable[[Floats], Floats] | None:
    """A function that solves with the matrix; None if it is singular, or too wide a band.

    The unknowns are taken in the order of their `points`, by the first coordinate first.
    """
    count = matrix.shape[0]
    if not 0 < count <= _MOST_ROWS:
        return None
    order, place = np.lexsort(points[::-1]), np.empty(count, dtype=np.intp)
    place[order] = np.arange(count)
    columns = place.take(matrix.indices)
    below = place.repeat(matrix.indptr[1:] - matrix.indptr[:-1]) - columns
    lower, upper = int(below.max(initial=0)), -int(below.min(initial=0))
    if count * lower * (lower + upper) > _WORK_PER_ENTRY * len(columns):
        return None
    # Stored by columns, with room above for what pivoting fills in.
    height = 2 * lower + upper + 1
    band = np.bincount(columns * height + below + (lower + upper), matrix.data, count * height)
    factors, pivots, singular = lapack.dgbtrf(
        band.reshape(count, height).T, lower, upper, overwrite_ab=True
    )
    if singular:
        return None
    return lambda b: np.asarray(lapack.dgbtrs(factors, lower, upper, b[order], pivots)[0][place])
