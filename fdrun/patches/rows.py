"""What each patch hands to the composite: its own equations, on its own unknowns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints
from fdrun.operators.operator import Sparse, stacked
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
    columns = np.add(matrix.indices, start, dtype=np.int32)
    parts = matrix.data, columns, matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=(matrix.shape[0], width))


def groups(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each label that occurs, with its places in order."""
    counts = np.bincount(labels)
    order = labels.astype(np.min_scalar_type(len(counts))).argsort(kind="stable")
    for label, end in enumerate(counts.cumsum().tolist()):
        if counts[label]:
            yield label, order[end - counts[label] : end]


def in_order(parts: Sequence[Sparse], places: Sequence[Ints]) -> Sparse:
    """One matrix from parts, each of which comes with the rising places of its rows."""
    return parts[0] if len(parts) == 1 else stacked(parts)[np.concatenate(places).argsort()]
