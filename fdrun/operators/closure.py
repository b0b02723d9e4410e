"""Ghost values from least-squares fits, with the condition at each edge built in.

1. Each site is fitted to the nodes of its material (`edge_fits`).
2. Cramped sites are fitted again, with the conditions on the edges around them (`wedge_fits`).
3. The value at each crossing is eliminated (`elimination`).
4. If a mode then grows near a cramped site (`growth`), the sites there take their next fit, and
   steps 3 and 4 are repeated.

A smooth shape on a grid that resolves it has no cramped site, and takes steps 1 and 3 alone.
The sharp fits of `fit_attempts` are checked for growth too. If a mode grows, none of them is used.
"""

from collections import Counter

import numpy as np

from fdrun.arrays import Ints, distinct, show_point
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.edge_fits import FULL, Fits, too_few_nodes, try_sites
from fdrun.operators.elimination import (
    EdgeConditions,
    Edges,
    Polynomials,
    conditions_at,
    edges_of,
    eliminate,
    from_nodes,
    with_wedge_fits,
)
from fdrun.operators.ghosts import Ghosts, rows_near_edges
from fdrun.operators.growth import growing_nodes
from fdrun.operators.wedge_fits import attempts, fit_wedges

WITH_CONDITIONS = "with conditions"
"""The step of a fit of full degree that also uses the conditions nearby. It keeps the order."""

_MOST_ROUNDS = 8
"""Of steps 3 and 4. Most shapes need one, and a layer two nodes thick about five."""
_PARALLEL = np.cos(np.radians(10))
"""Edges that face each other more squarely than this form a passage, and not a wedge."""


@immutable
class Closure:
    ghosts: Ghosts
    """Their data are the wall's value or g at each crossing; then, with materials, q at each."""
    fallbacks: tuple[tuple[str, int], ...]
    """How many fits took each step down from the full one."""
    warnings: tuple[str, ...]


