"""Find the parts of a shape that are too small for a grid: tight bends, and thin layers.

A grid can miss a small hole altogether, but bounds on the function whose zero set is its edge
cannot. So each such function is followed by itself, in the cells where its bounds allow a zero:

1. Newton's method takes each cell's centre to the zero set.
2. Where that is a true edge, its curvature is measured, and the thickness of the materials on both
   of its sides, along the normal.
3. A cell is halved if no zero was found near it, or if it is large beside what was measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas import Formula
from fdrun.geometry.grid import Grid
from fdrun.patches.cells import Cells
from fdrun.patches.corner import Corner
from fdrun.patches.needs import MOST_LEVELS, SAMPLE_STEPS, Needs, halvings
from fdrun.problems.diffusion import Problem

_STEPS_PER_BEND = (0.0, 4.0, 2.5)
"""By dimension, the fewest steps in a radius of curvature."""
_FEWEST_ACROSS, _MOST_ACROSS = 4.0, (10.0, 6.0, 4.0)
"""The steps across a layer. The thinner it is, the nearer u is to a straight line across it, and
the fewer will do. The second number is by dimension."""
_NEWTON_STEPS = 8
_MOST_CELLS = 60_000
"""A search that has more than this in one round is following something too small to afford."""
_MOST_UNSURE = 1000
"""More cells than this with no zero in sight lie along a jump of the function, not an edge."""
_LEFT_TO_FAN = 0.6
"""Within this share of a fan's radius, no grid has to resolve anything."""


@dataclass(frozen=True)
class _Samples:
    """Points of the edges, one for each of some cells."""

    cell: Ints
    points: Floats
    normal: Floats
    curvature: Floats

    def __getitem__(self, which: Bools) -> "_Samples":
        return _Samples(
            self.cell[which], self.points[:, which], self.normal[:, which], self.curvature[which]
        )


def small_features(problem: Problem, grid: Grid, corners: Sequence[Corner]) -> Needs:
    """What the edges need of this grid, outside the fans at the corners."""
    leaves = [*(problem.domain.leaves if problem.domain else ()), *problem.partition.leaves]
    start, h = Cells.over(grid, 2), float(grid.spacing.max())
    searches = {leaf.expr: (leaf, start) for leaf in leaves if leaf.constant is None}
    pending, found = list(searches.values()), []
    for _ in range(MOST_LEVELS):
        pending = [
            (leaf, near) for leaf, cells in pending if len(near := _in_doubt(leaf, cells, grid))
        ]
        if not pending:
            break
        size = float(pending[0][1].size.max())
        nudge = max(1e-7 * size, 64 * float(grid.roundoff.max()))
        samples = [_on_zero_set(leaf, cells, nudge) for leaf, cells in pending]
        needs, levels = _measure(problem, samples, corners, h, nudge)
        found.append(needs)
        later = []
        for (leaf, cells), sampled, level in zip(pending, samples, levels, strict=True):
            split = np.full(len(cells), len(cells) - len(sampled.cell) <= _MOST_UNSURE)
            split[sampled.cell] = size > SAMPLE_STEPS * h / 2.0**level
            later.append((leaf, cells[split].halved()))
        pending = later
        if sum(len(cells) for _, cells in later) > _MOST_CELLS:
            return _given_up(Needs.join(problem.dimension, found), SAMPLE_STEPS * h / size)
    return Needs.join(problem.dimension, found)


def _given_up(needs: Needs, finest: float) -> Needs:
    """What needs a spacing more than `finest` times finer has not been sampled, and cannot be
    had."""
    return replace(needs, level=np.where(2.0**needs.level > finest, MOST_LEVELS + 1, needs.level))


def material_at(problem: Problem, points: Floats) -> Ints:
    """The material at points of any shape; 0 outside the domain."""
    flat, box = points.reshape(len(points), -1), np.array(problem.box)
    inside = np.all((flat > box[:, :1]) & (flat < box[:, 1:]), axis=0)
    if problem.domain is not None:
        inside &= problem.domain.level.raw(flat) < 0
    return np.asarray(inside * problem.partition.side_at(flat)).reshape(points.shape[1:])


def _in_doubt(leaf: Formula, cells: Cells, grid: Grid) -> Cells:
    if not len(cells):
        return cells
    least, most = leaf.bounds(cells.low - grid.roundoff, cells.high + grid.roundoff)
    return cells[(least <= 0) & (most >= 0)]


