"""A file's bytes to a tree of nodes. Nothing in the file can construct an object or run code."""

import codecs
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from fdrun import limits
from fdrun.config.document import Node
from fdrun.errors import ConfigError, quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "map", "seq")}
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")


def read_file(path: Path, shown: str, mistakes: list[str]) -> Node:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{shown}: cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > limits.FILE_BYTES:
        raise ConfigError(
            f"{shown}: the file is over the limit of {limits.FILE_BYTES:,} bytes. Check that it "
            "is a config; if so, shorten it or split the study."
        )
    return read_text(decode(data, shown), shown, mistakes)


def decode(data: bytes, shown: str) -> str:
    """UTF-8, UTF-16 or UTF-32; failing those, Windows-1252."""
    marked = [name for mark, name in _MARKS if data.startswith(mark)]
    if not marked and data[:200].count(0) > len(data[:200]) / 3:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in marked or ("utf-8", "cp1252"):
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeDecodeError:
            continue
    raise ConfigError(f"{shown}: the file is not text in a known encoding. Save it as UTF-8.")


@dataclass
class _Open:
    """A list or mapping whose end has not been read yet."""

    node: Node
    anchor: str | None
    count_before: int
    key: Node | None = None
    depth: int = 1
    keys: dict[str, Node] = field(default_factory=dict)


def read_text(text: str, shown: str, mistakes: list[str], *, lines: bool = True) -> Node:
    """Repeated keys are added to `mistakes`; what stops the reading is raised."""
    # No-break spaces come with text copied from a page, and Ctrl-Z with old DOS editors.
    text = re.sub("[\xa0\u202f\x0c]", " ", re.sub("\r\n?", "\n", text)).rstrip("\x1a\x00")
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)

    def place(line: int) -> str:
        return f"{shown}, line {line + 1}" if lines else shown

    if found := _NOT_TEXT.search(text):
        raise ConfigError(
            f"{place(text.count(chr(10), 0, found.start()))}: there is a control character "
            f"(U+{ord(found[0]):04X}). Remove it, or save the file as plain text in UTF-8."
        )
    composer = _Composer(mistakes)
    try:
        for event in yaml.parse(text, Loader=_LOADER):
            composer.take(event, place(event.start_mark.line))
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text.split("\n"), place) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise ConfigError(f"{shown}: this is not valid YAML ({error}). Correct it.") from None
    return composer.root or Node(None, shown)


def _syntax_error(error: yaml.MarkedYAMLError, lines: list[str], place: Any) -> ConfigError:
    marks = [m.line for m in (error.problem_mark, error.context_mark) if m and m.line < len(lines)]
    for line in marks:
        if "\t" in lines[line][: len(lines[line]) - len(lines[line].lstrip())]:
            return ConfigError(f"{place(line)}: a tab is used to indent. Indent with spaces.")
    line, fix = marks[0] if marks else 0, "Check the indentation, and the space after each colon."
    if "flow" in (error.context or "") or "quoted" in (error.context or ""):
        line = marks[-1] if marks else line
        fix = "Close each bracket and quote. Inside { } or [ ], put a formula in quotes."
    elif re.search(r":\s+[\[({*&>|%@-]", lines[line]):
        fix = "Put a formula that starts with a sign or a bracket in quotes."
    return ConfigError(
        f"{place(line)}: this is not valid YAML ({error.problem}), at {quote(lines[line].strip())}."
        f" {fix}"
    )


class _Composer:
    """Builds the tree from the parser's events, counting what the aliases would expand to."""

    def __init__(self, mistakes: list[str]) -> None:
        self.mistakes = mistakes
        self.root: Node | None = None
        self.open: list[_Open] = []
        self.anchors: dict[str, tuple[Node, int, int]] = {}
        self.count = 0

    def take(self, event: Any, place: str) -> None:
        if getattr(event, "tag", None) not in (None, "!", *_PLAIN_TAGS):
            raise ConfigError(f"{place}: the YAML tag {quote(event.tag)} is not read. Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            self.grow(1, 0, place)
            self.add(Node(None if empty else event.value, place), event.anchor, 1, 0)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise ConfigError(
                    f"{place}: the alias {quote('*' + str(event.anchor))} has no anchor. Define "
                    "it with & before this line, and outside the value that uses it."
                )
            node, size, depth = self.anchors[event.anchor]
            self.grow(size, depth, place)
            self.add(replace(node, anchored=False), None, size, depth)
        elif isinstance(event, yaml.CollectionStartEvent):
            node = Node([] if isinstance(event, yaml.SequenceStartEvent) else {}, place)
            self.open.append(_Open(node, event.anchor, self.count))
            self.grow(1, 0, place)
        elif isinstance(event, yaml.CollectionEndEvent):
            done = self.open.pop()
            self.add(done.node, done.anchor, self.count - done.count_before, done.depth)

    def grow(self, size: int, depth: int, place: str) -> None:
        self.count += size
        if self.count > limits.YAML_VALUES:
            raise ConfigError(
                f"{place}: with its aliases expanded, the file holds over {limits.YAML_VALUES:,} "
                "values, which is the limit. Use fewer aliases, or split the study."
            )
        if len(self.open) + depth > limits.YAML_DEPTH:
            raise ConfigError(
                f"{place}: nesting is deeper than the limit of {limits.YAML_DEPTH}. A config "
                "needs about five levels: remove the extra brackets."
            )

    def add(self, node: Node, anchor: str | None, size: int, depth: int) -> None:
        if anchor:
            node.anchored = True
            length = len(node.value) // 20 if isinstance(node.value, str) else 0
            self.anchors[anchor] = node, size + length, depth
        if not self.open:
            if self.root is not None and node.value is not None:
                raise ConfigError(f"{node.place}: a second YAML document starts. Remove the ---.")
            self.root = self.root or (node if node.value is not None else None)
            return
        parent = self.open[-1]
        parent.depth = max(parent.depth, depth + 1)
        parent.node.anchored |= node.anchored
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


def repeated(key: str, node: Node, first: Node) -> str:
    before = first.place.rpartition(", ")[2]
    return f"{node.place}: the key {quote(key)} is repeated; it was set at {before}. Keep one."
