"""Boundary conditions, all in the form a u + b du/dn = value."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, show_point, subset
from fdrun.errors import IllPosedError
from fdrun.geometry.region import EDGE, Region
from fdrun.immutable import immutable
from fdrun.problems.data import Data

ConditionKind = Literal["dirichlet", "neumann", "robin", "periodic"]
_SQUARELY = 1 - 1e-9


@immutable
class Condition:
    kind: ConditionKind
    a: Data
    b: Data
    value: Data
    where: Region | None = None
    name: str = ""
    """As typed, or else its place in the list, counted from 1."""
    wall: tuple[int, int] | None = None
    """For one that is implied, the wall of the box: its axis, and -1 or 1 for its end. A periodic
    wall has a = 0, b = 1 and the value 0, but it is `Problem.across_period` that holds there."""

    @property
    def implied(self) -> bool:
        """Whether it holds on its wall whatever was typed: on the axis, or on a periodic wall."""
        return self.wall is not None


def by_precedence(conditions: tuple[Condition, ...]) -> list[tuple[int, Condition]]:
    """The conditions with their numbers, in the order in which they are tried."""
    return sorted(enumerate(conditions), key=lambda pair: not pair[1].implied)


@immutable
class Boundary:
    """The conditions at some points of the boundary. The first whose `where` holds applies."""

    conditions: tuple[Condition, ...]
    points: Floats
    normal: Floats
    side: Ints
    roundoff: Floats
    chosen: Ints
    """The number of each point's condition."""

    @classmethod
    def at(
        cls,
        conditions: tuple[Condition, ...],
        points: Floats,
        normal: Floats,
        side: Ints,
        roundoff: Floats,
    ) -> "Boundary":
        chosen = np.full(len(side), -1)
        for k, condition in reversed(by_precedence(conditions)):
            holds = condition.where.contains(points, roundoff) if condition.where else ...
            if condition.wall is not None:  # Another wall may end on it.
                axis, way = condition.wall
                holds = holds & (way * normal[axis] > _SQUARELY)
            chosen[holds] = k
        for k, condition in enumerate(conditions):
            # A point left on the very edge of a `where`, as x = 0 between x < 0 and x > 0.
            left = np.flatnonzero(chosen < 0)
            if condition.where and len(left):
                chosen[left[condition.where.locate(points[:, left], roundoff) == EDGE]] = k
        if np.any(chosen < 0):
            raise IllPosedError(
                f"no condition covers the boundary at {show_point(points[:, chosen.argmin()])}. "
                "Widen a 'where', or end the list with a condition that has none. The box's "
                "walls count wherever the domain reaches them.",
                "boundary",
            )
        return cls(conditions, points, normal, side, roundoff, chosen)

    @property
    def periodic(self) -> Bools:
        """The points that lie on periodic walls."""
        return np.array([c.kind == "periodic" for c in self.conditions], dtype=bool)[self.chosen]

    def parts(self) -> Iterator[tuple[Condition, Ints]]:
        for k, condition in enumerate(self.conditions):
            which = np.flatnonzero(self.chosen == k)
            if len(which):
                yield condition, which

    def evaluate(
        self, data: Data, which: Ints | Bools | slice = slice(None), t: float = 0.0
    ) -> Floats:
        """Data at some of the points, as the limit from inside the domain."""
        points, normal = subset(self.points, which), subset(self.normal, which)
        nudge = -16 * self.roundoff * normal
        return data.at(points, self.side[which], normal=normal, nudge=nudge, t=t)

    def evaluator(self, which: Ints) -> Callable[[Data], Floats]:
        return lambda data: self.evaluate(data, which)

    def values(self, t: float = 0.0) -> Floats:
        values = np.empty(len(self.chosen))
        for condition, which in self.parts():
            values[which] = self.evaluate(condition.value, which, t)
        return values

    def coefficients(self) -> tuple[Floats, Floats]:
        """a and b."""
        a, b = np.empty((2, len(self.chosen)))
        for condition, which in self.parts():
            a[which], b[which] = (self.evaluate(c, which) for c in (condition.a, condition.b))
        void = (a == 0) & (b == 0)
        if void.any():
            raise IllPosedError(
                f"the Robin condition has a = b = 0 at {show_point(self.points[:, void.argmax()])}"
                ", so it says nothing. Make one of them non-zero.",
                "boundary",
            )
        return a, b
