"""Mistakes that lie between a config's sections: what the keys cannot mean together."""

import itertools
import math
from collections.abc import Iterator, Sequence

from fdrun import limits
from fdrun.config.experiment import Experiment, Variant
from fdrun.config.parameters import scope_of
from fdrun.config.schema import Config, Expectation
from fdrun.config.sweeps import can_sweep, sweep_path
from fdrun.errors import Mistake, nearest, quote
from fdrun.formulas.expression import variables
from fdrun.formulas.tokens import plain_name
from fdrun.methods.base import Method

Paths = Sequence[Sequence[str]]
"""What `--set` changed."""


def named_by(expectation: Expectation, methods: Sequence[Method]) -> list[Method]:
    wanted = (expectation.method or "").strip().lower()
    return [m for m in methods if wanted in ("", m.name, m.label.lower(), *m.aliases)]


def in_sweep(config: Config, ladder: Sequence[int], changed: Paths) -> Iterator[Mistake]:
    spec = config.problem
    runs = math.prod(map(len, config.sweep.values())) * len(ladder) * len(config.methods or [0])
    if runs > limits.RUNS:
        count = f"{runs:,}" if runs < 10**12 else "over a trillion"
        text = f"this makes {count} runs, and the limit is {limits.RUNS:,}."
        yield ["sweep" if config.sweep else "ladder"], f"{text} Take fewer, or split the study."
        return
    scope, _ = scope_of(spec.model_dump())
    targets = {sweep_path(spec, key): key for key in config.sweep}
    swept = {plain_name(path[-1]): key for path, key in targets.items() if path[0] == "parameters"}
    set_too = {sweep_path(spec, ".".join(path)) for path in changed if path[0] == "problem"}
    for key, values in itertools.islice(config.sweep.items(), 2 * limits.PARAMETERS):
        path = sweep_path(spec, key)
        used = {name for text in values for name in variables(scope.tree(text, "constant"))}
        if not can_sweep(spec, key):
            numbers = [name for name in type(spec).model_fields if can_sweep(spec, name)]
            fix = nearest(key, [*spec.parameters, *numbers])
            text = f"{quote(key)} is not a parameter or a number of the problem. {fix}"
        elif targets[path] != key:
            text = f"{quote(targets[path])} sweeps the same number. Keep one."
        elif path in set_too:
            text = f"--set has no effect on what is swept. Use --set {quote(f'sweep.{key}=VALUE')}."
        elif others := sorted(name for name in used if swept.get(name, key) != key):
            text = f"its values use {quote(others[0])}, which is swept too. Sweep their ratio."
        else:
            continue
        yield ("sweep", key), text


def idle_parameters(draft: Experiment) -> Iterator[Mistake]:
    """The parameters that nothing depends on, directly or through other parameters."""
    config, variant = draft.config, draft.variant()
    texts = {plain_name(key): text for key, text in variant.spec.parameters.items()}
    outside = [*itertools.chain(*config.sweep.values())]
    outside += [e.value for e in config.expect if e.value]
    used, fresh = set(), set(variant.used)
    for text in outside:
        fresh |= variables(variant.scope.tree(text, "constant"))
    while fresh:
        used.add(name := fresh.pop())
        if name in texts:
            fresh |= variables(variant.scope.tree(texts[name], "constant")) - used
    for key in config.problem.parameters:
        if plain_name(key) not in used:
            fix = "Use or remove it."
            if key in type(config.problem).model_fields:
                fix = f"Add '{key}: {key}' to the problem, or remove it."
            text = f"no formula uses the parameter {quote(key)}, so it has no effect. {fix}"
            yield ("problem", "parameters", key), text


def in_tolerance(draft: Experiment) -> Iterator[Mistake]:
    if draft.config.tolerance is not None and not draft.variant().watched:
        yield ["tolerance"], "this kind has no numbers to hold to it. Remove it."


def in_expectation(e: Expectation, draft: Experiment) -> Iterator[tuple[str, str]]:
    """Each mistake with the expectation's key that it is about."""
    about_errors = e.order is not None or e.error is not None
    if not about_errors and e.quantity is None:
        yield "", "it checks nothing. Give order, error, or quantity with value."
    if e.order is not None and len(draft.ladder) < 2:
        yield "order", "an order needs two grids or more. Lengthen the ladder."
    if e.norm is not None and not about_errors:
        yield "norm", "it has no effect without order or error. Remove it."
    if e.quantity is None:
        for key in ("value", "rtol", "atol"):
            if getattr(e, key) is not None:
                yield key, "it has no effect without a quantity. Name one, or remove it."
    elif e.value is None:
        yield "quantity", "it has no value to be compared with. Add 'value'."


def against_problem(e: Expectation, variant: Variant) -> Iterator[tuple[str, str]]:
    """What an expectation asks for, and the problem does not have."""
    if (e.order is not None or e.error is not None) and variant.case.exact is None:
        yield "", "order and error need the problem's 'exact'. Add it, or expect a quantity."
    if e.quantity is not None and variant.quantity(e.quantity) is None:
        fix = nearest(e.quantity, variant.quantities)
        yield "quantity", f"unknown quantity {quote(e.quantity)}. {fix}"
