"""Everything that can be refused before the first solve, is."""

import bisect
from collections.abc import Iterable, Iterator

import numpy as np

from fdrun import machine
from fdrun.checks.wellposed import cheap_cuts, check_probes, check_requests, uncrossed_conditions
from fdrun.config.document import refuse
from fdrun.config.experiment import Experiment, Variant, with_values
from fdrun.errors import FormulaError, IllPosedError, Mistake, in_problem
from fdrun.geometry.shelf import MOST_BYTES, Shelf, kept
from fdrun.kinds import Case
from fdrun.methods import METHODS
from fdrun.methods.base import Method
from fdrun.study import memory
from fdrun.study.likeness import left_side
from fdrun.study.one_run import Task


def admit(experiment: Experiment, *, local: bool = True) -> list[str]:
    """Raise ConfigError for what cannot be run. Returns warnings about what can."""

    def described(variant: Variant, mistakes: Iterable[Mistake]) -> Iterator[str]:
        suffix = with_values(variant.swept)
        return (experiment.describe(path, text + suffix) for path, text in mistakes)

    warnings: dict[object, str] = {}
    memory_size = machine.installed()
    shelf = Shelf(MOST_BYTES if len(experiment.sweep) > 1 else 0)
    with np.errstate(all="ignore"), shelf.in_use():
        # The limits first, for the whole sweep: they need no grid.
        for index in _extremes_first(experiment.sweep):
            variant = experiment.variant(index)
            too_large = _caught(_memory(experiment, index, memory_size)) if local else ()
            steps = variant.case.over_limits(experiment.ladder)
            refuse(described(variant, [*too_large, *steps, *_expected_values(experiment, variant)]))
            shelf.tidy()
        for variant in map(experiment.variant, range(len(experiment.sweep))):
            posed = _caught(_ill_posed(variant, experiment))
            refuse(described(variant, [*posed, *_caught(_methods(experiment, variant.case))]))
            for path, text in variant.case.doubts(experiment.ladder):
                warnings.setdefault(tuple(path), next(described(variant, [(path, text)])))
            shelf.tidy()
    return list(warnings.values())


def _extremes_first(sweep: list[dict[str, float]]) -> list[int]:
    """A limit is passed at a corner of the sweep as a rule, and a long sweep is slow to build."""
    ends = {key: (min(p[key] for p in sweep), max(p[key] for p in sweep)) for key in sweep[0]}
    return sorted(
        range(len(sweep)), key=lambda k: sum(sweep[k][key] not in ends[key] for key in ends)
    )


def _ill_posed(variant: Variant, experiment: Experiment) -> Iterator[Mistake]:
    problem, requests = variant.case.problem, variant.requests
    cuts = kept(("cuts", left_side(problem)), lambda: cheap_cuts(problem, experiment.ladder))
    yield from check_probes(problem, variant.probes)
    yield from check_requests(problem, requests.lines, requests.integrands)
    mistakes = False
    for mistake in variant.case.mistakes(cuts):
        mistakes = True
        yield mistake
    sampling = any(not (m.adds_patches or m.conservative) for m in experiment.methods)
    if sampling and not mistakes:
        yield from uncrossed_conditions(problem, cuts[-1])


def _caught(mistakes: Iterator[Mistake]) -> Iterator[Mistake]:
    try:
        yield from mistakes
    except IllPosedError as error:
        yield in_problem(error.key), str(error)


def _memory(experiment: Experiment, index: int, have: float) -> Iterator[Mistake]:
    methods = range(len(experiment.methods))

    def need(n: int) -> float:
        return max(memory.needed(experiment, Task(index, method, n)) for method in methods)

    n = experiment.ladder[-1]
    if need(n) > have:
        fits = bisect.bisect(range(2, n), have, key=need) + 1
        hint = "" if experiment.solver.name == "auto" else "use the solver 'auto', "
        yield (
            ("ladder",),
            f"n = {n:,} would need about {need(n) / 1e9:,.0f} GB of memory, and this machine has "
            f"{have / 1e9:.0f} GB. Keep n at {fits:,} or below, {hint}or send the runs to a "
            "larger machine with --scheduler.",
        )


def _expected_values(experiment: Experiment, variant: Variant) -> Iterator[Mistake]:
    for k, expectation in enumerate(experiment.config.expect):
        try:
            variant.scope.number(expectation.value or "0")
        except FormulaError as error:
            yield ("expect", k, "value"), str(error)


def _objection(method: Method, case: Case) -> str | None:
    try:
        return case.objection(method)
    except IllPosedError:
        raise
    except Exception as error:  # A plugin's.
        return f"its check of the problem failed with {type(error).__name__}: {error}"


def _methods(experiment: Experiment, case: Case) -> Iterator[Mistake]:
    for k, method in enumerate(experiment.methods):
        if reason := _objection(method, case):
            able = [cls.name for cls in METHODS if _can(cls, case)]
            yield (
                ("methods", k),
                f"{method.label} cannot take this problem: {reason}. These can: {', '.join(able)}.",
            )
    own_solver = not any(map(case.uses_solver, experiment.methods))
    solver = experiment.solver
    if own_solver and (solver.name not in ("auto", "direct") or solver.options):
        yield (
            ("solver",),
            "it has no effect: the method solves tridiagonal systems directly. Remove it.",
        )


def _can(cls: type[Method], case: Case) -> bool:
    try:
        return _objection(cls(), case) is None
    except Exception:  # A plugin that needs an option, or a method that finds another fault.
        return False
