"""A network of conductances that stands in for an operator on the coarse grids of multigrid.

Read the second-order difference equation as Kirchhoff's current law for a potential e:

    Σ_directions link (e - e_neighbour) + (Σ_directions sink + leak) e = r

A link is the conductance to a neighbour, a sink the conductance to a wall held at zero, and the
leak is the reaction term. The matrix is a symmetric M-matrix, which can be coarsened safely
(`coarsening.py`), whatever the order of the operator that it stands in for.

Nodes in the bulk share one set of conductances and store nothing. The rest, along the edges or
wherever beta varies, are listed with their own. Directions are numbered 2·axis + (direction > 0).
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, Nodal, take
from fdrun.immutable import immutable
from fdrun.operators.cut_cells import CutCellOperator
from fdrun.operators.operator import Operator, Sparse

_NEAREST_WALL = 0.4
"""In steps. A least-squares row does not stiffen as its node nears the wall, so its stand-in must
not either: a wall or interface that is nearer is taken to be at this distance."""
_NEAREST_CUT_WALL = 0.05
"""A cut cell's row does stiffen, almost as the network's own."""
_SAMPLES = 999
"""Nodes that are looked at to find a coefficient's commonest value. A poor choice costs only time
and memory, since more nodes are then listed."""
_FEW_NODES = 100_000
"""Up to this many, a table of every node's place is cheaper than searching for some."""


class Conductances(NamedTuple):
    """The terms of the equation above. The last axis of each runs over nodes."""

    links: Floats
    sinks: Floats
    leak: Floats


@immutable
class Network:
    bulk: Bools
    """The nodes with the shared conductances. The first and last of each axis are never in use."""
    bulk_links: Floats
    """For each axis."""
    bulk_leak: float
    nodes: Ints
    """The listed nodes, in order: those that are in use and not in the bulk."""
    links: Floats
    """Shape (directions, listed nodes), as `sinks` is."""
    sinks: Floats
    leak: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.bulk.shape

    @cached_property
    def strides(self) -> Ints:
        """What a step forward along each axis adds to a node's number."""
        return np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))])

    @cached_property
    def jumps(self) -> Ints:
        """What a step in each direction adds to a node's number."""
        return np.outer(self.strides, [-1, 1]).ravel()

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.bulk)) + len(self.nodes)

    @cached_property
    def diagonal(self) -> Floats:
        """The matrix's diagonal at the listed nodes."""
        return np.asarray(self.links.sum(axis=0) + self.sinks.sum(axis=0) + self.leak)

    @cached_property
    def table(self) -> Conductances:
        """A column for each listed node, then `bulk_column`, then `unused_column` of zeros."""
        shared = np.repeat(self.bulk_links, 2)
        return Conductances(
            links=np.column_stack([self.links, shared, np.zeros_like(shared)]),
            sinks=np.hstack([self.sinks, np.zeros((len(shared), 2))]),
            leak=np.append(self.leak, [self.bulk_leak, 0]),
        )

    @property
    def bulk_column(self) -> int:
        return len(self.nodes)

    @property
    def unused_column(self) -> int:
        return len(self.nodes) + 1

    def place(self, nodes: Ints) -> Ints:
        """The column of `table` for each node."""
        if self.bulk.size <= _FEW_NODES:
            return self._places.take(nodes, mode="clip")
        column = np.searchsorted(self.nodes, nodes)
        no_node = -1  # What a search past the last listed node finds.
        listed = np.append(self.nodes, no_node)[column] == nodes
        in_bulk = self.bulk.take(nodes, mode="clip")
        return np.where(listed, column, np.where(in_bulk, self.bulk_column, self.unused_column))

    @cached_property
    def _places(self) -> Ints:
        places = self.unused_column - self.bulk.ravel().astype(np.intp)
        places[self.nodes] = np.arange(len(self.nodes))
        return places

    def matrix(self) -> tuple[Sparse, Ints]:
        """The matrix, and the nodes that its rows belong to."""
        used = self.bulk.flatten()
        used[self.nodes] = True
        nodes, row_of = np.flatnonzero(used), np.cumsum(used, dtype=np.int32) - 1
        place = self.place(nodes)
        links, sinks, leak = (part[..., place] for part in self.table)
        neighbours = nodes + self.jumps[:, None]
        diagonal = links.sum(axis=0) + sinks.sum(axis=0) + leak
        weights = np.vstack([-links * used[neighbours], diagonal])
        rows = np.broadcast_to(row_of[nodes], weights.shape)
        columns = row_of[np.vstack([neighbours, nodes])]
        nonzero = weights != 0
        entries = weights[nonzero], (rows[nonzero], columns[nonzero])
        return sparse.csr_array(entries, shape=(len(nodes), len(nodes))), nodes


def stand_in(operator: Operator) -> Network:
    """The second-order, symmetric network for the operator's problem."""
    cut, stencil = operator.cut, operator.stencil
    bulk, bulk_diffusion, bulk_reaction = _find_bulk(operator)
    nodes = np.flatnonzero(cut.unknown & ~bulk)
    links, sinks = np.zeros((2, 2 * cut.grid.dimension, len(nodes)))
    for direction in range(len(links)):
        links[direction], sinks[direction] = _conductances_towards(direction, nodes, operator)
    leak = np.abs(_at(stencil.reaction, nodes))
    bulk_links = bulk_diffusion / cut.grid.spacing**2
    return Network(bulk, bulk_links, abs(bulk_reaction), nodes, links, sinks, leak)


