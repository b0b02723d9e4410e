"""The polynomial at each crossing, as weights on the nodes of one material.

The polynomial P passes through the value u_c at the crossing x_c, and fits a cloud of nearby nodes
by weighted least squares:

    P(x_c) = u_c,    Σ_i ω_i² (P(x_i) - U_i)² is least,    ω_i = (ε + |x_i - x_c|/h)^(-degree/2)

So each ghost value P(x) - u_c, and the slope h dP/dn (x_c), is a sum Σ_i w_i (U_i - u_c). Each fit
is checked, and one that fails is tried again as `fit_attempts` lists.

A fit can pass and yet be cramped, as in a wedge or a channel. It is marked, so that `wedge_fits`
can do better with the conditions on the edges around it.
"""

import functools
import math

import numpy as np

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, batches, show_point, subset
from fdrun.errors import SolveError
from fdrun.geometry.clouds import Clouds, gather
from fdrun.geometry.crossings import Crossings
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable
from fdrun.operators.fit_attempts import ELONGATION, Attempt, attempts
from fdrun.operators.fit_attempts import FULL as FULL
from fdrun.operators.fit_attempts import WIDENED as WIDENED
from fdrun.operators.operator import Sparse, index_type, sparse_rows, stacked
from fdrun.operators.polynomials import Basis, NormalEquations, coefficient_count

_LARGEST_DEFECT = 1e-9
"""Weights that miss a monomial by more than this come from a cloud that cannot carry the degree."""
_LEAST_SLOPE_PER_VALUE = 0.5
"""h dP/dn must rise by at least this much with u_c, since a flux condition is solved for u_c."""
_CRAMPED_SLOPE, _CRAMPED_GHOST = 2, 8
"""Multiples of `_usual_amplification` above which a fit is cramped. On smooth shapes the slope's
weights reach 1.2 times it, and the first ghost's about 4 times."""
_THETA_FLOOR = 0.01
"""Added to theta, so that the penalty stays finite for a node that touches the wall."""
_BATCH_ENTRIES = 800_000
"""The entries of the design matrices whose clouds are gathered at one time."""
_CACHED_ENTRIES = 100_000
"""Those that are fitted at one time, to stay within the processor's cache."""


@immutable
class Sites:
    """Where polynomials are wanted."""

    anchor: Ints
    """A node near the point, in the material whose nodes are to be used."""
    point: Floats
    normal: Floats
    ghosts: Floats
    """Where values are wanted, in steps from the point; shape (dimension, sites, layers)."""
    needs_slope: Bools
    penalty: Floats
    """The first ghost also takes this multiple of the misfit P - U at the anchor."""

    @classmethod
    def at(cls, c: Crossings, layers: int, needs_slope: Bools | None = None) -> "Sites":
        """For the ghosts beyond some crossings."""
        needs_slope = np.zeros(len(c), dtype=bool) if needs_slope is None else needs_slope
        ghosts = c.step[:, :, None] * (np.arange(1, layers + 1) - c.theta[:, None])
        # A fit ignores a node that nearly touches a Dirichlet wall, since P is pinned there anyway.
        # P - U at that node is as small as the fit's error, so a multiple of it ties the node to g.
        penalty = np.where(needs_slope, 0, (1 - c.theta) / (2 * (c.theta + _THETA_FLOOR)))
        return cls(c.node, c.point, c.normal, ghosts, needs_slope, penalty)

    def __len__(self) -> int:
        return len(self.anchor)

    def __getitem__(self, which: Ints | Bools) -> "Sites":
        parts = (self.anchor[which], subset(self.point, which), subset(self.normal, which))
        return Sites(*parts, self.ghosts[:, which], self.needs_slope[which], self.penalty[which])


@immutable
class Fits:
    """Weights on the differences U - u_c, for some of the sites."""

    sites: Ints
    nodes: Ints
    weights: Floats
    """For each ghost, and last for h dP/dn; shape (sites, layers + 1, nodes)."""
    degree: int
    step: str
    """Which attempt succeeded."""
    cramped: Bools


def fit_sites(cut: Cut, sites: Sites, degree: int) -> list[Fits]:
    """The first fit at each site that passes the checks, in groups, with the poorest last."""
    found, failed = try_sites(cut, sites, degree, sharp=np.zeros(0, dtype=np.intp))
    if len(failed):
        raise too_few_nodes(sites.point[:, failed[0]])
    return found


