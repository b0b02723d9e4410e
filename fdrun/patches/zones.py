"""Where each nested grid lies: the union of balls around the places that need it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches
from fdrun.formulas.formula import Points
from fdrun.geometry.grid import Box, Grid, roundoff
from fdrun.patches.needs import GRADING, SAMPLE_STEPS, Needs

_MARGIN = 10
"""The steps from a zone to the walls of its box: room for the nodes tied to other grids."""
_SMALL_BOX = 100_000
"""Each box has a fixed cost of about this many nodes, so a smaller one is not worth splitting."""
_LARGE_BOX, _MOSTLY_EMPTY = 600_000, 0.2
"""A box with more nodes than this, of which a smaller share is used, is split even through a
zone."""
_TILES_IN_RADIUS = 8


@dataclass(frozen=True)
class NestedGrid(Grid):
    """A grid on a part of a larger box, whose formulas keep the round-off of the whole."""

    whole: Box

    @cached_property
    def roundoff(self) -> Floats:
        return roundoff(self.whole)


@dataclass(frozen=True, eq=False)
class Zone:
    """The part of a grid's box that is that grid's to solve, unless a finer patch takes it."""

    grid: Grid
    level: int
    stride: int
    tiles: Bools
    """Whether the zone holds each cube of `stride` steps, counted from the box's first corner."""

    @classmethod
    def everywhere(cls, grid: Grid) -> "Zone":
        return cls(grid, 0, max(grid.intervals), np.ones((1,) * grid.dimension, dtype=bool))

    def covers(self, points: Points) -> Bools:
        """For points whose coordinates need only broadcast against each other."""
        inside, index = np.True_, []
        for x, (low, _), h, count in zip(
            points, self.grid.box, self.grid.spacing, self.grid.intervals, strict=True
        ):
            steps = (x - low) / h
            inside = inside & ((steps > -1e-4) & (steps < count + 1e-4))
            index.append(np.clip(steps + 1e-4, 0, count - 0.5).astype(np.intp) // self.stride)
        return np.asarray(inside & self.tiles[tuple(index)])

    @property
    def nodes(self) -> int:
        """Roughly how many it holds."""
        return min(
            int(np.count_nonzero(self.tiles)) * self.stride**self.grid.dimension, self.grid.size
        )


def zones_at(
    level: int,
    needs: Needs,
    reference: Grid,
    start: Grid,
    order: int,
    periodic: tuple[int, ...] = (),
) -> list[Zone]:
    """The zones whose spacing is that of `start`, halved `level` times."""
    lattice = Grid(start.box, tuple(count << level for count in start.intervals))
    needs = needs[needs.level >= level]
    planned_step = float(reference.spacing.max()) / 2**level
    radii = ball_radii(needs, level, planned_step, float(lattice.spacing.max()), order)
    centres = needs.points
    for axis in periodic:  # What a ball has beyond one wall lies at the other.
        low, high = lattice.box[axis]
        step = (high - low) * np.eye(len(centres))[:, axis, None]
        down, up = centres[axis] + radii > high, centres[axis] - radii < low
        centres = np.hstack([centres, centres[:, down] - step, centres[:, up] + step])
        radii = np.concatenate([radii, radii[down], radii[up]])
    return _zones_around(lattice, level, centres, radii, periodic)


def ball_radii(needs: Needs, level: int, planned_step: float, step: float, order: int) -> Floats:
    """How far a level reaches from each point, given its step in the plan and on this grid."""
    # The next coarser grid must not reach the feature with its stencils or its interpolants.
    clear = (order + 5) * step
    # A finer zone's rim must lie well within this one.
    covering = needs.radius + np.where(needs.level > level, 6, 3) * step
    graded = np.maximum(covering, max(GRADING[len(needs.points) - 1] * planned_step, clear))
    width = np.minimum(needs.radius, 10 * planned_step)
    return np.where(needs.graded, graded, np.hypot(width / 2 + clear, SAMPLE_STEPS * planned_step))


def _zones_around(
    lattice: Grid, level: int, centres: Floats, radii: Floats, periodic: tuple[int, ...]
) -> list[Zone]:
    """The union of balls, on boxes cut from a grid over the whole problem.

    A box that reaches a periodic wall reaches the opposite one too, so that its grid is periodic.
    """
    steps = radii / lattice.spacing.min()
    stride = max(int(steps.min() / _TILES_IN_RADIUS), 1)
    balls = np.vstack([lattice.steps(centres) // stride, np.rint(steps / stride)]).astype(np.intp)
    balls = np.unique(balls, axis=1)
    count = -(-np.array(lattice.intervals) // stride)
    margin = -(-_MARGIN // stride)
    zones = []
    for group in _clusters(balls, stride**lattice.dimension):
        middle, reach = group[:-1], group[-1]
        first = np.maximum((middle - reach).min(axis=1) - margin, 0)
        last = np.minimum((middle + reach).max(axis=1) + 1 + margin, count)
        for axis in periodic:
            if first[axis] == 0 or last[axis] == count[axis]:
                first[axis], last[axis] = 0, count[axis]
        tiles = _stamped(tuple(last - first), middle - first[:, None], reach)
        ends = first * stride, np.minimum(last * stride, lattice.intervals)
        zones.append(Zone(_part_of(lattice, *ends), level, stride, tiles))
    return zones


def _clusters(balls: Ints, nodes_in_tile: int) -> Iterator[Ints]:
    """Groups of the balls, whose boxes are not mostly empty. Their zones may overlap."""
    low, high = balls[:-1] - balls[-1], balls[:-1] + balls[-1] + 1
    sides = high.max(axis=1) - low.min(axis=1)
    tiles, first = math.prod(sides.tolist()), None
    if tiles * nodes_in_tile > _SMALL_BOX and balls.shape[1] > 1:
        first = _before_widest_gap(low, high)
    if first is None and tiles * nodes_in_tile > _LARGE_BOX:
        # As around a long thin layer that is curved or slanted.
        width, along = int(2 * balls[-1].max()), balls[sides.argmax()]
        filled = np.unique(balls[:-1] // width, axis=1).shape[1] * width ** len(sides)
        if filled < _MOSTLY_EMPTY * tiles and np.ptp(along) > 4 * width:
            first = along < (along.min() + along.max()) / 2
    if first is None:
        yield balls
    else:
        yield from _clusters(balls[:, first], nodes_in_tile)
        yield from _clusters(balls[:, ~first], nodes_in_tile)


def _before_widest_gap(low: Ints, high: Ints) -> Bools | None:
    """The boxes on one side of the widest slab that none of them meets; None if there is no
    slab."""
    widest, before = 0, None
    for starts, ends in zip(low, high, strict=True):
        order = np.argsort(starts)
        gaps = starts[order][1:] - np.maximum.accumulate(ends[order])[:-1]
        if gaps.max() > widest:
            widest, before = gaps.max(), starts <= starts[order[gaps.argmax()]]
    return before


def _stamped(shape: tuple[int, ...], middle: Ints, reach: Ints) -> Bools:
    tiles = np.zeros(shape, dtype=bool)
    for radius in np.unique(reach).tolist():
        offsets = np.indices((2 * radius + 1,) * len(shape)).reshape(len(shape), -1) - radius
        offsets = offsets[:, np.sum(offsets**2, axis=0) <= radius**2 + 1]
        chosen = middle[:, reach == radius]
        for part in batches(chosen.shape[1], 1_000_000 // offsets.shape[1]):
            index = chosen[:, part, None] + offsets[:, None]
            tiles.ravel()[np.ravel_multi_index(tuple(index), shape, mode="clip")] = True
    return tiles


def _part_of(lattice: Grid, first: Ints, last: Ints) -> NestedGrid:
    """The nodes between two indices. Exact fractions keep a typed wall on its grid line."""
    box = []
    for ends, count, a, b in zip(
        lattice.box, lattice.intervals, first.tolist(), last.tolist(), strict=True
    ):
        low, high = (Fraction(repr(float(end))) for end in ends)
        box.append((float(low + (high - low) * a / count), float(low + (high - low) * b / count)))
    return NestedGrid(tuple(box), tuple((last - first).tolist()), lattice.box)
