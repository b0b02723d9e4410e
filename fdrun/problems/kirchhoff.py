"""Kirchhoff's transform, which takes u out of beta.

With a frozen conductivity β₀(x), the ratio ρ = beta/β₀, and a reference value u₀ in each material,

    w = K(x, u, t) = u₀ + ∫ ρ du  from u₀,    so that    beta grad u = β₀ (grad w - ∂K/∂x).

If beta is a function of position times one of u, the last term is zero: conduction is linear in w,
and a conservative scheme stays so. Otherwise that term is a source, and a flux on the edges.
"""

import math
from functools import cached_property

import numpy as np

from fdrun.arrays import EPSILON, Bools, Floats, show_point
from fdrun.errors import IllPosedError
from fdrun.formulas import Formula
from fdrun.formulas.antiderivative import antiderivative, factors
from fdrun.formulas.expression import NORMAL
from fdrun.immutable import immutable
from fdrun.problems.data import Data
from fdrun.problems.sites import Sites, rewritten
from fdrun.problems.time_factors import at_time, with_number

_APART = 0.0713
"""Each β₀ is set off by a multiple of this share. Materials that conduct alike at u₀ only would
otherwise seem to be one, and the corners between them smooth."""
_PLAIN_ROUNDS, _MOST_ROUNDS, _LONGEST_STEP = 8, 120, 8
"""Of the inverse. A step is at most so many times the size of u and w."""
_LOOKS = 16
"""The values between u₀ and u at which beta must be positive too."""


