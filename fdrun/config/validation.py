"""Check a document against the schema, and put every mistake into plain words."""

import graphlib
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from fdrun import limits
from fdrun.config.document import Node, Path, refuse
from fdrun.config.fields import Scope, UnknownKey
from fdrun.config.schema import KINDS, Config, kind_of
from fdrun.errors import FormulaError, nearest, quote
from fdrun.formulas import bind, parse
from fdrun.formulas.expression import COORDINATES, NORMAL, variables
from fdrun.formulas.tokens import plain_name, tokenize

Mistake = tuple[Path, str]

_RESERVED = (*COORDINATES, *NORMAL, "t", "exact")
_PIPE_NUMBERS = {"viscosity": "1", "pressure_gradient": "-1"}
_EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "list": "a list, as in [a, b]",
    "dict": "keys with values, as in {key: value}",
    "model": "keys with values, as in {key: value}",
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def validate(root: Node, mistakes: list[str]) -> Config:
    data = root.plain()
    problem = data.get("problem")
    scope, found = scope_of(problem if isinstance(problem, dict) else {})
    found += _empty_keys(root)
    try:
        config = Config.model_validate(data, context=scope)
    except ValidationError as error:
        details = error.errors(include_url=False)[:100]
        misspelt = {
            (detail["loc"][:-1], nearest(str(detail["loc"][-1]), detail["input"].known))
            for detail in details
            if detail["type"] == "extra_forbidden"
        }
        for detail in details:
            loc = detail["loc"]
            if (
                detail["type"] != "missing"
                or (loc[:-1], f"Did you mean '{loc[-1]}'?") not in misspelt
            ):
                found.append(_explain(detail))
    lines = [*mistakes, *(root.describe(*mistake) for mistake in found)]
    refuse(sorted(lines, key=lambda text: int((re.findall(r", line (\d+):", text) or [0])[0])))
    return config


def _empty_keys(node: Node, path: Path = ()) -> Iterator[Mistake]:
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


_ALL_KEYS = {*Config.model_fields, "where", "value", "flux", "tolerance"}.union(
    *(kind.model_fields for kind in KINDS.values())
)


def _explain(detail: Any) -> Mistake:
    kind, path, value, context = (
        detail["type"],
        detail["loc"],
        detail["input"],
        detail.get("ctx", {}),
    )
    shown = quote(value) if isinstance(value, str | int | float) else "this"
    if kind == "value_error":
        return path, str(context["error"])
    if kind == "missing":
        return path, f"the key '{path[-1]}' is missing. Add it; 'fdrun new' prints an example."
    if kind == "extra_forbidden":
        return path, _unknown_key(path, value)
    if kind == "union_tag_invalid":
        return (
            *path,
            "kind",
        ), f"unknown kind {quote(context['tag'])}. {nearest(context['tag'], KINDS)}"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        return path, f"{shown} is not a choice here. {nearest(str(value), choices)}"
    if kind == "too_short":
        return path, "the list is empty. Give at least one value, or remove the key."
    for bound, words in _BOUNDS.items():
        if bound in context:
            return path, f"{shown} is out of range. Give a number {words} {context[bound]:,}."
    expected = _EXPECTED.get(kind.split("_")[0])
    if expected is None:
        return path, f"{detail['msg']}."
    comma = isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value)
    return path, f"{shown} is not {expected}. " + (
        f"Decimals take a point: write {value.replace(',', '.')}." if comma else "Correct it."
    )


def _unknown_key(path: Path, unknown: UnknownKey) -> str:
    key = str(path[-1])
    if unknown.owner:
        fix = nearest(key, unknown.known) if unknown.known else "It takes none: remove it."
        return f"{unknown.owner} has no option {quote(key)}, so it would have no effect. {fix}"
    kinds = [name for name, kind in KINDS.items() if key in kind.model_fields]
    if kinds and len(path) == 1:
        return f"the key {quote(key)} belongs to the problem. Indent it under 'problem:'."
    if path[0] == "problem" and len(path) == 3:
        if kinds:
            return (
                f"the key {quote(key)} has no effect in 'kind: {path[1]}'. Remove it, or use "
                f"'kind: {kinds[0]}'."
            )
        if key in (*Config.model_fields, "method"):
            return f"the key {quote(key)} does not belong to the problem. Remove its indentation."
    return f"unknown key {quote(key)}. {nearest(key, unknown.known)}"


def scope_of(problem: Mapping[str, Any]) -> tuple[Scope, list[Mistake]]:
    """The dimension and the parameters' values, from a problem that may have other mistakes."""
    box, typed = problem.get("box"), problem.get("parameters")
    nested = isinstance(box, list) and any(isinstance(pair, list) for pair in box)
    dimension = min(len(box), 3) if isinstance(box, list) and nested else 3
    if isinstance(box, list) and not nested and len(box) == 2:
        dimension = 1
    mistakes: list[Mistake] = []
    texts: dict[str, tuple[Path, Any]] = {}
    if isinstance(typed, dict) and len(typed) > limits.PARAMETERS:
        limit = f"there are over {limits.PARAMETERS} parameters, which is the limit. Use fewer."
        mistakes, typed = [(("problem", "parameters"), limit)], {}
    for key, text in typed.items() if isinstance(typed, dict) else ():
        name, path = plain_name(key), ("problem", "parameters", key)
        if name in _RESERVED or name in texts or not _is_name(name):
            fix = "Choose a new name made of letters, digits and _, other than x, y, z and t."
            mistakes.append((path, f"{quote(key)} cannot name a parameter. {fix}"))
        else:
            texts[name] = path, text
    if kind_of(problem) == "pipe":
        for key, default in _PIPE_NUMBERS.items():
            if key not in texts:
                texts[key] = ("problem", key), problem.get(key, default)
    values = _evaluate(texts, mistakes)
    return Scope(dimension, values, kind_of(problem) == "heat"), mistakes


def _is_name(name: str) -> bool:
    try:
        return [token.kind for token in tokenize(name)] == ["name", "end"] and " " not in name
    except FormulaError:
        return False


def _evaluate(texts: Mapping[str, tuple[Path, Any]], mistakes: list[Mistake]) -> dict[str, float]:
    values, trees = dict.fromkeys(texts, math.nan), {}
    for name, (path, text) in texts.items():
        try:
            if isinstance(text, str):
                trees[name] = parse(text, values)
        except FormulaError as error:
            mistakes.append((path, str(error)))
    needs = {name: variables(tree) & texts.keys() for name, tree in trees.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        message = f"{quote(' -> '.join(cycle))} goes round in a circle. Give one of them a number."
        mistakes.append((texts[cycle[0]][0], message))
        return values
    for name in order:
        known = {need: values[need] for need in needs.get(name, ())}
        try:
            if name in trees and not any(map(math.isnan, known.values())):
                values[name] = float(bind(trees[name], known, 1).value)
        except FormulaError as error:
            mistakes.append((texts[name][0], str(error)))
    return values
