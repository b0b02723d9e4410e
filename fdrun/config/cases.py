"""A validated problem section, with values for its parameters, as a problem to solve."""

import functools
from typing import Any

from fdrun import limits
from fdrun.config.schema import (
    ConditionSpec,
    DerivativeSpec,
    EllipticSpec,
    HeatSpec,
    Jump,
    PipeSpec,
    ProblemSpec,
    Sides,
)
from fdrun.errors import FormulaError, KeyPath, Mistake
from fdrun.formulas import Formula
from fdrun.formulas.expression import variables
from fdrun.geometry.grid import Box
from fdrun.geometry.region import Region
from fdrun.problems import derived
from fdrun.problems.boundary import Condition, ConditionKind
from fdrun.problems.data import Data
from fdrun.problems.kinds import Derivative, Elliptic, Heat, Pipe, Problem
from fdrun.schema.comparisons import check_comparisons
from fdrun.schema.values import Scope


class Builder:
    """Builds one problem, and collects the mistakes that lie between its keys."""

    def __init__(self, spec: ProblemSpec, scope: Scope) -> None:
        self.spec, self.scope = spec, scope
        self.mistakes: list[Mistake] = []
        self.used: set[str] = set()
        self.exact = self.data("exact", getattr(spec, "exact", None))
        self.problem: Problem = self.build(spec)

    def wrong(self, path: KeyPath, message: str) -> None:
        self.mistakes.append((("problem", *path), message))

    def formula(self, path: KeyPath, text: str, role: str) -> Formula:
        self.used |= variables(self.scope.tree(text, role))
        try:
            expression = self.scope.expression(text, role)
            check_comparisons(expression, solid=path[0] in ("domain", "interface"))
            return Formula(expression)
        except FormulaError as error:
            self.wrong(path, str(error))
            return Formula(self.scope.expression("0 < 1" if role == "region" else "1", role))

    def number(self, path: KeyPath, text: str, *, positive: bool = False) -> float:
        value = float(self.formula(path, text, "constant").expr.value)
        if positive and value <= 0:
            self.wrong(path, f"it is {value:g}. Give a positive number.")
        return value

    def region(self, path: KeyPath, text: str | None) -> Region | None:
        return None if text is None else Region(self.formula(path, text, "region").expr)

    def data(self, key: str, typed: str | Sides | None, role: str = "field") -> Data | None:
        if not isinstance(typed, Sides):
            return None if typed is None else Data.of(key, self.formula([key], typed, role))
        if getattr(self.spec, "interface", None) is None:
            self.wrong([key], "inside and outside need an interface. Add one, or give one formula.")
            return self.data(key, typed.inside)
        inside, outside = (self.formula([key, side], text, role) for side, text in typed)
        return Data(key, inside, outside)

    def given(self, key: str, typed: str | Sides) -> Data:
        data = self.data(key, typed, "edge")
        assert data is not None
        return data

    def common(self) -> dict[str, Any]:
        box = tuple(
            (self.number(["box", k], low), self.number(["box", k], high))
            for k, (low, high) in enumerate(self.spec.box)
        )
        self.check_box(box)
        return {"box": box, "domain": self.region(["domain"], self.spec.domain)}

    def check_box(self, box: Box) -> None:
        for k, (low, high) in enumerate(box):
            far = max(abs(low), abs(high))
            if not low < high:
                self.wrong(["box", k], f"[{low:g}, {high:g}] is empty. Put the lower end first.")
            elif far > limits.MAGNITUDE or high - low < max(1 / limits.MAGNITUDE, 1e-6 * far):
                self.wrong(
                    ["box", k],
                    f"[{low:g}, {high:g}] is too large, too small, or too narrow for its distance "
                    "from 0, for floating point. Shift or rescale it.",
                )

    def conditions(self, specs: list[ConditionSpec] | None) -> tuple[Condition, ...]:
        if specs is None and self.exact is None:
            self.wrong(
                [], "there is no boundary condition. Add 'boundary: {dirichlet: 0}', or 'exact'."
            )
            return ()
        specs = specs or [ConditionSpec(dirichlet="exact")]
        for k, spec in enumerate(specs[:-1]):
            if spec.where is None:
                self.wrong(
                    ["boundary", k + 1],
                    "this condition has no effect, because the one before it has no 'where'. "
                    "Put the condition without a 'where' last.",
                )
        return tuple(self.condition(["boundary", k], spec) for k, spec in enumerate(specs))

    def condition(self, path: KeyPath, spec: ConditionSpec) -> Condition:
        def on_edge(formula: Formula) -> Data:
            return Data("boundary", formula, formula, on_edge=True)

        kind: ConditionKind
        if spec.robin:
            kind, texts = "robin", (spec.robin.a, spec.robin.b, spec.robin.value)
        elif spec.neumann is not None:
            kind, texts = "neumann", ("0", "1", spec.neumann)
        else:
            kind, texts = "dirichlet", ("1", "0", spec.dirichlet or "")
        a, b = (on_edge(self.formula(path, text, "space")) for text in texts[:2])
        if texts[2] != "exact":
            value = on_edge(self.formula(path, texts[2], "edge"))
        else:
            value = derived.boundary_value(self.needed_exact(path), a, b, self.scope.dimension)
        return Condition(kind, a, b, value, self.region([*path, "where"], spec.where))

    def needed_exact(self, path: KeyPath) -> Data:
        if self.exact is None:
            self.wrong(path, "it is 'exact', but the problem has none. Add it, or type the value.")
        return self.exact or Data.of("exact", 0)

    def time_step(self, text: str | None) -> Formula | None:
        if text is None:
            return None
        if "h" in self.scope.parameters and "h" in variables(self.scope.tree(text, "step")):
            self.wrong(
                ["time_step"], "h is both the spacing and a parameter. Rename the parameter."
            )
        return self.formula(["time_step"], text, "step")

    def poisson(self, beta: float, source: Data) -> dict[str, Any]:
        zeros = {key: Data.of(key, 0) for key in ("sigma", "jump_value", "jump_flux")}
        return {**self.common(), **zeros, "beta": Data.of("beta", beta), "source": source}

    @functools.singledispatchmethod
    def build(self, spec: ProblemSpec) -> Problem:
        raise NotImplementedError(type(spec))

    @build.register
    def _elliptic(self, spec: EllipticSpec) -> Problem:
        typed, sigma = self.given("beta", spec.beta), self.given("sigma", spec.sigma)
        beta = Data("beta", typed.inside, typed.outside, positive=True)
        dimension, zero = self.scope.dimension, Data.of("source", 0)
        source = self.data("source", spec.source) or (
            derived.elliptic_source(self.exact, beta, sigma, dimension) if self.exact else zero
        )
        if spec.jump is not None and spec.interface is None:
            self.wrong(
                ["jump"], "a jump has no effect without an interface. Add one, or remove it."
            )
        jumps = {}
        for key, text in spec.jump or Jump():
            if text not in (None, "exact"):
                formula = self.formula(["jump", key], text, "edge")
                jumps[key] = Data("jump", Formula(0), formula, on_edge=True)
            elif spec.interface is not None and (text or self.exact):
                exact = self.needed_exact(["jump", key])
                jumps[key] = exact if key == "value" else derived.flux(exact, beta, dimension)
        return Elliptic(
            **self.common(),
            interface=self.region(["interface"], spec.interface),
            beta=beta,
            sigma=sigma,
            source=source,
            conditions=self.conditions(spec.boundary),
            jump_value=jumps.get("value", zero),
            jump_flux=jumps.get("flux", zero),
        )

    @build.register
    def _pipe(self, spec: PipeSpec) -> Problem:
        viscosity = self.number(["viscosity"], spec.viscosity, positive=True)
        gradient = self.number(["pressure_gradient"], spec.pressure_gradient)
        if gradient == 0:
            self.wrong(["pressure_gradient"], "nothing flows when it is 0. Give another value.")
        if len(spec.box) != 2:
            self.wrong(["box"], "a pipe's section has two dimensions. Give two pairs.")
        return Pipe(
            **self.poisson(viscosity, Data.of("pressure_gradient", gradient)),
            conditions=self.conditions([ConditionSpec(dirichlet="0")]),
            viscosity=viscosity,
            pressure_gradient=gradient,
        )

    @build.register
    def _heat(self, spec: HeatSpec) -> Problem:
        dimension = len(spec.box)
        diffusivity = tuple(
            self.number(["diffusivity"], a, positive=True) for a in spec.diffusivity
        )
        if len(diffusivity) not in (1, dimension):
            self.wrong(["diffusivity"], f"give one number, or one for each of {dimension} axes.")
        diffusivity = (diffusivity * dimension)[:dimension]
        end_time = self.number(["end_time"], spec.end_time, positive=True)
        snapshots = [self.number(["snapshots", k], t) for k, t in enumerate(spec.snapshots)]
        for k, time in enumerate(snapshots):
            if not 0 <= time <= end_time:
                self.wrong(["snapshots", k], f"{time:g} is not between 0 and end_time. Change it.")
        initial = self.data("initial", spec.initial) or self.exact
        if initial is None:
            self.wrong([], "there are no initial data. Add 'initial', or 'exact'.")
        elif "initial_sampling" in spec.model_fields_set and not initial.branches:
            self.wrong(["initial_sampling"], "it has no effect on data with no jump. Remove it.")
        source = self.data("source", spec.source) or (
            derived.heat_source(self.exact, diffusivity) if self.exact else Data.of("source", 0)
        )
        return Heat(
            **self.poisson(1, source),
            conditions=self.conditions(spec.boundary),
            diffusivity=diffusivity,
            initial=initial or source,
            sampling=spec.initial_sampling,
            end_time=end_time,
            time_step=self.time_step(spec.time_step),
            snapshots=tuple(sorted(set(snapshots))),
        )

    @build.register
    def _derivative(self, spec: DerivativeSpec) -> Problem:
        if len(spec.box) != 1:
            self.wrong(["box"], "'kind: derivative' has one dimension. Give one pair.")
        function = exact = self.given("function", spec.function)
        for _ in range(spec.order):
            exact = exact.derivative(0)
        self.exact = Data("function", exact.inside, Formula(0))
        common = self.common()
        return Derivative(
            box=common["box"], interface=common["domain"], function=function, order=spec.order
        )
