"""The discrete equations of a nonlinear problem, and their exact Jacobian.

    F(w) = A w + lift · laws(u on the edges) - forcing - share · density(u, grad w, w_t) = 0

A is the frozen operator without its reaction, and `share` is how each row takes a source. The
Jacobian is A, less a diagonal, plus terms from the edges and the gradient. Every slope in it is
a derivative of the formulas.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, show_point
from fdrun.drivers.readings import Part, gradient_in_rows, parts_of, sites_of, values_in_rows
from fdrun.errors import SolveError
from fdrun.formulas.antiderivative import U
from fdrun.immutable import immutable
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.operator import Sparse
from fdrun.problems.data import Data
from fdrun.problems.evolution import forcing_data
from fdrun.problems.nonlinear import RATE, SLOPES, Nonlinear
from fdrun.problems.poles import pole_between
from fdrun.problems.sites import Sites, Traced, answering


class OutOfRangeError(SolveError):
    """A law has no valid value at the u that a vector gives it."""


@immutable
class EdgeLaw:
    """A law on an edge, at all the points at which a discretisation reads it."""

    law: Data
    sites: Sites
    values: Sparse
    """w at the sites, from a vector."""
    to_data: Sparse
    """What the law's values add to the boundary data."""

    @cached_property
    def slope(self) -> Data:
        return self.law.derivative(U)


def without_laws() -> AbstractContextManager[None]:
    """Meanwhile, a discretisation's data leave out the laws on the edges."""
    return answering(lambda data, sites: np.zeros(len(sites)))


def edge_laws(system: Discretisation) -> list[EdgeLaw]:
    """Each datum is a multiple of a law's value at one site. So two trial answers for each reading
    tell the multiples and the sites."""
    found: dict[int, list[EdgeLaw]] = {}
    start, width = 0, system.operator.lift.shape[1]
    for part in parts_of(system):
        readings: list[tuple[Traced, Sites]] = []
        base = _answered(part, None, readings)
        for k, (data, sites) in enumerate(readings):
            count = len(sites)
            if not count or data.law.constant == 0:
                continue
            factors = _answered(part, (k, np.ones(count)), []) - base
            numbered = _answered(part, (k, 1.0 + np.arange(count)), []) - base
            rows = np.flatnonzero(factors)
            columns = np.rint(numbered[rows] / factors[rows]).astype(np.intp) - 1
            to_data = sparse.csr_array((factors[rows], (start + rows, columns)), (width, count))
            inside = sites.points if sites.nudge is None else sites.points + sites.nudge
            values = sparse.csr_array((count, len(system.operator.unknown)))
            if data.law.uses(U):
                values = part.weights(inside, sites.side)
            found.setdefault(id(data), []).append(EdgeLaw(data.law, sites, values, to_data))
        start += len(base)
    return [_joined(group) for group in found.values()]


def _answered(
    part: Part, answer: tuple[int, Floats] | None, readings: list[tuple[Traced, Sites]]
) -> Floats:
    """A patch's data with one reading answered, and the others zero. They are all listed."""

    def listen(data: Traced, sites: Sites) -> Floats:
        readings.append((data, sites))
        return answer[1] if answer and answer[0] == len(readings) - 1 else np.zeros(len(sites))

    with answering(listen):
        return part.data(0.0)


def _joined(group: list[EdgeLaw]) -> EdgeLaw:
    def stacked(name: str) -> Floats:
        return np.concatenate([getattr(edge.sites, name) for edge in group], axis=-1)

    side = np.concatenate([edge.sites.side for edge in group]).astype(np.intp)
    return EdgeLaw(
        group[0].law,
        Sites(stacked("points"), side, stacked("normal"), stacked("nudge")),
        sparse.vstack([edge.values for edge in group], format="csr"),
        sparse.hstack([edge.to_data for edge in group], format="csr"),
    )


