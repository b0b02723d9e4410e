"""The JSON Schema that lets an editor check and complete a config."""

import ast
import inspect
import itertools
import textwrap
from collections.abc import Iterator
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from fdrun.config.schema import Config
from fdrun.methods import METHODS
from fdrun.registry import Registry
from fdrun.schema.sections import CONDITION_KEYS
from fdrun.schema.values import Section, options_model
from fdrun.solvers import SOLVERS


class _Described(GenerateJsonSchema):
    """Gives each key the docstring that follows it. Pydantic can, but at every command's start."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        generated = super().model_schema(schema)
        keys, seen = generated.get("properties", {}), set()
        for cls in schema["cls"].__mro__:
            for name, text in _docstrings(cls) if issubclass(cls, Section) else ():
                if name in keys and name not in seen and text:
                    keys[name].setdefault("description", text)
                seen.add(name)
        return generated


def _docstrings(cls: type) -> Iterator[tuple[str, str | None]]:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(cls))).body
    assert isinstance(definition, ast.ClassDef)
    for statement, following in itertools.pairwise([*definition.body, None]):
        match statement, following:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                yield name, inspect.cleandoc(text)
            case ast.AnnAssign(ast.Name(name)), _:
                yield name, None


def json_schema(bundled: list[str]) -> dict[str, Any]:
    schema = Config.model_json_schema(schema_generator=_Described)
    keys, definitions = schema["properties"], schema["$defs"]
    definitions["Method"], method = _named(METHODS), {"$ref": "#/$defs/Method"}
    names = "|".join(name for cls in METHODS for name in (cls.name, *cls.aliases))
    in_one_text = {"type": "string", "pattern": rf"^\s*(({names})[,;\s]*)+$"}
    listed = {"anyOf": [{"type": "array", "items": method}, method, in_one_text]}
    keys["methods"] = keys["method"] = listed | {"description": keys["methods"]["description"]}
    keys["norm"] = keys["norms"]
    keys["solver"] = _named(SOLVERS, default="auto")
    keys["probes"] = {"anyOf": [keys["probes"], {"type": ["number", "string"]}]}
    preset = {"type": "object", "properties": {"preset": {"enum": bundled}}, "required": ["preset"]}
    keys["problem"]["anyOf"] = [*keys["problem"].pop("oneOf"), {"enum": bundled}, preset]
    definitions["ConditionSpec"]["oneOf"] = [
        {"required": [key], "properties": {key: {"not": {"type": "null"}}}}
        for key in CONDITION_KEYS
    ]
    for section in (schema, *definitions.values()):
        _allow_empty_keys(section)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _allow_empty_keys(section: dict[str, Any]) -> None:
    """A key with no value counts as left out."""
    for key, form in section.get("properties", {}).items():
        if key not in section.get("required", ()):
            help_text = {word: form[word] for word in ("description", "default") if word in form}
            section["properties"][key] = {"anyOf": [form, {"type": "null"}], **help_text}


def _named(registry: Registry[Any], default: str | None = None) -> dict[str, Any]:
    """The options of the `default` need no name beside them."""
    forms: list[dict[str, Any]] = []
    for cls in registry:
        name = {"enum": [cls.name, *cls.aliases], "description": cls.summary()}
        schema = options_model(cls).model_json_schema()
        schema["properties"]["name"] = name
        forms += [name, schema | {"required": [] if cls.name == default else ["name"]}]
    return {"anyOf": forms}
