"""Solve the steady equation, even where it fixes u only up to a constant."""

from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats, largest
from fdrun.drivers.solution import LinearSolve, Solution
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.data import Data
from fdrun.solvers.base import Solved, Solver


def solve_steady(system: Discretisation, solver: Solver) -> Solution:
    t, floating = system.problem.time, system.floating()
    right_side = system.forcing(t)
    if floating:
        pinned = FloatingSolver(system, solver, floating)
        solved, excess = pinned.solve(right_side)
        inverse, right_side = pinned.inverse, right_side - excess
    else:
        inverse = solver.prepare(system.operator)
        solved = inverse(right_side)
    return Solution(
        u=system.function(solved.values, t),
        solved=solved,
        discretisation=system,
        last_solve=LinearSolve(system.operator, right_side, solved.values),
        inverse=inverse,
        floating=floating,
        flows=system.flows(solved.values, t),
    )


class FloatingSolver:
    """Solves where the equation fixes u only up to a constant on some pieces of the domain.

    With only Neumann data the matrix A is singular, and the data balance only to within the
    discretisation error. So solve A u = b - λ with u = 0 at one node of each piece: a sink there
    makes A regular, and λ is the uniform source that leaves the sink idle.
    """

    def __init__(self, system: Discretisation, solver: Solver, floating: tuple[int, ...]) -> None:
        operator, pieces = system.operator, system.pieces
        unit = system.loaded(system.sample(Data.of("source", 1))) * np.isin(pieces, floating)
        # A pin's row must be the equation itself, and not one that only ties values together.
        pins = np.array([system.pin((pieces == k) & (unit != 0)) for k in floating])
        sink = np.zeros(len(unit))
        sink[pins] = unit[pins] * largest(operator.stencil.diffusion[0]) / system.cut.grid.h**2
        self.inverse = solver.prepare(operator.plus_reaction(sink), solves=2)
        self._pieces, self._floating, self._pins = pieces, list(floating), pins
        self._unit_source, self._response = unit, self.inverse(unit).values

    def solve(self, right_side: Floats) -> tuple[Solved, Floats]:
        """The solution, and the uniform source λ that had to be taken from the right-hand side."""
        solved, by_piece = self.inverse(right_side), np.zeros(self._pieces.max() + 1)
        by_piece[self._floating] = solved.values[self._pins] / self._response[self._pins]
        excess = by_piece[self._pieces]
        values = solved.values - excess * self._response
        return replace(solved, values=values), excess * self._unit_source
