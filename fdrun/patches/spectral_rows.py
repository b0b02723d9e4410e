"""The equations of a spectral patch, one at each of its points.

    inside a panel:        r² (Σ (diffusion u_xx + drift u_x) - sigma u) = r² source
    on a wall:             a u + b du/dn = value
    between two sectors:   the two conditions of an interface, one at each of the paired points
    between two rings:     u and u_t are continuous
    on a fan's last circle:  u_t = 0

The rim has no rows here: it is tied to whatever lies around the patch. Times r, the derivative
outwards is -T, and that around is d/dθ = (1/w) d/dη, where

    T = d/dt - c d/dη,    θ = a(t) + η w(t),    c = θ_t / w.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints, subset
from fdrun.geometry.grid import roundoff
from fdrun.operators.operator import Sparse
from fdrun.patches.rows import Rows
from fdrun.patches.spectral import Spectral
from fdrun.problems.boundary import Boundary
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Interface

_NEAREST_DATA = 256
"""In units of round-off, the least distance from the tip at which data are read."""
_NEGLIGIBLE = 1e-16


class _Entries:
    """A sparse matrix in the making."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._parts: list[tuple[Ints, Ints, Floats | float]] = []

    def __bool__(self) -> bool:
        return any(np.any(weights) for _, _, weights in self._parts)

    def add(self, rows: Ints, columns: Ints, weights: Floats | float) -> None:
        """The three need only broadcast against each other."""
        self._parts.append((rows, columns, weights))

    def matrix(self) -> Sparse:
        shapes = [np.broadcast(*part) for part in self._parts]
        count, start = sum(shape.size for shape in shapes), 0
        (rows, columns), weights = np.empty((2, count), dtype=np.int32), np.empty(count)
        for part, shape in zip(self._parts, shapes, strict=True):
            here = slice(start, start + shape.size)
            rows[here].reshape(shape.shape)[...] = part[0]
            columns[here].reshape(shape.shape)[...] = part[1]
            weights[here].reshape(shape.shape)[...] = part[2]
            start += shape.size
        return sparse.csr_array((weights, (rows, columns)), shape=(self.size, self.size))


@dataclass
class _Form:
    """At each point, the coefficients of the derivatives by t and η in a linear expression."""

    t: Floats
    eta: Floats
    t_t: Floats | None = None
    eta_eta: Floats | None = None
    t_eta: Floats | None = None


@dataclass
class _Conditions:
    """The rows on the sides and circles, as weights on u and on r du/dn at the points."""

    on_values: _Entries
    on_normals: _Entries
    rows: list[Ints] = field(default_factory=list)
    """Those that take data."""
    data: list[Callable[[float], Floats]] = field(default_factory=list)


class _Geometry:
    """r, θ and their derivatives at each point of a patch."""

    def __init__(self, patch: Spectral, tiny: Floats) -> None:
        chart, each = patch.chart, np.arange(patch.size)
        self.r, self.polar = chart.scale(patch.depth), chart.polar

        def across(sides: Floats) -> tuple[Floats, Floats]:
            start, end = sides[patch.sector, each], sides[patch.sector + 1, each]
            return start + patch.across * (end - start), end - start

        self.theta, self.width = across(chart.sides(patch.depth))
        first, second = chart.turning(patch.depth)
        self.theta_t, self.width_t = across(first)
        self.theta_tt, _ = across(second)
        self.outwards = chart.outwards(self.theta)
        self.around = np.array([-self.outwards[1], self.outwards[0]])

        # Data are read where the point can still be told from the tip, and from the sides.
        nearest = _NEAREST_DATA * tiny.max() / np.minimum(self.width, 1)
        self.points = chart.points(patch.depth, self.theta, nearest) + chart.shifts(patch.sector)
        self.radius = self.points[0]
        """In a body of revolution, the distance from the axis."""
        if chart.polar and abs(chart.centre[0, 0]) <= 16 * tiny[0, 0]:
            self.radius = self.r * self.outwards[0]
        self.nudge = 16 * tiny * self.around * np.where(patch.across < 0.5, 1, -1)

    def normal(self, numbers: Ints) -> Floats:
        """At points of a side, the unit normal that points the way that θ rises."""
        slant = self.theta_t[numbers]
        normal = (slant * self.outwards[:, numbers] + self.around[:, numbers]) / np.hypot(1, slant)
        normal[np.abs(normal) < 1e-15] = 0
        return np.asarray(normal)

    def normal_derivative(self, on_hole: Ints) -> _Form:
        """r du/dn, for that normal. On the wall of a hole it points at the centre instead."""
        length = np.hypot(1, self.theta_t)
        form = _Form(t=-self.theta_t / length, eta=length / self.width)
        form.t[on_hole], form.eta[on_hole] = 1, 0
        return form


