"""Quadrature over a problem's domain and walls, for a look at its data before any solve."""

from collections.abc import Iterator, Sequence

from fdrun.arrays import Floats
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.grid import roundoff
from fdrun.geometry.quadrature import Rule, Surface
from fdrun.geometry.region import EDGE, OUTSIDE, Region
from fdrun.problems.boundary import Boundary
from fdrun.problems.diffusion import Problem


def coarse_rules(
    problem: Problem, points: int, jumps: Sequence[Region] = (), *, volume: bool = False
) -> Iterator[tuple[Rule, Surface]]:
    """Quadrature, free of any run's grid, that follows every edge on which the data may jump.

    It covers the blocks at the boundary and the interfaces; with `volume`, the whole domain.
    """
    blocks = Blocks(problem.coarse_grid(), 2 if problem.dimension < 3 else 1)
    state = blocks.survey(problem.region)
    chosen = state != OUTSIDE
    if not volume:
        chosen &= (state == EDGE) | (blocks.survey(problem.partition) == EDGE)
    regions = [problem.region, *problem.partition.regions, *problem.wall_jumps, *jumps]
    return blocks.rules(regions, chosen, points)


def wall_of(problem: Problem, surface: Surface) -> tuple[Floats, Boundary]:
    """The weights and the conditions on the part of a surface that is boundary."""
    wall = surface.edge_of(problem.region, roundoff(problem.box))
    points, normal = wall.rule.points, wall.normal
    return wall.rule.weights, problem.boundary(points, normal, problem.wall_sides(points, normal))
