"""What each patch hands to the composite: its own equations, on its own unknowns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints
from fdrun.operators.operator import Sparse
from fdrun.problems.data import Data


@dataclass(frozen=True, kw_only=True)
class Rows:
    """coupling u - reaction u + lift data(t) = sample(source, t)

    An unknown that takes its value from another patch has an empty row.
    """

    coupling: Sparse
    reaction: Floats
    lift: Sparse
    data: Callable[[float], Floats]
    sample: Callable[[Data, float], Floats]
    """A field as each row takes it; zero in those that are not the differential equation."""
    points: Floats
    side: Ints
    held: Ints
    """Unknowns beside a wall whose condition involves u itself."""


def shifted(matrix: Sparse, start: int, width: int) -> Sparse:
    """The same rows in a wider matrix, from the column `start` on."""
    columns = matrix.indices.astype(np.int32) + np.int32(start)
    parts = matrix.data, columns, matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=(matrix.shape[0], width))
