"""Take out the stiffness that a grid adds at a singular corner, in 2D.

Near such a corner u is a multiple of s = r^lambda f(theta), which no multilinear function can
follow. So the scheme gives s a wrong energy, as if a short circuit sat on the tip, and every flow
and distant value errs by h^(2 lambda). An energy correction removes that error by changing the
matrix A at the tip, until s has its true energy (Egger, Rüde and Wohlmuth 2014).

The tip may lie anywhere in its cell, so the change is found for each corner, from a small patch:

    s_h = s - A⁻¹ A s             what the scheme makes of s
    excess = s_h · A s            its energy, less the true one
    A - gamma w wᵀ                the new matrix, where gamma = excess / (m (m + excess))

Here w is the flow that the part of s_h which is not linear drives among the unknowns at the tip,
and m = w · s_h is that part's energy. A function that is linear in each material does not feel the
change. So the scheme stays conservative, symmetric, and exact for such functions.

On a periodic wall the patch goes on at the opposite wall, whose unknowns are moved beside the tip.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from fdrun.arrays import Floats, Ints, Nodal, distinct
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.operator import Sparse
from fdrun.problems.singular import singular_places
from fdrun.volumes.cells import weighted
from fdrun.volumes.conduction import Conduction
from fdrun.volumes.singular_mode import SingularMode

_RADIUS = 8.0
"""Of the patch, in steps. The cells beyond it keep their small share of the excess."""
_LEAST_RADIUS = 3.0
"""A corner with no room for a patch of this radius is left as it is."""
_MARGIN = 1.5
"""In steps, between the patch and the next corner or edge."""
_TIP = 2.5
"""In steps: the radius within which the matrix changes."""
_MOST_CHANGE = 8.0
"""The factor by which the matrix may soften or stiffen, so that it stays well clear of singular."""
_MOST_VARIATION = 0.5
"""Relative, of beta over the patch, or the Biot number of a wall there. With more, s is not yet the
shape of u on this grid."""
_GAUSS_POINTS = 12


def corner_corrections(
    conduction: Conduction, cut: Cut, beta: Nodal, rows: Ints, outflow: Sparse
) -> Sparse:
    """What to add to `outflow`, the irregular rows of the conduction matrix."""
    problem, step = conduction.problem, float(cut.grid.spacing.max())
    places = singular_places(problem) if problem.dimension == 2 and not problem.anisotropy else ()
    entries: list[tuple[Floats, Ints, Ints]] = [(np.zeros(0), rows[:0], rows[:0])]
    halves = [np.ptp(problem.box[axis]) / 2 for axis in problem.periodic]
    for mode in filter(None, map(SingularMode.at, places)):
        radius = min(min([mode.place.clearance, *halves]) - _MARGIN * step, _RADIUS * step)
        if radius >= _LEAST_RADIUS * step:
            tip, change = _Patch(conduction, cut, beta, rows, outflow, mode, radius).correction()
            row, column = np.meshgrid(np.searchsorted(rows, tip), tip, indexing="ij")
            entries.append((change.ravel(), row.ravel(), column.ravel()))
    weights, row, column = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((weights, (row, column)), outflow.shape)


def _cutoff(r: Floats) -> tuple[Floats, Floats]:
    """A function of the share r of the radius, which falls smoothly from 1 to 0; and its slope."""
    x = np.clip((r - 0.3) / 0.7, 0, 1)
    return (1 + np.cos(np.pi * x)) / 2, -np.pi / 1.4 * np.sin(np.pi * x)


@immutable
class _Patch:
    conduction: Conduction
    cut: Cut
    beta: Nodal
    rows: Ints
    outflow: Sparse
    mode: SingularMode
    radius: float

    def correction(self) -> tuple[Ints, Floats]:
        """The unknowns at the tip, and the change in the matrix among them."""
        entries, true_energy = self._entries, self._true_energy()
        distance, nothing = self._distance(entries), (entries[:0], np.zeros((0, 0)))
        near = distance < _TIP * self.cut.grid.spacing.max()
        tip = np.flatnonzero(near & np.isin(entries, self.rows))
        if true_energy is None or not len(tip):
            return nothing
        matrix = self._matrix()
        columns = distinct(matrix.indices, entries)
        narrow = matrix.data, np.searchsorted(columns, matrix.indices), matrix.indptr
        matrix = sparse.csr_array(narrow, (len(entries), len(columns)))
        inner, s = np.searchsorted(columns, entries), self._mode_at(columns)

        residual = _cutoff(distance / self.radius)[0] * (matrix @ s)
        loads = np.column_stack([residual, np.eye(len(entries))[:, tip]])
        responses = np.linalg.solve(matrix[:, inner].toarray(), loads)
        s_h = s[inner] - responses[:, 0]
        excess = s_h @ residual - true_energy

        free = self._unseen_by_lines(entries[tip])
        w = free @ np.linalg.solve(free.T @ responses[tip, 1:] @ free, free.T @ s_h[tip])
        m = w @ s_h[tip]
        if not m > 0:
            return nothing
        softening = np.clip(1 + excess / m, 1 / _MOST_CHANGE, _MOST_CHANGE)
        return entries[tip], (1 / softening - 1) / m * np.outer(w, w)

    @cached_property
    def _entries(self) -> Ints:
        """The patch's unknowns, in order."""
        grid, tips = self.cut.grid, np.transpose(self.mode.place.tips)
        window = [
            np.flatnonzero(np.abs(x[:, None] - c).min(axis=1) < self.radius)
            for x, c in zip(grid.axes, tips, strict=True)
        ]
        nodes = np.ravel_multi_index(np.ix_(*window), grid.shape).ravel()
        extras = grid.size + np.flatnonzero(np.isin(self.conduction.elements.extra_nodes, nodes))
        entries = np.append(nodes[self.cut.unknown.ravel()[nodes]], extras)
        idle = self.rows[np.diff(self.outflow.indptr) == 0]
        return entries[(self._distance(entries) < self.radius) & ~np.isin(entries, idle)]

    def _points(self, entries: Ints) -> Floats:
        return self.cut.grid.points(self.conduction.elements.nodes_of(entries))

    def _image(self, points: Floats) -> Ints:
        """The nearest of the tip's images."""
        tips = np.array(self.mode.place.tips)[:, :, None]
        return np.asarray(np.sum((points - tips) ** 2, axis=1).argmin(axis=0))

    def _from_tip(self, points: Floats) -> Floats:
        return np.asarray(points - np.transpose(self.mode.place.tips)[:, self._image(points)])

    def _distance(self, entries: Ints) -> Floats:
        return np.asarray(np.hypot(*self._from_tip(self._points(entries))))

    def _matrix(self) -> Sparse:
        """The rows of the patch's unknowns."""
        irregular = np.isin(self._entries, self.rows)
        parts = [
            self.outflow[np.searchsorted(self.rows, self._entries[irregular])],
            self.conduction.in_whole_cells(self._entries[~irregular], self.beta),
        ]
        order = np.argsort(~irregular, kind="stable")
        return sparse.vstack(parts, format="csr")[np.argsort(order)]

    def _mode_at(self, entries: Ints) -> Floats:
        """An unknown of an element takes the mode from that element's side of the rays."""
        elements, points = self.conduction.elements, self._points(entries)
        corner, element = np.nonzero(np.isin(elements.entries, entries))
        seen_from = points.copy()
        place = np.searchsorted(entries, elements.entries[corner, element])
        seen_from[:, place] = elements.fragments.point[:, element]
        return self.mode.values(self._from_tip(points), self._from_tip(seen_from))

    def _unseen_by_lines(self, entries: Ints) -> Floats:
        """A basis, as columns, of the weights that give zero for 1, x and y in each material,
        and on each side of a periodic wall."""
        elements, grid = self.conduction.elements, self.cut.grid
        extras = entries[entries >= grid.size] - grid.size
        side = np.append(
            self.cut.side.ravel()[entries[entries < grid.size]], elements.extra_sides[extras]
        )
        points, bases = self._points(entries), []
        x, y = self._from_tip(points) / grid.h
        part = side * len(self.mode.place.tips) + self._image(points)
        for own in part == np.unique(part)[:, None]:
            basis = linalg.null_space(np.array([x**0, x, y])[:, own])
            bases.append(np.eye(len(side))[:, own] @ basis)
        return np.hstack(bases)

    def _true_energy(self) -> float | None:
        """∫ beta grad s · grad(cutoff s), and the like on Robin walls; None if these vary too much.

        It is zero if beta is constant in each sector and no wall exchanges heat.
        """
        problem, mode, place = self.conduction.problem, self.mode, self.mode.place
        x, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        x, weights = (x + 1) / 2, weights / 2
        r, (cutoff, slope), energy = self.radius * x, _cutoff(x), 0.0
        radial = weights * r ** (2 * mode.power)

        def around(tip: Floats, angles: Floats) -> Floats:
            directions = np.array([np.cos(angles), np.sin(angles)])[:, :, None]
            return np.asarray(tip[:, None] + (directions * r).reshape(2, -1))

        for k, (ray, sector) in enumerate(zip(place.rays, place.sectors, strict=True)):
            if sector.material:
                phi = sector.opening * x
                points = np.column_stack([sector.inside, around(ray.tip, ray.angle + phi)])
                beta = weighted(problem, points, problem.beta.at(points, sector.material))
                change = (beta[1:] - beta[0]).reshape(len(phi), len(r))
                if np.abs(change).max() > _MOST_VARIATION * beta[0]:
                    return None
                f, df = (part[:, None] for part in mode.angular(k, phi))
                density = mode.power * (mode.power * cutoff / x * (f**2 + df**2) + slope * f**2)
                energy += sector.opening * float(weights @ (change * density) @ radial)
            if ray.kind == "wall" and not ray.dirichlet:
                inside = k if sector.material else k - 1
                own, points = place.sectors[inside], around(ray.tip, np.array([ray.angle]))
                normal = (-1 if sector.material else 1) * np.array(
                    [[-np.sin(ray.angle)], [np.cos(ray.angle)]]
                )
                wall = problem.boundary(
                    points, np.repeat(normal, len(r), 1), np.full(len(r), own.material)
                )
                a, b = wall.coefficients()
                if np.any(np.abs(a) * self.radius > _MOST_VARIATION * np.abs(b)):
                    return None
                f = mode.angular(inside, np.array(0.0 if sector.material else own.opening))[0]
                energy += self.radius * float(
                    f**2 * weighted(problem, points, own.beta * a / b * cutoff) @ radial
                )
        return energy
