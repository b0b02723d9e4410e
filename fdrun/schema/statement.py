"""A problem as a list of facts: each datum, and whether it was typed, derived or a default."""

import operator
from collections.abc import Iterator, Mapping

from fdrun.formulas import Expr
from fdrun.formulas.collecting import collected
from fdrun.formulas.expression import COORDINATES, number
from fdrun.formulas.printing import CUT_OFF, as_typed, digits, to_text
from fdrun.immutable import immutable
from fdrun.problems import derived
from fdrun.problems.boundary import Condition
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.nonlinear import Nonlinear
from fdrun.schema.sections import (
    COORDINATE_SYSTEMS,
    ConditionSpec,
    DiffusionSpec,
    Jump,
    ProblemSpec,
    Sides,
)
from fdrun.schema.values import Scope
from fdrun.schema.walls import FROM_EXACT

_LONGEST, _START = 1500, 200
"""A formula of more characters than the first is cut off after the second."""

TYPED, DEFAULT, DERIVED, IMPLIED = "typed", "default", "derived from exact", "implied by exact"


@immutable
class Fact:
    key: str
    symbol: str
    """The left side of the equation, if the fact is one."""
    text: str
    tree: Expr | None = None
    origin: str = ""


def _shown(text: str) -> str:
    return text if len(text) <= _LONGEST else text[:_START] + CUT_OFF


