"""The keys of a config. The docstrings here are the help that an editor shows."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from fdrun import limits
from fdrun.methods import METHODS
from fdrun.registry import Plugin
from fdrun.schema.values import (
    Constant,
    InSpace,
    InTime,
    Lowered,
    OnEdge,
    RegionText,
    Section,
    Step,
    Text,
    Whole,
    as_list,
    at_most,
    few,
    lowered,
    named,
)
from fdrun.solvers import SOLVERS

Norm = Annotated[Literal["max", "l1", "l2", "l2_rel", "grad_max"], Lowered]


def _shape(value: Any) -> str:
    return "mapping" if isinstance(value, dict | Section) else "scalar"


class Sides(Section):
    inside: InSpace
    outside: InSpace


Sided = Annotated[
    Annotated[InSpace, Tag("scalar")] | Annotated[Sides, Tag("mapping")], Discriminator(_shape)
]


def _exact_or(value: Any, handler: Any) -> Any:
    return "exact" if lowered(value) == "exact" else handler(value)


Datum = Annotated[OnEdge, WrapValidator(_exact_or)]


class Robin(Section):
    """a u + b du/dn = value"""

    a: InSpace
    b: InSpace
    value: Datum


class ConditionSpec(Section):
    dirichlet: Datum | None = None
    """u on the boundary, or the word `exact`."""
    neumann: Datum | None = None
    """du/dn along the outward normal, or the word `exact`."""
    robin: Robin | None = None
    where: RegionText | None = None
    """The part of the boundary that the condition is for."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.dirichlet, self.neumann, self.robin].count(None) != 2:
            raise ValueError("give exactly one of dirichlet, neumann and robin in each condition.")
        return self


class Jump(Section):
    """Outside minus inside."""

    value: Datum | None = None
    """[u]"""
    flux: Datum | None = None
    """[beta du/dn]"""


def _pairs(value: Any) -> Any:
    flat = isinstance(value, list) and not any(isinstance(item, list) for item in value)
    pairs = [value] if flat else value
    if not (
        isinstance(pairs, list)
        and len(pairs) <= 3
        and all(isinstance(pair, list) and len(pair) == 2 for pair in pairs)
    ):
        raise ValueError(
            "expected one [low, high] pair for each of 1 to 3 dimensions, as in "
            "[[-1, 1], [0, 0.5]]. Decimals take a point: 0.5, not 0,5."
        )
    return pairs


def _list_of(item: Any, reader: Any = as_list, short: Any = None) -> BeforeValidator:
    return BeforeValidator(reader, json_schema_input_type=list[item] | (short or item))


_Number = str | float
Conditions = Annotated[list[ConditionSpec], _list_of(ConditionSpec), Field(min_length=1)]
Constants = Annotated[list[Constant], _list_of(_Number), Field(min_length=1)]


class ProblemSpec(Section):
    parameters: dict[str, Text] = Field(default_factory=dict)
    """Named constants. Each may use the others."""
    box: Annotated[list[list[Constant]], BeforeValidator(_pairs, list[list[_Number] | _Number])]
    """One [low, high] pair for each dimension."""
    domain: RegionText | None = None
    """The region to solve in, cut by the box."""


class EllipticSpec(ProblemSpec):
    """div(beta grad u) - sigma u = source"""

    kind: Annotated[Literal["elliptic"], Lowered] = "elliptic"
    interface: RegionText | None = None
    """The region called inside; the rest is outside."""
    beta: Sided = "1"
    sigma: Sided = "0"
    exact: Sided | None = None
    """Gives errors, and any data left out."""
    source: Sided | None = None
    jump: Jump | None = None
    boundary: Conditions | None = None
    """One condition, or a list whose first matching `where` wins."""


class PipeSpec(ProblemSpec):
    """Laminar, fully developed flow in a duct."""

    kind: Annotated[Literal["pipe"], Lowered]
    viscosity: Constant = "1"
    pressure_gradient: Constant = "-1"
    exact: InSpace | None = None
    """May use the names viscosity and pressure_gradient."""


class HeatSpec(ProblemSpec):
    """u_t = a1 u_xx + a2 u_yy + source"""

    kind: Annotated[Literal["heat"], Lowered]
    diffusivity: Constants = Field(default=["1"])
    """One number, or one for each axis."""
    initial: InSpace | None = None
    initial_sampling: Annotated[Literal["average", "point"], Lowered] = "average"
    """What a node takes where the initial data jump within its cell."""
    source: InTime | None = None
    boundary: Conditions | None = None
    exact: InTime | None = None
    end_time: Constant
    time_step: Step | None = None
    """The longest step, as a formula that may use h. By default end_time / n."""
    snapshots: Annotated[list[Constant], _list_of(_Number)] = Field(default_factory=list)


