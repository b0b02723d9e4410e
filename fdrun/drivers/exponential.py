"""The exponential route: exact in time, on a small Krylov space.

It serves when the coefficients are fixed and the data's variables separate, so that the system is

    M u' = A u - Σ_j c_j(t) b_j

with a few fixed vectors b_j. Multiplying by the inverse of σM - A, for one real shift σ, gives

    S u' = (σS - 1) u + Σ_j c_j(t) g_j,    S = (σM - A)⁻¹ M,    g_j = -(σM - A)⁻¹ b_j.

Arnoldi's method on S, started from u and the g_j, finds a few dozen vectors that hold the solution,
however fine the grid (van den Eshof and Hochbruck 2006; Botchev 2013). In their span the system
falls apart into scalar equations, which `modal.py` solves exactly. So one factorisation serves any
number of periods and pulses, and M may have zeros. The space grows until the results stop changing.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from fdrun.arrays import EPSILON, Bools, Floats, batches, largest
from fdrun.drivers.modal import AT_START, DERIVATIVE, Complexes, exponential_moments
from fdrun.drivers.timeline import GROWING_MODE, State
from fdrun.errors import SolveError
from fdrun.immutable import immutable
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.schedule import TO_LEGENDRE, Schedule, sample_times
from fdrun.solvers.base import Inverse

_MOST_INPUTS = 8
"""With more vectors b_j than this, taking steps costs less."""
_WIDEST_RANGE = 2000
"""One shift serves a window that is up to this many times its shortest time scale."""
_SHIFT = 7
"""σ times the geometric mean of a window's length and its shortest time scale."""
_FIRST_CHECK, _GROWTH = 16, 1.2
"""The results are compared when the space has this many vectors, and each time it has so grown."""
_MOST_VECTORS = 400
_MOST_BYTES = 1.5e9
_DEPENDENT = 1e-14
"""A vector of which only this share is new adds nothing to the space."""
_STALLED = 1e-9
"""Changes below this that have stopped shrinking are round-off."""
_TRIALS = 5
_RECENT = 200
"""The stretches before a time that can set its time scale."""


@immutable
class Inputs:
    """The forcing as Σ_j c_j(t) b_j, where b_j is the forcing at one of a few chosen times."""

    schedule: Schedule
    times: Floats
    mixing: Floats
    """c(t) = mixing @ (the data's factors at t)"""

    @classmethod
    def of(cls, schedule: Schedule) -> "Inputs | None":
        """Chooses the times by QR with column pivoting. None if the data have no such form."""
        if schedule.factors is None:
            return None
        starts, ends = schedule.edges[:-1], schedule.edges[1:]
        parts = list(batches(len(starts), 2048))
        sizes = np.zeros(len(schedule.factors))
        for part in parts:
            samples = schedule.factors_at(sample_times(starts[part], ends[part]))
            sizes += np.abs(samples).mean(axis=2) @ (ends - starts)[part]
        sizes = np.where(sizes > 0, sizes / ends[-1], 1.0)[:, None]
        times = np.zeros(0)
        for part in parts:
            times = np.append(times, sample_times(starts[part], ends[part]))
            columns = schedule.factors_at(times) / sizes
            if not np.isfinite(columns).all():
                return None
            lengths = np.linalg.norm(columns, axis=0)
            triangle, order = linalg.qr(columns / lengths, mode="r", pivoting=True)
            chosen = order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-13)]
            times, columns, lengths = times[chosen], columns[:, chosen], lengths[chosen]
        if len(times) > _MOST_INPUTS:
            return None
        q, r = linalg.qr(columns / lengths, mode="economic")
        return cls(schedule, times, linalg.solve_triangular(r, q.T) / lengths[:, None] / sizes.T)

    def coefficients(self, starts: Floats, ends: Floats) -> Floats:
        """The Legendre coefficients of each c_j: shape (stretches, terms, inputs)."""
        factors = self.schedule.factors_at(sample_times(starts, ends))
        return np.asarray(np.einsum("jf,fsk->skj", self.mixing, factors @ TO_LEGENDRE))


@immutable
class Window:
    """A part of the run that one shift serves."""

    start: float
    stops: Floats
    """The times in it at which the solution is needed. The last is its end."""
    shift: float


