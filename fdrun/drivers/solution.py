"""What a driver returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fdrun.arrays import Bools, Floats
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.operator import Operator
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.diffusion import Problem
from fdrun.solvers.base import Inverse, Solved


@immutable
class LinearSolve:
    """A system and its computed solution, from which the residual can be taken afresh."""

    operator: Operator
    right_side: Floats
    vector: Floats


@dataclass(frozen=True, kw_only=True)
class Solution:
    u: Reconstruction
    solved: Solved
    """The solver's report, with the vector behind u."""
    discretisation: Discretisation | None = None
    last_solve: LinearSolve | None = None
    inverse: Inverse | None = None
    """The prepared solver, for a steady problem."""
    floating: tuple[int, ...] = ()
    """The pieces of the domain on which the solution is fixed only up to a constant."""
    rate: Reconstruction | None = None
    """u_t, if the problem is not steady."""
    flows: Floats | None = None
    """The flow in through each condition, if the scheme is conservative and so has its own."""
    problem: Problem | None = None
    """If the data depend on u: the problem with this solution put into them, for measures."""
    totals: Mapping[str, float] | None = None
    """With `problem` and `flows`: the scheme's own integrals of the source, sink and storage."""
    companions: Mapping[str, Reconstruction] = field(default_factory=dict)
    """Further fields that the quantities of a kind need."""
    numbers: Mapping[str, float] = field(default_factory=dict)
    """Results of the driver itself, such as eigenvalues."""
    modes: tuple[Reconstruction, ...] = ()
    snapshots: tuple[tuple[float, Reconstruction], ...] = ()
    time_steps: int | None = None
    time_error: float | None = None
    """An estimate of the largest error in u from the steps in time, if they were controlled."""
    highest_order: float | None = None
    """The order that the driver's own approximations allow, if it is less than the method's."""
    noise: float = 0.0
    """The size of the round-off, where it is more than a few units in the last place."""
    warnings: tuple[str, ...] = ()
    """Besides those of the discretisation."""
    computed: Bools | None = None
    """The nodes that have values, if they are more than the unknowns of the cut."""

    @property
    def cut(self) -> Cut:
        return self.u.cut

    @property
    def values(self) -> Floats:
        """At the nodes, in the grid's shape."""
        return self.u.values

    @property
    def nodes(self) -> Bools:
        return self.cut.unknown if self.computed is None else self.computed

    @property
    def unknowns(self) -> int:
        if self.discretisation is not None:
            return self.discretisation.operator.size
        return int(np.count_nonzero(self.nodes))


@immutable
class Moment:
    """The solution at one time of a history."""

    time: float
    solution: Callable[[], Solution]
    parts: tuple[Floats, ...]
    """The vectors of u and u_t, and the data's factors in time: all that the solution and its
    problem depend on, and that linearly. Empty if there are no such vectors."""
    error: float
    """As `Solution.time_error`."""
    static: bool
    """Whether the problem is the same at all times."""
    key_time: bool
    """Whether it is that of a snapshot, or the end."""


@immutable
class Observer:
    """What a driver in time tells its caller on the way, so that it need keep no past states."""

    record: Callable[[Moment], None] | None = None
    """Is given each time of the history."""
    progress: Callable[[float], None] = lambda t: None
    """Is given the time that has been reached."""
