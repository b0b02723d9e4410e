"""Eliminate the value at each crossing from its fit, with the condition on the edge there.

The fit at a crossing gives its ghosts and its slope from the nodes and the value u_c there:

    h dP/dn = Σ_i d_i U_i + t u_c

At a wall, a u_c + b dP/dn = g then gives u_c. At an interface the fit on the far side, marked ',
does the same for its own normal. With the fluxes F = β dP/dn and F' = β' dP'/dn', the conditions

    u_c' - u_c - R (F - F')/2 = g,    -F' - F = q

lose u_c', and leave a Robin condition on the near side. With k = β' t'/h, it is

    k u_c + (1 + k R) F = -β'/h Σ_i d_i' U_i - k g - (1 + k R/2) q

So every site, at a wall or on either side of an interface, has one condition of the same form.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, show_point
from fdrun.errors import SolveError, quote
from fdrun.geometry.clouds import nearest_unknowns
from fdrun.geometry.cut import Cut
from fdrun.operators.edge_fits import Fits, Sites, weight_matrices
from fdrun.operators.ghosts import Ghosts
from fdrun.operators.operator import Sparse, combine, sparse_rows
from fdrun.operators.wedge_fits import Conditions

_FARTHEST_ANCHOR = 8
"""In steps. A material that has no node this near one of its interfaces is too thin to fit."""
_MOST_AT_SLIVERS = 4
"""In the plane, an interface may cut a sliver with no node off a corner. This many crossings may
then go without a condition. More than that is a layer, which cannot be ignored."""


@dataclass(frozen=True, kw_only=True)
class EdgeConditions:
    """One entry for each crossing. `a` and `b` count at the walls, and the rest at interfaces."""

    a: Floats
    b: Floats
    beta: Floats
    beta_beyond: Floats
    resistance: Floats
    names: tuple[str, ...]
    """Of the materials, for messages."""


@dataclass(frozen=True)
class Edges:
    """The sites: first one for each crossing, then the far sides that are not crossings."""

    cut: Cut
    given: EdgeConditions
    sites: Sites
    crossing: Ints
    """The crossing at which each site lies."""
    partner: Ints
    """The site on the other side of the interface; at a wall, the site itself."""
    at_sliver: Bools
    """The site is on an interface with no node beyond it, and so has no condition."""

    def no_node_beyond(self, site: int) -> SolveError:
        name = self.given.names[self.cut.crossings.beyond[site] - 1]
        return SolveError(
            f"near {show_point(self.sites.point[:, site])} the layer of {quote(name)} holds no "
            "node. Use a finer grid."
        )

    @property
    def width(self) -> int:
        """The nodes and the data."""
        return self.cut.grid.size + len(self.cut.crossings) * min(self.cut.partition.count, 2)


@dataclass(frozen=True)
class Polynomials:
    """At each site, each ghost and last h dP/dn, as weights · (nodes, data) + on_trace · u_c."""

    weights: list[Sparse]
    on_trace: Floats
    """Shape (layers + 1, sites)."""
    degree: Ints
    """0 where there is no fit."""


def edges_of(cut: Cut, layers: int, given: EdgeConditions) -> Edges:
    c = cut.crossings
    own = np.arange(len(c))
    back = c.find(c.node + cut.grid.strides @ c.step, -c.step)
    paired = (back >= 0) & c.on_interface[back] & np.all(c.point == c.point[:, back], axis=0)
    paired &= c.on_interface & (c.side[back] == c.beyond)
    # Next to a wall or a third material, the far side may have no node on the same grid line.
    lone = np.flatnonzero(c.on_interface & ~paired)
    anchors: Ints = lone
    if len(lone):
        anchors = nearest_unknowns(cut, c.point[:, lone], c.beyond[lone], _FARTHEST_ANCHOR)
    slivers, lone = lone[anchors < 0], lone[anchors >= 0]

    partner = np.where(paired, back, own)
    partner[lone] = len(c) + np.arange(len(lone))
    crossing = np.append(own, lone)
    sites = Sites.at(c, layers, c.on_interface | (given.b != 0))[crossing]
    sites.anchor[len(c) :] = anchors[anchors >= 0]
    sites.normal[:, len(c) :] *= -1
    sites.ghosts[:, len(c) :] = 0
    # With no normal, all that is left of a fit's slope is the multiple of u_c - Q(x_c) that
    # `solve_weights` adds. The condition "slope = 0" then extrapolates u_c from the nodes.
    sites.normal[:, slivers] = 0
    edges = Edges(cut, given, sites, crossing, np.append(partner, lone), np.isin(crossing, slivers))
    if len(slivers) > (_MOST_AT_SLIVERS if cut.grid.dimension == 2 else 0):
        raise edges.no_node_beyond(slivers[0])
    return edges


def from_nodes(edges: Edges, fits: list[Fits]) -> Polynomials:
    count = len(edges.sites)
    weights = weight_matrices(fits, count, edges.width)
    on_trace = np.array([-layer.sum(axis=1) for layer in weights])
    on_trace[:-1] += 1
    degree = np.zeros(count, dtype=np.intp)
    for part in fits:
        degree[part.sites] = part.degree
    return Polynomials(weights, on_trace, degree)


def conditions_at(edges: Edges, polynomials: Polynomials) -> Conditions:
    """The condition at each site, with the far side of each interface eliminated."""
    cut, given, crossing, partner = edges.cut, edges.given, edges.crossing, edges.partner
    h, count, width = cut.grid.h, len(partner), edges.width
    inner = partner != np.arange(count)
    turned = np.arange(count) >= len(cut.crossings)
    beta = np.where(turned, given.beta_beyond[crossing], given.beta[crossing]) / h
    far_beta = inner * np.where(turned, given.beta[crossing], given.beta_beyond[crossing]) / h
    k, resistance = far_beta * polynomials.on_trace[-1, partner], given.resistance[crossing]

    a = np.where(inner, k, given.a[crossing])
    b = np.where(inner, (1 + k * resistance) * beta, given.b[crossing] / h)
    # Turning the normal round changes the sign of g, and leaves q as it is.
    on_value = np.where(inner, np.where(turned, k, -k), 1)
    on_flux = np.where(inner, -(1 + k * resistance / 2), 0)
    a[edges.at_sliver], b[edges.at_sliver], on_value[edges.at_sliver] = 0, 1, 0
    scale = np.abs(a) + np.abs(b)

    columns = np.c_[cut.grid.size + crossing, width - len(cut.crossings) + crossing]
    right = sparse_rows(columns, np.c_[on_value, on_flux] / scale[:, None], width)
    right.eliminate_zeros()
    if inner.any():
        on_far_slope = sparse_rows(partner[:, None], (-far_beta / scale)[:, None], count)
        on_far_slope.eliminate_zeros()
        right = combine((None, right), (on_far_slope, polynomials.weights[-1]))
    degree = np.where(inner, polynomials.degree[partner], np.iinfo(np.intp).max)
    degree[edges.at_sliver] = 0
    return Conditions(a / scale, b / scale, right, degree)


def eliminate(edges: Edges, polynomials: Polynomials) -> Ghosts:
    """Solve each crossing's condition for u_c, and put that into its ghosts."""
    conditions, count = conditions_at(edges, polynomials), len(edges.cut.crossings)
    own, (*values, slope) = np.arange(count)[:, None], polynomials.weights
    divisor = (conditions.a + conditions.b * polynomials.on_trace[-1])[own]
    if not divisor.all():
        raise SolveError("a Robin condition cancels the closure on this grid. Use another n.")
    on_slope = sparse_rows(own, -conditions.b[own] / divisor, len(edges.sites))
    on_slope.eliminate_zeros()
    on_right = sparse_rows(own, 1 / divisor, len(edges.sites))
    trace = combine((on_right, conditions.right), (on_slope, slope))
    on_nodes = sparse.vstack([layer[:count] for layer in values], format="csr")
    shares = polynomials.on_trace[:-1, :count].reshape(-1, 1)
    on_trace = sparse_rows(np.tile(own, (len(values), 1)), shares, count)
    return Ghosts(combine((None, on_nodes), (on_trace, trace)))