def try_sites(cut: Cut, sites: Sites, degree: int, sharp: Ints) -> tuple[list[Fits], Ints]:
    """As `fit_sites`, and also the sites at which even a plane fails.

    The sites numbered in `sharp` try the sharp fit first, if there is one at this degree.
    """
    found: list[Fits] = []
    todo, served = np.arange(len(sites)), np.zeros(len(sites), dtype=bool)
    for attempt in attempts(cut.grid.dimension, degree):
        entries = coefficient_count(cut.grid.dimension, attempt.degree) * attempt.nodes
        now = sharp[~served[sharp]] if attempt.sharp else todo
        if not len(now):
            continue
        groups = [now[part] for part in batches(len(now), max(_BATCH_ENTRIES // entries, 16))]
        results = threads.each(functools.partial(_fit, cut, sites, attempt), groups)
        found += [fits for fits in results if len(fits.sites)]
        for fits in results:
            served[fits.sites] = True
        todo = np.flatnonzero(~served)
        if not len(todo):
            break
    return found, todo


def too_few_nodes(point: Floats) -> SolveError:
    return SolveError(
        f"near {show_point(point)} the grid has too few nodes to estimate the flux, even to first "
        "order. Use a finer grid."
    )


def _fit(cut: Cut, all_sites: Sites, attempt: Attempt, which: Ints) -> Fits:
    """The fits of one attempt that pass the checks, among the sites numbered `which`."""
    clouds = _clouds(cut, all_sites[which], attempt)
    enough = clouds.valid.sum(axis=1) >= attempt.least_nodes
    if not enough.all():
        which, clouds = which[enough], clouds[enough]
    sites = all_sites[which]

    distance = distances(clouds.offsets, sites, attempt.elongation)
    omega = np.where(
        clouds.valid, (attempt.softening + distance) ** (-attempt.degree * attempt.decay), 0.0
    )
    basis = Basis.of(clouds.offsets, omega, attempt.degree)
    least_slope = np.where(sites.needs_slope, _LEAST_SLOPE_PER_VALUE, -np.inf)
    wanted, weighted = functionals(cut.grid, sites, basis), clouds.offsets * omega

    weights = np.empty((len(sites), wanted.shape[2], omega.shape[1]))
    good = np.empty(len(sites), dtype=bool)
    for part in batches(len(sites), _CACHED_ENTRIES // (len(wanted) * omega.shape[1])):
        design = basis[part].vanishing(clouds.offsets[:, part], weighted[:, part])
        weights[part], good[part] = solve_weights(
            design, omega[part], np.ones_like(omega[part]), wanted[:, part], least_slope[part]
        )

    for_ghost, for_slope = amplification(weights, distance)
    good &= np.maximum(for_ghost, for_slope) < attempt.largest_amplification
    usual = _usual_amplification(cut.grid.dimension, attempt.degree)
    cramped = (for_ghost > _CRAMPED_GHOST * usual) | (for_slope > _CRAMPED_SLOPE * usual)
    cramped |= (_opening(clouds) < attempt.least_opening) | (attempt.step != FULL)
    if attempt.sharp:
        good &= ~cramped
    # The functionals hold the P of the penalty on P - U. This is its U.
    is_anchor = clouds.valid & (clouds.nodes == sites.anchor[:, None])
    weights[:, 0] -= sites.penalty[:, None] * is_anchor
    parts = which[good], clouds.nodes[good], weights[good]
    return Fits(*parts, attempt.degree, attempt.step, cramped[good])


def stretch(sites: Sites, elongation: float = ELONGATION) -> Floats:
    """The vector that draws each cloud out along its normal; see `gather`."""
    return np.asarray(sites.normal * np.sqrt(1 - elongation**-2))


def _clouds(cut: Cut, sites: Sites, attempt: Attempt) -> Clouds:
    return gather(
        cut,
        sites.anchor,
        sites.point,
        attempt.nodes,
        attempt.radius,
        stretch=stretch(sites, attempt.elongation),
        by_sight=attempt.least_share < 1,
    )


def distances(offsets: Floats, sites: Sites, elongation: float = ELONGATION) -> Floats:
    """The lengths of offsets from each site, by the measure that chooses its nodes."""
    squares = np.einsum("kcn,kcn->cn", offsets, offsets)
    along = np.einsum("kcn,kc->cn", offsets, stretch(sites, elongation))
    return np.asarray(np.sqrt(np.maximum(squares - along**2, 0)))


def functionals(grid: Grid, sites: Sites, basis: Basis) -> Floats:
    """What the weights must give for each polynomial m of `Basis.vanishing`.

    That is m at each ghost, and then h dm/dn at the site; shape (monomials, sites, layers + 1).
    """
    anchor = (grid.points(sites.anchor) - sites.point) / grid.spacing[:, None]
    direction = sites.normal * sites.needs_slope * (grid.h / grid.spacing[:, None])
    last_factor = np.concatenate([sites.ghosts, direction[:, :, None], anchor[:, :, None]], axis=2)
    offsets = last_factor.copy()
    offsets[:, :, -2] = 0
    values = basis.vanishing(offsets, last_factor)
    values[:, :, 0] += sites.penalty * values[:, :, -1]
    return values[:, :, :-1]


def solve_weights(
    design: Floats, omega: Floats, of_constant: Floats, wanted: Floats, least_slope: Floats
) -> tuple[Floats, Bools]:
    """The weights of each fit's observations, and whether they are exact on polynomials.

    `design` holds ω times what is observed of each polynomial of `Basis.vanishing`. `of_constant`
    is what is observed of the constant 1, and `wanted` comes from `functionals`.
    """
    weights, defect = NormalEquations.of(design).weights(wanted.transpose(1, 0, 2))
    weights = weights.mT * omega[:, None]
    shortfall = least_slope + np.vecdot(weights[:, -1], of_constant)
    # If the slope does not rise with u_c, as in a corner it may not, eliminating u_c is unstable.
    # So it gains a multiple of u_c - Q(x_c), which is zero on polynomials.
    if len(weak := np.flatnonzero(shortfall > 0)):
        unpinned = _unpinned_value(design[:, weak], omega[weak], of_constant[weak])
        weights[weak, -1] -= shortfall[weak, None] * unpinned
    return weights, (defect < _LARGEST_DEFECT) & np.isfinite(weights).all(axis=(1, 2))


def _unpinned_value(design: Floats, omega: Floats, of_constant: Floats) -> Floats:
    """Weights for Q(x_c), where Q is the fit that is not pinned there; NaN if there are none."""
    equations, constant = NormalEquations.of(design), omega * of_constant
    projection, _ = equations.weights(equations.design @ constant[:, :, None])
    weights = omega * (constant - projection[:, :, 0])
    total = np.sum(weights * of_constant, axis=1, keepdims=True)
    total[total <= _LARGEST_DEFECT * np.sum(constant**2, axis=1, keepdims=True)] = np.nan
    return np.asarray(weights / total)


def amplification(weights: Floats, distance: Floats) -> tuple[Floats, Floats]:
    """Σ|w_i| for the first ghost, and for the slope.

    Too few grid lines for the degree show as weights far above those at a flat wall. A node very
    near the site counts less: it rightly has a large weight, on a difference that is small.
    """
    share = np.minimum(distance, 1)
    return np.vecdot(share, np.abs(weights[:, 0])), np.vecdot(share, np.abs(weights[:, -1]))


def _usual_amplification(dimension: int, degree: int) -> float:
    """Σ|w_i| for the slope at a flat wall. In the plane it is 2.8, 7 and 16 at degrees 3, 5, 7."""
    return 0.4 * dimension * 1.54**degree


def _opening(clouds: Clouds) -> Floats:
    """The angle of the sector that has a cloud's count and mean square radius, in right angles."""
    d, count = len(clouds.offsets), clouds.valid.sum(axis=1)
    squares = np.einsum("kcn,kcn,cn->c", clouds.offsets, clouds.offsets, clouds.valid)
    radius = np.sqrt(squares / count * (d + 2) / d)
    ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1) * radius**d
    return np.asarray(count / np.maximum(ball / 2**d, 1e-300))


def weight_rows(nodes: Ints, weights: Floats, width: int) -> Sparse:
    """Weights of shape (sites, layers, nodes) as a matrix, with each site's layers together."""
    columns = np.repeat(nodes.astype(index_type(width)), weights.shape[1], axis=0)
    return sparse_rows(columns, weights.reshape(columns.shape), width)


def first_ghosts(fits: list[Fits], count: int, width: int) -> Sparse:
    """The weights for the first ghost, with a row for each site: empty where there is no fit."""
    rows = [weight_rows(part.nodes, part.weights[:, :1], width) for part in fits]
    sites = np.concatenate([part.sites for part in fits])
    return sparse_rows(sites[:, None], np.ones((len(sites), 1)), count).T.tocsr() @ stacked(rows)
