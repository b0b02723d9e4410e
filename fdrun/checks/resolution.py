"""What refining the grid will not resolve: a stray jump, or a narrow peak."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fdrun.arrays import Floats, largest, show_point
from fdrun.errors import IllPosedError, Mistake, in_problem
from fdrun.formulas import Formula
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.region import OUTSIDE, Region
from fdrun.immutable import immutable
from fdrun.problems.data import Data
from fdrun.problems.derived import EXACT
from fdrun.problems.diffusion import Problem

_MOST_NODES = 2_000_000
_MOST_BOXES = 4096


@immutable
class Jump:
    text: str
    key: str


def find_jump(data: Data, cut: Cut, t: float = 0.0) -> Jump | None:
    """Where the data jump between two nodes of one material."""
    if not data.branches:
        return None
    grid, unknown = cut.grid, np.flatnonzero(cut.unknown)
    for axis, stride in enumerate(grid.strides):
        nodes = unknown[cut.blocked[unknown] & (2 << 2 * axis) == 0]
        nodes = nodes[~np.isin([nodes, nodes + stride], cut.interface_nodes).any(axis=0)]
        a, b, side = grid.points(nodes), grid.points(nodes + stride), cut.side.ravel()[nodes]
        at_a, at_b = data.at(a, side, t=t), data.at(b, side, t=t)
        size = 0.0 if data.positive else largest(at_a)
        # Halving a step shrinks the change across it, unless the change is a jump.
        for _ in range(40):
            live = np.abs(at_a - at_b) > 1e-6 * np.maximum(at_a, size)
            a, b, side, at_a, at_b = a[:, live], b[:, live], side[live], at_a[live], at_b[live]
            if not len(side):
                break
            middle = (a + b) / 2
            at_middle = data.at(middle, side, t=t)
            left = np.abs(at_middle - at_a) > np.abs(at_middle - at_b)
            a, at_a = np.where(left, a, middle), np.where(left, at_a, at_middle)
            b, at_b = np.where(left, middle, b), np.where(left, at_middle, at_b)
        else:
            # A thin layer of another material may lie between the nodes, and hide the jump.
            for k in np.flatnonzero(cut.partition.side_at(a) == side)[:1]:
                place = show_point(np.round(a[:, k] / grid.h, 6) * grid.h)
                text = f"{data.key} jumps from {at_a[k]:g} to {at_b[k]:g} at {place}"
                return Jump(text, data.key_of(side[k]))
    return None


def rough_data(
    problem: Problem, fields: Sequence[Data], ladder: Sequence[int], fix: str
) -> Iterator[Mistake]:
    """A source or sigma that jumps between nodes is placed only to within a step: order 1."""
    for data in fields:
        jump = None
        if data.key != EXACT and data.branches:
            with np.errstate(all="ignore"), contextlib.suppress(IllPosedError):
                jump = find_jump(data, problem.rough_cut(ladder[0]), problem.time)
        if jump:
            text = (
                f"{jump.text}, which is not on an interface, so every method has order 1 at best."
            )
            yield in_problem(jump.key), f"{text} {fix}"


def narrow_data(
    problem: Problem, fields: Sequence[tuple[Data, float]], ladder: Sequence[int]
) -> Iterator[Mistake]:
    """A peak that falls between the nodes of every grid would go missing from every run alike.

    Each field comes with the time at which to look at it.
    """
    grid = Grid.over(problem.box, ladder[-1])
    for data, t in fields:
        if data.key == EXACT or data.piecewise_constant or grid.size > _MOST_NODES:
            continue
        with contextlib.suppress(IllPosedError):  # The runs report it.
            cut = problem.cut(grid)
            seen = largest(data.on(cut, t))
            for material in range(1, problem.partition.count + 1):
                formula = data.formula(material).substitute(t=Formula(t))
                if formula.constant is not None:
                    continue
                region = cut.region_of(material)
                point = _exceeding(formula, region, grid, 3 * seen)
                if point is not None:
                    yield (
                        in_problem(data.key_of(material)),
                        f"its size near {show_point(point)} is over three times that at any node "
                        "of the finest grid, so the runs miss a peak there, and the error bars do "
                        "not show it. Widen the peak, or use finer grids.",
                    )


def _exceeding(formula: Formula, region: Region, grid: Grid, size: float) -> Floats | None:
    """A point of the region at which |formula| > size, by branch and bound."""
    d = grid.dimension
    parts = np.array(list(itertools.product(range(4), repeat=d))).T[:, None, :]
    low, width = np.array(grid.box)[:, :1], np.diff(grid.box)
    while low.size and width.max() > 1e-4 * grid.h:
        width = width / 4
        low = (low[:, :, None] + width[:, :, None] * parts).reshape(d, -1)
        centre = low + width / 2
        above = (np.abs(formula.raw(centre)) > size) & (region.level.raw(centre) < 0)
        if above.any():
            return np.asarray(centre[:, above.argmax()])
        bound = np.abs(formula.bounds(low, low + width)).max(axis=0)
        doubt = np.flatnonzero((bound > size) & (region.survey(low, low + width) != OUTSIDE))
        low = low[:, doubt[np.argsort(-bound[doubt])[: _MOST_BOXES // 4**d]]]
    return None
