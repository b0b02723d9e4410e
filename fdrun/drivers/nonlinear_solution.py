"""From a root of the nonlinear equations to a solution that measures can read."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fdrun.arrays import EPSILON, Bools, Floats, Ints, largest
from fdrun.drivers.residual import Iterate, OutOfRangeError, beta_fails, without_laws
from fdrun.drivers.solution import Solution
from fdrun.formulas import Formula
from fdrun.formulas.antiderivative import U, terms
from fdrun.formulas.expression import COORDINATES
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.boundary import Condition
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.evolution import with_coefficients_at
from fdrun.problems.nonlinear import RATE, Nonlinear
from fdrun.problems.reference_state import inflow
from fdrun.problems.sites import Sites, WithSolution, rewritten
from fdrun.solvers.base import Solved


class _Pointwise(Reconstruction):
    """A field that follows at each point from those of the scheme, and is as accurate."""

    linear = False

    def __init__(self, w: Reconstruction, nonlinear: Nonlinear, t: float) -> None:
        self.w, self._nonlinear, self._time = w, nonlinear, t
        self.beyond_nodes = w.beyond_nodes
        cut, nodes = w.cut, np.flatnonzero(w.cut.unknown)
        super().__init__(cut, np.zeros(cut.grid.shape), np.full(len(w.trace), np.nan), w.order)
        self._nodes, self._sites = nodes, Sites(cut.grid.points(nodes), cut.side.ravel()[nodes])

    @cached_property
    def smooth(self) -> Bools:
        return self.w.smooth

    def too_coarse(self, low: Floats, high: Floats) -> Bools:
        return self.w.too_coarse(low, high)

    def unseen(self, wall: Floats, interfaces: Floats) -> Floats | None:
        return self.w.unseen(wall, interfaces)


class Untransformed(_Pointwise):
    """u, from Kirchhoff's w."""

    def __init__(self, w: Reconstruction, nonlinear: Nonlinear, t: float) -> None:
        super().__init__(w, nonlinear, t)
        self.values.ravel()[self._nodes] = self._u(self._sites, w.values.ravel()[self._nodes])
        self._latest: tuple[Sites, Floats] | None = None
        crossings = w.cut.crossings
        self.trace = self._u(Sites(crossings.point, crossings.side), w.trace)

    def _u(self, sites: Sites, w: Floats) -> Floats:
        u, known = np.full(len(w), np.nan), np.isfinite(w)
        u[known] = self._nonlinear.kirchhoff.inverse(sites[known], w[known], self._time)[0]
        return u

    def evaluate(
        self,
        points: Floats,
        side: Ints,
        *,
        gradient: bool = False,
        normal: Floats | None = None,
        near_edge: bool = False,
    ) -> Floats:
        sites, kirchhoff, t = Sites(points, side, normal), self._nonlinear.kirchhoff, self._time
        # Each term of a flow's integrand asks for u at the same points.
        if not gradient and self._latest and self._latest[0].same_as(sites):
            return self._latest[1].copy()
        rows = self.w.evaluate(points, side, gradient=gradient, normal=normal, near_edge=near_edge)
        rows[0] = self._u(sites, rows[0])
        self._latest = Sites(points.copy(), side.copy(), normal), rows[:1].copy()
        if gradient:
            known = np.flatnonzero(np.isfinite(rows[0]))
            sites, u = sites[known], rows[0, known]
            for axis in range(len(points)):
                rows[1 + axis, known] -= sites.values(kirchhoff.potential.derivative(axis), t, u=u)
            rows[1:, known] /= sites.values(kirchhoff.ratio, t, u=u)
        return rows


class _Rate(_Pointwise):
    """u_t, from w_t. It has values only."""

    def __init__(self, w_t: Reconstruction, u: Reconstruction, nonlinear: Nonlinear, t: float):
        super().__init__(w_t, nonlinear, t)
        self._u = u
        at_nodes = (field.values.ravel()[self._nodes] for field in (u, w_t))
        self.values.ravel()[self._nodes] = self._rate(self._sites, *at_nodes)

    def _rate(self, sites: Sites, u: Floats, w_t: Floats) -> Floats:
        return sites.values(self._nonlinear.rate, self._time, **{U: u, RATE: w_t})

    def evaluate(
        self,
        points: Floats,
        side: Ints,
        *,
        gradient: bool = False,
        normal: Floats | None = None,
        near_edge: bool = False,
    ) -> Floats:
        both = (
            f.evaluate(points, side, normal=normal, near_edge=near_edge)[0]
            for f in (self._u, self.w)
        )
        return self._rate(Sites(points, side), *both)[None]


