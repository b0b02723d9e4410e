"""Short ways to solve a problem in a test."""

import numpy as np

from fdrun.config.loading import load
from fdrun.formulas import bind, parse
from fdrun.geometry.grid import Grid
from fdrun.geometry.region import Region
from fdrun.solvers import SOLVERS
from fdrun.study.runner import run_study

SQUARE = [[-1, 1], [-1, 1]]
WIDE = [[-1.1, 1.1], [-1.1, 1.1]]
STAR = "r < 0.5 + 0.15*cos(5*theta)"


def study(problem, methods, ladder, **keys):
    """A finished study in which no run failed."""
    result = run_study(load({"problem": problem, "methods": methods, "ladder": ladder, **keys}))
    assert [run.message for run in result.runs if run.message] == []
    return result


def run(problem, method, n, **keys):
    return study(problem, [method], [n], **keys).runs[0]


def solve(problem, method, n, solver="direct"):
    """The solution and its case, with nothing measured."""
    experiment = load({"problem": problem, "methods": [method]})
    case = experiment.variant().case
    grid = Grid.over(case.problem.box, n)
    return case.solve(experiment.methods[0], grid, SOLVERS[solver]()), case


def error(problem, method, n, solver="direct"):
    solution, case = solve(problem, method, n, solver)
    exact = case.exact.on(solution.cut, case.problem.time)
    difference = (solution.values - exact)[solution.cut.unknown]
    return np.abs(difference - difference.mean() * bool(solution.floating)).max()


def convergence(problem, method, ladder, solver="auto"):
    """The fitted order, and the error on the finest grid."""
    errors = [error(problem, method, n, solver) for n in ladder]
    return -np.polyfit(np.log(ladder), np.log(errors), 1)[0], errors[-1]


def region(text, dimension=2):
    names = (*"xyz"[:dimension], "r", "theta")
    return Region(bind(parse(text, names, region=True), {}, dimension))


def blob(rng, size=0.6):
    """A random smooth shape, off centre."""
    x, y = (f"({name} - ({rng.uniform(-0.08, 0.08)}))" for name in "xy")
    waves = (
        f"{rng.uniform(0, 0.25 / k)}*cos({k}*atan2({y}, {x}) + {rng.uniform(0, 6)})"
        for k in (2, 3, 4)
    )
    return f"hypot({x}, {y}) < {size}*(1 + {' + '.join(waves)})"


def polynomial(rng, degree, dimension):
    """A random polynomial with every power up to the degree."""
    terms = []
    for power in range(1, degree + 1):
        slopes = rng.uniform(-1, 1, dimension)
        terms.append(
            "("
            + " + ".join(f"({a})*{x}" for a, x in zip(slopes, "xyz", strict=False))
            + f")^{power}"
        )
    return " + ".join(["0.3", *terms])
