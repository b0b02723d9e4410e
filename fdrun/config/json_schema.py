"""The JSON Schema that lets an editor check and complete a config."""

from typing import Any

from fdrun.config.schema import Config
from fdrun.methods import METHODS
from fdrun.registry import Registry
from fdrun.schema.values import options_model
from fdrun.solvers import SOLVERS


def json_schema(bundled: list[str]) -> dict[str, Any]:
    schema = Config.model_json_schema()
    keys, method = schema["properties"], {"$ref": "#/$defs/Method"}
    schema["$defs"]["Method"] = _named(METHODS)
    listed = {"anyOf": [{"type": "array", "items": method}, method, {"type": "string"}]}
    keys["methods"] = keys["method"] = listed | {"description": keys["methods"]["description"]}
    keys["norm"] = keys["norms"]
    keys["solver"] = _named(SOLVERS)
    preset = {"type": "object", "properties": {"preset": {"enum": bundled}}, "required": ["preset"]}
    keys["problem"]["anyOf"] = [*keys["problem"].pop("oneOf"), {"enum": bundled}, preset]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _named(registry: Registry[Any]) -> dict[str, Any]:
    forms: list[dict[str, Any]] = []
    for cls in registry:
        name = {"enum": [cls.name, *cls.aliases], "description": cls.summary()}
        schema = options_model(cls).model_json_schema()
        schema["properties"]["name"] = name
        forms += [name, schema | {"required": ["name"]}]
    return {"anyOf": forms}
