"""The keys of a sweep: where in the problem each one points."""

from typing import Any

from fdrun.config.schema import ProblemSpec
from fdrun.formulas.tokens import plain_name

_NOT_NUMBERS = ("kind", "domain", "interface", "where", "initial_sampling", "order")
_OPTIONAL_NUMBERS = ("source", "time_step", "initial", "value", "flux")


def sweep_path(spec: ProblemSpec, key: str) -> tuple[str, ...]:
    """A parameter's name comes first, unless the key is `problem.` and one of the problem's own."""
    path = key.removeprefix("problem.")
    names = {plain_name(name): name for name in spec.parameters}
    name = names.get(plain_name(path.removeprefix("parameters.")))
    if name is not None and (path == key or path.lower() not in type(spec).model_fields):
        return "parameters", name
    return tuple(path.lower().split("."))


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
    if getattr(part, key) is None and key not in _OPTIONAL_NUMBERS:
        raise LookupError
    return part.model_copy(update={key: _replaced(getattr(part, key), rest, value)})
