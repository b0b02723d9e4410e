"""The scheme's equations: for each unknown, the balance of heat over its share of the domain.

    flow in from the neighbours and through the edges = ∫ (source + sigma u + capacity u_t) v

Here v is the unknown's hat function. Under the integral, u has the unknown's own value, so the mass
is diagonal. Each row is divided by the volume of a cell, which makes the regular ones the usual
centred differences.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints, Nodal
from fdrun.clock import load
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.data import Data
from fdrun.volumes.advection import Advection
from fdrun.volumes.conduction import Links
from fdrun.volumes.function import Multilinear
from fdrun.volumes.nitsche import JoinTerms, Terms, WallTerms
from fdrun.volumes.shares import Shares

ORDER = 2


@dataclass(frozen=True, kw_only=True)
class FiniteVolumes(Discretisation):
    shares: Shares
    links: list[Links]
    walls: WallTerms
    joins: list[JoinTerms]
    inflow: Terms
    """The flow in through each condition."""
    advection: Advection | None

    def sample(self, data: Data, t: float = 0.0) -> Nodal:
        return self.shares.of(data, t)

    def starting_from(self, nodal: Floats, initial: Data) -> Floats:
        """The vector for initial data, given their values at the grid's nodes.

        Beside an edge an unknown takes their mean over its share of the domain. So the heat is
        right from the start, and the data are not read outside their material.
        """
        rows, vector = self.operator.rows, np.zeros(len(self.operator.unknown))
        vector[: len(nodal)] = nodal
        share = self.shares.of(Data.of("initial", 1))[rows]
        rows, share = rows[share > 0], share[share > 0]
        vector[rows] = self.shares.of(initial)[rows] / share
        return vector

    def flows(self, vector: Floats, t: float, rate: Floats | None = None) -> Floats:
        data = (
            join.data(t) if join.inflow.lift.nnz else np.zeros(join.inflow.lift.shape[1])
            for join in self.joins
        )
        return self.flows_given(vector, np.concatenate([self.walls.data(t), *data]))

    def flows_given(self, vector: Floats, data: Floats) -> Floats:
        return self.inflow.of(vector[self.operator.rows], data)

    def advected(self, vector: Floats, t: float) -> Floats:
        term = self.advection.of(vector) if self.advection else np.zeros(len(vector))
        rows, volume = self.operator.rows, self.shares.elements.cells.volume
        for join in self.joins:
            if join.carried:
                term[rows] += join.carried.of(vector[rows], join.data(t)) / volume
        return term

    def function(self, vector: Floats, t: float | None) -> Reconstruction:
        cut = self.cut
        trace = np.full(len(cut.crossings), np.nan) if t is None else self.problem.trace(cut, t)
        return Multilinear(self.operator, vector, trace, self.shares.elements, self.links)

    @cached_property
    def pieces(self) -> Ints:
        """By the scheme's own links, which also follow parts too thin to hold a node."""
        operator, rows = self.operator, self.operator.rows
        bulk, count = load("scipy.ndimage").label(operator.on_grid(operator.regular))
        vertex = np.append(bulk, np.zeros(len(operator.unknown) - bulk.size, dtype=bulk.dtype))
        vertex[rows] = count + 1 + np.arange(len(rows))
        pairs = vertex[rows[operator.entry_rows]], vertex[operator.coupling.indices]
        graph = sparse.coo_array((np.ones(len(pairs[0])), pairs), (count + 1 + len(rows),) * 2)
        labels = load("scipy.sparse.csgraph").connected_components(graph, directed=False)[1]
        # Number them in the order of their first entries, as the cut does.
        first = np.unique(labels[vertex], return_index=True)[1]
        return np.asarray(np.argsort(np.argsort(first))[labels][vertex])

    def floating(self) -> tuple[int, ...]:
        operator = self.operator
        if self.walls.all_held or self.problem.sigma.constant:
            return ()
        held = operator.rows[(self.walls.held > 0) | (operator.row_reaction != 0)]
        if isinstance(operator.stencil.reaction, np.ndarray):
            held = np.append(held, np.flatnonzero(operator.stencil.reaction))
        anchored = np.bincount(self.pieces[held], minlength=self.pieces.max() + 1) > 0
        return tuple(piece for piece in np.flatnonzero(~anchored).tolist() if piece)
