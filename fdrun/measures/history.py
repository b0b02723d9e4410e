"""The watched numbers at each time of a history, at the cost of a few measurements.

Probes, means and flows are linear in u, u_t and the data together. And diffusion leaves little
variety: a hundred states are, to ten digits, combinations of about a dozen of them. So only those
are measured, and the same combinations give the rest (an interpolative decomposition: Cheng,
Gimbutas, Martinsson and Rokhlin 2005). What is not linear is measured at every time.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import field

import numpy as np
from scipy import linalg

from fdrun.arrays import EPSILON, Floats, largest
from fdrun.drivers.solution import Moment
from fdrun.geometry.shelf import Shelf, shelf_in_use
from fdrun.immutable import immutable
from fdrun.measures.measurement import Measurement
from fdrun.measures.quantities import Quantity
from fdrun.problems.diffusion import Problem

_MOST_WAITING, _MOST_BYTES = 256, 2e8
"""The states that are held at one time."""
_SKETCH = 2039
"""The length to which a state is compressed: far more than the number of states that matter."""
_SHARE, _LOOSEST, _TIGHTEST = 0.03, 1e-6, 1e-11
"""How closely the states are combined: a share of the grid's error, within limits."""


@immutable
class History:
    times: list[float] = field(default_factory=list)
    values: dict[str, list[float | None]] = field(default_factory=dict)
    """For each watched number. A flow has none at t = 0, nor while it is infinite."""
    uncertainties: dict[str, list[float | None]] = field(default_factory=dict)
    """Of the finest run alone, since they come from the ladder."""
    scales: dict[str, float] = field(default_factory=dict)
    """For each curve, the largest of the sizes that its errors are relative to."""
    noise: dict[str, list[float | None]] = field(default_factory=dict)
    """For each value, the error that does not come from the grid."""


class Recorder:
    """Is given the moments of a run in order."""

    def __init__(
        self,
        watched: Sequence[Quantity],
        problem_at: Callable[[float], Problem],
        probes: Floats,
        grid_error: float,
    ) -> None:
        """`grid_error` is roughly the relative error of the method on this grid."""
        self._watched, self._problem_at, self._probes = watched, problem_at, probes
        self._tolerance = min(max(_SHARE * grid_error, _TIGHTEST), _LOOSEST)
        self._waiting: list[Moment] = []
        self._earlier: Measurement | None = None
        self.shelf = shelf_in_use() or Shelf()
        self._history = History(
            values={q.name: [] for q in watched}, noise={q.name: [] for q in watched}
        )

    def __call__(self, moment: Moment) -> None:
        self._waiting.append(moment)
        held = len(self._waiting) * sum(part.nbytes for part in moment.parts)
        if not moment.parts or len(self._waiting) >= _MOST_WAITING or held > _MOST_BYTES:
            self._flush()

    def finish(self) -> History | None:
        self._flush()
        return self._history if self._history.times else None

    def _flush(self) -> None:
        moments, self._waiting = self._waiting, []
        if not moments:
            return
        combinable = len(moments) > 1 and moments[0].solution().u.linear
        linear = [q for q in self._watched if q.linear and combinable]
        others = [q for q in self._watched if not (q.linear and combinable)]
        chosen, combinations, accuracy = self._skeleton(moments if linear else moments[:1])
        values = {q.name: np.full(len(moments), np.nan) for q in self._watched}
        noise = {name: curve.copy() for name, curve in values.items()}
        sensitivity = dict.fromkeys(values, 0.0)
        with self.shelf.in_use():
            for k, moment in enumerate(moments):
                wanted = [*others, *linear] if k in chosen or moment.key_time else others
                if not wanted:
                    continue
                m = self._measurement(moment, wanted)
                for q in wanted:
                    if q.needs_rate and m.solution.rate is None:
                        continue
                    value, scales = q.compute(m), self._history.scales
                    values[q.name][k] = np.nan if value is None else value
                    noise[q.name][k] = q.noise(m, value, moment.error + 100 * EPSILON * m.size)
                    scales[q.name] = max(scales.get(q.name, 0.0), q.scale_of(m, value))
                    sensitivity[q.name] = max(sensitivity[q.name], q.noise(m, value, m.size))
        for name in (q.name for q in linear):
            missing = np.isnan(values[name])
            values[name][missing] = (values[name][chosen] @ combinations)[missing]
            noise[name][missing] = noise[name][chosen].max() + accuracy * sensitivity[name]
        self._history.times.extend(moment.time for moment in moments)
        for name in values:
            self._history.values[name].extend(_listed(values[name]))
            self._history.noise[name].extend(_listed(noise[name]))

    def _skeleton(self, moments: list[Moment]) -> tuple[list[int], Floats, float]:
        """The moments to measure, each moment as a combination of those, and how closely."""
        if len(moments) == 1:
            return [0], np.ones((1, 1)), 0.0
        blocks = [
            np.array([_sketch(part.ravel()) for part in same]).T
            for same in zip(*(moment.parts for moment in moments), strict=True)
        ]
        columns = np.vstack([b / (np.linalg.norm(b, axis=0).max() or 1) for b in blocks])
        size = max(largest(moment.parts[0]) for moment in moments) or 1.0
        tolerance = max(self._tolerance, 0.1 * max(moment.error for moment in moments) / size)
        triangle, order = linalg.qr(columns, mode="r", pivoting=True)
        rank = max(int(np.count_nonzero(np.abs(np.diag(triangle)) > tolerance)), 1)
        combinations = np.empty((rank, len(moments)))
        combinations[:, order] = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
        return order[:rank].tolist(), combinations, tolerance

    def _measurement(self, moment: Moment, quantities: list[Quantity]) -> Measurement:
        problem = self._problem_at(moment.time)
        # Finding a problem's singular places takes long, so one that never changes is kept.
        may_read_t = any(q.source == "integral" and not q.linear for q in quantities)
        if moment.static and self._earlier and not may_read_t:
            problem = self._earlier.problem
        measurement = Measurement(problem, moment.solution(), self._probes, like=self._earlier)
        self._earlier = self._earlier or measurement
        return measurement


def _listed(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _sketch(vector: Floats) -> Floats:
    """A short vector with nearly the same inner products: sums of entries with random signs."""
    if len(vector) <= _SKETCH:
        return vector
    signed = np.pad(vector * _signs(len(vector)), (0, -len(vector) % _SKETCH))
    return np.asarray(signed.reshape(-1, _SKETCH).sum(axis=0))


@functools.lru_cache(maxsize=1)
def _signs(count: int) -> Floats:
    return np.random.default_rng(0).choice(np.array([-1, 1], dtype=np.float32), count)
