"""One run: solve on one grid with one method, and measure the solution."""

import traceback
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fdrun import clock, threads
from fdrun.arrays import Floats, largest, show_point
from fdrun.config.experiment import Experiment, Variant
from fdrun.drivers.solution import Solution
from fdrun.errors import FdrunError, IllPosedError, SolveError
from fdrun.geometry.grid import Grid
from fdrun.measures import roundoff
from fdrun.measures.integrals import integrate
from fdrun.measures.norms import NORMS, measure_errors
from fdrun.measures.quantities import Quantities, edge_values, elliptic_quantities, pipe_quantities
from fdrun.methods.base import Method
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.kinds import Case, Elliptic, Pipe, Problem
from fdrun.solvers.direct import condition_number
from fdrun.study.records import Field, Run, SolverReport, to_json


@dataclass(frozen=True, order=True)
class Task:
    """Indices into an experiment's sweep and methods, and a rung of its ladder."""

    variant: int
    method: int
    n: int


@dataclass(frozen=True)
class Outcome:
    run: Run
    field: Field | None = None
    ill_posed: str | None = None
    """The key of the problem that is at fault, if the run failed because of the input."""


def blank_run(experiment: Experiment, task: Task) -> Run:
    case, method = experiment.variant(task.variant).case, experiment.methods[task.method]
    h = Grid.over(case.problem.box, task.n).h
    return Run(method.name, to_json(method.options), method.label, case.parameters, task.n, h)


def failure(experiment: Experiment, task: Task, message: str) -> Outcome:
    return Outcome(replace(blank_run(experiment, task), status="failed", message=message))


def problem_for(case: Case, method: Method) -> Problem:
    """What a method may see. Only a labelled mode is shown the exact solution."""
    if method.reads_exact and isinstance(case.problem, Elliptic):
        return replace(case.problem, revealed=case.exact)
    return case.problem


def compute(experiment: Experiment, task: Task) -> Outcome:
    """Whatever goes wrong becomes a failed run, so that it cannot sink the others."""
    try:
        with np.errstate(all="ignore"), threads.serial_blas():
            return _compute(experiment, task)
    except IllPosedError as error:
        return replace(failure(experiment, task, str(error)), ill_posed=error.key)
    except FdrunError as error:
        return failure(experiment, task, str(error))
    except MemoryError:
        return failure(experiment, task, "out of memory. Use a smaller grid, or fewer --jobs.")
    except (Exception, SystemExit) as error:  # Most likely a plugin's.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        return failure(experiment, task, f"{type(error).__name__} in {place}: {error}")


def _compute(experiment: Experiment, task: Task) -> Outcome:
    variant, method = experiment.variant(task.variant), experiment.methods[task.method]
    start = clock.now()
    grid = Grid.over(variant.case.problem.box, task.n)
    solution = method.solve(problem_for(variant.case, method), grid, experiment.solver)
    seconds = clock.now() - start

    noise, residual = roundoff.noise(solution), roundoff.residual(solution)
    tolerance = getattr(experiment.solver, "tolerance", None) or 0.0
    if residual is not None and not residual <= max(1e-7, 10 * tolerance):
        raise SolveError(
            f"the solver {solution.solved.solver} left a residual of {residual:.1e}, so it did "
            "not converge. Use the solver 'direct'."
        )
    condition, system, solved = None, solution.system, solution.solved
    if experiment.solver.condition and system is not None:
        condition = condition_number(system.operator.matrix())
    run = replace(
        blank_run(experiment, task),
        unknowns=int(np.count_nonzero(solution.nodes)),
        seconds=seconds,
        solver=SolverReport(
            solved.solver, solved.iterations, residual, condition, list(solved.abandoned)
        ),
        time_steps=solution.time_steps,
        fallbacks=dict(system.fallbacks if system else ()),
        warnings=[*(system.warnings if system else ()), *solution.warnings],
    )
    if not isinstance(variant.case.problem, Pipe):  # Let go of the factors and the source.
        solution = replace(solution, system=None, inverse=None)
    del system, solved
    return _measure(run, variant, solution, method.order, noise)


