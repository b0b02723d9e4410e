"""Whether opposite periodic walls fit together, and no condition was typed for them."""

from collections.abc import Iterator

import numpy as np

from fdrun.arrays import Floats, largest, show_point
from fdrun.errors import IllPosedError, Mistake
from fdrun.geometry.cut import Cut
from fdrun.geometry.region import OUTSIDE
from fdrun.problems.boundary import Boundary
from fdrun.problems.coarse_rules import coarse_rules, wall_of
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import PeriodicWall
from fdrun.schema.sections import DiffusionSpec

_NEGLIGIBLE = 1e-9
"""As a share of the walls, or of the size of u."""
_INWARDS = 1e-6
"""As a share of the box. A `where` that does not hold this far in selects the wall itself."""
_FIX = (
    "Type the part that continues at the opposite wall too, or shift the box so that it is whole."
)


def check_periodic(
    problem: Problem, spec: DiffusionSpec, exact: Data | None, cut: Cut
) -> Iterator[Mistake]:
    """Raises IllPosedError if the shape does not fit, since nothing else can then be checked."""
    if not problem.periodic:
        return
    parts = [wall_of(problem, surface) for _, surface in coarse_rules(problem, 3)]
    weights = np.concatenate([weights for weights, _ in parts])
    points, normal, side = (
        np.concatenate([getattr(wall, name) for _, wall in parts], axis=-1)
        for name in ("points", "normal", "side")
    )
    wall = problem.boundary(points, normal, side)
    on = wall.periodic
    across = problem.across_period(points[:, on], normal[:, on], side[on])
    _check_shape(problem, across, weights[on], "materials" if spec.materials else "interface")
    yield from _unreached_axes(problem, wall)
    yield from _conditions_on_periodic_walls(problem, spec, across, bool(on.all()))
    if exact is not None:
        yield from _exact_that_does_not_repeat(problem, exact, across, cut)


def _check_shape(
    problem: Problem, across: PeriodicWall, weights: Floats, materials_key: str
) -> None:
    images, least = across.images, _NEGLIGIBLE * weights.sum()
    lost = problem.region.locate(images, 16 * across.roundoff) == OUTSIDE
    if weights[lost].sum() > least:
        k = (weights * lost).argmax()
        raise IllPosedError(
            f"the domain reaches the periodic wall at {show_point(across.points[:, k])}, but not "
            f"the opposite wall at {show_point(images[:, k])}. {_FIX}",
            "domain",
        )
    # Layers may change at the wall itself. But each material must face one other, and only that.
    walls = np.arange(1, problem.dimension + 1) @ across.normal
    facing = np.array([walls, across.side, across.beyond], dtype=int)
    sorts, first, which = np.unique(facing, axis=1, return_index=True, return_inverse=True)
    real = np.bincount(which.ravel(), weights) > least
    seen: dict[tuple[int, int], int] = {}
    for (wall, side, _), k in zip(sorts.T[real].tolist(), first[real].tolist(), strict=True):
        if seen.setdefault((wall, side), k) != k:
            k = k if across.beyond[k] != side else seen[wall, side]
            raise IllPosedError(
                f"the materials do not match across the periodic walls: {problem.names[side - 1]} "
                f"at {show_point(across.points[:, k])} faces {problem.names[across.beyond[k] - 1]} "
                f"at {show_point(images[:, k])}, and elsewhere another. {_FIX}",
                materials_key,
            )


def _unreached_axes(problem: Problem, wall: Boundary) -> Iterator[Mistake]:
    reached = {
        condition.wall[0]
        for condition, _ in wall.parts()
        if condition.kind == "periodic" and condition.wall
    }
    for axis in sorted(problem.periodic.keys() - reached):
        yield (
            ("problem", "periodic"),
            f"the domain does not reach the two walls across {'xyz'[axis]}, so nothing repeats. "
            "Make the box one period long, or remove that axis.",
        )


def _conditions_on_periodic_walls(
    problem: Problem, spec: DiffusionSpec, across: PeriodicWall, no_other_wall: bool
) -> Iterator[Mistake]:
    inside = across.points + _INWARDS * across.shift
    for k, condition in enumerate(problem.typed_conditions if spec.boundary else ()):
        where, tiny = condition.where, across.roundoff
        if where and np.any(where.contains(across.points, tiny) & ~where.contains(inside, tiny)):
            yield (
                ("problem", "boundary", k, "where"),
                "it selects a periodic wall, which takes no condition. Leave that wall out, or "
                "take its axis out of 'periodic'.",
            )
        elif no_other_wall:
            yield (
                ("problem", "boundary", k),
                "every wall is periodic, so the condition has no effect. Remove it, or take an "
                "axis out of 'periodic'.",
            )


def _exact_that_does_not_repeat(
    problem: Problem, exact: Data, across: PeriodicWall, cut: Cut
) -> Iterator[Mistake]:
    t, length = problem.time, np.ptp(problem.box, axis=1).max()
    same, size = across.side == across.beyond, largest(np.asarray(exact.on(cut, t)))
    near, far = across.limits(exact, t)
    slopes = [across.limits(exact.derivative(axis), t) for axis in range(problem.dimension)]
    betas = across.betas(t)
    fluxes = np.einsum("kep,kp,ep->ep", slopes, across.normal, betas)
    mismatches = {
        "does not gain what 'periodic' says": far - near - across.gain,
        "has another flux at the opposite wall": (fluxes[1] - fluxes[0]) * length / betas[0],
    }
    for words, mismatch in mismatches.items():
        if largest(mismatch * same) > 100 * _NEGLIGIBLE * size:
            point = show_point(across.points[:, np.abs(mismatch * same).argmax()])
            yield (
                ("problem", "exact"),
                f"at {point} it {words}, so it is not the solution. Make it periodic, or change "
                "'periodic'.",
            )
            return
