"""Ghost values from least-squares fits, with the condition at each edge built in.

The fit at a crossing gives its ghosts and its slope from the nodes and the value u_c there:

    h dP/dn = Σ_i d_i U_i + t u_c

At a wall, a u_c + b dP/dn = g then gives u_c. At an interface the fit on the far side, marked ',
does the same for its own normal. With the fluxes F = β dP/dn and F' = β' dP'/dn', the conditions

    u_c' - u_c - R (F - F')/2 = g,    -F' - F = q

lose u_c', and leave a Robin condition on the near side. With k = β' t'/h, it is

    k u_c + (1 + k R) F = -β'/h Σ_i d_i' U_i - k g - (1 + k R/2) q

So every site has one condition of the same form. Cramped sites are fitted again, with the
conditions around them (`wedge_fits`), before u_c is eliminated.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, show_point
from fdrun.errors import SolveError
from fdrun.geometry.clouds import nearest_unknowns
from fdrun.geometry.cut import Cut
from fdrun.operators.edge_fits import FULL, Fits, Sites, fit_sites, weight_matrices
from fdrun.operators.ghosts import Ghosts
from fdrun.operators.operator import Sparse, combine, sparse_rows
from fdrun.operators.wedge_fits import Conditions, WedgeFits, attempts, fit_wedges

WITH_CONDITIONS = "with conditions"
"""The step of a fit of full degree that also uses the conditions nearby. It keeps the order."""

_ANCHOR_RADIUS = 12
"""The steps within which the far side of an interface must have a node."""


@dataclass(frozen=True, kw_only=True)
class EdgeConditions:
    """One entry for each crossing. `a` and `b` count at the walls, and the rest at interfaces."""

    a: Floats
    b: Floats
    beyond: Ints
    """The material past the crossing."""
    beta: Floats
    beta_beyond: Floats
    resistance: Floats


@dataclass(frozen=True)
class Closure:
    ghosts: Ghosts
    """Their data are the wall's value or g at each crossing; then, with interfaces, q at each."""
    fallbacks: tuple[tuple[str, int], ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Edges:
    """The sites: first one for each crossing, then the far sides that are not crossings."""

    cut: Cut
    given: EdgeConditions
    sites: Sites
    crossing: Ints
    """The crossing at which each site lies."""
    partner: Ints
    """The site on the other side of the interface; at a wall, the site itself."""

    @property
    def width(self) -> int:
        """The nodes and the data."""
        c = self.cut.crossings
        return self.cut.grid.size + len(c) * (2 if c.on_interface.any() else 1)


@dataclass(frozen=True)
class _Polynomials:
    """At each site, each ghost and last h dP/dn, as weights · (nodes, data) + on_trace · u_c."""

    weights: list[Sparse]
    on_trace: Floats
    """Shape (layers + 1, sites)."""
    degree: Ints
    refitted: Bools


def close_edges(cut: Cut, order: int, given: EdgeConditions) -> Closure:
    """The ghosts for a centred stencil of this order, from polynomials of one degree more."""
    edges = _edges(cut, order // 2, given)
    fits = fit_sites(cut, edges.sites, order + 1)
    polynomials = _from_nodes(edges, fits)
    cramped = _cramped(edges, fits)
    if len(cramped):
        polynomials = _with_conditions(edges, polynomials, cramped, order + 1)
    return Closure(_ghosts(edges, polynomials), *_remarks(edges, fits, polynomials, order + 1))


def _edges(cut: Cut, layers: int, given: EdgeConditions) -> _Edges:
    c = cut.crossings
    own = np.arange(len(c))
    back = c.find(c.node + cut.grid.strides @ c.step, -c.step)
    paired = (back >= 0) & c.on_interface[back] & np.all(c.point == c.point[:, back], axis=0)
    paired &= c.on_interface & (cut.side.ravel()[c.node[back]] == given.beyond)
    # Next to a wall or a third material, the far side may have no node on the same grid line.
    lone = np.flatnonzero(c.on_interface & ~paired)
    partner = np.where(paired, back, own)
    partner[lone] = len(c) + np.arange(len(lone))
    crossing = np.append(own, lone)
    sites = Sites.at(c, layers, c.on_interface | (given.b != 0))[crossing]
    if len(lone):
        anchors = nearest_unknowns(cut, c.point[:, lone], given.beyond[lone], _ANCHOR_RADIUS)
        if np.any(anchors < 0):
            raise SolveError(
                f"near {show_point(c.point[:, lone[anchors.argmin()]])} the layer beyond the "
                "interface holds no node. Use a finer grid."
            )
        sites.anchor[len(c) :] = anchors
        sites.normal[:, len(c) :] *= -1
        sites.ghosts[:, len(c) :] = 0
    return _Edges(cut, given, sites, crossing, np.append(partner, lone))


def _from_nodes(edges: _Edges, fits: list[Fits]) -> _Polynomials:
    count = len(edges.sites)
    weights = weight_matrices(fits, count, edges.width)
    on_trace = np.array([-layer.sum(axis=1) for layer in weights])
    on_trace[:-1] += 1
    degree = np.zeros(count, dtype=np.intp)
    for part in fits:
        degree[part.sites] = part.degree
    return _Polynomials(weights, on_trace, degree, np.zeros(count, dtype=bool))


def _conditions(edges: _Edges, polynomials: _Polynomials) -> Conditions:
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
    scale = np.abs(a) + np.abs(b)

    columns = np.c_[cut.grid.size + crossing, width - len(cut.crossings) + crossing]
    right = sparse_rows(columns, np.c_[on_value, on_flux] / scale[:, None], width)
    right.eliminate_zeros()
    if inner.any():
        on_far_slope = sparse_rows(partner[:, None], (-far_beta / scale)[:, None], count)
        on_far_slope.eliminate_zeros()
        right = combine((None, right), (on_far_slope, polynomials.weights[-1]))
    degree = np.where(inner, polynomials.degree[partner], np.iinfo(np.intp).max)
    return Conditions(a / scale, b / scale, right, degree)


def _ghosts(edges: _Edges, polynomials: _Polynomials) -> Ghosts:
    """Solve each crossing's condition for u_c, and put that into its ghosts."""
    conditions, count = _conditions(edges, polynomials), len(edges.cut.crossings)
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


def _cramped(edges: _Edges, fits: list[Fits]) -> Ints:
    """The sites with cramped fits, and those within their clouds, where a wedge opens out."""
    marked = np.concatenate([part.sites[part.cramped] for part in fits])
    if edges.cut.grid.dimension == 1 or not len(marked):
        return marked[:0]
    nodes = np.concatenate([part.nodes[part.cramped].ravel() for part in fits])
    return np.union1d(marked, np.flatnonzero(np.isin(edges.sites.anchor, nodes)))


def _with_conditions(edges: _Edges, plain: _Polynomials, todo: Ints, degree: int) -> _Polynomials:
    """Give each of these sites the first fit with conditions that passes, unless it is poorer."""
    conditions, polynomials = _conditions(edges, plain), plain
    for attempt in attempts(edges.cut.grid.dimension, degree):
        todo = todo[plain.degree[todo] <= attempt.degree]
        if not len(todo):
            break
        found = list(fit_wedges(edges.cut, edges.sites, conditions, attempt, todo))
        polynomials = _replaced(polynomials, found, conditions, attempt.degree)
        todo = np.setdiff1d(todo, np.concatenate([part.sites for part in found]))
    return polynomials


def _replaced(
    old: _Polynomials, found: list[WedgeFits], conditions: Conditions, degree: int
) -> _Polynomials:
    sites = np.concatenate([part.sites for part in found])
    if not len(sites):
        return old
    new = replace(
        old,
        weights=[],
        on_trace=old.on_trace.copy(),
        degree=old.degree.copy(),
        refitted=old.refitted.copy(),
    )
    new.degree[sites], new.refitted[sites] = degree, True
    rows = np.arange(len(old.degree))
    rows[sites] = len(rows) + np.arange(len(sites))
    for layer, weights in enumerate(old.weights):
        on_nodes = sparse.vstack([part.on_nodes[layer] for part in found], format="csr")
        on_right = sparse.vstack([part.on_conditions[layer] for part in found], format="csr")
        better = combine((None, on_nodes), (on_right, conditions.right))
        new.weights.append(sparse.vstack([weights, better], format="csr")[rows])
        new.on_trace[layer, sites] = -on_nodes.sum(axis=1) - on_right @ conditions.a
    new.on_trace[:-1, sites] += 1
    return new


def _remarks(
    edges: _Edges, fits: list[Fits], polynomials: _Polynomials, full_degree: int
) -> tuple[tuple[tuple[str, int], ...], tuple[str, ...]]:
    """How many fits took each step down from the full one, and a warning if the order is lost."""
    degree, refitted = polynomials.degree, polynomials.refitted
    counts: Counter[str] = Counter()
    for d in sorted(degree[refitted].tolist(), reverse=True):
        counts[WITH_CONDITIONS if d == full_degree else f"degree {d}"] += 1
    for part in fits:
        counts[part.step] += int(np.count_nonzero(~refitted[part.sites]))
    fallbacks = tuple((step, n) for step, n in counts.items() if n and step != FULL)
    poor = np.count_nonzero(degree < full_degree)
    if not poor:
        return fallbacks, ()
    warning = (
        f"{poor} of {len(degree)} boundary fits fell back, at worst to degree {degree.min()} near "
        f"{show_point(edges.sites.point[:, degree.argmin()])}. The shape is too thin or sharp "
        "there for this grid: the order is lower, and the error may be large. Use a finer grid."
    )
    return fallbacks, (warning,)
