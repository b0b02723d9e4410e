"""From a file, a bundled name or a mapping, with overrides, to an Experiment."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fdrun.config import bundled, consistency, editing
from fdrun.config.consistency import Paths, named_by
from fdrun.config.defaults import USUAL_LADDERS, default_ladder, default_method
from fdrun.config.document import Node, by_line, refuse
from fdrun.config.experiment import Experiment
from fdrun.config.reading import read_file
from fdrun.config.schema import Config
from fdrun.config.sweeps import sweep_path
from fdrun.config.validation import validate
from fdrun.errors import ConfigError, IllPosedError, Mistake, nearest, quote
from fdrun.methods import METHODS
from fdrun.methods.base import Method
from fdrun.schema.values import split

Source = str | os.PathLike[str] | Mapping[str, Any]


def load(source: Source, settings: Sequence[str] = (), **overrides: Any) -> Experiment:
    """`overrides` replace top-level keys, as the options of the same names do."""
    overrides = {key: value for key, value in overrides.items() if value is not None}
    messages: list[str] = []
    # Each step adds to `messages` what it can go on from, and raises what it cannot.
    try:
        root, stem = _document(source, messages)
        editing.expand_preset(root)
        changed = [editing.apply_setting(root, text, Config.model_fields) for text in settings]
        for key, value in overrides.items():
            _override(root, key, value)
        config, mistakes = validate(root)
        messages += (root.describe(*mistake) for mistake in mistakes)
        if config is not None:
            draft = _draft(config, root, stem)
            if len(draft.ladder) == 1 and ("ladder" in overrides or ["ladder"] in changed):
                draft = _without_orders(draft)
            messages += (
                root.describe(*m) for m in _mistakes(draft, changed, overrides, bool(messages))
            )
    except ConfigError as error:
        messages += str(error).split("\n")
    refuse(by_line(messages))
    return _completed(draft)


def _document(source: Source, mistakes: list[str]) -> tuple[Node, str]:
    if isinstance(source, Mapping):
        root, stem = Node.of(source, "config"), "experiment"
    else:
        path, shown = _located(os.fspath(source))
        root, stem = read_file(path, shown, mistakes), path.stem
    if not isinstance(root.value, dict):
        raise ConfigError(
            f"{root.place}: a config is a set of 'key: value' lines, starting with 'problem:'. "
            "Run 'fdrun new' for one to start from."
        )
    root = editing.normalised(root, mistakes)
    for key, node in list(root.entries.items()):
        if key not in Config.model_fields and node.anchored:  # A place to define anchors.
            del root.entries[key]
    return root, stem


def _located(typed: str) -> tuple[Path, str]:
    """The file, and its name for messages. A missing `star.yaml` is not the bundled `star`."""
    path = Path(typed)
    name = path.stem.lower()
    spellings = (Path(path.stem), Path("configs", f"{name}.yaml"))
    if name in bundled.names() and path in spellings and not os.path.isfile(path):  # noqa: PTH113
        return bundled.path_of(name), f"{name} (bundled)"
    if os.path.exists(path):  # noqa: PTH110 (pathlib's raises on a name that is too long)
        return path, typed
    try:
        beside = [str(file) for file in path.parent.glob("*.y*ml")]
    except (OSError, ValueError):
        beside = []
    offers = (nearest(typed, beside), nearest(name, bundled.names()))
    fix = next((o for o in offers if o.startswith("Did")), "Check the path.")
    raise ConfigError(
        f"{quote(typed, 200)}: there is no such file or bundled config. {fix} "
        "'fdrun list problems' shows the bundled ones."
    )


def _override(root: Node, key: str, value: Any) -> None:
    place = f"--{key}"
    if key == "methods":
        names = {alias: cls.name for cls in METHODS for alias in cls.aliases}
        listed = split(value) if isinstance(value, str | Mapping) else value
        editing.choose_methods(root, Node.of(listed, place), names)
        return
    written = root.entries.get("solver", Node(None, "")).entries.get("name")
    if key != "solver" or written is None or str(written.value).lower() != str(value).lower():
        editing.assign(root, [key], Node.of(value, place), [])


def _draft(config: Config, root: Node, stem: str) -> Experiment:
    """Enough of the experiment to build its problem."""
    ladder = config.ladder or USUAL_LADDERS[len(config.problem.box) - 1]
    name = ((config.name or "").strip() or stem).encode(errors="replace").decode()
    return Experiment(name, tuple(ladder), (), (), config, root)


def _without_orders(draft: Experiment) -> Experiment:
    """An option asks for a single grid, so the config's expected orders cannot be checked."""
    expect = draft.config.expect
    if all(e.order is None for e in expect):
        return draft
    kept = [
        e.model_copy(update={"order": None, "norm": None if e.error is None else e.norm})
        for e in expect
        if e.error is not None or e.quantity is not None
    ]
    note = draft.describe(["expect"], "one grid gives no order, so none is checked.")
    return replace(draft, config=draft.config.model_copy(update={"expect": kept}), notes=(note,))


