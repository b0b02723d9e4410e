"""The method and the grids for a config that names none."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from fdrun import patches
from fdrun.errors import IllPosedError
from fdrun.geometry.grid import Box, Grid
from fdrun.kinds import Case
from fdrun.methods import METHODS
from fdrun.methods.base import Method
from fdrun.problems.singular import singular_places

USUAL_LADDERS = ((20, 40, 80, 160), (32, 48, 64, 96, 128), (16, 24, 32))
"""By dimension."""
_SECOND_ORDER_IN_3D = (32, 48, 64, 96, 128)
"""A conservative method is cheap for each node, and needs many."""
_WITH_PATCHES, _WITH_LARGE_PATCHES = (1, 1.5, 2, 3), (1, 1.2, 1.45, 1.75)
"""Times the grid that the patches are planned for. They resolve the shape from the start."""
_LARGE_PATCHES = 20_000
"""Unknowns on that grid. The longer ladder would then take more than about ten seconds."""
_TOO_FEW_ACROSS, _ENOUGH_ACROSS = (0, 8, 4), (0, 12, 6)
"""By dimension: intervals across the box on the first grid. Below one, it is given the other."""
_MOST_NODES = (0, 400_000, 1_000_000)
"""By dimension: a slender box's ladder is not stretched past this."""


def default_method(case: Case) -> Method:
    names = [case.preferred_method(), *(cls.name for cls in METHODS)]
    with contextlib.suppress(IllPosedError):  # The checks tell of that, with its line.
        if case.problem.dimension == 3 and _has_leaking_edge(case):
            names.insert(0, "fv")
    method = next(m for m in (METHODS[name]() for name in names) if case.objection(m) is None)
    if any(option.name == "refine" for option in fields(method)):
        return replace(method, **{"refine": True})
    return method


def _has_leaking_edge(case: Case) -> bool:
    """No patch serves an edge. There lsq4 leaks as h^exponent, unless held walls take it up."""
    for place in singular_places(case.problem):
        held = [ray.dirichlet for ray in place.rays if ray.kind != "data"]
        if not all(held) and (place.exponent < 0.999 or (place.exponent <= 1 and not any(held))):
            return True
    return False


def default_ladder(case: Case, methods: Sequence[Method]) -> list[int]:
    ladder = _ladder_for_shape(case, methods)
    factor = max(case.least_intervals() / ladder[0], 1)
    return [round(factor * n) for n in ladder]


def _ladder_for_shape(case: Case, methods: Sequence[Method]) -> list[int]:
    problem = case.problem
    if problem.dimension < 3 and all(method.adds_patches for method in methods):
        planned = patches.coarsest_grid(problem)
        if layout := patches.layout(problem, Grid.over(problem.box, planned), methods[0].order):
            factors = _WITH_LARGE_PATCHES if layout.unknowns > _LARGE_PATCHES else _WITH_PATCHES
            return [round(factor * planned) for factor in factors]
    ladder: Sequence[int] = USUAL_LADDERS[problem.dimension - 1]
    if problem.dimension == 3 and all(method.conservative for method in methods):
        ladder = _SECOND_ORDER_IN_3D
    stretch = _stretch(problem.box, ladder)
    return [round(stretch * n) for n in ladder]


def _stretch(box: Box, ladder: Sequence[int]) -> float:
    """The factor that gives a slender box enough intervals across."""
    sides, k = np.ptp(box, axis=1), len(box) - 1
    across = ladder[0] * sides.min() / sides.max()
    if across >= _TOO_FEW_ACROSS[k]:
        return 1.0
    nodes = math.prod(ladder[-1] * sides / sides.max())
    return float(
        max(min(_ENOUGH_ACROSS[k] / across, (_MOST_NODES[k] / nodes) ** (1 / len(box))), 1)
    )
