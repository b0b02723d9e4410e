"""Solve an elliptic system, including one that fixes u only up to a constant."""

from dataclasses import replace

import numpy as np

from fdrun.arrays import Bools, Ints, Nodal, take
from fdrun.drivers.solution import Solution, dirichlet_trace
from fdrun.geometry.cut import Cut
from fdrun.operators.operator import LinearSystem
from fdrun.problems.kinds import Elliptic
from fdrun.solvers.base import Solver


def floating_pieces(cut: Cut, held: Ints, sigma: Nodal) -> tuple[int, ...]:
    """The pieces with no sigma, and no crossing among `held` whose condition involves u itself."""
    boundary = np.count_nonzero(~cut.crossings.on_interface)
    if len(held) == boundary or (not isinstance(sigma, np.ndarray) and sigma != 0):
        return ()
    pieces = cut.pieces
    fixed = [pieces.ravel()[cut.crossings.node[held]], pieces[np.asarray(sigma) != 0].ravel()]
    anchored = np.bincount(np.concatenate(fixed), minlength=pieces.max() + 1) > 0
    return tuple(piece for piece in np.flatnonzero(~anchored).tolist() if piece)


def solve_steady(problem: Elliptic, system: LinearSystem, solver: Solver) -> Solution:
    operator, cut = system.operator, system.operator.cut
    held = np.flatnonzero(np.isfinite(operator.gap) & ~cut.crossings.on_interface)
    floating = floating_pieces(cut, held, operator.stencil.reaction)
    trace = dirichlet_trace(problem, cut)
    if not floating:
        inverse = solver.prepare(operator)
        return Solution(cut, inverse(system.right_side()), trace, system, inverse)

    # The data balance only to within the discretisation error. So solve A u = b - λ, u = 0 at
    # one node of each piece: a sink there makes A regular, and λ is what leaves the sink idle.
    pieces = cut.pieces
    pins = np.array([_central_node(pieces == piece, operator.regular) for piece in floating])
    sink = np.zeros(cut.grid.shape)
    sink.ravel()[pins] = take(operator.stencil.diffusion[0], pins) / cut.grid.h**2
    inverse = solver.prepare(operator.plus_reaction(sink), solves=2)
    solved = inverse(system.right_side())
    uniform = inverse(np.isin(pieces, floating) * 1.0).values
    imbalance = np.zeros(pieces.max() + 1)
    imbalance[list(floating)] = solved.values.ravel()[pins] / uniform.ravel()[pins]
    solved = replace(solved, values=solved.values - imbalance[pieces] * uniform)
    system = replace(system, correction=system.correction - imbalance[pieces])
    return Solution(cut, solved, trace, system, inverse, floating=floating)


def _central_node(piece: Bools, regular: Bools) -> int:
    """A node of the piece, away from its edge if there is one."""
    nodes = np.flatnonzero(piece & regular if np.any(piece & regular) else piece)
    return int(nodes[len(nodes) // 2])