@immutable
class Kirchhoff:
    beta: Data
    reference: Data
    """u₀"""
    frozen: Data
    """β₀"""
    ratio: Data
    """ρ"""
    potential: Data
    """K"""

    @classmethod
    def of(cls, beta: Data, reference: Data, time: float) -> "Kirchhoff":
        """β₀ is taken at this time."""
        numbers = {formula.expr: k for k, formula in enumerate(beta.distinct)}

        def level(formula: Formula, u: Formula) -> Formula:
            """The part of β₀ that stands for beta's factor with u."""
            rest = factors(formula)[1]
            if rest.constant is not None:
                return rest
            at_reference = at_time(with_number(rest, "u", u.expr.value), time)
            return at_reference * (1 + _APART * math.sqrt(1 + numbers[formula.expr]))

        def frozen(formula: Formula, u: Formula) -> Formula:
            return at_time(factors(formula)[0], time) * level(formula, u)

        def ratio(formula: Formula, u: Formula) -> Formula:
            free, rest = factors(formula)
            moves = "t" in free.program.variables
            return (free / at_time(free, time) * rest if moves else rest) / level(formula, u)

        def potential(ratio: Formula, u: Formula) -> Formula:
            if ratio.constant == 1:
                return Formula.variable("u")
            return antiderivative(ratio, u.expr.value) + u

        rho = Data.combined("beta", ratio, beta, reference)
        potentials = Data.combined("beta", potential, rho, reference)
        return cls(beta, reference, rewritten(beta, frozen, reference), rho, potentials)

    @cached_property
    def trivial(self) -> bool:
        """Whether w is u."""
        return self.ratio.constant == 1

    def normal_slope(self, dimension: int) -> Data:
        """∂K/∂n, with u held."""

        def build(k: Formula) -> Formula:
            normal = map(Formula.variable, NORMAL[:dimension])
            return Formula.total([k.derivative(axis) * n for axis, n in enumerate(normal)])

        return self.potential.map(build)

    def forward(self, sites: Sites, u: Floats, t: float) -> Floats:
        """w, for values of u that the config gives."""
        if self.trivial:
            return u
        w = sites.values(self.potential, t, u=u)
        bad = ~(sites.values(self.ratio, t, u=u) > 0) | ~np.isfinite(w)
        if bad.any():
            k = int(bad.argmax())
            raise IllPosedError(
                f"the data give u = {u[k]:.6g} at {show_point(sites.points[:, k])}, and beta is "
                "not positive there. It must be positive for every value that u takes.",
                self.beta.key_of(sites.side[k]),
            )
        return w

    def inverse(
        self, sites: Sites, w: Floats, t: float, near: Floats | None = None
    ) -> tuple[Floats, Bools]:
        """u, and whether w has no such u. Then it is the value at which beta stops being positive.

        It is Newton's method from `near`. That mostly needs no safeguard, which costs more.
        """
        none_missed = np.zeros(len(w), dtype=bool)
        if self.trivial:
            return w, none_missed
        start = sites.values(self.reference, t)
        u = w if near is None else near
        with np.errstate(all="ignore"):
            for _ in range(_PLAIN_ROUNDS):
                rho, misfit = self._misfit(sites, u, w, t)
                if not np.all(rho > 0):
                    break
                solved = np.all(np.abs(misfit) <= _noise(w, start, u, rho))
                u = u - misfit / rho
                if solved and np.isfinite(u).all():
                    return u, none_missed
        return self._within_brackets(sites, w, t, start, start if near is None else near)

    def _misfit(self, sites: Sites, u: Floats, w: Floats, t: float) -> tuple[Floats, Floats]:
        """ρ, and K less w."""
        return sites.values(self.ratio, t, u=u), sites.values(self.potential, t, u=u) - w

    def _within_brackets(
        self, sites: Sites, w: Floats, t: float, start: Floats, near: Floats
    ) -> tuple[Floats, Bools]:
        """Newton's method, with a bracket that is halved when a step is poor."""
        low, high = np.where(w < start, -np.inf, start), np.where(w > start, np.inf, start)
        u = np.clip(near, low, high)
        result, missed = np.full(len(w), np.nan), np.ones(len(w), dtype=bool)
        todo, last = np.arange(len(w)), np.full(len(w), np.inf)
        for _ in range(_MOST_ROUNDS):
            rho, misfit = self._misfit(sites, u, w, t)
            valid = (rho > 0) & np.isfinite(misfit + rho)
            above = np.where(valid, misfit > 0, u > start)
            low, high = np.where(above, low, u), np.where(above, u, high)
            step = np.where(valid, -misfit / rho, np.inf)
            solved = valid & (np.abs(misfit) <= _noise(w, start, u, rho))
            reach = _LONGEST_STEP * (np.abs(u) + np.abs(w) + np.abs(start))
            ahead = u + np.clip(step, -reach, reach)
            good = (ahead >= low) & (ahead <= high) & (np.abs(step) <= last / 2)
            ahead = np.where(good | np.isinf(high - low), ahead, _between(low, high, start))
            done = solved | ~np.isfinite(ahead) | (ahead == u)
            result[todo] = np.where(solved, u + step, np.where(w > start, low, high))
            missed[todo] = ~solved
            if done.all():
                break
            u, last = ahead, np.abs(ahead - u)
            if done.any():
                parts = (x[~done] for x in (u, w, start, low, high, last))
                (u, w, start, low, high, last), todo, sites = parts, todo[~done], sites[~done]
        return result, missed

    def gap(self, sites: Sites, u: Floats, t: float) -> tuple[int, float] | None:
        """A site, and a value between u₀ and u at which beta is not positive, if there is one."""
        start = sites.values(self.reference, t)
        for share in np.arange(1, _LOOKS) / _LOOKS if not self.trivial else ():
            between = start + share * (u - start)
            if (bad := ~(sites.values(self.ratio, t, u=between) > 0)).any():
                return int(bad.argmax()), float(between[bad.argmax()])
        return None


def _noise(w: Floats, start: Floats, u: Floats, rho: Floats) -> Floats:
    """The round-off in K less w."""
    return np.asarray(4 * EPSILON * (np.abs(w) + np.abs(start) + np.abs(u * rho)))


def _between(low: Floats, high: Floats, start: Floats) -> Floats:
    """The middle of a bracket. One that reaches orders of magnitude too far shrinks faster."""
    near, far = np.sort(np.abs([low - start, high - start]), axis=0)
    distance = np.where(far > 256 * (near + np.abs(start)), far / 16, (near + far) / 2)
    return np.asarray(start + np.copysign(distance, low + high - 2 * start))
