"""A network of conductances that stands in for an operator on the coarse grids of multigrid.

    Σ_directions link (e - e_neighbour) + (Σ_directions sink + leak) e = r

Nodes in the bulk share one set of conductances and store nothing. The rest, along the edges or
wherever beta varies, have a row in a table. Directions are numbered 2·axis + (direction > 0).

A coarser network drops every other node along one axis: links along that axis join in series, and
links across it in parallel. The same elimination gives the weights for interpolation. So a
Dirichlet wall keeps its exact position, and Neumann walls and jumps in beta need no special case.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, distinct, take
from fdrun.operators.operator import Operator, Sparse

_NEAREST_WALL = 0.4
"""A least-squares row does not stiffen as its node nears the wall, so its stand-in must not."""


@dataclass(frozen=True)
class Network:
    bulk: Bools
    """The nodes with the shared conductances. The first and last of each axis are never in use."""
    bulk_links: Floats
    """For each axis."""
    bulk_leak: float
    nodes: Ints
    """The other nodes that are in use, in order."""
    links: Floats
    """Shape (directions, nodes)."""
    sinks: Floats
    leak: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.bulk.shape

    @cached_property
    def jumps(self) -> Ints:
        """What a step in each direction adds to a node's number."""
        strides = [math.prod(self.shape[k + 1 :]) for k in range(len(self.shape))]
        return np.outer(strides, [-1, 1]).ravel()

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.bulk)) + len(self.nodes)

    @cached_property
    def diagonal(self) -> Floats:
        return np.asarray(self.links.sum(axis=0) + self.sinks.sum(axis=0) + self.leak)

    def place(self, nodes: Ints) -> Ints:
        """The column of `table` for each node."""
        place = np.searchsorted(self.nodes, nodes)
        listed = np.append(self.nodes, -1)[place] == nodes
        return np.where(listed, place, len(self.nodes) + ~self.bulk.take(nodes, mode="clip"))

    @cached_property
    def table(self) -> tuple[Floats, Floats, Floats]:
        """Links, sinks and leak, with one more column for the bulk and one for unused nodes."""
        shared = np.repeat(self.bulk_links, 2)
        return (
            np.column_stack([self.links, shared, 0 * shared]),
            np.pad(self.sinks, ((0, 0), (0, 2))),
            np.append(self.leak, [self.bulk_leak, 0]),
        )

    def matrix(self) -> tuple[Sparse, Ints]:
        """The matrix, and the nodes that its rows belong to."""
        used = self.bulk.flatten()
        used[self.nodes] = True
        nodes, number = np.flatnonzero(used), np.cumsum(used, dtype=np.int32) - 1
        links, sinks, leak = (part[..., self.place(nodes)] for part in self.table)
        around = nodes + self.jumps[:, None]
        weights = np.vstack([-links * used[around], links.sum(axis=0) + sinks.sum(axis=0) + leak])
        rows = np.broadcast_to(number[nodes], weights.shape)
        columns, keep = number[np.vstack([around, nodes])], weights != 0
        entries = weights[keep], (rows[keep], columns[keep])
        return sparse.csr_array(entries, shape=(len(nodes),) * 2), nodes


