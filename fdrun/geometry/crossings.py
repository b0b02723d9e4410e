"""The points at which grid lines leave a node's own material."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.immutable import immutable

_DIGITS = np.array([1, 3, 9])
"""A step's components, each -1, 0 or 1, are the digits of a number from -13 to 13."""


def _key(node: Ints, step: Ints) -> Ints:
    return np.asarray(node * 27 + (_DIGITS[: len(step)] @ step + 13))


@immutable
class Crossings:
    """One entry for each unknown and direction whose next step meets an edge."""

    node: Ints
    """The last node before the edge."""
    step: Ints
    """The direction, as a change of the node's indices; shape (dimension, count)."""
    theta: Floats
    """The edge lies this fraction of the step beyond the node."""
    point: Floats
    normal: Floats
    """The unit normal, pointing away from the node's side."""
    side: Ints
    """The node's material."""
    beyond: Ints
    """The material past the edge; 0 at the boundary."""

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, which: Ints | Bools) -> "Crossings":
        return Crossings(*(getattr(self, field.name)[..., which] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence["Crossings"]) -> "Crossings":
        """All the parts, in order of their nodes."""
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        whole = cls(*(np.concatenate(column, axis=-1) for column in columns))
        return whole[np.argsort(whole._keys)]

    @cached_property
    def on_interface(self) -> Bools:
        return self.beyond > 0

    @cached_property
    def axis(self) -> Ints:
        return np.asarray(np.argmax(np.abs(self.step), axis=0))

    @cached_property
    def direction(self) -> Ints:
        """+1 or -1 along `axis`."""
        return np.asarray(self.step.sum(axis=0))

    @cached_property
    def _keys(self) -> Ints:
        return _key(self.node, self.step)

    def find(self, node: Ints, step: Ints) -> Ints:
        """The number of the crossing on each step from a node; -1 where the way is clear."""
        if not len(self):
            return np.full(len(node), -1)
        wanted = _key(node, step)
        place = self._keys.searchsorted(wanted)
        return np.where(self._keys.take(place, mode="clip") == wanted, place, -1)


@immutable
class Line:
    """What is known along the grid line behind each crossing, nearest first.

    First comes the crossing itself, then nodes, and last the opposite crossing if the line ends.
    """

    positions: Floats
    """In steps from the crossing's node, positive towards the edge; shape (crossings, points)."""
    columns: Ints
    """A node's number, or the grid's size plus a crossing's number."""
    count: Ints
    """How many of the points exist."""


def trace_lines(crossings: Crossings, strides: Ints, size: int, points: int) -> Line:
    count = len(crossings)
    positions = np.tile(1.0 - np.arange(points), (count, 1))
    positions[:, 0] = crossings.theta
    columns = np.tile(size + np.arange(count)[:, None], (1, points))
    length = np.ones(count, dtype=np.intp)
    going, node = np.arange(count), crossings.node
    for k in range(1, points):
        columns[going, k] = node
        length[going] += 1
        if k + 1 == points:
            break
        back = -crossings.step[:, going]
        opposite = crossings.find(node, back)
        ends = opposite >= 0
        positions[going[ends], k + 1] = 1 - k - crossings.theta[opposite[ends]]
        columns[going[ends], k + 1] = size + opposite[ends]
        length[going[ends]] += 1
        going, node = going[~ends], (node + strides @ back)[~ends]
    return Line(positions, columns, length)
