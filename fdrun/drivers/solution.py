"""What a method returns."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from fdrun.arrays import Bools, Floats
from fdrun.geometry.cut import Cut
from fdrun.operators.operator import LinearSystem
from fdrun.problems.kinds import Elliptic
from fdrun.solvers.base import Inverse, Solved


@dataclass(frozen=True)
class Solution:
    cut: Cut
    solved: Solved
    trace: Floats
    """The solution at each crossing where the boundary data give it; NaN elsewhere."""
    system: LinearSystem | None = None
    """The last system that was solved."""
    inverse: Inverse | None = None
    """The prepared solver, for a steady problem."""
    _: KW_ONLY
    stage: Floats | None = None
    """For a time stepper, the solution of that system."""
    floating: tuple[int, ...] = ()
    """The pieces of the domain on which the solution is fixed only up to a constant."""
    snapshots: tuple[tuple[float, Floats], ...] = ()
    time_steps: int | None = None
    noise: float = 0.0
    """The size of the round-off, where it is more than a few units in the last place."""
    warnings: tuple[str, ...] = ()
    """Besides those of the system."""
    computed: Bools | None = None
    """The nodes that have values, if they are more than the unknowns of the cut."""

    @property
    def values(self) -> Floats:
        return self.solved.values

    @property
    def nodes(self) -> Bools:
        return self.cut.unknown if self.computed is None else self.computed


def dirichlet_trace(problem: Elliptic, cut: Cut) -> Floats:
    outer = ~cut.crossings.on_interface
    c, trace = cut.crossings[outer], np.full(len(outer), np.nan)
    trace[outer] = problem.known_values(c.point, c.normal, cut.side.ravel()[c.node], problem.time)
    return trace
