"""A plane through a problem, and the outlines of its domain and materials in that plane.

Marching squares on a fine lattice says which lattice edges an outline crosses. Bisection then moves
each vertex along its edge on to the true curve, and corners that were cut off are put back.
"""

import functools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas.expression import COORDINATES
from fdrun.immutable import immutable
from fdrun.problems.boundary import by_precedence
from fdrun.problems.diffusion import Problem
from fdrun.report.figures.chart import Range, Rings

_LATTICE = 400
_OFFSET = 0.4871
"""The lattice avoids round numbers, where two parts of a union may meet with level zero."""
_BISECTIONS = 18
"""They bring a vertex to within `_ON_EDGE` of its curve."""
_ON_EDGE = 1e-7
"""As a share of the box's side."""
_STRIP = 0.08
"""The height of a 1D problem's drawing, as a share of its length."""
_SPECK = 5
"""The vertices of a ring round one lattice point, with the first repeated."""
_STRAIGHT, _CORNER = 0.1, 0.3
"""In radians, the most that a smooth outline turns at a vertex, and the least for a corner."""


@immutable
class Section:
    """All of a 2D problem, a slice of a 3D one, or a 1D one drawn as a strip."""

    problem: Problem
    plane: tuple[int, float] | None = None
    """In 3D, the axis across which it is sliced, and where."""

    @property
    def axes(self) -> list[int]:
        return [k for k in range(self.problem.dimension) if not self.plane or k != self.plane[0]]

    @property
    def box(self) -> tuple[Range, Range]:
        across, *up = (self.problem.box[axis] for axis in self.axes)
        return across, up[0] if up else (0.0, _STRIP * (across[1] - across[0]))

    @property
    def labels(self) -> tuple[str, str]:
        names = ("r", "z") if self.problem.revolution else COORDINATES
        across, *up = (names[axis] for axis in self.axes)
        return across, up[0] if up else ""

    @property
    def title(self) -> str:
        return f"{COORDINATES[self.plane[0]]} = {self.plane[1]:.4g}" if self.plane else ""

    @property
    def names(self) -> tuple[str, ...]:
        """Of the materials. The two sides of a mere edge have none of their own."""
        return self.problem.names or ("inside", "outside")[: self.problem.partition.count]

    def points(self, x: Floats, y: Floats) -> Floats:
        """Points of the plane, as the problem's own."""
        rows = [np.ravel(row) for row in np.broadcast_arrays(x, y)][: len(self.axes)]
        if self.plane:
            rows.insert(self.plane[0], np.full(len(rows[0]), self.plane[1]))
        return np.array(rows)

    def material_at(self, x: Floats, y: Floats) -> Ints:
        """0 outside the domain. Points on the walls of the box count as just within it."""
        low, high = np.transpose(self.problem.box)[:, :, None]
        margin = 0.01 * _ON_EDGE * (high - low)
        points = self.points(x, y).clip(low + margin, high - margin)
        with np.errstate(all="ignore"):
            side = self.problem.partition.side_at(points)
            if self.problem.domain is not None:
                side = np.where(self.problem.domain.level.raw(points) < 0, side, 0)
        return side.reshape(np.broadcast(x, y).shape)

    def condition_at(self, x: Floats, y: Floats) -> Ints:
        """At points of the boundary, the number of the condition that applies; -1 if none does."""
        points = self.points(x, y)
        near = _ON_EDGE * np.ptp(self.problem.box, axis=1, keepdims=True)
        chosen = np.full(points.shape[1], -1)
        with np.errstate(all="ignore"):
            for k, condition in reversed(by_precedence(self.problem.conditions)):
                chosen[condition.where.contains(points, near) if condition.where else ...] = k
        return chosen

    @cached_property
    def lattice(self) -> tuple[Floats, Floats]:
        inner = (np.arange(_LATTICE) + _OFFSET) / _LATTICE
        x, y = (np.r_[low, low + (high - low) * inner, high] for low, high in self.box)
        return x, y

    @cached_property
    def side(self) -> Ints:
        """The material at the lattice's points."""
        x, y = self.lattice
        return self.material_at(x[:, None], y[None, :])

    @cached_property
    def boundary(self) -> Rings:
        return self._outline(lambda side: side > 0)

    @cached_property
    def materials(self) -> dict[int, Rings]:
        """The outline of each material that the plane meets."""
        present = np.flatnonzero(np.bincount(self.side.ravel())[1:]) + 1
        if len(present) == 1:
            return {int(present[0]): self.boundary}
        return {int(k): self._outline(functools.partial(np.equal, k)) for k in present}

    @property
    def extent(self) -> tuple[Range, Range]:
        """What the domain takes up of the box."""
        if not self.boundary:
            return self.box
        x, y = np.concatenate(self.boundary).T
        return (x.min(), x.max()), (y.min(), y.max())

    def _outline(self, holds: Callable[[Ints], Bools]) -> Rings:
        from contourpy import contour_generator

        # A border of zeros closes the rings. It has no width, so they then lie on the box's walls.
        inside = np.pad(holds(self.side), 1)
        x, y = (np.pad(line, 1, mode="edge") for line in self.lattice)
        marching = contour_generator(z=inside.T.astype(float), line_type="Separate")
        rings = _without_specks([np.asarray(ring) for ring in marching.lines(0.5)])
        if not rings:
            return []
        halfway = np.concatenate(rings).T
        below, above = np.floor(halfway).astype(int), np.ceil(halfway).astype(int)
        first_inside = inside[below[0], below[1]]
        ends = np.where(first_inside, below, above), np.where(first_inside, above, below)
        inner, outer = (np.array([x[i], y[j]]) for i, j in ends)
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            within = holds(self.material_at(middle[0], middle[1]))
            inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
        starts = np.cumsum([len(ring) for ring in rings])[:-1]
        return [_with_corners(ring) for ring in np.split(inner.T, starts)]


@functools.lru_cache(maxsize=6)
def section_of(problem: Problem, plane: tuple[int, float] | None = None) -> Section:
    """The pictures of one problem share their outlines."""
    return Section(problem, plane)


def _without_specks(rings: list[Floats]) -> list[Floats]:
    """A lone lattice point just off a larger ring is that ring's sharp tip, and no island."""
    larger = [ring for ring in rings if len(ring) > _SPECK]
    if not larger:
        return rings
    others = np.concatenate(larger)
    specks = (ring for ring in rings if len(ring) <= _SPECK)
    return [*larger, *(s for s in specks if np.abs(others - s[0]).max(axis=1).min() > 3)]


def _with_corners(ring: Floats) -> Floats:
    """Where one short step joins two smooth stretches at an angle, they are extended to meet."""
    start = ring[np.any(ring != np.roll(ring, 1, axis=0), axis=1)] @ [1, 1j]
    if len(start) < 8:
        return ring
    step = np.roll(start, -1) - start
    before, after = np.roll(step, 1), np.roll(step, -1)
    turn = np.abs(np.angle(step / before))
    smooth = (np.roll(turn, 1) < _STRAIGHT) & (np.roll(turn, -2) < _STRAIGHT)
    angle = np.abs(np.angle(after / before))
    cut = np.flatnonzero(smooth & (angle > _CORNER) & (angle < np.pi - _STRAIGHT))
    reach = (step[cut] / after[cut]).imag / (before[cut] / after[cut]).imag
    whole = np.insert(start, cut + 1, start[cut] + np.maximum(reach, 0) * before[cut])
    whole = np.append(whole, whole[0])
    return np.column_stack([whole.real, whole.imag])
