"""Everything that can be refused before the first solve, is."""

import math
from collections.abc import Iterator

import numpy as np

from fdrun import limits
from fdrun.config.document import refuse
from fdrun.config.experiment import Experiment, with_values
from fdrun.config.validation import Mistake
from fdrun.errors import IllPosedError
from fdrun.geometry.grid import Grid
from fdrun.methods import METHODS
from fdrun.methods.base import Method
from fdrun.problems.kinds import Case, Derivative, Heat, Problem
from fdrun.study import memory
from fdrun.study.agreement import disagreements
from fdrun.study.measuring import Task
from fdrun.study.wellposed import check_problem


def admit(experiment: Experiment, *, local: bool = True) -> list[str]:
    """Raise ConfigError for what cannot be run. Returns warnings about what can."""
    warnings: dict[str, str] = {}
    if local:
        refuse(experiment.describe(*mistake) for mistake in _memory(experiment))
    for index in range(len(experiment.sweep)):
        variant = experiment.variant(index)
        case, suffix = variant.case, with_values(variant.swept)
        mistakes = list(_time_steps(case.problem, experiment.ladder))
        try:
            with np.errstate(all="ignore"):
                if not mistakes:
                    mistakes += [
                        *check_problem(variant, experiment.ladder),
                        *_methods(experiment, case),
                    ]
                for path, text in () if mistakes else disagreements(case, experiment.ladder[0]):
                    warnings.setdefault(str(path), experiment.describe(path, text + suffix))
        except IllPosedError as error:
            mistakes.append((("problem", error.key), str(error)))
        refuse(experiment.describe(path, text + suffix) for path, text in mistakes)
    return list(warnings.values())


def _memory(experiment: Experiment) -> Iterator[Mistake]:
    n, have = experiment.ladder[-1], memory.installed()
    need = max(memory.needed(experiment, Task(0, k, n)) for k in range(len(experiment.methods)))
    if need > have:
        dimension = experiment.variant().case.problem.dimension
        hint = "" if experiment.solver.name == "auto" else "use the solver 'auto', "
        yield (
            ("ladder",),
            f"n = {n:,} would need about {need / 1e9:,.0f} GB of memory, and this machine has "
            f"{have / 1e9:.0f} GB. Keep n below about {n * (have / need) ** (1 / dimension):,.0f}, "
            f"{hint}or send the runs to a larger machine with --scheduler.",
        )


def _time_steps(problem: Problem, ladder: tuple[int, ...]) -> Iterator[Mistake]:
    if not isinstance(problem, Heat):
        return
    for n in ladder:
        step = problem.longest_step(Grid.over(problem.box, n))
        if not 0 < step < math.inf:
            yield ("problem", "time_step"), f"it is {step:g} at n = {n}. Make it positive."
            return
        if problem.end_time / step > limits.TIME_STEPS * (1 + 1e-12):
            yield (
                ("problem", "time_step"),
                f"n = {n} would take {problem.end_time / step:.3g} time steps, and the limit is "
                f"{limits.TIME_STEPS:,}. The methods are implicit, so take longer steps.",
            )
            return


def _objection(method: Method, case: Case) -> str | None:
    if method.reads_exact and case.exact is None:
        return "'flux: exact' reads the exact solution, and the problem has none"
    try:
        return method.objection(case.problem)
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
    own_solver = isinstance(case.problem, Derivative) or not any(
        method.uses_solver for method in experiment.methods
    )
    solver = experiment.solver
    if own_solver and (solver.name not in ("auto", "direct") or solver.options):
        yield (
            ("solver",),
            "it has no effect: the method solves tridiagonal systems directly. Remove it.",
        )


def _can(cls: type[Method], case: Case) -> bool:
    try:
        return _objection(cls(), case) is None
    except TypeError:  # It has an option with no default.
        return False
