"""Whether the data at a corner admit a solution that is a polynomial in each sector.

Write u in each sector as a Taylor series about the tip, and expand the equation and the conditions
along each ray. The terms of degree N then satisfy

    A_N c_N = (data) - (terms of lower degree),

and A_N is singular just if N is an eigenvalue of the sectors. If the right side is then outside the
range of A_N, the solution holds r^N log r or r^N theta (Kondrat'ev 1967; Grisvard 1985). That one
test covers a jump of Dirichlet data (N = 0), a jump of Neumann data (1), a source in a right angle
(2), a jump of curvature, and every case in which the data happen to fit. The null vectors of A_N
have amplitudes that the far field sets, so they are carried along, and must pass the test too.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints, largest
from fdrun.formulas import Formula
from fdrun.formulas.expression import COORDINATES, NORMAL
from fdrun.immutable import immutable
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular_places import Ray, Sector
from fdrun.problems.singular_series import DEGREE, Expander, Series, Term, series_in

_NULL = 1e-9
"""A singular value below this counts as zero, in rows whose largest entry is 1."""
_CANCELLED, _ROUNDOFF = 1e-9, 1e-12
"""A mismatch is none if it is below the first of these times the terms that it is the sum of, or
below the second times the largest term of about its degree."""
_CANCELLED_IF_ROUGH = 1e-3
"""The limit of a datum that has no series is read at the probe, and is less accurate."""
_LEAST_ROUGH_EXPONENT = 0.1
_NO_SPECIAL_NUMBER = 1.3719
"""It stands for an unknown eigenvalue, and must not cancel a typed sigma."""


@immutable
class _Equations:
    """One condition, as a series that must vanish: the sum of blocks[k] @ c[k], less `data`."""

    blocks: Mapping[int, Floats]
    data: Floats
    order: int
    """Of its highest derivative. Its terms of degree N - order belong to A_N."""
    rows: Ints
    sector: int | None = None
    """If this is the differential equation, the sector in which it holds."""


@immutable
class _Trace:
    """A ray, as series in the distance along it (and in 3D, along the edge)."""

    restrict: Floats
    """The matrix that takes a series in space to its values on the ray."""
    slope: Floats
    """The same for its derivative along the normal."""
    expand: Expander


@dataclass
class Expansion:
    """The Taylor series of the solution about a tip, in coordinates divided by `length`."""

    problem: Problem
    tip: Floats
    frame: Floats
    rays: Sequence[Ray]
    sectors: Sequence[Sector]
    length: float
    rough_exponent: float = math.inf
    """The power of r that is forced by data or curves that have no Taylor series."""
    _systems: dict[int, list[_Equations]] = field(default_factory=dict)

    @property
    def _algebra(self) -> Series:
        return series_in(len(self.tip))

    @np.errstate(all="ignore")
    def first_logarithm(self, degree: int) -> float:
        """The least degree, up to the given one, at which no polynomial will do; else infinity."""
        self._system(0)
        if self.rough_exponent <= degree:
            degree = math.ceil(self.rough_exponent) - 1
        # In time, u_t acts as a source. It obeys the same problem with the data differentiated.
        rate, found = None, math.inf
        for times in reversed(range(degree // 2 + 1 if self.problem.time else 1)):
            rate, reached = self._solve(self._system(times), degree - 2 * times, rate)
            if reached + 2 * times <= degree:
                found = reached + 2 * times
                degree = int(found) - 1
        return found

    def _solve(
        self, system: Sequence[_Equations], degree: int, rate: Floats | None
    ) -> tuple[Floats, float]:
        """The series that solve a system, and the degree at which they fail to.

        The first column is one solution, and each other column can be added to it at will.
        """
        s, count = self._algebra, len(self.sectors)
        matrix, right, row_degree = self._assemble(system, rate)
        inside = np.repeat([sector.material > 0 for sector in self.sectors], s.size)
        column_degree = np.where(inside, np.tile(s.degrees, count), -1)
        leading = np.abs(matrix * (row_degree[:, None] == column_degree)).max(axis=1, keepdims=True)
        leading[leading == 0] = 1
        matrix, right = matrix / leading, right / leading
        cancelled = _CANCELLED if self.rough_exponent > 1 else _CANCELLED_IF_ROUGH

        series = np.zeros((count * s.size, right.shape[1]))
        for n in range(degree + 1):
            rows, columns = row_degree == n, column_degree == n
            rest = right[rows] - matrix[rows] @ series
            left, values, null = np.linalg.svd(matrix[rows][:, columns])
            rank = np.count_nonzero(values > _NULL)
            terms = np.abs(right[rows]) + np.abs(matrix[rows]) @ np.abs(series)
            scale = np.abs(right[row_degree <= n + 2]).max(axis=0)
            scale += np.abs(series).max(axis=0) * max(largest(matrix[rows]), 1)
            allowed = cancelled * np.abs(left[:, rank:].T) @ terms + _ROUNDOFF * scale
            if np.any(np.abs(left[:, rank:].T @ rest) > allowed):
                return series, n
            series[columns] = null[:rank].T @ (left[:, :rank].T @ rest / values[:rank, None])
            free = np.zeros((len(series), len(null) - rank))
            free[columns] = null[rank:].T
            series = np.hstack([series, free])
            right = np.hstack([right, np.zeros((len(right), free.shape[1]))])
        return series, math.inf

    def _assemble(
        self, system: Sequence[_Equations], rate: Floats | None
    ) -> tuple[Floats, Floats, Ints]:
        """The matrix, a right side for each column of u_t, and the degree of each row."""
        s, matrices, sides = self._algebra, [], []
        for equations in system:
            matrix = np.zeros((s.size, len(self.sectors), s.size))
            for sector, block in equations.blocks.items():
                matrix[:, sector] += block
            right = np.zeros((s.size, 1 if rate is None else rate.shape[1]))
            right[:, 0] = equations.data
            if rate is not None and (k := equations.sector) is not None:
                capacity = self._in_sector(k)(self.problem.capacity, 0)
                right += self.length**2 * s.times(capacity) @ rate[k * s.size : (k + 1) * s.size]
            matrices.append(matrix.reshape(s.size, -1)[equations.rows])
            sides.append(right[equations.rows])
        degrees = [s.degrees[equations.rows] + equations.order for equations in system]
        return np.vstack(matrices), np.vstack(sides), np.concatenate(degrees)

    def _system(self, times: int) -> list[_Equations]:
        """The equations that u obeys when it is differentiated in time so many times."""
        if times not in self._systems:
            inside = [k for k, sector in enumerate(self.sectors) if sector.material]
            system = [self._differential_equation(k, times) for k in inside]
            for k, ray in enumerate(self.rays):
                system += (
                    [self._wall(k, times)] if ray.kind == "wall" else self._interface(k, times)
                )
            self._systems[times] = system
        return self._systems[times]

    @cached_property
    def _some_eigenvalue(self) -> float:
        """Times length². Any will do that makes lambda capacity u as large as the other terms."""
        p, inside = self.problem, [k for k, sector in enumerate(self.sectors) if sector.material]
        expanders = [self._in_sector(k) for k in inside]
        ratios = [
            largest(expand(p.beta, 1)) / largest(expand(p.capacity, 2)) for expand in expanders
        ]
        return _NO_SPECIAL_NUMBER * min(ratios)

    def _differential_equation(self, k: int, times: int) -> _Equations:
        s, p, expand = self._algebra, self.problem, self._in_sector(k)
        beta = s.times(expand(p.beta, 1))
        block = -(self.length**2) * s.times(expand(p.sigma, 2))
        if p.modal:
            block += self._some_eigenvalue * s.times(expand(p.capacity, 2))
        for factor, derivative in zip(p.axis_factors, s.derivatives, strict=True):
            block += factor * derivative @ beta @ derivative
        for speed, derivative in zip(p.advection, s.derivatives, strict=False):
            block -= self.length * s.times(expand(speed, 2)) @ derivative
        if p.revolution:
            radius = self.tip[0] * s.one + self.length * s.variables[0]
            hoop = p.revolution * p.axis_factors[0] * self.length * s.times(s.power(radius, -1))
            block += hoop @ beta @ s.derivatives[0]
        source = self.length**2 * expand(_rate(p.source, times), 2)
        return _Equations({k: block}, source, 2, np.flatnonzero(s.degrees <= DEGREE - 2), k)

    def _wall(self, k: int, times: int) -> _Equations:
        """a u + b du/dn = value"""
        s, ray = self._algebra, self.rays[k]
        assert ray.condition is not None
        condition, order = self.problem.conditions[ray.condition], 0 if ray.dirichlet else 1
        sector, outwards = (k, -1) if self.sectors[k].material else (k - 1, 1)
        trace = self._trace(ray, outwards)
        expand = self._on_ray(trace, ray, self.sectors[sector].material, -outwards)
        block = s.times(expand(condition.a, order)) @ trace.restrict
        if not ray.dirichlet:
            block += s.times(expand(condition.b, order)) @ trace.slope
        value = expand(_rate(condition.value, times), order)
        return _Equations({sector: block}, value, order, self._rows_on_ray(order))

    def _interface(self, k: int, times: int) -> Iterator[_Equations]:
        """[u] - resistance mean(beta du/dn) = g and [beta du/dn] = q, as in `Coupling`."""
        s, ray, coupling = self._algebra, self.rays[k], self.problem.coupling
        sides = [(k - 1) % len(self.sectors), k]
        materials = [self.sectors[sector].material for sector in sides]
        later = 1 if materials[1] >= materials[0] else -1
        trace = self._trace(ray, later)
        resistance, order = 0 * s.one, 1 if ray.contact else 0
        for contact in coupling.contacts if ray.contact else ():
            if set(contact.between) == set(materials):
                resistance = self._on_ray(trace, ray, 1, later)(contact.resistance, 1)
        half_resistance = s.times(resistance) / 2

        values, fluxes, g, q = {}, {}, 0 * s.one, 0 * s.one
        for sector, material, way in zip(sides, materials, (-1, 1), strict=True):
            own = ray
            if ray.periodic:  # Each side lies at its own image of the tip.
                tip = self.rays[sector].tip
                own = replace(ray, tip=tip, probe=ray.probe + (tip - ray.tip))
                trace = self._trace(own, later)
            expand, sign = self._on_ray(trace, own, material, way), way * later
            flux = s.times(expand(self.problem.beta, 1)) @ trace.slope
            values[sector] = sign * trace.restrict - half_resistance @ flux
            fluxes[sector] = sign * flux
            if materials[0] != materials[1]:
                g = g + sign * expand(_rate(coupling.values, times), order)
                q = q + sign * expand(_rate(coupling.fluxes, times), 1)
            if ray.contact and coupling.contact_fluxes is not None:
                g = g - half_resistance @ expand(_rate(coupling.contact_fluxes, times), 1)
        if ray.periodic and not times and (materials[0] == materials[1] or coupling.adds_gain):
            crossed = -np.rint(ray.across / np.linalg.norm(ray.across))
            gain = sum(
                self.problem.periodic[axis] * crossed[axis] for axis in self.problem.periodic
            )
            g = g + later * gain * s.one
        yield _Equations(values, g, order, self._rows_on_ray(order))
        yield _Equations(fluxes, q, 1, self._rows_on_ray(1))

    def _rows_on_ray(self, order: int) -> Ints:
        """A series on a ray does not use the last variable."""
        s = self._algebra
        return np.flatnonzero((np.array(s.powers)[:, -1] == 0) & (s.degrees <= DEGREE - order))

    def _trace(self, ray: Ray, way: int) -> _Trace:
        """The ray as a graph over its tangent. The normal points anticlockwise if `way` is 1."""
        s, cosine, sine = self._algebra, math.cos(ray.angle), math.sin(ray.angle)
        tangents = [cosine * self.frame[0] + sine * self.frame[1], *self.frame[2:]]
        up = way * (cosine * self.frame[1] - sine * self.frame[0])
        flat = np.asarray(sum(map(np.outer, tangents, s.variables)))
        height, normal = 0 * s.one, np.outer(up, s.one)
        if not ray.straight:
            expander = self._expander(ray.tip, np.array(s.variables), ray.probe)
            level = expander(ray.level)
            # A wall that departs from its tangent as r^p bends the flow along it by as much.
            self.rough_exponent = min(self.rough_exponent, max(expander.valid_below, 1))
            level[0], rise = 0, level[1 : len(up) + 1] @ up
            for _ in range(DEGREE - 1):  # Each step of Newton's method gains a degree.
                height = height - s.substitution(list(flat + np.outer(up, height))) @ level / rise
            for tangent, derivative in zip(tangents, s.derivatives, strict=False):
                normal = normal - np.outer(tangent, derivative @ height)
            square = np.asarray(sum(s.times(component) @ component for component in normal))
            normal = normal @ s.times(s.power(square, -1 / 2)).T
        position = flat + np.outer(up, height)
        restrict = s.substitution(list(position))
        slopes = zip(normal, s.derivatives, strict=True)
        slope = np.asarray(sum(s.times(n) @ restrict @ d for n, d in slopes)) / self.length
        unit = way * ray.across / np.linalg.norm(ray.across)
        normals = {name: Term(n, at) for name, n, at in zip(NORMAL, normal, unit, strict=False)}
        return _Trace(restrict, slope, self._expander(ray.tip, position, ray.probe, normals))

    def _expander(
        self, tip: Floats, offset: Floats, probe: Floats, more: dict[str, Term] | None = None
    ) -> Expander:
        s, time = self._algebra, np.float64(self.problem.time)
        position = np.outer(tip, s.one) + self.length * offset
        terms = {
            name: Term(x, at) for name, x, at in zip(COORDINATES, position, probe, strict=False)
        }
        return Expander(s, {**terms, "t": Term(time * s.one, time), **(more or {})})

    def _in_sector(self, k: int) -> Callable[[Data, int], Floats]:
        sector = self.sectors[k]
        expander = self._expander(
            self.rays[k].tip, np.array(self._algebra.variables), sector.inside
        )
        return lambda data, order: self._expand(expander, data.formula(sector.material), order)

    def _on_ray(
        self, trace: _Trace, ray: Ray, material: int, way: int
    ) -> Callable[[Data, int], Floats]:
        """Expands data along a ray, as their limit from the side to which `way` points."""

        def expand(data: Data, order: int) -> Floats:
            formula = data.formula(material)
            if formula.constant is not None:
                return trace.expand(formula)
            terms = dict(trace.expand.variables)
            for name, at in zip(COORDINATES, ray.probe + way * ray.across, strict=False):
                terms[name] = Term(terms[name].series, at)
            mirror = ray.probe - way * ray.across if data.on_edge else None
            return self._expand(Expander(self._algebra, terms, mirror), formula, order)

        return expand

    def _expand(self, expander: Expander, formula: Formula, order: int) -> Floats:
        """A datum that acts on the derivatives of u of the given order."""
        series = expander(formula)
        if expander.valid_below <= DEGREE:
            exponent = max(order + expander.rough_power(formula), _LEAST_ROUGH_EXPONENT)
            self.rough_exponent = min(self.rough_exponent, exponent)
        return series


def _rate(data: Data, times: int) -> Data:
    for _ in range(times):
        data = data.derivative("t")
    return data
