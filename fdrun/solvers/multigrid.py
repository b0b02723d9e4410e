"""Matrix-free geometric multigrid.

The cycle works on a second-order network that stands in for the operator. Where the operator is
itself of that form (`mc`, `mcl`, `mcq`), the cycle is iterated. Otherwise, or if that is slow, it
preconditions GMRES.
"""

import functools
from collections.abc import Callable

import numpy as np

from fdrun import clock, threads
from fdrun.arrays import Floats, Ints, Nodal, batches, largest, take
from fdrun.operators.cut_cells import CutCellOperator
from fdrun.operators.operator import Operator
from fdrun.operators.stencil import Stencil, centred
from fdrun.solvers.base import Inverse, Solved, register_solver
from fdrun.solvers.cut_rows import CutRows
from fdrun.solvers.cycle import Cycle, runs_of
from fdrun.solvers.direct import Direct
from fdrun.solvers.edge_rows import with_edge_rows
from fdrun.solvers.krylov import Iterative, LinearMap, gmres
from fdrun.solvers.network import stand_in, with_true_rows


@register_solver
class Multigrid(Iterative):
    """Matrix-free geometric multigrid, alone or as a preconditioner: O(N) in 2D and 3D."""

    name = "multigrid"

    def prepare(self, operator: Operator, solves: int = 1) -> Inverse:
        if operator.cut.grid.dimension == 1:  # No cycle could beat a banded factorisation.
            return Direct().prepare(operator)
        network = stand_in(operator)
        true_rows = with_true_rows(network, operator) if operator.nearest_neighbours else None
        high_order, materials = operator.stencil.order > 2, operator.cut.partition.count > 1
        # The network is so unlike a stencil of high order that a second sweep saves few iterations.
        cycle = Cycle(network, true_rows, materials, 1 if high_order and not materials else 2)
        excess = _excess_response(operator.stencil) if high_order else 0.0

        def approximate(r: Floats) -> Floats:
            e, size = np.zeros(len(r)), network.bulk.size
            cycle.improve(e[:size], r[:size])

            def lessen(part: slice) -> None:
                e[part] -= take(excess, part) * r[part]

            threads.each(lessen, batches(size if high_order else 0, 1 << 16))
            return e

        improve: Callable[[Floats, Floats], float] | None = cycle.improve if true_rows else None
        precondition: LinearMap
        if isinstance(operator, CutCellOperator):
            cut_rows = CutRows(operator)
            precondition = functools.partial(cut_rows.precondition, approximate)
            improve = cut_rows.iteration(cycle, network)
        elif true_rows:
            precondition = approximate
        else:
            precondition = with_edge_rows(approximate, operator, network)

        negative = functools.cache(lambda: _negative(operator))

        def inverse(right_side: Floats, *, rough: bool = False) -> Solved:
            # The network stands for minus the operator.
            b, tolerance = right_side, self.target(operator, rough)
            e, cycles, error = (
                _iterate(improve, b, tolerance, self.max_iterations) if improve else (None, 0, 0.0)
            )
            if e is None:
                most = self.max_iterations - cycles
                e, more, error = gmres(negative(), precondition, b, tolerance, most, self.name)
                cycles += more
            return Solved(np.negative(e, out=e), self.name, cycles, error)

        return inverse

    def bytes_per_unknown(self, dimension: int, order: int, unknowns: float) -> float:
        return 60 if order <= 2 else 400


def _excess_response(stencil: Stencil) -> Nodal:
    """By how much the network's response to a chequerboard exceeds that of a high order's stencil.

    The two agree on smooth fields, and on this roughest one the stencil is up to 1.5 times as
    stiff. Taking this multiple of r off the network's e makes them agree at both ends, and halves
    their difference in between. That saves a fifth of the iterations.
    """
    distances, _, weights = centred(stencil.order)
    per_step = sum(c / h**2 for c, h in zip(stencil.diffusion, stencil.grid.spacing, strict=True))
    of_network = 4 * per_step + np.abs(stencil.reaction)
    of_network = np.where(of_network > 0, of_network, np.inf)  # Outside the domain.
    of_stencil = of_network + (2 * weights[distances % 2 == 1].sum() - 4) * per_step
    excess = 1 / of_network - 1 / of_stencil
    return np.asarray(excess) if np.ndim(excess) else float(excess)


def _iterate(
    improve: Callable[[Floats, Floats], float], b: Floats, tolerance: float, most: int
) -> tuple[Floats | None, int, float]:
    """Cycles until the error is small; no solution if they are too slow."""
    e, last, size = np.zeros(len(b)), np.inf, 0.0
    for count in range(1, most + 1):
        change = improve(e, b)
        size = largest(e) if count <= 2 else size
        rate = change / last if count > 2 and last else 0.5
        if change <= 1e-15 * size or (
            rate < 0.5 and change * rate / (1 - rate) <= tolerance * size
        ):
            return e, count, change * min(2 * rate, 1)
        if count > 3 and not rate < 0.5:
            break
        last = change
    return None, count, 0.0


def _negative(operator: Operator) -> LinearMap:
    """-`operator.apply` on flat arrays, compiled."""
    add_term = clock.load("fdrun.solvers.kernels").add_term
    grid, stencil = operator.cut.grid, operator.stencil
    parts = np.array_split(runs_of(operator.regular), threads.count() if grid.size > 200_000 else 1)
    merged: dict[int, tuple[Floats | None, list[int], list[float]]] = {}
    for term in stencil.terms:
        varies = isinstance(term.coefficient, np.ndarray)
        field = np.ravel(term.coefficient) if varies else None
        _, jumps, weights = merged.setdefault(id(term.coefficient) * varies, (field, [], []))
        jumps += (term.distances * (grid.strides @ term.step)).tolist()
        weights += (-term.weights * (1 if varies else term.coefficient)).tolist()
    reaction = np.ravel(stencil.reaction) if np.any(stencil.reaction) else None

    def apply(u: Floats) -> Floats:
        out = np.zeros(len(u))

        def fill(runs: Ints) -> None:
            for field, jumps, weights in merged.values():
                add_term(u, out, field, tuple(jumps), tuple(weights), runs)

        threads.each(fill, parts)
        if reaction is not None:
            out[: grid.size] += reaction * u[: grid.size]
        out[operator.rows] = operator.row_reaction * u[operator.rows] - operator.coupling @ u
        return out

    return apply
