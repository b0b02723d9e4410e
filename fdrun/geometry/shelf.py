"""Work that depends on the geometry alone, kept for the next field that is measured on it.

The states of a history, the methods of a comparison and the values of a sweep are all read at the
same points of one grid. Code that prepares such a reading wraps it in `kept`, under a key that
holds all that it depends on. With no shelf in use nothing is kept, and the arithmetic is the same.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

MOST_BYTES = 3e8
_LEAST_BYTES = 1000
"""What any item is taken to cost beside its arrays."""
_HASHED = 16
"""The entries of an array that its hash is made from. All of them are compared."""


class Shelf:
    def __init__(self, most_bytes: float = MOST_BYTES) -> None:
        self._most_bytes, self.bytes = most_bytes, 0
        self._items: dict[Hashable, _Item] = {}

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def tidy(self) -> None:
        """Drop what has not been asked for since the last tidying."""
        self._items = {key: item for key, item in self._items.items() if item.wanted}
        self.bytes = sum(item.bytes for item in self._items.values())
        for item in self._items.values():
            item.wanted = False

    def find(self, key: tuple[Any, ...]) -> Any:
        """None if it is not there."""
        item = self._items.get(_comparable(key))
        if item is None:
            return None
        item.wanted = True
        return item.value

    def put(self, key: tuple[Any, ...], value: object) -> None:
        size = _LEAST_BYTES + bytes_of(key) + bytes_of(value)
        if size <= self.room:
            own = tuple(part.copy() if isinstance(part, np.ndarray) else part for part in key)
            self._items[_comparable(own)] = _Item(value, size)
            self.bytes += size

    @property
    def room(self) -> float:
        return self._most_bytes - self.bytes


_in_use: ContextVar[Shelf | None] = ContextVar("shelf", default=None)


def shelf_in_use() -> Shelf | None:
    return _in_use.get()


def kept(key: tuple[Any, ...], build: Callable[[], T]) -> T:
    """What `build` returns, now or for an equal key before. The caller must not change it.

    The key's arrays count by their contents, and its other parts must be hashable.
    """
    shelf = _in_use.get()
    if shelf is None:
        return build()
    value: T | None = shelf.find(key)
    if value is None:
        value = build()
        shelf.put(key, value)
    return value


def kept_if_room(key: tuple[Any, ...], size: int, build: Callable[[], T]) -> T | None:
    """For what takes about `size` bytes, and is better made in pieces unless it can be kept."""
    shelf = _in_use.get()
    if shelf is None:
        return None
    return kept(key, build) if size <= shelf.room else shelf.find(key)


def bytes_of(value: object) -> int:
    """Of the arrays in it, looking into sequences, and into records that have no `nbytes`."""
    if (own := getattr(value, "nbytes", None)) is not None:
        return int(own)
    if isinstance(value, tuple | list):
        return sum(map(bytes_of, value))
    if not dataclasses.is_dataclass(value):
        return 0
    return sum(bytes_of(getattr(value, field.name)) for field in dataclasses.fields(value))


class Itself:
    """As a part of a key: this very object, and no other that is equal to it."""

    def __init__(self, thing: object) -> None:
        self.thing = thing

    def __hash__(self) -> int:
        return id(self.thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Itself) and self.thing is other.thing


@dataclasses.dataclass
class _Item:
    value: object
    bytes: int
    wanted: bool = True


class _Contents:
    """An array as a part of a key."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __hash__(self) -> int:
        step = max(self.array.size // _HASHED, 1)
        return hash((self.array.shape, self.array.flat[::step].tobytes()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Contents) and np.array_equal(self.array, other.array)


def _comparable(key: tuple[Any, ...]) -> Hashable:
    return tuple(_Contents(part) if isinstance(part, np.ndarray) else part for part in key)
