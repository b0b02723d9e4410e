"""Heat in time with no fixed step: the error in time is held below that of the grid.

`exponential.py` is the fast route. `bdf.py` takes what that cannot: coefficients that depend on
t, data whose variables do not separate, and solutions that can grow.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fdrun import limits
from fdrun.arrays import EPSILON, Floats, largest
from fdrun.drivers.bdf import LinearCorrector, Stepper
from fdrun.drivers.exponential import Inputs, cross_window, windows
from fdrun.drivers.initial import initial_vector, with_moments
from fdrun.drivers.solution import LinearSolve, Observer, Solution
from fdrun.drivers.timeline import State, Systems, Timeline, can_grow, check_growth, solution_of
from fdrun.immutable import immutable
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.evolution import Evolution
from fdrun.problems.schedule import Schedule
from fdrun.solvers.base import Inverse, Solved, Solver

_MANY_SOLVES = 100
_LOOSEST, _TIGHTEST = 1e-8, 1e-13
"""The limits of the exponential route's tolerance. Its digits cost only a few solves each."""
_TRUNCATION = {2: 1 / 12, 4: 1 / 90, 6: 1 / 560}
"""By order, the constant in the truncation error of a centred second difference."""
_SHARE = 0.003
"""The part of the grid's error that a step, or the exponential route, may make."""
_ROUND_OFF = 2e-14
"""The least relative error that can be asked of a step."""
_LOOKS = 24
"""The times at which the size of the data is judged."""


def evolve(systems: Systems, evolution: Evolution, solver: Solver, observer: Observer) -> Solution:
    system, schedule = systems.final, evolution.schedule
    timeline = Timeline(evolution, functools.partial(solution_of, systems), observer)
    solves = _Solves(solver)
    grows, size = can_grow(system), functools.partial(size_from_data, system, schedule, solver)
    corrector = LinearCorrector(systems, solves.prepare, grows)
    stepper = Stepper(corrector, schedule, StepTolerance(system, schedule, size), observer.progress)
    inputs = None if evolution.coefficients_move or grows else Inputs.of(schedule)

    def states(state: State) -> Iterator[State]:
        if inputs is None:
            yield from stepper.march(state, evolution.stops[1:])
            return
        accuracy = _SHARE / max(system.cut.grid.intervals) ** float(system.order)
        accuracy = min(max(accuracy, _TIGHTEST), _LOOSEST)
        for window in windows(schedule, evolution.stops):
            inverse = solves.prepare(system, window.shift)
            found = cross_window(system, inputs, window, inverse, state, accuracy)
            del inverse
            for state in found or stepper.march(state, window.stops):  # noqa: B020
                yield state

    as_given = initial_vector(evolution, system)
    timeline.reach(State(0.0, as_given, error=0.0))
    start = with_moments(as_given, evolution, system)
    drift = _drift_of_level(system)
    for found in states(State(0.0, start.vector, error=0.0)):
        check_growth(found.vector, found.time)
        lost = drift * found.time * largest(found.vector)
        state = replace(found, error=(found.error or 0.0) + lost)
        timeline.reach(state)
    stretches = len(np.union1d(schedule.edges, evolution.stops)) - 1
    return replace(
        solution_of(systems, state),
        solved=replace(solves.latest, values=state.vector, iterations=solves.iterations or None),
        last_solve=solves.checked,
        snapshots=tuple(timeline.snapshots),
        time_steps=stepper.steps or stretches,
        highest_order=start.highest_order,
        warnings=start.warnings,
    )


def _drift_of_level(system: Discretisation) -> float:
    """The relative rate at which round-off moves an insulated body's level, which nothing damps."""
    if not system.floating():
        return 0.0
    problem, cut = system.problem, system.cut
    beta, capacity = (data.on(cut, problem.time) for data in (problem.beta, problem.capacity))
    diffusivity = largest(np.asarray(beta / (capacity + ~cut.unknown) * cut.unknown))
    return float(0.5 * EPSILON * diffusivity * max(problem.axis_factors) / cut.grid.h**2)


class _Solves:
    """Prepares shifted solves, and keeps what a run reports of them."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self.iterations = solver, 0
        self.latest = Solved(np.zeros(0), solver.name)
        self.checked: LinearSolve | None = None

    def prepare(self, system: Discretisation, shift: float) -> Inverse:
        """The inverse of A - shift · M."""
        operator = system.operator.plus_reaction(shift * system.mass)
        inverse = self._solver.prepare(operator, solves=_MANY_SOLVES)

        def counted(right_side: Floats, *, rough: bool = False) -> Solved:
            solved = inverse(right_side, rough=rough)
            self.latest = replace(solved, error=0.0)  # It is counted in the error in time.
            self.iterations += solved.iterations or 0
            if not rough:
                self.checked = LinearSolve(operator, right_side, solved.values)
            return solved

        return counted


def size_from_data(system: Discretisation, schedule: Schedule, solver: Solver) -> float:
    edges = schedule.edges
    chosen = np.unique(np.linspace(0, len(edges) - 2, _LOOKS).astype(int))
    lengths = np.diff(edges)[chosen]
    times = edges[chosen] + lengths / np.pi  # An irrational share is at no zero of a sine.
    forcing = sum(k * np.abs(system.forcing(t)) for k, t in zip(lengths, times, strict=True))
    if not np.any(forcing):
        return 0.0
    shift = max(1 / edges[-1], -2 * float(np.min(system.sample(system.problem.sigma))))
    inverse = solver.prepare(system.operator.plus_reaction(shift * system.mass))
    return largest(inverse(np.asarray(forcing / lengths.sum()), rough=True).values)


@immutable
class StepTolerance:
    """A share of the grid's own mean error in a vector, which its p-th differences tell."""

    system: Discretisation
    schedule: Schedule
    size_from_data: Callable[[], float]
    """Roughly, the largest u that the data will make."""

    @functools.cached_property
    def _least_size(self) -> float:
        """A solution that starts from zero is judged by a small part of what the data will make."""
        return 1e-3 * self.size_from_data()

    @functools.cached_property
    def _mostly_patches(self) -> bool:
        operator = self.system.operator
        return bool(operator.extras and 2 * operator.regular.sum() < operator.unknown.sum())

    def __call__(self, vector: Floats) -> float:
        operator, n = self.system.operator, float(max(self.system.cut.grid.intervals))
        size = max(largest(vector), self._least_size, 1 / limits.MAGNITUDE)
        order = min(self.system.order + self.system.order % 2, 6)
        values = operator.on_grid(np.where(operator.regular, vector, np.nan))
        axes = range(values.ndim)
        differences = np.concatenate([np.diff(values, order, axis=k).ravel() for k in axes])
        of_grid = _TRUNCATION[order] * float(np.nansum(np.abs(differences))) / len(vector)
        # Where the grid happens to be exact, the tolerance must still shrink along the ladder.
        least = min(max(1e-5 / n**order, _ROUND_OFF), 1e-10)
        if self._mostly_patches:  # The few regular nodes then say little of the error.
            least = max(least, min(1e-3 / n**order, 1e-8))
        if self.schedule.moving_edges:  # Such a jump is placed only to within a step of the grid.
            least = 0.1 * _SHARE / n
        return float(np.clip(_SHARE * of_grid, least * size, 1e-5 * size))
