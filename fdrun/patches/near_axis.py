"""Find the edges of a body of revolution that are tightly bent around its axis.

A thin wire is a straight wall in the plane of r and z. Yet u varies as log r beside it, on the
scale of its radius, as it does around a small hole.
"""

from collections.abc import Sequence

from fdrun.arrays import Floats, Ints
from fdrun.geometry.grid import Grid
from fdrun.patches.fan import Fan
from fdrun.patches.needs import MOST_LEVELS, SAMPLE_STEPS, Needs, halvings
from fdrun.problems.diffusion import Problem

_STEPS_IN_RADIUS = (8.0, 4.0)
"""By dimension."""
_MOST_LEVELS_ALONG = 10
"""A wire that needs more would need them all along its length, which no nested grid can afford."""


def near_axis(problem: Problem, grid: Grid, fans: Sequence[Fan]) -> Needs:
    if not problem.revolution:
        return Needs.join(problem.dimension, [])
    h = float(grid.spacing.max())
    points, level = _bends(problem, grid, fans, h)
    if problem.dimension == 2 and level.any():
        # The balls around the points must overlap, so the edge is sampled at their own spacing.
        deepest = min(int(level.max()), _MOST_LEVELS_ALONG)
        across, along = grid.intervals
        dense = Grid(grid.box, (across, (along << deepest) // SAMPLE_STEPS))
        points, level = _bends(problem, dense, fans, h)
        level[level > _MOST_LEVELS_ALONG] = MOST_LEVELS + 1
    return Needs.of(points, level)


def _bends(problem: Problem, grid: Grid, fans: Sequence[Fan], h: float) -> tuple[Floats, Ints]:
    """Points at which a material faces the axis, and the halvings of h that each needs."""
    c = problem.cut(grid).crossings
    facing = (c.normal[0] < 0) & (c.point[0] > 16 * grid.roundoff[0])
    for fan in fans:
        facing &= fan.share(c.point) > 1
    radius_of_curvature = c.point[0, facing] / -c.normal[0, facing]
    wanted = radius_of_curvature / _STEPS_IN_RADIUS[problem.dimension - 1]
    return c.point[:, facing], halvings(h, wanted)
