"""The value of u, in each material, about which a nonlinear problem is first linearised."""

from collections.abc import Iterator

import numpy as np

from fdrun.arrays import Floats
from fdrun.errors import IllPosedError
from fdrun.formulas import Formula
from fdrun.formulas.antiderivative import U
from fdrun.problems.boundary import Condition
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.sites import Sites, rewritten

_FINE_ENOUGH = 4
"""Times the coarse grid, for a domain that is too small for that grid to see."""
_LOOKS = 200
"""About as many nodes, and wall points of each condition, are looked at."""
_SCAN = np.geomspace(1e-6, 1e6, 49)
"""The sizes of u among which a wall's flux is searched for its zero."""
_ASIDE = (0.1, -0.1, 0.5, -0.5, 1, -1, 3, -3, 10)
"""How far from the data's values, in units of their size, further values are tried."""


def inflow(condition: Condition) -> Data:
    """value - a u"""
    u = Formula.variable(U)
    return rewritten(condition.value, lambda value, a: value - a * u, condition.a)


def reference_state(problem: Problem, hint: Data | None) -> tuple[Data, float]:
    """A value for each material at which all its laws are valid, and a typical size of u.

    It lies midway among the values of `hint` (a guess, or the initial data) and those that the
    walls hold u at or draw it to.
    """
    cut = problem.rough_cut(_FINE_ENOUGH * max(problem.coarse_grid().intervals))
    nodes, boundary = np.flatnonzero(cut.unknown), problem.boundary_of(cut)
    inside = _few(Sites(cut.grid.points(nodes), cut.side.ravel()[nodes]))
    nudge = -16 * boundary.roundoff * boundary.normal
    edge = Sites(boundary.points, boundary.side, boundary.normal, nudge)
    walls = [(inflow(condition), _few(edge[which])) for condition, which in boundary.parts()]
    linear = [(law, sites) for law, sites in walls if not law.derivative(U).uses(U)]

    found = [] if hint is None else [inside.values(hint, 0.0)]
    for law, sites in linear:
        for t in {0.0, problem.time / 3, problem.time}:
            zero = np.zeros(len(sites))
            found.append(-sites.values(law, t, u=zero) / sites.values(law.derivative(U), t, u=zero))
    known = np.concatenate([np.zeros(0), *found])
    known = known[np.isfinite(known)]
    if not len(known):
        known = np.array([u for law, sites in walls for u in _zero_of(law, sites)] or [0.0])

    values, preferred = [], list(_candidates(known))
    for material in range(1, problem.partition.count + 1):
        own = [(law, sites[sites.side == material]) for law, sites in walls]
        here = inside[inside.side == material]
        faults = (_fault(problem, here, own, u) for u in preferred)
        values.append(next((u for u, key in zip(preferred, faults, strict=True) if not key), None))
        if values[-1] is None:
            key = _fault(problem, here, own, preferred[0]) or ""
            raise IllPosedError(
                f"it is not {'positive' if key.endswith(('beta', 'capacity')) else 'finite'} at u "
                f"= {preferred[0]:.6g}, nor at other values near the data's. Correct the formula, "
                "or add a 'guess' at which it is.",
                key,
            )
    formulas = tuple(Formula(value or 0.0) for value in values)
    return Data("guess", formulas), float(np.abs(known).max() or 1.0)


def _few(sites: Sites) -> Sites:
    """Some of each material."""
    groups = (np.flatnonzero(sites.side == material) for material in np.unique(sites.side))
    return sites[np.concatenate([which[:: 1 + len(which) // _LOOKS] for which in groups])]


def _zero_of(law: Data, sites: Sites) -> list[float]:
    """Roughly, the value of u that a nonlinear wall draws it to, if there is one."""
    if not law.uses(U):
        return []
    scan, site = np.r_[-_SCAN[::-1], 0, _SCAN], sites[np.zeros(2 * len(_SCAN) + 1, dtype=int)]
    for _ in range(3):
        flow = site.values(law, 0.0, u=scan)
        falls = np.flatnonzero((flow[:-1] >= 0) & (flow[1:] < 0))
        if not len(falls):
            return []
        scan = np.linspace(scan[falls[-1]], scan[falls[-1] + 1], len(scan))
    return [float(scan[0])]


def _candidates(known: Floats) -> Iterator[float]:
    low, high = float(known.min()), float(known.max())
    middle, size = (low + high) / 2, max(abs(low), abs(high)) or 1.0
    yield from (middle, (low + middle) / 2, (middle + high) / 2, low, high)
    yield from (middle + size * share for share in _ASIDE)


def _fault(problem: Problem, inside: Sites, walls: list[tuple[Data, Sites]], u: float) -> str:
    """The key of a law that is not valid at this u, or whose slope is not finite; else nothing."""
    volume = [problem.beta, problem.capacity, problem.sigma, problem.source]
    for law, sites in [*((law, inside) for law in volume), *walls]:
        if law.uses(U) and len(sites):
            both = (law, law.derivative(U))
            value, slope = (sites.values(f, problem.time, u=np.full(len(sites), u)) for f in both)
            if not np.isfinite(value + slope).all() or (law.positive and value.min() <= 0):
                return law.key_of(int(sites.side[0]))
    return ""
