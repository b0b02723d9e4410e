"""Find the parts of a shape that are too small for a grid: tight bends, and thin layers.

A grid can miss a small hole altogether, but bounds on the function whose zero set is its edge
cannot. So each such function is followed by itself, in the cells where its bounds allow a zero:

1. Newton's method takes each cell's centre to the zero set.
2. Where that is a true edge, its curvature is measured, and the thickness of the materials on both
   of its sides, along the normal.
3. A cell is halved if no zero was found near it, or if it is large beside what was measured.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas import Formula
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable
from fdrun.patches.cells import Cells
from fdrun.patches.edge_samples import Samples, in_wedge, material_at, thickness, zeros_near
from fdrun.patches.fan import Fan
from fdrun.patches.needs import MOST_LEVELS, SAMPLE_STEPS, Needs, halvings
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import smooth_corners

_STEPS_PER_BEND = (0.0, 4.0, 2.5)
"""By dimension, the fewest steps in a radius of curvature."""
_DEEP_BEND = 3
"""In 2D a bend that needs this many levels gets one more. Beside the others it costs little, and
the fits along the bend are what limits the accuracy."""
_FEWEST_ACROSS, _MOST_ACROSS = (10.0, 4.5, 3.0), (10.0, 6.0, 4.0)
"""By dimension, the steps across a layer. The thinner it is, the nearer u is to a straight line
across it, and the fewer will do."""
_MOST_CELLS = 60_000
"""A search that has more than this in one round is following something too small to afford."""
_MOST_UNSURE = 1000
"""More cells than this with no zero in sight lie along a jump of the function, not an edge."""
_LEAST_WIDTH = 1e-10
"""As a share of a cell, how far from a sample the materials on its two sides are read."""
_LEFT_TO_FAN = 0.6
"""Within this share of a fan's radius, no grid has to resolve anything."""


@immutable
class Layers:
    """The samples at which a material is too thin for the grid."""

    samples: Samples
    width: Floats
    middle: Floats
    """The point halfway across."""
    level: Ints
    """The halvings that would resolve it."""


@immutable
class Features:
    bends: Needs
    layers: Needs
    edge_points: Floats
    """All the samples that lie on true edges."""


def bounding_functions(problem: Problem) -> list[Formula]:
    """The walls of the box are not among them: whatever comes near one finds it."""
    leaves = [*(problem.domain.leaves if problem.domain else ()), *problem.partition.leaves]
    return list({leaf.expr: leaf for leaf in leaves if leaf.constant is None}.values())


def small_features(
    problem: Problem,
    grid: Grid,
    fans: Sequence[Fan],
    taken: Callable[[Layers, float], Bools] | None = None,
) -> Features:
    """What the edges need of this grid, outside the fans.

    `taken` says in which cells of a size a layer needs no grid after all. Without it, layers are
    noted but not followed.
    """
    dimension, h, leaves = problem.dimension, float(grid.spacing.max()), bounding_functions(problem)
    pending = dict.fromkeys(range(len(leaves)), Cells.over(grid, 2))
    edge_points: list[Floats] = [np.zeros((dimension, 0))]
    bends, thin, finest = [], [], np.inf
    for rounds_left in reversed(range(MOST_LEVELS + 1)):
        pending = {
            k: near
            for k, cells in pending.items()
            if len(near := _in_doubt(leaves[k], cells, grid))
        }
        if not pending:
            break
        size = float(next(iter(pending.values())).size.max())
        nudge = max(_LEAST_WIDTH * size, 64 * float(grid.roundoff.max()))
        samples = Samples.join(
            [zeros_near(leaves[k], k, cells, nudge / 4) for k, cells in pending.items()]
        )
        beside = [
            material_at(problem, samples.points + way * nudge * samples.normal) for way in (1, -1)
        ]
        on_edge = beside[0] != beside[1]
        edge_points.append(samples.points[:, on_edge])
        for fan in fans:
            on_edge &= fan.share(samples.points) > _LEFT_TO_FAN

        bend = np.maximum(samples.curvature * _STEPS_PER_BEND[dimension - 1], 1e-300)
        level = on_edge * halvings(h, 1 / bend)
        level += (level >= _DEEP_BEND) & (dimension == 2)
        bends.append(Needs.of(samples.points, level))
        split, here = size > SAMPLE_STEPS * h / 2.0**level, []
        for way, material in zip((1, -1), beside, strict=True):
            which, layers = _layers(problem, samples, way, material * on_edge, fans, h, nudge)
            left = layers.level
            if taken is not None:
                left = left * ~taken(layers, size)
                split[which] |= size > SAMPLE_STEPS * h / 2.0**left
            here.append((which, layers, left))
        pending = _halved(pending, samples, split)
        give_up = not rounds_left or sum(map(len, pending.values())) > _MOST_CELLS
        # A cell that is halved will be looked at again, when a band may have taken it.
        for which, layers, left in here:
            final = ~split[which] | give_up | (taken is None)
            thin.append(Needs.of(layers.middle, left * final, layers.width, graded=False))
        if give_up:
            finest = SAMPLE_STEPS * h / size
            break
    found = (_given_up(Needs.join(dimension, parts), finest) for parts in (bends, thin))
    return Features(next(found), next(found), np.hstack(edge_points))


