"""The value types of the config: formulas, lists as people type them, and named options."""

import dataclasses
import functools
import math
import re
import typing
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    create_model,
    model_validator,
)

from fdrun import limits
from fdrun.errors import ConfigError, FormulaError, quote
from fdrun.formulas import Expr, bind, parse
from fdrun.formulas.binding import Budget
from fdrun.formulas.expression import COORDINATES, NORMAL
from fdrun.formulas.parser import edge_name
from fdrun.geometry.grid import Box
from fdrun.immutable import immutable
from fdrun.registry import Plugin, Registry, default_of

REGIONS = ("region", "wall")
"""The roles in which a formula is a condition. One on the boundary may name the box's walls."""


@immutable
class Scope:
    """What the formulas of one problem may refer to."""

    dimension: int = 3
    parameters: Mapping[str, float] = field(default_factory=dict)
    """NaN for one whose own formula is wrong."""
    timed: bool = False
    budget: Budget | None = field(default=None, compare=False)
    """While a config is validated, its formulas share one."""
    box: Box = ((0.0, 1.0),) * 3
    """Where the walls lie. Until the problem is built, any box will do."""
    radial: bool = False
    """Whether x is a radius."""

    @property
    def aliases(self) -> dict[str, str]:
        """In a body of revolution, x and y are also called r and z."""
        axes = zip("rz"[: self.dimension * self.radial], COORDINATES, strict=False)
        return {f"{p}{alias}": f"{p}{axis}" for alias, axis in axes for p in ("", "n", "u_")}

    def names(self, role: str) -> tuple[str, ...]:
        space = (*COORDINATES[: self.dimension], "r", *["theta"] * (self.dimension > 1))
        space = space[: self.dimension] if self.radial else space
        time = ("t",) * self.timed
        fields = ("u", "beta", *(f"u_{x}" for x in COORDINATES[: self.dimension]))
        extras = {
            "field": time,
            "edge": time + NORMAL[: self.dimension],
            "law": (*time, "u"),
            "flux": (*time, *NORMAL[: self.dimension], "u"),
            "integrand": time + fields,
        }
        extra = extras.get(role, ())
        variables = {"constant": (), "step": ("h",)}.get(role, space + extra)
        aliases = (alias for alias, name in self.aliases.items() if name in variables)
        return (*self.parameters, *variables, *aliases)

    def expression(self, text: str, role: str) -> Expr:
        constants = self.parameters
        if role == "wall":
            ends = ((k, high) for k in range(len(self.box)) for high in (False, True))
            constants = {**constants, **{edge_name(k, high): self.box[k][high] for k, high in ends}}
        return bind(self.tree(text, role), constants, self.dimension, self.budget, self.aliases)

    def tree(self, text: str, role: str) -> Expr:
        return _parsed(text, self.names(role), role in REGIONS, self.dimension * (role == "wall"))

    def number(self, text: str) -> float:
        return float(self.expression(text, "constant").value)


@functools.lru_cache(maxsize=256)
def _parsed(text: str, names: tuple[str, ...], region: bool, walls: int) -> Expr:
    return parse(text, names, region=region, walls=walls)


def _formula(role: str) -> PlainValidator:
    def check(value: Any, info: ValidationInfo) -> str:
        if not isinstance(value, str):
            raise ValueError(
                "expected a number or a formula, not a list or a mapping. Put a formula that "
                "starts with a bracket in quotes, and write decimals with a point."
            )
        scope = info.context or Scope()
        budget = scope.budget or Budget()
        if budget.spent:  # The config is refused already, and reading on is slow.
            return value
        try:
            known = not any(map(math.isnan, scope.parameters.values()))
            (scope.expression if known else scope.tree)(value, role)
        except FormulaError as error:
            budget.faults += 1
            raise ValueError(str(error)) from None
        return value.strip()

    return PlainValidator(check, json_schema_input_type=str if role in REGIONS else str | float)


