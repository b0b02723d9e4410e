"""Whether the grids are fine enough for a velocity.

The cell Péclet number is capacity |velocity| h / beta. Above 2, centred differences lose their
maximum principle, and a layer that is thinner than a step sends wiggles far upstream.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fdrun import limits
from fdrun.arrays import largest
from fdrun.errors import IllPosedError, Mistake, in_problem
from fdrun.geometry.grid import Grid
from fdrun.problems.diffusion import Problem

_LARGEST = 2.0
_MOST_NODES = 1e9
_MOST_INTERVALS = (20_000, 256, 48)
"""By dimension, the finest grid on which a default ladder may start."""


def intervals_for_velocity(problem: Problem) -> int:
    """Where a default ladder should start."""
    return min(resolving_intervals(problem), _MOST_INTERVALS[problem.dimension - 1])


def too_coarse_for_velocity(problem: Problem, ladder: Sequence[int]) -> Iterator[Mistake]:
    needed = resolving_intervals(problem)
    # An error bar rests on the three finest grids.
    if coarse := [n for n in ladder[-3:] if n < needed]:
        n = max(coarse)
        number = _per_length(problem) * Grid.over(problem.box, n).h
        nodes = math.prod(
            needed * (b - a) / np.ptp(problem.box, axis=1).max() for a, b in problem.box
        )
        fix = f"Use grids from n = {needed:,} on, or give a tolerance."
        if needed > limits.INTERVALS or nodes > _MOST_NODES:
            fix = "No grid resolves this stream, and fdrun does not upwind. Check the units."
        yield (
            in_problem("velocity"),
            f"at n = {n} the cell Péclet number, capacity |velocity| h/beta, is {number:.3g}. "
            f"Above {_LARGEST:g} the solution can oscillate and be far off. {fix}",
        )


def resolving_intervals(problem: Problem) -> int:
    """The least n at which the cell Péclet number is small enough."""
    length = float(np.ptp(problem.box, axis=1).max())
    needed = _per_length(problem) * length / _LARGEST * (1 - 1e-9)
    return math.ceil(min(needed, limits.INTERVALS + 1))


@functools.lru_cache(maxsize=16)
def _per_length(problem: Problem) -> float:
    """The largest capacity |velocity|/beta along any axis, at any of a few times."""
    if not problem.velocity:
        return 0.0
    try:
        cut = problem.rough_cut(4 * max(problem.coarse_grid().intervals))
        times = np.linspace(0, problem.time, 8) if problem.time else [0.0]
        ratios = [
            largest(
                np.asarray(speed.on(cut, t) / (factor * problem.beta.on(cut, t) + ~cut.unknown))
            )
            for speed, factor in zip(problem.advection, problem.axis_factors, strict=True)
            for t in times
        ]
    except IllPosedError:  # The checks report it.
        return 0.0
    return max(ratios)
