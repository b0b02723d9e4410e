"""The times at which a formula jumps or has a kink.

Sampling can miss a short pulse, and interval arithmetic cannot. Each comparison, abs, min, max and
floor is bounded over stretches of time. A stretch on which it may change its branch is split, again
and again, until the change is placed to round-off.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fdrun import limits
from fdrun.arrays import Bools, Floats, Ints
from fdrun.errors import IllPosedError
from fdrun.formulas import Expr, algebra
from fdrun.formulas.expression import COMPARISONS, variables, walk
from fdrun.formulas.intervals import Bounds, on_intervals
from fdrun.formulas.program import Program

Places = Mapping[str, Floats]
"""Some points at which to watch formulas: an array for each coordinate and part of the normal."""

_PARTS = 8
_ROUNDS = 18
"""Splitting into eight parts this often reaches the round-off of the end time."""
_OVERLAP = 0.01
"""Stretches are widened by this share, so that a switch at the very end of one lies within it."""
_GRAZING_ROUND, _GRAZING_COUNT = 8, 1000
"""Where a level only touches zero, the stretches in doubt multiply. From this round on, if there
are this many, those with the same branch at both ends are dropped."""


def too_many_steps() -> IllPosedError:
    return IllPosedError(
        f"the data change so often that following them would take over {limits.DATA_STEPS:,} "
        "steps, which is the limit. Shorten end_time, or replace the fastest data by their mean.",
        "end_time",
    )


def branch_levels(roots: Sequence[Expr]) -> Iterator[tuple[Expr, bool]]:
    """What decides each branch: a level by its sign or, with True, by its whole part."""
    for part in walk(Expr("add", *roots)):
        if part.op in COMPARISONS or part.op in ("min", "max"):
            yield algebra.sub(*part.args), False
        elif part.op in ("abs", "floor"):
            yield part.args[0], part.op == "floor"


def switch_times(levels: Sequence[tuple[Expr, bool]], places: Places, end_time: float) -> Floats:
    """In no order. A level that depends on position is watched at each of the places."""
    found: list[Floats] = [np.zeros(0)]
    for level, whole in dict.fromkeys(levels):
        watched = {name: places[name] for name in variables(level) - {"t"}}
        found.append(_switches_of(Program(level), whole, watched, end_time))
        if sum(map(len, found)) > 4 * limits.DATA_STEPS:
            raise too_many_steps()
    return np.concatenate(found)


def _switches_of(level: Program, whole: bool, places: Places, end_time: float) -> Floats:
    def in_doubt(start: Floats, end: Floats, place: Ints) -> Bools:
        values = {name: Bounds(at[place], at[place]) for name, at in places.items()}
        low, high = level.run(values | {"t": Bounds(start, end)}, on_intervals).ends
        doubt = np.floor(low) < np.floor(high) if whole else (low < 0) & (high > 0)
        return np.broadcast_to(doubt, start.shape)

    def branch(t: Floats, place: Ints) -> Floats:
        value = level.run({name: at[place] for name, at in places.items()} | {"t": t})
        return np.asarray(np.floor(value) if whole else np.sign(value))

    place = np.arange(max(map(len, places.values()), default=1))
    starts, width = np.zeros(len(place)), end_time
    for done in range(_ROUNDS):
        width /= _PARTS
        starts = (starts[:, None] + width * np.arange(_PARTS)).ravel()
        place = np.repeat(place, _PARTS)
        margin = max(_OVERLAP * width, np.spacing(end_time))
        low, high = np.maximum(starts - margin, 0), np.minimum(starts + width + margin, end_time)
        keep = in_doubt(low, high, place)
        if done >= _GRAZING_ROUND and np.count_nonzero(keep) > _GRAZING_COUNT:
            keep = keep & (branch(low, place) != branch(high, place))
        starts, place = starts[keep], place[keep]
        if width < 8 * margin:
            break
        if len(starts) > 2 * limits.DATA_STEPS:
            raise too_many_steps()
    return starts + width / 2
