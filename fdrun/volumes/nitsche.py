"""The flow through walls and interfaces, by the method of Nitsche (1971).

Both have a condition of one form. With F = beta du/dn, and [u] the value ahead less that behind,

    [u] - R F = G.

At a wall there is nothing ahead, so [u] = -u, and R is 0 for Dirichlet data and infinite for
Neumann data. At an interface, R is the contact resistance, and F is a weighted mean of the two
sides' fluxes that leans to the poorer conductor (Annavarapu, Hautefeuille and Dolbow 2012). The
scheme's flux is one number for both sides, so what leaves one enters the other:

    flux = w F + c ([u] - G),    c = min(1/R, penalty),    w = 1 - c R.

Where the resistance is large enough, w = 0, and this is the condition itself. Otherwise the terms
flux · [v] + w ([u] - R F - G) F(v) are those of Juntunen and Stenberg (2009), and symmetric.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.volumes.cells import Shore, hat_slopes, hats, weighted
from fdrun.volumes.conduction import Conduction

PENALTY = 4.0
"""In units of beta over an element's depth, which is its stiffness over the area of its edges. The
matrix is definite from about 1. A larger penalty adds to the error at corners."""


@dataclass(frozen=True)
class Trace:
    """What a vector has at the points of a shore, as matrices on the irregular rows' unknowns."""

    area: Floats
    value: Sparse
    flux: Sparse
    """Outwards."""
    sideways: Sparse | None
    """The part of the flux that is not due to du/dn, if conduction differs between the axes."""
    conductivity: Floats
    """What multiplies du/dn in the flux."""
    penalty: Floats


@dataclass(frozen=True)
class Terms:
    """They add `matrix` u + `lift` data(t) to the flow out of each irregular row's unknown."""

    matrix: Sparse
    lift: Sparse
    data: Callable[[float], Floats]


@dataclass(frozen=True)
class WallTerms(Terms):
    inflow: Sparse
    inflow_lift: Sparse
    """The flow in through each condition is `inflow` u + `inflow_lift` data(t)."""
    held: Floats
    """For each unknown, the conductance to the walls. If it is zero, they do not fix its level."""


def edge_terms(conduction: Conduction, number: Ints, count: int) -> tuple[WallTerms, Terms]:
    """For walls and for interfaces. `number` gives the elements' unknowns among `count` rows."""
    elements, cells = conduction.elements, conduction.elements.cells
    owners = [elements.holding(shore.points, shore.side) for shore in cells.shores]
    area = sum(elements.total(k, s.weights) for k, s in zip(owners, cells.shores, strict=True))
    depth = conduction.stiffness * cells.volume / conduction.most_nearby(np.asarray(area) + 1e-300)
    depth = np.minimum(depth, cells.grid.spacing.min())
    problem = conduction.problem
    factors = np.array(problem.axis_factors)[:, None]

    def trace(shore: Shore, element: Ints, beta: Floats) -> Trace:
        position = elements.position(shore.points, element)
        columns = number.T[element]

        def slope(direction: Floats) -> Sparse:
            slopes = hat_slopes(position, beta * direction / cells.grid.spacing[:, None])
            return sparse_rows(columns, slopes.T, count)

        conormal = factors * shore.outward
        normal_factor = np.sum(conormal * shore.outward, axis=0)
        # Where beta is below the element's mean, the mean still sets the scale of the penalty.
        mean = conduction.beta[element] / weighted(problem, shore.points, np.ones(len(element)))
        return Trace(
            area=weighted(problem, shore.points, shore.weights),
            value=sparse_rows(columns, hats(position).T, count),
            flux=slope(conormal),
            sideways=slope(conormal - normal_factor * shore.outward) if np.ptp(factors) else None,
            conductivity=beta * normal_factor,
            penalty=PENALTY * normal_factor * np.maximum(mean, beta**2 / mean) / depth[element],
        )

    betas = cells.boundary.evaluate(problem.beta), *cells.interface.betas()
    wall, near, far = map(trace, cells.shores, owners, betas)
    return _wall_terms(conduction, wall), _interface_terms(conduction, near, far)


def _times(factors: Floats, matrix: Sparse) -> Sparse:
    """Each row times its factor."""
    scaled = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((scaled, matrix.indices, matrix.indptr), matrix.shape)


def _wall_terms(conduction: Conduction, wall: Trace) -> WallTerms:
    cells, conditions = conduction.elements.cells, len(conduction.problem.conditions)
    area, (a, b) = wall.area, cells.boundary.coefficients()
    # The condition a u + b du/dn = value has R = b / (a · conductivity) and G = -value / a.
    stiff = (a * b >= 0) & (np.abs(a) * wall.conductivity > np.abs(b) * wall.penalty)
    per_value = np.where(stiff, wall.penalty, wall.conductivity) / np.where(stiff, a, b)
    c = a * per_value
    w_over_a = np.where(stiff, 1 - b * per_value / wall.conductivity, 0) / np.where(stiff, a, 1)
    w, w_resistance = a * w_over_a, b * w_over_a / wall.conductivity

    flux = _times(w, wall.flux) - _times(c, wall.value)
    misfit = _times(w, wall.value) + _times(w_resistance, wall.flux)
    if wall.sideways is not None:
        flux += _times(1 - w, wall.sideways)
        misfit -= _times(w_resistance, wall.sideways)
    value_test, flux_test = _times(area, wall.value), _times(area, wall.flux)
    by_condition = sparse_rows(cells.boundary.chosen[:, None], area[:, None], conditions).T
    return WallTerms(
        matrix=-(value_test.T.tocsr() @ flux + flux_test.T.tocsr() @ misfit),
        lift=(_times(w_over_a, flux_test) - _times(per_value, value_test)).T,
        data=cells.boundary.values,
        inflow=by_condition.tocsr() @ flux,
        inflow_lift=by_condition @ sparse.diags_array(per_value),
        held=abs(value_test).T @ np.abs(c),
    )


def _interface_terms(conduction: Conduction, near: Trace, far: Trace) -> Terms:
    area, interface = near.area, conduction.elements.cells.interface
    penalty = 1 / (1 / near.penalty + 1 / far.penalty)
    near_share, far_share = penalty / near.penalty, penalty / far.penalty
    resistance = interface.resistance()
    c = penalty / np.maximum(penalty * resistance, 1)
    w = np.maximum(1 - penalty * resistance, 0)

    jump = far.value - near.value
    mean_flux = _times(near_share, near.flux) - _times(far_share, far.flux)
    flux = _times(w, mean_flux) + _times(c, jump)
    misfit = _times(w, jump) - _times(w * resistance, mean_flux)
    matrix = _times(area, jump).T.tocsr() @ flux + _times(area, mean_flux).T.tocsr() @ misfit
    # A jump q in the flux is a sink on the interface, which the two sides share.
    sink = _times(area * far_share, near.value) + _times(area * near_share, far.value)

    def data(t: float) -> Floats:
        g, q = interface.jumps(t)
        # The contact's condition has the plain mean of the fluxes, and G the weighted one.
        return np.append(g - resistance * (far_share - near_share) * q / 2, q)

    return Terms(matrix, sparse.vstack([-_times(area, flux), sink], format="csr").T, data)
