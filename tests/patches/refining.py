"""Short ways to solve a problem with patches in a test."""

import numpy as np

from fdrun import patches
from fdrun.config.loading import load
from fdrun.drivers.steady import solve_steady
from fdrun.geometry.grid import Grid
from fdrun.methods import METHODS
from fdrun.patches.edge_samples import material_at
from fdrun.solvers import SOLVERS


def case_of(problem):
    return load({"problem": problem, "methods": ["lsq6"]}).variant().case


def layout_of(problem, n=32, order=6):
    problem = case_of(problem).problem
    return patches.layout(problem, Grid.over(problem.box, n), order)


def system_of(problem, n, order=6):
    method = METHODS[f"lsq{order}"]()
    return patches.refined(problem, Grid.over(problem.box, n), method.discretise, order)


def solve(problem, n, order=6, solver="direct"):
    """The solution and its case."""
    case = case_of(problem)
    return solve_steady(system_of(case.problem, n, order), SOLVERS[solver]()), case


def probe(solution, *points):
    points = np.array(points, dtype=float).T
    return solution.u(points, solution.discretisation.problem.partition.side_of(points))


def scattered(solution):
    """Points all over the domain, and at every scale around the patches; and their materials."""
    system, rng = solution.discretisation, np.random.default_rng(0)
    problem, extras = system.problem, system.operator.extras
    low, high = np.transpose(problem.box)[:, :, None]
    points = rng.uniform(low, high, (problem.dimension, 500))
    if extras:
        near = extras.points[:, rng.integers(len(extras.side), size=2000)]
        shifts = (high - low) * rng.normal(size=near.shape) * 10 ** rng.uniform(-7, -2, 2000)
        points = np.hstack([points, near + shifts])
    side = material_at(problem, points)
    return points[:, side > 0], side[side > 0]


def error(problem, n, order=6, solver="direct"):
    """The largest at scattered points, as a share of the exact solution's size."""
    solution, case = solve(problem, n, order, solver)
    points, side = scattered(solution)
    exact = case.exact.at(points, side)
    difference = solution.u(points, side) - exact
    if solution.floating:
        difference -= difference.mean()
    return np.abs(difference).max() / np.abs(exact).max()
