"""One run: solve on one grid with one method, and measure the solution."""

import contextlib
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fdrun import clock, threads
from fdrun.arrays import Floats, show_point
from fdrun.config.experiment import Experiment, Variant
from fdrun.drivers.solution import Observer, Solution
from fdrun.errors import FdrunError, IllPosedError, SolveError
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable
from fdrun.kinds import Case
from fdrun.measures import roundoff
from fdrun.measures.balance import imbalance, scheme_totals
from fdrun.measures.history import Recorder
from fdrun.measures.level import with_zero_mean
from fdrun.measures.measurement import Measurement, values_at
from fdrun.measures.norms import NORMS, OF_GRADIENT, measure_errors
from fdrun.methods.base import Method
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import singular_places
from fdrun.solvers.base import Solver
from fdrun.solvers.direct import condition_number
from fdrun.study.records import Field, Run, SolverReport, to_json
from fdrun.study.reuse import Reuse

Tell = Callable[[str], None]
"""Is told how far a long run has come, as in "t = 30 of 600"."""

_PROGRESS_SECONDS = 0.25


@dataclass(frozen=True, order=True)
class Task:
    """Indices into an experiment's sweep and methods, and a rung of its ladder."""

    variant: int
    method: int
    n: int


@immutable
class Outcome:
    run: Run
    field: Field | None = None
    ill_posed: str | None = None
    """The key of the problem that is at fault, if the run failed because of the input."""


class _Progress:
    """Passes the time that a run has reached on, a few times a second."""

    def __init__(self, tell: Tell, end_time: float) -> None:
        self._tell, self._end_time, self._told = tell, end_time, time.monotonic()

    def __call__(self, t: float) -> None:
        if (now := time.monotonic()) - self._told >= _PROGRESS_SECONDS:
            self._told = now
            self._tell(f"t = {t:.3g} of {self._end_time:.3g}")


def blank_run(experiment: Experiment, task: Task) -> Run:
    variant, method = experiment.variant(task.variant), experiment.methods[task.method]
    h = Grid.over(variant.case.problem.box, task.n).h
    return Run(method.name, to_json(method.options), method.label, variant.parameters, task.n, h)


def failure(experiment: Experiment, task: Task, message: str) -> Outcome:
    return Outcome(replace(blank_run(experiment, task), status="failed", message=message))


def compute(
    experiment: Experiment, task: Task, tell: Tell = lambda text: None, reuse: Reuse | None = None
) -> Outcome:
    """Whatever goes wrong becomes a failed run, so that it cannot sink the others."""
    method, solver = experiment.methods[task.method], experiment.solver
    loan = reuse.lend(method, solver) if reuse else contextlib.nullcontext((method, solver))
    try:
        with np.errstate(all="ignore"), threads.serial_blas(), loan as (method, solver):
            return _compute(experiment, task, tell, method, solver)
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


def _compute(
    experiment: Experiment, task: Task, tell: Tell, method: Method, solver: Solver
) -> Outcome:
    variant = experiment.variant(task.variant)
    start = clock.now()
    grid = Grid.over(variant.case.problem.box, task.n)
    watched = [variant.quantities[name] for name in variant.watched]
    recorder = Recorder(watched, variant.case.problem_at, variant.probes, task.n**-method.order)
    observer = Observer(recorder, _Progress(tell, variant.case.problem.time))
    solution = variant.case.follow(method, grid, solver, observer)
    seconds = clock.now() - start

    noise, residual = roundoff.noise(solution), roundoff.residual(solution)
    tolerance = getattr(experiment.solver, "tolerance", None) or 0.0
    if residual is not None and not residual <= max(1e-7, 10 * tolerance):
        raise SolveError(
            f"the solver {solution.solved.solver} left a residual of {residual:.1e}, so it did "
            "not converge. Use the solver 'direct'."
        )
    condition, system, solved = None, solution.discretisation, solution.solved
    if experiment.solver.condition and solution.last_solve is not None:
        condition = condition_number(solution.last_solve.operator.matrix())
    run = replace(
        blank_run(experiment, task),
        unknowns=solution.unknowns,
        seconds=seconds,
        solver=SolverReport(
            solved.solver, solved.iterations, residual, condition, list(solved.abandoned)
        ),
        time_steps=solution.time_steps,
        time_error=solution.time_error,
        highest_order=solution.highest_order,
        fallbacks=dict(system.fallbacks if system else ()),
        warnings=[*(system.warnings if system else ()), *solution.warnings],
    )
    own_totals, unserved = scheme_totals(solution), _least_exponent(variant.case.problem, system)
    # Let go of the factors and the right-hand side, which take more memory than the solution.
    solution = replace(with_zero_mean(solution), discretisation=None, last_solve=None, inverse=None)
    del system, solved
    run = replace(run, unserved=unserved, history=recorder.finish())
    measurement = Measurement(variant.case.problem, solution, variant.probes)
    error, unsolved = None, solution.solved.error + (solution.time_error or 0.0)
    # The last state of a history has just been read at the same points.
    with recorder.shelf.in_use() if run.history else contextlib.nullcontext():
        if variant.case.exact is not None:
            run, error = _with_errors(run, variant.case.exact, measurement, noise)
        run = _with_quantities(run, variant, measurement, noise + unsolved)
        if variant.case.problem.conditions:
            run = replace(run, imbalance=imbalance(measurement.flows, own_totals, noise))
    return Outcome(Run.from_json(to_json(run)), _field(variant.case, solution, error))


