"""A coarser network, made by dropping every other node along one axis.

A dropped node is eliminated from its equation along that axis alone, as in the operator-dependent
interpolation of Alcouffe, Brandt, Dendy and Painter (1981):

    e_dropped = w_back e_back + w_ahead e_ahead,    w = link / Σ_back,ahead (link + sink)

So conductances along the axis join in series, and those across it in parallel. A Dirichlet wall
keeps its exact position, and Neumann walls and jumps in beta need no special case.
"""

import math
from dataclasses import replace

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, distinct
from fdrun.solvers.network import Conductances, Network

_STRONG_SINK = 0.5
"""A sink above this share of the link opposite marks a Dirichlet wall, which is at most a step away
and so conducts as well as a link. The weaker sinks of a Robin wall are lumped as a leak is."""


def coarse_shape(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return (*shape[:axis], shape[axis] // 2 + 1, *shape[axis + 1 :])


def parents_of(nodes: Ints, shape: tuple[int, ...], axis: int) -> tuple[Ints, Bools]:
    """The number of the coarse node at or before each node, and whether the node is dropped."""
    stride = math.prod(shape[axis + 1 :])
    outer, rest = np.divmod(nodes, stride * shape[axis])
    index, inner = np.divmod(rest, stride)
    parents = (outer * coarse_shape(shape, axis)[axis] + index // 2) * stride + inner
    return parents, index % 2 == 1


def coarsen(fine: Network, axis: int) -> tuple[Network, Floats]:
    """The coarser network, and the weights of each listed node on its parent and on the next."""
    back, ahead = 2 * axis, 2 * axis + 1
    links, sinks, _ = fine.table
    total = links[back] + links[ahead] + sinks[back] + sinks[ahead]
    total = np.where(total > 0, total, 1)  # A node with no conductance along the axis.
    weights = links[[back, ahead]] / total
    to_wall = (sinks[back] + sinks[ahead]) / total

    # The table's columns for each kept node and for the dropped nodes on either side of it.
    _, dropped = parents_of(fine.nodes, fine.shape, axis)
    kept, stride = _kept_and_listed(fine, dropped, axis), fine.strides[axis]
    centre, before, after = fine.place(kept), fine.place(kept - stride), fine.place(kept + stride)

    joined = _in_parallel(fine.table, weights, centre, before, after)
    # In series: the current into a dropped node goes on to the next kept node, or to a wall.
    for direction, onward, beside in ((back, weights[0], before), (ahead, weights[1], after)):
        link = links[direction, centre]
        joined.links[direction] = link * onward[beside]
        joined.sinks[direction] = sinks[direction, centre] + link * to_wall[beside]

    in_series = np.arange(len(fine.shape)) == axis
    coarse = Network(
        bulk=_coarse_bulk(fine.bulk, axis),
        bulk_links=np.where(in_series, fine.bulk_links / 2, fine.bulk_links * 2),
        bulk_leak=2 * fine.bulk_leak,
        nodes=parents_of(kept, fine.shape, axis)[0],
        links=joined.links,
        sinks=joined.sinks,
        leak=joined.leak,
    )
    copy_of_parent = [1, 0]
    shares = np.where(dropped[:, None], weights[:, : len(fine.nodes)].T, copy_of_parent)
    return _symmetric(coarse), shares


def _coarse_bulk(bulk: Bools, axis: int) -> Bools:
    """A kept node stays in the bulk if the dropped nodes on both sides of it are in it too."""
    coarse = np.zeros(coarse_shape(bulk.shape, axis), dtype=bool)
    lines, inner = np.moveaxis(bulk, axis, 0), np.moveaxis(coarse, axis, 0)[1:-1]
    before, kept, after = (lines[first::2][: len(inner)] for first in (1, 2, 3))
    np.logical_and(kept, before, out=inner)
    inner &= after
    return coarse


def _kept_and_listed(fine: Network, dropped: Bools, axis: int) -> Ints:
    """The kept nodes that the coarse network lists: those that are listed or beside one that is."""
    stride, gone = fine.strides[axis], fine.nodes[dropped]
    nodes = distinct(fine.nodes[~dropped], gone - stride, gone + stride)
    return np.asarray(nodes[fine.place(nodes) != fine.unused_column])


def _in_parallel(
    table: Conductances, weights: Floats, centre: Ints, before: Ints, after: Ints
) -> Conductances:
    """Each kept node's conductances, with its share of those of the dropped nodes beside it."""
    from_before, from_after = weights[1, before], weights[0, after]

    def lumped(part: Floats) -> Floats:
        return np.asarray(
            part[..., centre] + from_before * part[..., before] + from_after * part[..., after]
        )

    # Beside a Dirichlet wall, lumping would move the wall. The kept node's own row keeps it in
    # place, doubled because its cell is now twice as long.
    links_by_axis = table.links.reshape(-1, 2, table.links.shape[1])
    stronger_link = links_by_axis.max(axis=1).repeat(2, axis=0)
    at_wall = (table.sinks > _STRONG_SINK * stronger_link).any(axis=0)
    near_wall = at_wall[centre] | at_wall[before] | at_wall[after]
    return Conductances(
        links=np.where(near_wall, 2 * table.links[:, centre], lumped(table.links)),
        sinks=np.where(near_wall, 2 * table.sinks[:, centre], lumped(table.sinks)),
        leak=lumped(table.leak),
    )


def _symmetric(network: Network) -> Network:
    """Give both ends of a link one conductance, so that no flux is lost between them.

    Two listed nodes meet halfway. A bulk node or an unused one cannot change, so it decides.
    """
    opposite = np.arange(len(network.links))[:, None] ^ 1
    neighbour = network.place(network.nodes + network.jumps[:, None])
    returning = network.table.links[opposite, neighbour]
    listed = neighbour < len(network.nodes)
    return replace(network, links=np.where(listed, (network.links + returning) / 2, returning))
