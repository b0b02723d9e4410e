"""A stencil's rows at some nodes, as a sparse matrix."""

import numpy as np

from fdrun.arrays import Floats, Ints, take
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.operators.stencil import Stencil


def stencil_rows(stencil: Stencil, nodes: Ints, width: int) -> Sparse:
    """Without the reaction. The first of the `width` columns are the grid's nodes."""
    weights: dict[int, Floats] = {0: np.zeros(len(nodes))}
    for term in stencil.terms:
        coefficient = take(term.coefficient, nodes) + np.zeros(len(nodes))
        jumps = term.distances * (stencil.grid.strides @ term.step)
        for jump, weight in zip(jumps.tolist(), term.weights, strict=True):
            weights[jump] = weights.get(jump, 0) + weight * coefficient
            weights[0] -= weight * coefficient
    order = sorted(weights)
    columns = nodes[:, None] + np.array(order)
    return sparse_rows(columns, np.column_stack([weights[jump] for jump in order]), width)
