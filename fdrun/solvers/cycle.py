"""The V-cycle on a hierarchy of networks.

Each network is coarsened along its stiffest axis alone, so any n and any ratio of spacings work.
Smoothing, two red-black sweeps each way, is done only on every dimension-th level: the ones
between merely pass values on. The coarsest level is solved directly.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrun import clock, threads
from fdrun.arrays import Bools, Floats, Ints, largest
from fdrun.errors import IllPosedError, SolveError
from fdrun.solvers.direct import factorise
from fdrun.solvers.network import Network, coarsen, parents_of

_COARSEST = 1500
_REVISITED = 10_000
_THREADED = 60_000
_PARTS = 8
"""The same for any number of threads, so that the rounding is too."""
_OVER_RELAXATION = {2: 1.17, 3: 1.25}
"""By dimension, in the bulk. It saves a quarter of the cycles."""
_SWEEPS = np.array([0, 1, 0, 1])


def runs_of(mask: Bools) -> Ints:
    """(first, one past the last) for each run of set nodes; the first and last node are not set."""
    flat = mask.ravel()
    return np.asarray(np.flatnonzero(flat[1:] != flat[:-1]).reshape(-1, 2) + 1)


@dataclass(frozen=True)
class _Level:
    rows: tuple[Any, ...]
    """The network, laid out for the kernels."""
    leak: float
    transfer: tuple[Any, ...]
    cuts: list[int]
    """The slabs at which the work is divided among threads, with both ends."""
    coarse_r: Floats
    coarse_e: Floats
    smooth: bool


def _lay_out(network: Network, axis: int, shares: Floats, smooth: bool, solves: bool) -> _Level:
    shape, slab = network.shape, int(network.jumps[1])
    runs = runs_of(network.bulk)

    def colour(nodes: Ints) -> Ints:
        return np.asarray(sum(np.unravel_index(nodes, shape)) % 2)

    key = 2 * (network.nodes // slab) + colour(network.nodes)
    order = np.argsort(key, kind="stable")
    nodes, diagonal = network.nodes[order], network.diagonal
    drain = network.sinks.sum(axis=0) + network.leak
    weights = np.column_stack([*network.links, 1 / np.where(diagonal > 0, diagonal, np.inf), drain])
    rows = (
        tuple(network.jumps[1::2].tolist()),
        tuple(network.bulk_links.tolist()),
        float(1 / (2 * network.bulk_links.sum() + network.bulk_leak)),
        np.column_stack([runs, colour(runs[:, 0])]),
        np.searchsorted(runs[:, 0], slab * np.arange(shape[0] + 1)),
        nodes,
        np.searchsorted(key[order], np.arange(2 * shape[0] + 1)),
        weights[order],
    )
    transfer = (
        int(network.jumps[2 * axis + 1]),
        np.column_stack(parents_of(runs[:, 0], shape, axis)),
        parents_of(nodes, shape, axis)[0],
        np.ascontiguousarray(shares[order]),
    )
    parts = max(min(_PARTS, shape[0] // 32, network.size // _THREADED // 2 * 2), 1)
    cuts = [0, *(shape[0] * k // parts | 1 for k in range(1, parts)), shape[0]]
    size = network.bulk.size // shape[axis] * (shape[axis] // 2 + 1)
    coarse_r = np.zeros(size)
    return _Level(
        rows,
        network.bulk_leak,
        transfer,
        cuts,
        coarse_r,
        np.zeros(size) if solves else coarse_r,
        smooth,
    )


class Cycle:
    def __init__(
        self, network: Network, finest: Network | None = None, twice: bool = False
    ) -> None:
        """`finest` may give the first level better rows than those it is coarsened from.

        With `twice`, the middle levels are visited twice. Each level blurs an interface a little,
        so without that the iterations grow with n.
        """
        self._twice = twice
        kernels = clock.load("fdrun.solvers.kernels")
        self._relax, self._restrict, self._prolong = (
            kernels.relax,
            kernels.restrict,
            kernels.prolong,
        )
        self._over = _OVER_RELAXATION[len(network.shape)]
        self._levels: list[_Level] = []
        smooth, done = True, set()
        while True:
            axis = _next_axis(network)
            coarse, shares = coarsen(network, axis)
            done.add(axis)
            last = coarse.size <= _COARSEST or max(coarse.shape) <= 3
            solves = last or _next_axis(coarse) in done
            self._levels.append(_lay_out(finest or network, axis, shares, smooth, solves))
            network, finest, smooth, done = coarse, None, solves, set() if solves else done
            if last:
                break
        matrix, self._coarsest_nodes = network.matrix()
        try:
            # A piece that coarsening has cut off from its walls would be singular.
            matrix.setdiag(matrix.diagonal() * (1 + 1e-13) + (matrix.diagonal() == 0))
            self._solve = factorise(matrix) if network.size else np.copy
        except IllPosedError:
            raise SolveError("multigrid's coarsest grid has lost the shape.") from None

    def improve(self, e: Floats, r: Floats, depth: int = 0) -> float:
        """One cycle on flat arrays, in place. Returns the size of the coarse-grid correction."""
        if depth == len(self._levels):
            e[self._coarsest_nodes] = self._solve(r[self._coarsest_nodes])
            return largest(e)
        level = self._levels[depth]
        spans = list(zip(level.cuts, level.cuts[1:], strict=False))
        if level.smooth:
            self._smooth(level, e, r, spans)
        level.coarse_r.fill(0)
        arguments = (
            e if level.smooth else None,
            r,
            level.coarse_r,
            level.rows,
            level.leak,
            level.transfer,
        )
        # The slab at each cut writes to the coarse nodes of both neighbours, so it goes last.
        threads.each(lambda span: self._restrict(*arguments, span[0] + 1, span[1]), spans)
        for cut in level.cuts[1:-1]:
            self._restrict(*arguments, cut, cut + 1)
        if level.coarse_e is not level.coarse_r:
            level.coarse_e.fill(0)
        change = self.improve(level.coarse_e, level.coarse_r, depth + 1)
        if level.coarse_e is not level.coarse_r:
            if self._twice and depth >= 3 and len(level.coarse_e) > _REVISITED:
                self.improve(level.coarse_e, level.coarse_r, depth + 1)
            change = largest(level.coarse_e) if depth < 3 else change
        keep = float(level.smooth)
        threads.each(
            lambda s: self._prolong(e, level.coarse_e, level.rows, level.transfer, keep, *s), spans
        )
        if level.smooth:
            self._smooth(level, e, r, spans)
        return change

    def _smooth(self, level: _Level, e: Floats, r: Floats, spans: list[tuple[int, int]]) -> None:
        """Each thread's range shrinks sweep by sweep; the wedges left between them follow."""

        def sweep(span: tuple[int, int]) -> None:
            shrink = int(span[0] > 0), -int(span[1] < level.cuts[-1])
            self._relax(e, r, level.rows, _SWEEPS, self._over, *span, *shrink)

        threads.each(sweep, spans)
        for cut in level.cuts[1:-1]:
            self._relax(e, r, level.rows, _SWEEPS, self._over, cut, cut, -1, 1)


def _next_axis(network: Network) -> int:
    """The stiffest axis that can still be halved; the first, among those nearly as stiff."""
    stiffness = network.bulk_links * (np.array(network.shape) > 3)
    return int(np.argmax(stiffness >= 0.6 * stiffness.max()))
