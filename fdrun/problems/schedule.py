"""Cut a run into stretches of time on which its data are smooth, before any step is taken.

An error controller sees only the times that it samples, so it can step over a pulse, or land on
every zero of a sine. Here the formulas themselves are examined. The run is cut at each switch, and
a stretch is halved until a polynomial follows the data on it. Each function within a formula must
be followed too, and stay within reach of its samples by interval arithmetic: so a narrow
exp(-((t - 5)/0.001)^2) is found though every sample of it is zero.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from fdrun import limits
from fdrun.arrays import EPSILON, Bools, Floats, batches
from fdrun.errors import IllPosedError
from fdrun.formulas import Expr, Formula
from fdrun.formulas.expression import variables, walk
from fdrun.formulas.functions import ELEMENTARY
from fdrun.formulas.intervals import Bounds, on_intervals
from fdrun.formulas.program import Program, on_arrays
from fdrun.immutable import immutable
from fdrun.problems.switches import Places, branch_levels, switch_times, too_many_steps
from fdrun.problems.time_factors import Factors, time_factors

NODES, _WEIGHTS = legendre.leggauss(16)
"""Where a stretch is sampled, from -1 to 1. No sample is at an end, where the data may jump."""
TO_LEGENDRE = _WEIGHTS[:, None] * legendre.legvander(NODES, 15) * (np.arange(16) + 0.5)
"""samples @ TO_LEGENDRE gives the coefficients of the polynomial through them."""

_EXACTLY = 1e-13
"""How well a polynomial must follow a factor in time, since it then stands for it."""
_ROUGHLY = 1e-3
"""How well it must follow anything else, which need only be seen."""
_NOISE = 1e-8
"""Coefficients that stop falling below this size are the round-off of the formula."""
_NEGLIGIBLE = 1e-16
"""A misfit does not matter if its integral is this share of that of the whole function."""
SAME_TIME = 64 * EPSILON
"""Times that differ by this share of the run are one."""
_SHORTEST = 1e-40
"""As a share of the run. Only at t = 0 can a stretch be this short, as it is for 1/sqrt(t)."""
_CURVED = {*ELEMENTARY, "div", "pow", "atan2", "hypot"} - {"abs", "floor"}


@immutable
class Schedule:
    edges: Floats
    """The ends of the stretches, from 0 to the end time."""
    switches: Floats
    """0, and those edges at which the data jump or have a kink."""
    swings: Floats
    """For each stretch, how far the data move on it, as a share of their range over the run."""
    factors: Factors | None
    """The data's functions of t alone, if their variables separate."""
    moving_edges: bool
    """Whether a jump in the data travels through the domain."""

    @property
    def same_time(self) -> float:
        """How far a switch may lie from where it is listed."""
        return SAME_TIME * float(self.edges[-1])

    def factors_at(self, times: Floats) -> Floats:
        """Shape (factors, *times.shape)."""
        values = (Program(factor).run({"t": times}) for factor in self.factors or ())
        return np.array([np.broadcast_to(value, times.shape) for value in values])


def sample_times(starts: Floats, ends: Floats) -> Floats:
    """Shape (stretches, samples)."""
    return np.asarray(starts[:, None] + (ends - starts)[:, None] * (NODES + 1) / 2)


def plan(formulas: Sequence[Formula], places: Places, fixed: Floats) -> Schedule:
    """`fixed` holds 0, the times of the results, and the end. A switch at one is put just there."""
    factors = time_factors(formulas)
    if factors is not None:
        schedule = _plan(factors, {}, fixed, factors)
        middles = (schedule.edges[1:] + schedule.edges[:-1]) / 2
        if np.isfinite(schedule.factors_at(middles)).all():
            return schedule
    return _plan([formula.expr for formula in formulas], places, fixed, None)


def _plan(
    roots: Sequence[Expr], places: Places, fixed: Floats, factors: Factors | None
) -> Schedule:
    end_time = float(fixed[-1])
    levels = [(level, whole) for level, whole in branch_levels(roots) if "t" in variables(level)]
    everywhere = [item for item in levels if variables(item[0]) == {"t"}]
    travelling = [item for item in levels if variables(item[0]) != {"t"}]
    switches = _merged(switch_times(everywhere, {}, end_time), fixed)
    passings = switch_times(travelling, places, end_time)
    edges = _merged(np.append(switches, passings), np.union1d(switches, fixed))

    inspector = _Inspector(roots, places, _ROUGHLY if factors is None else _EXACTLY)
    starts, ends = edges[:-1], edges[1:]
    done: list[Floats] = []
    while len(starts):
        if len(starts) + sum(map(len, done)) > limits.DATA_STEPS:
            raise too_many_steps()
        finished = inspector.resolved(starts, ends)
        finished |= ends - starts < np.maximum(4 * SAME_TIME * ends, _SHORTEST * end_time)
        done.append(ends[finished])
        starts, ends = starts[~finished], ends[~finished]
        middles = (starts + ends) / 2
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    edges = np.sort(np.concatenate([[0.0], *done]))
    return Schedule(edges, switches[:-1], inspector.swings(edges), factors, bool(travelling))


