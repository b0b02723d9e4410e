"""Close a stencil at the edges with ghost values: the solution continued past each crossing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Floats, Ints, distinct, subset, take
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
    mixing: Sparse | None = None
    """If it is given, the ghosts are the rows of `mixing @ matrix`, which is never formed."""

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
    rows, size = rows_near_edges(c, cut.grid.strides, stencil.half_width), cut.grid.size
    whole = closed_rows(stencil, c, ghosts, rows)
    return Operator(cut, stencil, rows, whole[:, :size], whole[:, size:], gap)


def closed_rows(stencil: Stencil, c: Crossings, ghosts: Ghosts, rows: Ints) -> Sparse:
    """The rows at some nodes, as weights on the nodes and the boundary data."""
    grid, half_width, count = stencil.grid, stencil.half_width, stencil.half_width * len(c)
    if (ghosts.matrix if ghosts.mixing is None else ghosts.mixing).shape[0] != count:
        raise ValueError(f"a stencil of order {stencil.order} needs {half_width} layers of ghosts")

    lines: dict[tuple[int, ...], Floats] = {}
    for term in stencil.terms:
        line = term.weights[:, None] * (take(term.coefficient, rows) + np.zeros(len(rows)))
        for sign, half in ((-1, line[half_width - 1 :: -1]), (1, line[half_width:])):
            step = tuple((sign * term.step).tolist())
            lines[step] = lines.get(step, 0.0) + half

    # Walk outwards along every line of every row. From the first crossing on, there are ghosts.
    steps = np.array(list(lines)).T.repeat(len(rows), axis=1)
    node, ghost, jump = np.tile(rows, len(lines)), np.full(steps.shape[1], -1), grid.strides @ steps
    walked = []
    for _ in range(half_width):
        ghost, node = np.where(ghost < 0, c.find(node, steps), ghost + len(c)), node + jump
        walked.append((node, ghost))
    nodes, numbers = (
        np.reshape(part, (half_width * len(lines), -1)) for part in zip(*walked, strict=True)
    )
    weights, far = np.stack(list(lines.values()), axis=1).reshape(nodes.shape), numbers >= 0

    on_nodes = np.vstack([-weights.sum(axis=0), weights * ~far])
    # Under a patch some crossings are left out, so a row that is not used may walk off the grid.
    columns = np.vstack([rows, np.where(far, rows, nodes.clip(0, grid.size - 1))])
    direct = sparse_rows(columns.T, on_nodes.T, ghosts.matrix.shape[1])
    uses = sparse_rows((numbers * far).T, (weights * far).T, count)
    uses.eliminate_zeros()
    uses = uses if ghosts.mixing is None else uses @ ghosts.mixing
    return combine((None, direct), (uses, ghosts.matrix))


def rows_near_edges(c: Crossings, strides: Ints, half_width: int) -> Ints:
    """The nodes from which a stencil of this half_width meets an edge."""
    node, back, found = c.node, -c.step, [c.node]
    for _ in range(half_width - 1):
        clear = c.find(node, back) < 0
        node, back = (node + strides @ back)[clear], subset(back, clear)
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