class Equations:
    def __init__(self, nonlinear: Nonlinear, frozen: Discretisation, timed: bool) -> None:
        self.nonlinear, self.timed, self.density = nonlinear, timed, nonlinear.density(timed)
        operator = frozen.operator.plus_reaction(-frozen.sample(frozen.problem.sigma))
        plain = replace(frozen.problem, source=nonlinear.plain_source, sigma=Data.of("sigma", 0))
        self.system = system = replace(frozen, problem=plain, operator=operator)
        self.operator = operator
        self.all_sites = sites_of(system, self.density.branches)
        """Of all the unknowns."""
        share = (frozen.sample(Data.of("source", 1)) * operator.unknown)[operator.unknown]
        self.entries = np.flatnonzero(operator.unknown)[share != 0]
        """The rows that hold the differential equation."""
        self.share, self.sites = share[share != 0], self.all_sites[share != 0]
        self.displaced, self._at_displaced = values_in_rows(system, self.entries, self.sites)
        self.edges = edge_laws(system)
        names = [name for name in (U, RATE, *SLOPES) if self.density.uses(name)]
        self.partials = {name: self.density.derivative(name) for name in names}
        sloped = not self.partials.keys().isdisjoint(SLOPES)
        self.gradient = gradient_in_rows(system, self.entries, self.sites) if sloped else None
        self._moves = any(data.uses("t") for data in forcing_data(plain))
        self._moves |= nonlinear.kirchhoff.potential.uses("t")
        self._needs_u = timed or self.density.uses(U)
        self._forcing: tuple[float, Floats] | None = None

    def forcing(self, t: float) -> Floats:
        if self._forcing is None or (self._moves and self._forcing[0] != t):
            with without_laws():
                self._forcing = t, self.system.forcing(t)
        return self._forcing[1]

    def in_rows(self, vector: Floats) -> Floats:
        values = vector[self.entries]
        if len(self.displaced):
            values[self.displaced] = self._at_displaced @ vector
        return np.asarray(values)

    def lifted(self, amounts: list[Floats]) -> Floats:
        """What values of the laws on the edges add to the irregular rows."""
        return np.asarray(self.operator.lift @ self.as_data(amounts))

    def as_data(self, amounts: list[Floats]) -> Floats:
        shares = (edge.to_data @ amount for edge, amount in zip(self.edges, amounts, strict=True))
        return np.asarray(sum(shares, np.zeros(self.operator.lift.shape[1])))

    def at(
        self,
        w: Floats,
        t: float,
        rate: Floats | None = None,
        near: "Iterate | None" = None,
        *,
        edges: bool = True,
    ) -> "Iterate":
        """Raises OutOfRangeError. `near` is an iterate from which to start inverting K.

        Without `edges`, the iterate has no residual, and only serves to be read.
        """
        places = [self.sites, *(edge.sites for edge in self.edges)]
        readings = [self.in_rows(w), *(edge.values @ w for edge in self.edges)]
        # On its way, w may leave its range wherever no law needs u.
        used = [self._needs_u or not near, *(edges and edge.law.uses(U) for edge in self.edges)]
        u = [
            self._inverse(sites, values, t, near.u[k] if near else None) if used[k] else values
            for k, (sites, values) in enumerate(zip(places, readings, strict=True))
        ]
        fields = {U: u[0]}
        if rate is not None:
            fields[RATE] = rate[self.entries]
        if self.gradient:
            fields |= zip(SLOPES, self.gradient(w), strict=False)
        return Iterate(self, w, t, u, fields)

    def _inverse(self, sites: Sites, w: Floats, t: float, near: Floats | None) -> Floats:
        kirchhoff = self.nonlinear.kirchhoff
        u, missed = kirchhoff.inverse(sites, w, t, near)
        if missed.any():
            k = int(missed.argmax())
            raise OutOfRangeError(beta_fails(kirchhoff.beta, sites[k : k + 1], u[k]))
        return u


def beta_fails(beta: Data, site: Sites, u: float) -> str:
    key, place = beta.key_of(int(site.side[0])), show_point(site.points)
    around = site[np.zeros(3, dtype=np.intp)].values(beta, 0.0, u=u * np.array([0.5, 1.01, 2]))
    if around[0] > 0 and np.all(around[1:] >= 0) and around[2] <= around[1]:
        return f"near {place} u runs away, for '{key}' falls too fast with u to carry the flow"
    return f"near {place} u passes {u:.6g}, beyond which '{key}' is not positive"


