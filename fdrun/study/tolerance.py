"""Solving to a tolerance: whether the runs so far meet it, and if not, which grid to try next."""

import bisect
import math
from collections.abc import Callable, Sequence

from fdrun import limits
from fdrun.checks.peclet import resolving_intervals
from fdrun.config.experiment import Variant
from fdrun.immutable import immutable
from fdrun.methods.base import Method
from fdrun.study.bars import limiting_places, order_far_from
from fdrun.study.estimates import fitted_order
from fdrun.study.histories import at_snapshots
from fdrun.study.records import Run
from fdrun.study.summary import summarise

_LEAST_STEP, _LARGEST_STEP = 1.2, 1.7
"""From one grid to the next. A bar rests on the last few grids, so they must stay close."""
_MARGIN = 1.1
_PATIENCE = 3
"""The grids in a row that may fail, or bring no gain, before the search ends."""
_GAIN = 0.7
_BEYOND_REACH = 3
"""If the trend asks for a grid this many times finer than memory allows, trying is futile."""
_MOST_GRIDS = 24


@immutable
class Shortfall:
    """The watched number that is furthest from the tolerance."""

    name: str
    relative: float
    """Its uncertainty over its scale; infinite if it has none."""
    at_round_off: bool = False


@immutable
class Decision:
    next_grid: int | None = None
    met: bool = False
    message: str = ""
    keep: int = 0
    """When the search ends: how many of the runs lead up to the best."""


def shortfall(variant: Variant, method: Method, runs: Sequence[Run]) -> Shortfall:
    finest = runs[-1]
    if finest.status != "ok":
        return Shortfall("", math.inf)
    estimates, found = summarise(variant, method, runs).estimates, []
    for name in (name for name in variant.watched if name not in finest.infinite):
        bar = estimate.uncertainty if (estimate := estimates[name]) else None
        scale, noise = (finest.scales or {})[name] or 0.0, (finest.noise or {})[name] or 0.0
        if bar is None:
            found.append(Shortfall(name, math.inf))
        elif scale > noise:  # Otherwise the scale itself is round-off, as when nothing flows.
            found.append(Shortfall(name, bar / scale, bar <= 2 * noise))
    for label, bar, scale, noise in at_snapshots(variant, method, runs):
        if bar is None:
            found.append(Shortfall(label, math.inf))
        elif scale > noise:
            found.append(Shortfall(label, bar / scale, bar <= 2 * noise))
    return max(found, key=lambda s: s.relative, default=Shortfall("", 0.0))


def decide(
    variant: Variant,
    method: Method,
    runs: Sequence[Run],
    tolerance: float,
    fits_in_memory: Callable[[int], bool],
) -> Decision:
    """`runs` go from coarse to fine."""
    history = [shortfall(variant, method, runs[: k + 1]) for k in range(len(runs))]
    now, n = history[-1], runs[-1].n
    if now.relative <= tolerance:
        found = f"the largest relative uncertainty is {now.relative:.1e}, at n = {n}"
        return Decision(met=True, message=f"tolerance {tolerance:g}: {found}", keep=len(runs))

    order = _order(variant, method, runs, history)
    wanted = n * _LARGEST_STEP
    if math.isfinite(now.relative):
        wanted = n * _MARGIN * (now.relative / tolerance) ** (1 / order)
    elif _spread(variant, runs) <= tolerance:
        # Values that agree this well can lack a bar by chance. Any further grid will tell.
        wanted = n * _LEAST_STEP
    largest = n + bisect.bisect(
        range(n + 1, limits.INTERVALS), False, key=lambda k: not fits_in_memory(k)
    )
    if n < (resolving := resolving_intervals(variant.case.problem)) <= largest:
        return Decision(min(max(resolving, math.ceil(_LEAST_STEP * n)), largest))
    reason = _reason_to_stop(runs, history, wanted, largest, order)
    if resolving > largest:
        reason = f"The velocity needs n = {resolving:,}, and memory allows {largest:,}."
    if reason is None:
        step = min(max(wanted / n, _LEAST_STEP), _LARGEST_STEP)
        return Decision(min(max(2 * round(step * n / 2), n + 1), largest))

    best = min(reversed(range(len(runs))), key=lambda k: history[k].relative)
    reached = history[best]
    found = f"{reached.name or 'the solution'} has no error bar"
    if math.isfinite(reached.relative):
        found = f"{reached.name} has a relative uncertainty of {reached.relative:.1e}"
    message = f"tolerance {tolerance:g}: at best, at n = {runs[best].n}, {found}. {reason}"
    return Decision(message=message, keep=best + 1)


def _spread(variant: Variant, runs: Sequence[Run]) -> float:
    """The most that a watched number differs among the last three grids, over its scale."""
    last, finest, spread = runs[-3:], runs[-1], 0.0
    if len(last) < 3 or any(run.status != "ok" for run in last):
        return math.inf
    for name in (name for name in variant.watched if name not in finest.infinite):
        values = [value for run in last if (value := run.values[name]) is not None]
        scale, noise = (finest.scales or {})[name] or 0.0, (finest.noise or {})[name] or 0.0
        if len(values) < len(last):
            return math.inf
        if scale > noise:
            spread = max(spread, (max(values) - min(values)) / scale)
    return spread


def _order(
    variant: Variant, method: Method, runs: Sequence[Run], history: Sequence[Shortfall]
) -> float:
    """The order at which the uncertainty can be expected to fall."""
    places = limiting_places(variant, runs[-1])
    formal = variant.case.expected_order(method, [run.n for run in runs])
    formal = min(formal, runs[-1].highest_order or math.inf)
    allowed = min([formal, *(order_far_from(place, method) for place in places)])
    known = [
        (r.h, s.relative) for r, s in zip(runs, history, strict=True) if 0 < s.relative < math.inf
    ]
    observed = fitted_order(*zip(*known[-3:], strict=True)) if len(known) > 2 else None
    # Coarse grids often converge slowly at first, so a low observed order is only half believed.
    return min(allowed, max(observed, allowed / 2)) if observed else allowed


def _reason_to_stop(
    runs: Sequence[Run], history: Sequence[Shortfall], wanted: float, largest: int, order: float
) -> str | None:
    recent, earlier = history[-_PATIENCE:], history[:-_PATIENCE]
    if len(runs) >= _PATIENCE + 2 and all(run.status != "ok" for run in runs[-_PATIENCE:]):
        return f"The last {_PATIENCE} grids failed."
    if history[-1].at_round_off and len(runs) > _PATIENCE:
        return "That is its round-off, which finer grids only increase. Ask for fewer digits."
    if largest < _LEAST_STEP * runs[-1].n:
        return "A finer grid would not fit in memory. Ask for fewer digits."
    best_before = min((s.relative for s in earlier[2:]), default=None)
    gained = best_before is None or min(s.relative for s in recent) < _GAIN * best_before
    if not gained or len(runs) >= _MOST_GRIDS:
        return f"The last {_PATIENCE} grids brought no gain, so the trend has stalled."
    if wanted > _BEYOND_REACH * largest and len(runs) > _PATIENCE + 1:
        return (
            f"At order {order:.2g} it would take about n = {wanted:.1e}, and memory allows "
            f"{largest:,}. Ask for fewer digits, or see the warnings for what limits the order."
        )
    return None
