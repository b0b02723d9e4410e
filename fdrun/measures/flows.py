"""The flow in through each boundary condition: the integral of q = beta du/dn along its wall.

Where the condition gives q, from its data and from u, that is integrated. On a wall where u is
held, q is a derivative of the solution, which is poor there and singular at corners. So it is
taken from the interior. For any weight w, the divergence theorem gives

    ∮ w q = ∫ beta grad u · grad w + ∫ w (source + sigma u + capacity u_t) + ∫ w [beta du/dn],

the last along the interfaces. A velocity adds capacity velocity · grad u to the source. With w = 1
on the wall in question and 0 on the other held walls, that is its flow. Where two held walls meet,
what w gets wrong is made up from the gradient.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, Nodal, subset, take
from fdrun.drivers.solution import Solution
from fdrun.immutable import immutable
from fdrun.measures.cutoffs import Ramp, Weight, weights_of_walls
from fdrun.measures.integrals import Quadrature
from fdrun.measures.integrands import nodal_gradient, with_gradient
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import singular_places

_STIFF_BIOT = 1000
"""A Robin wall with a larger Biot number is as good as held: its q is a small difference."""
_DEPTH_OF_BOX, _DEPTH_OF_BODY = 0.1, 0.5
"""A weight reaches this share of the box, and at most this share of volume over held wall. That
keeps its ramp away from the wall, and leaves a part of the domain for the balance to test."""


@immutable
class Sites:
    """The points of a rule."""

    points: Floats
    side: Ints
    read: Callable[[Reconstruction, bool], Floats]
    """A field's values there, and its gradient too if that is asked for."""


@immutable
class Density:
    """One term of div(beta grad u): a coefficient of the problem, times a field if there is one."""

    coefficient: Data
    field: Reconstruction | None = None

    def on_nodes(self, quadrature: Quadrature, t: float) -> Nodal:
        values = self.coefficient.on(quadrature.cut, t)
        return values if self.field is None else values * self.field.values

    def at(self, problem: Problem, sites: Sites) -> Floats:
        values = self.coefficient.at(sites.points, sites.side, t=problem.time)
        if self.field is None:
            return values
        return np.asarray(values * np.nan_to_num(sites.read(self.field, False)[0]))


@immutable
class Advection:
    """The term capacity velocity · grad u of div(beta grad u)."""

    u: Reconstruction

    def on_nodes(self, quadrature: Quadrature, t: float) -> Nodal:
        nodes, values = np.flatnonzero(with_gradient(self.u)), np.zeros(self.u.values.shape)
        speeds = (
            take(speed.on(quadrature.cut, t), nodes) for speed in quadrature.problem.advection
        )
        slopes = nodal_gradient(self.u, nodes)
        values.ravel()[nodes] = sum(v * slope for v, slope in zip(speeds, slopes, strict=True))
        return values

    def at(self, problem: Problem, sites: Sites) -> Floats:
        speeds = [v.at(sites.points, sites.side, t=problem.time) for v in problem.advection]
        slopes = sites.read(self.u, True)[1:]
        return np.asarray(np.sum(speeds * np.nan_to_num(slopes), axis=0))