@immutable
class Statement:
    """The parts from which a kind states its problem."""

    spec: ProblemSpec
    scope: Scope
    problem: Problem
    exact: Data | None
    implied: bool
    """Whether a typed datum is followed by what `exact` would make it."""

    def shape(self, parameters: Mapping[str, float]) -> Iterator[Fact]:
        sides = (f"[{digits(low)}, {digits(high)}]" for low, high in self.problem.box)
        yield Fact("box", "", " x ".join(sides))
        if self.problem.revolution:
            axes = ("x is the radius r", "y the axis z")[: self.problem.dimension]
            system = COORDINATE_SYSTEMS[self.problem.revolution]
            yield Fact("coordinates", "", f"{system}: {', and '.join(axes)}")
        for key in ("domain", "interface"):
            yield from self.typed(key, "", getattr(self.spec, key, None), "region", origin="")
        for name in self.spec.parameters:
            value = parameters[name]
            yield Fact("parameter", name, digits(value), self.shortest(number(value)))

    def materials(self, spec: DiffusionSpec) -> Iterator[Fact]:
        for k, name in enumerate(self.problem.names if spec.materials else ()):
            where = spec.materials[k].where if spec.materials and k < len(spec.materials) else None
            if where is None:
                yield Fact(f"material {name}", "", "the rest of the domain, if any")
            yield from self.typed(f"material {name}", "", where, "region", origin="")

    def field(self, key: str, symbol: str, implied: Data | None = None) -> Iterator[Fact]:
        """A key that each material may set. If left out it is what `exact` implies, or else 0."""
        common, listed = getattr(self.spec, key), getattr(self.spec, "materials", None) or []
        own = [getattr(material, key) for material in listed]
        if not any(own) and key == "exact" and common is None:
            return
        if not any(own):
            yield from self.datum(key, symbol, common, implied, self.origin(key))
            return
        for k, name in enumerate(self.problem.names):
            text = own[k] if k < len(own) else None
            if key == "exact" and not (text or common):
                continue
            part = implied and Data.of(implied.key, implied.formula(k + 1))
            origin = TYPED if text else self.origin(key)
            yield from self.datum(f"{key}, {name}", symbol, text or common, part, origin)

    def velocity(self, spec: DiffusionSpec) -> Iterator[Fact]:
        owners = zip(self.problem.names, spec.materials or (), strict=False)
        typed = [(f"velocity, {name}", material.velocity) for name, material in owners]
        for key, texts in [("velocity", spec.velocity), *typed]:
            for axis, text in zip("rz" if self.scope.radial else "xyz", texts or (), strict=False):
                yield from self.typed(key, f"v_{axis}", text)

    def coupling(self, spec: DiffusionSpec) -> Iterator[Fact]:
        exact, problem = self.exact, self.problem
        if spec.interface is not None:
            flux = exact and derived.flux(exact, problem.beta, problem.dimension)
            for key, symbol, data in (("value", "[u]", exact), ("flux", "[beta du/dn]", flux)):
                jump = data and Data.of("exact", data.formula(2) - data.formula(1))
                yield from self.datum(f"jump {key}", symbol, getattr(spec.jump, key, None), jump)
            yield from self.typed("jump resistance", "R", (spec.jump or Jump()).resistance)
        elif exact is not None and problem.partition.count > 1:
            yield Fact("jumps", "", "between materials, those of exact", origin=DERIVED)
        for contact in spec.contacts or ():
            yield from self.typed(f"contact {', '.join(contact.between)}", "R", contact.resistance)

    def boundary(self, specs: list[ConditionSpec] | None) -> Iterator[Fact]:
        for axis, gain in self.problem.periodic.items():
            symbol = f"u({COORDINATES[axis]}max) - u({COORDINATES[axis]}min)"
            yield Fact("periodic", symbol, digits(gain), self.shortest(number(gain)), TYPED)
        specs = (specs or FROM_EXACT)[: len(self.problem.typed_conditions)]
        for spec, condition in zip(specs, self.problem.typed_conditions, strict=True):
            key = f"boundary {condition.name}" if len(specs) > 1 or spec.name else "boundary"
            yield from self._condition(key, spec, condition)
            yield from self.typed(f"{key}, where", "", spec.where, "wall", origin="")

    def _condition(self, key: str, spec: ConditionSpec, condition: Condition) -> Iterator[Fact]:
        a, b, dimension = condition.a, condition.b, self.problem.dimension
        implied = self.exact and derived.boundary_value(self.exact, a, b, dimension)
        if spec.robin:
            yield from self.datum(key, "a u + b du/dn", spec.robin.value, implied)
            yield from self.typed(key, "a", spec.robin.a)
            yield from self.typed(key, "b", spec.robin.b)
        elif spec.convection:
            yield Fact(key, "beta du/dn", "h (ambient - u)")
            yield from self.typed(key, "h", spec.convection.h)
            ambient = (
                self.exact
                and implied
                and Data.combined(
                    implied.key, operator.truediv, implied, derived.along(self.exact, a)
                )
            )
            yield from self.datum(key, "ambient", spec.convection.ambient, ambient)
        else:
            symbol = "beta du/dn" if spec.flux else "du/dn" if spec.neumann else "u"
            yield from self.datum(key, symbol, spec.flux or spec.neumann or spec.dirichlet, implied)

    def guess(self, spec: DiffusionSpec, nonlinear: Nonlinear | None) -> Iterator[Fact]:
        """Where Newton's method starts, in a steady problem."""
        yield from self.typed("guess", "u", spec.guess)
        if nonlinear and spec.guess is None:
            start = nonlinear.guess or nonlinear.kirchhoff.reference
            yield from self.computed("guess", "u", start, DEFAULT)

    def origin(self, key: str) -> str:
        return TYPED if key in self.spec.model_fields_set else DEFAULT

    def given(self, key: str, symbol: str, text: str | Sides) -> Iterator[Fact]:
        return self.typed(key, symbol, text, origin=self.origin(key))

    def datum(
        self,
        key: str,
        symbol: str,
        text: str | Sides | None,
        implied: Data | None,
        origin: str = TYPED,
    ) -> Iterator[Fact]:
        """Something that may be typed, and that otherwise follows from `exact` or is zero."""
        typed = text not in (None, "exact")
        if typed or implied is None:
            yield from self.typed(key, symbol, text or "0", origin=origin if typed else DEFAULT)
        if implied is not None and (self.implied or not typed):
            yield from self.computed(key, symbol, implied, IMPLIED if typed else DERIVED)

    def typed(
        self,
        key: str,
        symbol: str,
        text: str | Sides | None,
        role: str = "flux",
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
        keys = [f"{key}, {name}" for name in self.problem.names] if data.sided else [key]
        for name, formula in zip(keys, data.formulas, strict=False):
            tree = self.shortest(formula.expr)
            yield Fact(name, symbol, _shown(to_text(tree, _LONGEST)), tree, origin)

    def shortest(self, expr: Expr) -> Expr:
        dimension = self.problem.dimension
        taken = [*self.scope.parameters, *("r", "theta") * self.scope.radial]
        forms = (as_typed(f, dimension, taken) for f in collected(expr, dimension))
        return min(forms, key=lambda form: len(to_text(form, _LONGEST)))
