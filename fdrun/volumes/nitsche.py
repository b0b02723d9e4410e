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

A periodic wall is an interface whose far side lies at the opposite wall, with the gain in G.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints, batches
from fdrun.immutable import immutable
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Interface
from fdrun.volumes.cells import Shore, hat_slopes, hats, weighted
from fdrun.volumes.conduction import Conduction

PENALTY = 4.0
"""In units of beta over an element's depth, which is its stiffness over the area of its edges. The
matrix is definite from about 1. A larger penalty adds to the error at corners."""


@immutable
class Trace:
    """What a vector has at the points of a shore. A row is a point's weights on its element."""

    element: Ints
    columns: Ints
    """The places of the element's unknowns among the irregular rows."""
    area: Floats
    value: Floats
    flux: Floats
    """Outwards."""
    sideways: Floats | None
    """The part of the flux that is not due to du/dn, if conduction differs between the axes."""
    conductivity: Floats
    """What multiplies du/dn in the flux."""
    penalty: Floats


@immutable
class Terms:
    """`matrix` u + `lift` data(t), where u has the irregular rows' unknowns."""

    matrix: Sparse
    lift: Sparse

    def of(self, u: Floats, data: Floats) -> Floats:
        return np.asarray(self.matrix @ u + self.lift @ data)


@immutable
class WallTerms:
    data: Callable[[float], Floats]
    lift: Sparse
    """Of the flow out of each unknown. The matrix is a part of the elements' own."""
    inflow: Terms
    """The flow in through each condition."""
    held: Floats
    """For each unknown, the conductance to the walls. If it is zero, they do not fix its level."""
    all_held: bool
    """Whether every wall's condition has u in it."""


@immutable
class JoinTerms:
    """Of the interfaces, or of the periodic walls."""

    data: Callable[[float], Floats]
    outflow: Terms
    """The flow out of each unknown, with `carried`."""
    carried: Terms | None
    """What a stream takes up in crossing the small jump that the scheme leaves in u."""
    inflow: Terms
    """The flow in through each condition. An interface has none."""


def edge_terms(
    conduction: Conduction, number: Ints, count: int
) -> tuple[Floats, WallTerms, list[JoinTerms]]:
    """What the walls add to each element's matrix, their other terms, and those of the joins.

    `number` gives the elements' unknowns among `count` rows.
    """
    elements, cells = conduction.elements, conduction.elements.cells
    owners = [elements.holding(shore.points, shore.side) for shore in cells.shores]
    area = sum(elements.total(k, s.weights) for k, s in zip(owners, cells.shores, strict=True))
    depth = conduction.stiffness * cells.volume / conduction.most_nearby(np.asarray(area) + 1e-300)
    depth = np.minimum(depth, cells.grid.spacing.min())
    problem, by_element = conduction.problem, np.ascontiguousarray(number.T, dtype=np.int32)
    factors = np.array(problem.axis_factors)[:, None]

    def trace(shore: Shore, element: Ints, beta: Floats) -> Trace:
        def slope(direction: Floats) -> Floats:
            scaled = beta * direction / cells.grid.spacing[:, None]
            return _by_point(hat_slopes, len(number), position, scaled)

        position = elements.position(shore.points, element)
        conormal = factors * shore.outward
        normal_factor = np.sum(conormal * shore.outward, axis=0)
        # Where beta is below the element's mean, the mean still sets the scale of the penalty.
        mean = conduction.beta[element] / weighted(problem, shore.points, np.ones(len(element)))
        return Trace(
            element=element,
            columns=by_element.take(element, axis=0),
            area=weighted(problem, shore.points, shore.weights),
            value=_by_point(hats, len(number), position),
            flux=slope(conormal),
            sideways=slope(conormal - normal_factor * shore.outward) if np.ptp(factors) else None,
            conductivity=beta * normal_factor,
            penalty=PENALTY * normal_factor * np.maximum(mean, beta**2 / mean) / depth[element],
        )

    betas = cells.boundary.evaluate(problem.beta), *cells.interface.betas()
    wall, near, far = map(trace, cells.shores, owners, betas)
    joins = [_join_terms(problem, cells.interface, near, far, count)] if len(near.area) else []
    if period := cells.period:
        shores = period.near, period.far
        holders = (elements.holding(shore.points, shore.side) for shore in shores)
        near, far = map(trace, shores, holders, period.wall.betas())
        joins.append(_join_terms(problem, period.wall, near, far, count, period.conditions))
    return *_wall_terms(conduction, wall, count), joins


def _by_point(function: Callable[..., Floats], corners: int, *vectors: Floats) -> Floats:
    """A function's value for each corner, with a row for each point."""
    rows = np.empty((vectors[0].shape[1], corners))
    for part in batches(len(rows), 1 << 12):
        rows[part] = function(*(vector[:, part] for vector in vectors)).T
    return rows


