"""The memory that a run would need."""

from fdrun.config.experiment import Experiment
from fdrun.geometry.grid import Grid
from fdrun.operators.polynomials import coefficient_count
from fdrun.study.one_run import Task


def needed(experiment: Experiment, task: Task) -> float:
    """An estimate in bytes, for a domain that fills half of its box."""
    case, order = experiment.variant(task.variant).case, experiment.methods[task.method].order
    problem = case.problem
    grid = Grid.over(problem.box, task.n)
    d, nodes = grid.dimension, float(grid.size)
    unknowns = nodes / 2 if problem.domain else nodes
    fields = 6 + case.stored_fields
    crossings = 2 * d * unknowns ** (1 - 1 / d)
    fits = crossings * (600 + (order > 2) * 60 * order * coefficient_count(d, order + 1))
    solver = unknowns * experiment.solver.bytes_per_unknown(d, order, unknowns)
    return float(2e8 + 8 * fields * nodes + fits + solver)
