"""Backward differentiation formulas of order 1 to 5, with the step and the order controlled.

They serve any coefficients and data. They are stiffly accurate, so rows without mass are met
exactly, and they keep their order when the data on the walls move. In backward differences,

    M Σ_{j=1..q} ∇ʲU/j = k (A U - b),    with M, A and b at the new time.

The new U is the extrapolation of the past ones plus a correction d = ∇^(q+1) U, and d/(q + 1) is
the step's error. When the step k changes, the differences are interpolated to the new spacing
(Shampine and Reichelt 1997). A step costs one solve with σM - A, where σ = Σ 1/(jk). The factors
of an earlier matrix serve as a preconditioner until new ones would be cheaper.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from fdrun import limits
from fdrun.arrays import EPSILON, Floats, largest
from fdrun.drivers.timeline import State, Systems, check_growth
from fdrun.errors import SolveError
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.schedule import Schedule
from fdrun.solvers.base import Inverse

Prepare = Callable[[Discretisation, float], Inverse]
"""Makes the inverse of A - σM."""

_HIGHEST_ORDER = 5
_HARMONIC = np.append(0.0, np.cumsum(1 / np.arange(1, _HIGHEST_ORDER + 1)))
_FIRST_STEP = 1e-5
"""As a share of the time to the next result. The first two steps are not checked, and their error
is about the square of this."""
_STEPS_IN_STRETCH = 8
"""At least, so that the steps see all that the schedule found."""
_SAFETY = 0.8
_LEAST_FACTOR, _WORTH_CHANGING, _MOST_FACTOR = 0.2, 1.4, 10.0
_CORRECTION_ACCURACY = 0.003
"""Extrapolation magnifies what an iteration leaves by up to 2^6, so it must leave far less."""
_MOST_MISMATCH = 4.0
"""The ratio of shifts up to which old factors are tried."""
_MOST_ROUNDS = 12
_SOLVES_IN_FACTORISATION = 40
_STEPS_PER_DAMPING = 3


class Corrector(Protocol):
    can_grow: bool
    """Whether the equation itself can make u grow."""
    trouble: str
    """Why the latest correction could not be found, if that is known."""
    longest_start: float
    """The longest that the first two steps may be, which are not checked."""
    leeway: float
    """The largest factor by which the steps before the first result may exceed the tolerance."""

    def __call__(self, t: float, shift: float, u: Floats, rate: Floats) -> Floats | None:
        """The d for which u + d, with the rate + σd, satisfies the equation at t; or None."""

    def damped(self, vector: Floats) -> Floats:
        """After a short step of backward Euler."""


class LinearCorrector:
    """Solves (A - σM) d = r, by iterating with the factors of a similar matrix."""

    # Steps of any length conserve heat here, and what else they get wrong dies out.
    longest_start, leeway = np.inf, 300.0

    def __init__(self, systems: Systems, prepare: Prepare, can_grow: bool) -> None:
        self._systems, self._prepare, self.can_grow, self.trouble = systems, prepare, can_grow, ""
        self._factors: tuple[Discretisation, float, Inverse] | None = None
        self._extra_solves = 0

    def __call__(self, t: float, shift: float, u: Floats, rate: Floats) -> Floats:
        system = self._systems.at(t)
        residual = system.mass * rate + system.forcing(t) - system.operator.apply(u)
        if self._factors and self._extra_solves < _SOLVES_IN_FACTORISATION:
            similar = 1 / _MOST_MISMATCH < shift / self._factors[1] < _MOST_MISMATCH
            if similar and (correction := self._iterate(system, shift, residual)) is not None:
                return correction
        self._factors, self._extra_solves = None, 0  # Let go of the old factors first.
        self._factors = system, shift, (inverse := self._prepare(system, shift))
        return inverse(residual).values

    def _iterate(self, system: Discretisation, shift: float, residual: Floats) -> Floats | None:
        assert self._factors is not None
        own_system, own_shift, inverse = self._factors
        same = system is own_system and shift == own_shift
        # The preconditioned matrix has its eigenvalues between 1 and the ratio of the shifts.
        relaxation = 2 / (1 + shift / own_shift)
        solved = inverse(residual, rough=True)
        correction = relaxation * solved.values
        if same and solved.iterations is None:
            return correction
        last = largest(correction)
        for _ in range(_MOST_ROUNDS):
            left = residual - system.operator.apply(correction) + shift * system.mass * correction
            addition = relaxation * inverse(left, rough=True).values
            correction += addition
            self._extra_solves += not same
            size = largest(addition)
            if size * size <= _CORRECTION_ACCURACY * largest(correction) * (last - size):
                return correction
            if size > last:
                break
            last = size
        return None

    def damped(self, vector: Floats) -> Floats:
        assert self._factors is not None
        system, shift, inverse = self._factors
        return inverse(-shift * system.mass * vector, rough=True).values


class _Differences:
    """The polynomial through the latest values of U, at equal steps back from `time`."""

    def __init__(self, time: float, step: float, before: Floats, latest: Floats) -> None:
        self.time, self.step, self.order = time, step, 1
        self.table = np.zeros((_HIGHEST_ORDER + 3, len(latest)))
        self.table[:2] = latest, latest - before
        self.equal_steps = 0

    def _newton_basis(self, steps_ahead: Floats) -> Floats:
        """The weight of each ∇ʲU in the polynomial's value, for each of some times."""
        j = np.arange(self.order)
        factors = (steps_ahead[:, None] + j) / (j + 1)
        return np.cumprod(np.column_stack([np.ones(len(factors)), factors]), axis=1)

    def at(self, t: float) -> tuple[Floats, Floats]:
        """u and u_t. The slope of the basis is taken by a complex step."""
        tiny = 1e-30
        weights = self._newton_basis(np.array([(t - self.time) / self.step + 1j * tiny]))[0]
        table = self.table[: self.order + 1]
        return weights.real @ table, weights.imag @ table / (tiny * self.step)

    def respace(self, step: float) -> None:
        back = np.arange(self.order + 1.0)
        values = self._newton_basis(-back * step / self.step)
        differences = np.array(
            [np.diff(values, j, axis=0)[0] * (-1) ** j for j in range(len(back))]
        )
        self.table[: len(back)] = np.triu(differences) @ self.table[: len(back)]
        self.step, self.equal_steps = step, 0

    def extrapolated(self) -> tuple[Floats, Floats]:
        """u and u_t one step ahead."""
        table = self.table[: self.order + 1]
        return table.sum(axis=0), _HARMONIC[: self.order + 1] @ table / self.step

    def advance(self, time: float, correction: Floats) -> None:
        table, order = self.table, self.order
        table[order + 2], table[order + 1] = correction - table[order + 1], correction
        for j in range(order, -1, -1):
            table[j] += table[j + 1]
        self.time, self.equal_steps = time, self.equal_steps + 1

    def growth(self, order: int, allowed: float) -> float:
        """By what factor the step could change at an order, to make the error that is allowed."""
        error = float(np.abs(self.table[order + 1]).mean()) / (order + 1)
        return _growth(error, allowed, order)


