"""From a problem whose formulas use u to what Newton's method and the checks need of it."""

from dataclasses import replace

import numpy as np

from fdrun.errors import FormulaError, IllPosedError, in_problem
from fdrun.formulas.expression import COORDINATES
from fdrun.problems import derived
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.nonlinear import Nonlinear, laws
from fdrun.problems.sites import rewritten
from fdrun.problems.time_factors import with_number
from fdrun.schema.builder import Builder


def nonlinearity(
    problem: Problem, builder: Builder, guess: str | None, initial: Data | None = None
) -> Nonlinear | None:
    """None if the problem is linear, or wrong. Without a guess, the initial data stand for one."""
    start = builder.data("guess", guess) or initial
    if not laws(problem):
        if guess is not None:
            fix = "Remove it, or write u in beta, sigma, source, capacity, flux or h."
            builder.wrong(["guess"], f"it has no effect, because the problem is linear. {fix}")
        return None
    if builder.mistakes:
        return None
    try:
        with np.errstate(all="ignore"):
            nonlinear = Nonlinear.of(problem, start)
        _ = nonlinear.frozen, nonlinear.density(timed=True)
    except IllPosedError as error:
        builder.wrong(in_problem(error.key)[1:] if error.key else [], str(error))
    except FormulaError as error:
        builder.wrong(["beta"], str(error))
    else:
        if not any(nonlinear.kirchhoff.ratio.uses(COORDINATES[k]) for k in problem.periodic):
            return nonlinear
        builder.wrong(
            ["periodic"],
            "along a periodic axis, beta must be a function of position times one of u, such as "
            "(2 + sin(x))*(1 + u). Write it so, or list the regions under 'materials'.",
        )
    return None


def stand_in(problem: Problem, nonlinear: Nonlinear | None, exact: Data | None) -> Problem:
    """The linear problem that the checks look at. With `exact`, it has that solution too."""
    if nonlinear is None:
        return problem
    if exact is None:
        return nonlinear.linearised

    def known(data: Data) -> Data:
        return derived.along(exact, data)

    conditions = (
        replace(c, a=known(c.a), b=known(c.b), value=known(c.value)) for c in problem.conditions
    )
    return replace(
        problem,
        beta=known(problem.beta),
        sigma=known(problem.sigma),
        source=known(problem.source),
        capacity=known(problem.capacity),
        conditions=tuple(conditions),
    )


def without_u(data: Data, nonlinear: Nonlinear | None, exact: Data | None) -> Data:
    """Data as the checks look at them."""
    if nonlinear is None or exact is not None:
        return data if exact is None else derived.along(exact, data)
    reference = nonlinear.kirchhoff.reference
    return rewritten(data, lambda f, u: with_number(f, "u", u.expr.value), reference)
