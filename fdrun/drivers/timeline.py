"""What both time steppers need: the initial field, and snapshots between steps."""

import numpy as np

from fdrun.arrays import Floats, Ints, batches
from fdrun.geometry.cut import Cut
from fdrun.geometry.quadrature import cut_rule
from fdrun.geometry.region import EDGE
from fdrun.geometry.survey import survey_lattice
from fdrun.problems.evolution import Evolution


def initial_field(evolution: Evolution, cut: Cut) -> Floats:
    """The initial data at the nodes; as the average over the node's cell where they jump in it.

    A point sample puts the jump up to half a step off, which costs an order of convergence.
    """
    values = np.asarray(evolution.initial.on(cut) * cut.unknown)
    if evolution.sampling == "point" or not evolution.initial.branches:
        return values
    grid = cut.grid
    half = grid.spacing[:, None] / 2

    def cells(first: Ints, last: Ints) -> tuple[Floats, Floats]:
        return grid.at(first) - half, grid.at(last) + half

    jumps = evolution.initial.jumps()
    crossed = np.zeros(grid.shape, dtype=bool)
    for jump in jumps:
        crossed |= survey_lattice(jump.survey, grid.shape, cells) == EDGE
    nodes = np.flatnonzero(crossed & cut.unknown)
    for part in batches(len(nodes), 4000):
        index = grid.index(nodes[part])
        rule, _ = cut_rule([cut.region, *jumps], *cells(index, index), 3, grid.roundoff)
        amounts = (rule.weights * evolution.initial.at(rule.points), rule.weights)
        total, volume = (np.bincount(rule.owner, a, index.shape[1]) for a in amounts)
        values.ravel()[nodes[part][volume > 0]] = total[volume > 0] / volume[volume > 0]
    return values


class Snapshots:
    """Collects the field at the times asked for, linearly between steps: second order, too."""

    def __init__(self, evolution: Evolution) -> None:
        self._waiting = sorted(evolution.snapshots)
        self.taken: list[tuple[float, Floats]] = []

    def step(self, start: float, end: float, before: Floats, after: Floats) -> None:
        while self._waiting and self._waiting[0] <= end * (1 + 1e-12):
            time = self._waiting.pop(0)
            share = min((time - start) / (end - start), 1.0)
            self.taken.append((time, (1 - share) * before + share * after))