Constant = Annotated[str, _formula("constant")]
InSpace = Annotated[str, _formula("space")]
InTime = Annotated[str, _formula("field")]
OnEdge = Annotated[str, _formula("edge")]
Law = Annotated[str, _formula("law")]
FluxLaw = Annotated[str, _formula("flux")]
OfSolution = Annotated[str, _formula("integrand")]
Step = Annotated[str, _formula("step")]
RegionText = Annotated[str, _formula("region")]
WallText = Annotated[str, _formula("wall")]
Text = Annotated[str, WithJsonSchema({"type": ["string", "number"]})]


def lowered(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    """One item stands for a list of one."""
    return value if isinstance(value, list) else [value]


def whole(value: Any) -> Any:
    """`1e5` is a whole number."""
    scientific = isinstance(value, str) and re.fullmatch(r"[0-9]+(\.[0-9]*)?[eE]\+?[0-9]+", value)
    return float(value) if scientific else value


def split(value: Any) -> Any:
    """`a, b, c` stands for `[a, b, c]`."""
    if isinstance(value, str):
        return [part for part in re.split(r"[,;\s]+", value.strip("[] ")) if part]
    return as_list(value)


def at_most(limit: int, items: Any) -> Any:
    """Refuse a long list before its items are checked one by one."""
    if len(items) > limit:
        raise ValueError(
            f"the list has {len(items):,} items, and the limit is {limit:,}. Take fewer, or split "
            "the study."
        )
    return items


def few(value: Any) -> Any:
    return at_most(limits.LIST_ITEMS, split(value))


def list_of(item: Any, reader: Any = as_list, short: Any = None) -> BeforeValidator:
    """A list, or what `reader` makes one of. An editor is told of the `short` form too."""
    return BeforeValidator(reader, json_schema_input_type=list[item] | (short or item))


Number = str | float
Lowered = BeforeValidator(lowered)
Whole = BeforeValidator(whole)


@immutable
class UnknownKey:
    """Stands in for the value of a key that is not known, to carry the keys that are."""

    known: tuple[str, ...]
    owner: str


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        unknown = UnknownKey(tuple(cls.model_fields), cls.model_config.get("title") or "")
        return {k: v if k in cls.model_fields else unknown for k, v in data.items()}


_MODELS: dict[type, type[Section]] = {}


def options_model(cls: type[Plugin]) -> type[Section]:
    """The schema of a method's or solver's options, from the fields of its dataclass."""
    if cls in _MODELS:
        return _MODELS[cls]
    hints = typing.get_type_hints(cls, include_extras=True)
    fields: dict[str, Any] = {}
    for option in dataclasses.fields(cls):
        hint: Any = hints[option.name]
        if typing.get_origin(hint) is typing.Literal:
            hint = Annotated[hint, Lowered]
        elif int in (hint, *typing.get_args(hint)):
            hint = Annotated[hint, Whole]
        default = default_of(option)
        fields[option.name] = (hint, ... if default is dataclasses.MISSING else default)
    model = _MODELS[cls] = create_model(cls.name, __base__=Section, **fields)
    model.model_config["title"] = cls.name
    return model


def named(registry: Registry[Any], default: str | None = None) -> Callable[[Any], Any]:
    """Reads `name` or `{name: ..., option: ...}` as an instance of a registered class."""

    def build(value: Any) -> Any:
        options = dict(value) if isinstance(value, dict) else {"name": value}
        name = options.pop("name", default)
        if not isinstance(name, str):
            raise ValueError(f"expected a {registry.noun}'s name, or {{name: ..., option: ...}}.")
        try:
            cls = registry[name]
            needed = any(default_of(f) is dataclasses.MISSING for f in dataclasses.fields(cls))
            checked = dict(options_model(cls).model_validate(options)) if options or needed else {}
        except ConfigError as error:
            raise ValueError(str(error)) from None
        try:
            return cls(**checked)
        except Exception as error:  # A plugin's own check of its options.
            raise ValueError(f"{quote(name)} refuses its options: {error}") from None

    return build
