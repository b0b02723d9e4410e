"""The polynomial at each crossing, as weights on the nodes of one side.

The polynomial passes through the value at the crossing and fits the nearest nodes by weighted
least squares. Each fit is checked. One that fails is tried again by these steps, in turn:

1. the same nodes, sought twice as far away (a narrow wedge holds few nearby);
2. half as many nodes again: "widened", which keeps the order;
3. one degree lower, and so on down to a plane: "degree d", which does not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, batches, show_point
from fdrun.errors import SolveError
from fdrun.geometry.clouds import gather, radius_for
from fdrun.geometry.cut import Cut
from fdrun.operators.polynomials import Basis, NormalEquations, coefficient_count

import os

RATIO = float(os.environ.get("RATIO", 3))
POWER = float(os.environ.get("POWER", 1))
SHIFT = float(os.environ.get("SHIFT", 1))
LEB = float(os.environ.get("LEB", 4))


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

    def __getitem__(self, which: Ints) -> "Sites":
        parts = (self.anchor[which], self.point[:, which], self.normal[:, which])
        return Sites(*parts, self.ghosts[:, which], self.needs_slope[which])


@dataclass(frozen=True)
class Fits:
    """Weights on the differences U - (the value at the site), for some of the sites."""

    sites: Ints
    nodes: Ints
    weights: Floats
    """For each ghost, and last for h du/dn; shape (sites, nodes, layers + 1)."""
    degree: int
    widened: bool


def _ladder(dimension: int, degree: int) -> Iterator[tuple[int, int, int, bool]]:
    """(degree, nodes, radius, widened) for each attempt."""
    for lower in range(degree, 0, -1):
        free = coefficient_count(dimension, lower) - 1
        count = free + 2 if dimension == 1 else round(RATIO * (free + 1))
        radius = radius_for(dimension, count)
        if lower == degree:
            yield lower, count, radius, False
        far = radius * 2 if dimension < 3 else radius * 3 // 2
        yield lower, count, far, False
        if lower == degree:
            yield lower, count * 3 // 2, far, True


def fit_sites(cut: Cut, sites: Sites, degree: int) -> list[Fits]:
    found: list[Fits] = []
    todo = np.arange(len(sites.anchor))
    for attempt in _ladder(cut.grid.dimension, degree):
        work = coefficient_count(cut.grid.dimension, attempt[0]) * attempt[1]
        groups = [todo[part] for part in batches(len(todo), max(400_000 // work, 16))]
        results = threads.each(lambda g, a=attempt: _attempt(cut, sites, g, *a), groups)  # type: ignore[misc]
        found += [fits for fits in results if len(fits.sites)]
        todo = np.setdiff1d(todo, np.concatenate([fits.sites for fits in results]))
        if not len(todo):
            return found
    raise SolveError(
        f"near {show_point(sites.point[:, todo[0]])} the grid has too few nodes to estimate the "
        "flux, even to first order. Use a finer grid."
    )


def _attempt(
    cut: Cut, sites: Sites, which: Ints, degree: int, count: int, radius: int, widened: bool
) -> Fits:
    sites, grid = sites[which], cut.grid
    clouds = gather(cut, sites.anchor, sites.point, count, radius)
    distance = np.sqrt(np.sum(clouds.offsets**2, axis=0))
    weight = clouds.valid * (SHIFT + distance) ** -(degree / 2 + POWER)
    basis = Basis.of(clouds.offsets, weight, degree)

    origin = np.zeros((grid.dimension, len(which), 1))
    wanted = basis.at(np.concatenate([sites.ghosts, origin], axis=2))
    at_site = wanted[:, :, -1:].copy()
    wanted -= at_site
    direction = sites.normal * sites.needs_slope * (grid.h / grid.spacing[:, None])
    wanted[:, :, -1] = basis.slopes(at_site[:, :, 0], direction)
    design = basis.at(clouds.offsets)[1:]
    design -= at_site[1:]
    design *= weight
    weights, defect = NormalEquations.of(design).weights(wanted[1:].transpose(1, 0, 2), 1e-13)
    weights *= weight[:, :, None]

    good = defect < 1e-11
    if degree > 1:
        # Too few grid lines for the degree show as weights far above those at a flat wall.
        size = np.abs(weights).sum(axis=1)
        good &= np.maximum(size[:, 0], size[:, -1]) < LEB * 2.0**degree
        good &= clouds.valid.sum(axis=1) >= (
            count if radius == radius_for(grid.dimension, count) else 0.6 * count
        )
    # Raising the value at the site must raise the outward slope, or eliminating it is unstable.
    good &= ~sites.needs_slope | (weights[:, :, -1].sum(axis=1) < -0.05)
    return Fits(which[good], clouds.nodes[good], weights[good], degree, widened)
