"""Eliminate the value at each crossing from its fit, with the condition on the edge there.

The fit at a crossing gives its ghosts and its slope from the nodes and the value u_c there:

    h dP/dn = Σ_i d_i U_i + t u_c

At a wall, a u_c + b dP/dn = g then gives u_c. At an interface the fit on the far side, marked ',
does the same for its own normal. With the fluxes F = β dP/dn and F' = β' dP'/dn', the conditions

    u_c' - u_c - R (F - F')/2 = g,    -F' - F = q

lose u_c', and leave a Robin condition on the near side. With k = β' t'/h, it is

    k u_c + (1 + k R) F = -β'/h Σ_i d_i' U_i - k g - (1 + k R/2) q

So every site, at a wall or on either side of an interface, has one condition of the same form. A
periodic wall is an interface whose far side lies at the opposite wall.
"""

from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, show_point
from fdrun.errors import SolveError, quote
from fdrun.geometry.clouds import nearest_unknowns
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.edge_fits import Fits, Sites, weight_rows
from fdrun.operators.ghosts import Ghosts
from fdrun.operators.operator import Sparse, combine, sparse_rows, stacked
from fdrun.operators.wedge_fits import Conditions, WedgeFits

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
    beyond: Ints
    """The material past an interface or a periodic wall; 0 at other walls."""
    shift: Floats
    """At a periodic wall, the step to the opposite wall; elsewhere 0."""


@immutable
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
        name = self.given.names[self.given.beyond[site] - 1]
        return SolveError(
            f"near {show_point(self.sites.point[:, site])} the layer of {quote(name)} holds no "
            "node. Use a finer grid."
        )

    @property
    def width(self) -> int:
        """The nodes and the data."""
        return self.cut.grid.size + len(self.cut.crossings) * min(self.cut.partition.count, 2)


@immutable
class Polynomials:
    """At each site, each ghost and last h dP/dn, as weights · (nodes, data) + on_trace · u_c."""

    weights: Sparse
    """First a row for each datum, which just picks it. Then those of the fits."""
    rows: Ints
    """Each site's rows of `weights`; shape (layers + 1, sites)."""
    on_trace: Floats
    """Shape (layers + 1, sites)."""
    degree: Ints
    """0 where there is no fit."""


def edges_of(cut: Cut, layers: int, given: EdgeConditions) -> Edges:
    c = cut.crossings
    own = np.arange(len(c))
    joined, periodic, image = given.beyond > 0, given.shift.any(axis=0), c.point + given.shift
    # The nodes on a periodic wall are not unknowns, so the next unknown lies two steps on.
    onwards = c.step * (1 + periodic) + np.rint(given.shift / cut.grid.spacing[:, None]).astype(int)
    back = c.find(c.node + cut.grid.strides @ onwards, -c.step)
    same_point = np.abs(image - c.point[:, back]) <= periodic * cut.grid.roundoff
    paired = (back >= 0) & joined[back] & np.all(same_point, axis=0)
    paired &= joined & (c.side[back] == given.beyond)
    # Next to a wall or a third material, the far side may have no node on the same grid line.
    lone = np.flatnonzero(joined & ~paired)
    anchors: Ints = lone
    if len(lone):
        anchors = nearest_unknowns(cut, image[:, lone], given.beyond[lone], _FARTHEST_ANCHOR)
    slivers, lone = lone[anchors < 0], lone[anchors >= 0]

    partner = np.where(paired, back, own)
    partner[lone] = len(c) + np.arange(len(lone))
    crossing = np.append(own, lone)
    sites = Sites.at(c, layers, joined | (given.b != 0))[crossing]
    sites.point[:, len(c) :] = image[:, lone]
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
    count, layers, width = len(edges.sites), edges.sites.ghosts.shape[2] + 1, edges.width
    data = np.arange(edges.cut.grid.size, width + 1)[:, None]
    # One more row, of zeros, serves the sites that have no fit.
    picking = sparse_rows(np.minimum(data, width - 1), 1.0 * (data < width), width)
    rows, on_trace = np.full((layers, count), len(data) - 1), np.zeros((layers, count))
    on_trace[:-1] = 1
    none = Polynomials(picking, rows, on_trace, np.zeros(count, dtype=np.intp))
    return _replaced(
        none,
        np.concatenate([part.sites for part in fits]),
        [weight_rows(part.nodes, part.weights, width) for part in fits],
        np.concatenate([part.weights.sum(axis=2) for part in fits]),
        np.concatenate([np.full(len(part.sites), part.degree) for part in fits]),
    )


