"""Peskin's immersed boundary method: order 1. Peskin (1972); Othechar (2013), section 2.3.

    L_h U = f + ∫_Γ ν(X) δ_h(x - X) ds

The stencil ignores the interface. The flux jump ν is spread onto the nodes by a discrete delta
function, the product over the axes of

    hat:     (1 - |s|)/h            for |s| < 1
    cosine:  (1 + cos(πs/2))/(4h)   for |s| < 2,    s = (x - X)/h.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fdrun.arrays import Floats, largest
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.region import EDGE
from fdrun.methods.base import Method, Reach, ghost_system, register_method
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.ghosts import Ghosts
from fdrun.operators.operator import sparse_rows
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Interface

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
        if problem.partition.count == 1:
            return "it spreads a flux jump along an interface, and there is none"
        for _, interface in _interface(problem, problem.coarse_grid()):
            (beta, beta_beyond), (value_jump, flux_jump) = interface.betas(), interface.jumps()
            if largest(beta_beyond / beta - 1) > 1e-9:
                return "a delta function cannot represent a jump in beta"
            # What the flux jump does to u sets the scale below which [u] is round-off.
            effect = flux_jump / beta * np.ptp(problem.box)
            scale = max(map(largest, [*interface.limits(problem.coupling.values), effect]))
            if largest(value_jump) > 1e-9 * scale:
                return "a delta function cannot represent a jump in u"
        return None

    def discretise(self, problem: Problem, cut: Cut) -> Discretisation:
        grid, kernel = cut.grid, KERNELS[self.kernel]
        force = np.zeros(grid.size)
        for weights, interface in _interface(problem, grid):
            strength = weights * interface.jumps()[1]
            position = grid.steps(interface.points)
            for shift in itertools.product(range(-1, 3), repeat=grid.dimension):
                index = np.floor(position).astype(np.intp) + np.array(shift)[:, None]
                delta = np.prod(kernel(index - position), axis=0) / np.prod(grid.spacing)
                # What falls beyond a wall is clipped onto it, where it has no effect.
                nodes = np.ravel_multi_index(tuple(index), grid.shape, mode="clip")
                np.add.at(force, nodes, strength * delta)
        return replace(blind_system(problem, cut), correction=force)


def blind_system(problem: Problem, cut: Cut) -> Discretisation:
    """The standard system on the box, as if there were no interface."""
    c, grid = cut.crossings, cut.grid
    beyond = c.node + grid.strides @ c.step
    on_wall = ~cut.unknown.ravel()[beyond]
    data = np.zeros(len(c))
    data[on_wall] = wall_values(problem, cut, grid.points(beyond[on_wall]))
    columns = np.where(on_wall, grid.size + np.arange(len(c)), beyond)[:, None]
    ghosts = Ghosts(sparse_rows(columns, np.ones(columns.shape), grid.size + len(c)))
    return ghost_system(problem, cut, ghosts, data=lambda t: data)


def wall_values(problem: Problem, cut: Cut, points: Floats) -> Floats:
    low, high = np.array(problem.box).T[:, :, None]
    normal = (points == high) * 1.0 - (points == low)
    return problem.boundary(points, normal, cut.partition.side_of(points)).values()


def _interface(problem: Problem, grid: Grid) -> Iterator[tuple[Floats, Interface]]:
    """Quadrature along the interface, cell by cell, since the kernels have kinks on grid lines."""
    blocks = Blocks(grid, 1)
    regions = [problem.region, *problem.partition.regions]
    for _, surface in blocks.rules(regions, blocks.survey(problem.partition) == EDGE, 4):
        which, interface = problem.interface_among(surface.rule.points, surface.normal)
        yield surface.rule.weights[which], interface