class DerivativeSpec(ProblemSpec):
    """The derivative of a function that is zero outside the domain."""

    kind: Annotated[Literal["derivative"], Lowered]
    function: InSpace
    order: Annotated[int, Field(ge=1, le=2)] = 1


KINDS: dict[str, type[ProblemSpec]] = {
    "elliptic": EllipticSpec,
    "pipe": PipeSpec,
    "heat": HeatSpec,
    "derivative": DerivativeSpec,
}


def kind_of(problem: Any) -> str:
    kind = problem.get("kind") if isinstance(problem, dict) else getattr(problem, "kind", None)
    return "elliptic" if kind is None else str(lowered(kind))


Intervals = Annotated[int, Field(ge=2, le=limits.INTERVALS), Whole]


class Geometric(Section):
    start: Intervals
    levels: Annotated[int, Field(ge=1, le=100)]
    ratio: Annotated[float, Field(gt=1, le=100)] = 2


def _rungs(value: Any) -> Any:
    if not isinstance(value, dict):
        return few(value)
    ladder = Geometric.model_validate(value)
    rungs = [round(ladder.start * ladder.ratio**level) for level in range(ladder.levels)]
    if rungs[-1] > limits.INTERVALS:
        raise ValueError(
            f"the last grid would have {rungs[-1]:.3g} intervals, and the limit is "
            f"{limits.INTERVALS:,}. Take fewer levels."
        )
    return rungs


def _points(value: Any, info: ValidationInfo) -> Any:
    items = as_list(value)
    if not items or any(isinstance(item, list) for item in items):
        return items
    return [[item] for item in items] if getattr(info.context, "dimension", 0) == 1 else [items]


def _values(value: Any) -> Any:
    spaced = isinstance(value, str) and "(" not in value
    values = re.split(r",\s+", value) if spaced else as_list(value)
    return at_most(limits.RUNS, values)


Tolerance = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Expectation(Section):
    """Give order, error, or quantity with value."""

    method: Text | None = None
    """By default, every method."""
    order: Annotated[float, Field(allow_inf_nan=False)] | None = None
    """The fitted order is at least this."""
    error: Tolerance | None = None
    """The error on the finest grid is at most this."""
    norm: Norm | None = None
    """The norm of order and error; max by default."""
    quantity: Annotated[str, Lowered] | None = None
    """A quantity's name, or probe_1, probe_2, ..."""
    value: Constant | None = None
    rtol: Tolerance | None = None
    """By default 1e-6, unless atol is given."""
    atol: Tolerance | None = None


def _entry(plugin: Plugin) -> Any:
    return {"name": plugin.name, **plugin.options} if plugin.options else plugin.name


MethodEntry = Annotated[Any, PlainValidator(named(METHODS)), PlainSerializer(_entry)]
SolverEntry = Annotated[Any, PlainValidator(named(SOLVERS, "auto")), PlainSerializer(_entry)]
AnyProblem = Annotated[
    Annotated[EllipticSpec, Tag("elliptic")]
    | Annotated[PipeSpec, Tag("pipe")]
    | Annotated[HeatSpec, Tag("heat")]
    | Annotated[DerivativeSpec, Tag("derivative")],
    Discriminator(kind_of),
]


class Config(Section):
    """An fdrun experiment."""

    format: Annotated[int, Field(ge=1, le=1)] = 1
    """The version of the config's format."""
    name: Text | None = None
    """By default the file's stem."""
    problem: AnyProblem
    """A problem, a bundled one's name, or {preset: NAME} with the keys to change."""
    methods: Annotated[list[MethodEntry], BeforeValidator(few), Field(min_length=1)] | None = None
    """By default the best one that can solve the problem."""
    ladder: (
        Annotated[
            list[Intervals],
            _list_of(Intervals, _rungs, Intervals | str | Geometric),
            Field(min_length=1),
            AfterValidator(lambda rungs: sorted(set(rungs))),
        ]
        | None
    ) = None
    """The numbers of intervals along the box's longest side."""
    norms: Annotated[list[Norm], _list_of(Norm, few, str), Field(min_length=1)] | None = None
    """The errors that tables and plots show."""
    solver: SolverEntry = Field(default="auto", validate_default=True)
    probes: Annotated[
        list[list[Constant]], BeforeValidator(_points, list[list[_Number] | _Number])
    ] = Field(default_factory=list)
    """Points at which to report the solution."""
    sweep: dict[str, Annotated[list[Constant], _list_of(_Number, _values), Field(min_length=1)]] = (
        Field(default_factory=dict)
    )
    """Values for parameters, or for numbers of the problem. Every combination is run."""
    expect: Annotated[list[Expectation], _list_of(Expectation)] = Field(default_factory=list)
    """Makes the config a test."""
