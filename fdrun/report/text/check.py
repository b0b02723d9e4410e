"""What an experiment will solve, and how: the text of `fdrun check`."""

import textwrap

from tabulate import tabulate

from fdrun.config.experiment import Experiment, Variant
from fdrun.formulas.printing import digits
from fdrun.geometry.grid import Grid
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import Place, singular_places
from fdrun.registry import Plugin
from fdrun.report.blocks import counted, place, plain, point, values
from fdrun.report.figures.shape import patches_of, sections
from fdrun.report.text.sketch import sketch
from fdrun.schema.statement import IMPLIED, Fact, Statement

SINGULAR = "Singular places, where u changes as a power of the distance"
_MOST_CAUSES, _MOST_POINTS = 8, 4


def describe(experiment: Experiment) -> str:
    variant = experiment.variant()
    problem, stated = variant.case.problem, facts(variant, implied=True)
    lines = [Fact("equation", "", variant.case.equation.text), *stated, *plan(experiment)]
    rows = [
        (fact.key, plain(f"{fact.symbol} = " * bool(fact.symbol) + fact.text, 4000) + _origin(fact))
        for fact in lines
    ]
    title = f"{plain(experiment.name)}: {problem.kind}, {problem.dimension}D"
    table = tabulate(rows, tablefmt="plain", disable_numparse=True)
    patches = patches_of(experiment, experiment.ladder[-1])
    drawing = sketch(sections(problem)[-1], patches)
    places = [textwrap.fill(plain(f"- {p}"), 80, subsequent_indent="  ") for p in singular(problem)]
    listed = "\n".join([SINGULAR + ":", *places]) if places else ""
    notes = "\n".join(conventions(variant, stated))
    return "\n\n".join(part for part in (title, table, notes, drawing, listed) if part)


def singular(problem: Problem) -> list[str]:
    """A line for each cause, strongest first."""
    causes: dict[tuple[str, str], list[Place]] = {}
    for found in singular_places(problem):
        growth = "u jumps" if found.exponent == 0 else f"exponent {found.exponent:.3g}"
        causes.setdefault((found.cause, growth), []).append(found)
    lines = []
    for (cause, growth), alike in list(causes.items())[:_MOST_CAUSES]:
        where = ", ".join(place(p.point, problem.box, 6) for p in alike[:_MOST_POINTS])
        if len(alike) > _MOST_POINTS:
            where += f" and {len(alike) - _MOST_POINTS} more"
        preposition = "along an edge through" if problem.dimension == 3 else "at"
        lines.append(f"{preposition} {where}: {cause}; {growth}")
    if weaker := [p for alike in list(causes.values())[_MOST_CAUSES:] for p in alike]:
        least = min(p.exponent for p in weaker)
        lines.append(f"and {counted(len(weaker), 'place')} with an exponent of {least:.3g} or more")
    return lines


def _origin(fact: Fact) -> str:
    return f"   ({fact.origin})" if fact.origin else ""


def facts(variant: Variant, *, implied: bool) -> list[Fact]:
    """With `implied`, a typed datum is followed by what `exact` would make it."""
    case = variant.case
    statement = Statement(variant.spec, variant.scope, case.problem, case.exact, implied)
    return [*statement.shape(variant.parameters), *case.facts(statement)]


def conventions(variant: Variant, stated: list[Fact]) -> list[str]:
    """What a reader needs to get the signs right."""
    notes = []
    if variant.swept:
        notes.append(f"The data are those of the sweep's first point, {values(variant.swept)}.")
    if any(fact.symbol.endswith("du/dn") for fact in stated):
        notes.append("On the boundary, the normal n = (nx, ...) points out of the domain.")
    if any(fact.symbol == "[u]" for fact in stated):
        notes.append("A jump is outside minus inside, and there n = (nx, ...) points outside.")
    if variant.case.problem.coupling.contacts:
        notes.append("Across a contact, u rises by R beta du/dn in the direction of n.")
    if any(fact.origin == IMPLIED for fact in stated):
        notes.append("Typed data are what is solved. What exact implies is there to compare with.")
    return notes


def plan(experiment: Experiment) -> list[Fact]:
    """The methods, grids and solver."""
    variant = experiment.variant()
    grids = [Grid.over(variant.case.problem.box, n) for n in experiment.ladder]
    ladder = ", ".join(map(str, experiment.ladder))
    spacings = ", ".join(f"{grid.h:.4g}" for grid in grids)
    tolerance = experiment.config.tolerance
    runs = len(experiment.sweep) * len(experiment.methods) * len(experiment.ladder)
    lines = {
        "methods": ", ".join(method.label for method in experiment.methods),
        "first grids" if tolerance else "ladder": f"N = {ladder}; h = {spacings}",
        "norms": ", ".join(experiment.norms) if variant.case.exact else "",
        "solver": _with_options(experiment.solver),
        "probes": ", ".join(map(point, variant.probes.T)),
        "lines": ", ".join(variant.requests.lines),
        "watched": ", ".join(variant.watched),
        "tolerance": f"{tolerance:g}; fdrun picks the grids" if tolerance else "",
        "sweep": "; ".join(
            f"{key} = " + ", ".join(dict.fromkeys(digits(p[key]) for p in experiment.sweep))
            for key in variant.swept
        ),
        "expectations": str(len(experiment.config.expect) or ""),
        "runs": "" if tolerance else str(runs),
    }
    return [Fact(key, "", text) for key, text in lines.items() if text]


def _with_options(plugin: Plugin) -> str:
    options = ", ".join(f"{key}: {value}" for key, value in plugin.options.items())
    return f"{plugin.name} ({options})" if options else plugin.name
