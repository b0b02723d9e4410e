"""Expressions as a graph in which equal parts are one object.

Sharing keeps a derivative within a constant factor of the size of its formula, so the cost of a
formula is linear in its length. A computer algebra system's tree does not promise that.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

COORDINATES = ("x", "y", "z")
NORMAL = ("nx", "ny", "nz")
COMPARISONS = frozenset({"lt", "le", "eq"})
CONDITIONS = COMPARISONS | {"and", "or", "not", "polygon"}
STEPS = COMPARISONS | {"floor"}
"""The operations at which a formula can jump."""


class Expr:
    """One operation and its arguments. `value` holds a number, a name or a polygon."""

    __slots__ = ("__weakref__", "args", "op", "value")
    _known: ClassVar["WeakValueDictionary[Hashable, Expr]"] = WeakValueDictionary()

    op: str
    args: tuple["Expr", ...]
    value: Any

    def __new__(cls, op: str, *args: "Expr", value: Hashable = None) -> "Expr":
        key = (op, value, *map(id, args))
        known = cls._known.get(key)
        if known is None:
            known = super().__new__(cls)
            known.op, known.args, known.value = op, args, value
            cls._known[key] = known
        return known


def number(value: float) -> Expr:
    return Expr("number", value=float(value) + 0.0)


def variable(name: str) -> Expr:
    return Expr("variable", value=name)


def walk(root: Expr, stop: frozenset[str] = frozenset()) -> list[Expr]:
    """Every distinct part, each after its arguments, without entering the operations in `stop`."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False)]
    while stack:
        part, ready = stack.pop()
        if ready:
            order.append(part)
        elif part not in seen:
            seen.add(part)
            stack.append((part, True))
            if part.op not in stop:
                stack.extend((arg, False) for arg in reversed(part.args))
    return order


def fold(root: Expr, visit: Callable[[Expr, Sequence[T]], T]) -> T:
    """Combine results from the leaves up. It does not recurse, so depth is no danger."""
    results: dict[Expr, T] = {}
    for part in walk(root):
        results[part] = visit(part, [results[arg] for arg in part.args])
    return results[root]


def variables(root: Expr) -> frozenset[str]:
    return frozenset(part.value for part in walk(root) if part.op == "variable")
