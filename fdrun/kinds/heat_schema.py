"""The keys of `kind: heat`, and the problem that they pose."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag, ValidationInfo, WrapValidator

from fdrun import limits
from fdrun.formulas import Formula
from fdrun.formulas.expression import NORMAL, variables
from fdrun.immutable import immutable
from fdrun.problems import derived
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.evolution import Evolution
from fdrun.problems.nonlinear import Nonlinear
from fdrun.schema.builder import Builder
from fdrun.schema.materials import MaterialsBuilder
from fdrun.schema.nonlinearity import nonlinearity, stand_in, without_u
from fdrun.schema.sections import Constants, DiffusionSpec, MaterialSpec, SidedLaw
from fdrun.schema.symmetry import with_symmetry
from fdrun.schema.values import (
    Constant,
    InSpace,
    Law,
    Lowered,
    Number,
    Scope,
    Section,
    Step,
    as_list,
    at_most,
    list_of,
    lowered,
)
from fdrun.schema.walls import build_conditions

STEADY = "steady"
_INTERVALS = 100
"""Of a history whose times are not given."""


def _is_steady(value: Any, scope: Scope) -> bool:
    return lowered(value) == STEADY and value.strip() not in scope.parameters


def _steady_or(value: Any, handler: Any, info: ValidationInfo) -> Any:
    return value.strip() if _is_steady(value, info.context or Scope()) else handler(value)


def _shape(value: Any) -> str:
    return "mapping" if isinstance(value, dict | Section) else "scalar"


class Every(Section):
    every: Constant
    """The time between two entries of the history."""


class HeatMaterial(MaterialSpec):
    """What a material leaves out comes from the problem."""

    capacity: Law | None = None
    """Density times specific heat."""
    initial: InSpace | None = None


_Times = Annotated[
    list[Constant], list_of(Number, lambda value: at_most(limits.HISTORY_TIMES, as_list(value)))
]
_Materials = Annotated[
    list[HeatMaterial],
    list_of(HeatMaterial, lambda value: at_most(limits.MATERIALS, as_list(value))),
    Field(min_length=1),
]


class HeatSpec(DiffusionSpec):
    """capacity (u_t + velocity · grad u) = div(beta grad u) - sigma u + source"""

    timed: ClassVar[bool] = True
    typed_only: ClassVar[tuple[str, ...]] = ("initial_sampling", "diffusivity", "beta", "capacity")

    kind: Annotated[Literal["heat"], Lowered]
    materials: _Materials | None = None  # type: ignore[assignment]
    source: SidedLaw | None = None
    """It heats: its sign is opposite to that of an elliptic problem's source."""
    capacity: SidedLaw = "1"
    """Density times specific heat."""
    diffusivity: Constants = Field(default=["1"])
    """Short for beta with capacity 1. One number, or one for each axis."""
    initial: InSpace | None = None
    initial_sampling: Annotated[Literal["average", "point"], Lowered] = "average"
    """What a node takes where the initial data jump near it."""
    end_time: Annotated[Constant, WrapValidator(_steady_or)]
    """A time, or the word `steady`."""
    time_step: Step | None = None
    """Fixed steps: the longest, as a formula that may use h. Left out, the error is controlled."""
    snapshots: Annotated[list[Constant], list_of(Number)] = Field(default_factory=list)
    """The times at which the whole field is kept."""
    times: (
        Annotated[
            Annotated[_Times, Tag("scalar")] | Annotated[Every, Tag("mapping")],
            Discriminator(_shape),
        ]
        | None
    ) = None
    """Of the history: a list, or {every: 3600}. By default 100 equal intervals."""


@immutable
class Posed:
    problem: Problem
    exact: Data | None
    heating: Data
    """The source, with the sign that it is typed with."""
    initial: Data | None
    steady: bool
    nonlinear: Nonlinear | None
    """If the data depend on u. `problem` and `heating` then stand in for them."""


def pose(spec: HeatSpec, builder: Builder) -> Posed:
    materials, steady = MaterialsBuilder(builder, spec), _is_steady(spec.end_time, builder.scope)
    beta = materials.data("beta", Data.of("beta", 1), positive=True)
    capacity = materials.data("capacity", Data.of("capacity", 1), positive=True)
    sigma, exact = materials.data("sigma", Data.of("sigma", 0)), materials.exact()
    factors, across_walls = (1.0,) * len(builder.box), beta
    if "diffusivity" in spec.model_fields_set:
        factors = _diffusivity(spec, builder)
        across_walls = _across_walls(spec, builder, factors)
        if materials.partition.count > 1:  # The conditions between materials are written in beta.
            beta, factors = across_walls, (1.0,) * len(factors)
    problem = Problem(
        kind="heat",
        box=builder.box,
        domain=builder.domain,
        partition=materials.partition,
        names=tuple(materials.names),
        beta=beta,
        anisotropy=factors,
        sigma=sigma,
        capacity=capacity,
        velocity=materials.velocity(),
        conditions=build_conditions(builder, spec.boundary, across_walls, exact),
        coupling=materials.coupling(beta, exact),
        time=0.0 if steady else builder.number(["end_time"], spec.end_time, positive=True),
    )
    problem, heating = with_symmetry(problem, spec, builder, exact), Data.of("source", 0)
    if exact and not all(materials.typed("source")):
        heating = heating_of(exact, problem)
    heating = materials.data("source", heating)
    problem = replace(problem, source=heating.map(lambda formula: formula * -1))
    initial = _initial(materials, exact, needed=not steady)
    if spec.guess is not None and not steady:
        fix = "Remove it, or use 'end_time: steady'."
        builder.wrong(["guess"], f"it has no effect in time, where 'initial' is the start. {fix}")
    # A steady problem may start from its initial data, but never from its exact solution.
    start = initial if not steady or all(materials.typed("initial")) else None
    nonlinear = nonlinearity(problem, builder, spec.guess if steady else None, start)
    problem, heating = stand_in(problem, nonlinear, exact), without_u(heating, nonlinear, exact)
    return Posed(problem, exact, heating, initial, steady, nonlinear)


