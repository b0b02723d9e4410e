"""Peskin's immersed boundary method: order 1. Peskin (1972); Othechar (2013), section 2.3.

    L_h U = f + ∫_Γ ν(X) δ_h(x - X) ds

The stencil ignores the interface. The flux jump ν is spread onto the nodes by a discrete delta
function, the product over the axes of

    hat:     (1 - |s|)/h            for |s| < 1
    cosine:  (1 + cos(πs/2))/(4h)   for |s| < 2,    s = (x - X)/h.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fdrun.arrays import Floats, largest
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.cut import INNER, OUTER, Cut
from fdrun.geometry.quadrature import Surface
from fdrun.geometry.region import EDGE
from fdrun.methods.base import Method, Reach, ghost_system, register_method
from fdrun.operators.ghosts import Ghosts
from fdrun.operators.operator import LinearSystem, sparse_rows
from fdrun.problems.kinds import Elliptic, Problem

KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "hat": lambda s: np.maximum(1 - np.abs(s), 0),
    "cosine": lambda s: np.where(np.abs(s) < 2, (1 + np.cos(np.pi * s / 2)) / 4, 0),
}


@register_method
@dataclass(frozen=True)
class ImmersedBoundary(Method):
    """A flux jump spread onto the grid by a discrete delta function."""

    name = "ibm"
    aliases = ("mfi", "peskin")
    order = 1
    reach = Reach(kinds=("elliptic",), dimensions=(1, 2), domains=False, interfaces=True)

    kernel: Literal["cosine", "hat"] = "cosine"

    def objection(self, problem: Problem) -> str | None:
        if reason := super().objection(problem):
            return reason
        assert isinstance(problem, Elliptic)
        if problem.interface is None:
            return "it spreads a flux jump along an interface, and there is none"
        for surface in _interface(problem.cut(problem.coarse_grid())):
            place = surface.rule.points, surface.normal
            beta = problem.beside(problem.beta, *place, INNER)
            if largest(problem.jump(problem.beta, *place) / beta) > 1e-9:
                return "a delta function cannot represent a jump in beta"
            # What the flux jump does to u sets the scale below which [u] is round-off.
            sides = [problem.beside(problem.jump_value, *place, s) for s in (INNER, OUTER)]
            effect = problem.jump(problem.jump_flux, *place) / beta * np.ptp(problem.box)
            if largest(sides[1] - sides[0]) > 1e-9 * max(map(largest, [*sides, effect])):
                return "a delta function cannot represent a jump in u"
        return None

    def discretise(self, problem: Elliptic, cut: Cut) -> LinearSystem:
        grid, kernel = cut.grid, KERNELS[self.kernel]
        force = np.zeros(grid.size)
        for surface in _interface(cut):
            rule = surface.rule
            strength = rule.weights * problem.jump(problem.jump_flux, rule.points, surface.normal)
            position = grid.steps(rule.points)
            for shift in itertools.product(range(-1, 3), repeat=grid.dimension):
                index = np.floor(position).astype(np.intp) + np.array(shift)[:, None]
                delta = np.prod(kernel(index - position), axis=0) / np.prod(grid.spacing)
                # What falls beyond a wall is clipped onto it, where it has no effect.
                nodes = np.ravel_multi_index(tuple(index), grid.shape, mode="clip")
                np.add.at(force, nodes, strength * delta)
        return replace(blind_system(problem, cut), correction=force.reshape(grid.shape))


def blind_system(problem: Elliptic, cut: Cut) -> LinearSystem:
    """The standard system on the box, as if there were no interface."""
    c, grid = cut.crossings, cut.grid
    beyond = c.node + grid.strides @ c.step
    on_wall = ~cut.unknown.ravel()[beyond]
    data = np.zeros(len(c))
    data[on_wall] = wall_values(problem, cut, grid.points(beyond[on_wall]))
    columns = np.where(on_wall, grid.size + np.arange(len(c)), beyond)[:, None]
    ghosts = Ghosts(sparse_rows(columns, np.ones(columns.shape), grid.size + len(c)))
    return ghost_system(problem, cut, ghosts, data=data)


def wall_values(problem: Elliptic, cut: Cut, points: Floats) -> Floats:
    low, high = np.array(problem.box).T[:, :, None]
    normal = (points == high) * 1.0 - (points == low)
    return problem.boundary(points, normal, cut.side_of(points)).values()


def _interface(cut: Cut) -> list[Surface]:
    """Quadrature along the interface, cell by cell, since the kernels have kinks on grid lines."""
    assert cut.interface is not None
    blocks = Blocks(cut.grid, 1)
    rules = blocks.rules([cut.region, cut.interface], blocks.survey(cut.interface) == EDGE, 4)
    return [surface.within(cut.region, cut.interface, cut.grid.roundoff) for _, surface in rules]
