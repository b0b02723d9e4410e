"""`coordinates` and `periodic`, and the conditions that they imply on the walls of the box."""

from dataclasses import replace

from fdrun.formulas import Expr
from fdrun.formulas.expression import COORDINATES, number, variable
from fdrun.geometry.grid import Box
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
    revolution, periodic = _revolution(spec, builder), _periodic(spec, builder)
    implied = [_periodic_wall(problem.box, axis, way) for axis in periodic for way in (-1, 1)]
    if revolution and problem.box[0][0] == 0:
        implied.append(_axis(problem.box, exact))
    conditions = (*problem.conditions, *implied)
    return replace(problem, revolution=revolution, periodic=periodic, conditions=conditions)


def _revolution(spec: DiffusionSpec, builder: Builder) -> int:
    system, least_radius = spec.coordinates or COORDINATE_SYSTEMS[0], builder.box[0][0]
    if system not in _MOST_AXES:
        return 0
    if len(builder.box) > _MOST_AXES[system]:
        builder.wrong(
            ["coordinates"],
            f"{system} coordinates have no angle, so the box has too many axes. Give one such as "
            f"{_BOXES[system]}, or remove 'coordinates'.",
        )
    elif least_radius < 0:
        builder.wrong(
            ["box", 0],
            f"it starts at {least_radius:g}, but in {system} coordinates x is the radius. Start it "
            "at 0 or beyond: the box is half of the body's cross-section.",
        )
    return COORDINATE_SYSTEMS.index(system)


def _periodic(spec: DiffusionSpec, builder: Builder) -> dict[int, float]:
    axes, gains = COORDINATES[: len(builder.box)], {}
    for typed, text in (spec.periodic or {}).items():
        name = builder.scope.aliases.get(typed, typed)
        if name not in axes:
            builder.wrong(
                ["periodic"], f"the box has no axis {typed}. Choose from {', '.join(axes)}."
            )
        elif builder.scope.radial and name == axes[0]:
            builder.wrong(["periodic"], "the radius cannot repeat. Only a cylinder's z can.")
        elif axes.index(name) in gains:
            builder.wrong(["periodic"], "y and z are the same axis here. Keep one.")
        else:
            gains[axes.index(name)] = builder.number(["periodic", typed], text)
    return dict(sorted(gains.items()))


def _wall_region(box: Box, axis: int, way: int) -> Region:
    pair = variable(COORDINATES[axis]), number(box[axis][way > 0])
    return Region(Expr("le", *(pair if way < 0 else pair[::-1])))


def _periodic_wall(box: Box, axis: int, way: int) -> Condition:
    zero, one = Data.of("periodic", 0), Data.of("periodic", 1)
    where, name = _wall_region(box, axis, way), f"periodic_{COORDINATES[axis]}"
    return Condition("periodic", zero, one, zero, where, name, wall=(axis, way))


def _axis(box: Box, exact: Data | None) -> Condition:
    """By symmetry u has no slope on the axis. A manufactured solution is allowed one."""
    zero, one = Data.of("coordinates", 0), Data.of("coordinates", 1)
    slope = derived.boundary_value(exact, zero, one, len(box)) if exact else zero
    return Condition("neumann", zero, one, slope, _wall_region(box, 0, -1), "axis", wall=(0, -1))
