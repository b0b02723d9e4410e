"""What a config asks to have reported: probes, integrals and lines, and which numbers to watch."""

import numpy as np

from fdrun.arrays import Floats
from fdrun.config.schema import Config
from fdrun.errors import FormulaError, KeyPath, nearest, quote
from fdrun.formulas import Formula
from fdrun.formulas.expression import variables
from fdrun.geometry.region import Region
from fdrun.immutable import immutable
from fdrun.kinds import Case
from fdrun.measures.integrands import Integrand
from fdrun.measures.quantities import Quantity, integral_quantity, probe_quantities
from fdrun.schema.builder import Builder
from fdrun.schema.comparisons import check_comparisons

LINE_POINTS = 201

_COLUMNS = (
    "name method label n h unknowns time_steps status seconds round_off solver iterations residual "
    "condition fallbacks message imbalance"
)
"""Of tables.csv, in which an integral has a column too."""


@immutable
class Requests:
    probes: Floats
    integrands: tuple[Integrand, ...]
    lines: dict[str, Floats]
    """The points along each."""
    quantities: dict[str, Quantity]
    """All that a run reports, by name."""
    watched: tuple[str, ...]


def build_requests(config: Config, case: Case, builder: Builder) -> Requests:
    """Mistakes go to the builder."""
    probes = [_point(builder, ("probes", k), point) for k, point in enumerate(config.probes)]
    points = np.reshape(probes, (-1, len(builder.box))).T
    lines = {name: _line(builder, name, ends) for name, ends in config.lines.items()}

    of_kind, at_probes = case.quantities, probe_quantities(points)
    taken = {*_COLUMNS.split(), *(q.name.casefold() for q in (*of_kind, *at_probes))}
    integrands, integrals = [], []
    for name, spec in config.integrals.items():
        if name.casefold() in taken:
            message = f"the name {quote(name)} is taken by another result. Choose another."
            builder.mistakes.append((("integrals", name), message))
        taken.add(name.casefold())
        where = spec.where and Region(_formula(builder, name, spec.where, "region").expr)
        integrands.append(
            Integrand(name, _formula(builder, name, spec.of, "integrand"), where or None)
        )
        meaning = f"the integral of {spec.of}" + (f" where {spec.where}" if spec.where else "")
        integrals.append(integral_quantity(integrands[-1], meaning))

    quantities = {q.name: q for q in (*of_kind, *integrals, *at_probes)}
    # A field's mean says less than any number that was asked for by name, so it comes last.
    ranked = sorted((*at_probes, *integrals, *of_kind), key=lambda q: q.name == "mean")
    watched = [q.name for q in ranked if q.watched]
    if config.quantities is not None:
        watched = _listed(builder, config.quantities, quantities)
    return Requests(points, tuple(integrands), lines, quantities, tuple(watched))


def _listed(builder: Builder, typed: list[str], quantities: dict[str, Quantity]) -> list[str]:
    known = {name.casefold(): name for name in quantities}
    for k, name in enumerate(typed):
        if name.casefold() not in known:
            message = f"unknown quantity {quote(name)}. {nearest(name, quantities)}"
            builder.mistakes.append((("quantities", k), message))
    return list(dict.fromkeys(known[n.casefold()] for n in typed if n.casefold() in known))


def _point(builder: Builder, path: KeyPath, texts: list[str]) -> list[float]:
    dimension = len(builder.box)
    try:
        point = [builder.scope.number(text) for text in texts]
    except FormulaError as error:
        builder.mistakes.append((path, str(error)))
        return [0.0] * dimension
    for text in texts:
        builder.used |= variables(builder.scope.tree(text, "constant"))
    if len(point) != dimension:
        count = f"{len(point)} coordinate{'' if len(point) == 1 else 's'}"
        fix = f"Give {dimension}, and write decimals with a point."
        builder.mistakes.append((path, f"it has {count}. {fix}"))
        return [0.0] * dimension
    return point


def _line(builder: Builder, name: str, ends: list[list[str]]) -> Floats:
    before = len(builder.mistakes)
    start, end = (_point(builder, ("lines", name, k), point) for k, point in enumerate(ends))
    if start == end and len(builder.mistakes) == before:
        builder.mistakes.append((("lines", name), "its two ends are one point. Use a probe."))
    return np.linspace(start, end, LINE_POINTS).T


def _formula(builder: Builder, name: str, text: str, role: str) -> Formula:
    builder.used |= variables(builder.scope.tree(text, role))
    try:
        expression = builder.scope.expression(text, role)
        check_comparisons(expression, solid=role == "region")
    except FormulaError as error:
        builder.mistakes.append((("integrals", name), str(error)))
        expression = builder.scope.expression("0 < 1" if role == "region" else "1", role)
    return Formula(expression)
