"""What multigrid needs in order to see the scheme on the grid's nodes alone."""

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.geometry.cut import Cut
from fdrun.problems.diffusion import Problem
from fdrun.volumes.elements import Elements

_NO_LAYER = 1e-9
"""In steps. Two crossings that are closer than this are one interface, seen from its two sides."""


def anchors(cut: Cut, elements: Elements) -> Ints:
    """For each extra, a node whose value is about its own; -1 if there is none.

    That is the nearest corner of its elements that lies in its material. In a layer too thin to
    have one, it is the nearest corner that is an unknown at all.
    """
    size, offsets = cut.grid.size, elements.cells.offsets
    nodes = elements.fragments.cell + offsets[:, None]
    own, unknown = elements.entries < size, cut.unknown.ravel()[nodes]
    rank = np.where(own, 0, np.where(unknown, 4, 8)).astype(np.int8)
    corners = np.arange(len(offsets))
    best = np.full(elements.length - size, np.iinfo(np.intp).max)
    for corner, entries in enumerate(elements.entries):
        extra = np.flatnonzero(entries >= size)
        steps_away = np.array([int(k).bit_count() for k in corners ^ corner])
        choices = (rank[:, extra] + steps_away[:, None]) * size + nodes[:, extra]
        np.minimum.at(best, entries[extra] - size, choices.min(axis=0))
    return np.where(best < 8 * size, best % size, -1)


def barriers(problem: Problem, cut: Cut) -> Floats:
    """See `CutCellOperator.barrier`. Each of the two nodes sees one half of it."""
    c, barrier = cut.crossings, np.zeros(len(cut.crossings))
    here = np.flatnonzero(c.on_interface)
    if not len(here):
        return barrier
    interface, axis = problem.interface_of(cut), c.axis[here]
    step = np.eye(problem.dimension, dtype=np.intp)[:, axis] * c.direction[here]
    there = c.find(c.node[here] + cut.grid.strides @ step, -step)
    layer = np.where(there >= 0, np.maximum(1 - c.theta[here] - c.theta[there], 0), 0)
    h, slant = cut.grid.spacing[axis], np.abs(c.normal[axis, here]) + 1e-6
    contact = interface.resistance() * h / slant * np.where(layer > _NO_LAYER, 1, 0.5)
    barrier[here] = contact + layer / 2 * h**2 / interface.betas()[1]
    barrier[here] += np.where(there >= 0, barrier[there], 0)
    return barrier
