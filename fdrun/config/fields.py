"""The value types of the config: formulas, lists as people type them, and named options."""

import dataclasses
import functools
import math
import re
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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

from fdrun.errors import ConfigError, FormulaError, quote
from fdrun.formulas import Expr, bind, parse
from fdrun.formulas.expression import COORDINATES, NORMAL
from fdrun.registry import Plugin, Registry


@dataclass(frozen=True)
class Scope:
    """What the formulas of one problem may refer to."""

    dimension: int = 3
    parameters: Mapping[str, float] = field(default_factory=dict)
    """NaN for one whose own formula is wrong."""
    timed: bool = False

    def names(self, role: str) -> tuple[str, ...]:
        space = (*COORDINATES[: self.dimension], "r", *["theta"] * (self.dimension > 1))
        time = ("t",) * self.timed
        extra = {"field": time, "edge": time + NORMAL[: self.dimension]}.get(role, ())
        variables = {"constant": (), "step": ("h",)}.get(role, space + extra)
        return (*self.parameters, *variables)

    def expression(self, text: str, role: str) -> Expr:
        return bind(self.tree(text, role), self.parameters, self.dimension)

    def tree(self, text: str, role: str) -> Expr:
        return _parsed(text, self.names(role), role == "region")

    def number(self, text: str) -> float:
        return float(self.expression(text, "constant").value)


@functools.lru_cache(maxsize=256)
def _parsed(text: str, names: tuple[str, ...], region: bool) -> Expr:
    return parse(text, names, region=region)


def _formula(role: str) -> PlainValidator:
    def check(value: Any, info: ValidationInfo) -> str:
        if not isinstance(value, str):
            raise ValueError(
                "expected a number or a formula, not a list or a mapping. Put a formula that "
                "starts with a bracket in quotes, and write decimals with a point."
            )
        scope = info.context or Scope()
        try:
            known = not any(map(math.isnan, scope.parameters.values()))
            (scope.expression if known else scope.tree)(value, role)
        except FormulaError as error:
            raise ValueError(str(error)) from None
        return value.strip()

    return PlainValidator(check, json_schema_input_type=str if role == "region" else str | float)


Constant = Annotated[str, _formula("constant")]
InSpace = Annotated[str, _formula("space")]
InTime = Annotated[str, _formula("field")]
OnEdge = Annotated[str, _formula("edge")]
Step = Annotated[str, _formula("step")]
RegionText = Annotated[str, _formula("region")]
Text = Annotated[str, WithJsonSchema({"type": ["string", "number"]})]


def lowered(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    """One item stands for a list of one."""
    return value if isinstance(value, list) else [value]


def split(value: Any) -> Any:
    """`a, b, c` stands for `[a, b, c]`."""
    if isinstance(value, str):
        return [part for part in re.split(r"[,;\s]+", value.strip("[] ")) if part]
    return as_list(value)


Lowered = BeforeValidator(lowered)


@dataclass(frozen=True)
class UnknownKey:
    """Stands in for the value of a key that is not known, to carry the keys that are."""

    known: tuple[str, ...]
    owner: str


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        unknown = UnknownKey(tuple(cls.model_fields), cls.model_config.get("title") or "")
        return {k: v if k in cls.model_fields else unknown for k, v in data.items()}


@functools.cache
def options_model(cls: type[Plugin]) -> type[Section]:
    """The schema of a method's or solver's options, from the fields of its dataclass."""
    hints = typing.get_type_hints(cls, include_extras=True)
    fields: dict[str, Any] = {}
    for option in dataclasses.fields(cls):
        default = ... if option.default is dataclasses.MISSING else option.default
        hint: Any = hints[option.name]
        choice = typing.get_origin(hint) is typing.Literal
        fields[option.name] = (Annotated[hint, Lowered] if choice else hint, default)
    model = create_model(cls.name, __base__=Section, **fields)
    model.model_config["title"] = cls.name
    return model


def named(registry: Registry[Any]) -> Callable[[Any], Any]:
    """Reads `name` or `{name: ..., option: ...}` as an instance of a registered class."""

    def build(value: Any) -> Any:
        options = dict(value) if isinstance(value, dict) else {"name": value}
        name = options.pop("name", None)
        if not isinstance(name, str):
            raise ValueError(f"expected a {registry.noun}'s name, or {{name: ..., option: ...}}.")
        try:
            cls = registry[name]
            checked = dict(options_model(cls).model_validate(options)) if options else {}
        except ConfigError as error:
            raise ValueError(str(error)) from None
        try:
            return cls(**checked)
        except Exception as error:  # A plugin's own check of its options.
            raise ValueError(f"{quote(name)} refuses its options: {error}") from None

    return build


def named_schema(registry: Registry[Any]) -> dict[str, Any]:
    forms: list[dict[str, Any]] = []
    for cls in registry:
        name = {"enum": [cls.name, *cls.aliases], "description": cls.summary()}
        schema = options_model(cls).model_json_schema()
        schema["properties"]["name"] = name
        forms += [name, schema | {"required": ["name"]}]
    return {"anyOf": forms}
