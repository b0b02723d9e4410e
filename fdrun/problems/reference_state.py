"""The value of u, in each material, about which a nonlinear problem is first linearised."""

from collections.abc import Callable, Iterator

import numpy as np

from fdrun.arrays import Floats
from fdrun.errors import IllPosedError
from fdrun.formulas import Formula
from fdrun.formulas.antiderivative import U, terms
from fdrun.problems.boundary import Boundary, Condition
from fdrun.problems.coarse_rules import coarse_rules, wall_of
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.sites import Sites, rewritten

_FINE_ENOUGH = 4
"""Times the coarse grid, for a domain that is too small for that grid to see."""
_LOOKS = 200
"""About as many nodes, and wall points of each condition, are looked at."""
_SCAN, _HALVINGS = np.geomspace(1e-6, 1e6, 37), 12
"""The distances at which a flow is searched for its zero, and how closely that is then found."""
_ASIDE = (0.1, -0.1, 0.5, -0.5, 1, -1, 3, -3, 10)
"""How far from the data's values, in units of their size, further values are tried."""


def inflow(condition: Condition) -> Data:
    """value - a u"""
    u = Formula.variable(U)
    return rewritten(condition.value, lambda value, a: value - a * u, condition.a)


def reference_state(problem: Problem, hint: Data | None) -> tuple[Data, float]:
    """A value for each material at which all its laws are valid, and a typical size of u.

    It lies midway among the values of `hint` (a guess, or the initial data) and those that the
    walls hold u at or draw it to. With no hint and no wall that holds u, it is the uniform value at
    which the body as a whole is in balance.
    """
    cut = problem.rough_cut(_FINE_ENOUGH * max(problem.coarse_grid().intervals))
    nodes, boundary = np.flatnonzero(cut.unknown), problem.boundary_of(cut)
    inside = _few(Sites(cut.grid.points(nodes), cut.side.ravel()[nodes]))
    edge = _sites_on(boundary)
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
    if hint is None and all(condition.b.constant != 0 for condition in problem.conditions):
        balanced = _falling_zeros(_net_inflow(problem), preferred[0])
        preferred, known = [*balanced, *preferred], np.r_[known, balanced]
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
    """The value of u that a nonlinear wall draws it to, if there is one."""
    if not law.uses(U):
        return []
    return _falling_zeros(lambda u: float(sites[:1].values(law, 0.0, u=np.array([u]))[0]), 0.0)


def _net_inflow(problem: Problem) -> Callable[[float], float]:
    """What the walls and the sources give a body that is at one value of u throughout."""
    sink = rewritten(
        problem.source, lambda f, s: terms(f)[1] + s * Formula.variable(U), problem.sigma
    )
    plain_source, plain = rewritten(problem.source, lambda f: terms(f)[0]), 0.0
    parts: list[tuple[Data, Sites, Floats]] = []
    for rule, surface in coarse_rules(problem, 2, volume=True):
        inside = Sites(rule.points, problem.partition.side_at(rule.points))
        volumes = rule.weights * problem.weight.at(rule.points)
        plain += float(volumes @ np.nan_to_num(inside.values(plain_source, 0.0)))
        parts.append((sink, inside, -volumes))
        areas, wall = wall_of(problem, surface)
        edge, areas = _sites_on(wall), areas * problem.weight.at(wall.points)
        parts += [(_flux(c, problem.beta), edge[which], areas[which]) for c, which in wall.parts()]

    def net(u: float) -> float:
        amounts = (sizes @ at.values(law, 0.0, u=np.full(len(at), u)) for law, at, sizes in parts)
        return float(sum(amounts) - plain)

    return net


def _flux(condition: Condition, beta: Data) -> Data:
    """beta du/dn"""
    if condition.b is beta:
        return inflow(condition)
    return rewritten(inflow(condition), lambda net, b, beta: net * beta / b, condition.b, beta)


def _sites_on(wall: Boundary) -> Sites:
    return Sites(wall.points, wall.side, wall.normal, -16 * wall.roundoff * wall.normal)


def _falling_zeros(flow: Callable[[float], float], near: float) -> list[float]:
    """The nearest value at which a flow turns from inwards to outwards, if there is one."""
    scan = near + np.r_[-_SCAN[::-1], 0, _SCAN]
    flows = np.array([flow(u) for u in scan.tolist()])
    falls = np.flatnonzero((flows[:-1] >= 0) & (flows[1:] < 0))
    if not len(falls):
        return []
    k = falls[np.abs(scan[falls] - near).argmin()]
    low, high = scan[k : k + 2].tolist()
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if flow(middle) >= 0 else (low, middle)
    return [low]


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
