"""The polynomial at each crossing, as weights on the nodes of one side.

The polynomial passes through the value at the crossing and fits the nearest nodes by weighted
least squares. Each fit is checked. One that fails is tried again by these steps, in turn:

1. the same nodes, sought farther away (a narrow wedge holds few nearby);
2. half as many nodes again, weighted more evenly: "widened", which keeps the order;
3. one degree lower, and so on down to a plane: "degree d", which does not;
4. from degree 3 down, three times the nodes, as a sharp tip needs: "degree d, distant".
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, batches, show_point
from fdrun.errors import SolveError
from fdrun.geometry.clouds import gather, radius_for
from fdrun.geometry.crossings import Crossings
from fdrun.geometry.cut import Cut
from fdrun.operators.operator import Sparse
from fdrun.operators.polynomials import Basis, NormalEquations, coefficient_count

FULL, WIDENED = "full", "widened"
"""The steps that keep the order."""

_NODES_PER_COEFFICIENT = 2.5
_FIRMNESS = 0.5
"""The least rise of h du/dn with the value at the site."""
_STRETCH = 1.75
"""A round cloud on one side of an edge is half as deep as it is wide, and so lacks the grid lines
for the degree along the normal. Clouds are drawn out along the normal by this factor."""


@dataclass(frozen=True)
class Sites:
    """Where polynomials are wanted."""

    anchor: Ints
    """A node near the point, on the side whose nodes are to be used."""
    point: Floats
    normal: Floats
    ghosts: Floats
    """Where values are wanted, in steps from the point; shape (dimension, sites, layers)."""
    needs_slope: Bools
    pull: Floats
    """The first ghost also takes this multiple of P - U at the anchor."""

    @classmethod
    def at(cls, c: Crossings, layers: int, needs_slope: Bools | None = None) -> "Sites":
        """For the ghosts beyond some crossings."""
        needs_slope = np.zeros(len(c), dtype=bool) if needs_slope is None else needs_slope
        ghosts = c.step[:, :, None] * (np.arange(1, layers + 1) - c.theta[:, None])
        # A fit ignores a node that nearly touches a Dirichlet wall, since P is pinned there anyway.
        # P - U at that node is as small as the fit's error, so a multiple of it ties the node to g.
        pull = ~needs_slope * (1 - c.theta) / (2 * c.theta + 0.02)
        return cls(c.node, c.point, c.normal, ghosts, needs_slope, pull)

    def __getitem__(self, which: Ints) -> "Sites":
        parts = (self.anchor[which], self.point[:, which], self.normal[:, which])
        return Sites(*parts, self.ghosts[:, which], self.needs_slope[which], self.pull[which])


@dataclass(frozen=True)
class Fits:
    """Weights on the differences U - (the value at the site), for some of the sites."""

    sites: Ints
    nodes: Ints
    weights: Floats
    """For each ghost, and last for h du/dn; shape (sites, nodes, layers + 1)."""
    degree: int
    step: str
    """Which attempt of the ladder succeeded."""


@dataclass(frozen=True)
class _Attempt:
    step: str
    degree: int
    nodes: int
    radius: int
    least_share: float = 0.6
    """Of the nodes asked for, the share that must be found."""
    slack: float = 1


def _ladder(dimension: int, full: int) -> Iterator[_Attempt]:
    for degree in range(full, 0, -1):
        size = coefficient_count(dimension, degree)
        nodes = size + 1 if dimension == 1 else round(_NODES_PER_COEFFICIENT * size)
        near = radius_for(dimension, round(nodes * _STRETCH ** (dimension - 1)))
        far = near * 2 if dimension < 3 else near * 4 // 3
        step = FULL if degree == full else f"degree {degree}"
        if degree == full:
            yield _Attempt(step, degree, nodes, near, least_share=1)
        yield _Attempt(step, degree, nodes, far)
        if degree == full:
            yield _Attempt(WIDENED, degree, nodes * 3 // 2, far)
        if degree <= 3 and dimension > 1:
            reach = (24, 9)[dimension - 2]
            yield _Attempt(f"degree {degree}, distant", degree, nodes * 3, reach, 0.2, slack=10)


def fit_sites(cut: Cut, sites: Sites, degree: int) -> list[Fits]:
    found: list[Fits] = []
    todo = np.arange(len(sites.anchor))
    for attempt in _ladder(cut.grid.dimension, degree):
        work = coefficient_count(cut.grid.dimension, attempt.degree) * attempt.nodes
        groups = [todo[part] for part in batches(len(todo), max(800_000 // work, 16))]
        results = threads.each(functools.partial(_fit, cut, sites, attempt), groups)
        found += [fits for fits in results if len(fits.sites)]
        todo = np.setdiff1d(todo, np.concatenate([fits.sites for fits in results]))
        if not len(todo):
            return found
    raise SolveError(
        f"near {show_point(sites.point[:, todo[0]])} the grid has too few nodes to estimate the "
        "flux, even to first order. Use a finer grid."
    )


def _fit(cut: Cut, sites: Sites, attempt: _Attempt, which: Ints) -> Fits:
    sites, grid, degree = sites[which], cut.grid, attempt.degree
    stretch = sites.normal * np.sqrt(1 - _STRETCH**-2)
    clouds = gather(
        cut,
        sites.anchor,
        sites.point,
        attempt.nodes,
        attempt.radius,
        stretch=stretch,
        by_sight=attempt.least_share < 1,
    )
    enough = clouds.valid.sum(axis=1) >= (attempt.least_share * attempt.nodes if degree > 1 else 0)
    if not enough.all():
        which, sites, stretch, clouds = (
            which[enough],
            sites[enough],
            stretch[:, enough],
            clouds[enough],
        )
    squares = np.einsum("kcn,kcn->cn", clouds.offsets, clouds.offsets)
    along = np.einsum("kcn,kc->cn", clouds.offsets, stretch)
    distance = np.sqrt(np.maximum(squares - along**2, 0))
    evenness = 4 if attempt.step == WIDENED or attempt.slack > 1 else 1
    weight = clouds.valid * (evenness + distance) ** (-degree / 2)
    basis = Basis.of(clouds.offsets, weight, degree)

    origin = np.zeros((grid.dimension, len(which), 1))
    anchor = (grid.points(sites.anchor) - sites.point) / grid.spacing[:, None]
    wanted = basis.at(np.concatenate([sites.ghosts, anchor[:, :, None], origin], axis=2))
    at_site = wanted[:, :, -1:]
    wanted = wanted[:, :, :-1] - at_site
    wanted[:, :, 0] += sites.pull * wanted[:, :, -1]
    direction = sites.normal * sites.needs_slope * (grid.h / grid.spacing[:, None])
    wanted[:, :, -1] = basis.slopes(at_site[:, :, 0], direction)
    design = basis.at(clouds.offsets)[1:]
    design -= at_site[1:]
    design *= weight
    weights, defect = NormalEquations.of(design).weights(wanted[1:].transpose(1, 0, 2))
    weights *= weight[:, :, None]
    weak = np.flatnonzero(sites.needs_slope & (weights[:, :, -1].sum(axis=1) > -_FIRMNESS))
    if len(weak):
        weights[weak, :, -1] = _firmer(weights[weak, :, -1], design[:, weak], weight[weak])

    good = defect < 1e-9
    if degree > 1:
        # Too few grid lines for the degree show as weights far above those at a flat wall. A node
        # very near the site rightly has a large weight, on a difference that is small.
        size = (np.minimum(distance, 1)[:, None, :] @ np.abs(weights))[:, 0]
        good &= np.maximum(size[:, 0], size[:, -1]) < 4 * 2.0**degree * attempt.slack
    good &= np.isfinite(weights).all(axis=(1, 2))
    is_anchor = clouds.valid & (clouds.nodes == sites.anchor[:, None])
    weights[:, :, 0] -= sites.pull[:, None] * is_anchor
    return Fits(which[good], clouds.nodes[good], weights[good], degree, attempt.step)


def _firmer(slope: Floats, design: Floats, weight: Floats) -> Floats:
    """Weights for the outward slope that rises with the value at the site; NaN if there are none.

    If it does not rise, as in a corner it may not, eliminating that value is unstable. So add a
    multiple of (the value there of a fit that is free) - (the value), which is zero on polynomials.
    """
    equations = NormalEquations.of(design)
    explained, _ = equations.weights(equations.design @ weight[:, :, None])
    free = weight * (weight - explained[:, :, 0])
    total = free.sum(axis=1, keepdims=True)
    total[total < 1e-9 * np.sum(weight**2, axis=1, keepdims=True)] = np.nan
    return np.asarray(slope - (_FIRMNESS + slope.sum(axis=1, keepdims=True)) * free / total)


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
