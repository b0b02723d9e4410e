"""Check a document against the schema, and put every mistake into plain words."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from fdrun import limits
from fdrun.config.document import Node
from fdrun.config.parameters import scope_of
from fdrun.config.schema import Config
from fdrun.errors import FormulaError, KeyPath, Mistake, nearest, quote
from fdrun.formulas.binding import Budget
from fdrun.kinds import KINDS
from fdrun.schema.sections import CONDITION_KEYS
from fdrun.schema.values import Scope, UnknownKey
from fdrun.version import FORMAT

_EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "a word or a name",
    "list": "a list, as in [a, b]",
    "dict": "keys with values, as in {key: value}",
    "model": "keys with values, as in {key: value}",
}
_NOT_OFFERED = {
    **dict.fromkeys(["equations", "unknowns"], "fdrun solves one scalar equation at a time."),
    **dict.fromkeys(
        ["radiation", "emissivity"], "Write it in kelvin as {flux: 0.8*5.67e-8*(300^4 - u^4)}."
    ),
}
"""Keys that people try, with what to do instead."""
_OWN_WORDS = {
    **dict.fromkeys(["conductivity", "k", "permittivity", "permeability"], "beta"),
    **dict.fromkeys(["temperature", "potential", "fixed"], "dirichlet"),
    **dict.fromkeys(["heat_flux", "insulated"], "flux"),
    "heat_capacity": "capacity",
}
_BOUNDS = {"ge": "that is at least", "gt": "above", "le": "that is at most", "lt": "below"}


def validate(root: Node) -> tuple[Config | None, list[Mistake]]:
    """The mistakes, and the config without the sections that have one, if its problem has none."""
    data = root.plain()
    problem, budget = data.get("problem"), Budget()
    try:
        Budget().spend(_symbols(problem))
    except FormulaError as error:
        return None, [(["problem"], str(error))]
    scope, in_parameters = scope_of(problem if isinstance(problem, dict) else {}, budget)
    mistakes, config = [*in_parameters, *_empty_keys(root)], None
    try:
        config = Config.model_validate(data, context=scope)
    except ValidationError as error:
        details = error.errors(include_url=False)
        mistakes += _explain_all(details[:100], scope)
        wrong = {detail["loc"][0] for detail in details if detail["loc"]}
        rest = {key: value for key, value in data.items() if key not in wrong}
        with contextlib.suppress(ValidationError):
            if "problem" in rest and not budget.spent:
                config = Config.model_validate(rest, context=replace(scope, budget=None))
    return None if in_parameters or budget.spent else config, mistakes


def _symbols(data: Any) -> int:
    """The numbers, names and operators that are typed. Counting is far faster than parsing."""
    if isinstance(data, dict | list):
        return sum(map(_symbols, data.values() if isinstance(data, dict) else data))
    # A formula that is too long has a refusal of its own, which names its line.
    short = isinstance(data, str) and len(data) <= limits.FORMULA_CHARACTERS
    return len(re.findall(r"[\w.]+|[-+*/^<>]", data)) if short else 0


def _explain_all(details: list[Any], scope: Scope) -> list[Mistake]:
    """A required key that is misspelt or out of place is not also called missing."""
    unknown = [detail for detail in details if detail["type"] == "extra_forbidden"]
    offers = {(d["loc"][:-1], nearest(str(d["loc"][-1]), d["input"].known)) for d in unknown}
    misplaced = {detail["loc"][-1] for detail in unknown}

    def explained(loc: Any) -> bool:
        return loc[-1] in misplaced or (loc[:-1], f"Did you mean '{loc[-1]}'?") in offers

    return [
        _explain(d, scope) for d in details if d["type"] != "missing" or not explained(d["loc"])
    ]


def _empty_keys(node: Node, path: KeyPath = ()) -> Iterator[Mistake]:
    """A key with nothing after it is usually the piece of a formula that a comma cut off."""
    items = enumerate(node.value) if isinstance(node.value, list) else node.entries.items()
    for key, child in items:
        if child.value is None and isinstance(key, str) and key not in _ALL_KEYS:
            fix = (
                "Put a space after the colon."
                if ":" in key
                else "Give it one. Inside { } a comma ends a value, so write decimals with a "
                "point (0.5, not 0,5) and put a formula with commas in quotes."
            )
            yield (*path, key), f"the key {quote(key)} has no value. {fix}"
        yield from _empty_keys(child, (*path, key))


_ALL_KEYS = {
    *Config.model_fields,
    "where",
    "value",
    "flux",
    "tolerance",
    "inside",
    "outside",
    "resistance",
    *CONDITION_KEYS,
}.union(*(kind.schema.model_fields for kind in KINDS.values()))


def _explain(detail: Any, scope: Scope) -> Mistake:
    kind, path, value = detail["type"], detail["loc"], detail["input"]
    context = detail.get("ctx", {})
    shown = quote(value) if isinstance(value, str | int | float) else "the value"
    if kind == "value_error":
        return path, str(context["error"])
    if kind == "missing" and path == ("problem",):
        return (), "there is no problem. Indent its keys under 'problem:', as 'fdrun new' shows."
    if kind == "missing":
        return path, f"the key '{path[-1]}' is missing. Add it; 'fdrun new' prints an example."
    if kind == "extra_forbidden":
        return path, _unknown_key(path, value, scope)
    if kind == "union_tag_invalid":
        tag = context["tag"]
        return (*path, "kind"), f"unknown kind {quote(tag)}. {nearest(tag, KINDS)}"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        return path, f"{shown} is not a choice here. {nearest(str(value), choices)}"
    if path == ("format",):
        return path, f"this fdrun reads format {FORMAT} only. Upgrade fdrun, or remove the key."
    if kind == "model_type" and "boundary" in path[-2:]:
        return path, "a condition needs its kind. Write {dirichlet: 0} or {flux: 0}, say."
    if kind == "string_type" and "parameters" in path:
        return path, "a parameter is one number. To run several values, list them under 'sweep'."
    if kind == "too_short":
        return path, "the list is empty. Give at least one value, or remove the key."
    if kind == "too_long":
        most = context["max_length"]
        return path, f"the list has {context['actual_length']:,} items. The limit is {most:,}."
    for bound, words in _BOUNDS.items():
        if bound in context:
            return path, f"{shown} is out of range. Give a number {words} {context[bound]:,.10g}."
    expected = _EXPECTED.get(kind.split("_")[0])
    if expected is None:
        return path, f"{detail['msg']}."
    if isinstance(value, str) and re.fullmatch(r"-?\d{1,20},\d{1,20}(e-?\d+)?", value):
        return path, f"{shown} has a comma. Decimals take a point: write {value.replace(',', '.')}."
    return path, f"{shown} does not fit here. Give {expected}."


def _unknown_key(path: KeyPath, unknown: UnknownKey, scope: Scope) -> str:
    key = str(path[-1])
    if unknown.owner:
        fix = nearest(key, unknown.known) if unknown.known else "It takes none: remove it."
        return f"{unknown.owner} has no option {quote(key)}, so it would have no effect. {fix}"
    if path[0] == "problem" and key in _NOT_OFFERED:
        return f"{quote(key)} is not offered. {_NOT_OFFERED[key]}"
    if _OWN_WORDS.get(key) in unknown.known:
        return f"unknown key {quote(key)}. fdrun calls it {quote(_OWN_WORDS[key])}."
    kinds = [name for name, kind in KINDS.items() if key in kind.schema.model_fields]
    if kinds and len(path) == 1:
        return f"the key {quote(key)} belongs to the problem. Indent it under 'problem:'."
    if path[0] == "problem" and len(path) == 3:
        if kinds:
            others = " or ".join(f"'kind: {name}'" for name in kinds)
            text = f"the key {quote(key)} has no effect in 'kind: {path[1]}'."
            return f"{text} Remove it, or use {others}."
        if key in (*Config.model_fields, "method"):
            return f"the key {quote(key)} does not belong to the problem. Remove its indentation."
        for name in scope.parameters:
            if name.lower() == key:
                return f"unknown key {quote(key)}. The parameter is 'parameters.{name}'."
    return f"unknown key {quote(key)}. {nearest(key, unknown.known)}"
