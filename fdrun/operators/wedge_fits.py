"""Fits for cramped sites, which use the conditions on the edges nearby as well as the nodes.

A wedge or a channel has too few grid lines across it for a polynomial of high degree. A fit to its
nodes alone reaches far back, has large weights, and can give the operator a mode that grows. But
such a place is rich in edges, and each site x_j on them has a condition

    a_j u + b_j h du/dn = r_j

So the polynomial P of `edge_fits` here makes this sum least:

    Σ_nodes ω_i² (P(x_i) - U_i)²  +  Σ_sites ω_j² (a_j P(x_j) + b_j h dP/dn (x_j) - r_j)²

Its ghosts and its slope are then sums Σ w_i (U_i - u_c) + Σ w_j (r_j - a_j u_c).
"""

from collections.abc import Iterator

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches
from fdrun.geometry.clouds import Clouds, gather
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.edge_fits import (
    Sites,
    amplification,
    distances,
    functionals,
    solve_weights,
    stretch,
)
from fdrun.operators.polynomials import Basis, coefficient_count

_CLOUDS = ((2.0, 3.0, 0.1), (3.5, 6.0, 1.0))
"""The fits that are tried at each degree: the nodes for each coefficient, the ε of their weights,
and a condition's ω over that of a node in its place.

At a real corner no polynomial meets the conditions on both sides, and a fit that tries hard to do
so leaks: fins with convection err 15 times more. So at first the conditions decide only what the
nodes leave open. The second fit is more often stable."""
_LEAST_SLOPE_PER_VALUE = 1.0
"""As in `edge_fits`. Of 0.1 to 4, the values 1 and 2 gave the fewest outliers on triangles."""
_LARGEST_AMPLIFICATION = 4
"""Times 2^degree, as in `edge_fits`. At 1 wedges lose their degree; at 16 channels lose digits."""
_BATCH_ENTRIES = 400_000


@immutable
class Conditions:
    """At each site, a u + b h du/dn = r, scaled so that |a| + |b| = 1."""

    a: Floats
    b: Floats
    rows: Ints
    shares: Floats
    """r is the sum of these shares of those rows of `Polynomials.weights`; shape (sites, terms)."""
    degree: Ints
    """The degree up to which the condition is exact on polynomials."""


@immutable
class Attempt:
    degree: int
    nodes: int
    softening: float
    condition_weight: float
    radius: int


@immutable
class WedgeFits:
    sites: Ints
    nodes: Ints
    on_nodes: Floats
    """For each ghost, and last for h dP/dn; shape (sites, layers + 1, nodes)."""
    others: Ints
    on_conditions: Floats
    """The same, as weights on the r of those other sites."""


def attempts(dimension: int, full_degree: int) -> list[Attempt]:
    """From the most accurate to the most robust."""
    found = []
    for degree in range(full_degree, 0, -1):
        # In the plane, a wedge of 15 degrees holds the nodes within this radius.
        radius = 3 * degree + 5 if dimension < 3 else degree + 4
        for per_coefficient, softening, condition_weight in _CLOUDS:
            nodes = round(per_coefficient * coefficient_count(dimension, degree))
            found.append(Attempt(degree, nodes, softening, condition_weight, radius))
    return found


def fit_wedges(
    cut: Cut, sites: Sites, conditions: Conditions, attempt: Attempt, which: Ints
) -> Iterator[WedgeFits]:
    """The fits that pass the checks among the sites numbered `which`, in groups."""
    entries = coefficient_count(cut.grid.dimension, attempt.degree) * attempt.nodes
    for part in batches(len(which), max(_BATCH_ENTRIES // entries, 8)):
        yield _fit(cut, sites, conditions, attempt, which[part])


def _fit(
    cut: Cut, all_sites: Sites, conditions: Conditions, attempt: Attempt, which: Ints
) -> WedgeFits:
    grid, sites, degree = cut.grid, all_sites[which], attempt.degree
    clouds = gather(
        cut,
        sites.anchor,
        sites.point,
        attempt.nodes,
        attempt.radius,
        stretch=stretch(sites),
        by_sight=True,
    )
    others, used = _sites_in(clouds, all_sites.anchor, conditions.degree >= degree)
    # The site's own condition is met exactly, when u_c is eliminated.
    used &= others != which[:, None]
    spacing = grid.spacing[:, None, None]
    offsets = used * (all_sites.point[:, others] - sites.point[:, :, None]) / spacing
    a, b = conditions.a[others], conditions.b[others]

    # A slope does not vanish at the site as U - u_c does, so none counts as nearer than a step.
    to_nodes = distances(clouds.offsets, sites)
    distance = np.hstack([to_nodes, np.maximum(distances(offsets, sites), 1)])
    valid, count = np.hstack([clouds.valid, used]), to_nodes.shape[1]
    omega = np.where(valid, (attempt.softening + distance) ** (-degree / 2), 0.0)
    omega[:, count:] *= attempt.condition_weight
    basis = Basis.of(np.concatenate([clouds.offsets, offsets], axis=2), omega, degree)

    values = basis.vanishing(offsets, offsets)
    normals = all_sites.normal[:, others] * (grid.h / spacing)
    of_conditions = a * values
    if b.any():
        of_conditions += b * basis.vanishing_slopes(offsets, values, normals)
    of_nodes = basis.vanishing(clouds.offsets, clouds.offsets * omega[:, :count])
    weights, good = solve_weights(
        np.concatenate([of_nodes, of_conditions * omega[:, count:]], axis=2),
        omega,
        np.hstack([np.ones(to_nodes.shape), a]),
        functionals(grid, sites, basis),
        np.where(sites.needs_slope, _LEAST_SLOPE_PER_VALUE, -np.inf),
    )
    good &= np.maximum(*amplification(weights, distance)) < _LARGEST_AMPLIFICATION * 2.0**degree
    is_anchor = clouds.valid & (clouds.nodes == sites.anchor[:, None])
    weights[:, 0, :count] -= sites.penalty[:, None] * is_anchor
    on_nodes, on_conditions = weights[good, :, :count], weights[good, :, count:]
    return WedgeFits(which[good], clouds.nodes[good], on_nodes, others[good], on_conditions)


def _sites_in(clouds: Clouds, anchors: Ints, allowed: Bools) -> tuple[Ints, Bools]:
    """For each cloud, the allowed sites that are anchored in it: padded, and which are real.

    These lie on the edge of the cloud's own material, and never across a gap.
    """
    by_anchor = np.flatnonzero(allowed)[np.argsort(anchors[allowed], kind="stable")]
    first = np.searchsorted(anchors[by_anchor], clouds.nodes, side="left")
    last = np.searchsorted(anchors[by_anchor], clouds.nodes, side="right")
    at_node = np.where(clouds.valid, last - first, 0)
    in_cloud, counts = at_node.sum(axis=1), at_node.ravel()
    # The ranges first..last, laid end to end.
    places = np.arange(counts.sum()) + np.repeat(first.ravel() - np.cumsum(counts) + counts, counts)
    real = np.arange(max(in_cloud.max(), 1)) < in_cloud[:, None]
    numbers = np.zeros(real.shape, dtype=np.intp)
    numbers[real] = by_anchor[places]
    return numbers, real