def _with_errors(run: Run, exact: Data, m: Measurement, noise: float) -> tuple[Run, Floats]:
    errors = measure_errors(exact, m.solution, m.problem.time)
    worst, slope = errors.norms["max"] or 0.0, errors.norms["grad_max"]
    at_round_off = [norm for norm in NORMS if norm not in OF_GRADIENT and worst <= noise]
    # The gradient's error can vanish by symmetry where that of u does not.
    if slope is not None and slope <= 3 * noise / run.h:
        at_round_off += OF_GRADIENT
    left = m.solution.solved.error
    if 100 * left > worst > 1e-10 * m.size:
        run.warnings.append(
            f"stopping the iteration may have changed the solution by {left:.1e}, which shows in "
            "the error. Tighten the tolerance."
        )
    run = replace(run, errors=errors.norms, round_off=at_round_off, largest_error=errors.largest)
    return run, errors.field


def _with_quantities(run: Run, variant: Variant, m: Measurement, noise: float) -> Run:
    records = variant.quantities.values()
    values = {q.name: q.compute(m) for q in records}
    unseen = m.u.unseen(*m.quadrature.edges()) if m.problem.conditions else None
    if unseen is not None:
        run.warnings.append(
            f"no grid line crosses the edge near {show_point(unseen)}, so the solution ignores a "
            "hole, piece, layer or tip there. Use a finer grid."
        )
    return replace(
        run,
        quantities={q.name: values[q.name] for q in records if not q.probe},
        probes=[values[q.name] for q in records if q.probe],
        noise={q.name: q.noise(m, values[q.name], noise) for q in records},
        scales={q.name: q.scale_of(m, values[q.name]) for q in records},
        places={q.name: q.place(m).tolist() for q in records if q.place},
        infinite={q.name: sign for q in records if (sign := q.infinite(m)) is not None},
        unseen=None if unseen is None else unseen.tolist(),
        lines={name: _along(m, points) for name, points in variant.requests.lines.items()},
    )


def _along(m: Measurement, points: Floats) -> dict[str, list[float | None]]:
    distance = np.linalg.norm(points - points[:, :1], axis=0)
    return {"distance": distance.tolist(), "u": m.along(points).tolist()}


def _least_exponent(problem: Problem, system: Discretisation | None) -> float | None:
    """Of the singular places that no patch serves."""
    places = getattr(system, "unserved", None)
    return min(
        (p.exponent for p in (singular_places(problem) if places is None else places)), default=None
    )


def _field(case: Case, solution: Solution, error: Floats | None) -> Field:
    """Takes over the solution's arrays, adding the boundary nodes and blanking the outside."""
    problem, cut, outside = case.problem, solution.cut, ~solution.nodes
    points = cut.grid.points(cut.edge_nodes)

    def complete(u: Reconstruction, t: float) -> Floats:
        if solution.computed is not None:
            return u.values
        then = problem if t == problem.time else case.problem_at(t)
        edge = values_at(then, u, points, cut.partition.side_of(points), then.time)
        u.values[outside] = np.nan
        u.values.ravel()[cut.edge_nodes] = edge
        return u.values

    if error is not None:
        error[outside] = np.nan
    field = Field(cut.grid.axes, complete(solution.u, problem.time), cut.side, error)
    if solution.modes:
        field = replace(field, modes=np.array([complete(u, problem.time) for u in solution.modes]))
    if not solution.snapshots:
        return field
    times, frames = zip(*((t, complete(u, t)) for t, u in solution.snapshots), strict=True)
    return replace(field, times=np.array(times), snapshots=np.array(frames))
