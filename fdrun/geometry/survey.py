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
    region: Region, shape: tuple[int, ...], corners: Callable[[Ints, Ints], tuple[Floats, Floats]]
) -> Ints:
    """`Region.survey` for each item of a lattice, deciding whole groups of items where it can.

    `corners(first, last)` gives the box that covers the items from one index to another.
    """
    size = 1
    while math.prod(-(-count // size) for count in shape) > _FEW:
        size *= _GROUP
    state = np.zeros([-(-count // size) for count in shape], dtype=np.int8)
    while True:
        doubt = np.flatnonzero(state.ravel() == EDGE)
        first = np.array(np.unravel_index(doubt, state.shape)) * size
        state.ravel()[doubt] = region.survey(*corners(first, first + size - 1))
        if size == 1:
            return state
        size //= _GROUP
        for axis in reversed(range(len(shape))):
            parent = np.arange(-(-shape[axis] // size)) // _GROUP
            state = state.take(parent, axis=axis)


def locate_nodes(region: Region, grid: Grid) -> tuple[Ints, Ints]:
    """`Region.locate` for every node, and the nodes that may have the edge within one step."""

    def corners(first: Ints, last: Ints) -> tuple[Floats, Floats]:
        return grid.at(first - 1) - grid.roundoff, grid.at(last + 1) + grid.roundoff

    state = survey_lattice(region, grid.shape, corners)
    near = np.flatnonzero(state.ravel() == EDGE)
    for part in batches(len(near), 1 << 13):
        state.ravel()[near[part]] = region.locate(grid.points(near[part]), grid.roundoff)
    return state, near
