"""What a method makes of a problem, and all that a driver needs of it:

    operator u + lift data(t) = load(source(t)) + correction + mass u_t

A driver solves with `operator.plus_reaction(shift * mass)`. So time stepping needs no code for any
one method, and a method needs none for time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, Nodal
from fdrun.geometry.cut import Cut
from fdrun.operators.operator import Operator
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular_places import Place


@dataclass(frozen=True, kw_only=True)
class Discretisation:
    """As it stands, each row is the equation at one node. A subclass may read rows otherwise."""

    problem: Problem
    operator: Operator
    order: int
    """The method's order, at which its solution is to be read between the nodes."""
    data: Callable[[float], Floats]
    """The boundary data that the operator's `lift` acts on, at a time."""
    correction: Nodal = 0.0
    load: Callable[[Floats], Floats] | None = None
    """For a scheme whose right-hand side is not simply the source at the node."""
    fallbacks: tuple[tuple[str, int], ...] = ()
    """How many rows took each step down from the full scheme."""
    warnings: tuple[str, ...] = ()
    unserved: tuple[Place, ...] | None = None
    """The singular places that no patch takes, and so limit the order. None means all of them."""

    @property
    def cut(self) -> Cut:
        return self.operator.cut

    def sample(self, data: Data, t: float = 0.0) -> Nodal:
        """A field of the problem as the rows take it: a new vector, or one number for all."""
        values = data.on(self.cut, t)
        return values.ravel() if isinstance(values, np.ndarray) else values

    @cached_property
    def mass(self) -> Nodal:
        """What multiplies u_t in each row."""
        return self.sample(self.problem.capacity)

    def forcing(self, t: float = 0.0) -> Floats:
        """The right-hand side for the problem's own source and boundary data."""
        total = self.loaded(self.sample(self.problem.source, t))
        if isinstance(self.correction, np.ndarray):
            total += self.correction * self.operator.unknown
        total[self.operator.rows] -= self.operator.lift @ self.data(t)
        return total

    def loaded(self, source: Nodal) -> Floats:
        """The right-hand side for a sampled source, which it may overwrite, and zero data."""
        total = source if isinstance(source, np.ndarray) else source * self.operator.unknown
        return total if self.load is None else self.load(total)

    @cached_property
    def pieces(self) -> Ints:
        """For each entry of a vector, the connected piece of the domain that it lies in."""
        pieces, extras = self.cut.pieces.ravel(), self.operator.extras
        return np.append(pieces, pieces[extras.anchor]) if extras else pieces

    def floating(self) -> tuple[int, ...]:
        """The pieces on which the steady equation fixes u only up to a constant."""
        held = np.isfinite(self.operator.gap) & ~self.cut.crossings.on_interface
        return self.cut.floating_pieces(np.flatnonzero(held), self.operator.stencil.reaction)

    def pin(self, among: Bools) -> int:
        """The entry at which to hold a floating piece: away from its edge, if there is one."""
        inner = among & self.operator.regular
        entries = np.flatnonzero(inner if inner.any() else among)
        return int(entries[len(entries) // 2])

    def function(self, vector: Floats, t: float | None) -> Reconstruction:
        """The function behind a vector. With a time, it takes that time's Dirichlet data too."""
        cut = self.cut
        trace = np.full(len(cut.crossings), np.nan) if t is None else self.problem.trace(cut, t)
        return Reconstruction(cut, self.operator.on_grid(vector), trace, self.order)

    def advected(self, vector: Floats, t: float) -> Floats:
        """A conservative scheme's own capacity velocity · grad u, in the units of `sample`."""
        raise NotImplementedError

    def flows(self, vector: Floats, t: float, rate: Floats | None = None) -> Floats | None:
        """A conservative scheme's own flow in through each condition; None for other schemes.

        `rate` is u_t, in a problem that has one.
        """
        return None

    def flows_given(self, vector: Floats, data: Floats) -> Floats | None:
        """`flows`, for the values that `data` gives."""
        return None
