"""The steady state that initial data lead to, when the problem may have several.

Newton's method finds a steady state near its start, which need not be that one. So the problem is
followed roughly in time, until it is close to a stable state.
"""

from collections.abc import Iterator

import numpy as np

from fdrun.arrays import Floats, largest
from fdrun.drivers.bdf import Stepper
from fdrun.drivers.newton import Newton
from fdrun.drivers.nonlinear_time import MANY_SOLVES, NewtonCorrector
from fdrun.drivers.residual import Equations, Iterate, OutOfRangeError
from fdrun.drivers.timeline import State
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.nonlinear import Nonlinear
from fdrun.problems.schedule import Schedule
from fdrun.solvers.base import Solver

_LOOKS = 24
_STEP_ERROR = 1e-5
_SPANS = 10.0 ** np.arange(-2, 13, 2)
"""Of the successive runs, in units of the time that conduction takes across the box."""


def attracts(root: Iterate, start: Floats) -> bool:
    """Whether the start must lead to the root: it does if nothing between them feeds itself."""
    equations, unknown = root.equations, root.equations.operator.unknown
    offsets = (start - root.w)[unknown]
    try:
        return not any(
            equations.at(root.w + offset * unknown, 0.0).feeds_itself()
            for offset in np.linspace(min(offsets.min(), 0), max(offsets.max(), 0), _LOOKS)
        )
    except OutOfRangeError:
        return False


def later_states(
    nonlinear: Nonlinear, frozen: Discretisation, solver: Solver, w: Floats
) -> Iterator[Floats]:
    """w after longer and longer times."""
    equations, problem = Equations(nonlinear, frozen, timed=True), nonlinear.linearised
    corrector = NewtonCorrector(Newton(equations, solver, MANY_SOLVES))
    beta, capacity = (equations.sites.values(f, 0.0) for f in (problem.beta, problem.capacity))
    crossing = np.ptp(problem.box, axis=1).max() ** 2 * np.min(capacity / beta)
    least = 1e-3 * (largest(w) or nonlinear.size)

    def tolerance(vector: Floats) -> float:
        return _STEP_ERROR * max(largest(vector), least)

    for span in crossing * _SPANS:
        schedule = Schedule(np.array([0, span]), np.zeros(1), np.zeros(1), None, False)
        stepper = Stepper(corrector, schedule, tolerance, lambda t: None)
        (state,) = stepper.march(State(0.0, w), np.array([span]))
        yield (w := state.vector)
