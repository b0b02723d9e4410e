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

from fdrun.arrays import Bools, Floats, Ints, Nodal, distinct, take
from fdrun.clock import load
from fdrun.geometry.cut import Cut
from fdrun.operators.cut_cells import CutCellOperator
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.ghosts import gaps
from fdrun.operators.operator import Extras, Sparse, sparse_rows
from fdrun.operators.reconstruction import Reconstruction
from fdrun.operators.stencil import Stencil
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.volumes.coarse import anchors, barriers
from fdrun.volumes.conduction import Conduction, Links
from fdrun.volumes.elements import Elements
from fdrun.volumes.function import Multilinear
from fdrun.volumes.nitsche import WallTerms, edge_terms
from fdrun.volumes.shares import Shares

ORDER = 2


@dataclass(frozen=True, kw_only=True)
class FiniteVolumes(Discretisation):
    shares: Shares
    links: list[Links]
    walls: WallTerms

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
        walls = self.walls
        return np.asarray(
            walls.inflow @ vector[self.operator.rows] + walls.inflow_lift @ walls.data(t)
        )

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
        operator, boundary = self.operator, self.shares.elements.cells.boundary
        if boundary.coefficients()[0].all() or self.problem.sigma.constant:
            return ()
        held = operator.rows[(self.walls.held > 0) | (operator.row_reaction != 0)]
        if isinstance(operator.stencil.reaction, np.ndarray):
            held = np.append(held, np.flatnonzero(operator.stencil.reaction))
        anchored = np.bincount(self.pieces[held], minlength=self.pieces.max() + 1) > 0
        return tuple(piece for piece in np.flatnonzero(~anchored).tolist() if piece)


def finite_volumes(problem: Problem, cut: Cut) -> FiniteVolumes:
    elements, size = Elements.of(problem, cut), cut.grid.size
    cells, conduction = elements.cells, Conduction(problem, elements)
    triples, ghost_weights = conduction.ghost_penalty()
    beside_edges = _beside_cut_cells(cut, elements)
    rows = distinct(beside_edges, triples.ravel(), np.arange(size, elements.length))
    number, count = np.searchsorted(rows, elements.entries), len(rows)

    # The flow out of each irregular row's unknown, first on those unknowns alone.
    walls, interfaces = edge_terms(conduction, number, count)
    second_difference = np.tile([1.0, -2.0, 1.0], (len(ghost_weights), 1))
    ghosts = sparse_rows(
        np.searchsorted(rows, triples).T, np.sqrt(ghost_weights)[:, None] * second_difference, count
    )
    outflow = _assembled(conduction.in_elements(), number, count) + ghosts.T.tocsr() @ ghosts
    outflow += walls.matrix + interfaces.matrix
    outflow = sparse.csr_array(
        (outflow.data, rows[outflow.indices], outflow.indptr), (count, elements.length)
    )
    beta = problem.beta.on(cut)
    whole = conduction.in_whole_cells(rows[rows < size], beta)
    whole.resize(outflow.shape)
    outflow += whole
    outflow += _ties(cut, elements, rows, np.diff(outflow.indptr) == 0)

    shares = Shares(cut, elements, rows, number)
    reaction = shares.of(problem.sigma)
    at_nodes = 0.0 if problem.sigma.constant == 0 else reaction[:size].reshape(cut.grid.shape)
    anchor = anchors(cut, elements)
    # An extra follows its anchor, but for so far as a wall holds it.
    held = walls.held[rows >= size] * cut.grid.h**2 / cells.volume
    own_beta = np.abs(take(beta, np.maximum(anchor, 0))) + 1e-300
    follows = (anchor >= 0) * own_beta / (own_beta + held)
    anchor = np.where(anchor >= 0, anchor, beside_edges[0])
    extras = Extras(
        points=cut.grid.points(elements.extra_nodes),
        side=elements.extra_sides,
        anchor=anchor,
        reaction=reaction[size:],
    )
    operator = CutCellOperator(
        cut=cut,
        stencil=_stencil(problem, cut, beta, at_nodes),
        rows=rows,
        coupling=outflow / -cells.volume,
        lift=sparse.hstack([walls.lift, interfaces.lift], format="csc") / -cells.volume,
        gap=gaps(problem, cut),
        extras=extras,
        extension=sparse_rows(anchor[:, None], follows[:, None], size),
        barrier=barriers(problem, cut),
    )
    return FiniteVolumes(
        problem=problem,
        operator=operator,
        order=ORDER,
        data=lambda t: np.append(walls.data(t), interfaces.data(t)),
        shares=shares,
        links=conduction.links,
        walls=walls,
    )


def _beside_cut_cells(cut: Cut, elements: Elements) -> Ints:
    """The grid's unknowns that have any cell but a whole one around them."""
    inner = elements.cells.whole.copy()
    for stride in cut.grid.strides:
        inner[stride:] &= inner[:-stride].copy()
    return np.flatnonzero(cut.unknown.ravel() & ~inner)


def _assembled(matrices: Floats, number: Ints, count: int) -> Sparse:
    rows, columns = (
        np.broadcast_to(index.astype(np.int32), matrices.shape).ravel()
        for index in (number.T[:, :, None], number.T[:, None, :])
    )
    return sparse.csr_array((matrices.ravel(), (rows, columns)), (count, count))


def _ties(cut: Cut, elements: Elements, rows: Ints, idle: Bools) -> Sparse:
    """Rows for nodes whose material fills nothing around them, as at the very tip of a spike.

    Each takes the mean of the nearest element's unknowns, and gives nothing back.
    """
    place = np.flatnonzero(idle)
    nodes = rows[place]
    element = elements.holding(cut.grid.points(nodes), cut.side.ravel()[nodes])
    columns = np.vstack([nodes, elements.entries[:, element]])
    weights = np.full(columns.shape, -1 / len(elements.entries))
    weights[0] = 1
    entries = weights.ravel(), (np.tile(place, len(columns)), columns.ravel())
    scale = elements.cells.volume / cut.grid.h**2
    return scale * sparse.csr_array(entries, (len(rows), elements.length))


def _stencil(problem: Problem, cut: Cut, beta: Nodal, reaction: Nodal) -> Stencil:
    """Two-point fluxes, with beta between two nodes the mean of its values at them."""
    grid, factors = cut.grid, problem.axis_factors
    if problem.beta.piecewise_constant:
        return Stencil(grid, ORDER, tuple(beta if a == 1 else a * beta for a in factors), reaction)
    assert isinstance(beta, np.ndarray)
    diffusion, drift = [], []
    smooth = cut.unknown & (cut.blocked.reshape(grid.shape) == 0)
    for axis, (factor, h) in enumerate(zip(factors, grid.spacing, strict=True)):
        behind, ahead = (np.where(smooth, np.roll(beta, way, axis), beta) for way in (1, -1))
        diffusion.append(factor * (behind + 2 * beta + ahead) / 4)
        drift.append(factor * (ahead - behind) / (2 * h))
    return Stencil(grid, ORDER, tuple(diffusion), reaction, tuple(drift))
