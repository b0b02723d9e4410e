"""`coordinates`: a body of revolution, and the condition that its axis implies."""

from dataclasses import replace

from fdrun.formulas import Expr
from fdrun.formulas.expression import number, variable
from fdrun.geometry.region import Region
from fdrun.problems import derived
from fdrun.problems.boundary import Condition
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.schema.builder import Builder
from fdrun.schema.sections import COORDINATE_SYSTEMS, DiffusionSpec

_MOST_AXES = {"cylindrical": 2, "spherical": 1}
_BOXES = {"cylindrical": "[0, 1] for r, or [[0, 1], [0, 2]] for r and z", "spherical": "[0, 1]"}


def with_symmetry(
    problem: Problem, spec: DiffusionSpec, builder: Builder, exact: Data | None
) -> Problem:
    """The problem in its own coordinates, with the conditions that need not be typed."""
    system = spec.coordinates or COORDINATE_SYSTEMS[0]
    revolution, least_radius = COORDINATE_SYSTEMS.index(system), problem.box[0][0]
    if not revolution:
        return problem
    if problem.dimension > _MOST_AXES[system]:
        builder.wrong(
            ["coordinates"],
            f"{system} coordinates have no angle, so the box has too many axes. Give one such as "
            f"{_BOXES[system]}, or remove 'coordinates'.",
        )
        return problem
    if least_radius < 0:
        builder.wrong(
            ["box", 0],
            f"it starts at {least_radius:g}, but in {system} coordinates x is the radius. Start it "
            "at 0 or beyond: the box is half of the body's cross-section.",
        )
    axis = (_axis(problem, exact),) if least_radius == 0 else ()
    return replace(problem, revolution=revolution, conditions=(*problem.conditions, *axis))


def _axis(problem: Problem, exact: Data | None) -> Condition:
    """By symmetry u has no slope on the axis. A manufactured solution is allowed one."""
    zero, one = Data.of("coordinates", 0), Data.of("coordinates", 1)
    slope = derived.boundary_value(exact, zero, one, problem.dimension) if exact else zero
    where = Region(Expr("le", variable("x"), number(0.0)))
    return Condition("neumann", zero, one, slope, where, "axis", implied=True)
