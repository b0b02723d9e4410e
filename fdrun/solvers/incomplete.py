"""ILU(0): Gaussian elimination that drops every entry the matrix lacks (Saad 2003, section 10.3).

The matrix is in compressed rows with sorted columns. `diagonal` is the place of each row's own
entry. Importing this module loads numba.
"""

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.solvers.compiling import compiled

_SMALLEST_PIVOT = 1e-3
"""Of the row's own entry. Dropping can turn a pivot negative, and then that entry stands in."""


@compiled
def factorise(values: Floats, starts: Ints, columns: Ints, diagonal: Ints) -> None:
    """Overwrite the values with L below the diagonal, U above it, and 1 / pivot on it."""
    place = np.full(len(diagonal), -1)
    for row in range(len(diagonal)):
        own = values[diagonal[row]]
        for entry in range(starts[row], starts[row + 1]):
            place[columns[entry]] = entry
        for entry in range(starts[row], diagonal[row]):
            earlier = columns[entry]
            values[entry] *= values[diagonal[earlier]]
            for theirs in range(diagonal[earlier] + 1, starts[earlier + 1]):
                ours = place[columns[theirs]]
                if ours >= starts[row]:
                    values[ours] -= values[entry] * values[theirs]
        pivot = values[diagonal[row]]
        values[diagonal[row]] = 1 / (pivot if pivot / own > _SMALLEST_PIVOT else own)


@compiled
def substitute(x: Floats, values: Floats, starts: Ints, columns: Ints, diagonal: Ints) -> None:
    """Overwrite x with the solution of L U y = x."""
    for row in range(len(x)):
        total = x[row]
        for entry in range(starts[row], diagonal[row]):
            total -= values[entry] * x[columns[entry]]
        x[row] = total
    for row in range(len(x) - 1, -1, -1):
        total = x[row]
        for entry in range(diagonal[row] + 1, starts[row + 1]):
            total -= values[entry] * x[columns[entry]]
        x[row] = total * values[diagonal[row]]
