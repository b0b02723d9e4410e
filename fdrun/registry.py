"""Names to classes, for methods and solvers alike."""

import dataclasses
import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Generic, TypeVar

from fdrun.errors import ConfigError, nearest, quote


@dataclasses.dataclass(frozen=True)
class Plugin:
    """Something that a config names. The fields of a subclass are its options."""

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def summary(cls) -> str:
        """The first line of the docstring."""
        return (cls.__doc__ or "").strip().split("\n")[0]

    @property
    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in values if value != default_of(field)}


def default_of(option: "dataclasses.Field[Any]") -> Any:
    """`dataclasses.MISSING` if it has none."""
    if callable(option.default_factory):
        return option.default_factory()
    # A class that has travelled to a worker carries a copy of MISSING.
    absent = isinstance(option.default, type(dataclasses.MISSING))
    return dataclasses.MISSING if absent else option.default


P = TypeVar("P", bound=Plugin)
C = TypeVar("C", bound=type)


class Registry(Generic[P]):
    def __init__(self, noun: str, base: type, **required: type) -> None:
        """`required` gives the class attributes that a plugin must have, with their types."""
        self.noun = noun
        self.base = base
        self.required = required
        self._classes: dict[str, type[P]] = {}

    def register(self, cls: C) -> C:
        """Make a class known by its `name` and `aliases`. Use it as a decorator."""
        if not isinstance(cls, type) or not issubclass(cls, self.base):
            raise TypeError(f"a {self.noun} must be a subclass of one of fdrun's {self.noun} bases")
        if inspect.isabstract(cls):
            missing = ", ".join(sorted(getattr(cls, "__abstractmethods__", ())))
            raise TypeError(f"{cls.__name__} must define {missing}")
        for attribute, kind in self.required.items():
            if not isinstance(getattr(cls, attribute, None), kind):
                raise TypeError(f"{cls.__name__} needs `{attribute}`, of type {kind.__name__}")
        if isinstance(getattr(cls, "aliases", ()), str):
            raise TypeError(f"the `aliases` of {cls.__name__} must be a tuple of names")
        plugin: Any = cls if "__dataclass_fields__" in vars(cls) else _frozen(cls)
        if fixed := {"name", "aliases", *self.required} & {
            f.name for f in dataclasses.fields(plugin)
        }:
            raise TypeError(f"`{min(fixed)}` is not an option, so leave out its type annotation")
        names = (getattr(plugin, "name", None), *plugin.aliases)
        for name in names:
            if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_-]{0,39}", name):
                raise TypeError(f"{cls.__name__} needs a `name` in lower case, such as 'cubic'")
            holder = self._classes.get(name, plugin)
            if (holder.__module__, holder.__qualname__) != (cls.__module__, cls.__qualname__):
                raise TypeError(f"the {self.noun} name '{name}' is taken; choose another")
        self._classes |= dict.fromkeys(map(str, names), plugin)
        return cls

    def forget(self, unwanted: Callable[[type], bool]) -> None:
        self._classes = {name: cls for name, cls in self._classes.items() if not unwanted(cls)}

    def __getitem__(self, name: str) -> type[P]:
        found = self._classes.get(name.strip().lower())
        if found is None:
            raise ConfigError(f"unknown {self.noun} {quote(name)}. {nearest(name, self._classes)}")
        return found

    def __iter__(self) -> Iterator[type[P]]:
        return iter(dict.fromkeys(self._classes.values()))


def _frozen(cls: type) -> type:
    return dataclasses.dataclass(frozen=True)(cls)