def _measure(run: Run, variant: Variant, solution: Solution, order: int, noise: float) -> Outcome:
    problem, exact, cut = variant.case.problem, variant.case.exact, solution.cut
    _remove_means(solution, order)
    u = Reconstruction(cut, solution.values, solution.trace, order)
    size = max(largest(u.values), largest(np.nan_to_num(u.trace)))

    error = None
    if exact is not None:
        errors = measure_errors(exact, solution, u, problem.time)
        error, worst, slope = errors.field, errors.norms["max"] or 0.0, errors.norms["grad_max"]
        at_round_off = [norm for norm in NORMS[:-1] if worst <= noise]
        if at_round_off and slope is not None and slope <= 3 * noise / cut.grid.h:
            at_round_off.append("grad_max")
        run = replace(
            run, errors=errors.norms, round_off=at_round_off, largest_error=errors.largest
        )
        if 100 * solution.solved.error > worst > 1e-10 * size:
            run.warnings.append(
                "stopping the iteration may have changed the solution by "
                f"{solution.solved.error:.1e}, which shows in the error. Tighten the tolerance."
            )

    quantities = Quantities({}, {})
    if isinstance(problem, Pipe):
        quantities = pipe_quantities(problem, u, solution)
    elif isinstance(problem, Elliptic):
        quantities = elliptic_quantities(problem, u, size)
    if quantities.unseen is not None:
        run.warnings.append(
            f"no grid line crosses the edge near {show_point(quantities.unseen)}, so the solution "
            "ignores a hole, piece, layer or tip there. Use a finer grid."
        )
    probes = _probe(problem, solution, u, variant.probes)
    noise += solution.solved.error
    floors = quantities.floors(noise / (size or 1))
    floors |= {f"probe_{k + 1}": noise + 1e-13 * size for k in range(len(probes))}
    run = replace(run, quantities={**quantities.values}, probes=list(probes), noise={**floors})
    return Outcome(Run.from_json(to_json(run)), _field(problem, solution, u, error))


def _remove_means(solution: Solution, order: int) -> None:
    """Give mean zero to each piece on which the solution is fixed only up to a constant."""
    cut = solution.cut
    for piece in solution.floating:
        mask = cut.pieces == piece
        fields = [
            Reconstruction(cut, f, solution.trace * np.nan, order)
            for f in (solution.values * mask, mask * 1.0)
        ]
        total, volume = integrate(fields).totals
        solution.values[mask] -= total / volume


def _probe(problem: Problem, solution: Solution, u: Reconstruction, points: Floats) -> Floats:
    if not points.size:
        return np.zeros(0)
    grid, side = u.cut.grid, u.cut.side_of(points)
    values = (
        edge_values(problem, u, points, side) if isinstance(problem, Elliptic) else u(points, side)
    )
    index = np.rint(grid.steps(points)).astype(np.intp)
    node = np.ravel_multi_index(tuple(index), grid.shape, mode="clip")
    on_node = np.all(np.abs(grid.at(index) - points) <= grid.roundoff, axis=0)
    return np.where(on_node & solution.nodes.ravel()[node], u.values.ravel()[node], values)


def _field(problem: Problem, solution: Solution, u: Reconstruction, error: Floats | None) -> Field:
    """Takes over the solution's arrays, adding the boundary nodes and blanking the outside."""
    cut, outside = solution.cut, ~solution.nodes
    points = cut.grid.points(cut.edge_nodes)

    def complete(u: Reconstruction, t: float) -> Floats:
        if not isinstance(problem, Elliptic):
            return u.values
        edge = edge_values(problem, u, points, cut.side_of(points), t)
        u.values[outside] = np.nan
        u.values.ravel()[cut.edge_nodes] = edge
        return u.values

    if error is not None:
        error[outside] = np.nan
    field = Field(cut.grid.axes, complete(u, problem.time), cut.side, error)
    if not solution.snapshots:
        return field
    frames = [
        complete(Reconstruction(cut, v, u.trace * np.nan, u.order), t)
        for t, v in solution.snapshots
    ]
    return replace(
        field, times=np.array([t for t, _ in solution.snapshots]), snapshots=np.array(frames)
    )
