"""YAML events to a tree of nodes, counting what the aliases would expand to."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from fdrun import limits
from fdrun.config.document import Node
from fdrun.errors import ConfigError, quote
from fdrun.immutable import immutable

_PLAIN_TAGS = {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "map", "seq")}
_CHARACTERS_PER_VALUE = 100


@dataclass
class _Open:
    """A list or mapping whose end has not been read yet."""

    node: Node
    anchor: str | None
    count_before: int
    key: Node | None = None
    depth: int = 1
    groups: list[list[str]] = field(default_factory=list)
    """A list's scalars, grouped where only a comma stands between them."""
    end: tuple[int, int] = (-1, -1)
    """The line and column at which the last scalar ended."""


@immutable
class _Anchor:
    node: Node
    size: int
    depth: int
    holder: str
    """The top-level key under which it is defined."""


class Composer:
    def __init__(self, mistakes: list[str]) -> None:
        self.mistakes = mistakes
        self.root: Node | None = None
        self.open: list[_Open] = []
        self.anchors: dict[str, _Anchor] = {}
        self.holders: set[str] = set()
        self.count = 0

    @property
    def top_key(self) -> str:
        return str(self.open[0].key.value).strip() if self.open and self.open[0].key else ""

    def finish(self) -> Node | None:
        for key, node in self.root.entries.items() if self.root else ():
            node.anchored = key in self.holders
        return self.root

    def take(self, event: Any, place: str) -> None:
        if getattr(event, "tag", None) not in (None, "!", *_PLAIN_TAGS):
            raise ConfigError(f"{place}: the YAML tag {quote(event.tag)} is not read. Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            self.scalar(event, place)
        elif isinstance(event, yaml.AliasEvent):
            self.alias(str(event.anchor), place)
        elif isinstance(event, yaml.CollectionStartEvent):
            node = Node([] if isinstance(event, yaml.SequenceStartEvent) else {}, place)
            self.open.append(_Open(node, event.anchor, self.count))
            self.grow(1, 0, place)
        elif isinstance(event, yaml.CollectionEndEvent):
            done = self.open.pop()
            self.check_commas(done)
            self.add(done.node, done.anchor, self.count - done.count_before, done.depth)

    def scalar(self, event: Any, place: str) -> None:
        if self.open and isinstance(self.open[-1].node.value, list):
            parent, start = self.open[-1], event.start_mark
            if parent.end != (start.line, start.column - 1):
                parent.groups.append([])
            parent.groups[-1].append(event.value)
            parent.end = event.end_mark.line, event.end_mark.column
        empty = not event.style and event.value in ("", "~", "null", "Null", "NULL")
        size = 1 + len(event.value) // _CHARACTERS_PER_VALUE
        self.grow(size, 0, place)
        self.add(Node(None if empty else event.value, place), event.anchor, size, 0)

    def alias(self, name: str, place: str) -> None:
        if name not in self.anchors:
            raise ConfigError(
                f"{place}: the alias {quote('*' + name)} has no anchor. Define it with & before "
                "this line, and outside the value that uses it."
            )
        anchor = self.anchors[name]
        self.holders.add(anchor.holder)
        self.grow(anchor.size, anchor.depth, place)
        self.add(replace(anchor.node), None, anchor.size, anchor.depth)

    def check_commas(self, done: _Open) -> None:
        """To YAML, [0,5, 1,5] is four numbers. Whoever typed it meant two."""
        typed = [",".join(group) for group in done.groups]
        decimals = [text for text in typed if "," in text]
        if len(typed) < 2 or not decimals or self.top_key.lower() == "ladder":
            return
        if all(re.fullmatch(r"[-+−]?\d+,\d+([eE][-+]?\d+)?", text) for text in decimals):
            shown = quote(decimals[0])
            self.mistakes.append(
                f"{done.node.place}: {shown} could be one number or two. Write "
                f"{shown.replace(',', '.')} or {shown.replace(',', ', ')}."
            )

    def grow(self, size: int, depth: int, place: str) -> None:
        self.count += size
        if self.count > limits.YAML_VALUES:
            raise ConfigError(
                f"{place}: with its aliases expanded, the file holds over {limits.YAML_VALUES:,} "
                "values, which is the limit. Use fewer aliases, or split the study."
            )
        if len(self.open) + depth > limits.YAML_DEPTH:
            raise too_deep(place)

    def add(self, node: Node, anchor: str | None, size: int, depth: int) -> None:
        if anchor:
            self.anchors[anchor] = _Anchor(node, size, depth, self.top_key)
        if not self.open:
            if self.root is not None and node.value is not None:
                raise ConfigError(f"{node.place}: a second YAML document starts. Remove the ---.")
            self.root = self.root or (node if node.value is not None else None)
            return
        parent = self.open[-1]
        parent.depth = max(parent.depth, depth + 1)
        if isinstance(parent.node.value, list):
            parent.node.value.append(node)
        elif parent.key is None:
            if not isinstance(node.value, str):
                raise ConfigError(f"{node.place}: a key must be a word. Write 'key: value'.")
            parent.key = node
        else:
            key, parent.key = parent.key, None
            self.enter(parent.node, str(key.value).strip(), replace(node, place=key.place))

    def enter(self, mapping: Node, key: str, node: Node) -> None:
        if key == "<<":
            sources = node.value if isinstance(node.value, list) else [node]
            if not all(isinstance(source.value, dict) for source in sources):
                raise ConfigError(f"{node.place}: << merges mappings only. Write '<<: *anchor'.")
            mapping.merged += sources
        elif key in mapping.entries:
            self.mistakes.append(repeated(key, node, mapping.entries[key]))
        else:
            mapping.entries[key] = node


def too_deep(place: str) -> ConfigError:
    return ConfigError(
        f"{place}: nesting is deeper than the limit of {limits.YAML_DEPTH}. A config needs about "
        "five levels: remove the extra brackets."
    )


def repeated(key: str, node: Node, first: Node) -> str:
    before = first.place.rpartition(", ")[2]
    return f"{node.place}: the key {quote(key)} is repeated; it was set at {before}. Keep one."