def windows(schedule: Schedule, stops: Floats) -> Iterator[Window]:
    """Most runs are one window. A result soon after a switch needs a larger shift than the rest."""

    def window(start: float, times: list[float], scale: float) -> Window:
        return Window(start, np.array(times), _SHIFT / np.sqrt(scale * (times[-1] - start)))

    start, scale = 0.0, np.inf
    times: list[float] = []
    for stop in stops[stops > 0].tolist():
        own = _time_scale(schedule, stop)
        if times and stop - start > _WIDEST_RANGE * min(scale, own):
            yield window(start, times, scale)
            start, times, scale = times[-1], [], np.inf
        switch = float(schedule.switches[np.searchsorted(schedule.switches, stop) - 1])
        if switch > start and stop - start > _WIDEST_RANGE * (stop - switch):
            yield window(start, [switch], min(_time_scale(schedule, switch), switch - start))
            start = switch
        times.append(stop)
        scale = min(scale, own, stop - start) if len(times) == 1 else min(scale, own)
    yield window(start, times, scale)


def _time_scale(schedule: Schedule, t: float) -> float:
    """The shortest time over which the solution at t can still be changing much."""
    since_switch = t - schedule.switches[np.searchsorted(schedule.switches, t) - 1]
    last = int(np.searchsorted(schedule.edges, t))
    edges = schedule.edges[max(last - _RECENT, 0) : last + 1]
    # A stretch holds about half a period of the data, so a quarter of it is about a radian.
    by_data = np.maximum(t - edges[1:], 0) + np.diff(edges) / 4
    return float(min(since_switch, by_data.min()))


class _Arnoldi:
    """An orthonormal basis, and S on its first `count` vectors. Ruhe's form of the block method."""

    def __init__(self, apply: Callable[[Floats], Floats], first: list[Floats], most: int) -> None:
        self._apply, room = apply, most + len(first)
        self.basis = np.empty((room, len(first[0])))
        self._hessenberg = np.zeros((room, room))
        self._known = self.count = 0
        self.first = np.array([self._take(vector) for vector in first]).T
        """The components of the first vectors, as columns."""

    def _take(self, vector: Floats) -> Floats:
        """Add what is new in a vector to the basis, and return its components."""
        components, basis = np.zeros(len(self.basis)), self.basis[: self._known]
        length = np.linalg.norm(vector)
        for _ in range(2):  # Gram-Schmidt is stable when it is done twice.
            along = basis @ vector
            vector = vector - along @ basis
            components[: self._known] += along
        if (rest := np.linalg.norm(vector)) > _DEPENDENT * length:
            self.basis[self._known], components[self._known] = vector / rest, rest
            self._known += 1
        return components

    @property
    def complete(self) -> bool:
        """Whether S keeps the space to itself, so that the solution in it is exact."""
        return self.count == self._known

    def grow(self, count: int) -> Floats:
        """The projection of S, on so many vectors or on all that there are."""
        while self.count < count and not self.complete:
            self._hessenberg[:, self.count] = self._take(self._apply(self.basis[self.count]))
            self.count += 1
        return self._hessenberg[: self.count, : self.count]


class _Solve:
    """Solves for the unknowns. It spares a direct solver's refinement, if trials show no need."""

    def __init__(self, inverse: Inverse, unknown: Bools, enough: float) -> None:
        self._inverse, self._unknown, self._enough = inverse, unknown, enough
        self._trials: list[float] = []
        self.error = 0.0
        """The largest relative error of a solve."""

    def __call__(self, right_side: Floats) -> Floats:
        tried = len(self._trials) == _TRIALS
        rough = tried and max(self._trials) < self._enough
        solved = self._inverse(right_side, rough=rough)
        size = largest(solved.values)
        self.error = max(self.error, max(self._trials) if rough else solved.error / (size or 1))
        if size and not tried and solved.iterations is None:
            unrefined = self._inverse(right_side, rough=True).values
            self._trials.append(largest(unrefined - solved.values) / size)
        return solved.values[self._unknown]


