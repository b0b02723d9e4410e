"""A config as a tree in which every value knows where it was written."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fdrun import limits
from fdrun.errors import ConfigError, KeyPath

_MOST_SHOWN = 20


@dataclass
class Node:
    """Scalars stay text until the schema says what they are, so `010` is ten and `no` is a word."""

    value: "str | list[Node] | dict[str, Node] | None"
    place: str
    """The file and line, or the option, that it came from."""
    anchored: bool = False
    """Whether this top-level value defines an anchor that some alias uses."""
    merged: "list[Node]" = field(default_factory=list)
    """The mappings that a YAML merge key brings in."""

    @classmethod
    def of(cls, data: Any, place: str, depth: int = 0) -> "Node":
        """From Python data."""
        if depth > limits.YAML_DEPTH:
            raise ConfigError(f"{place}: nesting is deeper than {limits.YAML_DEPTH}. Flatten it.")
        if isinstance(data, Mapping):
            return cls({str(k): cls.of(v, place, depth + 1) for k, v in data.items()}, place)
        if isinstance(data, Iterable) and not isinstance(data, str):
            return cls([cls.of(item, place, depth + 1) for item in data], place)
        return cls(None if data is None else str(data), place)

    @property
    def entries(self) -> "dict[str, Node]":
        return self.value if isinstance(self.value, dict) else {}

    def plain(self) -> Any:
        """As Python data. A key with no value counts as left out."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items() if node.value is not None}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value

    def describe(self, path: KeyPath, message: str) -> str:
        """A message with the file, line and key of as much of the path as was written."""
        node, key = self, ""
        for part in path:
            if isinstance(node.value, list) and isinstance(part, int) and part < len(node.value):
                node, key = node.value[part], f"{key}[{part}]"
            elif part in node.entries:
                node, key = node.entries[str(part)], f"{key}.{part}"
        shown = "".join(c if c.isprintable() else " " for c in key[1:120])
        return f"{node.place}: {shown}: {message}" if key else f"{node.place}: {message}"


def by_line(messages: Iterable[str]) -> list[str]:
    """In the order of the file, after those about options."""
    return sorted(
        messages, key=lambda text: int((re.findall(r", line (\d{1,9}):", text) or [0])[0])
    )


def refuse(messages: Iterable[str]) -> None:
    """Raise one error for all the mistakes, if there are any."""
    lines = list(dict.fromkeys(messages))
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"... and {len(lines) - _MOST_SHOWN} more."]
    if lines:
        raise ConfigError("\n".join(lines))
