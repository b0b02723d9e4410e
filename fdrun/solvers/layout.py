"""A network and its interpolation, laid out in the order in which the compiled loops read them.

A slab is all the nodes with one index along the first axis. A run is a stretch of consecutive bulk
nodes along the last axis. A node's colour is the parity of the sum of its indices: all the
neighbours of a red node are black, so the nodes of one colour can be relaxed in any order.

The records are named tuples because numba can take those as arguments.
"""

from typing import NamedTuple

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.solvers.coarsening import parents_of
from fdrun.solvers.network import Network

RED, BLACK = 0, 1


class BulkRows(NamedTuple):
    """The equation that the bulk's nodes share, and where they are."""

    strides: tuple[int, ...]
    """Tuples, like `links`, so that the compiler knows the dimension and unrolls loops over it."""
    links: tuple[float, ...]
    leak: float
    inverse_diagonal: float
    runs: Ints
    """Shape (runs, 2): the first node, and one past the last."""
    first_colours: Ints
    """Of each run's first node."""
    starts: Ints
    """The runs of slab s are those from starts[s] up to starts[s + 1]."""


class ListedRows(NamedTuple):
    """The equations of the listed nodes, sorted by slab and then by colour."""

    nodes: Ints
    links: Floats
    """Shape (nodes, directions)."""
    to_ground: Floats
    """The sinks and the leak together."""
    inverse_diagonal: Floats
    starts: Ints
    """The nodes of slab s and colour c are those from starts[2s + c] up to starts[2s + c + 1]."""


class Transfer(NamedTuple):
    """Interpolation from the next grid. A node's parent is the coarse node at or before it."""

    stride: int
    """Of the halved axis, on both grids."""
    run_parents: Ints
    """The parent of each run's first node."""
    run_dropped: Ints
    """1 if a run's first node lies between two coarse nodes, and 0 if on one."""
    parents: Ints
    """Of the listed nodes, in the order of `ListedRows`."""
    shares: Floats
    """Shape (listed nodes, 2): the weights on the parent and on the coarse node after it."""


def runs_of(mask: Bools) -> Ints:
    """(first, one past the last) for each run of set nodes; the first and last node are not set."""
    flat = mask.ravel()
    return np.asarray(np.flatnonzero(flat[1:] != flat[:-1]).reshape(-1, 2) + 1)


def lay_out(network: Network, axis: int, shares: Floats) -> tuple[BulkRows, ListedRows, Transfer]:
    """For a network that is halved along `axis`, with the `shares` that `coarsen` gave."""
    shape, slabs, slab_size = network.shape, network.shape[0], network.strides[0]

    def colours(nodes: Ints) -> Ints:
        return np.asarray(sum(np.unravel_index(nodes, shape)) % 2)

    runs = runs_of(network.bulk)
    first_nodes = runs[:, 0]
    bulk = BulkRows(
        strides=tuple(network.strides.tolist()),
        links=tuple(network.bulk_links.tolist()),
        leak=float(network.bulk_leak),
        inverse_diagonal=float(1 / (2 * network.bulk_links.sum() + network.bulk_leak)),
        runs=runs,
        first_colours=colours(first_nodes),
        starts=np.searchsorted(first_nodes, slab_size * np.arange(slabs + 1)),
    )

    slab_and_colour = 2 * (network.nodes // slab_size) + colours(network.nodes)
    order = np.argsort(slab_and_colour, kind="stable")
    # A node that coarsening has cut off from everything has no equation, and is left at zero.
    diagonal = np.where(network.diagonal > 0, network.diagonal, np.inf)
    listed = ListedRows(
        nodes=network.nodes[order],
        links=np.ascontiguousarray(network.links.T[order]),
        to_ground=(network.sinks.sum(axis=0) + network.leak)[order],
        inverse_diagonal=1 / diagonal[order],
        starts=np.searchsorted(slab_and_colour[order], np.arange(2 * slabs + 1)),
    )

    run_parents, run_dropped = parents_of(first_nodes, shape, axis)
    transfer = Transfer(
        stride=int(network.strides[axis]),
        run_parents=run_parents,
        run_dropped=run_dropped.astype(np.intp),
        parents=parents_of(listed.nodes, shape, axis)[0],
        shares=np.ascontiguousarray(shares[order]),
    )
    return bulk, listed, transfer