def _in_doubt(leaf: Formula, cells: Cells, grid: Grid) -> Cells:
    if not len(cells):
        return cells
    least, most = leaf.bounds(cells.low - grid.roundoff, cells.high + grid.roundoff)
    return cells[(least <= 0) & (most >= 0)]


def _halved(pending: dict[int, Cells], samples: Samples, too_large: Bools) -> dict[int, Cells]:
    """The cells that are too large for their samples, and those that have none."""
    later = {}
    for k, cells in pending.items():
        own = samples.function == k
        split = np.full(len(cells), len(cells) - np.count_nonzero(own) <= _MOST_UNSURE)
        split[samples.cell[own]] = too_large[own]
        later[k] = cells[split].halved()
    return later


def _given_up(needs: Needs, finest: float) -> Needs:
    """What needs a spacing over `finest` times finer has not been sampled, and cannot be had."""
    return replace(needs, level=np.where(2.0**needs.level > finest, MOST_LEVELS + 1, needs.level))


def _layers(
    problem: Problem,
    samples: Samples,
    way: int,
    material: Ints,
    fans: Sequence[Fan],
    h: float,
    nudge: float,
) -> tuple[Ints, Layers]:
    """On one side of the samples, where this material lies: those at which it is thin."""
    fewest, most = _FEWEST_ACROSS[problem.dimension - 1], _MOST_ACROSS[problem.dimension - 1]
    which = np.flatnonzero(material)
    direction = way * samples.normal[:, which]
    width = thickness(
        problem, samples.points[:, which], direction, material[which], nudge, most * h
    )
    thin = width < most * h
    which, width, direction = which[thin], width[thin], direction[:, thin]
    middle = samples.points[:, which] + width / 2 * direction

    # u varies on the scale of the box, or of the distance to a singular point.
    scale = np.full(len(which), np.ptp(problem.box, axis=1).max())
    for fan in fans:
        scale = np.minimum(scale, fan.distance(middle))
    across = np.clip(2 * most / np.log(np.maximum(scale / width, 2)), fewest, most)
    level = halvings(h, width / across)
    corners = smooth_corners(problem) if problem.dimension == 2 else ()
    for tip in (tip for corner in corners for tip in corner.tips):
        # The grid's own fits serve in a corner that is smooth, and not sharp enough for a fan.
        level *= np.linalg.norm(samples.points[:, which] - tip[:, None], axis=0) > width
    if problem.dimension == 3 and len(which):
        # A wedge is thin at every scale. In 2D a fan takes its tip, but in 3D nothing does.
        level *= ~in_wedge(problem, middle, direction, width, material[which])
    return which, Layers(samples[which], width, middle, level)
