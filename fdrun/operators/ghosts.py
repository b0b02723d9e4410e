"""Close a stencil at the edges with ghost values: the solution continued past each crossing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints, distinct, take
from fdrun.geometry.crossings import Crossings, Line
from fdrun.geometry.cut import Cut
from fdrun.operators.operator import Operator, Sparse, combine, sparse_rows
from fdrun.operators.stencil import Stencil
from fdrun.problems.diffusion import Problem


@dataclass(frozen=True)
class Ghosts:
    """The values 1, 2, ... steps beyond each crossing's node, as weights on what is known.

    Row `layer · crossings + c` of the matrix belongs to crossing c. Its columns are the grid's
    nodes, followed by the boundary data: first one value for each crossing, then any others.
    """

    matrix: Sparse

    @classmethod
    def along(cls, cut: Cut, line: Line, weights: Floats | Sequence[Floats]) -> "Ghosts":
        """From weights on the points of `cut.line(...)`, of shape (layers, crossings, points)."""
        flat = np.reshape(weights, (-1, line.columns.shape[1]))
        columns = np.tile(line.columns, (len(flat) // len(line.count), 1))
        return cls(sparse_rows(columns, flat, cut.grid.size + len(line.count)))


def close(
    stencil: Stencil, cut: Cut, ghosts: Ghosts, gap: Floats, crossings: Crossings | None = None
) -> Operator:
    """The operator whose rows take their far values from the first crossing's ghosts."""
    c = cut.crossings if crossings is None else crossings
    grid, half_width = cut.grid, stencil.half_width
    if ghosts.matrix.shape[0] != half_width * len(c):
        raise ValueError(f"a stencil of order {stencil.order} needs {half_width} layers of ghosts")
    rows = rows_near_edges(c, grid.strides, half_width)
    places = np.arange(len(rows))

    lines: dict[tuple[int, ...], Floats] = {}
    for term in stencil.terms:
        weights = term.weights[:, None] * np.broadcast_to(take(term.coefficient, rows), rows.shape)
        for sign, half in ((-1, weights[half_width - 1 :: -1]), (1, weights[half_width:])):
            step = tuple(sign * term.step)
            lines[step] = lines.get(step, 0.0) + half

    # Entries refer to the nodes, or past them to the ghosts.
    entries = [(-sum(half.sum(axis=0) for half in lines.values()), places, rows)]
    for step, half in lines.items():
        direction = np.array(step)[:, None]
        node, ghost = rows, np.full(len(rows), -1)
        for weight in half:
            ghost = np.where(ghost < 0, c.find(node, direction), ghost + len(c))
            node = np.clip(node + grid.strides @ step, 0, grid.size - 1)
            entries.append((weight, places, np.where(ghost < 0, node, grid.size + ghost)))
    weight, row, column = (np.concatenate(part) for part in zip(*entries, strict=True))
    far = column >= grid.size
    width = ghosts.matrix.shape[1]
    direct = sparse.csr_array((weight[~far], (row[~far], column[~far])), shape=(len(rows), width))
    uses = (weight[far], (row[far], column[far] - grid.size))
    whole = combine(
        (None, direct),
        (sparse.csr_array(uses, shape=(len(rows), half_width * len(c))), ghosts.matrix),
    )
    return Operator(cut, stencil, rows, whole[:, : grid.size], whole[:, grid.size :], gap)


def rows_near_edges(c: Crossings, strides: Ints, half_width: int) -> Ints:
    """The nodes from which a stencil of this half_width meets an edge."""
    node, back, found = c.node, -c.step, [c.node]
    for _ in range(half_width - 1):
        clear = c.find(node, back) < 0
        node, back = (node + strides @ back)[clear], back[:, clear]
        found.append(node)
    return distinct(*found)


def gaps(problem: Problem, cut: Cut) -> Floats:
    """See `Operator.gap`."""
    c = cut.crossings
    gap, outer = c.theta.copy(), np.flatnonzero(~c.on_interface)
    a, b = problem.boundary_of(cut).coefficients()
    projected = cut.grid.spacing[c.axis[outer]] * (np.abs(c.normal[c.axis[outer], outer]) + 1e-6)
    with np.errstate(divide="ignore"):
        gap[outer] += np.abs(b / a) / projected
    return gap
