"""Ruge-Stüben algebraic multigrid from pyamg, as a preconditioner for GMRES.

It coarsens by the strength of the links, so it follows thin features and high contrast that a
geometric hierarchy loses. It is built on the stand-in network, since it needs an M-matrix.
"""

import warnings

import numpy as np

from fdrun import clock
from fdrun.arrays import Floats, largest
from fdrun.operators.cut_cells import CutCellOperator
from fdrun.operators.operator import Operator
from fdrun.solvers.base import Inverse, Solved, register_solver
from fdrun.solvers.cut_rows import with_cut_rows
from fdrun.solvers.edge_rows import with_edge_rows
from fdrun.solvers.krylov import Iterative, gmres
from fdrun.solvers.network import stand_in, with_true_rows
from fdrun.solvers.stream import with_stream


@register_solver
class Algebraic(Iterative):
    """Algebraic multigrid (pyamg) with GMRES, for thin features and high contrast."""

    name = "amg"

    def prepare(self, operator: Operator, solves: int = 1) -> Inverse:
        network = stand_in(operator)
        is_network = operator.nearest_neighbours
        likeness = with_true_rows(network, operator) if is_network else network
        matrix, nodes = (with_stream(network, operator) or likeness).matrix()
        unit = float(np.median(matrix.diagonal())) or largest(matrix.data)
        with warnings.catch_warnings(action="ignore"):
            hierarchy = clock.load("pyamg").ruge_stuben_solver(
                matrix / unit, max_coarse=500, coarse_solver="splu"
            )
        cycle = hierarchy.aspreconditioner()

        def approximate(r: Floats) -> Floats:
            e = np.zeros(len(r))
            e[nodes] = cycle @ (r[nodes] / unit)
            return e

        def negative(u: Floats) -> Floats:
            return -operator.apply(u)

        if isinstance(operator, CutCellOperator):
            precondition = with_cut_rows(approximate, operator)
        elif is_network:
            precondition = approximate
        else:
            precondition = with_edge_rows(approximate, operator, network)

        def inverse(right_side: Floats, *, rough: bool = False) -> Solved:
            stop = self.target(operator, rough), self.max_iterations
            e, iterations, error = gmres(negative, precondition, right_side, *stop, self.name)
            return Solved(-e, self.name, iterations, error)

        return inverse

    def bytes_per_unknown(self, dimension: int, order: int, unknowns: float) -> float:
        return 450.0 * dimension