def _merged(times: Floats, fixed: Floats) -> Floats:
    """The distinct times in order, with both ends of the run. Those near a fixed time take it."""
    tiny = SAME_TIME * fixed[-1]
    times = np.sort(np.append(times, fixed[[0, -1]]))
    groups = np.cumsum(np.diff(times, prepend=times[0]) > tiny)
    first = np.flatnonzero(np.diff(groups, prepend=-1))
    times = (times[first] + np.maximum.reduceat(times, first)) / 2
    nearest = fixed[np.minimum(np.searchsorted(fixed, times - tiny), len(fixed) - 1)]
    return np.unique(np.where(np.abs(nearest - times) <= tiny, nearest, times))


class _Inspector:
    """Arrays here have the shape (places, stretches, samples)."""

    def __init__(self, roots: Sequence[Expr], places: Places, accuracy: float) -> None:
        whole = Expr("add", *roots)
        self._program = Program(whole)
        self._places = {name: at[:, None, None] for name, at in places.items()}
        self._roots = [root for root in roots if "t" in variables(root)]
        inner = (part for part in walk(whole) if part.op in _CURVED and "t" in variables(part))
        self._accuracy = dict.fromkeys(inner, _ROUGHLY) | dict.fromkeys(self._roots, accuracy)
        self._integral: dict[Expr, float] = defaultdict(float)
        """For each part, the largest integral of its size over a stretch so far."""
        count = max(map(len, places.values()), default=1)
        self._batch = 4_000_000 // (len(NODES) * count * (len(self._accuracy) + 1))

    def _run(self, values: dict[str, Any], arithmetic: Any) -> dict[Expr, Any]:
        """The result of each part that is inspected."""
        results = {Expr("variable", value="t"): values["t"]}

        def recording(part: Expr, args: Sequence[Any]) -> Any:
            result = arithmetic(part, args)
            if part in self._accuracy:
                results[part] = result
            return result

        self._program.run(values, recording)
        return results

    def _samples(self, starts: Floats, ends: Floats) -> dict[Expr, Floats]:
        return self._run(self._places | {"t": sample_times(starts, ends)[None]}, on_arrays)

    def resolved(self, starts: Floats, ends: Floats) -> Bools:
        good = np.ones(len(starts), dtype=bool)
        for some in batches(len(starts), self._batch):
            start, end = starts[some], ends[some]
            samples = self._samples(start, end)
            margin = SAME_TIME * end
            cuts = np.column_stack([start + margin, sample_times(start, end), end - margin])[None]
            fixed = {name: Bounds(at, at) for name, at in self._places.items()}
            bounds = self._run(fixed | {"t": Bounds(cuts[..., :-1], cuts[..., 1:])}, on_intervals)
            with np.errstate(all="ignore"):
                for part in self._accuracy:
                    good[some] &= self._follows(part, samples[part], bounds[part], start, end)
        return good

    def _follows(
        self, part: Expr, samples: Floats, bounds: Bounds, start: Floats, end: Floats
    ) -> Bools:
        """Whether a polynomial follows one part on each stretch. Undefined parts are let be."""
        length, finite = end - start, np.where(np.isfinite(samples), samples, 0.0)
        size, spread = np.abs(finite).max(axis=(0, 2)), np.ptp(finite, axis=2)
        mean = (np.abs(finite) @ _WEIGHTS).max(axis=0) / 2
        self._integral[part] = max(self._integral[part], float(np.max(mean * length)))
        allowed = self._accuracy[part] * size + _NEGLIGIBLE * self._integral[part] / length
        allowed = allowed + 32 * EPSILON * end / length * spread  # The round-off of t itself.

        coefficients = np.abs(samples @ TO_LEGENDRE)
        tail, middle = coefficients[..., -3:].max(axis=2), coefficients[..., 8:11].max(axis=2)
        misfit = (tail > allowed) & ((tail > _NOISE * size) | (tail < 0.1 * middle))
        if part.op in _CURVED:
            above = bounds.high.max(axis=2) - samples.max(axis=2)
            below = samples.min(axis=2) - bounds.low.min(axis=2)
            misfit |= np.maximum(above, below) > spread + _ROUGHLY * size + allowed
        return np.asarray(~misfit.any(axis=0))

    def swings(self, edges: Floats) -> Floats:
        """Raises IllPosedError if the data are infinite at some time, and cannot be integrated."""
        starts, ends = edges[:-1], edges[1:]
        low, high = np.zeros((2, len(self._roots), len(starts)))
        moved = np.zeros_like(low)
        for some in batches(len(starts), self._batch):
            samples = self._samples(starts[some], ends[some])
            for k, root in enumerate(self._roots):
                values = np.where(np.isfinite(samples[root]), samples[root], 0.0)
                low[k, some], high[k, some] = values.min(axis=(0, 2)), values.max(axis=(0, 2))
                moved[k, some] = np.abs(np.diff(values)).sum(axis=2).max(axis=0)
        amounts = np.maximum(high, -low) * (ends - starts)
        shortest = ends - starts < np.maximum(4 * SAME_TIME * ends, _SHORTEST * edges[-1])
        infinite = shortest & np.any(amounts > 1e-4 * amounts.sum(axis=1, keepdims=True), axis=0)
        if infinite.any():
            raise IllPosedError(
                f"the data are infinite at t = {starts[infinite.argmax()]:.6g}, so the solution "
                "blows up there. End the run before that time, or change the data.",
                "end_time",
            )
        ranges = high.max(axis=1, keepdims=True) - low.min(axis=1, keepdims=True)
        return np.asarray(np.max(moved / np.where(ranges > 0, ranges, 1), axis=0, initial=0))