def spectral_rows(problem: Problem, patch: Spectral) -> Rows:
    geometry = _Geometry(patch, roundoff(problem.box))
    inside = np.concatenate([panel.numbers[1:-1, 1:-1].ravel() for panel in patch.panels])
    weight = (geometry.r[inside] / patch.chart.size) ** 2

    def values(data: Data, t: float = 0.0) -> Floats:
        points, nudge = subset(geometry.points, inside), subset(geometry.nudge, inside)
        return data.at(points, patch.side[inside], nudge=nudge, t=t)

    def sample(data: Data, t: float = 0.0) -> Floats:
        vector = np.zeros(patch.size)
        vector[inside] = weight * values(data, t)
        return vector

    beta, drift = np.zeros(patch.size), np.zeros((2, patch.size))
    beta[inside] = values(problem.beta) / patch.chart.size**2
    if not problem.beta.piecewise_constant:
        for axis in range(2):
            drift[axis, inside] = values(problem.beta.derivative(axis)) / patch.chart.size**2
    for axis, speed in enumerate(problem.advection):
        drift[axis, inside] -= values(speed) / patch.chart.size**2
    diffusion = np.outer(problem.axis_factors, beta)
    if problem.revolution:
        drift[0, inside] += problem.revolution * diffusion[0, inside] / geometry.radius[inside]
    equation = _collocate(patch, _equation(geometry, diffusion, drift), inside)

    conditions = _Conditions(_Entries(patch.size), _Entries(patch.size))
    _join_rings(patch, conditions.on_values)
    held = _close_sides(problem, patch, geometry, conditions)
    on_borders = conditions.on_values.matrix()
    if conditions.on_normals:
        on_normals, form = conditions.on_normals.matrix(), geometry.normal_derivative(patch.on_hole)
        on_borders = on_borders + on_normals @ _collocate(patch, form, on_normals.indices)
    rows = np.concatenate(conditions.rows)
    return Rows(
        coupling=equation + on_borders,
        lift=_lift(rows, patch.size),
        reaction=sample(problem.sigma),
        data=lambda t: np.concatenate([data(t) for data in conditions.data]),
        sample=sample,
        points=geometry.points,
        side=patch.side,
        held=held,
    )


def _lift(rows: Ints, size: int) -> Sparse:
    """Each of these rows takes one datum, in their order."""
    starts = np.append(0, np.bincount(rows, minlength=size).cumsum())
    return sparse.csr_array((-np.ones(len(rows)), rows.argsort(), starts), (size, len(rows)))


def _equation(geometry: _Geometry, diffusion: Floats, drift: Floats) -> _Form:
    """r² Σ (diffusion u_xx + drift u_x)."""
    outwards, around = geometry.outwards, geometry.around
    radial, angular = (np.sum(diffusion * e**2, axis=0) for e in (outwards, around))
    skew = 2 * outwards[0] * outwards[1] * (diffusion[0] - diffusion[1])
    on_t = -geometry.r * np.sum(drift * outwards, axis=0)
    on_theta = geometry.r * np.sum(drift * around, axis=0)
    if geometry.polar:  # Its scale and its directions change from point to point.
        on_t, on_theta = on_t + radial - angular, on_theta + skew
    # This is radial T² + angular d²/dθ² + skew T d/dθ + on_t T + on_theta d/dθ, by t and η.
    w, c = geometry.width, geometry.theta_t / geometry.width
    bending = (2 * c * geometry.width_t - geometry.theta_tt) / w
    return _Form(
        t=on_t,
        eta=radial * bending - skew * geometry.width_t / w**2 - on_t * c + on_theta / w,
        t_t=radial,
        eta_eta=radial * c**2 + angular / w**2 - skew * c / w,
        t_eta=skew / w - 2 * radial * c,
    )


def _collocate(patch: Spectral, form: _Form, numbers: Ints) -> Sparse:
    """The matrix of a form, with rows at the given points only. It may hold zeros."""
    wanted = np.zeros(patch.size, dtype=bool)
    wanted[numbers] = True
    weights, columns, lengths = [], [], np.zeros(patch.size, dtype=np.int32)
    for panel in patch.panels:
        i, j = np.nonzero(wanted[panel.numbers])
        rows, each = panel.numbers[i, j], np.arange(len(i))
        (by_t, by_t_t), angular = panel.by_depth, panel.angular
        spoke, circle = form.t[rows, None] * by_t[i], form.eta[rows, None] * angular.first[j]
        if form.t_t is not None and form.eta_eta is not None:
            spoke += form.t_t[rows, None] * by_t_t[i]
            circle += form.eta_eta[rows, None] * angular.second[j]
        if form.t_eta is not None and _matters(form.t_eta[rows], circle):
            # A mixed derivative joins each point to the whole panel.
            row = (form.t_eta[rows, None] * by_t[i])[:, :, None] * angular.first[j, None, :]
            row[each, :, j] += spoke
            row[each, i, :] += circle
            row_columns = np.tile(panel.numbers.ravel(), (len(i), 1))
        else:
            circle[each, j] += spoke[each, i]
            spoke[each, i] = 0
            row = np.hstack([spoke, circle])
            row_columns = np.hstack([panel.numbers.T[j], panel.numbers[i]])
        weights.append(row.ravel())
        columns.append(row_columns.ravel())
        lengths[rows] = row_columns.shape[1]
    starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
    parts = np.concatenate(weights), np.concatenate(columns, dtype=np.int32), starts
    return sparse.csr_array(parts, shape=(patch.size, patch.size))


