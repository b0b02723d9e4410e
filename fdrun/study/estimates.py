"""Orders of convergence, and error bars for a quantity whose exact value is not known.

The three finest grids give the trend, the order and the extrapolated value, by the procedure of
Celik et al. (2008). On a cut grid the error is not smooth in h, so two grids can agree by luck.
The uncertainty therefore takes the grid convergence index (Roache 1994) of every coarser grid
against the finest, and keeps the largest. For data that follow a power law they are all equal.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats
from fdrun.study.records import Estimate

_LEAST_ORDER = 0.5
"""Below it, extrapolation magnifies the last change into nonsense."""
_GRIDS = 4
"""Coarser grids than the finest four say little about the finest."""
_CREDIBLE_SHARE = 0.75
"""Of the formal order: what the changes must show before a bar assumes all of it."""
_SMOOTH_SAFETY = np.array([3.0, 2.0, 2.0])
_ERRATIC_GRIDS, _ERRATIC_SAFETY = 5, 3.0
"""The safety factors are the least that cover 99% of the errors on the stored variations."""


def fitted_order(h: Sequence[float], errors: Sequence[float]) -> float | None:
    """The slope of the least-squares line through (log h, log error)."""
    if len(h) < 2:
        return None
    x, y = np.log(h), np.log(errors)
    return float(np.sum((x - x.mean()) * y) / np.sum((x - x.mean()) ** 2))


def estimate(
    h: Sequence[float], values: Sequence[float], formal: float, noise: float = 0.0
) -> Estimate | None:
    """`h` and `values` run from the finest grid to the coarsest. Three grids are needed."""
    if len(h) < 3:
        return None
    h, values = h[:_GRIDS], values[:_GRIDS]
    first, second = values[0] - values[1], values[1] - values[2]
    if max(abs(first), abs(second)) <= noise:
        return Estimate("round-off", None, values[0], max(noise, abs(first) + abs(second)))

    def index(order: float, safety: float) -> float:
        return max(safety * float(_indices(h, values, order).max()), noise)

    if abs(first) <= noise:
        return Estimate("round-off", None, values[0], max(noise, index(formal, 1)))
    order = _observed_order(h[:3], abs(second / first))
    # Two like changes after one of the other sign are a swing, and no slow drift.
    turned = len(h) > 3 and (values[2] - values[3]) * second < 0
    if first * second < 0 or order is None or (turned and order < _LEAST_ORDER):
        # With a fourth grid, growth must also beat its change to be more than a lucky middle grid.
        growing = order is None and all(abs(first) > abs(values[2] - v) for v in values[3:])
        if growing and (first * second > 0 or len(h) > 3):
            return Estimate("diverging", None, None, None)
        return Estimate("oscillating", None, None, max(index(formal / 2, 1.25), 3 * abs(first)))

    extrapolated: float | None = values[0] + first / ((h[1] / h[0]) ** order - 1)
    if order < _LEAST_ORDER:
        extrapolated = None
    steady = 0.75 * formal <= order <= 1.1 * formal
    if len(h) > 3:
        third = values[2] - values[3]
        again = _observed_order(h[1:], third / second) if third * second > 0 else None
        steady = again is not None and abs(again - order) <= 0.1 * order
    if steady:
        return Estimate("monotone", order, extrapolated, index(min(order, formal), 1.25))
    return Estimate("monotone", order, extrapolated, index(min(order, 0.75 * formal), 3))


def _observed_order(h: Sequence[float], ratio: float) -> float | None:
    """The p > 0 for which (h₃ᵖ - h₂ᵖ)/(h₂ᵖ - h₁ᵖ) is the ratio of the changes; None if none is."""
    fine, coarse = math.log(h[1] / h[0]), math.log(h[2] / h[1])

    def predicted(p: float) -> float:
        return math.expm1(p * coarse) / -math.expm1(-p * fine)

    low, high = 1e-3, 40.0
    if ratio <= predicted(low):
        return None
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if predicted(middle) < ratio else (low, middle)
    return low


def estimate_smooth(
    h: Sequence[float], values: Sequence[float], formal: float, noise: float = 0.0
) -> Estimate | None:
    """As `estimate`, for a problem that is known to have no singular place.

    The error is then C h^formal, though on a cut grid C wavers, and so the trend is seldom steady.
    If four grids together show the changes falling at nearly the formal order, the bar assumes it.
    """
    found = estimate(h, values, formal, noise)
    if found is None or len(h) < _GRIDS or found.trend == "round-off":
        return found
    if _drifts(h[:_ERRATIC_GRIDS], values[:_ERRATIC_GRIDS], noise, found):
        return Estimate("diverging", None, None, None)
    if not falls_at_order(h, values, _CREDIBLE_SHARE * formal):
        return found
    uncertainty = max(*(_SMOOTH_SAFETY * _indices(h[:_GRIDS], values, formal)), noise)
    if found.uncertainty is None:  # The last change only looked large beside a lucky one.
        return Estimate("oscillating", None, None, uncertainty)
    return replace(found, uncertainty=min(found.uncertainty, uncertainty))


def falls_at_order(h: Sequence[float], values: Sequence[float], order: float) -> bool:
    """Whether the last change is as small as some earlier one and this order make it."""
    nearest, *coarser = _indices(h[:_GRIDS], values, order)
    return bool(nearest <= max(coarser))


def estimate_erratic(
    h: Sequence[float], values: Sequence[float], order: float, noise: float = 0.0
) -> Estimate | None:
    """As `estimate`, where a singular place limits the order.

    The error is then C h^order with a C that depends on where the place lies in its cell. It
    changes in size and sign from grid to grid, so a steady trend may be luck, and a growing change
    need not mean divergence. Every coarser grid is taken as a sample of C.
    """
    found = estimate(h, values, order, noise)
    if found is None:
        return None
    h, values = h[:_ERRATIC_GRIDS], values[:_ERRATIC_GRIDS]
    if _drifts(h, values, noise, found):
        return Estimate("diverging", None, None, None)
    uncertainty = max(*(_ERRATIC_SAFETY * _indices(h, values, order)), noise)
    if found.trend == "diverging":
        return Estimate("oscillating", None, None, uncertainty)
    return replace(found, uncertainty=uncertainty)


def _drifts(h: Sequence[float], values: Sequence[float], noise: float, found: Estimate) -> bool:
    """Whether the values move one way, and no slower than log h, as an infinite integral does."""
    changes = np.diff(values)
    if not (np.all(changes > noise) or np.all(changes < -noise)):
        return False
    if len(h) < _GRIDS:
        return found.trend == "diverging"
    rates = np.abs(changes) / np.diff(np.log(h))
    return bool(rates[0] > 0.9 * rates[1:].mean())


def _indices(h: Sequence[float], values: Sequence[float], order: float) -> Floats:
    """The finest grid's error as each coarser grid gives it, if the error is C h^order."""
    changes = np.abs(np.subtract(values[1 : len(h)], values[0]))
    return np.asarray(changes / (np.divide(h[1:], h[0]) ** order - 1))
