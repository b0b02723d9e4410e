"""A problem as a drawing: the curves that may be edges, and what lies on each side of them."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas import Expr, Formula
from fdrun.formulas.expression import NORMAL, variables
from fdrun.geometry.corners import Corner, Drawing
from fdrun.geometry.corners_branches import apexes, seams
from fdrun.geometry.corners_curves import search_window
from fdrun.immutable import immutable
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular_exponents import Wedge
from fdrun.problems.singular_places import Ray, Sector

NARROW = 0.05
"""The opening below which a sector may be a cusp, if its sides' angles are only approximate."""


@immutable
class Surroundings:
    rays: tuple[Ray, ...]
    sectors: tuple[Sector, ...]
    held: Floats
    """The value of u on each Dirichlet ray."""
    jump: Floats
    """What u gains across each interface, anticlockwise."""

    def _spans(self) -> Iterator[list[int]]:
        """The rays from each wall or contact through the domain to the next, both included."""
        count = len(self.rays)
        ends = [k for k, ray in enumerate(self.rays) if ray.kind == "wall" or ray.contact]
        for first, last in itertools.pairwise([*ends, *(k + count for k in ends[:1])]):
            if self.sectors[first].material:
                yield [k % count for k in range(first, last + 1)]

    def wedges(self, axes: Floats) -> list[Wedge]:
        """`axes` are the directions of the angles 0 and pi/2, stretched to undo any anisotropy."""
        angles = np.array([ray.angle for ray in self.rays])
        x, y = np.linalg.cholesky(axes @ axes.T).T @ np.array([np.cos(angles), np.sin(angles)])
        angles += (np.arctan2(y, x) - angles + np.pi) % (2 * np.pi) - np.pi
        openings = np.diff(angles, append=angles[0] + 2 * np.pi).tolist()
        betas = [sector.beta for sector in self.sectors]
        wedges = []
        for *span, last in self._spans():
            sides = self.rays[span[0]].dirichlet, self.rays[last].dirichlet
            wedges.append(Wedge([openings[k] for k in span], [betas[k] for k in span], sides))
        return wedges or [Wedge(openings, betas, None)]

    def infinite_flows(self) -> Iterator[tuple[int, int]]:
        """Where u jumps at the tip, it is a multiple of theta, and du/dn on the walls is 1/r."""
        for first, *between, last in self._spans():
            rise = self.held[last] - self.held[first] - self.jump[between].sum()
            for k, sign in ((first, -1), (last, 1)) if abs(rise) > 0 else ():
                condition = self.rays[k].condition
                assert condition is not None
                yield condition, sign if rise > 0 else -sign