def heating_of(exact: Data, problem: Problem) -> Data:
    """capacity (u_t + velocity · grad u) - div(beta grad u) + sigma u"""
    capacity, spreading = derived.along(exact, problem.capacity), derived.diffusion(exact, problem)
    return Data.combined(
        derived.EXACT, lambda u, c, lu: c * u.derivative("t") - lu, exact, capacity, spreading
    )


def _diffusivity(spec: HeatSpec, builder: Builder) -> tuple[float, ...]:
    dimension, listed = len(spec.box), spec.materials or []
    for key in ("beta", "capacity"):
        if key in spec.model_fields_set or any(getattr(material, key) for material in listed):
            builder.wrong(
                ["diffusivity"],
                f"it is short for beta with capacity 1, so it cannot go with '{key}'. Remove it, "
                "and give beta and capacity.",
            )
            break
    typed = tuple(builder.number(["diffusivity"], a, positive=True) for a in spec.diffusivity)
    if len(typed) not in (1, dimension):
        builder.wrong(["diffusivity"], f"give one number, or one for each of {dimension} axes.")
    elif len(set(typed)) > 1 and (listed or spec.interface):
        fix = "Give one number, or remove the materials."
        builder.wrong(["diffusivity"], f"one for each axis cannot go with materials. {fix}")
    return (typed * dimension)[:dimension]


def _across_walls(spec: HeatSpec, builder: Builder, diffusivity: tuple[float, ...]) -> Data:
    """What stands for beta in a `flux` or `convection` condition."""
    if len(set(diffusivity)) == 1:
        return Data.of("diffusivity", diffusivity[0])
    for k, condition in enumerate(spec.boundary or ()):
        if spec.domain and (condition.flux or condition.convection):
            builder.wrong(
                ["boundary", k],
                "with a diffusivity for each axis, the flux through a slanted wall is not a "
                "multiple of du/dn. Use the whole box, one diffusivity, or neumann or robin.",
            )
    squares = [Formula.variable(n) ** 2 * a for n, a in zip(NORMAL, diffusivity, strict=False)]
    return Data.of("diffusivity", Formula.total(squares))


def _initial(materials: MaterialsBuilder, exact: Data | None, needed: bool) -> Data | None:
    typed = materials.typed("initial")
    if exact or all(typed):
        return materials.data("initial", exact or Data.of("initial", 0))
    if needed and not any(typed):
        materials.builder.wrong([], "there are no initial data. Add 'initial', or 'exact'.")
    elif needed:
        materials.builder.wrong(
            ["materials"],
            f"there are no initial data in '{materials.names[typed.index(None)]}'. Give the "
            "problem an 'initial' for every material that has none of its own.",
        )
    return None


def evolution_of(spec: HeatSpec, builder: Builder, posed: Posed) -> Evolution:
    end_time, initial = posed.problem.time, posed.initial or Data.of("initial", 0)
    if posed.initial and "initial_sampling" in spec.model_fields_set and not initial.branches:
        builder.wrong(["initial_sampling"], "it has no effect on data with no jump. Remove it.")
    step, scope = None, builder.scope
    if spec.time_step is not None:
        if "h" in scope.parameters and "h" in variables(scope.tree(spec.time_step, "step")):
            fix = "Rename the parameter."
            builder.wrong(["time_step"], f"h is both the spacing and a parameter. {fix}")
        step = builder.formula(["time_step"], spec.time_step, "step")
    snapshots = sorted(set(_listed(builder, "snapshots", spec.snapshots, end_time)))
    # 0.1·3 is not 0.3, and a history should not list both.
    kept, times = [*snapshots, end_time], _history_times(spec, builder, end_time)
    times = [next((own for own in kept if abs(own - t) <= 1e-12 * own), t) for t in times]
    return Evolution(
        problem=posed.problem,
        initial=initial,
        sampling=spec.initial_sampling,
        end_time=end_time,
        time_step=step,
        snapshots=tuple(snapshots),
        times=tuple(sorted({*times, *snapshots})),
        nonlinear=posed.nonlinear,
    )


def _listed(builder: Builder, key: str, texts: list[str], end_time: float) -> list[float]:
    times = [builder.number([key, k], text) for k, text in enumerate(texts)]
    for k, time in enumerate(times):
        if not 0 <= time <= end_time:
            builder.wrong([key, k], f"{time:g} is not between 0 and end_time. Change it.")
    return times


def _history_times(spec: HeatSpec, builder: Builder, end_time: float) -> list[float]:
    if isinstance(spec.times, list):
        return _listed(builder, "times", spec.times, end_time)
    every = end_time / _INTERVALS
    if spec.times is not None:
        every = builder.number(["times", "every"], spec.times.every, positive=True)
    if not (every > 0 and end_time > 0):
        return []
    count = end_time / every * (1 + 1e-12)
    if not 1 <= count <= limits.HISTORY_TIMES:
        builder.wrong(
            ["times", "every"],
            f"it makes {count:,.3g} intervals of the run. Give 1 to {limits.HISTORY_TIMES:,}.",
        )
        return []
    return [float(f"{t:.15g}") for t in every * np.arange(int(count) + 1)]
