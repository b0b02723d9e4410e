"""The compiled loops of multigrid. Importing this module loads numba, which takes a while.

Arrays are flat, so one loop serves any dimension. Each loop visits the bulk as runs of consecutive
nodes, and then the listed nodes; `layout.py` explains both, and slabs and colours.
"""

from typing import Any

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.solvers.compiling import compiled
from fdrun.solvers.layout import BulkRows, ListedRows, Transfer

_index: Any = np.uint64
"""An unsigned index spares numba its test for negative ones."""


@compiled
def relax(
    e: Floats,
    r: Floats,
    bulk: BulkRows,
    listed: ListedRows,
    colours: Ints,
    omega: float,
    low: int,
    high: int,
    low_step: int,
    high_step: int,
) -> None:
    """Gauss-Seidel half sweeps, one for each of `colours`, over-relaxed by omega in the bulk:

        e = (1 - omega) e + omega (r + Σ link e_neighbour) / diagonal

    Each half sweep follows one slab behind the last, so that a slab is read from memory once.
    Half sweep s covers the slabs from low + s·low_step up to high + s·high_step.
    """
    strides, links, sweeps = bulk.strides, bulk.links, len(colours)
    for front in range(low - sweeps, high + 2 * sweeps):
        for sweep in range(sweeps):
            slab, colour = front - sweep, colours[sweep]
            if slab < low + sweep * low_step or slab >= high + sweep * high_step:
                continue
            for run in range(bulk.starts[slab], bulk.starts[slab + 1]):
                skip = 0 if bulk.first_colours[run] == colour else 1
                i, end = _index(bulk.runs[run, 0] + skip), _index(bulk.runs[run, 1])
                before = e[i - _index(1)]
                while i < end:
                    after = e[i + _index(1)]
                    total = r[i] + links[-1] * (before + after)
                    for axis in range(len(strides) - 1):
                        step = _index(strides[axis])
                        total += links[axis] * (e[i - step] + e[i + step])
                    e[i] = (1 - omega) * e[i] + omega * bulk.inverse_diagonal * total
                    before, i = after, i + _index(2)
            group = 2 * slab + colour
            for k in range(listed.starts[group], listed.starts[group + 1]):
                row = _index(k)
                i = _index(listed.nodes[row])
                total = r[i]
                for axis in range(len(strides)):
                    step = _index(strides[axis])
                    total += listed.links[row, 2 * axis] * e[i - step]
                    total += listed.links[row, 2 * axis + 1] * e[i + step]
                e[i] = total * listed.inverse_diagonal[row]


@compiled
def restrict(
    e: Floats | None,
    r: Floats,
    coarse: Floats,
    bulk: BulkRows,
    listed: ListedRows,
    transfer: Transfer,
    low: int,
    high: int,
) -> None:
    """coarse += Pᵀ (r - A e), from the slabs `low` up to `high`. `e` may be None for 0."""
    strides, links, stride = bulk.strides, bulk.links, transfer.stride
    for run in range(bulk.starts[low], bulk.starts[high]):
        first, end = bulk.runs[run, 0], bulk.runs[run, 1]
        parent, dropped = transfer.run_parents[run], transfer.run_dropped[run]
        for k in range(end - first):
            i = _index(first + k)
            residual = r[i]
            if e is not None:
                residual -= bulk.leak * e[i]
                for axis in range(len(strides)):
                    step = _index(strides[axis])
                    residual += links[axis] * ((e[i - step] - e[i]) + (e[i + step] - e[i]))
            if stride == 1:  # Along the halved axis. Both halves of a kept node go to its parent.
                coarse[_index(parent + (k + dropped) // 2)] += 0.5 * residual
                coarse[_index(parent + (k + dropped + 1) // 2)] += 0.5 * residual
            elif dropped:
                coarse[_index(parent + k)] += 0.5 * residual
                coarse[_index(parent + stride + k)] += 0.5 * residual
            else:
                coarse[_index(parent + k)] += residual
    for k in range(listed.starts[2 * low], listed.starts[2 * high]):
        row = _index(k)
        i, parent = _index(listed.nodes[row]), transfer.parents[row]
        residual = r[i]
        if e is not None:
            residual -= listed.to_ground[row] * e[i]
            for axis in range(len(strides)):
                step = _index(strides[axis])
                residual += listed.links[row, 2 * axis] * (e[i - step] - e[i])
                residual += listed.links[row, 2 * axis + 1] * (e[i + step] - e[i])
        coarse[_index(parent)] += transfer.shares[row, 0] * residual
        if transfer.shares[row, 1] != 0:  # Even adding zero could undo another thread's sum.
            coarse[_index(parent + stride)] += transfer.shares[row, 1] * residual


@compiled
def prolong(
    e: Floats,
    coarse: Floats,
    bulk: BulkRows,
    listed: ListedRows,
    transfer: Transfer,
    keep: float,
    low: int,
    high: int,
) -> None:
    """e = keep·e + P coarse, on the slabs `low` up to `high`. P is linear in the bulk."""
    stride, shares = transfer.stride, transfer.shares
    for run in range(bulk.starts[low], bulk.starts[high]):
        first, end = bulk.runs[run, 0], bulk.runs[run, 1]
        parent, dropped = transfer.run_parents[run], transfer.run_dropped[run]
        for k in range(end - first):
            # For a kept node, `left` and `right` are both its parent.
            if stride == 1:
                left, right = parent + (k + dropped) // 2, parent + (k + dropped + 1) // 2
            else:
                left, right = parent + k, parent + dropped * stride + k
            i = _index(first + k)
            e[i] = keep * e[i] + 0.5 * (coarse[_index(left)] + coarse[_index(right)])
    for k in range(listed.starts[2 * low], listed.starts[2 * high]):
        i, left = _index(listed.nodes[k]), transfer.parents[k]
        change = shares[k, 0] * coarse[_index(left)] + shares[k, 1] * coarse[_index(left + stride)]
        e[i] = keep * e[i] + change


@compiled
def add_term(
    u: Floats,
    out: Floats,
    coefficient: Floats | None,
    jumps: tuple[int, ...],
    weights: tuple[float, ...],
    runs: Ints,
) -> None:
    """out += coefficient · Σ weights (u[i + jump] - u[i]), with one coefficient or one a node.

    The jumps are taken two at a time: the compiler will not vectorise a loop that reads more.
    """
    for run in range(len(runs)):
        first, count = _index(runs[run, 0]), _index(runs[run, 1] - runs[run, 0])
        for m in range(0, len(jumps), 2):
            one, other = _index(runs[run, 0] + jumps[m]), _index(runs[run, 0] + jumps[m + 1])
            on_one, on_other = weights[m], weights[m + 1]
            for k in range(count):
                centre = u[first + k]
                total = on_one * (u[one + k] - centre) + on_other * (u[other + k] - centre)
                out[first + k] += total if coefficient is None else coefficient[first + k] * total
