"""Choose a solver by the size of the problem, and move on to the next if it stalls."""

from dataclasses import replace

from fdrun import machine
from fdrun.arrays import Floats
from fdrun.errors import SolveError
from fdrun.operators.operator import Operator
from fdrun.solvers.amg import Algebraic
from fdrun.solvers.base import Inverse, Solved, Solver, register_solver
from fdrun.solvers.direct import Direct
from fdrun.solvers.multigrid import Multigrid
from fdrun.solvers.network import stand_in
from fdrun.solvers.stream import with_stream

# The most unknowns for which LU costs less than loading numba, by dimension and order.
_SMALL = {(2, 2): 50_000, (2, 4): 40_000, (2, 6): 40_000, (3, 2): 8000, (3, 4): 2000, (3, 6): 1500}
_FEW_FOR_AMG = 20_000
"""In 3D, up to this many unknowns amg loses less time to multigrid than loading numba takes."""
_FEW_SOLVES = 5
"""With more, the cost of a solve matters more than that of preparing for it."""
_MANY_SOLVES = 8
"""Time stepping reuses the factors, so LU pays up to this many times the size."""


def _is_small(dimension: int, order: int, unknowns: float, solves: int = 1) -> bool:
    most = _SMALL.get((dimension, max(order, 2)), 1500) * (
        _MANY_SOLVES if solves > _FEW_SOLVES else 1
    )
    return dimension == 1 or unknowns <= most


def _mostly_patches(operator: Operator, solves: int) -> bool:
    """In 2D multigrid factors the patches too, so it pays only for a much larger base grid."""
    if not operator.extras or operator.cut.grid.dimension != 2:
        return False
    regular = operator.size - len(operator.rows)
    few = _is_small(2, operator.stencil.order, regular, solves)
    return few or regular < len(operator.extras.side)


@register_solver
class Auto(Solver):
    """Direct when small; otherwise multigrid or amg, and the other or direct if that stalls."""

    name = "auto"

    def prepare(self, operator: Operator, solves: int = 1) -> Inverse:
        size = operator.cut.grid.dimension, operator.stencil.order, operator.size
        if _is_small(*size, solves) or _mostly_patches(operator, solves):
            return Direct().prepare(operator)
        chain: list[Solver] = [Multigrid(max_iterations=120)]
        if operator.stencil.drift and with_stream(stand_in(operator), operator):
            chain = [Algebraic()]
        elif not operator.extras:  # With patches, amg would only repeat what multigrid did.
            chain.append(Algebraic())
            few = operator.cut.grid.dimension == 3 and operator.size <= _FEW_FOR_AMG
            if few and solves <= _FEW_SOLVES and not operator.stencil.drift:
                chain.reverse()
        if operator.size * Direct().bytes_per_unknown(*size) < machine.available():
            chain.append(Direct())
        abandoned: list[str] = []
        prepared: list[Inverse] = []

        def inverse(right_side: Floats, *, rough: bool = False) -> Solved:
            for solver in chain[len(abandoned) :]:
                try:
                    if not prepared:
                        prepared.append(solver.prepare(operator, solves))
                    return replace(prepared[0](right_side, rough=rough), abandoned=tuple(abandoned))
                except SolveError:
                    abandoned.append(solver.name)
                    prepared.clear()
            raise SolveError(
                "neither multigrid nor amg converged, and a direct solve would not fit in memory. "
                "Use a coarser grid, or a method of lower order."
            )

        return inverse

    def bytes_per_unknown(self, dimension: int, order: int, unknowns: float) -> float:
        solver = Direct() if _is_small(dimension, order, unknowns) else Multigrid()
        return solver.bytes_per_unknown(dimension, order, unknowns)
