"""Solve a steady nonlinear problem, from its guess or from the solution on a coarser grid."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdrun.arrays import Floats, largest
from fdrun.drivers.newton import Newton, NotConvergedError, Root, arnoldi
from fdrun.drivers.nonlinear_solution import magnification, solution_at
from fdrun.drivers.residual import Equations, OutOfRangeError
from fdrun.drivers.settling import attracts, later_states
from fdrun.drivers.solution import LinearSolve, Solution
from fdrun.errors import SolveError
from fdrun.geometry.grid import Grid
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.fornberg import fornberg
from fdrun.operators.operator import sparse_rows
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.diffusion import Problem
from fdrun.problems.nonlinear import Nonlinear
from fdrun.solvers.base import Solver

_TOLERANCE = 2e-14
_STEPS_FROM_NEARBY = 8
_ZERO, _AT_REST = 1e-6, 1e-3
"""Relative to the start, a solution that counts as zero; and a distance from one that is small."""
_MOST_KEPT_NODES = 1_200_000
_STABILITY_ITERATIONS = 12
_UNSTABLE = (
    "this solution is unstable: a small disturbance of it would grow in time. The problem may have "
    "others. To look for one, give a 'guess' that is nearer to it."
)


@dataclass
class _Latest:
    """The last solution of this process. A ladder comes from coarse to fine."""

    nonlinear: Nonlinear | None = None
    w: Reconstruction | None = None


_latest = _Latest()


def solve_nonlinear(
    nonlinear: Nonlinear, frozen: Discretisation, solver: Solver, stand_in: Problem, settle: bool
) -> Solution:
    """`frozen` is a method's discretisation of the frozen problem.

    With `settle`, the solution is the one that the guess leads to in time.
    """
    equations = Equations(nonlinear, frozen, timed=False)
    newton = Newton(equations, solver, solves=1)
    try:
        start = _start(equations)
        least = _ZERO * largest(start)  # A solution that is zero has no size of its own.
        tolerance = getattr(solver, "tolerance", None) or _TOLERANCE

        def allowed(w: Floats) -> float:
            return tolerance * max(largest(w), least)

        if settle:
            later = later_states(nonlinear, frozen, solver, start)
            root = _settled_root(newton, start, allowed, later)
        else:
            root = _root(newton, start, allowed)
        root = replace(root, iterate=equations.at(root.iterate.w, 0.0))
        solution = solution_at(root.iterate, stand_in)
    except (NotConvergedError, OutOfRangeError) as error:
        raise SolveError(_advice(str(error))) from None
    iterate, precondition = root.iterate, newton.precondition
    feeds = iterate.feeds_itself()
    unstable = feeds and _unstable(newton, root)
    # Where the start chooses among solutions, the choice must not depend on what ran before.
    chosen = unstable or (feeds and nonlinear.guess is not None)
    if not chosen and frozen.cut.grid.size <= _MOST_KEPT_NODES:
        _latest.nonlinear, _latest.w = nonlinear, frozen.function(iterate.w.copy(), 0.0)
    right_side = iterate.right_side - precondition.diagonal * iterate.w
    last_solve = LinearSolve(precondition.operator, right_side, iterate.w)
    solved = replace(
        precondition.latest,
        values=iterate.w,
        iterations=precondition.iterations or None,
        error=root.error * magnification(iterate),
    )
    return replace(
        solution,
        solved=solved,
        noise=max(solution.noise, tolerance * least),
        last_solve=last_solve if largest(iterate.w) >= least else None,
        inverse=newton.inverse(iterate),
        warnings=(_UNSTABLE,) if unstable else (),
    )


def _advice(cause: str) -> str:
    if "' is not " in cause:
        return (
            f"Newton's method did not converge: {cause}. Correct the formula, or keep u within its "
            "range. If only the iteration strays there, give a 'guess' nearer to the solution, or "
            "use a finer grid."
        )
    return (
        f"Newton's method did not converge: {cause}. The problem may have no solution, as when a "
        "source that rises with u runs away. Weaken the nonlinear term to see where it ceases to "
        "have one, give a 'guess' nearer to the solution, or follow it in time with 'kind: heat'."
    )


def _start(equations: Equations) -> Floats:
    nonlinear, sites = equations.nonlinear, equations.all_sites
    kirchhoff, start = nonlinear.kirchhoff, sites.values(nonlinear.kirchhoff.reference, 0.0)
    if nonlinear.guess is not None:
        guess = sites.values(nonlinear.guess, 0.0)
        start = kirchhoff.forward(sites, np.where(np.isfinite(guess), guess, start), 0.0)
    return equations.operator.spread(start)


def _root(newton: Newton, start: Floats, allowed: Callable[[Floats], float]) -> Root:
    equations = newton.equations
    coarse = _latest.w if _latest.nonlinear is equations.nonlinear else None
    _latest.nonlinear = _latest.w = None
    if coarse is not None and coarse.cut.grid.size < equations.system.cut.grid.size:
        with contextlib.suppress(NotConvergedError):
            better = equations.operator.spread(_from_coarse(coarse, equations))
            better = np.where(np.isfinite(better), better, start)
            return newton.solve(better, 0.0, allowed, most_steps=_STEPS_FROM_NEARBY)
    return newton.solve(start, 0.0, allowed)


def _settled_root(
    newton: Newton, start: Floats, allowed: Callable[[Floats], float], later: Iterator[Floats]
) -> Root:
    with contextlib.suppress(NotConvergedError):
        root = _root(newton, start, allowed)
        if attracts(root.iterate, start):
            return root
    for w in later:
        with contextlib.suppress(NotConvergedError):
            root = newton.solve(w, 0.0, allowed, most_steps=_STEPS_FROM_NEARBY)
            distance, size = largest(root.iterate.w - w), max(largest(w), largest(start))
            stays = largest(w - start) <= allowed(w)  # It began there, if unstably.
            if distance <= _AT_REST * size and (stays or not _unstable(newton, root)):
                return root
    raise SolveError("from its initial data, u does not come to rest. Give a time as end_time.")


def _from_coarse(w: Reconstruction, equations: Equations) -> Floats:
    """At all the unknowns. Away from the edges, one axis at a time is far cheaper."""
    grid, sites = equations.system.cut.grid, equations.all_sites
    nodal = _refined(np.where(w.smooth, w.values, np.nan), w.cut.grid, grid, w.order)
    values = np.full(len(sites), np.nan)
    at_nodes = nodal[equations.system.cut.unknown]
    values[: len(at_nodes)] = at_nodes
    rest = np.flatnonzero(np.isnan(values))
    values[rest] = w(equations.operator.points()[:, rest], sites.side[rest])
    return values


def _refined(values: Floats, coarse: Grid, fine: Grid, order: int) -> Floats:
    """The tensor-product interpolant at the nodes of another grid."""
    for axis, (old, new) in enumerate(zip(coarse.axes, fine.axes, strict=True)):
        position = (new - old[0]) / coarse.spacing[axis]
        first = np.floor(position).astype(np.intp) - (order // 2 - 1)
        weights = fornberg(np.tile(np.arange(order), (len(new), 1)), position - first)[0]
        columns = np.clip(first[:, None] + np.arange(order), 0, len(old) - 1)
        lines = np.moveaxis(values, axis, 0)
        product = sparse_rows(columns, weights, len(old)) @ lines.reshape(len(old), -1)
        values = np.moveaxis(product.reshape(len(new), *lines.shape[1:]), 0, axis)
    return values


def _unstable(newton: Newton, root: Root) -> bool:
    """P has no growing mode. So J has one just if I - P⁻¹J has an eigenvalue above 1."""
    diagonal, rest = root.iterate.jacobian(0.0)

    def largest_eigenvalue(hessenberg: Floats) -> tuple[float, float]:
        """Of those that are real, with the residual of its vector."""
        values, vectors = np.linalg.eig(hessenberg[:-1])
        k = int(np.argmax(np.where(values.imag == 0, values.real, -np.inf)))
        return float(values[k].real), float(abs(hessenberg[-1, -1] * vectors[-1, k]))

    def settled(hessenberg: Floats) -> bool:
        value, doubt = largest_eigenvalue(hessenberg)
        count = hessenberg.shape[1]
        return count >= _STABILITY_ITERATIONS or (count > 1 and doubt < 0.3 * abs(value - 1))

    defect, start = newton.preconditioned(diagonal, rest), 1.0 * newton.equations.operator.unknown
    value, doubt = largest_eigenvalue(arnoldi(defect, start, settled)[1])
    return value - doubt > 1