def _at(coefficient: Nodal, nodes: Ints) -> Floats:
    return np.broadcast_to(take(coefficient, nodes), nodes.shape)


def _find_bulk(operator: Operator) -> tuple[Bools, Floats, float]:
    """The nodes away from every edge whose coefficients have their commonest values; and those
    values: the diffusion along each axis, and the reaction."""
    cut, stencil = operator.cut, operator.stencil
    step = max(cut.grid.size // _SAMPLES, 1)
    samples = step * np.flatnonzero(cut.unknown.ravel()[::step])
    samples = np.append(samples, cut.crossings.node[0])  # The steps may all miss a thin shape.

    bulk = cut.unknown & (cut.blocked.reshape(cut.grid.shape) == 0)
    commonest = []
    for coefficient in (*stencil.diffusion, stencil.reaction):
        values, counts = np.unique(take(coefficient, samples), return_counts=True)
        value = float(values[counts.argmax()])
        commonest.append(value)
        if isinstance(coefficient, np.ndarray):
            bulk &= coefficient == value
    for drift in stencil.drift:
        bulk &= drift == 0
    *diffusion, reaction = commonest
    return bulk, np.array(diffusion), reaction


def _conductances_towards(direction: int, nodes: Ints, operator: Operator) -> tuple[Floats, Floats]:
    """The link and the sink of each node in one direction.

    With k = beta / h² at the node (near) and at its neighbour (far), and an edge θ steps away:

        no edge        link = (k_near + k_far) / 2
        an interface   link = 1 / (θ / k_near + (1 - θ) / k_far),  two resistances in series
        a wall         sink = k_near / θ,  where θ is infinite if the wall is insulated
    """
    cut, crossings = operator.cut, operator.cut.crossings
    axis, forward = divmod(direction, 2)
    jump = cut.grid.strides[axis] * (1 if forward else -1)
    diffusion, h_squared = operator.stencil.diffusion[axis], (cut.grid.spacing**2)[axis]
    near, far = _at(diffusion, nodes) / h_squared, _at(diffusion, nodes + jump) / h_squared
    links, sinks = (near + far) / 2, np.zeros(len(nodes))

    crossed = np.flatnonzero((crossings.axis == axis) & ((crossings.direction > 0) == forward))
    place = np.searchsorted(nodes, crossings.node[crossed])
    near, far, gap = near[place], far[place], operator.gap[crossed]
    on_interface = crossings.on_interface[crossed]
    joined = on_interface & cut.unknown.ravel()[crossings.node[crossed] + jump]

    theta = np.clip(gap, _NEAREST_WALL, 1 - _NEAREST_WALL)
    links[place] = np.where(joined, near * far / (theta * far + (1 - theta) * near), 0)

    if isinstance(operator, CutCellOperator):
        links[place] /= 1 + links[place] * operator.barrier[crossed]

    # Where an interface has no unknown beyond it, the wall is taken to be a whole step away.
    nearest = 0 if operator.nearest_neighbours else _NEAREST_WALL
    nearest = _NEAREST_CUT_WALL if isinstance(operator, CutCellOperator) else nearest
    to_wall = np.where(on_interface, 1, np.maximum(gap, nearest))
    sinks[place] = np.where(joined, 0, near / to_wall)
    return links, sinks


def with_true_rows(network: Network, operator: Operator) -> Network:
    """An operator that joins nearest neighbours only, in the form of its stand-in network.

    Its links need not be symmetric, so it serves the finest level and is never coarsened.
    """
    stencil = operator.stencil
    links, sinks = network.links.copy(), np.zeros_like(network.sinks)
    # The regular rows are central differences of diffusion · u'' + drift · u'.
    for axis, h in enumerate(operator.cut.grid.spacing):
        drift = take(stencil.drift[axis], network.nodes) / (2 * h) if stencil.drift else 0
        diffusion = take(stencil.diffusion[axis], network.nodes) / h**2
        links[2 * axis], links[2 * axis + 1] = diffusion - drift, diffusion + drift

    # An irregular row's weights on its neighbours are its links. What the row lacks of summing to
    # zero is its sink, whose direction matters only in coarsening.
    weights = _weights_by_direction(operator, network.jumps)
    place = np.searchsorted(network.nodes, operator.rows)
    links[:, place] = weights[: len(network.jumps)]
    sinks[0, place] = -weights.sum(axis=0)
    return replace(network, links=links, sinks=sinks)


def _weights_by_direction(operator: Operator, jumps: Ints) -> Floats:
    """Each irregular row's weight on its neighbour in each direction, and last on its own node."""
    offsets = np.append(jumps, 0)
    entry_offsets = operator.coupling.indices - operator.rows[operator.entry_rows]
    direction = np.argmax(entry_offsets == offsets[:, None], axis=0)
    weights = np.zeros((len(offsets), len(operator.rows)))
    np.add.at(weights, (direction, operator.entry_rows), operator.coupling.data)
    return weights
