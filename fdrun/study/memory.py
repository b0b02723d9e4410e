"""The memory that a run would need."""

import functools

from fdrun import patches
from fdrun.config.experiment import Experiment
from fdrun.geometry.grid import Grid
from fdrun.kinds import Case
from fdrun.methods.base import Method
from fdrun.operators.polynomials import coefficient_count
from fdrun.patches.placement import SATURATED
from fdrun.problems.diffusion import Problem
from fdrun.study.one_run import Task

_MOST_FAN_GROWTH = 4
_PATCH_BYTES = (1000, 11_000, 2000)
"""By dimension, for each unknown of a patch. In 2D their rows are factored."""


def needed(experiment: Experiment, task: Task) -> float:
    """An estimate in bytes, for a domain that fills half of its box."""
    case, method = experiment.variant(task.variant).case, experiment.methods[task.method]
    problem, order = case.problem, method.order
    grid = Grid.over(problem.box, task.n)
    d, nodes = grid.dimension, float(grid.size)
    unknowns = nodes / 2 if problem.domain else nodes
    fields = 6 + case.stored_fields
    crossings = 2 * d * unknowns ** (1 - 1 / d)
    fits = crossings * (600 + (order > 2) * 60 * order * coefficient_count(d, order + 1))
    solver = unknowns * experiment.solver.bytes_per_unknown(d, order, unknowns)
    if method.conservative:  # Cut cells have elements of their own, and need GMRES.
        fits, solver = crossings * 1000 * 2**d, max(solver, 400 * unknowns)
    return float(2e8 + 8 * fields * nodes + fits + solver + _for_patches(case, method, task.n))


def _for_patches(case: Case, method: Method, n: int) -> float:
    if not method.adds_patches:
        return 0.0
    d, finer = case.problem.dimension, n / patches.coarsest_grid(case.problem)
    nested, spectral = _patch_unknowns(case.problem, method.order)
    # Patches that have reached round-off grow more slowly, or not at all.
    slow = max(finer / SATURATED, 1) if method.order >= 6 else 1
    unknowns = nested * finer**d / slow ** (d / 2) + spectral * min(finer, _MOST_FAN_GROWTH)
    return float(unknowns * _PATCH_BYTES[d - 1])


@functools.lru_cache(maxsize=64)
def _patch_unknowns(problem: Problem, order: int) -> tuple[int, int]:
    """Of the nested grids and of the others, on the grid that they are planned for."""
    layout = patches.layout(problem, Grid.over(problem.box, patches.coarsest_grid(problem)), order)
    return layout.nested_unknowns, layout.unknowns - layout.nested_unknowns
