"""A problem whose data depend on u, as a frozen linear problem and what is left over.

The unknown is Kirchhoff's w, which is u itself unless beta depends on u or t. A method discretises
the frozen problem once. All the rest goes to the right, as laws of u:

    div(β₀ grad w) - advection₀ · grad w = the source's terms without u + density(u, grad w, w_t)

inside, and on each edge as the `law` of its `Traced` data.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from fdrun.formulas import Formula
from fdrun.formulas.antiderivative import U, roughness, terms
from fdrun.problems import derived
from fdrun.problems.boundary import Condition, ConditionKind
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Coupling
from fdrun.problems.kirchhoff import Kirchhoff
from fdrun.problems.reference_state import inflow, reference_state
from fdrun.problems.sites import Mapped, Traced, rewritten
from fdrun.problems.time_factors import at_time, with_number

SLOPES, RATE = ("w_x", "w_y", "w_z"), "w_t"
"""The further variables of a density."""

_U, _ZERO = Formula.variable(U), Data.of("source", 0)
_NO_SPECIAL_NUMBER = 0.3719


def laws(problem: Problem) -> list[Data]:
    """The data that depend on u."""
    on_walls = (data for c in problem.conditions for data in (c.a, c.value))
    every = (problem.beta, problem.sigma, problem.source, problem.capacity, *on_walls)
    return [data for data in every if data.uses(U)]


@dataclass(frozen=True, eq=False)
class Nonlinear:
    problem: Problem
    """As it was typed, with u in its formulas."""
    kirchhoff: Kirchhoff
    size: float
    """Of u, roughly."""
    guess: Data | None

    @classmethod
    def of(cls, problem: Problem, guess: Data | None) -> "Nonlinear":
        """`guess` is the initial data, if the problem is one in time."""
        reference, size = reference_state(problem, guess)
        return cls(problem, Kirchhoff.of(problem.beta, reference, problem.time), size, guess)

    @cached_property
    def highest_order(self) -> float | None:
        """No grid follows the contour of u along which a law jumps or has a kink."""
        kinds = {roughness(formula) for data in laws(self.problem) for formula in data.distinct}
        return min((1.0 + kind for kind in kinds if kind is not None), default=None)

    @property
    def some_values(self) -> list[float]:
        """Of u, at which to watch how the laws change in time. A law may vanish at u₀ itself."""
        values = [formula.expr.value for formula in self.kirchhoff.reference.distinct]
        return [*values, values[0] + _NO_SPECIAL_NUMBER * self.size / 100]

    # The frozen problem.

    @cached_property
    def linearised(self) -> Problem:
        """A linear problem with the same shape, scales and singular places, for the checks."""
        problem, u = self.problem, self.kirchhoff.reference
        sigma = self._frozen(self.sink_slope)
        source = rewritten(
            self.plain_source,
            lambda f, sink, sigma, u: f + sink - sigma * u,
            self._at_reference(self.sink),
            sigma,
            u,
        )
        if not self.kirchhoff.trivial:
            # Data that fit a corner for u need not do so for w, and this source fits none.
            scale = _NO_SPECIAL_NUMBER * self.size / max(b - a for a, b in problem.box) ** 2
            source = rewritten(source, lambda f, beta: f + beta * scale, self._beta)
        return replace(
            problem,
            beta=self._beta,
            sigma=replace(problem.sigma, formulas=sigma.formulas, keys=()),
            source=source,
            capacity=self._frozen(problem.capacity),
            velocity=tuple(map(self._frozen, problem.velocity)),
            conditions=tuple(map(self._wall, problem.conditions)),
            coupling=self._coupling(),
        )

    @cached_property
    def frozen(self) -> Problem:
        """What a method is given. Its Dirichlet data are those of w."""
        linear, forward = self.linearised, self.kirchhoff.forward
        if self.kirchhoff.trivial:
            return linear
        conditions = (
            replace(c, value=Mapped.like(c.value, function=forward)) if c.b.constant == 0 else c
            for c in linear.conditions
        )
        return replace(linear, conditions=tuple(conditions))

    @property
    def _beta(self) -> Data:
        return self.kirchhoff.frozen

    def _at_reference(self, data: Data) -> Data:
        reference = self.kirchhoff.reference
        return rewritten(data, lambda f, u: with_number(f, U, u.expr.value), reference)

    def _frozen(self, data: Data) -> Data:
        """At the reference value of u, and at the end of the run."""
        return rewritten(self._at_reference(data), lambda f: at_time(f, self.problem.time))

    def _wall(self, condition: Condition) -> Condition:
        """a₀ w + b₀ dw/dn = a₀ K + (b₀/b) ρ (value - a u) + b₀ ∂K/∂n"""
        a, b, kirchhoff = condition.a, condition.b, self.kirchhoff
        if condition.kind == "periodic":
            return condition
        if b.constant == 0:
            value = rewritten(condition.value, lambda value, a: value / a, a)
            return replace(condition, a=Data.of("boundary", 1), value=value)
        net, in_flux = inflow(condition), b is self.problem.beta
        a0 = self._frozen(rewritten(net, lambda net: net.derivative(U) * -1))
        b0 = self._beta if in_flux else self._frozen(b)

        def law(*parts: Formula) -> Formula:
            net, a0, b0, b, rho, k, k_n = parts
            factor = Formula(1) if in_flux else rho if b0.expr is b.expr else rho * b0 / b
            return a0 * k + factor * net + b0 * k_n

        slope = kirchhoff.normal_slope(self.problem.dimension)
        exact = rewritten(net, law, a0, b0, b, kirchhoff.ratio, kirchhoff.potential, slope)
        moves = a.uses("t") or (b.uses("t") and not in_flux)
        if kirchhoff.trivial and not (moves or a.uses(U) or condition.value.uses(U)):
            return condition
        linear = self._at_reference(rewritten(net, lambda net, a0: net + a0 * _U, a0))
        value = Traced.like(linear, law=exact)
        kind: ConditionKind = "neumann" if a0.constant == 0 else "robin"
        return replace(condition, kind=kind, a=a0, b=b0, value=value)

    def _coupling(self) -> Coupling:
        """[w] gains [K - u], and each flux β₀ ∂K/∂n."""
        coupling, kirchhoff = self.problem.coupling, self.kirchhoff
        slope = kirchhoff.normal_slope(self.problem.dimension)
        if any(self.problem.periodic.values()) and not kirchhoff.trivial:
            excess = kirchhoff.potential.map(lambda k: k - _U)
            coupling = replace(coupling, within=Traced.like(_ZERO, law=excess))
        jumps = kirchhoff.potential.sided or coupling.contacts or coupling.values.sided
        if kirchhoff.trivial or not (jumps or slope.constant != 0):
            return coupling

        def flux(data: Data) -> Traced:
            law = rewritten(data, lambda q, beta, k_n: q + beta * k_n, self._beta, slope)
            return Traced.like(data, law=law)

        values = rewritten(coupling.values, lambda g, k: g + k - _U, kirchhoff.potential)
        return replace(
            coupling,
            values=Traced.like(coupling.values, law=values),
            fluxes=flux(coupling.fluxes),
            contact_fluxes=flux(coupling.contact_fluxes or _ZERO),
        )

    # What is left over inside.

    @cached_property
    def plain_source(self) -> Data:
        """The source's terms without u, which a scheme samples in its own way."""
        return rewritten(self.problem.source, lambda f: terms(f)[0])

    @cached_property
    def sink(self) -> Data:
        """sigma u, and the source's terms with u."""
        problem = self.problem
        return Data.combined(
            "source", lambda f, sigma: terms(f)[1] + sigma * _U, problem.source, problem.sigma
        )

    @cached_property
    def sink_slope(self) -> Data:
        return self.sink.derivative(U)

    @cached_property
    def wall_slopes(self) -> dict[Data, Data]:
        """For the law on each wall, how the flow in through that wall changes with u."""
        pairs = zip(self.problem.conditions, self.linearised.conditions, strict=True)
        return {
            frozen.value.law: Data.combined(
                "boundary", lambda net, b: net.derivative(U) / b, inflow(typed), typed.b
            )
            for typed, frozen in pairs
            if isinstance(frozen.value, Traced)
        }

    @cached_property
    def rate(self) -> Data:
        """u_t"""
        w_t, kirchhoff = Formula.variable(RATE), self.kirchhoff
        return Data.combined(
            "capacity",
            lambda k, rho: (w_t - k.derivative("t")) / rho,
            kirchhoff.potential,
            kirchhoff.ratio,
        )

    @cached_property
    def storage(self) -> Data:
        """capacity u_t"""
        return Data.combined("capacity", lambda c, u_t: c * u_t, self.problem.capacity, self.rate)

    @cached_property
    def transport(self) -> Data:
        """What the frozen operator misses of conduction and of advection."""
        problem, kirchhoff, d = self.problem, self.kirchhoff, self.problem.dimension
        bare = replace(self.linearised, sigma=_ZERO, velocity=())
        advection, frozen = (p.advection or (_ZERO,) * d for p in (problem, self.linearised))

        def build(total: Formula, beta: Formula, k: Formula, rho: Formula, *v: Formula) -> Formula:
            for axis in range(d):
                drift = (beta * rho.derivative(axis) + v[axis]) / rho
                total += (drift - v[d + axis]) * Formula.variable(SLOPES[axis])
                total -= drift * k.derivative(axis)
            return total

        spreading = derived.diffusion(kirchhoff.potential, bare)
        parts = spreading, self._beta, kirchhoff.potential, kirchhoff.ratio, *advection, *frozen
        return Data.combined("beta", build, *parts)

    def density(self, timed: bool) -> Data:
        parts = self.sink, self.transport, self.storage if timed else _ZERO
        return Data.combined("source", lambda *formulas: Formula.total(formulas), *parts)
