"""Error bars for a history: at each time, those that the ladder gives its values there."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fdrun.config.experiment import Variant
from fdrun.measures.history import History
from fdrun.methods.base import Method
from fdrun.study.bars import error_bars
from fdrun.study.records import Run

_NEIGHBOURS = 1.3
"""Where a curve's error changes sign, the grids agree by luck. So a bar is at least that of the
times next to it, if those are within this factor of its own."""


def with_history_bars(variant: Variant, method: Method, runs: Sequence[Run]) -> list[Run]:
    """Runs go from coarse to fine. The finest that succeeded gets the bars."""
    good = [run for run in reversed(runs) if run.history]
    if not good or (history := good[0].history) is None:
        return list(runs)
    order = variant.case.expected_order(method, [run.n for run in runs])
    bars = [_bars_at(variant, method, good, order, k) for k in range(len(history.times))]
    times, uncertainties = np.array(history.times), {}
    close = times[1:] <= _NEIGHBOURS * times[:-1]
    for name in history.values:
        own = np.array([found[name] for found in bars], dtype=float)
        widened = own.copy()
        widened[1:] = np.fmax(widened[1:], own[:-1] * close)
        widened[:-1] = np.fmax(widened[:-1], own[1:] * close)
        widened[np.isnan(own)] = np.nan
        uncertainties[name] = [None if np.isnan(bar) else bar for bar in widened.tolist()]
    finest = replace(good[0], history=replace(history, uncertainties=uncertainties))
    return [finest if run is good[0] else run for run in runs]


def at_snapshots(
    variant: Variant, method: Method, runs: Sequence[Run]
) -> Iterator[tuple[str, float | None, float, float]]:
    """A label, bar, scale and noise for each watched number at each snapshot after t = 0."""
    good = [run for run in reversed(runs) if run.history]
    if not good or (history := good[0].history) is None:
        return
    order = variant.case.expected_order(method, [run.n for run in runs])
    for t in filter(None, variant.case.snapshot_times):
        k = history.times.index(t)
        for name, bar in _bars_at(variant, method, good, order, k).items():
            if history.values[name][k] is not None:
                yield (
                    f"{name} at t = {t:g}",
                    bar,
                    history.scales[name],
                    history.noise[name][k] or 0.0,
                )


def _bars_at(
    variant: Variant, method: Method, runs: Sequence[Run], order: float, k: int
) -> dict[str, float | None]:
    then = [_as_at(run, run.history, k) for run in runs if run.history]
    found = error_bars(variant, method, then, order)
    return {name: estimate.uncertainty if estimate else None for name, estimate in found.items()}


def _as_at(run: Run, history: History, k: int) -> Run:
    """The run as if it had ended at the k-th time."""
    values = {name: curve[k] for name, curve in history.values.items()}
    noise = {name: curve[k] for name, curve in history.noise.items()}
    return replace(run, quantities=values, probes=[], noise=noise, history=None)
