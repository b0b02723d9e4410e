"""Which parts of a grid lie inside a region, at a cost that grows with its edge, not its area."""

import math
from collections.abc import Callable

import numpy as np

from fdrun.arrays import Floats, Ints, batches
from fdrun.geometry.grid import Grid
from fdrun.geometry.region import EDGE, Region

_GROUP = 4
_FEW = 5000


def survey_lattice(
    survey: Callable[[Floats, Floats], Ints],
    shape: tuple[int, ...],
    corners: Callable[[Ints, Ints], tuple[Floats, Floats]],
    few: int = _FEW,
    dtype: type = np.int8,
) -> Ints:
    """A region's `survey` for each item of a lattice, deciding whole groups where it can.

    `corners(first, last)` gives the box that covers the items from one index to another. The first
    round takes at most `few` groups.
    """
    size = 1
    while math.prod(-(-count // size) for count in shape) > few:
        size *= _GROUP
    state: Ints = np.zeros([-(-count // size) for count in shape], dtype=dtype)
    while True:
        doubt = np.flatnonzero(state.ravel() == EDGE)
        first = np.array(np.unravel_index(doubt, state.shape)) * size
        state.ravel()[doubt] = survey(*corners(first, first + size - 1))
        if size == 1:
            return state
        size //= _GROUP
        for axis in reversed(range(len(shape))):
            parent = np.arange(-(-shape[axis] // size)) // _GROUP
            state = state.take(parent, axis=axis)


def nodes_near(
    survey: Callable[[Floats, Floats], Ints], grid: Grid, dtype: type = np.int8
) -> tuple[Ints, Ints]:
    """The survey of the cells around each node, and the nodes that it leaves in doubt."""

    def corners(first: Ints, last: Ints) -> tuple[Floats, Floats]:
        return grid.at(first - 1) - grid.roundoff, grid.at(last + 1) + grid.roundoff

    state = survey_lattice(survey, grid.shape, corners, dtype=dtype)
    return state, np.flatnonzero(state.ravel() == EDGE)


def locate_nodes(region: Region, grid: Grid) -> tuple[Ints, Ints]:
    """`Region.locate` for every node, and the nodes that may have the edge within one step."""
    state, near = nodes_near(region.survey, grid)
    for part in batches(len(near), 1 << 13):
        state.ravel()[near[part]] = region.locate(grid.points(near[part]), grid.roundoff)
    return state, near
