"""The keys of a sweep: where in the problem each one points."""

from collections.abc import Sequence
from typing import Any

from fdrun.formulas.tokens import plain_name
from fdrun.schema.sections import ConditionSpec, ProblemSpec

_NOT_NUMBERS = ("kind", "domain", "interface", "where", "initial_sampling", "order", "name")
_OPTIONAL_NUMBERS = ("source", "time_step", "initial", "value", "flux", "beta", "sigma", "capacity")


def sweep_path(spec: ProblemSpec, key: str) -> tuple[str, ...]:
    """A parameter's name comes first, unless the key is `problem.` and one of the problem's own."""
    path = key.removeprefix("problem.")
    names = {plain_name(name): name for name in spec.parameters}
    name = names.get(plain_name(path.removeprefix("parameters.")))
    if name is not None and (path == key or path.lower() not in type(spec).model_fields):
        return "parameters", name
    parts = path.lower().split(".")
    items = getattr(spec, parts[0]) if parts[0] in type(spec).model_fields else None
    if isinstance(items, list):
        parts[1:] = by_number([getattr(item, "name", None) for item in items], parts[1:])
    return tuple(parts)


def by_number(names: Sequence[object], parts: Sequence[str]) -> list[str]:
    """A path into a list whose items have these names, with a leading name made its number.

    A name may hold dots, and so span several parts.
    """
    known = [name.strip().casefold() if isinstance(name, str) else None for name in names]
    for length in range(len(parts), 0, -1):
        if (name := ".".join(parts[:length]).casefold()) in known:
            return [str(known.index(name)), *parts[length:]]
    return list(parts)


def with_value(spec: ProblemSpec, key: str, value: float) -> ProblemSpec:
    changed: ProblemSpec = _replaced(spec, sweep_path(spec, key), repr(value))
    return changed


def can_sweep(spec: ProblemSpec, key: str) -> bool:
    try:
        with_value(spec, key, 1)
    except LookupError:
        return False
    return True


def _replaced(part: Any, path: tuple[str, ...], value: str) -> Any:
    """A copy with one number changed. Raises LookupError if the path leads to none."""
    if not path:
        if isinstance(part, list) and len(part) == 1 and isinstance(part[0], str):
            return [value]
        if part is not None and not isinstance(part, str):
            raise LookupError
        return value
    key, rest = path[0], path[1:]
    if isinstance(part, list):
        if not key.isdecimal() and len(part) == 1:
            return [_replaced(part[0], path, value)]
        if not key.isdecimal() or len(key) > 6:
            raise LookupError
        return [*part[: int(key)], _replaced(part[int(key)], rest, value), *part[int(key) + 1 :]]
    if isinstance(part, dict):
        return part | {key: _replaced(part[key], rest, value)}
    if key not in getattr(type(part), "model_fields", ()) or key in _NOT_NUMBERS:
        raise LookupError
    if getattr(part, key) is None and (
        key not in _OPTIONAL_NUMBERS or isinstance(part, ConditionSpec)
    ):
        raise LookupError
    return part.model_copy(update={key: _replaced(getattr(part, key), rest, value)})