def _matters(coefficient: Floats, others: Floats) -> bool:
    return bool(
        coefficient.any() and np.any(np.abs(coefficient) > _NEGLIGIBLE * np.abs(others).min(axis=1))
    )


def _join_rings(patch: Spectral, on_values: _Entries) -> None:
    """A ring takes u from the ring around it, and gives u_t back. Their spokes may differ."""
    closed = patch.panels if patch.chart.polar else []
    for panel in closed[: -len(patch.rings[0])] if patch.chart.ends_at_wall else closed:
        spokes = panel.numbers.T[1:-1]
        on_values.add(spokes[:, -1:], spokes, -panel.by_depth[0][-1])
    for outer, inner in zip(patch.panels, patch.panels[len(patch.rings[0]) :], strict=False):
        above, below = outer.numbers[-1], inner.numbers[0]
        down = outer.angular.interpolation(inner.angular.points[1:-1])
        up = inner.angular.interpolation(outer.angular.points[1:-1])
        on_values.add(below[1:-1, None], above, down)
        on_values.add(below[1:-1], below[1:-1], -1.0)
        slopes = inner.by_depth[0][0][:, None] * up[:, None]
        on_values.add(above[1:-1, None, None], inner.numbers, slopes)


def _close_sides(
    problem: Problem, patch: Spectral, geometry: _Geometry, conditions: _Conditions
) -> Ints:
    """Add the rows on every side. Returns the points at which a wall's condition involves u."""
    materials, held = patch.chart.materials, [patch.rim[:0]]
    for seam in patch.chart.seams:
        near, far = patch.on_side(seam.before, -1), patch.on_side(seam.after, 0)
        if materials[seam.before] and materials[seam.after]:
            join = problem.across_period if seam.periodic else problem.interface
            at = geometry.points[:, near], geometry.normal(near), patch.side[near]
            _interface(join(*at, patch.side[far]), geometry, conditions, near, far)
        elif len(near) or len(far):
            way, numbers = (1, near) if len(near) else (-1, far)
            at = geometry.points[:, numbers], way * geometry.normal(numbers), patch.side[numbers]
            if seam.condition is None:
                wall = problem.boundary(*at)
            else:
                chosen = np.full(len(numbers), seam.condition)
                wall = Boundary(problem.conditions, *at, roundoff(problem.box), chosen)
            held.append(_wall(wall, geometry.r[numbers], way, conditions, numbers))
    if len(numbers := patch.on_hole):
        at = geometry.points[:, numbers], -geometry.outwards[:, numbers], patch.side[numbers]
        held.append(_wall(problem.boundary(*at), geometry.r[numbers], 1, conditions, numbers))
    return np.concatenate(held)


def _wall(wall: Boundary, r: Floats, way: int, conditions: _Conditions, numbers: Ints) -> Ints:
    """`way` times the normal of the side is the outward normal."""
    a, b = wall.coefficients()
    scale = -1 / (np.abs(a) * r + np.abs(b))
    conditions.on_values.add(numbers, numbers, scale * a * r)
    conditions.on_normals.add(numbers, numbers, scale * b * way)
    conditions.rows.append(numbers)
    conditions.data.append(lambda t: scale * r * wall.values(t))
    return np.asarray(numbers[a != 0])


def _interface(
    interface: Interface,
    geometry: _Geometry,
    conditions: _Conditions,
    near: Ints,
    far: Ints,
) -> None:
    """`near` are the points that end one sector, and `far` those that start the next."""
    r, resistance, (beta_near, beta_far) = (
        geometry.r[near],
        interface.resistance(),
        interface.betas(),
    )

    # r [u] - resistance · mean(beta r du/dn) = r g
    scale = 1 / (r + resistance * (beta_near + beta_far) / 2)
    conditions.on_values.add(near, far, scale * r)
    conditions.on_values.add(near, near, -scale * r)
    conditions.on_normals.add(near, near, -scale * resistance * beta_near / 2)
    conditions.on_normals.add(near, far, -scale * resistance * beta_far / 2)

    # [beta r du/dn] = r q
    total = beta_near + beta_far
    conditions.on_normals.add(far, far, beta_far / total)
    conditions.on_normals.add(far, near, -beta_near / total)

    conditions.rows += [near, far]
    factors = np.array([scale * r, r / total])
    conditions.data.append(lambda t: np.ravel(factors * interface.jumps(t)))
