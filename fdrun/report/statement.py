"""The problem as a list of facts: each datum, and whether it was typed, derived or a default."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from fdrun.config.experiment import Variant
from fdrun.config.schema import (
    ConditionSpec,
    DerivativeSpec,
    EllipticSpec,
    HeatSpec,
    PipeSpec,
    Sides,
)
from fdrun.formulas import Expr, Formula
from fdrun.formulas.collecting import collected
from fdrun.formulas.expression import number
from fdrun.formulas.printing import CUT_OFF, as_typed, digits, to_text
from fdrun.problems import derived
from fdrun.problems.boundary import Condition
from fdrun.problems.data import Data
from fdrun.problems.kinds import Elliptic, Heat

_LONGEST, _START = 1500, 200
"""A formula of more characters than the first is cut off after the second."""

TYPED, DEFAULT, DERIVED, IMPLIED = "typed", "default", "derived from exact", "implied by exact"


@dataclass(frozen=True)
class Fact:
    key: str
    symbol: str
    """The left side of the equation, if the fact is one."""
    text: str
    tree: Expr | None = None
    origin: str = ""


def facts(variant: Variant, *, implied: bool) -> list[Fact]:
    """With `implied`, a typed datum is followed by what `exact` would make it."""
    return list(_Reader(variant, implied).all())


def _shown(text: str) -> str:
    return text if len(text) <= _LONGEST else text[:_START] + CUT_OFF


class _Reader:
    def __init__(self, variant: Variant, implied: bool) -> None:
        self.implied = implied
        self.variant, self.spec, self.scope = variant, variant.spec, variant.scope
        self.problem, self.exact = variant.case.problem, variant.case.exact

    def all(self) -> Iterator[Fact]:
        spec, problem = self.spec, self.problem
        sides = (f"[{digits(low)}, {digits(high)}]" for low, high in problem.box)
        yield Fact("box", "", " x ".join(sides))
        for key in ("domain", "interface"):
            if text := getattr(spec, key, None):
                yield from self.typed(key, "", text, "region", origin="")
        for name in spec.parameters:
            value = self.variant.case.parameters[name]
            yield Fact("parameter", name, digits(value), self.shortest(number(value)))
        if isinstance(spec, DerivativeSpec):
            assert self.exact is not None
            yield from self.typed("function", "f", spec.function)
            slope = Data.of("function", self.exact.inside)
            yield from self.computed("exact", "u", slope, "derived from function")
            return
        assert isinstance(problem, Elliptic)
        if isinstance(spec, PipeSpec):
            yield from self.given("viscosity", "mu", spec.viscosity)
            yield from self.given("pressure_gradient", "dp/dz", spec.pressure_gradient)
            yield from self.typed("exact", "w", spec.exact)
            yield Fact("boundary", "w", "0", self.scope.tree("0", "constant"), "no slip")
        elif isinstance(spec, HeatSpec) and isinstance(problem, Heat):
            yield from self.heat(spec, problem)
        elif isinstance(spec, EllipticSpec):
            yield from self.elliptic(spec, problem)

    def elliptic(self, spec: EllipticSpec, problem: Elliptic) -> Iterator[Fact]:
        exact, dimension = self.exact, problem.dimension
        yield from self.given("beta", "beta", spec.beta)
        yield from self.given("sigma", "sigma", spec.sigma)
        yield from self.typed("exact", "u", spec.exact)
        source = exact and derived.elliptic_source(exact, problem.beta, problem.sigma, dimension)
        yield from self.datum("source", "f", spec.source, source)
        if spec.interface is not None:
            flux = exact and derived.flux(exact, problem.beta, dimension)
            for key, symbol, data in (("value", "[u]", exact), ("flux", "[beta du/dn]", flux)):
                jump = data and Data.of("exact", data.outside - data.inside)
                yield from self.datum(f"jump {key}", symbol, getattr(spec.jump, key, None), jump)
        yield from self.boundary(spec.boundary, problem)

    def heat(self, spec: HeatSpec, problem: Heat) -> Iterator[Fact]:
        exact, origin = self.exact, self.origin("diffusivity")
        for k, text in enumerate((spec.diffusivity * problem.dimension)[: problem.dimension]):
            shown = digits(problem.diffusivity[k]) if text == f"a{k + 1}" else text
            yield from self.typed("diffusivity", f"a{k + 1}", shown, origin=origin)
        yield from self.typed("exact", "u", spec.exact)
        source = exact and derived.heat_source(exact, problem.diffusivity)
        yield from self.datum("source", "f", spec.source, source)
        start = None
        if spec.exact is not None:
            at_zero = replace(self.scope, parameters={**self.scope.parameters, "t": 0.0})
            start = Data.of("exact", Formula(at_zero.expression(spec.exact, "field")))
        yield from self.datum("initial", "u(t = 0)", spec.initial, start)
        if problem.initial.branches:
            yield Fact(
                "initial_sampling", "", problem.sampling, None, self.origin("initial_sampling")
            )
        yield from self.boundary(spec.boundary, problem)
        yield from self.typed("end_time", "", spec.end_time)
        if spec.time_step is None:
            yield Fact("time_step", "", "end_time/N", origin=DEFAULT)
        yield from self.typed("time_step", "", spec.time_step, "step")
        if problem.snapshots:
            yield Fact("snapshots", "", ", ".join(map(digits, problem.snapshots)), origin=TYPED)

    def boundary(self, specs: list[ConditionSpec] | None, problem: Elliptic) -> Iterator[Fact]:
        specs = specs or [ConditionSpec.model_construct(dirichlet="exact")]
        for k, (spec, condition) in enumerate(zip(specs, problem.conditions, strict=True)):
            key = f"boundary {k + 1}" if len(specs) > 1 else "boundary"
            yield from self.condition(key, spec, condition)
            yield from self.typed(f"{key}, where", "", spec.where, "region", origin="")

    def condition(self, key: str, spec: ConditionSpec, condition: Condition) -> Iterator[Fact]:
        a, b, dimension = condition.a, condition.b, self.problem.dimension
        implied = self.exact and derived.boundary_value(self.exact, a, b, dimension)
        if spec.robin:
            yield from self.datum(key, "a u + b du/dn", spec.robin.value, implied)
            yield from self.typed(key, "a", spec.robin.a)
            yield from self.typed(key, "b", spec.robin.b)
        else:
            symbol = "du/dn" if spec.neumann else "u"
            yield from self.datum(key, symbol, spec.neumann or spec.dirichlet, implied)

    def origin(self, key: str) -> str:
        return TYPED if key in self.spec.model_fields_set else DEFAULT

    def given(self, key: str, symbol: str, text: str | Sides) -> Iterator[Fact]:
        return self.typed(key, symbol, text, origin=self.origin(key))

    def datum(
        self, key: str, symbol: str, text: str | Sides | None, implied: Data | None
    ) -> Iterator[Fact]:
        """Something that may be typed, and that otherwise follows from `exact` or is zero."""
        typed = text not in (None, "exact")
        if typed or implied is None:
            yield from self.typed(key, symbol, text or "0", origin=TYPED if typed else DEFAULT)
        if implied is not None and (self.implied or not typed):
            yield from self.computed(key, symbol, implied, IMPLIED if typed else DERIVED)

    def typed(
        self,
        key: str,
        symbol: str,
        text: str | Sides | None,
        role: str = "edge",
        origin: str = TYPED,
    ) -> Iterator[Fact]:
        if isinstance(text, Sides):
            for side, own in text:
                yield from self.typed(f"{key}, {side}", symbol, own, role, origin)
        elif text is not None:
            yield Fact(
                key, symbol, _shown(" ".join(text.split())), self.scope.tree(text, role), origin
            )

    def computed(self, key: str, symbol: str, data: Data, origin: str) -> Iterator[Fact]:
        keys = [f"{key}, inside", f"{key}, outside"] if data.sided else [key]
        for name, formula in zip(keys, (data.inside, data.outside), strict=False):
            tree = self.shortest(formula.expr)
            yield Fact(name, symbol, _shown(to_text(tree, _LONGEST)), tree, origin)

    def shortest(self, expr: Expr) -> Expr:
        dimension = self.problem.dimension
        forms = (as_typed(f, dimension, self.scope.parameters) for f in collected(expr, dimension))
        return min(forms, key=lambda form: len(to_text(form, _LONGEST)))