def cross_window(
    system: Discretisation,
    inputs: Inputs,
    window: Window,
    inverse: Inverse,
    state: State,
    tolerance: float,
) -> Iterator[State] | None:
    """The states at the window's stops; None if no space that can be afforded holds them."""
    unknown, spread = system.operator.unknown, system.operator.spread
    # An error in an eigenvalue of S is one σ times as large in λ, and it acts for the whole window.
    magnification = 10 + window.shift * (window.stops[-1] - window.start)
    solve = _Solve(inverse, unknown, enough=0.1 * tolerance / magnification)
    first = [state.vector[unknown], *(solve(system.forcing(t)) for t in inputs.times)]
    most = int(min(_MOST_VECTORS, max(_MOST_BYTES / first[0].nbytes, 60)))
    space = _Arnoldi(lambda v: solve(-system.mass * spread(v)), first, most)

    count, last_excess = _FIRST_CHECK, np.inf
    before: Floats = np.zeros((len(window.stops), 0))
    while True:
        projected = space.grow(min(count, most))
        values, rates = _solve_projected(projected, space.first[: space.count], inputs, window)
        change = values - np.pad(before, ((0, 0), (0, space.count - before.shape[1])))
        if space.complete:
            change = np.zeros_like(change)
        sizes, changes = np.linalg.norm(values, axis=1), np.linalg.norm(change, axis=1)
        peak = max(float(sizes.max()), float(np.linalg.norm(first[0])))
        excess = np.max(changes - tolerance * sizes) / (peak or 1)
        stalled = last_excess / 2 < excess < _STALLED
        if np.isfinite(peak) and (excess <= EPSILON * magnification or stalled):
            break
        if space.count >= most or space.complete:
            return None
        count, before, last_excess = int(_GROWTH * count) + len(first), values, excess
    _check_stability(projected, window)

    def states() -> Iterator[State]:
        basis, size = space.basis[: space.count], largest(state.vector)
        for part in batches(len(window.stops), 8):
            together = np.stack([values[part], rates[part], change[part]], axis=1)
            rows = together.reshape(3 * len(together), -1) @ basis
            for t, u, rate, miss in zip(
                window.stops[part], *(rows[k::3] for k in range(3)), strict=True
            ):
                size = max(size, largest(u))
                rounding = magnification * (4 * EPSILON * size + solve.error * largest(u))
                error = (state.error or 0.0) + largest(miss) + rounding
                yield State(float(t), spread(u), spread(rate), error)

    return states()


def _decay_rates(eigenvalues: Complexes, shift: float) -> Complexes:
    """λ = σ - 1/θ for each eigenvalue θ of S.

    A θ at zero belongs to a row without mass, and one left of zero is an artefact of the
    projection. Both stand for modes that follow the data at once.
    """
    tiny = EPSILON / shift
    flipped = np.maximum(np.abs(eigenvalues.real), tiny) + 1j * eigenvalues.imag
    rates = shift - 1 / flipped
    return np.asarray(np.where((rates.real > shift / 2), -np.abs(rates), rates))


def _check_stability(projected: Floats, window: Window) -> None:
    """Heat cannot grow by itself, but a closure on too coarse a grid can have a growing mode."""
    rates = _decay_rates(np.linalg.eigvals(projected).astype(complex), window.shift)
    if np.max(rates.real, initial=0) * (window.stops[-1] - window.start) > np.log(100):
        raise SolveError(GROWING_MODE)


def _solve_projected(
    projected: Floats, first: Floats, inputs: Inputs, window: Window
) -> tuple[Floats, Floats]:
    """The components of u and of u_t at each stop. Those of u and the g_j are the columns given."""
    eigenvalues, vectors = (array.astype(complex) for array in np.linalg.eig(projected))
    rates = _decay_rates(eigenvalues, window.shift)
    modal = np.linalg.solve(vectors, first)
    z, gains = modal[:, 0], modal[:, 1:].T * (window.shift - rates)

    edges = inputs.schedule.edges
    edges = edges[(edges > window.start) & (edges < window.stops[-1])]
    edges = np.union1d(edges, [window.start, *window.stops])
    values, slopes = [], []
    for part in batches(len(edges) - 1, 512):
        starts, ends = edges[:-1][part], edges[1:][part]
        lengths, which = np.unique(ends - starts, return_inverse=True)
        a = lengths[:, None] * rates / 2
        moments, decay = exponential_moments(a)[which], np.exp(2 * a)[which]
        c = inputs.coefficients(starts, ends)
        forced = moments @ c * gains.T
        gained = (ends - starts)[:, None] / 2 * forced.sum(axis=2)
        path = np.empty((len(starts) + 1, len(z)), dtype=complex)
        path[0] = z
        for k in range(len(starts)):
            path[k + 1] = z = decay[k] * z + gained[k]
        # z' obeys the same equation with g' for g, which spares a cancellation.
        stop = np.isin(ends, window.stops)
        at_start = rates * path[:-1][stop] + AT_START @ c[stop] @ gains
        on_the_way = moments[stop] @ (DERIVATIVE.T @ c[stop]) * gains.T
        values.append(path[1:][stop])
        slopes.append(decay[stop] * at_start + on_the_way.sum(axis=2))
    return (np.vstack(values) @ vectors.T).real, (np.vstack(slopes) @ vectors.T).real