@immutable
class Iterate:
    """The equations at one vector."""

    equations: Equations
    w: Floats
    time: float
    u: list[Floats]
    """In the rows, and then on each edge."""
    fields: dict[str, Floats]
    """The density's variables in the rows."""

    def in_rows(self, data: Data) -> Floats:
        return self.equations.sites.values(data, self.time, **self.fields)

    def _edges(self) -> Iterator[tuple[EdgeLaw, Floats]]:
        return zip(self.equations.edges, self.u[1:], strict=True)

    @cached_property
    def on_edges(self) -> list[Floats]:
        return [edge.sites.values(edge.law, self.time, u=u) for edge, u in self._edges()]

    @cached_property
    def right_side(self) -> Floats:
        """What A w must equal. Raises OutOfRangeError."""
        equations = self.equations
        total = equations.forcing(self.time).copy()
        total[equations.entries] += equations.share * self.in_rows(equations.density)
        if equations.edges:
            total[equations.operator.rows] -= equations.lifted(self.on_edges)
        if not np.isfinite(total).all():
            raise OutOfRangeError(self._fault())
        self.check_capacity()
        self._check_poles()
        return total

    def _check_poles(self) -> None:
        nonlinear = self.equations.nonlinear
        inside = nonlinear.problem.source, nonlinear.problem.sigma
        laws = [(law, self.equations.sites, self.u[0]) for law in inside]
        for law, sites, u in (*laws, *((edge.law, edge.sites, u) for edge, u in self._edges())):
            if found := pole_between(law, sites, nonlinear.kirchhoff.reference, u, self.time):
                k, pole = found
                raise OutOfRangeError(
                    f"near {show_point(sites.points[:, k])} u passes {pole:.4g}, at which "
                    f"'{law.key_of(int(sites.side[k]))}' is not finite"
                )

    def check_capacity(self) -> None:
        capacity = self.equations.nonlinear.problem.capacity
        if (capacity.uses(U) or capacity.uses("t")) and not self.in_rows(capacity).min() > 0:
            raise OutOfRangeError(self._fault())

    def mass(self) -> Floats:
        """What multiplies w_t in each row."""
        equations, mass = self.equations, np.zeros(len(self.w))
        mass[equations.entries] = equations.share * self.in_rows(equations.partials[RATE])
        return mass

    @cached_property
    def residual(self) -> Floats:
        return self.equations.operator.apply(self.w) - self.right_side

    def _fault(self) -> str:
        problem, sites = self.equations.nonlinear.problem, self.equations.sites
        volume = (problem.capacity, problem.sigma, problem.source, self.equations.density)
        suspects = [(data, sites, self.u[0], self.in_rows(data)) for data in volume]
        suspects += [
            (edge.law, edge.sites, u, values)
            for (edge, u), values in zip(self._edges(), self.on_edges, strict=True)
        ]
        for data, at, u, values in suspects:
            bad = ~np.isfinite(values) | (data.positive & (values <= 0))
            if bad.any():
                k = int(bad.argmax())
                what = "positive" if np.isfinite(values[k]) else "finite"
                return (
                    f"near {show_point(at.points[:, k])} u reaches {u[k]:.6g}, at which "
                    f"'{data.key_of(int(at.side[k]))}' is not {what}"
                )
        return "the equations overflow"

    def feeds_itself(self) -> bool:
        """Whether, anywhere, a source or a wall gives more heat as u rises."""
        nonlinear = self.equations.nonlinear
        if self.in_rows(nonlinear.sink_slope).min() < 0:
            return True
        gains = nonlinear.wall_slopes
        return any(
            edge.sites.values(gains[edge.law], self.time, u=u).max() > 0
            for edge, u in self._edges()
            if edge.law in gains
        )

    def jacobian(self, shift: float) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The diagonal that it takes from A, and the rest. w_t changes by `shift` times w."""
        equations, ratio = self.equations, self.equations.nonlinear.kirchhoff.ratio
        entries, displaced = equations.entries, equations.displaced
        slopes = {
            name: _finite(equations.share * self.in_rows(partial))
            for name, partial in equations.partials.items()
        }
        by_value = slopes[U] / self.in_rows(ratio) if U in slopes else 0 * equations.share
        diagonal = np.zeros(len(self.w))
        diagonal[entries] = by_value + shift * slopes.get(RATE, 0.0)
        on_edges = [
            _finite(np.divide(*(e.sites.values(f, self.time, u=u) for f in (e.slope, ratio))))
            for e, u in self._edges()
        ]

        def rest(change: Floats) -> Floats:
            total = np.zeros(len(change))
            if len(displaced):
                total[entries] -= by_value * (equations.in_rows(change) - change[entries])
            gradient = equations.gradient(change) if equations.gradient else ()
            for name, slope in zip(SLOPES, gradient, strict=False):
                total[entries] -= slopes.get(name, 0.0) * slope
            if on_edges:
                pairs = zip(on_edges, equations.edges, strict=True)
                amounts = [slope * (edge.values @ change) for slope, edge in pairs]
                total[equations.operator.rows] += equations.lifted(amounts)
            return total

        return diagonal, rest


def _finite(slopes: Floats) -> Floats:
    """Where a law has no slope, as sqrt(u) has none at 0, the step is taken as if it were flat."""
    return np.where(np.isfinite(slopes), slopes, 0.0)
