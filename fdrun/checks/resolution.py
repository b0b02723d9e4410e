"""What refining the grid will not resolve: a stray jump, a narrow peak, or a fixed time step."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from fdrun.arrays import Floats, largest, show_point
from fdrun.errors import IllPosedError, Mistake
from fdrun.formulas import Formula
from fdrun.geometry.cut import INNER, Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.region import OUTSIDE, Region
from fdrun.problems.data import Data
from fdrun.problems.kinds import Elliptic, Heat, Problem

_MOST_NODES = 2_000_000
_MOST_BOXES = 4096


def find_jump(data: Data, cut: Cut, t: float = 0.0) -> str | None:
    """Where the data jump between two nodes of one side, in words."""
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
            place = show_point(np.round(a[:, 0] / grid.h, 6) * grid.h)
            return f"{data.key} jumps from {at_a[0]:g} to {at_b[0]:g} at {place}"
    return None


def rough_data(problem: Problem, ladder: tuple[int, ...]) -> Iterator[Mistake]:
    """A source or sigma that jumps between nodes is placed only to within a step: order 1."""
    for data in (problem.source, problem.sigma) if isinstance(problem, Elliptic) else ():
        jump = None
        if data.key != "exact" and data.branches:
            with np.errstate(all="ignore"), contextlib.suppress(IllPosedError):
                jump = find_jump(data, problem.rough_cut(ladder[0]), problem.time)
        if jump:
            sides = f"'{data.key}: {{inside: ..., outside: ...}}'"
            fix = f"Give the region as 'interface', and write {sides}."
            yield (
                ("problem", data.key),
                f"{jump}, which is not on an interface, so every method has order 1 at best. "
                + ("Smooth the jump to do better." if isinstance(problem, Heat) else fix),
            )


def narrow_data(problem: Problem, ladder: tuple[int, ...]) -> Iterator[Mistake]:
    """A peak that falls between the nodes of every grid would go missing from every run alike."""
    if not isinstance(problem, Elliptic):
        return
    grid = Grid.over(problem.box, ladder[-1])
    watched = [(problem.source, problem.time), (problem.sigma, 0.0)]
    watched += [(problem.initial, 0.0)] if isinstance(problem, Heat) else []
    for data, t in watched:
        if data.key == "exact" or data.constant is not None or grid.size > _MOST_NODES:
            continue
        with contextlib.suppress(IllPosedError):  # The runs report it.
            cut = problem.cut(grid)
            seen = largest(data.on(cut, t))
            for side, region in cut.parts.items():
                formula = (data.inside if side == INNER else data.outside).substitute(t=Formula(t))
                point = _exceeding(formula, region, grid, 3 * seen)
                if point is not None:
                    yield (
                        ("problem", data.key),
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


def fixed_step(problem: Problem, ladder: tuple[int, ...]) -> Iterator[Mistake]:
    if isinstance(problem, Heat):
        steps = [problem.steps(Grid.over(problem.box, n)) for n in ladder[-3:]]
        if any(fine <= coarse for coarse, fine in itertools.pairwise(steps)):
            yield (
                ("problem", "time_step"),
                f"the finest grids take {', '.join(map(str, steps))} steps, so the ladder cannot "
                "see the error in time, and no error bars are given. Make the step shrink with h, "
                "as in h/10.",
            )
