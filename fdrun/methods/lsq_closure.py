"""Centred stencils of order p, closed at every edge by least-squares polynomials.

Where a grid line crosses an edge at x_c, a polynomial of degree p + 1 continues the solution of
the node's own material:

    P(x) = u_c + Σ_i w_i(x) (U_i - u_c),    dP/dn (x_c) = Σ_i d_i (U_i - u_c) = S - D u_c

with S = Σ d_i U_i and D = Σ d_i. The value u_c is eliminated with the condition at the crossing.
At the boundary that is a u_c + b dP/dn = g. Between materials there is a second polynomial, for the
far side, and the two conditions of `problems/interfaces.py` eliminate both values.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, show_point
from fdrun.errors import SolveError, quote
from fdrun.geometry.clouds import nearest_unknowns
from fdrun.geometry.cut import Cut
from fdrun.methods.base import ghost_system
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.edge_fits import FULL, WIDENED, Fits, Sites, fit_sites, weight_matrices
from fdrun.operators.ghosts import Ghosts
from fdrun.operators.operator import Sparse, combine, sparse_rows
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Interface

_FARTHEST_ANCHOR = 8
"""In steps. A material that has no node this near one of its interfaces is too thin to fit."""


def least_squares_system(problem: Problem, cut: Cut, order: int) -> Discretisation:
    c, layers = cut.crossings, order // 2
    _, b = problem.boundary_of(cut).coefficients()
    needs_slope = c.on_interface.copy()
    needs_slope[~c.on_interface] = b != 0
    sites, far_site = _sites(problem, cut, layers, needs_slope)
    fits = fit_sites(cut, sites, order + 1)

    # The columns are the nodes, then g at each crossing, and with materials then q at each.
    width = cut.grid.size + len(c) * min(problem.partition.count, 2)
    *values, slope = weight_matrices(fits, len(sites.anchor), width)
    edge_values = _edge_values(problem, cut, slope / cut.grid.h, far_site)
    on_nodes = sparse.vstack([layer[: len(c)] for layer in values], format="csr")
    rest = 1 - on_nodes.sum(axis=1)
    on_edge = sparse_rows(np.tile(np.arange(len(c)), layers)[:, None], rest[:, None], len(c))
    ghosts = Ghosts(combine((None, on_nodes), (on_edge, edge_values)))
    system = ghost_system(problem, cut, ghosts, order, _data(problem, cut))
    return _with_fallbacks(system, fits, sites)


def _sites(problem: Problem, cut: Cut, layers: int, needs_slope: Bools) -> tuple[Sites, Ints]:
    """A site for each crossing, and for each one on an interface the site of its far side."""
    c = cut.crossings
    far = c.find(c.node + cut.grid.strides @ c.step, -c.step)
    paired = (far >= 0) & (c.side[far] == c.beyond) & np.all(c.point == c.point[:, far], axis=0)
    # Next to the boundary or a third material, the far side may have no node on this grid line.
    lone = np.flatnonzero(c.on_interface & ~paired)
    far[lone] = len(c) + np.arange(len(lone))
    anchors = nearest_unknowns(cut, c.point[:, lone], c.beyond[lone], _FARTHEST_ANCHOR)
    if np.any(anchors < 0):
        worst = lone[anchors.argmin()]
        raise SolveError(
            f"near {show_point(c.point[:, worst])} the layer of "
            f"{quote(problem.names[c.beyond[worst] - 1])} holds no node. Use a finer grid."
        )
    sites = Sites.at(c, layers, needs_slope)[np.append(np.arange(len(c)), lone)]
    sites.anchor[len(c) :] = anchors
    sites.normal[:, len(c) :] *= -1
    return sites, far


@dataclass(frozen=True)
class _Elimination:
    """divisor · u_c = on_slopes · (S, S of the far side) + on_data · (g, q), at some crossings."""

    divisor: Floats
    on_slopes: Floats
    on_data: Floats


def _at_boundary(a: Floats, b: Floats, total: Floats) -> _Elimination:
    """a u_c + b (S - D u_c) = g, where `total` is D."""
    zero = np.zeros(len(a))
    return _Elimination(a - b * total, np.c_[-b, zero], np.c_[zero + 1, zero])


def _at_interface(interface: Interface, total: Floats, far_total: Floats) -> _Elimination:
    """The flux along the normal is F = β (S - D u_c) here, and F + q = -β' (S' - D' u_c') beyond.

    With u_c' = u_c + g + R (F + q/2) and κ = 1 - β'D'R, that gives

        (κβD + β'D') u_c = κβ S + β'S' - β'D' g + (1 + κ) q/2.
    """
    beta, far_beta = interface.betas()
    far_stiffness = far_beta * far_total
    kappa = 1 - far_stiffness * interface.resistance()
    return _Elimination(
        divisor=kappa * beta * total + far_stiffness,
        on_slopes=np.c_[kappa * beta, far_beta],
        on_data=np.c_[-far_stiffness, (1 + kappa) / 2],
    )


def _edge_values(problem: Problem, cut: Cut, slope: Sparse, far_site: Ints) -> Sparse:
    """u_c at each crossing, as weights on the nodes and the data."""
    count, inner, total = len(cut.crossings), cut.crossings.on_interface, slope.sum(axis=1)
    near_total = total[:count]
    eliminations = [
        (~inner, _at_boundary(*problem.boundary_of(cut).coefficients(), near_total[~inner])),
        (
            inner,
            _at_interface(problem.interface_of(cut), near_total[inner], total[far_site[inner]]),
        ),
    ]
    on_slopes, on_data = np.zeros((2, count, 2))
    for where, elimination in eliminations:
        if not elimination.divisor.all():
            raise SolveError("a Robin condition cancels the closure on this grid. Use another n.")
        on_slopes[where] = elimination.on_slopes / elimination.divisor[:, None]
        on_data[where] = elimination.on_data / elimination.divisor[:, None]

    (sites, width), crossing = slope.shape, np.arange(count)
    from_slopes = sparse_rows(np.c_[crossing, np.maximum(far_site, 0)], on_slopes, sites)
    from_slopes.eliminate_zeros()
    g_and_q = np.c_[cut.grid.size + crossing, width - count + crossing]
    return combine((from_slopes, slope), (None, sparse_rows(g_and_q, on_data, width)))


def _data(problem: Problem, cut: Cut) -> Callable[[float], Floats]:
    """g at each crossing; then, with materials, q at each."""
    boundary, inner = problem.boundary_of(cut), cut.crossings.on_interface
    if problem.partition.count == 1:
        return boundary.values
    interface = problem.interface_of(cut)

    def data(t: float) -> Floats:
        values = np.zeros((2, len(inner)))
        values[0, ~inner], values[:, inner] = boundary.values(t), interface.jumps(t)
        return values.ravel()

    return data


def _with_fallbacks(system: Discretisation, fits: list[Fits], sites: Sites) -> Discretisation:
    counts: Counter[str] = Counter()
    for part in fits:
        counts[part.step] += len(part.sites)
    del counts[FULL]
    system = replace(system, fallbacks=tuple(counts.items()))
    poor = counts.total() - counts[WIDENED]
    if not poor:
        return system
    warning = (
        f"{poor} of {len(sites.anchor)} boundary fits fell back, at worst to {fits[-1].step} near "
        f"{show_point(sites.point[:, fits[-1].sites[0]])}. The shape is too thin or sharp there "
        "for this grid: the order is lower, and the error may be large. Use a finer grid."
    )
    return replace(system, warnings=(*system.warnings, warning))
