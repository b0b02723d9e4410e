"""What goes wrong with fixed steps in time."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fdrun import limits
from fdrun.errors import IllPosedError, Mistake
from fdrun.geometry.grid import Grid
from fdrun.problems.evolution import Evolution

_KEY = ("problem", "time_step")
_CURE = "Shorten it, or leave time_step out, so that fdrun controls the error in time."
_LARGEST_SWING = 0.3
"""The share of their range that the data may move in one step. For a sine that is ten steps in a
period, at which the error of a second-order method is several per cent."""
_FEWEST_STEPS = 4
"""Between two switches, or before a snapshot. The first two steps are only of first order."""


def step_limits(evolution: Evolution, ladder: Sequence[int]) -> Iterator[Mistake]:
    for n in ladder:
        step = evolution.longest_step(Grid.over(evolution.problem.box, n))
        if not 0 < step < math.inf:
            yield _KEY, f"it is {step:g} at n = {n}. Make it positive."
            return
        if (count := evolution.end_time / step) > limits.TIME_STEPS * (1 + 1e-12):
            yield (
                _KEY,
                f"n = {n} would take {count:.3g} time steps, and the limit is "
                f"{limits.TIME_STEPS:,}. The methods are implicit, so take longer steps.",
            )
            return


def _unseen_by_ladder(evolution: Evolution, ladder: Sequence[int]) -> str | None:
    steps = [evolution.steps(Grid.over(evolution.problem.box, n)) for n in ladder[-3:]]
    if all(coarse < fine for coarse, fine in itertools.pairwise(steps)):
        return None
    return (
        f"the finest grids take {', '.join(map(str, steps))} steps, so the ladder cannot see the "
        "error in time, and no error bars are given. Make the step shrink with h, as in h/10, or "
        "leave time_step out."
    )


def _too_long(evolution: Evolution, grid: Grid) -> str | None:
    """Why a grid's fixed step is too long for the data or for a snapshot, if it is."""
    step = evolution.end_time / evolution.steps(grid)
    try:
        schedule = evolution.schedule
    except IllPosedError:
        return "the data change too often to follow, or are infinite at some time"
    lengths = np.diff(schedule.edges)
    fast = schedule.swings * np.minimum(step / lengths, 1) > _LARGEST_SWING
    if fast.any():
        return f"the data change too fast near t = {schedule.edges[fast.argmax()]:.6g}"
    pulses = np.diff(schedule.switches)
    if np.any(pulses < _FEWEST_STEPS * step):
        start = schedule.switches[pulses.argmin()]
        return f"the data switch again only {pulses.min():.3g} after t = {start:.6g}"
    early = [
        t for t in evolution.snapshots if 0 < t < min(_FEWEST_STEPS * step, evolution.end_time)
    ]
    return f"the snapshot at t = {early[0]:.6g} comes within the first few steps" if early else None


def long_step_warning(evolution: Evolution, grid: Grid) -> str | None:
    if (reason := _too_long(evolution, grid)) is None:
        return None
    step = evolution.end_time / evolution.steps(grid)
    return (
        f"the time step of {step:.3g} is too long: {reason}. The results may be far off, and the "
        "error bars do not show it."
    )


def fixed_step_doubts(evolution: Evolution, ladder: Sequence[int]) -> Iterator[Mistake]:
    """For a typed step. A path has room for one warning, so they are joined."""
    long = long_step_warning(evolution, Grid.over(evolution.problem.box, ladder[-1]))
    found = [long and f"{long} {_CURE}", _unseen_by_ladder(evolution, ladder)]
    if any(found):
        yield _KEY, " Also, ".join(filter(None, found))
