"""Compact derivatives of a function with jumps: order 4. Linnick and Fasel (2005).

    f'_{i-1} + 4 f'_i + f'_{i+1}      = 3 (f_{i+1} - f_{i-1})/h
    f''_{i-1} + 10 f''_i + f''_{i+1}  = 12 (f_{i+1} - 2 f_i + f_{i-1})/h²

with the ends closed by

    f'_0 + 3 f'_1     = (-17 f_0 + 9 f_1 + 9 f_2 - f_3)/(6h)
    f''_0 + 11 f''_1  = (13 f_0 - 27 f_1 + 15 f_2 - f_3)/h²        (order 3).

Where a neighbour lies in a hole, the jump corrections put in its place the six-term Taylor series
from the edge. That is the polynomial through the value at the edge and five nodes. The nearest
node is skipped, because it can be as close to the edge as round-off.
"""

import numpy as np
from scipy import sparse

from fdrun.arrays import EPSILON, Bools, largest, show_point
from fdrun.drivers.solution import Solution
from fdrun.errors import SolveError
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.partition import INSIDE_INTERFACE
from fdrun.operators.fornberg import fornberg
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.data import Data
from fdrun.solvers.base import Solved
from fdrun.solvers.direct import factorise

# By order: the centre's weight on the left, the right-hand side, and the same for the first row.
_SCHEMES = {
    1: (4.0, np.array([-3.0, 0, 3]), 3.0, np.array([-17, 9, 9, -1]) / 6),
    2: (10.0, np.array([12.0, -24, 12]), 11.0, np.array([13.0, -27, 15, -1])),
}
_BEHIND = np.arange(1, 6)


def differentiate(function: Data, order: int, cut: Cut) -> Solution:
    """The function is taken as 0 outside the cut's first material."""
    grid, n = cut.grid, cut.grid.intervals[0]
    centre, weights, end_left, end_weights = _SCHEMES[order]
    x = grid.axes[0][None, :]
    inside = cut.partition.side_of(x) == INSIDE_INTERFACE
    c = cut.crossings[cut.crossings.on_interface & inside[cut.crossings.node]]
    behind = c.node[:, None] - c.direction[:, None] * _BEHIND
    _check_room(grid, inside)

    # A node on an edge takes the function's limit from its own side.
    ahead, back = np.append(inside[1:], False), np.append(False, inside[:-1])
    nudge = 16 * grid.roundoff * (ahead * 1.0 - back)
    f = np.zeros(n + 1)
    f[inside] = function.at(x[:, inside], nudge=nudge[:, inside])

    right = np.zeros(n + 1)
    right[1:-1] = weights[0] * f[:-2] + weights[1] * f[1:-1] + weights[2] * f[2:]
    right[0], right[n] = end_weights @ f[:4], (-1) ** order * end_weights @ f[:-5:-1]
    edge = function.at(c.point, nudge=-16 * grid.roundoff * c.normal)
    positions = c.direction[:, None] * np.c_[c.theta, np.tile(-_BEHIND, (len(c), 1))]
    series = np.sum(fornberg(positions, c.direction, order) * np.c_[edge, f[behind]], axis=2)
    np.add.at(right, c.node, weights[1 + c.direction] * series[0] - series[order])

    upper, lower, diagonal = inside[:-1] * 1.0, inside[1:] * 1.0, np.where(inside, centre, 1.0)
    upper[0] *= end_left
    lower[-1] *= end_left
    diagonal[[0, n]] = 1
    matrix = sparse.diags_array([lower, diagonal, upper], offsets=[-1, 0, 1])
    values = factorise(matrix, banded=True)(right * inside / grid.h**order) * inside
    return Solution(
        u=Reconstruction(cut, values, np.full(len(cut.crossings), np.nan), order=4),
        solved=Solved(values, "direct"),
        noise=EPSILON * largest(f) * (8, 100)[order - 1] / grid.h**order,
        computed=np.ones(n + 1, dtype=bool),
    )


def _check_room(grid: Grid, inside: Bools) -> None:
    """Every stretch of the domain needs six nodes."""
    changes = np.flatnonzero(np.diff(np.r_[False, inside, False]))
    first, lengths = changes[::2], changes[1::2] - changes[::2]
    if np.any(lengths <= len(_BEHIND)) or not len(first):
        where = f" near {show_point(grid.axes[0][first[lengths.argmin()]])}" if len(first) else ""
        raise SolveError(
            f"a stretch of the domain{where} holds fewer than the six nodes that the one-sided "
            "formulas need. Use a finer grid."
        )
