"""The values of a problem's parameters, which may be given in terms of one another."""

import graphlib
import math
from collections.abc import Mapping
from typing import Any

from fdrun import limits
from fdrun.config.schema import kind_of
from fdrun.errors import FormulaError, KeyPath, Mistake, quote
from fdrun.formulas import bind, parse
from fdrun.formulas.binding import Budget
from fdrun.formulas.expression import COORDINATES, NORMAL, variables
from fdrun.formulas.tokens import plain_name, tokenize
from fdrun.kinds import KINDS
from fdrun.schema.sections import COORDINATE_SYSTEMS, ProblemSpec
from fdrun.schema.values import Scope, lowered

_RESERVED = (*COORDINATES, *NORMAL, "t", "exact")


def scope_of(
    problem: Mapping[str, Any], budget: Budget | None = None
) -> tuple[Scope, list[Mistake]]:
    """The dimension and the parameters' values, from a problem that may have other mistakes."""
    box, typed = problem.get("box"), problem.get("parameters")
    nested = isinstance(box, list) and any(isinstance(pair, list) for pair in box)
    dimension = min(len(box), 3) if isinstance(box, list) and nested else 3
    if isinstance(box, list) and not nested and len(box) == 2:
        dimension = 1
    mistakes: list[Mistake] = []
    texts: dict[str, tuple[KeyPath, Any]] = {}
    if isinstance(typed, dict) and len(typed) > limits.PARAMETERS:
        limit = f"there are over {limits.PARAMETERS} parameters, which is the limit. Use fewer."
        return Scope(dimension, dict.fromkeys(typed, math.nan)), [
            (("problem", "parameters"), limit)
        ]
    for key, text in typed.items() if isinstance(typed, dict) else ():
        name, path = plain_name(key), ("problem", "parameters", key)
        if name in _RESERVED or name in texts or not _is_name(name):
            fix = f"Choose a new one of letters, digits and _, other than {', '.join(_RESERVED)}."
            mistakes.append((path, f"{quote(key)} cannot name a parameter. {fix}"))
        else:
            texts[name] = path, text
    kind = kind_of(problem)
    schema = KINDS[kind].schema if kind in KINDS else ProblemSpec
    for key, default in schema.constants.items():
        if key not in texts:
            texts[key] = ("problem", key), problem.get(key, default)
        elif key not in problem:
            fix = f"Add '{key}: {key}' to the problem, or move it there."
            mistakes.append((texts[key][0], f"a parameter does not set the {kind}'s own. {fix}"))
    values = _evaluate(texts, mistakes, budget or Budget())
    radial = lowered(problem.get("coordinates")) in COORDINATE_SYSTEMS[1:]
    return Scope(dimension, values, schema.timed, budget, radial=radial), mistakes


def _is_name(name: str) -> bool:
    try:
        return [token.kind for token in tokenize(name)] == ["name", "end"] and " " not in name
    except FormulaError:
        return False


def _evaluate(
    texts: Mapping[str, tuple[KeyPath, Any]], mistakes: list[Mistake], budget: Budget
) -> dict[str, float]:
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
            if name in trees and not budget.spent and not any(map(math.isnan, known.values())):
                values[name] = float(bind(trees[name], known, 1, budget).value)
        except FormulaError as error:
            mistakes.append((texts[name][0], str(error)))
    return values