def _times(factors: Floats, matrix: Sparse) -> Sparse:
    """Each row times its factor."""
    scaled = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((scaled, matrix.indices, matrix.indptr), matrix.shape)


def _wall_terms(conduction: Conduction, wall: Trace, count: int) -> tuple[Floats, WallTerms]:
    elements, conditions = conduction.elements, len(conduction.problem.conditions)
    cells = elements.cells
    area, (a, b) = wall.area, cells.boundary.coefficients()
    # The condition a u + b du/dn = value has R = b / (a · conductivity) and G = -value / a.
    stiff = (a * b >= 0) & (np.abs(a) * wall.conductivity > np.abs(b) * wall.penalty)
    per_value = np.where(stiff, wall.penalty, wall.conductivity) / np.where(stiff, a, b)
    c = a * per_value
    w_over_a = np.where(stiff, 1 - b * per_value / wall.conductivity, 0) / np.where(stiff, a, 1)
    w, w_resistance = a * w_over_a, b * w_over_a / wall.conductivity

    def times(factor: Floats, rows: Floats) -> Floats:
        return (area * factor)[:, None] * rows

    flux = times(w, wall.flux) - times(c, wall.value)
    misfit = times(w, wall.value)
    if w_resistance.any():
        misfit += times(w_resistance, wall.flux)
    if wall.sideways is not None:
        flux += times(1 - w, wall.sideways)
        misfit -= times(w_resistance, wall.sideways)
    matrices = elements.products(wall.element, (wall.value, flux), (wall.flux, misfit))

    lift = times(w_over_a, wall.flux) - times(per_value, wall.value)
    chosen, columns = cells.boundary.chosen[:, None], wall.columns
    inflow = np.bincount((chosen * count + columns).ravel(), flux.ravel(), conditions * count)
    return -matrices, WallTerms(
        lift=sparse_rows(columns, lift, count).T,
        data=cells.boundary.values,
        inflow=Terms(
            sparse.csr_array(inflow.reshape(conditions, count)),
            sparse_rows(chosen, (area * per_value)[:, None], conditions).T,
        ),
        held=np.bincount(columns.ravel(), np.abs(times(c, wall.value)).ravel(), count).astype(
            float
        ),
        all_held=bool(a.all()),
    )


def _join_terms(
    problem: Problem,
    interface: Interface,
    near: Trace,
    far: Trace,
    count: int,
    conditions: Ints | None = None,
) -> JoinTerms:
    """On periodic walls, `conditions` has the number of each point's own, and of its image's."""
    area, penalty = near.area, 1 / (1 / near.penalty + 1 / far.penalty)
    near_share, far_share = penalty / near.penalty, penalty / far.penalty
    resistance = interface.resistance()
    c = penalty / np.maximum(penalty * resistance, 1)
    w = np.maximum(1 - penalty * resistance, 0)

    near_value, near_flux, far_value, far_flux = (
        sparse_rows(side.columns, rows, count)
        for side in (near, far)
        for rows in (side.value, side.flux)
    )
    jump = far_value - near_value
    mean_flux = _times(near_share, near_flux) - _times(far_share, far_flux)
    flux = _times(w, mean_flux) + _times(c, jump)
    misfit = _times(w, jump) - _times(w * resistance, mean_flux)
    matrix = _times(area, jump).T.tocsr() @ flux + _times(area, mean_flux).T.tocsr() @ misfit
    # A jump q in the flux is a sink on the interface, which the two sides share.
    sink = _times(area * far_share, near_value) + _times(area * near_share, far_value)

    def data(t: float) -> Floats:
        g, q = interface.jumps(t)
        # The contact's condition has the plain mean of the fluxes, and G the weighted one.
        return np.append(g - resistance * (far_share - near_share) * q / 2, q)

    lift = sparse.vstack([-_times(area, flux), sink], format="csr").T
    carried = None
    if problem.velocity:
        # The jump in u is a part of velocity · grad u, unless a contact makes it a true one.
        speeds = np.array([interface.limits(speed) for speed in problem.advection])
        halves = np.sum(speeds * interface.normal[:, None], axis=0) * area * (resistance == 0) / 2
        test = (_times(halves[0], near_value) + _times(halves[1], far_value)).T.tocsr()
        carried = Terms(test @ jump, sparse.hstack([-test, sparse.csr_array(test.shape)]))
        matrix, lift = matrix + carried.matrix, lift + carried.lift
    if conditions is None:
        inflow = Terms(*(sparse.csr_array((len(problem.conditions), k)) for k in lift.shape))
    else:
        own, opposite = (
            sparse_rows(k[:, None], area[:, None], len(problem.conditions)) for k in conditions
        )
        through, shared = own - opposite, _times(far_share, own) + _times(near_share, opposite)
        inflow = Terms(through.T @ flux, -sparse.vstack([_times(c, through), shared]).T)
    return JoinTerms(data, Terms(matrix, lift), carried, inflow)
