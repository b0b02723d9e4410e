"""Array types, and the small functions that every stage uses.

Points are stored coordinate first: `points[0]` holds every x, `points[1]` every y.
"""

from collections.abc import Iterator
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Nodal: TypeAlias = Floats | float
"""A value for each node, or one value for all."""

T = TypeVar("T", bound=np.generic)

EPSILON = float(np.finfo(float).eps)


def batches(count: int, size: int) -> Iterator[slice]:
    """Cover `range(count)` with slices, so that temporaries stay in the processor's cache."""
    size = max(size, 1)
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def take(field: Nodal, nodes: Ints | slice) -> Nodal:
    """The values of a field at flat node indices."""
    return field.ravel()[nodes] if isinstance(field, np.ndarray) else field


def subset(points: NDArray[T], which: Ints | Bools | slice) -> NDArray[T]:
    """`points[:, which]`. NumPy takes five times as long over that, and interleaves the rows."""
    if isinstance(which, slice):
        return points[:, which]
    return points.compress(which, axis=1) if which.dtype == bool else points.take(which, axis=1)


def largest(values: Nodal) -> float:
    """The largest magnitude; zero for an empty array."""
    return float(np.maximum(np.max(values, initial=0.0), -np.min(values, initial=0.0))) + 0.0


def show_point(point: Floats) -> str:
    """A location as messages give it."""
    return "(" + ", ".join(f"{c + 0.0:.6g}" for c in np.ravel(point)) + ")"


def distinct(*arrays: Ints) -> Ints:
    """The values that occur, in order. `np.unique` hashes, which is far slower on node numbers."""
    values = np.sort(np.concatenate(arrays), kind="stable")
    return np.asarray(values[np.append(True, values[1:] != values[:-1])[: len(values)]])
