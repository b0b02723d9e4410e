"""The V-cycle on a hierarchy of networks (Trottenberg, Oosterlee and Schüller, 2001).

    smooth e;   r_coarse = Pᵀ (r - A e);   cycle on the coarse grid;   e += P e_coarse;   smooth e

Each network is coarsened along its stiffest axis alone, so any n and any ratio of spacings work.
A level is smoothed when an axis is about to be halved a second time, which on a square grid is
every dimension-th level: those between merely pass values on. The coarsest is solved directly.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from fdrun import clock, threads
from fdrun.arrays import Floats, largest
from fdrun.errors import IllPosedError, SolveError
from fdrun.immutable import immutable
from fdrun.solvers.band import as_band
from fdrun.solvers.coarsening import coarse_shape, coarsen
from fdrun.solvers.direct import factorise
from fdrun.solvers.layout import BLACK, RED, BulkRows, ListedRows, Transfer, lay_out, runs_of
from fdrun.solvers.network import Network

__all__ = ["Cycle", "runs_of"]

_OVER_RELAXATION = {2: 1.17, 3: 1.25}
"""By dimension, in the bulk. It saves a quarter of the cycles."""

_COARSEST = 1500
"""Unknowns. A network this small is factorised in milliseconds, and may still show the shape."""
_SHORTEST_AXIS = 3
"""Nodes: one in use, between two that never are. Such an axis cannot be halved."""
_NEARLY_AS_STIFF = 0.6
"""Axes within this factor of the stiffest count as tied, so that round-off cannot pick one."""
_REGULARISATION = 1e-13
"""Relative, on the coarsest diagonal: a piece that has lost its walls there would be singular."""

_FINE_LEVELS = 3
"""The levels that hold most of the work. They are never visited twice, and they reach the first
smoothed coarse grid, whose correction is the measure of a cycle's progress."""
_SMALLEST_REVISITED = 10_000
"""Nodes. On smaller grids a second visit would be spent mostly in the interpreter."""

_MOST_PARTS = 8
"""A grid is divided alike for any number of threads, so that the rounding is the same too."""
_UNKNOWNS_PER_PART = 60_000
"""With fewer, handing the work to a thread costs more than it saves."""
_SLABS_PER_PART = 32
"""A part must be much thicker than the wedges that smoothing leaves at its ends."""


@immutable
class _Level:
    bulk: BulkRows
    listed: ListedRows
    transfer: Transfer
    parts: list[tuple[int, int]]
    """For each thread, its first slab and one past its last."""
    smoothed: bool
    coarse_r: Floats
    coarse_e: Floats
    """The same array as `coarse_r`, if the next level only passes values on."""

    @property
    def seams(self) -> list[int]:
        """The slabs at which one part ends and the next begins."""
        return [first for first, _ in self.parts[1:]]