def close_edges(cut: Cut, order: int, given: EdgeConditions) -> Closure:
    """The ghosts for a centred stencil of this order, from polynomials of one degree more."""
    edges = edges_of(cut, order // 2, given)
    on_interface = np.flatnonzero(cut.crossings.on_interface[edges.crossing])
    closure, sharp = _close(edges, order, on_interface)
    if len(sharp) and len(growing_nodes(cut, order, closure.ghosts, _rows_at(edges, sharp, order))):
        closure, _ = _close(edges, order, on_interface[:0])
    return closure


def _close(edges: Edges, order: int, try_sharp: Ints) -> tuple[Closure, Ints]:
    """The closure, and the sites that took a sharp fit."""
    fits, failed = try_sites(edges.cut, edges.sites, order + 1, try_sharp)
    if not fits:
        raise too_few_nodes(edges.sites.point[:, 0])
    polynomials = from_nodes(edges, fits)
    steps = np.empty(len(edges.sites), dtype=object)
    for part in fits:
        steps[part.sites] = part.step

    cramped = distinct(_cramped(edges, fits), failed, np.flatnonzero(edges.at_sliver))
    if not len(cramped):
        ghosts, growing = eliminate(edges, polynomials), cramped
    else:
        refitting = _Refitting(edges, polynomials, order)
        ghosts, growing = refitting.until_stable(cramped)
        polynomials = refitting.polynomials
        for site in np.flatnonzero(refitting.done):
            degree = polynomials.degree[site]
            steps[site] = WITH_CONDITIONS if degree > order else f"degree {degree}"
    if np.any(unsafe := edges.at_sliver & (polynomials.degree <= order)):
        raise edges.no_node_beyond(int(unsafe.argmax()))

    poorest_last = np.argsort(-polynomials.degree, kind="stable")
    fallbacks = Counter(step for step in steps[poorest_last] if step != FULL)
    warnings = _warnings(edges, polynomials, order, growing)
    if len(cramped) and not warnings and edges.sites.needs_slope.any():
        warnings = _narrow_passage(edges, order)
    sharp = np.flatnonzero(polynomials.degree > order + 1)
    return Closure(ghosts, tuple(fallbacks.items()), warnings), sharp


def _rows_at(edges: Edges, sites: Ints, order: int) -> Ints:
    """The nodes whose rows use the polynomials of these sites, from either side of the edge."""
    both_sides = distinct(edges.crossing[sites], edges.crossing[edges.partner[sites]])
    return rows_near_edges(edges.cut.crossings[both_sides], edges.cut.grid.strides, order // 2)


def _cramped(edges: Edges, fits: list[Fits]) -> Ints:
    """The sites with cramped fits, and those within their clouds, where a wedge opens out."""
    marked = np.concatenate([part.sites[part.cramped] for part in fits])
    if edges.cut.grid.dimension == 1 or not len(marked):
        return marked[:0]
    nodes = np.concatenate([part.nodes[part.cramped].ravel() for part in fits])
    return np.union1d(marked, np.flatnonzero(np.isin(edges.sites.anchor, nodes)))


class _Refitting:
    """The polynomials as they stand, while sites go down the list of fits with conditions."""

    def __init__(self, edges: Edges, plain: Polynomials, order: int) -> None:
        self.edges, self.polynomials, self.order = edges, plain, order
        self.conditions = conditions_at(edges, plain)
        self.attempts = attempts(edges.cut.grid.dimension, order + 1)
        self.next_attempt = np.zeros(len(edges.sites), dtype=np.intp)
        self.done = np.zeros(len(edges.sites), dtype=bool)
        """Whether a site has a fit with conditions."""

    def until_stable(self, cramped: Ints) -> tuple[Ghosts, Ints]:
        """The ghosts, and the nodes at which a mode still grows."""
        edges, cut = self.edges, self.edges.cut
        watched = _rows_at(edges, cramped, self.order)
        self._refit(cramped, least_degree=np.minimum(self.polynomials.degree, self.order + 1))
        if not self.polynomials.degree.all():
            raise too_few_nodes(edges.sites.point[:, self.polynomials.degree.argmin()])
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            ghosts = eliminate(edges, self.polynomials)
            growing = growing_nodes(cut, self.order, ghosts, watched)
            if not len(growing) or not rounds_left:
                break
            beside = growing[:, None] + np.r_[0, cut.grid.strides, -cut.grid.strides]
            near: Ints = np.flatnonzero(np.isin(edges.sites.anchor, beside))
            near = distinct(near, np.intersect1d(edges.partner[near], cramped))
            self._refit(near, least_degree=np.zeros_like(self.polynomials.degree))
        return ghosts, growing

    def _refit(self, todo: Ints, least_degree: Ints) -> None:
        """Give each of these sites the next fit that passes the checks, if there is one."""
        cut, sites = self.edges.cut, self.edges.sites
        for number, attempt in enumerate(self.attempts):
            now = todo[(self.next_attempt[todo] == number) & (least_degree[todo] <= attempt.degree)]
            self.next_attempt[now] += 1
            found = list(fit_wedges(cut, sites, self.conditions, attempt, now)) if len(now) else []
            if found := [part for part in found if len(part.sites)]:
                self.polynomials = with_wedge_fits(
                    self.polynomials, found, self.conditions, attempt.degree
                )
                served = np.concatenate([part.sites for part in found])
                self.done[served], todo = True, np.setdiff1d(todo, served, assume_unique=True)
            if not len(todo):
                break


def _warnings(edges: Edges, polynomials: Polynomials, order: int, growing: Ints) -> tuple[str, ...]:
    degree, warnings = polynomials.degree, []
    if poor := np.count_nonzero(degree <= order):
        warnings.append(
            f"{poor} of {len(degree)} boundary fits fell back, at worst to degree {degree.min()} "
            f"near {show_point(edges.sites.point[:, degree.argmin()])}. The shape is too thin or "
            "sharp there for this grid: the order is lower, and the error may be large. Use a "
            "finer grid."
        )
    if edges.at_sliver.any():
        warnings.append(
            f"near {show_point(edges.sites.point[:, edges.at_sliver.argmax()])} an interface cuts "
            "off a sliver that holds no node. The sliver and its wall are left out. Use a finer "
            "grid if they matter."
        )
    if len(growing):
        warnings.append(
            f"the scheme is unstable near {show_point(edges.cut.grid.points(growing)[:, 0])}, "
            "where the shape is too thin or sharp for this grid. The solution may be far off. Use "
            "a finer grid or a method of lower order."
        )
    return tuple(warnings)


def _narrow_passage(edges: Edges, order: int) -> tuple[str, ...]:
    """A warning about a passage that is narrower than half the degree, and carries a flux.

    Its fits can have the full degree, from where it widens. But they are far less accurate, and
    what they leak shifts all that lies behind the passage.
    """
    cut, least_width = edges.cut, (order + 1) / 2
    c, line = cut.crossings, cut.line(order + 3)
    end = np.arange(len(c)), line.count - 1
    opposite = line.columns[end] - cut.grid.size
    closed, opposite = opposite >= 0, np.maximum(opposite, 0)
    width = (c.theta - line.positions[end]) * np.abs(np.sum(c.normal * c.step, axis=0))
    facing = np.sum(c.normal * c.normal[:, opposite], axis=0) < -_PARALLEL
    needs_slope = edges.sites.needs_slope[: len(c)]
    width = np.where(closed & facing & needs_slope, width, np.inf)
    if width.min() >= least_width:
        return ()
    return (
        f"near {show_point(c.point[:, width.argmin()])} a passage is only {width.min():.2g} steps "
        "wide, so the error may be large. Use a finer grid.",
    )