def _growth(error: float, allowed: float, order: int) -> float:
    factor = _SAFETY * (allowed / error) ** (1 / (order + 1)) if error else _MOST_FACTOR
    return float(np.clip(factor, _LEAST_FACTOR, _MOST_FACTOR))


class Stepper:
    def __init__(
        self,
        correct: Corrector,
        schedule: Schedule,
        tolerance: Callable[[Floats], float],
        progress: Callable[[float], None],
    ) -> None:
        """`tolerance` gives the mean error that one step may make in a vector."""
        self._correct, self._schedule = correct, schedule
        self._tolerance, self._progress = tolerance, progress
        self.steps = 0

    def march(self, state: State, stops: Floats) -> Iterator[State]:
        """The states at the stops. The method starts afresh at each switch."""
        switches, waiting = self._schedule.switches, stops.tolist()[::-1]
        t, u, error = state.time, state.vector, np.zeros(len(state.vector))
        for end in [*switches[(switches > t) & (switches < stops[-1])].tolist(), waiting[0]]:
            first_stop = min(end, waiting[-1])
            past, local = self._start(t, u, first_stop)
            error += local
            while past.time < end:
                size = largest(past.table[0])
                # What a sudden start stirs up lies in a thin layer, and spreads before it is seen.
                spreading = np.clip(
                    np.sqrt((first_stop - t) / (past.time - t)), 1, self._correct.leeway
                )
                error += self._step(past, end, spreading * self._tolerance(past.table[0]))
                check_growth(past.table[0], past.time)
                if self._correct.can_grow and largest(past.table[0]) > size > 0:
                    error *= largest(past.table[0]) / size
                elif self.steps % _STEPS_PER_DAMPING == 0:  # Far less than diffusion damps it.
                    error = np.abs(self._correct.damped(error))
                while waiting and waiting[-1] <= past.time:
                    stop = waiting.pop()
                    yield State(stop, *past.at(stop), (state.error or 0.0) + largest(error))
                self._progress(past.time)
            t, u = end, past.table[0]

    def _stuck(self, t: float) -> SolveError:
        cause = self._correct.trouble or (
            "the steps have become too short or too many. The solution may blow up there: check "
            "the data and coefficients near that time."
        )
        return SolveError(f"at t = {t:.6g}, {cause}")

    def _start(self, t: float, u: Floats, stop: float) -> tuple[_Differences, Floats]:
        """Two short steps of backward Euler, in which the fastest modes settle; and their error."""
        rounding = self._schedule.same_time if t else 0.0
        step = min(_FIRST_STEP * (stop - t), self._longest(t, 0.0), self._correct.longest_start)
        step = min(max(step, rounding), (stop - t) / 4)
        values = [u]
        for time in (t + step, t + 2 * step):
            if (correction := self._correct(time, 1 / step, values[-1], 0 * u)) is None:
                raise self._stuck(t)
            values.append(values[-1] + correction)
        _, first, second = values
        error = self._correct.damped(self._correct.damped(second - 2 * first + u))
        return _Differences(t + 2 * step, step, first, second), np.abs(error)

    def _longest(self, t: float, step: float) -> float:
        """A step stays short beside each stretch that it touches, unless it is that far off."""
        edges = self._schedule.edges
        first, last = np.searchsorted(edges, [t, t + step], "right")
        near = edges[first - 1 : last + 1]
        return float(np.min(np.maximum(np.diff(near) / _STEPS_IN_STRETCH, near[:-1] - t)))

    def _step(self, past: _Differences, end: float, allowed: float) -> Floats:
        """Take one step whose mean error is within what is allowed, and return its error."""
        t, step = past.time, self._next_step(past, allowed)
        while True:
            step = min(step, max(self._longest(t, step), self._schedule.same_time if t else 0.0))
            last = end - t <= 1.05 * step
            step = end - t if last else min(step, (end - t) / 2)
            if step < 4 * EPSILON * t or self.steps > limits.TIME_STEPS:
                raise self._stuck(t)
            if step != past.step:
                past.respace(step)
            # At a switch, the data are those from just before it.
            when = end - min(self._schedule.same_time, step / 2) if last else t + step
            correction = self._correct(when, _HARMONIC[past.order] / step, *past.extrapolated())
            if correction is None:
                if step <= self._schedule.same_time:
                    raise self._stuck(t)
                step *= _LEAST_FACTOR
                continue
            error = np.abs(correction) / (past.order + 1)
            if error.mean() <= allowed or step <= self._schedule.same_time * bool(t):
                past.advance(end if last else t + step, correction)
                self.steps += 1
                return error
            step *= _growth(float(error.mean()), allowed, past.order)

    def _next_step(self, past: _Differences, allowed: float) -> float:
        """After enough equal steps, move to the order that allows the longest."""
        if past.equal_steps <= past.order:
            return past.step
        orders = range(max(past.order - 1, 1), min(past.order + 1, _HIGHEST_ORDER) + 1)
        factor, order = max((past.growth(order, allowed), order) for order in orders)
        if order == past.order and _SAFETY < factor < _WORTH_CHANGING:
            return past.step
        past.order, past.equal_steps = order, 0
        return factor * past.step