@immutable
class Flows:
    problem: Problem
    solution: Solution
    quadrature: Quadrature
    on_wall: Floats
    """u at the points of the quadrature's wall."""

    @cached_property
    def densities(self) -> dict[str, Density | Advection]:
        problem, solution = self.problem, self.solution
        terms = {"source": Density(problem.source), "sink": Density(problem.sigma, solution.u)}
        if solution.rate is not None:
            terms["storage"] = Density(problem.capacity, solution.rate)
        present = {name: term for name, term in terms.items() if term.coefficient.constant != 0}
        return {**present, **({"advection": Advection(solution.u)} if problem.velocity else {})}

    @cached_property
    def amounts(self) -> dict[str, tuple[Floats, Floats]]:
        """Each density's integral over each regular block, and its share at each other point."""
        quadrature, rule, problem = self.quadrature, self.quadrature.rule, self.problem
        sites = Sites(rule.points, quadrature.side, quadrature.sample)
        return {
            name: (
                quadrature.by_block(term.on_nodes(quadrature, problem.time)),
                rule.weights * term.at(problem, sites),
            )
            for name, term in self.densities.items()
        }

    @cached_property
    def absorbed(self) -> Floats:
        """The share of the flux jump at each point of the interfaces."""
        weights, interface = self.quadrature.interfaces
        return weights * interface.jumps(self.problem.time)[1]

    @cached_property
    def _coefficients(self) -> tuple[Floats, Floats]:
        return self.quadrature.boundary.coefficients()

    @cached_property
    def held(self) -> Bools:
        """The points of the wall at which the condition does not give q: it fixes u, or repeats."""
        wall, length = self.quadrature.boundary, np.ptp(self.problem.box, axis=1).max()
        a, b = self._coefficients
        return np.asarray((np.abs(a) * length > _STIFF_BIOT * abs(b)) | wall.periodic)

    @cached_property
    def _beta_on_wall(self) -> Floats:
        beta = self.problem.beta.map(lambda formula: formula)  # It may vanish on a wall.
        return self.quadrature.boundary.evaluate(beta, t=self.problem.time)

    @cached_property
    def along_wall(self) -> Floats:
        """The share of q at each point of the wall."""
        problem, wall, held = self.problem, self.quadrature.boundary, self.held
        a, b = self._coefficients
        factors = np.array(problem.axis_factors)[:, None]
        # With a diffusivity for each axis, the slope along a slanted wall carries heat out too.
        needed = held | (np.ptp(factors) > 0)
        gradient = np.zeros(wall.points.shape)
        gradient[:, needed] = self.solution.u.evaluate(
            subset(wall.points, needed),
            wall.side[needed],
            gradient=True,
            normal=wall.normal[:, needed],
        )[1:]
        given = (wall.values(problem.time) - a * self.on_wall) / np.where(held, 1, b)
        gradient += ~held * (given - np.sum(gradient * wall.normal, axis=0)) * wall.normal
        q = self._beta_on_wall * np.sum(factors * gradient * wall.normal, axis=0)
        return np.asarray(np.nan_to_num(self.quadrature.wall.rule.weights * q))

    @cached_property
    def infinite(self) -> dict[int, int]:
        """The sign of each condition's flow that is infinite; 0 if it is so in both directions."""
        signs: dict[int, int] = {}
        for place in singular_places(self.problem):
            for condition, sign in place.infinite_flows:
                signs[condition] = sign if signs.get(condition, sign) == sign else 0
        return signs

    @cached_property
    def net(self) -> Floats:
        """The flow through each condition; NaN where it is infinite."""
        flows = self._from_solution() if self.solution.flows is None else self.solution.flows.copy()
        flows[list(self.infinite)] = np.nan
        return flows

    @cached_property
    def gross(self) -> Floats:
        """What passes through each condition's wall, in and out together."""
        q = self.along_wall
        both_ways = np.minimum(self._by_condition(q * (q > 0)), self._by_condition(-q * (q < 0)))
        return np.asarray(np.abs(self.net) + 2 * both_ways)

    @cached_property
    def conductance(self) -> Floats:
        """Roughly, by how much a unit change of u near each condition's wall moves its flow."""
        a, b = self._coefficients
        slope = np.where(self.held, 1 / self._depth, np.abs(a / np.where(self.held, 1, b)))
        beta = self._beta_on_wall * max(self.problem.axis_factors)
        return self._by_condition(self.quadrature.wall.rule.weights * beta * slope)

    def _by_condition(self, shares: Floats) -> Floats:
        chosen, count = self.quadrature.boundary.chosen, len(self.problem.conditions)
        return np.bincount(chosen, shares, count).astype(float)

    @cached_property
    def _depth(self) -> float:
        area = self.quadrature.wall.rule.weights[self.held].sum()
        body = _DEPTH_OF_BODY * self.quadrature.volume / area if area else np.inf
        return float(min(body, _DEPTH_OF_BOX * np.ptp(self.problem.box, axis=1).max()))

    def _from_solution(self) -> Floats:
        wall, flows = self.quadrature.boundary, self._by_condition(self.along_wall)
        fixed = self.held & ~wall.periodic
        for condition, flow in self._by_weights(fixed, fixed, list(self.problem.periodic)).items():
            flows[condition] = flow
        for axis in self.problem.periodic:
            ends = wall.periodic & (np.abs(wall.normal[axis]) > 0.5)
            others = [other for other in self.problem.periodic if other != axis]
            for condition, flow in self._by_weights(ends, fixed | ends, others).items():
                flows[condition] = flow
        return flows

    def _by_weights(self, wanted: Bools, held: Bools, periodic: list[int]) -> dict[int, float]:
        """The flows of the `wanted` points of the wall, with weights that vanish on the other
        `held` ones. The weights repeat along the `periodic` axes, so those walls' shares cancel."""
        if not wanted.any():
            return {}
        wall = self.quadrature.boundary
        places = singular_places(self.problem) if self.problem.dimension == 2 else ()
        avoid = [(tip, min(self._depth, p.clearance) / 2) for p in places for tip in p.tips]
        counted = self.along_wall * (held | ~wall.periodic)
        weights, flows = weights_of_walls(self.quadrature, held, self._depth, avoid, periodic), {}
        for k, weight in weights.items():
            if k in wall.chosen[wanted] and k not in self.infinite:
                left_to_wall = (wall.chosen == k) - weight.on_wall
                flows[k] = self._from_interior(weight) + left_to_wall @ counted
        return flows

    def _from_interior(self, weight: Weight) -> float:
        """∮ w q"""
        total = float(weight.on_interfaces @ self.absorbed)
        for by_block, shares in self.amounts.values():
            total += float(by_block[weight.plateau].sum() + shares[weight.on_plateau].sum())
        cut, whole = weight.near_edges, weight.in_whole_blocks

        def by_fits(field: Reconstruction, gradient: bool) -> Floats:
            return field.evaluate(cut.rule.points, cut.side, gradient=gradient, near_edge=True)

        def by_nodes(field: Reconstruction, gradient: bool) -> Floats:
            return self.quadrature.sample_blocks(field, weight.whole_blocks, gradient)

        return total + self._over_ramp(cut, by_fits) + self._over_ramp(whole, by_nodes)

    def _over_ramp(self, ramp: Ramp, read: Callable[[Reconstruction, bool], Floats]) -> float:
        if not len(ramp.side):
            return 0.0
        problem, sites = self.problem, Sites(ramp.rule.points, ramp.side, read)
        gradient = read(self.solution.u, True)[1:]
        beta = problem.beta.at(sites.points, sites.side, t=problem.time)
        integrand = beta * (np.array(problem.axis_factors) @ (gradient * ramp.slope))
        for term in self.densities.values():
            integrand += ramp.height * term.at(problem, sites)
        return float(np.nansum(ramp.rule.weights * integrand))
