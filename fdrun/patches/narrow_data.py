"""Find where a source, a coefficient or the data of a wall vary too fast for a grid.

Each formula is sampled on cells of four steps. A cell is halved if the fourth differences there
are large, or if the formula's bounds leave room for a peak between the samples.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fdrun.arrays import Bools, Floats
from fdrun.formulas import Formula
from fdrun.formulas.expression import COORDINATES
from fdrun.geometry.grid import Grid
from fdrun.geometry.region import EDGE, OUTSIDE, Region
from fdrun.patches.cells import Cells
from fdrun.patches.edge_samples import material_at
from fdrun.patches.fan import Fan
from fdrun.patches.needs import Needs
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem

_STEPS = 4
_ROUGH = (0.01, 0.1, 1.0)
"""By dimension, the largest fourth difference, as a share of the values. 0.1 leaves a wave about
eleven nodes, and a Gaussian exp(-x²/w²) three in w."""
_FAINT = 0.02
"""Values below this share of the largest count as if they were that large."""
_MOST_ROUNDS = 16
_MOST_SUSPECTS = 64
_MOST_CELLS = 4096


def narrow_data(problem: Problem, grid: Grid, fans: Sequence[Fan]) -> Needs:
    found = []
    for data in (problem.source, problem.sigma, problem.beta, problem.capacity, *problem.velocity):
        for formula, materials in _smooth_formulas(problem, data):

            def applies(points: Floats, materials: list[int] = materials) -> Bools:
                return np.isin(material_at(problem, points), materials)

            found.append(_search(problem, grid, fans, data, formula, applies))
    for condition in problem.conditions:
        for formula, _ in _smooth_formulas(problem, condition.value):
            if condition.value.key != "exact":  # Its source has shown what there is to see.
                found.append(_search(problem, grid, fans, condition.value, formula, None))
    return Needs.join(problem.dimension, found)


def _smooth_formulas(problem: Problem, data: Data) -> Iterator[tuple[Formula, list[int]]]:
    """Each with its materials. No spacing is fine enough for a formula that jumps."""
    for formula in data.distinct:
        variables = set(formula.program.variables)
        if (
            formula.program.branches
            or not variables & set(COORDINATES)
            or variables - {*COORDINATES, "t"}
        ):
            continue
        every = range(1, problem.partition.count + 1)
        materials = [k for k in every if data.formula(k).expr is formula.expr]
        for t in {0.0, problem.time / 3, problem.time} if "t" in variables else ():
            yield formula.substitute(t=Formula(t)), materials
        if "t" not in variables:
            yield formula, materials


def _search(
    problem: Problem,
    grid: Grid,
    fans: Sequence[Fan],
    data: Data,
    formula: Formula,
    applies: Callable[[Floats], Bools] | None,
) -> Needs:
    """`applies` says where the formula is used; None if on the walls."""
    dimension, region = problem.dimension, Region.of_box(problem.box) & problem.domain
    lattice = np.indices((_STEPS + 1,) * dimension)[:, None] / _STEPS
    spread = (..., *[None] * dimension)
    cells, largest = Cells.over(grid, _STEPS), 0.0
    rounds: list[tuple[Floats, Floats]] = []
    while 0 < len(cells) <= _MOST_CELLS and len(rounds) < _MOST_ROUNDS:
        state = region.survey(cells.low - grid.roundoff, cells.high + grid.roundoff)
        wanted = state == EDGE if applies is None else state != OUTSIDE
        at_tip = np.zeros(len(cells), dtype=bool)
        for fan in fans:
            # Data may be singular at a tip, and a fan resolves that.
            at_tip |= fan.distance(cells.centres) < 1.5 * cells.size.max()
        cells, at_tip = cells[wanted], at_tip[wanted]
        if not len(cells):
            break
        points = cells.low[spread] + cells.size[spread] * lattice
        with np.errstate(all="ignore"):
            values = formula.raw(points)
            used = np.isfinite(values) & (True if applies is None else applies(points))
            values = np.where(used, values, np.nan)
            differences = [np.diff(values, _STEPS, axis=1 + axis) for axis in range(dimension)]
        size = _largest_in_each(values)
        detail = np.max([_largest_in_each(part) for part in differences], axis=0)
        largest = max(largest, float(size.max()))
        # A coefficient matters most where it is small.
        floor = 0 if data.positive else _FAINT * largest
        split = detail > _ROUGH[dimension - 1] * np.maximum(size, floor)
        rounds.append((cells.centres[:, split & ~at_tip], detail[split & ~at_tip]))
        if data.key != "exact":
            bound = np.nan_to_num(np.abs(formula.bounds(cells.low, cells.high)).max(axis=0))
            suspects = np.flatnonzero(bound > 2 * np.maximum(size, floor))
            split[suspects[np.argsort(-bound[suspects])[:_MOST_SUSPECTS]]] = True
        cells = cells[split].halved()

    floor = 0 if data.positive else _FAINT * largest * _ROUGH[dimension - 1]
    found = [
        Needs.of(centres, (level + 1) * (detail > floor))
        for level, (centres, detail) in enumerate(rounds)
    ]
    return Needs.join(dimension, found)


def _largest_in_each(values: Floats) -> Floats:
    return np.asarray(np.fmax.reduce(np.abs(values).reshape(len(values), -1), axis=1, initial=0))
