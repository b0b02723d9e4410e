"""What an experiment will solve, and how: the text of `fdrun check`."""

from tabulate import tabulate

from fdrun.config.experiment import Experiment, Variant
from fdrun.formulas.printing import digits
from fdrun.geometry.grid import Grid
from fdrun.registry import Plugin
from fdrun.report.blocks import plain, point, values
from fdrun.schema.statement import IMPLIED, Fact, Statement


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
    return "\n\n".join([title, table, *filter(None, ["\n".join(conventions(variant, stated))])])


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
    lines = {
        "methods": ", ".join(method.label for method in experiment.methods),
        "ladder": f"N = {ladder}; h = " + ", ".join(f"{grid.h:.4g}" for grid in grids),
        "norms": ", ".join(experiment.norms) if variant.case.exact else "",
        "solver": _with_options(experiment.solver),
        "probes": ", ".join(map(point, variant.probes.T)),
        "sweep": "; ".join(
            f"{key} = " + ", ".join(dict.fromkeys(digits(p[key]) for p in experiment.sweep))
            for key in variant.swept
        ),
        "expectations": str(len(experiment.config.expect) or ""),
        "runs": str(len(experiment.sweep) * len(experiment.methods) * len(experiment.ladder)),
    }
    return [Fact(key, "", text) for key, text in lines.items() if text]


def _with_options(plugin: Plugin) -> str:
    options = ", ".join(f"{key}: {value}" for key, value in plugin.options.items())
    return f"{plugin.name} ({options})" if options else plugin.name
