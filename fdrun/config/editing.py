"""Bring a document to its plain form: merge keys, letter case, presets and overrides."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from fdrun.config import bundled
from fdrun.config.composer import repeated
from fdrun.config.document import Node
from fdrun.config.reading import read_file, read_text
from fdrun.config.sweeps import by_number
from fdrun.errors import ConfigError, nearest, quote
from fdrun.formulas.tokens import plain_name

_CASE_KEPT = ("parameters", "sweep", "integrals", "lines")
_HIDDEN_BY_PARAMETERS = ("integrals", "lines", "quantities", "tolerance")
"""Keys that are younger than format 1, in which --set took these names for parameters."""
_SYNONYMS = {"method": "methods", "norm": "norms"}


def normalised(node: Node, mistakes: list[str], parent: str = "") -> Node:
    """A fresh tree with the merge keys applied, and keys in lower case except for users' names."""
    if isinstance(node.value, list):
        return replace(node, value=[normalised(item, mistakes, parent) for item in node.value])
    if not isinstance(node.value, dict):
        return replace(node)
    entries: dict[str, Node] = {}
    for typed, child in node.value.items():
        key = _key(typed, parent)
        if key in entries:
            mistakes.append(repeated(typed, child, entries[key]))
        entries[key] = normalised(child, mistakes, key)
    for source in node.merged:
        for key, child in normalised(source, mistakes, parent).entries.items():
            entries.setdefault(key, child)
    return replace(node, value=entries, merged=[])


def _key(typed: str, parent: str) -> str:
    if parent in _CASE_KEPT:
        return typed
    return _SYNONYMS.get(typed.lower(), typed.lower()) if not parent else typed.lower()


def expand_preset(root: Node) -> None:
    """Replace a bundled problem's name by the problem, with the keys that change it."""
    problem = root.entries.get("problem")
    if problem is None:
        return
    name = problem if isinstance(problem.value, str) else problem.entries.pop("preset", None)
    if name is None:
        return
    try:
        path = bundled.path_of(str(name.value) if isinstance(name.value, str) else "")
    except ConfigError as error:
        raise ConfigError(f"{name.place}: problem: {error}") from None
    source = normalised(read_file(path, f"{path.stem} (bundled)", []), [])
    expand_preset(source)
    entries = source.entries["problem"].entries
    for key, change in problem.entries.items():
        if key not in ("boundary", "materials", "contacts") and change.entries and key in entries:
            change = replace(change, value=entries[key].entries | change.entries)
        entries[key] = change
    root.entries["problem"] = replace(problem, value=entries)


def apply_setting(root: Node, setting: str, top_keys: Collection[str]) -> list[str]:
    """One `--set dotted.key=value`. Keys of the problem, and parameters, need no prefix.

    Returns the full path of what was set.
    """
    place = f"--set {quote(setting)}"
    dotted, equals, text = setting.partition("=")
    path = [part.strip() for part in re.sub(r"\[(\d+)\]", r".\1", dotted).split(".")]
    if not equals or not all(path) or len(path) > 10:
        raise ConfigError(f"{place}: write dotted.key=value, as in --set problem.beta=2.")
    parameters = root.entries.get("problem", root).entries.get("parameters", Node(None, ""))
    names, key = {plain_name(name): name for name in parameters.entries}, _key(path[0], "")
    is_parameter = plain_name(path[0]) in names
    if key not in top_keys or (is_parameter and key in _HIDDEN_BY_PARAMETERS):
        if is_parameter:
            path[:1] = "parameters", names[plain_name(path[0])]
        path.insert(0, "problem")
    elif (
        key == "sweep" and path[1:] and path[1] not in root.entries.get(key, Node(None, "")).entries
    ):
        path[1:] = [".".join(path[1:])]  # A swept key keeps its dots.
    _number_named_items(root, path, place)
    mistakes: list[str] = []
    value = read_text(text, place, mistakes, lines=False)
    assign(root, path, value, mistakes)
    if mistakes:
        raise ConfigError(mistakes[0])
    expand_preset(root)
    return [_key(part, parent) for parent, part in zip(["", *path], path, strict=False)]


def _number_named_items(root: Node, path: list[str], place: str) -> None:
    """`materials.wood.beta` as `materials.1.beta`; and likewise for a named boundary condition."""
    if len(path) < 3 or path[0].lower() != "problem":
        return
    listed = root.entries.get("problem", root).entries.get(path[1].lower())
    if listed is None or path[1].lower() not in ("materials", "boundary"):
        return
    items = listed.value if isinstance(listed.value, list) else [listed]
    names = [item.entries["name"].value if "name" in item.entries else None for item in items]
    path[2:] = by_number(names, path[2:])
    if isinstance(listed.value, list) and any(names) and not path[2].isdecimal():
        fix = nearest(path[2], [name for name in names if isinstance(name, str)])
        raise ConfigError(f"{place}: none of {quote(path[1])} is called {quote(path[2])}. {fix}")


def assign(root: Node, path: Sequence[str], value: Node, mistakes: list[str]) -> None:
    node, parent = root, ""
    for part in path:
        if isinstance(node.value, list):
            if not (part.isdecimal() and len(part) < 9 and int(part) < len(node.value)):
                raise ConfigError(
                    f"{value.place}: {quote(parent)} is a list of {len(node.value)}. Name an item "
                    f"by its number, counted from 0, as in {quote(parent + '.0')}."
                )
            node = node.value[int(part)]
            continue
        if part == "0" and node.value is not None:  # One item stands for a list of one.
            continue
        if not isinstance(node.value, dict):
            # `solver: jacobi` is short for `solver: {name: jacobi}`, and `beta: 1` for both sides.
            keys = ["name"] if parent in ("solver", "methods") else []
            keys = ["inside", "outside"] if part.lower() in ("inside", "outside") else keys
            node.value = {key: replace(node) for key in keys}
        parent = _key(part, parent)
        node = node.entries.setdefault(parent, Node(None, value.place))
    node.value, node.place = normalised(value, mistakes, parent).value, value.place


def choose_methods(root: Node, names: Node, canonical: dict[str, str]) -> None:
    """`--methods`: a method that the config also names keeps its options."""
    written = root.entries.get("methods", Node([], ""))
    entries = written.value if isinstance(written.value, list) else [written]

    def name_of(entry: Node) -> str:
        name = str(entry.entries.get("name", entry).value).strip().lower()
        return canonical.get(name, name)

    chosen: list[Node] = []
    for wanted in names.value if isinstance(names.value, list) else [names]:
        same = [entry for entry in entries if name_of(entry) == name_of(wanted)]
        chosen += same if same and not wanted.entries else [wanted]
    root.entries["methods"] = Node(chosen, names.place)
