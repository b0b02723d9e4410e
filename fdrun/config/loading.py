"""From a file, a bundled name or a mapping, with overrides, to an Experiment."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fdrun import limits
from fdrun.config import bundled, editing
from fdrun.config.document import Node, refuse
from fdrun.config.experiment import Experiment, can_sweep, sweep_path
from fdrun.config.fields import split
from fdrun.config.reading import read_file
from fdrun.config.schema import Config, Expectation
from fdrun.config.validation import Mistake, validate
from fdrun.errors import ConfigError, nearest, quote
from fdrun.formulas.expression import variables
from fdrun.formulas.tokens import plain_name
from fdrun.methods import METHODS
from fdrun.methods.base import Method
from fdrun.problems.kinds import Heat, Problem

Source = str | os.PathLike[str] | Mapping[str, Any]

_LADDERS = ([20, 40, 80, 160], [32, 48, 64, 96, 128], [16, 24, 32])


def load(source: Source, settings: Sequence[str] = (), **overrides: Any) -> Experiment:
    """`overrides` replace top-level keys, as the options of the same names do."""
    mistakes: list[str] = []
    root, stem = _document(source, mistakes)
    try:
        editing.expand_preset(root)
        for setting in settings:
            editing.apply_setting(root, setting, Config.model_fields)
    except ConfigError as error:
        refuse([*mistakes, str(error)])
    for key, value in overrides.items():
        if value is not None:
            _override(root, key, value)
    config = validate(root, mistakes)
    return _complete(config, root, stem, chosen=overrides.get("methods") is not None)


def _document(source: Source, mistakes: list[str]) -> tuple[Node, str]:
    if isinstance(source, Mapping):
        root, stem = Node.of(source, "config"), "experiment"
    else:
        path, shown = Path(source), os.fspath(source)
        if not os.path.exists(path) or (os.path.isdir(path) and shown in bundled.names()):  # noqa: PTH110, PTH112
            if path.stem.lower() not in bundled.names() or path.parent.name not in ("", "configs"):
                raise ConfigError(
                    f"{shown}: there is no such file or bundled config. "
                    + nearest(path.stem, bundled.names()).replace("Choose from", "Bundled")
                )
            path, shown = bundled.path_of(path.stem), f"{path.stem.lower()} (bundled)"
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


def _complete(config: Config, root: Node, stem: str, chosen: bool) -> Experiment:
    """Fill in the defaults, and refuse what the keys cannot mean together."""
    ladder = config.ladder or _LADDERS[len(config.problem.box) - 1]
    name = (config.name or "").strip() or stem
    name = name.encode(errors="replace").decode()
    draft = Experiment(name, tuple(ladder), (), (), config, root)
    refuse(root.describe(*mistake) for mistake in _sweep_mistakes(config, ladder))
    variant = draft.variant()
    problem, exact = variant.case.problem, variant.case.exact

    notes = []
    methods = list(dict.fromkeys(config.methods or [_best_method(problem)]))
    if config.methods is None:
        notes.append(
            f"no method is named, so fdrun uses {methods[0].name}, the best for this problem."
        )
    if config.norms and exact is None:
        notes.append(root.describe(["norms"], "with no 'exact' there are no errors to show."))
    norms = list(dict.fromkeys(config.norms or ["max", "l2"]))

    used = set(variant.used)
    texts = [*config.problem.parameters.values(), *(t for point in config.probes for t in point)]
    for text in [*texts, *(e.value for e in config.expect if e.value)]:
        used |= variables(variant.scope.tree(text, "constant"))
    swept = {tuple(sweep_path(config.problem, key)): key for key in config.sweep}
    mistakes: list[Mistake] = []
    for key in config.problem.parameters:
        if plain_name(key) not in used:
            text = f"no formula uses the parameter {quote(key)}, so it has no effect. Use or remove it."
            if ("parameters", key) in swept:
                mistakes.append((("sweep", swept["parameters", key]), text))
            else:
                notes.append(root.describe(("problem", "parameters", key), text))

    expect = []
    for k, expectation in enumerate(config.expect):
        found = list(_expectation_mistakes(expectation, draft))
        if expectation.method and not named_by(expectation, methods):
            if chosen and not found:
                continue
            found.append(
                (
                    "method",
                    f"{quote(expectation.method)} is not among the methods. "
                    + nearest(expectation.method, [m.name for m in methods]),
                )
            )
        mistakes += [(("expect", k, key), text) for key, text in found]
        expect.append(expectation)
    refuse(root.describe(*mistake) for mistake in mistakes)
    update = {"name": name, "methods": methods, "ladder": ladder, "expect": expect}
    config = config.model_copy(update=update | {"norms": norms if exact else None})
    return replace(
        draft, methods=tuple(methods), norms=tuple(norms), config=config, notes=tuple(notes)
    )


def _best_method(problem: Problem) -> Method:
    # In 3D sixth order costs far more than it gains, and in time the order is 2 anyway.
    first = "lsq4" if problem.dimension == 3 or isinstance(problem, Heat) else "lsq6"
    candidates = (cls() for cls in (METHODS[first], *METHODS))
    return next(method for method in candidates if method.objection(problem) is None)


def named_by(expectation: Expectation, methods: Sequence[Method]) -> list[Method]:
    wanted = (expectation.method or "").strip().lower()
    return [m for m in methods if wanted in ("", m.name, m.label.lower(), *m.aliases)]


def _sweep_mistakes(config: Config, ladder: Sequence[int]) -> Iterator[Mistake]:
    spec = config.problem
    for key in config.sweep:
        if not can_sweep(spec, key):
            numbers = [k for k in type(spec).model_fields if can_sweep(spec, k)]
            fix = nearest(key, [*spec.parameters, *numbers])
            yield (
                ("sweep", key),
                f"{quote(key)} is not a parameter or a number of the problem. {fix}",
            )
    runs = math.prod(map(len, config.sweep.values())) * len(ladder) * len(config.methods or [0])
    if runs > limits.RUNS:
        yield (
            ("sweep",) if config.sweep else ("ladder",),
            f"this makes {min(runs, 10**18):,} runs, and the limit is {limits.RUNS:,}. Take fewer "
            "values, or split the study.",
        )


def _expectation_mistakes(e: Expectation, draft: Experiment) -> Iterator[tuple[str, str]]:
    case = draft.variant().case
    about_errors = e.order is not None or e.error is not None
    if not about_errors and e.quantity is None:
        yield "", "it checks nothing. Give order, error, or quantity with value."
    if about_errors and case.exact is None:
        yield "", "order and error need the problem's 'exact'. Add it, or expect a quantity."
    if e.order is not None and len(draft.ladder) < 2:
        yield "order", "an order needs two grids or more. Lengthen the ladder."
    if e.norm is not None and not about_errors:
        yield "norm", "it has no effect without order or error. Remove it."
    if e.quantity is None:
        for key in ("value", "rtol", "atol"):
            if getattr(e, key) is not None:
                yield key, "it has no effect without a quantity. Name one, or remove it."
        return
    known = [*case.problem.quantities, *(f"probe_{k + 1}" for k in range(len(draft.config.probes)))]
    if e.quantity not in known:
        yield "quantity", f"unknown quantity {quote(e.quantity)}. {nearest(e.quantity, known)}"
    if e.value is None:
        yield "quantity", "it has no value to be compared with. Add 'value'."
