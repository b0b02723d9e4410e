"""The powers of r that the sectors around a point allow, when all data are zero.

In each sector, u = r^lambda (A cos(lambda theta) + B sin(lambda theta)). Across it the pair
(u, beta u_theta / lambda) is multiplied by the transfer matrix

    [       cos(lambda w)    sin(lambda w) / beta ]
    [ -beta sin(lambda w)    cos(lambda w)        ],       w = the sector's opening,

and from one sector to the next the pair is continuous. The walls at the two ends, or a return to
the start after a full turn, leave a Sturm-Liouville problem for lambda (Kellogg 1971). Its
eigenvalues are counted by Prüfer's phase, which rises with lambda, so none is missed.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from fdrun.immutable import immutable

_BISECTIONS = 52
_NO_OPENING = 1e-6


@immutable
class Wedge:
    """Sectors in perfect contact with each other."""

    openings: Sequence[float]
    betas: Sequence[float]
    dirichlet: tuple[bool, bool] | None
    """Whether u is held at the first side and the last. A side that is not is insulated, as a
    Robin wall and a contact are at leading order. None for a full turn."""

    def eigenvalues(self) -> Iterator[float]:
        """The positive ones, in rising order. There are none if the wedge has no opening."""
        if sum(self.openings) < _NO_OPENING:
            return
        if self.dirichlet is None:
            yield from self._periodic()
            return
        start, end = (0.0 if held else math.pi / 2 for held in self.dirichlet)
        for half_turns in itertools.count(0 if end > start else 1):
            yield self._reaching(start, end + half_turns * math.pi)

    def _phase(self, power: float, start: float) -> float:
        """At the last side, the angle whose tangent is lambda u / u_theta."""
        phase = start + power * self.openings[0]
        for opening, (before, beta) in zip(
            self.openings[1:], itertools.pairwise(self.betas), strict=True
        ):
            half_turns = round(phase / math.pi)
            rest = phase - half_turns * math.pi
            rest = math.atan2(beta * math.sin(rest), before * math.cos(rest))
            phase = half_turns * math.pi + rest + power * opening
        return phase

    def _reaching(self, start: float, end: float) -> float:
        """The power at which the phase goes from `start` to `end`."""
        total = sum(self.openings)
        if len(set(self.betas)) == 1:
            return (end - start) / total
        # An interface moves the phase by less than a quarter of a turn.
        most = (end - start + len(self.betas) * math.pi / 2) / total
        return _first_where(lambda power: self._phase(power, start) >= end, 0.0, most)

    def _periodic(self) -> Iterator[float]:
        """The eigenvalues come in pairs, the ends of the intervals in which det(T - I) <= 0.

        The Dirichlet eigenvalues of even number lie one in each interval, and those of odd number
        lie between them (Magnus and Winkler 1966). So these bracket the ends.
        """
        if len(set(self.betas)) == 1:
            yield from (float(k // 2) for k in itertools.count(2))
        for k in itertools.count(2, 2):
            below, within, above = (self._reaching(0.0, (k + j) * math.pi) for j in (-1, 0, 1))
            yield _first_where(lambda power: self._mismatch(power) <= 0, below, within)
            yield _first_where(lambda power: self._mismatch(power) > 0, within, above)

    def _mismatch(self, power: float) -> float:
        """det(T - I), for the transfer matrix T of the full turn. It equals 2 - trace(T), and is
        the more accurate at a double root."""
        a, b, c, d = 1.0, 0.0, 0.0, 1.0
        for opening, beta in zip(self.openings, self.betas, strict=True):
            cosine, sine = math.cos(power * opening), math.sin(power * opening)
            a, c = cosine * a + sine * c / beta, cosine * c - beta * sine * a
            b, d = cosine * b + sine * d / beta, cosine * d - beta * sine * b
        return (a - 1) * (d - 1) - b * c


def _first_where(holds: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return (low + high) / 2