@immutable
class Survey:
    problem: Problem

    def drawing(self) -> Drawing:
        return Drawing.of(self.problem.box, self._edges(), self._markers(), self._labels)

    def apexes(self) -> list[Floats]:
        """In 2D, the points at which data that use r or theta may have a kink."""
        formulas = self._formulas(self._edge_data() + self._volume_data())
        return [point for formula in formulas for point in apexes(formula)]

    @cached_property
    def uniform(self) -> bool:
        """Whether a corner can be moved and turned without any change to its data."""
        data = self._edge_data() + self._volume_data()
        p = self.problem
        directed = p.anisotropy or p.velocity or p.revolution or p.periodic
        return all(datum.piecewise_constant for datum in data) and not directed

    # What the drawing is made of.

    def _volume_data(self) -> list[Data]:
        p = self.problem
        return [p.beta, p.sigma, p.source, p.capacity, *p.velocity]

    def _edge_data(self) -> list[Data]:
        p = self.problem
        on_walls = [data for c in p.conditions for data in (c.a, c.b, c.value)]
        resistances = [contact.resistance for contact in p.coupling.contacts]
        return [*on_walls, p.coupling.values, p.coupling.fluxes, *resistances]

    def _formulas(self, data: Sequence[Data]) -> list[Formula]:
        """Those that are not constant, at the time that the results refer to."""
        varying = {f.expr: f for datum in data for f in datum.distinct if f.constant is None}
        now = Formula(self.problem.time)
        return [f.substitute(t=now) if "t" in f.program.variables else f for f in varying.values()]

    def _seams(self, data: Sequence[Data]) -> list[Expr]:
        window = search_window(self.problem.box)
        return [level for formula in self._formulas(data) for level in seams(formula, *window)]

    @cached_property
    def _piecewise(self) -> dict[Data, list[Expr]]:
        """The coefficients that have branches, with their seams."""
        return {data: found for data in self._volume_data() if (found := self._seams([data]))}

    def _leaves(self) -> list[Formula]:
        p = self.problem
        return [*(p.domain.leaves if p.domain else ()), *p.partition.leaves]

    def _edges(self) -> list[Expr]:
        return [
            *(leaf.expr for leaf in self._leaves()),
            *itertools.chain(*self._piecewise.values()),
        ]

    def _markers(self) -> list[Expr]:
        choices = [c.where.leaves for c in self.problem.typed_conditions if c.where]
        levels = [leaf.expr for leaf in itertools.chain(*choices)]
        for seam in self._seams(self._edge_data()):
            levels += self._with_normals(seam) if variables(seam) & set(NORMAL) else [seam]
        return levels

    def _with_normals(self, seam: Expr) -> Iterator[Expr]:
        """A seam such as nx = 0, with each normal of each smooth leaf put in."""
        for leaf in self._leaves():
            gradient = [leaf.derivative(axis) for axis in range(self.problem.dimension)]
            size = Formula.total([slope**2 for slope in gradient]) ** 0.5
            for way in (1, -1) if leaf.expr.op != "distance" and size.constant != 0 else ():
                normal = {n: slope * way / size for n, slope in zip(NORMAL, gradient, strict=False)}
                yield Formula(seam).substitute(**normal).expr

    # What lies on each side of a curve.

    def material(self, points: Floats) -> Ints:
        """0 outside the domain."""
        p = self.problem
        low, high = np.array(p.box).T[:, :, None]
        inside = np.flatnonzero(((points > low) & (points < high)).all(axis=0))
        if p.domain:
            inside = inside[p.domain.level.raw(points[:, inside]) < 0]
        material = np.zeros(points.shape[1], dtype=np.intp)
        material[inside] = p.partition.side_at(points[:, inside])
        return material

    def _labels(self, points: Floats, across: Floats) -> Ints:
        """A number for each pair of materials, and in 3D for each condition; 0 off the edges."""
        behind, ahead = self.material(points - across), self.material(points + across)
        edge = behind != ahead
        within = np.flatnonzero(~edge & (ahead > 0))
        edge[within] = self._data_change(points[:, within], across[:, within], ahead[within])
        sorts = self.problem.partition.count + 1
        label = np.minimum(behind, ahead) * sorts + np.maximum(behind, ahead)
        if self.problem.dimension == 3:
            label += sorts**2 * (self._walls(points, across, behind, ahead)[0] + 1)
        return np.asarray(label * edge)

    def _data_change(self, points: Floats, across: Floats, material: Ints) -> Bools:
        """Whether a coefficient or the source jumps or kinks across each point."""
        change, step = np.zeros(len(material), dtype=bool), np.linalg.norm(across, axis=0)
        for data, side in itertools.product(self._piecewise, np.unique(material).tolist()):
            which, formula = material == side, data.formula(side)
            both = points[:, None, which] + np.array([[-1], [1]]) * across[:, None, which]
            value = formula(both, t=self.problem.time, needed=np.zeros(both.shape[1:], dtype=bool))
            slope = formula.gradient(both, t=self.problem.time, needed=np.zeros_like(value, bool))
            steepness = np.linalg.norm(slope, axis=0).max(axis=0)
            expected = 100 * step[which] * steepness + 1e-10 * np.abs(value).max(axis=0)
            change[which] |= np.abs(value[1] - value[0]) > expected
            change[which] |= np.linalg.norm(slope[:, 1] - slope[:, 0], axis=0) > 1e-6 * steepness
        return change

    def _walls(
        self, points: Floats, across: Floats, behind: Ints, ahead: Ints
    ) -> tuple[Ints, Floats]:
        """At points on walls, the condition and any Dirichlet value; elsewhere -1 and NaN."""
        wall = (behind > 0) != (ahead > 0)
        outwards = (across / np.linalg.norm(across, axis=0) * np.where(ahead, -1, 1))[:, wall]
        at = points[:, wall], outwards, (behind + ahead)[wall]
        condition, value = np.full(len(wall), -1), np.full(len(wall), np.nan)
        condition[wall] = self.problem.boundary(*at).chosen
        value[wall] = self.problem.known_values(*at, self.problem.time)
        return condition, value

    def surroundings(self, corners: Sequence[Corner]) -> Iterator[Surroundings]:
        """The rays and sectors of each corner. The problem is asked once, for all of them."""
        p, arms = self.problem, [arm for corner in corners for arm in corner.arms]
        probes = np.array([arm.probe for arm in arms]).T
        across = np.array([arm.across for arm in arms]).T
        behind, ahead = self.material(probes - across), self.material(probes + across)
        condition, held = self._walls(probes, across, behind, ahead)
        interface = (behind != ahead) & (condition < 0)
        contact, jump = np.zeros(len(arms), dtype=bool), np.zeros(len(arms))
        normal = (across / np.linalg.norm(across, axis=0))[:, interface]
        between = p.interface(probes[:, interface], normal, behind[interface], ahead[interface])
        contact[interface], jump[interface] = between.resistance() > 0, between.jumps(p.time)[0]

        tips = np.array([corner.point for corner in corners for _ in corner.arms]).T
        openings, middles = (np.hstack(c) for c in zip(*map(_sectors_of, corners), strict=True))
        middles = np.where(openings > NARROW, middles, probes + across)
        beta, filled = np.zeros(len(arms)), ahead > 0
        nudge = (middles - tips)[:, filled]
        beta[filled] = p.beta.at(tips[:, filled], ahead[filled], nudge=nudge, t=p.time)

        start = 0
        for corner in corners:
            own = list(range(start, start + len(corner.arms)))
            start += len(own)
            first = next((j for j, k in enumerate(own) if not behind[k]), 0)
            own, angle = own[first:] + own[:first], corner.arms[first].angle
            rays = []
            for k in own:
                ray = Ray(
                    kind="wall" if condition[k] >= 0 else "interface" if interface[k] else "data",
                    tip=corner.point,
                    angle=angle,
                    level=arms[k].level,
                    straight=arms[k].straight,
                    probe=arms[k].probe,
                    across=arms[k].across,
                    condition=int(condition[k]) if condition[k] >= 0 else None,
                    dirichlet=not np.isnan(held[k]),
                    contact=bool(contact[k]),
                )
                rays.append(ray)
                angle += float(openings[k])
            sectors = [
                Sector(int(ahead[k]), float(openings[k]), float(beta[k]), middles[:, k])
                for k in own
            ]
            yield Surroundings(tuple(rays), tuple(sectors), held[own], jump[own])


def _sectors_of(corner: Corner) -> tuple[Floats, Floats]:
    """The opening from each arm to the next, and a point halfway between them."""
    angles = np.array([arm.angle for arm in corner.arms])
    openings = np.maximum(np.diff(angles, append=angles[0] + 2 * np.pi), 0)
    middle = angles + openings / 2
    radius = np.linalg.norm(corner.arms[0].probe - corner.point)
    offsets = corner.frame[:2].T @ np.array([np.cos(middle), np.sin(middle)])
    return openings, corner.point[:, None] + radius * offsets
