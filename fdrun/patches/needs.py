"""Places at which the grid must be finer, and by how many halvings."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.immutable import immutable

MOST_LEVELS = 22
"""After this many halvings, round-off in the coordinates is a visible share of a step."""
GRADING = (16, 16, 8)
"""By dimension, how many of its own steps a nested grid reaches from a corner or a small hole."""
LEVELS_WITHOUT_FAN, STEPS_WITHOUT_FAN = 3, 4
"""A cusp is thin at every scale. Within so many steps of a singular point that has no fan, the
grids go this many levels down, and no farther."""
SAMPLE_STEPS = 2
"""An edge that needs a finer grid is sampled at least once in this many of that grid's steps."""


@immutable
class Needs:
    points: Floats
    level: Ints
    """How often the spacing of the coarsest grid must be halved there."""
    radius: Floats
    """Of the ball that must have that spacing throughout."""
    graded: Bools
    """Whether u varies on the scale of the distance from the point, as it does around a corner or
    a small hole. Beside a thin layer it does not, and the spacing can grow as fast as it likes."""

    @classmethod
    def of(
        cls, points: Floats, level: Ints, radius: Floats | float = 0.0, *, graded: bool = True
    ) -> "Needs":
        """Those of the points that need any halving."""
        every = cls(points, level, np.zeros(len(level)) + radius, np.full(len(level), graded))
        return every[level > 0]

    @classmethod
    def join(cls, dimension: int, parts: Sequence["Needs"]) -> "Needs":
        parts = [cls.of(np.zeros((dimension, 0)), np.zeros(0, dtype=np.intp)), *parts]
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, which: Ints | Bools) -> "Needs":
        return Needs(*(getattr(self, field.name)[..., which] for field in fields(self)))


def in_cusp(points: Floats, level: Ints, unserved: Floats, spacing: float) -> Bools:
    """The needs that lie too deep beside one of the singular points that have no fan."""
    near = np.zeros(len(level), dtype=bool)
    for point in unserved.T if len(points) == 2 and len(level) else ():
        near |= np.linalg.norm(points - point[:, None], axis=0) < STEPS_WITHOUT_FAN * spacing
    return near & (level > LEVELS_WITHOUT_FAN)


def halvings(spacing: float, wanted: Floats) -> Ints:
    """How often a spacing must be halved to be at most the wanted one."""
    ratio = np.clip(spacing / np.maximum(wanted, 1e-300), 1, 2.0 ** (MOST_LEVELS + 1))
    return np.asarray(np.ceil(np.log2(ratio) - 1e-6), dtype=np.intp)
