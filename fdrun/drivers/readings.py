"""What Newton's method reads of a vector: values on the edges, and values and slopes in the rows.

Each patch reads its own edges from its own unknowns, at the order of the method.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints
from fdrun.formulas import Formula
from fdrun.formulas.expression import COORDINATES
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.operators.point_fits import fitted_gradient, fitted_values
from fdrun.operators.stencil import centred
from fdrun.patches.composite import Composite
from fdrun.problems.data import Data
from fdrun.problems.sites import Sites
from fdrun.volumes.cells import cell_at, hat_slopes, hats
from fdrun.volumes.scheme import FiniteVolumes

Gradient = Callable[[Floats], Floats]
"""From a vector to its partial derivatives at some sites; shape (dimension, sites)."""


@immutable
class Part:
    """One patch's share of a discretisation's boundary data, and how it reads u on its edges."""

    data: Callable[[float], Floats]
    weights: Callable[[Floats, Ints], Sparse]


def parts_of(system: Discretisation) -> list[Part]:
    if isinstance(system, Composite):
        sources = enumerate(system.sources)
        return [Part(data, functools.partial(system.weights, k)) for k, data in sources]
    if isinstance(system, FiniteVolumes):
        return [Part(system.data, functools.partial(_in_cells, system))]
    return [Part(system.data, functools.partial(fitted_values, system.cut, order=system.order))]


def sites_of(system: Discretisation, branches: bool) -> Sites:
    """Where each unknown's row reads the data. With `branches`, they may jump on an interface.

    An unknown of a cut cell may lie outside its material, so it reads at the centre of its share.
    """
    operator, cut = system.operator, system.cut
    points = operator.points()
    side = np.append(cut.side, operator.extras.side if operator.extras else 0 * cut.side.flat[:0])
    side = side[operator.unknown].astype(np.intp)
    if isinstance(system, FiniteVolumes):
        rows, share = operator.rows, np.asarray(system.sample(Data.of("source", 1)))
        rows = rows[share[rows] > 0]
        places = np.searchsorted(np.flatnonzero(operator.unknown), rows)
        for axis, name in enumerate(COORDINATES[: len(points)]):
            moment = np.asarray(system.sample(Data.of(name, Formula.variable(name))))
            points[axis, places] = moment[rows] / share[rows]
        return Sites(points, side)
    return Sites(points, side, nudge=cut.into_material(points, side) if branches else None)


def values_in_rows(system: Discretisation, entries: Ints, sites: Sites) -> tuple[Ints, Sparse]:
    """Of some rows, those whose site is not their own unknown; and u at those sites."""
    if not isinstance(system, FiniteVolumes):
        return entries[:0], sparse.csr_array((0, len(system.operator.unknown)))
    which = np.flatnonzero(~system.operator.regular[entries])
    return which, _in_cells(system, sites.points[:, which], sites.side[which])


def gradient_in_rows(system: Discretisation, entries: Ints, sites: Sites) -> Gradient:
    """At the sites of some rows that hold the differential equation."""
    if isinstance(system, Composite):
        return _on_patches(system, entries, sites)
    cut, width = system.cut, len(system.operator.unknown)
    if not isinstance(system, FiniteVolumes):
        return _applying(_on_grid(cut, entries, system.order))
    regular = system.operator.regular[entries]
    at = sites.points[:, ~regular], sites.side[~regular]
    order = np.argsort(np.argsort(~regular, kind="stable"))
    blocks = (
        [_centred(cut, entries[regular], axis, system.order, width), _in_cells(system, *at, axis)]
        for axis in range(cut.grid.dimension)
    )
    return _applying([sparse.vstack(both, format="csr")[order] for both in blocks])


def _applying(matrices: list[Sparse]) -> Gradient:
    return lambda vector: np.array([matrix @ vector for matrix in matrices])


def _in_cells(system: FiniteVolumes, points: Floats, side: Ints, axis: int | None = None) -> Sparse:
    """The multilinear function of each point's cell, or its slope along an axis."""
    elements, grid = system.shares.elements, system.cut.grid
    cell = cell_at(grid, points)
    entries, origin = cell + elements.cells.offsets[:, None], grid.points(cell)
    cut = ~elements.cells.whole[cell]
    element = elements.holding(points[:, cut], side[cut])
    entries[:, cut], origin[:, cut] = elements.entries[:, element], elements.origin[:, element]
    position = (points - origin) / grid.spacing[:, None]
    if axis is None:
        return sparse_rows(entries.T, hats(position).T, elements.length)
    direction = np.eye(grid.dimension)[axis] / grid.spacing[axis]
    return sparse_rows(entries.T, hat_slopes(position, direction).T, elements.length)


def _on_patches(system: Composite, entries: Ints, sites: Sites) -> Gradient:
    patchwork, starts = system.patchwork, system.patchwork.starts
    ends = np.searchsorted(entries, starts)
    on_grids = []
    for k, nest in enumerate(patchwork.nests):
        own = entries[ends[k] : ends[k + 1]] - starts[k]
        matrices = _on_grid(nest.part, nest.nodes[own] if k else own, system.order)
        on_grids.append([system.from_grid(k, matrix) for matrix in matrices])
    on_nests = _applying([sparse.vstack(by, format="csr") for by in zip(*on_grids, strict=True)])

    def gradient(vector: Floats) -> Floats:
        found = [on_nests(vector)]
        for k, patch in enumerate(patchwork.spectral, len(patchwork.nests)):
            own, values = sites[ends[k] : ends[k + 1]], vector[starts[k] : starts[k + 1]]
            found.append(patch.evaluate(values, own.points, own.side, True)[1:])
        return np.hstack(found)

    return gradient


def _on_grid(cut: Cut, nodes: Ints, order: int) -> list[Sparse]:
    """Along each axis: centred differences, and beside an edge the slope of a fit."""
    grid, clear = cut.grid, np.ones(len(nodes), dtype=bool)
    for jump in np.outer(grid.strides, np.arange(1 - order // 2, order // 2)).ravel():
        clear &= cut.blocked.take(nodes + jump, mode="clip") == 0
    ranking = np.argsort(np.argsort(~clear, kind="stable"))
    both = (
        [_centred(cut, nodes[clear], axis, order, grid.size), fitted]
        for axis, fitted in enumerate(fitted_gradient(cut, nodes[~clear], order))
    )
    return [sparse.vstack(rows, format="csr")[ranking] for rows in both]


def _centred(cut: Cut, nodes: Ints, axis: int, order: int, width: int) -> Sparse:
    (distances, first, _), grid = centred(order), cut.grid
    weights = np.tile(first / grid.spacing[axis], (len(nodes), 1))
    return sparse_rows(nodes[:, None] + distances * grid.strides[axis], weights, width)
