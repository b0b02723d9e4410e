"""The level of a solution that the equation fixes only up to a constant."""

from dataclasses import replace

from fdrun.drivers.solution import Solution
from fdrun.measures.integrals import Quadrature


def with_zero_mean(solution: Solution) -> Solution:
    """The solution with mean zero on each of its floating pieces."""
    system = solution.discretisation
    if system is None or not solution.floating:
        return solution
    vector, quadrature = solution.solved.values.copy(), Quadrature(system.problem, solution.u)
    for piece in solution.floating:
        mask = system.pieces == piece
        total = quadrature.integral(system.function(vector * mask, None))
        vector[mask] -= total / quadrature.integral(system.function(mask * 1.0, None))
    u = system.function(vector, system.problem.time)
    return replace(solution, u=u, solved=replace(solution.solved, values=vector))