class Cycle:
    def __init__(
        self, network: Network, finest: Network | None = None, twice: bool = False, sweeps: int = 2
    ) -> None:
        """`finest` may give the first level better rows than those it is coarsened from.

        With `twice`, the middle levels are visited twice. Each level blurs an interface a little,
        so without that the iterations grow with n. `sweeps` are those of Gauss-Seidel, before the
        coarse-grid correction and again after it.
        """
        self._half_sweeps = np.array([RED, BLACK] * sweeps)
        self._twice = twice
        self._kernels = clock.load("fdrun.solvers.kernels")
        self._omega = _OVER_RELAXATION[len(network.shape)]
        self._levels, coarsest = _hierarchy(network, finest or network)
        self._solve_coarsest = _direct_solver(coarsest)

    def improve(self, e: Floats, r: Floats, depth: int = 0) -> float:
        """One cycle on flat arrays, in place. Returns the size of the coarse-grid correction."""
        if depth == len(self._levels):
            self._solve_coarsest(e, r)
            return largest(e)
        level = self._levels[depth]
        if level.smoothed:
            self._smooth(level, e, r)
        self._restrict(level, e, r)
        correction = self._solve_coarse(level, depth)
        self._prolong(level, e)
        if level.smoothed:
            self._smooth(level, e, r)
        return correction

    def _smooth(self, level: _Level, e: Floats, r: Floats) -> None:
        """No thread may read what another has yet to write. So each part draws back from its seams
        by a slab with every half sweep, and the wedges that this leaves are relaxed afterwards."""
        seams = level.seams

        def relax(low: int, high: int, low_step: int, high_step: int) -> None:
            sweeps = self._half_sweeps, self._omega, low, high, low_step, high_step
            self._kernels.relax(e, r, level.bulk, level.listed, *sweeps)

        def relax_part(part: tuple[int, int]) -> None:
            low, high = part
            relax(low, high, 1 if low in seams else 0, -1 if high in seams else 0)

        threads.each(relax_part, level.parts)
        for seam in seams:
            relax(seam, seam, -1, 1)

    def _restrict(self, level: _Level, e: Floats, r: Floats) -> None:
        """A seam adds to the coarse nodes of the parts on both its sides, so the seams go last."""
        guess = e if level.smoothed else None

        def restrict(low: int, high: int) -> None:
            self._kernels.restrict(
                guess, r, level.coarse_r, level.bulk, level.listed, level.transfer, low, high
            )

        level.coarse_r.fill(0)
        threads.each(lambda part: restrict(part[0] + 1, part[1]), level.parts)
        for seam in level.seams:
            restrict(seam, seam + 1)

    def _solve_coarse(self, level: _Level, depth: int) -> float:
        e, r = level.coarse_e, level.coarse_r
        if e is r:
            return self.improve(e, r, depth + 1)
        e.fill(0)
        correction = self.improve(e, r, depth + 1)
        if depth < _FINE_LEVELS:
            return largest(e)
        if self._twice and len(e) > _SMALLEST_REVISITED:
            self.improve(e, r, depth + 1)
        return correction

    def _prolong(self, level: _Level, e: Floats) -> None:
        """On a level that only passes values on, `e` still holds the residual, and is replaced."""
        keep = 1.0 if level.smoothed else 0.0

        def prolong(part: tuple[int, int]) -> None:
            self._kernels.prolong(
                e, level.coarse_e, level.bulk, level.listed, level.transfer, keep, *part
            )

        threads.each(prolong, level.parts)


def _hierarchy(network: Network, finest: Network) -> tuple[list[_Level], Network]:
    """The levels from the finest down, and the network below the last."""
    levels: list[_Level] = []
    rows, smoothed = finest, True
    halved_since_smoothing: set[int] = set()
    while True:
        axis = _next_axis(network)
        coarse, shares = coarsen(network, axis)
        halved_since_smoothing.add(axis)
        coarsest = coarse.size <= _COARSEST or max(coarse.shape) <= _SHORTEST_AXIS
        coarse_is_solved = coarsest or _next_axis(coarse) in halved_since_smoothing

        coarse_r = np.zeros(math.prod(coarse_shape(network.shape, axis)))
        coarse_e = np.zeros(len(coarse_r)) if coarse_is_solved else coarse_r
        bulk, listed, transfer = lay_out(rows, axis, shares)
        levels.append(_Level(bulk, listed, transfer, _parts(rows), smoothed, coarse_r, coarse_e))
        if coarsest:
            return levels, coarse
        network, rows, smoothed = coarse, coarse, coarse_is_solved
        if smoothed:
            halved_since_smoothing.clear()


def _next_axis(network: Network) -> int:
    """The stiffest axis that can still be halved; the first, among those nearly as stiff."""
    stiffness = np.where(np.array(network.shape) > _SHORTEST_AXIS, network.bulk_links, 0)
    return int(np.argmax(stiffness >= _NEARLY_AS_STIFF * stiffness.max()))


def _parts(network: Network) -> list[tuple[int, int]]:
    """Ranges of slabs for the threads: one, or an even number, which two threads share equally."""
    slabs = network.shape[0]
    pairs = network.size // (2 * _UNKNOWNS_PER_PART)
    count = max(min(_MOST_PARTS, slabs // _SLABS_PER_PART, 2 * pairs), 1)
    seams = [slabs * k // count for k in range(1, count)]
    # An odd slab is dropped when the first axis is halved, so no other slab feeds both its sides.
    odd_seams = [seam + 1 if seam % 2 == 0 else seam for seam in seams]
    return list(itertools.pairwise([0, *odd_seams, slabs]))


def _direct_solver(network: Network) -> Callable[[Floats, Floats], None]:
    """A function that sets e to the network's solution for r."""
    matrix, nodes = network.matrix()
    diagonal = matrix.diagonal()
    matrix.setdiag(np.where(diagonal == 0, 1, diagonal * (1 + _REGULARISATION)))
    try:
        inverse = (as_band(matrix, nodes[None]) or factorise(matrix)) if network.size else np.copy
    except IllPosedError:
        raise SolveError("multigrid's coarsest grid has lost the shape.") from None

    def solve(e: Floats, r: Floats) -> None:
        e[nodes] = inverse(r[nodes])

    return solve
