"""A value with the digits that its uncertainty supports, and the uncertainty rounded up."""

import math
from decimal import ROUND_CEILING, Context, Decimal

from fdrun.report.blocks import NOTHING, order
from fdrun.study.records import Estimate, Run

FAILED = "failed"
_INFINITE = {1: "+infinite", -1: "-infinite", 0: "undefined"}
_WITHOUT_BAR, _DIVERGING, _MOST = 6, 3, 15
"""Significant digits."""


def figures(value: float | None, estimate: Estimate | None, *, least: int = 0) -> str:
    """A value down to the second digit of its uncertainty, but with `least` digits or more."""
    if value is None:
        return NOTHING
    if not value:
        return "0"
    count = _DIVERGING if estimate and estimate.trend == "diverging" else _WITHOUT_BAR
    exact = estimate is not None and estimate.trend == "round-off"
    if estimate and estimate.uncertainty:
        last = math.floor(math.log10(estimate.uncertainty)) - 1
        # Digits of round-off are left out, if the value that is shown still lies within the bar.
        if exact and abs(round(value, -last - 2) - value) <= estimate.uncertainty / 2:
            last += 2
        count = math.floor(math.log10(abs(value))) - last + 1
        if count < 1 and (exact or not least):  # It cannot be told from zero.
            return "0"
    elif exact:
        count = _MOST
    count = min(max(count, least), _MOST)
    text = f"{value:.{count}g}" if exact else f"{value:#.{count}g}"
    if "e+" in text and abs(value) < 1e6:  # 1200 reads better than 1.2e+03.
        return f"{float(text):.0f}"
    return text.replace(".e", "e").rstrip(".")


def bound(estimate: Estimate | None) -> str:
    if estimate is None or estimate.uncertainty is None:
        return NOTHING
    if not estimate.uncertainty:
        return "0"
    rounded = Context(2, ROUND_CEILING).plus(Decimal(repr(float(estimate.uncertainty))))
    if 0.01 <= rounded < 1e5:
        return f"{float(rounded):.{max(1 - rounded.adjusted(), 0)}f}"
    return f"{float(rounded):.1e}"


def conclusions(estimate: Estimate | None) -> dict[str, str]:
    if estimate is None:
        return dict.fromkeys(["uncertainty", "trend", "order", "extrapolated"], NOTHING)
    return {
        "uncertainty": bound(estimate),
        "trend": estimate.trend,
        "order": order(estimate.order),
        "extrapolated": figures(estimate.extrapolated, estimate, least=4),
    }


def value_of(run: Run, name: str, estimate: Estimate | None, *, least: int = 0) -> str:
    """One of a run's quantities, or why it has none."""
    if run.status != "ok":
        return FAILED
    if name in run.infinite:
        return _INFINITE[run.infinite[name]]
    return figures(run.values.get(name), estimate, least=least)
