"""The compiled loops of multigrid. Importing this module loads numba, which takes a while.

Arrays are flat, so one loop serves any dimension. The bulk of a grid is visited as runs of
consecutive nodes. Indices are unsigned, which spares numba its test for negative ones.
"""

import getpass
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fdrun import clock
from fdrun.arrays import Floats, Ints

_OPTIONS = {"nogil": True, "fastmath": {"contract", "nsz"}, "error_model": "numpy"}
_u: Any = np.uint64


Rows = tuple[Any, ...]
"""A network: its strides; the bulk's links, inverse diagonal, runs, and first run of each slab;
the listed nodes, their first of each slab and colour, and their rows."""
Transfer = tuple[int, Ints, Ints, Floats]
"""The halved axis's stride, the parents of the runs and of the listed nodes, and the shares."""


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    """Compile for each new kind of arguments, or load from the cache, off the clock."""
    kernel, ready = _dispatcher(function), set()

    def call(*args: Any) -> None:
        kind = tuple(map(_kind, args))
        if kind not in ready:
            with clock.untimed():
                kernel.compile(tuple(map(numba.typeof, args)))
            ready.add(kind)
        kernel(*args)

    return call


def _kind(argument: Any) -> Any:
    return (len(argument), _kind(argument[0])) if isinstance(argument, tuple) else type(argument)


def _dispatcher(function: Callable[..., None]) -> Any:
    """numba caches beside the source, or failing that in the user's cache folder."""
    for _ in range(2):
        try:
            return numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # Neither can be written to.
            numba.config.CACHE_DIR = _private_folder()
    return numba.njit(**_OPTIONS)(function)


def _private_folder() -> str:
    """A temporary folder that no other user can have put code into; empty if there is none."""
    try:
        folder = Path(tempfile.gettempdir(), f"fdrun-numba-{getpass.getuser()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, KeyError):
        return ""
    mine = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o77)
    return str(folder) if mine else ""


@_compiled
def relax(
    e: Floats,
    r: Floats,
    level: Rows,
    colours: Ints,
    over: float,
    low: int,
    high: int,
    low_step: int,
    high_step: int,
) -> None:
    """Red-black half sweeps, as a wavefront along the first axis: each slab is read once.

    Half sweep s covers the slabs from low + s·low_step up to high + s·high_step.
    """
    strides, links, inverse, runs, run_starts, nodes, node_starts, weights = level
    stages = len(colours)
    for front in range(low - stages, high + 2 * stages):
        for stage in range(stages):
            slab = front - stage
            if slab < low + stage * low_step or slab >= high + stage * high_step:
                continue
            colour = colours[stage]
            for run in range(run_starts[slab], run_starts[slab + 1]):
                i, end = _u(runs[run, 0] + (runs[run, 2] ^ colour)), _u(runs[run, 1])
                before = e[i - _u(1)]
                while i < end:
                    after = e[i + _u(1)]
                    total = r[i] + links[-1] * (before + after)
                    for axis in range(len(strides) - 1):
                        total += links[axis] * (e[i - _u(strides[axis])] + e[i + _u(strides[axis])])
                    e[i] = (1 - over) * e[i] + over * inverse * total
                    before, i = after, i + _u(2)
            for k in range(node_starts[2 * slab + colour], node_starts[2 * slab + colour + 1]):
                i, row = _u(nodes[k]), weights[_u(k)]
                total = r[i]
                for axis in range(len(strides)):
                    total += row[2 * axis] * e[i - _u(strides[axis])]
                    total += row[2 * axis + 1] * e[i + _u(strides[axis])]
                e[i] = total * row[2 * len(strides)]


@_compiled
def restrict(
    e: Floats | None,
    r: Floats,
    coarse: Floats,
    level: Rows,
    leak: float,
    transfer: Transfer,
    low: int,
    high: int,
) -> None:
    """Add the residual r - (network) e of some slabs to a coarser grid. `e` may be None for 0."""
    strides, links, _, runs, run_starts, nodes, node_starts, weights = level
    stride, run_parents, parents, shares = transfer
    for run in range(run_starts[low], run_starts[high]):
        first, parent, odd = runs[run, 0], run_parents[run, 0], run_parents[run, 1]
        for k in range(runs[run, 1] - first):
            i = _u(first + k)
            total = r[i]
            if e is not None:
                total -= leak * e[i]
                for axis in range(len(strides)):
                    step = _u(strides[axis])
                    total += links[axis] * ((e[i - step] - e[i]) + (e[i + step] - e[i]))
            if stride == 1:
                coarse[_u(parent + ((k + odd) >> 1))] += 0.5 * total
                coarse[_u(parent + ((k + odd + 1) >> 1))] += 0.5 * total
            elif odd:
                coarse[_u(parent + k)] += 0.5 * total
                coarse[_u(parent + stride + k)] += 0.5 * total
            else:
                coarse[_u(parent + k)] += total
    for k in range(node_starts[2 * low], node_starts[2 * high]):
        i, row = _u(nodes[k]), weights[_u(k)]
        total = r[i]
        if e is not None:
            total -= row[2 * len(strides) + 1] * e[i]
            for axis in range(len(strides)):
                step = _u(strides[axis])
                total += row[2 * axis] * (e[i - step] - e[i])
                total += row[2 * axis + 1] * (e[i + step] - e[i])
        coarse[_u(parents[k])] += shares[k, 0] * total
        if shares[k, 1] != 0:
            coarse[_u(parents[k] + stride)] += shares[k, 1] * total


@_compiled
def prolong(
    e: Floats, coarse: Floats, level: Rows, transfer: Transfer, keep: float, low: int, high: int
) -> None:
    """e = keep·e + a coarser grid's interpolant, on some slabs: the transpose of `restrict`."""
    _, _, _, runs, run_starts, nodes, node_starts, _ = level
    stride, run_parents, parents, shares = transfer
    for run in range(run_starts[low], run_starts[high]):
        first, parent, odd = runs[run, 0], run_parents[run, 0], run_parents[run, 1]
        for k in range(runs[run, 1] - first):
            if stride == 1:
                left, right = parent + ((k + odd) >> 1), parent + ((k + odd + 1) >> 1)
            else:
                left, right = parent + k, parent + odd * stride + k
            e[_u(first + k)] = keep * e[_u(first + k)] + 0.5 * (
                coarse[_u(left)] + coarse[_u(right)]
            )
    for k in range(node_starts[2 * low], node_starts[2 * high]):
        i, parent = _u(nodes[k]), parents[k]
        change = shares[k, 0] * coarse[_u(parent)] + shares[k, 1] * coarse[_u(parent + stride)]
        e[i] = keep * e[i] + change


@_compiled
def add_term(
    u: Floats,
    out: Floats,
    coefficient: Floats | None,
    jumps: tuple[int, ...],
    weights: tuple[float, ...],
    runs: Ints,
) -> None:
    """out += coefficient · Σ weights (u[i + jump] - u[i]), with one coefficient or one a node."""
    for run in range(len(runs)):
        first = runs[run, 0]
        for k in range(runs[run, 1] - first):
            i = _u(first + k)
            total, centre = 0.0, u[i]
            for m in range(len(jumps)):
                total += weights[m] * (u[_u(first + jumps[m] + k)] - centre)
            out[i] += total if coefficient is None else coefficient[i] * total
