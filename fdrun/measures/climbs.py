"""The two ways up to a peak of sign·u: within a material, and along its edge."""

from collections.abc import Callable

import numpy as np

from fdrun.arrays import Floats, Ints, subset
from fdrun.geometry.cut import Cut
from fdrun.geometry.roots import find_roots
from fdrun.measures.zoom import Look, Peak, zoom
from fdrun.operators.reconstruction import Reconstruction

EdgeValues = Callable[[Floats, Ints], Floats]


def climb(u: Reconstruction, sign: int, points: Floats, sides: Ints, size: float = 1.0) -> Peak:
    """From each point, within its own material. The first lattice reaches `size` steps."""
    cut, spacing = u.cut, size * u.cut.grid.spacing

    def inside(steps: Floats, start: Ints) -> tuple[Floats, Floats]:
        laid, heights = steps * spacing[:, None], np.full(len(start), -np.inf)
        for material in np.unique(sides):
            valid = (sides[start] == material) & (cut.region_of(material).level.raw(laid) < 0)
            heights[valid] = sign * u(subset(laid, valid), sides[start[valid]])
        return steps, heights

    return zoom(points / spacing[:, None], inside).scaled(spacing)


def climb_along_edge(cut: Cut, starts: Ints, side: int, on_edge: EdgeValues, sign: int) -> Peak:
    """From some crossings of one material."""
    c, level = cut.crossings[starts], cut.region_of(side).level
    within, spacing = c.point - cut.grid.h * c.normal, cut.grid.spacing[:, None]
    within = np.where(level.raw(within) < 0, within, cut.grid.points(c.node))

    def projected(steps: Floats, start: Ints) -> tuple[Floats, Floats]:
        """Where the rays from a point within, through the lattice, leave the region."""
        origin, values = subset(within, start), np.full(len(start), -np.inf)
        points = steps * spacing
        ray = 1.5 * (points - origin)
        out = level.raw(origin + ray) > 0
        origin, ray = subset(origin, out), subset(ray, out)
        points[:, out] = met = origin + find_roots(level.raw, origin, ray) * ray
        values[out] = sign * on_edge(met, np.full(met.shape[1], side))
        return points / spacing, values

    if cut.grid.dimension == 3:
        return zoom(c.point / spacing, projected).scaled(cut.grid.spacing)
    # The first rays go every way, to find a corner too. After them a line of many rays is quicker.
    look = Look.around(c.point / spacing, np.arange(len(c)), 1.0, projected)
    kept = np.flatnonzero(look.hopeful(-np.inf))
    centres = look.points[:, kept]
    x, y = centres - within[:, kept] / spacing
    across_rays = np.array([-y, x]) / np.hypot(x, y)

    def in_line(offsets: Floats, start: Ints) -> tuple[Floats, Floats]:
        return projected(centres[:, start] + offsets * across_rays[:, start], kept[start])

    best = look.best
    if len(kept):
        best = max(best, zoom(np.zeros((1, len(kept))), in_line, look.spacing))
    return best.scaled(cut.grid.spacing)
