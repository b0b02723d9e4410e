"""The top-level keys of a config. The docstrings here are the help that an editor shows."""

import functools
import operator
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    ValidationInfo,
)

from fdrun import limits
from fdrun.kinds import DEFAULT_KIND, KINDS
from fdrun.methods import METHODS
from fdrun.registry import Plugin
from fdrun.schema.sections import Name, ProblemSpec
from fdrun.schema.values import (
    Constant,
    Lowered,
    Number,
    OfSolution,
    RegionText,
    Section,
    Text,
    Whole,
    as_list,
    at_most,
    few,
    list_of,
    lowered,
    named,
)
from fdrun.solvers import SOLVERS

_Norm = Literal["max", "l1", "l2", "l2_rel", "grad_max", "h1"]
Norm = Annotated[
    _Norm,
    BeforeValidator(
        lambda v: "max" if lowered(v) == "linf" else lowered(v), _Norm | Literal["linf"]
    ),
]


def kind_of(problem: Any) -> str:
    kind = problem.get("kind") if isinstance(problem, dict) else getattr(problem, "kind", None)
    return DEFAULT_KIND if kind is None else str(lowered(kind))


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
if TYPE_CHECKING:
    AnyProblem = ProblemSpec
else:
    _tagged = (Annotated[kind.schema, Tag(name)] for name, kind in KINDS.items())
    AnyProblem = Annotated[functools.reduce(operator.or_, _tagged), Discriminator(kind_of)]


class IntegralSpec(Section):
    of: OfSolution
    """A formula that may use u, u_x, u_y, u_z and beta."""
    where: RegionText | None = None
    """The region to integrate over. By default the whole domain."""


def _integral(value: Any) -> Any:
    return value if isinstance(value, dict | IntegralSpec) else {"of": value}


def _ends(value: Any, info: ValidationInfo) -> Any:
    ends = _points(value, info)
    if len(ends) != 2:
        raise ValueError("a line has two ends, as in [[0, 0.5], [2, 0.5]]; in 1D, [0, 2].")
    return ends


def _few_named(value: Any) -> Any:
    return at_most(limits.NAMED_RESULTS, value) if isinstance(value, dict) else value


def _names(value: Any) -> Any:
    """A name may hold spaces, so only commas part a list."""
    return at_most(
        limits.LIST_ITEMS, value.split(",") if isinstance(value, str) else as_list(value)
    )


Integral = Annotated[IntegralSpec, BeforeValidator(_integral, IntegralSpec | Number)]
Line = Annotated[list[list[Constant]], BeforeValidator(_ends, list[list[Number] | Number])]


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
            list_of(Intervals, _rungs, Intervals | str | Geometric),
            Field(min_length=1),
            AfterValidator(lambda rungs: sorted(set(rungs))),
        ]
        | None
    ) = None
    """The numbers of intervals along the box's longest side."""
    norms: Annotated[list[Norm], list_of(Norm, few, str), Field(min_length=1)] | None = None
    """The errors that tables and plots show."""
    solver: SolverEntry = Field(default="auto", validate_default=True)
    probes: Annotated[
        list[list[Constant]], BeforeValidator(_points, list[list[Number] | Number])
    ] = Field(default_factory=list)
    """Points at which to report the solution."""
    integrals: Annotated[dict[Name, Integral], BeforeValidator(_few_named)] = Field(
        default_factory=dict
    )
    """Each a formula in u, u_x, beta ..., or {of: FORMULA, where: REGION}."""
    lines: Annotated[dict[Name, Line], BeforeValidator(_few_named)] = Field(default_factory=dict)
    """Segments along which to report the solution, each by its two ends."""
    quantities: Annotated[list[Name], list_of(Name, _names), Field(min_length=1)] | None = None
    """The numbers to show first and to hold to the tolerance."""
    tolerance: Annotated[float, Field(ge=1e-15, lt=1)] | None = None
    """Refine until each of those has at most this uncertainty, relative to its scale."""
    sweep: dict[str, Annotated[list[Constant], list_of(Number, _values), Field(min_length=1)]] = (
        Field(default_factory=dict)
    )
    """Values for parameters, or for numbers of the problem. Every combination is run."""
    expect: Annotated[list[Expectation], list_of(Expectation)] = Field(default_factory=list)
    """Makes the config a test."""