def with_wedge_fits(
    old: Polynomials, found: list[WedgeFits], conditions: Conditions, degree: int
) -> Polynomials:
    """The polynomials, with these fits in the place of their sites' own."""
    height, width = old.weights.shape
    on_nodes, on_rows, of_constant = [], [], []
    for part in found:
        shares = part.on_conditions[..., None] * conditions.shares[part.others][:, None]
        rows = conditions.rows[part.others].reshape(len(shares), -1)
        on_rows.append(weight_rows(rows, shares.reshape(*shares.shape[:2], -1), height))
        on_rows[-1].eliminate_zeros()
        on_nodes.append(weight_rows(part.nodes, part.on_nodes, width))
        of_conditions = np.vecdot(part.on_conditions, conditions.a[part.others][:, None])
        of_constant.append(part.on_nodes.sum(axis=2) + of_conditions)
    weights = combine((None, stacked(on_nodes)), (stacked(on_rows), old.weights))
    sites = np.concatenate([part.sites for part in found])
    return _replaced(old, sites, [weights], np.concatenate(of_constant), degree)


def _replaced(
    old: Polynomials, sites: Ints, weights: list[Sparse], of_constant: Floats, degree: Ints | int
) -> Polynomials:
    """`of_constant` is what the new weights give for u = 1; shape (sites, layers + 1)."""
    rows, on_trace, degrees = old.rows.copy(), old.on_trace.copy(), old.degree.copy()
    rows[:, sites] = old.weights.shape[0] + np.arange(of_constant.size).reshape(len(sites), -1).T
    on_trace[:, sites], degrees[sites] = -of_constant.T, degree
    on_trace[:-1, sites] += 1
    return Polynomials(stacked([old.weights, *weights]), rows, on_trace, degrees)


def conditions_at(edges: Edges, polynomials: Polynomials) -> Conditions:
    """The condition at each site, with the far side of each interface eliminated."""
    cut, given, crossing, partner = edges.cut, edges.given, edges.crossing, edges.partner
    h, count = cut.grid.h, len(partner)
    inner = partner != np.arange(count)
    turned = np.arange(count) >= len(cut.crossings)
    beta = np.where(turned, given.beta_beyond[crossing], given.beta[crossing]) / h
    far_beta = inner * np.where(turned, given.beta[crossing], given.beta_beyond[crossing]) / h
    k, resistance = far_beta * polynomials.on_trace[-1, partner], given.resistance[crossing]

    a = np.where(inner, k, given.a[crossing])
    b = np.where(inner, (1 + k * resistance) * beta, given.b[crossing] / h)
    # Turning the normal round changes the sign of g, and leaves q as it is.
    on_value = np.where(inner, np.where(turned, k, -k), 1)
    on_flux = np.where(inner & (cut.partition.count > 1), -(1 + k * resistance / 2), 0)
    a[edges.at_sliver], b[edges.at_sliver], on_value[edges.at_sliver] = 0, 1, 0
    scale = np.abs(a) + np.abs(b)

    rows, shares = [crossing], [on_value]
    if inner.any():
        rows += [len(cut.crossings) + crossing, polynomials.rows[-1, partner]]
        shares += [on_flux, -far_beta]
    degree = np.where(inner, polynomials.degree[partner], np.iinfo(np.intp).max)
    degree[edges.at_sliver] = 0
    return Conditions(a / scale, b / scale, np.array(rows).T, (shares / scale).T, degree)


def eliminate(edges: Edges, polynomials: Polynomials) -> Ghosts:
    """Solve each crossing's condition for u_c, and put that into its ghosts."""
    conditions, count = conditions_at(edges, polynomials), len(edges.cut.crossings)
    own = slice(count)
    rows, on_trace, b = polynomials.rows[:, own], polynomials.on_trace[:, own], conditions.b[own]
    divisor = conditions.a[own] + b * on_trace[-1]
    if not divisor.all():
        raise SolveError("a Robin condition cancels the closure on this grid. Use another n.")
    # u_c = (r - b · the slope's weights) / divisor. A ghost is its own row and a multiple of that.
    trace_rows = np.column_stack([conditions.rows[own], rows[-1]])
    trace_shares = np.column_stack([conditions.shares[own], -b]) / divisor[:, None]
    terms = np.column_stack([rows[:-1].ravel(), np.tile(trace_rows, (len(rows) - 1, 1))])
    shares = np.ones(terms.shape)
    shares[:, 1:] = (on_trace[:-1, :, None] * trace_shares).reshape(len(terms), -1)
    return Ghosts(polynomials.weights, sparse_rows(terms, shares, polynomials.weights.shape[0]))
