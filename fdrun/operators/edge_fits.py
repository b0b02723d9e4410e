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
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, batches, show_point
from fdrun.errors import SolveError
from fdrun.geometry.clouds import Clouds, gather
from fdrun.geometry.crossings import Crossings
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.operators.fit_attempts import ELONGATION, Attempt, attempts
from fdrun.operators.fit_attempts import FULL as FULL
from fdrun.operators.fit_attempts import WIDENED as WIDENED
from fdrun.operators.operator import Sparse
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
"""The entries of the design matrices that are fitted at one time, to stay within the cache."""


@dataclass(frozen=True)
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
        parts = (self.anchor[which], self.point[:, which], self.normal[:, which])
        return Sites(*parts, self.ghosts[:, which], self.needs_slope[which], self.penalty[which])


@dataclass(frozen=True)
class Fits:
    """Weights on the differences U - u_c, for some of the sites."""

    sites: Ints
    nodes: Ints
    weights: Floats
    """For each ghost, and last for h dP/dn; shape (sites, nodes, layers + 1)."""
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
    todo = np.arange(len(sites))
    for attempt in attempts(cut.grid.dimension, degree):
        entries = coefficient_count(cut.grid.dimension, attempt.degree) * attempt.nodes
        now = np.intersect1d(todo, sharp) if attempt.sharp else todo
        if not len(now):
            continue
        groups = [now[part] for part in batches(len(now), max(_BATCH_ENTRIES // entries, 16))]
        results = threads.each(functools.partial(_fit, cut, sites, attempt), groups)
        found += [fits for fits in results if len(fits.sites)]
        todo = np.setdiff1d(todo, np.concatenate([fits.sites for fits in results]))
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
    at_site, wanted = functionals(cut.grid, sites, basis)

    design = basis.at(clouds.offsets)[1:]
    design -= at_site[1:]
    least_slope = np.where(sites.needs_slope, _LEAST_SLOPE_PER_VALUE, -np.inf)
    weights, good = solve_weights(design, omega, 1.0, wanted, least_slope)

    for_ghost, for_slope = amplification(weights, distance)
    good &= np.maximum(for_ghost, for_slope) < attempt.largest_amplification
    usual = _usual_amplification(cut.grid.dimension, attempt.degree)
    cramped = (for_ghost > _CRAMPED_GHOST * usual) | (for_slope > _CRAMPED_SLOPE * usual)
    cramped |= (_opening(clouds) < attempt.least_opening) | (attempt.step != FULL)
    if attempt.sharp:
        good &= ~cramped
    # The functionals hold the P of the penalty on P - U. This is its U.
    is_anchor = clouds.valid & (clouds.nodes == sites.anchor[:, None])
    weights[:, :, 0] -= sites.penalty[:, None] * is_anchor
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


def functionals(grid: Grid, sites: Sites, basis: Basis) -> tuple[Floats, Floats]:
    """Each monomial m at the site; and what the weights must give for it.

    That is m(ghost) - m(site) for each ghost, and then h dm/dn at the site. The shapes are
    (monomials, sites, 1) and (monomials, sites, layers + 1).
    """
    anchor = (grid.points(sites.anchor) - sites.point) / grid.spacing[:, None]
    places = [sites.ghosts, anchor[:, :, None], np.zeros((grid.dimension, len(sites), 1))]
    at_ghosts, at_anchor, at_site = np.split(basis.at(np.concatenate(places, 2)), [-2, -1], 2)
    rises = at_ghosts - at_site
    rises[:, :, :1] += sites.penalty[:, None] * (at_anchor - at_site)
    direction = sites.normal * sites.needs_slope * (grid.h / grid.spacing[:, None])
    slopes = basis.slopes(at_site[:, :, 0], direction)
    return at_site, np.concatenate([rises, slopes[:, :, None]], axis=2)


def solve_weights(
    design: Floats, omega: Floats, of_constant: Floats | float, wanted: Floats, least_slope: Floats
) -> tuple[Floats, Bools]:
    """The weights of each fit's observations, and whether they are exact on polynomials.

    `design` holds what is observed of m - m(site) for each monomial m but the first: those span
    the polynomials that vanish at the site. It is overwritten. `of_constant` is what is observed
    of the constant 1, and `wanted` comes from `functionals`.
    """
    design *= omega
    weights, defect = NormalEquations.of(design).weights(wanted[1:].transpose(1, 0, 2))
    weights *= omega[:, :, None]
    constant = np.broadcast_to(of_constant, omega.shape)
    shortfall = least_slope + np.einsum("cn,cn->c", weights[:, :, -1], constant)
    # If the slope does not rise with u_c, as in a corner it may not, eliminating u_c is unstable.
    # So it gains a multiple of u_c - Q(x_c), which is zero on polynomials.
    if len(weak := np.flatnonzero(shortfall > 0)):
        unpinned = _unpinned_value(design[:, weak], omega[weak], constant[weak])
        weights[weak, :, -1] -= shortfall[weak, None] * unpinned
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
    sums = (np.minimum(distance, 1)[:, None, :] @ np.abs(weights))[:, 0]
    return sums[:, 0], sums[:, -1]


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


def weight_matrices(fits: list[Fits], count: int, width: int) -> list[Sparse]:
    """For each ghost layer, and last for the slope, the weights with one row for each site."""
    lengths = np.zeros(count, dtype=np.intp)
    for part in fits:
        lengths[part.sites] = part.nodes.shape[1]
    starts = np.append(0, np.cumsum(lengths))
    nodes = np.empty(starts[-1], dtype=np.intp)
    weights = np.empty((fits[0].weights.shape[2], starts[-1]))
    for part in fits:
        places = starts[part.sites, None] + np.arange(part.nodes.shape[1])
        nodes[places], weights[:, places] = part.nodes, part.weights.transpose(2, 0, 1)
    return [sparse.csr_array((layer, nodes, starts), shape=(count, width)) for layer in weights]