def stand_in(operator: Operator) -> Network:
    """The second-order, symmetric network for the operator's problem."""
    cut, stencil, c = operator.cut, operator.stencil, operator.cut.crossings
    squares, bulk = cut.grid.spacing**2, cut.unknown & (cut.blocked.reshape(cut.grid.shape) == 0)
    typical = np.flatnonzero(cut.unknown.ravel()[:: max(cut.grid.size // 999, 1)])
    typical = np.append(typical * max(cut.grid.size // 999, 1), c.node[0])
    shared = []
    for field in (*stencil.diffusion, stencil.reaction):
        values, counts = np.unique(take(field, typical), return_counts=True)
        shared.append(float(values[counts.argmax()]))
        if isinstance(field, np.ndarray):
            bulk &= field == shared[-1]
    for drift in stencil.drift:
        bulk &= drift == 0
    nodes = np.flatnonzero(cut.unknown & ~bulk)

    def conductance(axis: int, where: Ints) -> Floats:
        return np.broadcast_to(take(stencil.diffusion[axis], where) / squares[axis], where.shape)

    links, sinks = np.zeros((2, 2 * cut.grid.dimension, len(nodes)))
    for direction, jump in enumerate(np.outer(cut.grid.strides, [-1, 1]).ravel()):
        axis = direction // 2
        own, other = conductance(axis, nodes), conductance(axis, nodes + jump)
        links[direction] = (own + other) / 2
        which = np.flatnonzero(2 * c.axis + (c.direction > 0) == direction)
        place = np.searchsorted(nodes, c.node[which])
        own, other, gap = own[place], other[place], operator.gap[which]
        joined = c.on_interface[which] & cut.unknown.ravel()[c.node[which] + jump]
        share = np.clip(gap, _NEAREST_WALL, 1 - _NEAREST_WALL)
        links[direction, place] = joined * own * other / (share * other + (1 - share) * own)
        wall = np.maximum(gap, _NEAREST_WALL if not operator.nearest_neighbours else 0)
        sinks[direction, place] = ~joined * own / np.where(c.on_interface[which], 1, wall)
    leak = np.abs(np.broadcast_to(take(stencil.reaction, nodes), nodes.shape))
    return Network(
        bulk, np.array(shared[:-1]) / squares, abs(shared[-1]), nodes, links, sinks, leak
    )


def with_true_rows(network: Network, operator: Operator) -> Network:
    """An operator that joins nearest neighbours only, in the form of its stand-in network."""
    stencil, rows = operator.stencil, operator.rows
    jump = operator.coupling.indices - rows[operator.entry_rows]
    direction = np.argmax(jump == np.append(network.jumps, 0)[:, None], axis=0)
    links, sinks = network.links.copy(), 0 * network.sinks
    for axis, h in enumerate(operator.cut.grid.spacing):
        drift = take(stencil.drift[axis], network.nodes) / (2 * h) if stencil.drift else 0
        diffusion = take(stencil.diffusion[axis], network.nodes) / h**2
        links[2 * axis], links[2 * axis + 1] = diffusion - drift, diffusion + drift
    weights = np.zeros((len(links) + 1, len(rows)))
    np.add.at(weights, (direction, operator.entry_rows), operator.coupling.data)
    place = np.searchsorted(network.nodes, rows)
    links[:, place], sinks[0, place] = weights[:-1], -weights.sum(axis=0)
    return replace(network, links=links, sinks=sinks)


def parents_of(nodes: Ints, shape: tuple[int, ...], axis: int) -> tuple[Ints, Ints]:
    """The number of the coarse node at or before each node, and whether the node is dropped."""
    stride = math.prod(shape[axis + 1 :])
    outer, rest = np.divmod(nodes, stride * shape[axis])
    index, inner = np.divmod(rest, stride)
    return (outer * (shape[axis] // 2 + 1) + index // 2) * stride + inner, index % 2


def coarsen(fine: Network, axis: int) -> tuple[Network, Floats]:
    """The coarser network, and the weights of each listed node on its parent and on the next."""
    count = fine.shape[axis] // 2 + 1
    shape = (*fine.shape[:axis], count, *fine.shape[axis + 1 :])
    back, ahead, stride = 2 * axis, 2 * axis + 1, fine.jumps[2 * axis + 1]
    links, sinks, leak = fine.table

    lines, bulk = np.moveaxis(fine.bulk, axis, 0), np.zeros(shape, dtype=bool)
    inner = np.moveaxis(bulk, axis, 0)[1:-1]
    kept = lines[2::2][: count - 2]
    np.logical_and(kept, lines[1::2][: count - 2], out=inner)
    inner &= lines[3::2][: count - 2]
    # Every kept node that is listed, or has a listed node beside it, is listed in turn.
    odd = parents_of(fine.nodes, fine.shape, axis)[1] == 1
    dropped = fine.nodes[odd]
    centres = distinct(fine.nodes[~odd], dropped - stride, dropped + stride)
    centres = centres[fine.place(centres) <= len(fine.nodes)]

    along = links[back] + links[ahead] + sinks[back] + sinks[ahead]
    weights = links[back : ahead + 1] / np.where(along > 0, along, 1)
    own, before, after = (fine.place(centres + k * stride) for k in (0, -1, 1))
    from_before, from_after = weights[1, before], weights[0, after]

    def lumped(part: Floats) -> Floats:
        return np.asarray(
            part[..., own] + from_before * part[..., before] + from_after * part[..., after]
        )

    # Beside a Dirichlet wall, lumping would move the wall. The node's own row keeps it in place.
    held = sinks > 0.5 * links.reshape(-1, 2, links.shape[1]).max(axis=1).repeat(2, axis=0)
    held = (held[:, own] | held[:, before] | held[:, after]).any(axis=0)
    volume = 2
    new_links, new_sinks = (
        np.where(held, volume * part[:, own], lumped(part)) for part in (links, sinks)
    )
    for side, (direction, beside) in enumerate(((back, before), (ahead, after))):
        new_links[direction] = links[direction, own] * weights[side, beside]
        drained = (sinks[back] + sinks[ahead])[beside] / np.where(along > 0, along, 1)[beside]
        new_sinks[direction] = sinks[direction, own] + links[direction, own] * drained

    factors = np.where(np.arange(len(shape)) == axis, 0.5, 2.0)
    nodes = parents_of(centres, fine.shape, axis)[0]
    coarse = Network(
        bulk,
        fine.bulk_links * factors,
        2 * fine.bulk_leak,
        nodes,
        new_links,
        new_sinks,
        lumped(leak),
    )
    return _symmetric(coarse), np.where(odd, weights[:, : len(odd)], [[1], [0]]).T


def _symmetric(network: Network) -> Network:
    """Give both ends of a link one conductance, so that no flux is lost between them."""
    table, links = network.table[0], network.links.copy()
    for direction, jump in enumerate(network.jumps):
        place = network.place(network.nodes + jump)
        other = table[direction ^ 1, place]
        links[direction] = np.where(
            place < len(network.nodes), (links[direction] + other) / 2, other
        )
    return replace(network, links=links)