def _mistakes(
    draft: Experiment, changed: Paths, overrides: Mapping[str, Any], partial: bool
) -> Iterator[Mistake]:
    """With `partial`, some sections were wrong and are left out of the draft."""
    config = draft.config
    for k, expectation in enumerate(config.expect):
        for key, text in consistency.in_expectation(expectation, draft):
            yield ("expect", k, key), text
    if in_sweep := list(consistency.in_sweep(config, draft.ladder, changed)):
        yield from in_sweep
        return  # The problem cannot be built without a point of the sweep.
    for k, expectation in enumerate(config.expect):
        for key, text in consistency.against_problem(expectation, draft.variant()):
            yield ("expect", k, key), text
    yield from consistency.in_tolerance(draft)
    if "norms" in overrides and draft.variant().case.exact is None:
        yield ["norms"], "it has no effect, as there are no errors without 'exact'. Remove it."
    swept = {("problem", *sweep_path(config.problem, key)) for key in config.sweep}
    for path, text in consistency.idle_parameters(draft):
        if not partial and tuple(path) in swept | set(map(tuple, changed)):
            yield path, text
    # An option may leave out a method that the config expects something of.
    chosen, methods = "methods" in overrides or ["methods"] in changed, _methods(draft)
    for k, expectation in enumerate(config.expect):
        if not (named_by(expectation, methods) or partial or chosen):
            fix = nearest(expectation.method or "", [method.name for method in methods])
            text = f"{quote(expectation.method)} is not among the methods. {fix}"
            yield ("expect", k, "method"), text


def _completed(draft: Experiment) -> Experiment:
    """With the defaults filled in, and notes on what was chosen and on what looks like a slip."""
    config, exact, methods = draft.config, draft.variant().case.exact, _methods(draft)
    notes = [*draft.notes, *(draft.describe(*m) for m in consistency.idle_parameters(draft))]
    if config.methods is None:
        notes.append(f"no method is named, so fdrun uses {methods[0].label}.")
    if config.norms and exact is None:
        notes.append(draft.describe(["norms"], "with no 'exact' there are no errors to show."))
    ladder = list(draft.ladder)
    # Choosing looks at the data. What is wrong with them is told by the checks, with its line.
    with contextlib.suppress(IllPosedError):
        ladder = config.ladder or default_ladder(draft.variant().case, methods)
    if config.ladder is None and config.tolerance is not None:
        ladder = ladder[:3]  # Enough for a trend, from which the next grid is chosen.
    norms = list(dict.fromkeys(config.norms or ["max", "l2"]))
    defaults = {
        "name": draft.name,
        "methods": methods,
        "ladder": ladder,
        "norms": norms if exact else None,
        "expect": [e for e in config.expect if named_by(e, methods)],
    }
    config = config.model_copy(update=defaults)
    return draft.with_same_problem(
        ladder=tuple(ladder),
        methods=tuple(methods),
        norms=tuple(norms),
        config=config,
        notes=tuple(notes),
    )


def _methods(draft: Experiment) -> list[Method]:
    """Those named, each once; or else the best for the problem."""
    named = draft.config.methods or [default_method(draft.variant().case)]
    return [method for k, method in enumerate(named) if method not in named[:k]]
