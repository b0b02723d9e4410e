"""Put the terms of the scheme together, as a regular stencil and its irregular rows."""

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, Nodal, distinct, take
from fdrun.geometry.cut import Cut
from fdrun.operators.cut_cells import CutCellOperator
from fdrun.operators.ghosts import gaps
from fdrun.operators.operator import Extras, Sparse, sparse_rows
from fdrun.operators.stencil import Stencil
from fdrun.problems.diffusion import Problem
from fdrun.volumes.advection import Advection
from fdrun.volumes.cells import Cells
from fdrun.volumes.coarse import anchors, barriers
from fdrun.volumes.conduction import Conduction
from fdrun.volumes.corners import corner_corrections
from fdrun.volumes.elements import Elements
from fdrun.volumes.nitsche import Terms, edge_terms
from fdrun.volumes.scheme import ORDER, FiniteVolumes
from fdrun.volumes.shares import Shares


def finite_volumes(problem: Problem, cut: Cut) -> FiniteVolumes:
    elements, size = Elements.of(problem, cut), cut.grid.size
    cells, conduction = elements.cells, Conduction(problem, elements)
    triples, ghost_weights = conduction.ghost_penalty()
    beside_edges = _beside_cut_cells(cut, elements)
    rows = distinct(beside_edges, triples.ravel(), np.arange(size, elements.length))
    number, count = np.searchsorted(rows, elements.entries), len(rows)

    # The flow out of each irregular row's unknown, first on those unknowns alone.
    at_walls, walls, joins = edge_terms(conduction, number, count)
    second_difference = np.tile([1.0, -2.0, 1.0], (len(ghost_weights), 1))
    ghosts = sparse_rows(
        np.searchsorted(rows, triples).T, np.sqrt(ghost_weights)[:, None] * second_difference, count
    )
    in_elements = _assembled(conduction.in_elements() + at_walls, number, count)
    outflow = _sum(in_elements, sum((j.outflow.matrix for j in joins), ghosts.T.tocsr() @ ghosts))
    beta, nodes = problem.beta.on(cut), rows[rows < size]
    outflow = _widened(outflow, conduction.in_whole_cells(nodes, beta), rows, elements.length)
    outflow = _sum(outflow, corner_corrections(conduction, cut, beta, rows, outflow))
    outflow = _sum(outflow, _ties(cut, elements, rows, np.diff(outflow.indptr) == 0))

    shares = Shares(problem, cut, elements, rows, number)
    reaction = shares.of(problem.sigma)
    at_nodes = 0.0 if problem.sigma.constant == 0 else reaction[:size].reshape(cut.grid.shape)
    stencil = _stencil(problem, cut, cells, beta, at_nodes)
    advection = Advection(shares) if problem.velocity else None
    if advection:
        in_elements = _assembled(advection.in_elements, number, count)
        carried = _widened(in_elements, advection.in_whole_cells(nodes), rows, elements.length)
        outflow = _sum(outflow, cells.volume * carried)
        regular = cut.unknown.copy()
        regular.ravel()[nodes] = False
        stencil = advection.added_to(stencil, regular)

    anchor = anchors(cut, elements)
    # An extra follows its anchor, but for so far as a wall holds it.
    held = walls.held[rows >= size] * cut.grid.h**2 / cells.volume
    own_beta = np.abs(take(beta, np.maximum(anchor, 0))) + 1e-300
    if cells.rings:
        own_beta = own_beta * cells.rings.at_nodes[elements.extra_nodes // cut.grid.strides[0]]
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
        stencil=stencil,
        rows=rows,
        coupling=outflow / -cells.volume,
        lift=sparse.hstack([walls.lift, *(join.outflow.lift for join in joins)], format="csc")
        / -cells.volume,
        gap=gaps(problem, cut),
        extras=extras,
        extension=sparse_rows(anchor[:, None], follows[:, None], size),
        barrier=barriers(problem, cut),
    )
    return FiniteVolumes(
        problem=problem,
        operator=operator,
        order=ORDER,
        data=lambda t: np.concatenate([walls.data(t), *(join.data(t) for join in joins)]),
        shares=shares,
        links=conduction.links,
        walls=walls,
        joins=joins,
        inflow=Terms(
            sum((join.inflow.matrix for join in joins), walls.inflow.matrix),
            sparse.hstack([walls.inflow.lift, *(j.inflow.lift for j in joins)], format="csc"),
        ),
        advection=advection,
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


def _sum(matrix: Sparse, more: Sparse) -> Sparse:
    """Unless the columns are in order, SciPy's cost grows with their number."""
    if not more.nnz:
        return matrix
    matrix.sum_duplicates()
    more.sum_duplicates()
    return matrix + more


def _widened(among_rows: Sparse, of_nodes: Sparse, rows: Ints, length: int) -> Sparse:
    """The sum of a matrix on the irregular rows' unknowns, and of the nodes' rows on a vector."""
    parts = among_rows.data, rows[among_rows.indices], among_rows.indptr
    of_nodes.resize((len(rows), length))
    return _sum(sparse.csr_array(parts, of_nodes.shape), of_nodes)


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


def _stencil(problem: Problem, cut: Cut, cells: Cells, beta: Nodal, reaction: Nodal) -> Stencil:
    """Two-point fluxes, with beta between two nodes the mean of its values at them."""
    grid, factors, rings = cut.grid, problem.axis_factors, cells.rings
    if problem.beta.piecewise_constant and not rings:
        return Stencil(grid, ORDER, tuple(beta if a == 1 else a * beta for a in factors), reaction)
    beta, diffusion, drift = np.broadcast_to(beta, grid.shape), [], []
    smooth = cut.unknown & (cut.blocked.reshape(grid.shape) == 0)
    for axis, (factor, h) in enumerate(zip(factors, grid.spacing, strict=True)):
        behind, ahead = (
            factor * (beta + np.where(smooth, np.roll(beta, way, axis), beta)) / 2
            for way in (1, -1)
        )
        if rings:
            inner, outer = (
                (np.roll(rings.radial, 1), rings.radial) if axis == 0 else (rings.at_nodes,) * 2
            )
            behind, ahead = (behind.T * inner).T, (ahead.T * outer).T
        diffusion.append(np.ascontiguousarray((behind + ahead) / 2))
        drift.append(np.ascontiguousarray((ahead - behind) / h))
    return Stencil(grid, ORDER, tuple(diffusion), reaction, tuple(drift))
