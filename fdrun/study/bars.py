"""Error bars for one method's runs: what the ladder shows, and what it is known not to show.

A ladder sees only what changes along it, and on a cut grid three runs can agree by luck. So two
more things count. The singular places that were left to the grid cap the order that a bar may
assume. And the imbalance is an error that has been measured, so no bar may be far below it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdrun.checks.peclet import resolving_intervals
from fdrun.config.experiment import Variant
from fdrun.measures.quantities import Quantity
from fdrun.methods.base import Method
from fdrun.problems.singular import Place, singular_places
from fdrun.study.estimates import estimate_erratic, estimate_smooth
from fdrun.study.records import Estimate, Run

_NEAR = 4
"""Within this many steps of a singular place, a value has the order of the place itself."""
_LEAST_CAP = 0.25
_SMOOTH_WITH_EXACT = 2
"""A weak singularity is one that the data could excite. Data from `exact` do not."""
_LEAK_SHARE = 1.2
"""A quantity's relative error from a leak is up to about this many times the imbalance."""
_TELLING_IMBALANCE, _SMALL_LEAK_SHARE = 1e-3, 0.27
"""A smaller one that falls along the ladder is in part the error of measuring the flows, and counts
for less in u. If every edge is a held wall, which takes up its own leaks, it does not count."""


def limiting_places(variant: Variant, run: Run) -> list[Place]:
    """The singular places that a run left to its grid, strongest first."""
    if run.unserved is None:
        return []
    weakest = _SMOOTH_WITH_EXACT if variant.case.exact else math.inf
    places = singular_places(variant.case.problem)
    return [place for place in places if run.unserved <= place.exponent < weakest]


def order_far_from(place: Place, method: Method) -> float:
    """A scheme that is not conservative leaks as h^exponent, as if a source sat on the tip.

    A held wall through the tip takes that up, and a conservative scheme has no leak. The error
    then spreads as the slowest mode of the corner does, which gains its eigenvalue in order.
    """
    contained = method.conservative or any(ray.dirichlet for ray in place.rays)
    return max(place.exponent + (place.eigenvalue if contained else 0), _LEAST_CAP)


def _order_allowed(quantity: Quantity, places: list[Place], method: Method, run: Run) -> float:
    point = quantity.probe or run.places.get(quantity.name)
    allowed = min(quantity.highest_order, run.highest_order or math.inf)
    for place in places:
        allowed = min(allowed, order_far_from(place, method))
        if point is not None and _distance(place, point) < _NEAR * run.h:
            allowed = min(allowed, max(place.exponent, _LEAST_CAP))
    return allowed


def _distance(place: Place, point: Sequence[float]) -> float:
    offset = np.subtract(point, place.point)
    if place.direction is not None:
        offset = offset - (offset @ place.direction) * place.direction
    return float(np.linalg.norm(offset))


def error_bars(
    variant: Variant, method: Method, runs: Sequence[Run], order: float
) -> dict[str, Estimate | None]:
    """`runs` succeeded, and go from the finest to the coarsest. `order` is for a smooth shape."""
    if not runs:
        return {}
    # Refining space alone says nothing of the error in time, unless that was controlled.
    steps = [r.time_steps for r in runs[:3] if r.time_steps and r.time_error is None]
    fixed_steps = any(fine <= coarse for fine, coarse in itertools.pairwise(steps))
    wiggles = runs[0].n < resolving_intervals(variant.case.problem)
    if fixed_steps or wiggles or misses_a_feature(variant, runs[0]):
        return dict.fromkeys(runs[0].values)
    places = limiting_places(variant, runs[0])
    problem = variant.case.problem
    can_leak = problem.partition.count > 1 or any(c.kind != "dirichlet" for c in problem.conditions)
    found: dict[str, Estimate | None] = {}
    for name in runs[0].values:
        known = _with_value(runs, name)
        allowed = _order_allowed(variant.quantities[name], places, method, runs[0])
        small_share = 1.0 if variant.quantities[name].source == "flow" else _SMALL_LEAK_SHARE
        found[name] = _error_bar(name, known, order, allowed, can_leak * small_share)
    return found


def misses_a_feature(variant: Variant, run: Run) -> bool:
    """Whether a part of the shape is too fine for the run. No ladder can tell what that costs."""
    # The patches count what they cannot afford as a place that the problem itself does not have.
    exponents = [None, *(place.exponent for place in singular_places(variant.case.problem))]
    return run.unseen is not None or run.unserved not in exponents


def _with_value(runs: Sequence[Run], name: str) -> list[Run]:
    return list(itertools.takewhile(lambda run: run.values[name] is not None, runs))


def _error_bar(
    name: str, runs: list[Run], order: float, allowed: float, small_share: float
) -> Estimate | None:
    if len(runs) < 3:
        return None
    h, values = [run.h for run in runs], [run.values[name] or 0.0 for run in runs]
    noise = max((run.noise or {}).get(name) or 0.0 for run in runs[:3])
    if allowed < order:
        found = estimate_erratic(h, values, allowed, noise)
    else:
        found = estimate_smooth(h, values, order, noise)
    if found is None or found.uncertainty is None:
        return found
    floor = _from_imbalance(name, runs, found.trend == "round-off", small_share)
    return replace(found, uncertainty=max(found.uncertainty, floor))


def _from_imbalance(name: str, runs: list[Run], unchanging: bool, small_share: float) -> float:
    imbalances = [run.imbalance or 0.0 for run in runs[:3]]
    stuck = max(imbalances) < 1.2 * min(imbalances)
    # What stays the same to round-off while the imbalance changes does not depend on it.
    if unchanging and not stuck:
        return 0.0
    share = _LEAK_SHARE
    if imbalances[0] < _TELLING_IMBALANCE and not stuck:
        share = small_share
    return share * imbalances[0] * ((runs[0].scales or {}).get(name) or 0.0)