def _on_zero_set(leaf: Formula, cells: Cells, nudge: float) -> _Samples:
    """For the cells that have a zero of the function nearby."""
    axes, points = range(len(cells.low)), cells.centres
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            gradient = np.array([leaf.derivative(k).raw(points) for k in axes])
            slope = np.linalg.norm(gradient, axis=0)
            distance = np.nan_to_num(leaf.raw(points) / slope, nan=np.inf, posinf=np.inf)
            moved = np.abs(distance) < 2 * cells.size.max()
            points = np.where(moved, points - distance * gradient / slope, points)
            if not np.any(moved & (np.abs(distance) > nudge / 4)):
                break
        near = np.linalg.norm((points - cells.centres) / cells.size, axis=0) < 1
        cell = np.flatnonzero(near & (np.abs(distance) <= nudge / 4) & np.isfinite(slope))
        points, normal = points[:, cell], gradient[:, cell] / slope[cell]
        # The curvatures are the eigenvalues of the Hessian, taken along the edge, over the slope.
        hessian = np.array(
            [[leaf.derivative(j).derivative(k).raw(points) for k in axes] for j in axes]
        )
        along = np.eye(len(axes)) - normal.T[:, :, None] * normal.T[:, None, :]
        shape = (
            along @ np.nan_to_num(hessian.T / slope[cell, None, None], posinf=0, neginf=0) @ along
        )
    return _Samples(cell, points, normal, np.abs(np.linalg.eigvalsh(shape)).max(axis=1, initial=0))


def _measure(
    problem: Problem, samples: list[_Samples], corners: Sequence[Corner], h: float, nudge: float
) -> tuple[Needs, list[Ints]]:
    """What the samples need, and for each group of them the level at each."""
    dimension, extent = problem.dimension, float(np.ptp(problem.box, axis=1).max())
    points, normal = np.hstack([s.points for s in samples]), np.hstack([s.normal for s in samples])
    curvature = np.concatenate([s.curvature for s in samples])
    ahead, behind = (material_at(problem, points + way * nudge * normal) for way in (1, -1))
    counts = ahead != behind
    scale = np.full(len(counts), extent)
    for corner in corners:
        distance = corner.distance(points)
        counts &= distance > _LEFT_TO_FAN * corner.radius
        scale = np.minimum(scale, distance)

    bend = 1 / np.maximum(curvature * _STEPS_PER_BEND[dimension - 1], 1e-300)
    level = counts * halvings(h, bend)
    found = [Needs.of(points, level.copy())]
    most = _MOST_ACROSS[dimension - 1]
    for direction, material in ((normal, ahead), (-normal, behind)):
        which = np.flatnonzero(counts & (material > 0))
        width = _thickness(
            problem, points[:, which], direction[:, which], material[which], most * h, nudge
        )
        which, width = which[width < most * h], width[width < most * h]
        middle = points[:, which] + width / 2 * direction[:, which]
        # A wedge is thin at every scale. In 2D a fan takes its tip, but nothing takes an edge in
        # 3D.
        kept = ~_in_wedge(problem, middle, direction[:, which], width, material[which])
        slenderness = np.log(np.maximum(scale[which] / width, 2))
        across = np.clip(2 * most / slenderness, most if dimension == 1 else _FEWEST_ACROSS, most)
        thin = kept * halvings(h, width / across)
        found.append(Needs.of(middle, thin, width, graded=False))
        level[which] = np.maximum(level[which], thin)
    ends = np.cumsum([len(s.cell) for s in samples])[:-1]
    return Needs.join(dimension, found), np.split(level, ends)


def _thickness(
    problem: Problem, points: Floats, direction: Floats, material: Ints, most: float, least: float
) -> Floats:
    """How far the material lasts from each point, to about a tenth; infinite if beyond `most`."""

    def first_outside(which: Ints, distances: Floats) -> Floats:
        rays = points[:, which, None] + distances * direction[:, which, None]
        outside = material_at(problem, rays) != material[which, None]
        return np.asarray(np.where(outside, distances, np.inf).min(axis=1, initial=np.inf))

    # Beyond a few steps' reach the samples are even, so that they do not leap over a small part.
    rough = most * np.append(
        np.linspace(1, 0.25, 7), 0.25 ** np.arange(2, np.log(most / least) / np.log(4))
    )
    width = first_outside(np.arange(len(material)), rough[None])
    thin = np.flatnonzero(np.isfinite(width))
    width[thin] = first_outside(thin, width[thin, None] * np.geomspace(0.25, 1, 14))
    return width


def _in_wedge(
    problem: Problem, middle: Floats, across: Floats, width: Floats, material: Ints
) -> Bools:
    """Whether a layer ends within about its own width, in one way along it and not the other."""
    wedge = np.zeros(len(width), dtype=bool)
    if len(middle) < 3 or not len(width):
        return wedge
    for tangent in np.linalg.svd(across.T[:, None, :])[2].transpose(1, 2, 0)[1:]:
        ends = [material_at(problem, middle + way * width * tangent) != material for way in (-2, 2)]
        wedge |= ends[0] != ends[1]
    return wedge
