"""A heat problem as it is printed: its equation and its data."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from fdrun.formulas.mathml import identifier, partial
from fdrun.formulas.printing import digits
from fdrun.kinds.base import Equation
from fdrun.kinds.heat_schema import Every, HeatSpec, heating_of
from fdrun.problems.diffusion import Problem
from fdrun.problems.evolution import Evolution
from fdrun.problems.time_factors import at_time
from fdrun.schema.statement import DEFAULT, TYPED, Fact, Statement

_NABLA = '<mi mathvariant="normal">∇</mi>'
_SPREADING = (
    f"{_NABLA}<mo>⋅</mo><mrow><mo>(</mo><mi>β</mi>{_NABLA}<mi>u</mi><mo>)</mo></mrow>"
    "<mo>−</mo><mi>σ</mi><mi>u</mi>"
)


def _by_diffusivity(spec: HeatSpec) -> bool:
    """Whether it is stated with a diffusivity for each axis, and not with beta and capacity."""
    typed = spec.model_fields_set
    general = typed & {"beta", "capacity"} or spec.materials or spec.interface or spec.sigma != "0"
    return "diffusivity" in typed or not general


def equation_of(spec: HeatSpec, problem: Problem, steady: bool) -> Equation:
    left, left_mathml = "capacity u_t", "<mi>c</mi>" + partial("u", "t")
    right, right_mathml = "div(beta grad u) - sigma u", _SPREADING
    if _by_diffusivity(spec):
        axes = list(enumerate("xyz"[: problem.dimension], 1))
        left, left_mathml = "u_t", partial("u", "t")
        right = " + ".join(f"a{k} u_{x}{x}" for k, x in axes)
        right_mathml = "<mo>+</mo>".join(identifier(f"a{k}") + partial("u", x, 2) for k, x in axes)
        if problem.sigma.constant != 0:
            right, right_mathml = (
                f"{right} - sigma u",
                right_mathml + "<mo>−</mo><mi>σ</mi><mi>u</mi>",
            )
    if _by_diffusivity(spec) and problem.revolution:
        hoop = "a1 u_x/x" if problem.revolution == 1 else "2 a1 u_x/x"
        factor = f"{'<mn>2</mn>' * (problem.revolution - 1)}{identifier('a1')}"
        right = f"{hoop} + {right}"
        over_radius = f"<mfrac><mrow>{factor}</mrow><mi>x</mi></mfrac>"
        right_mathml = f"{over_radius}{partial('u', 'x')}<mo>+</mo>{right_mathml}"
    if problem.velocity:
        c, c_mathml = ("", "") if _by_diffusivity(spec) else ("capacity ", "<mi>c</mi>")
        right += f" - {c}v . grad u"
        right_mathml += f"<mo>−</mo>{c_mathml}<mi>v</mi><mo>⋅</mo>{_NABLA}<mi>u</mi>"
    if steady:
        left, left_mathml = "0", "<mn>0</mn>"
    return Equation(
        f"{left} = {right} + f",
        f"{left_mathml}<mo>=</mo>{right_mathml}<mo>+</mo><mi>f</mi>",
        "u" if steady else f"u at t = {problem.time:.6g}",
    )


def facts_in_space(spec: HeatSpec, statement: Statement) -> Iterator[Fact]:
    problem, exact = statement.problem, statement.exact
    yield from statement.materials(spec)
    if _by_diffusivity(spec):
        values = [(problem.beta.constant or 1) * a for a in problem.axis_factors]
        for k, (text, value) in enumerate(zip(itertools.cycle(spec.diffusivity), values), 1):
            shown, origin = (
                digits(value) if text == f"a{k}" else text,
                statement.origin("diffusivity"),
            )
            yield from statement.typed("diffusivity", f"a{k}", shown, origin=origin)
    else:
        yield from statement.field("beta", "beta")
        yield from statement.field("capacity", "c")
    if problem.sigma.constant != 0 or not _by_diffusivity(spec):
        yield from statement.field("sigma", "sigma")
    yield from statement.velocity(spec)
    yield from statement.field("exact", "u")
    yield from statement.field("source", "f", exact and heating_of(exact, problem))
    yield from statement.coupling(spec)
    yield from statement.boundary(spec.boundary)


def facts_in_time(spec: HeatSpec, statement: Statement, evolution: Evolution) -> Iterator[Fact]:
    typed = evolution.nonlinear.problem if evolution.nonlinear else evolution.problem
    yield from facts_in_space(spec, replace(statement, problem=typed))
    start = statement.exact and statement.exact.map(lambda formula: at_time(formula, 0.0))
    yield from statement.field("initial", "u(t = 0)", start)
    if evolution.initial.branches:
        origin = statement.origin("initial_sampling")
        yield Fact("initial_sampling", "", evolution.sampling, None, origin)
    yield from statement.typed("end_time", "", spec.end_time)
    if spec.time_step is None:
        yield Fact("time_step", "", "controlled; end_time/N for adi", origin=DEFAULT)
    yield from statement.typed("time_step", "", spec.time_step, "step")
    if evolution.snapshots:
        yield Fact("snapshots", "", ", ".join(map(digits, evolution.snapshots)), origin=TYPED)
    if isinstance(spec.times, Every):
        yield from statement.typed("times, every", "", spec.times.every)
    elif spec.times is not None:
        yield Fact("times", "", f"{len(evolution.times)} in the history", origin=TYPED)
