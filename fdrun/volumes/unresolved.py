"""Features that the scheme cannot resolve on a grid, and that a ladder would not show.

A fin, a slit or a straight layer may be far thinner than a cell, since it has unknowns of its own.
But a multilinear u cannot bend around a hole or a grain that lies between the nodes. Nor can it
follow an insulating layer that curves, within one cell, by more than its own thickness.
"""

import numpy as np

from fdrun.arrays import Floats
from fdrun.geometry.blocks import dilated
from fdrun.geometry.cut import Cut
from fdrun.volumes.cells import cell_at
from fdrun.volumes.elements import Elements

_MOST_SAG = 0.5
"""Of a layer's thickness. Below it, the error in the layer's resistance falls as h⁴."""
_CORNER = 0.5
"""In radians. A layer that turns by more within a cell has a corner, which does little harm."""
_FEW = 0.1
"""The share of a material's edge that may sag too much."""


def without_own_unknowns(cut: Cut, elements: Elements, points: Floats) -> Floats:
    """Of some points on the edges, those that are neither on a fin nor beside a gap."""
    nodes, beside_gap = elements.extra_nodes, np.zeros((1, *cut.grid.shape), dtype=bool)
    beside_gap.ravel()[nodes[cut.side.ravel()[nodes] == elements.extra_sides]] = True
    corners = cell_at(cut.grid, points) + elements.cells.offsets[:, None]
    among_nodes = cut.unknown.ravel()[corners].any(axis=0)
    return points[:, among_nodes & ~dilated(dilated(beside_gap)).ravel()[corners].any(axis=0)]


def sagging_layer(elements: Elements) -> Floats | None:
    """A point of an insulating layer that is too thin for its curvature, if there is one."""
    cells, (near_beta, far_beta) = elements.cells, elements.cells.interface.betas()
    poorer = near_beta < far_beta
    points = np.where(poorer, cells.near.points, cells.far.points)
    element = elements.holding(points, np.where(poorer, cells.near.side, cells.far.side))
    area, normal, twin = cells.near.weights, cells.near.outward, elements.twin[element]
    thickness = 2 * (elements.fill * cells.volume)[element] / elements.total(element, area)[element]
    thin = np.all(elements.entries >= cells.grid.size, axis=0)[element] & (near_beta != far_beta)

    one_normal, turn = np.zeros((len(normal), len(elements))), np.zeros(len(elements))
    one_normal[:, twin] = normal
    cosine = np.abs(np.sum(normal * one_normal[:, twin], axis=0))
    np.maximum.at(turn, twin, np.arccos(np.minimum(cosine, 1)))
    sag = turn[twin] * cells.grid.h / 8
    sagging = thin & (sag > _MOST_SAG * thickness) & (turn[twin] < _CORNER)
    poor_side = elements.fragments.side[element]
    sagged, whole = (np.bincount(poor_side, area * chosen) for chosen in (sagging, True))
    sagging &= (sagged > _FEW * whole)[poor_side]
    return points[:, sagging.argmax()] if sagging.any() else None
