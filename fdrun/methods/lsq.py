"""Least-squares closures of order p = 2, 4, 6, after Gabbard, Paris and van Rees (2025).

Centred stencils of order p run along each axis. Where a grid line crosses an edge at x_c, a
polynomial of degree p + 1 continues the solution:

    P(x) = u_c + Σ_i w_i(x) (U_i - u_c),    dP/dn (x_c) = Σ_i d_i (U_i - u_c)

The value u_c at the crossing is eliminated with the condition there:

    boundary:   a u_c + b dP/dn = g
    interface:  u_c⁺ - u_c⁻ = [u],    β⁺ dP⁺/dn - β⁻ dP⁻/dn = [β du/dn]

The same code serves 1, 2 and 3 dimensions, curved edges and the walls of the box.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, show_point
from fdrun.errors import SolveError
from fdrun.geometry.clouds import nearest_unknowns
from fdrun.geometry.cut import INNER, OUTER, Cut
from fdrun.methods.base import Method, Reach, ghost_system, register_method
from fdrun.operators.edge_fits import FULL, WIDENED, Fits, Sites, fit_sites, weight_matrices
from fdrun.operators.ghosts import Ghosts
from fdrun.operators.operator import LinearSystem, Sparse, combine, sparse_rows
from fdrun.problems.kinds import Elliptic, Heat


class LeastSquares(Method):
    reach = Reach(conditions=("dirichlet", "neumann", "robin"), interfaces=True)

    def discretise(self, problem: Elliptic, cut: Cut) -> LinearSystem:
        c, layers = cut.crossings, self.order // 2
        a, b = np.ones(len(c)), np.zeros(len(c))
        a[~c.on_interface], b[~c.on_interface] = problem.boundary_of(cut).coefficients()
        sites, far = _sites(cut, layers, (b != 0) | c.on_interface)
        fits = fit_sites(cut, sites, self.order + 1)

        width = cut.grid.size + len(c) * (1 if problem.interface is None else 2)
        *values, slope = weight_matrices(fits, len(sites.anchor), width)
        trace = _trace(problem, cut, slope / cut.grid.h, a, b, far)
        on_nodes = sparse.vstack([layer[: len(c)] for layer in values], format="csr")
        rest = 1 - on_nodes.sum(axis=1)
        on_trace = sparse_rows(np.tile(np.arange(len(c)), layers)[:, None], rest[:, None], len(c))
        ghosts = Ghosts(combine((None, on_nodes), (on_trace, trace)))
        data = None if isinstance(problem, Heat) else _data(problem, cut)
        system = ghost_system(problem, cut, ghosts, self.order, data)
        return _with_fallbacks(system, fits, sites)


def _sites(cut: Cut, layers: int, needs_slope: Bools) -> tuple[Sites, Ints]:
    """A site for each crossing, and for each one on the interface the site of its far side."""
    c = cut.crossings
    beyond = c.node + cut.grid.strides @ c.step
    far = c.find(beyond, -c.step)
    paired = (far >= 0) & c.on_interface[far] & np.all(c.point == c.point[:, far], axis=0)
    # Next to the boundary, the far side may have no node on the same grid line.
    lone = np.flatnonzero(c.on_interface & ~paired)
    far[lone] = len(c) + np.arange(len(lone))
    other = INNER + OUTER - cut.side.ravel()[c.node[lone]]
    anchors = nearest_unknowns(cut, c.point[:, lone], other, radius=8) if len(lone) else lone
    if np.any(anchors < 0):
        raise SolveError(
            f"near {show_point(c.point[:, lone[anchors.argmin()]])} the layer between the "
            "interface and the boundary holds no node. Use a finer grid."
        )
    sites = Sites.at(c, layers, needs_slope)[np.append(np.arange(len(c)), lone)]
    sites.anchor[len(c) :] = anchors
    sites.normal[:, len(c) :] *= -1
    return sites, far


def _trace(problem: Elliptic, cut: Cut, slope: Sparse, a: Floats, b: Floats, far: Ints) -> Sparse:
    """u_c at each crossing, as weights on the nodes and the data."""
    c, size = cut.crossings, cut.grid.size
    own, total = np.arange(len(c)), slope.sum(axis=1)
    # Every condition has the form  divisor · u_c = Σ uses · (Σ d U) + Σ data_weights · data.
    divisor = a - b * total[own]
    uses, data_weights = np.c_[-b, 0 * b], np.c_[1 + 0 * b, 0 * b]
    if problem.interface is not None:
        k = np.flatnonzero(c.on_interface)
        side = cut.side.ravel()[c.node[k]]
        sign = np.where(side == INNER, 1, -1)
        place = c.point[:, k], sign * c.normal[:, k]
        near, beyond = (
            problem.beside(problem.beta, *place, s) for s in (side, INNER + OUTER - side)
        )
        divisor[k] = near * total[k] + beyond * total[far[k]]
        uses[k] = np.c_[near, beyond]
        data_weights[k] = np.c_[-sign * beyond * total[far[k]], np.ones(len(k))]
    if not divisor.all():
        raise SolveError("a Robin condition cancels the closure on this grid. Use another n.")
    width, flux = slope.shape[1], slope.shape[1] - len(c) + own
    on_slopes = sparse_rows(np.c_[own, np.maximum(far, 0)], uses / divisor[:, None], slope.shape[0])
    on_slopes.eliminate_zeros()
    on_data = sparse_rows(np.c_[size + own, flux], data_weights / divisor[:, None], width)
    return combine((on_slopes, slope), (None, on_data))


def _data(problem: Elliptic, cut: Cut) -> Floats:
    """The boundary value or [u] at each crossing; then, with an interface, [β du/dn]."""
    c, data = cut.crossings, np.zeros((2, len(cut.crossings)))
    data[0, ~c.on_interface] = problem.boundary_of(cut).values()
    if problem.interface is None:
        return np.asarray(data[0])
    inner = c[c.on_interface]
    outwards = np.where(cut.side.ravel()[inner.node] == INNER, 1, -1) * inner.normal
    jumps = (problem.jump_value, problem.jump_flux)
    data[:, c.on_interface] = [problem.jump(jump, inner.point, outwards) for jump in jumps]
    return data.ravel()


def _with_fallbacks(system: LinearSystem, fits: list[Fits], sites: Sites) -> LinearSystem:
    counts: Counter[str] = Counter()
    for part in fits:
        counts[part.step] += len(part.sites)
    poor = counts.total() - counts.pop(FULL, 0) - counts[WIDENED]
    warning = (
        f"{poor} of {len(sites.anchor)} boundary fits fell back, at worst to {fits[-1].step} near "
        f"{show_point(sites.point[:, fits[-1].sites[0]])}. The shape is too thin or sharp there "
        "for this grid: the order is lower, and the error may be large. Use a finer grid."
    )
    return replace(
        system, fallbacks=tuple(counts.items()), warnings=system.warnings + (warning,) * bool(poor)
    )


@register_method
class LeastSquares2(LeastSquares):
    """Least-squares cubics at the edges: any shape, any condition."""

    name, order = "lsq2", 2


@register_method
class LeastSquares4(LeastSquares):
    """Fourth-order stencils, closed by least-squares fits of degree 5."""

    name, order = "lsq4", 4


@register_method
class LeastSquares6(LeastSquares):
    """Sixth-order stencils, closed by least-squares fits of degree 7."""

    name, order = "lsq6", 6