def solution_at(iterate: Iterate, stand_in: Problem, rate: Floats | None = None) -> Solution:
    """At t = 0 of a run in time, the data on the walls need not agree with u, and are left out."""
    equations, w, t = iterate.equations, iterate.w, iterate.time
    nonlinear, system = equations.nonlinear, equations.system
    kirchhoff = nonlinear.kirchhoff
    if gap := kirchhoff.gap(equations.sites, iterate.u[0], t):
        k, between = gap
        raise OutOfRangeError(beta_fails(kirchhoff.beta, equations.sites[k : k + 1], between))
    u = system.function(w, None if equations.timed and not t else t)
    u_t = None if rate is None else system.function(rate, None)
    if not kirchhoff.trivial:
        u = Untransformed(u, nonlinear, t)
        u_t = u_t and _Rate(u_t, u, nonlinear, t)
    # If K depends on position, the scheme's own flows are those of w alone.
    own = not any(map(kirchhoff.potential.uses, COORDINATES))
    flows = _flows(iterate) if own and (rate is not None or not equations.timed) else None
    return Solution(
        u=u,
        solved=Solved(w, ""),
        discretisation=system,
        rate=u_t,
        flows=flows,
        problem=_with_solution(with_coefficients_at(nonlinear.problem, t), u, stand_in),
        totals=None if flows is None else _totals(iterate),
        highest_order=nonlinear.highest_order,
        noise=100 * EPSILON * largest(w) * magnification(iterate),
    )


def magnification(iterate: Iterate) -> float:
    """How much larger an error is in u than in w, at most."""
    return 1 / float(iterate.in_rows(iterate.equations.nonlinear.kirchhoff.ratio).min())


def _flows(iterate: Iterate) -> Floats | None:
    """A conservative scheme's own."""
    equations = iterate.equations
    with without_laws():
        plain = equations.system.data(iterate.time)
    return equations.system.flows_given(iterate.w, plain + equations.as_data(iterate.on_edges))


def _totals(iterate: Iterate) -> dict[str, float]:
    equations, u = iterate.equations, Formula.variable(U)
    nonlinear, system = equations.nonlinear, equations.system
    densities = {
        "source": nonlinear.problem.source.map(lambda f: terms(f)[1]),
        "sink": nonlinear.problem.sigma.map(lambda sigma: sigma * u),
        **({"storage": nonlinear.storage} if equations.timed else {}),
    }
    totals = {name: equations.share @ iterate.in_rows(data) for name, data in densities.items()}
    plain = system.sample(nonlinear.plain_source, iterate.time) * equations.operator.unknown
    totals["source"] += plain.sum()
    if nonlinear.problem.velocity:
        left_over = equations.share @ iterate.in_rows(nonlinear.transport)
        totals["advection"] = left_over + system.advected(iterate.w, iterate.time).sum()
    return {name: float(total * np.prod(system.cut.grid.spacing)) for name, total in totals.items()}


def _with_solution(problem: Problem, u: Reconstruction, stand_in: Problem) -> Problem:
    latest: list[tuple[Sites, Floats]] = []

    def u_at(sites: Sites) -> Floats:
        """A wall's a, b and value are read one after another, at the same sites."""
        if not (latest and latest[0][0].same_as(sites)):
            nudge = sites.nudge
            outward = None if nudge is None else -nudge / np.linalg.norm(nudge, axis=0)
            latest[:] = [(sites, u.evaluate(sites.points, sites.side, normal=outward)[0])]
        return latest[0][1].copy()

    def bound(data: Data) -> Data:
        return WithSolution.like(data, u_at=u_at, u_at_nodes=u.values) if data.uses(U) else data

    def wall(condition: Condition) -> Condition:
        """As the Robin condition that touches it, whose a says how stiff the wall is."""
        if not (condition.a.uses(U) or condition.value.uses(U)):
            return replace(condition, b=bound(condition.b))
        net = inflow(condition)
        a = rewritten(net, lambda net: net.derivative(U) * -1)
        value = rewritten(net, lambda net, a: net + a * Formula.variable(U), a)
        return replace(condition, a=bound(a), b=bound(condition.b), value=bound(value))

    solved = replace(
        problem,
        beta=bound(problem.beta),
        sigma=bound(problem.sigma),
        source=bound(problem.source),
        capacity=bound(problem.capacity),
        conditions=tuple(map(wall, problem.conditions)),
        stand_in=stand_in,
    )
    # The products that the problem would form for itself know nothing of the solution.
    vars(solved)["advection"] = tuple(map(bound, problem.advection))
    return solved
