"""Many level functions at once, with a different one at each point.

A hundred discs are a hundred formulas that differ only in their numbers. Such a family is run as
one formula whose numbers are arrays, so the cost follows the points and not the formulas. To find
which levels matter where, boxes are gathered into nested groups, and a level that keeps its sign
over a whole group is not looked at again within it.
"""

import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches, subset
from fdrun.formulas import Expr, Formula
from fdrun.formulas.expression import COMPARISONS, COORDINATES, variable, walk
from fdrun.formulas.intervals import Bounds, on_intervals
from fdrun.geometry.region import Region
from fdrun.immutable import immutable

_FEW_LEVELS = 12
"""Up to this many are evaluated everywhere: sorting the boxes into groups would cost more."""
_GROUP = 8
"""The members of a group, which are boxes or smaller groups."""
_BITS = 10
"""Along each axis, of the key that brings neighbouring boxes together."""
_HELD = 1 << 22
"""The numbers that a formula may hold at one time."""
_SIGNS_AT_ONCE = 1 << 25


@immutable
class _Family:
    formula: Formula
    constants: dict[str, Floats]
    """For each number in which the members differ, its variable's name and its values."""

    def run(self, formula: Formula, member: Ints, points: Floats) -> Floats:
        """The family's formula, or a derivative of it."""
        if not self.constants:
            return formula.raw(points)
        result = np.empty(len(member))
        for part in self._batches(formula, member):
            values = self._constants(formula, member[part])
            values |= zip(COORDINATES, points[:, part], strict=False)
            result[part] = formula.program.run(values)
        return result

    def bounds(self, formula: Formula, member: Ints, low: Floats, high: Floats) -> Any:
        if not self.constants:
            return formula.bounds(low, high)
        result = np.empty((2, len(member)))
        for part in self._batches(formula, member):
            values = {k: Bounds(v, v) for k, v in self._constants(formula, member[part]).items()}
            values |= zip(COORDINATES, map(Bounds, low[:, part], high[:, part]), strict=False)
            result[0, part], result[1, part] = formula.program.run(values, on_intervals).ends
        return result

    def _constants(self, formula: Formula, member: Ints) -> dict[str, Floats]:
        used = formula.program.variables
        return {name: values[member] for name, values in self.constants.items() if name in used}

    def _batches(self, formula: Formula, member: Ints) -> Iterator[slice]:
        held = formula.program.width + len(self.constants)
        return batches(len(member), min(1 << 14, _HELD // held))


class Levels:
    """Numbered level functions. Each method takes, for each point or box, the number of one."""

    def __init__(self, expressions: Sequence[Expr]) -> None:
        alike: dict[Hashable, list[int]] = {}
        numbers = []
        for k, expr in enumerate(expressions):
            form, constants = _form(expr)
            alike.setdefault(form, []).append(k)
            numbers.append(constants)
        self._families = []
        self._family, self._member = np.zeros((2, len(expressions)), dtype=np.intp)
        for k, members in enumerate(alike.values()):
            table = np.array([numbers[member] for member in members]).T
            self._families.append(_family(expressions[members[0]], table))
            self._family[members], self._member[members] = k, np.arange(len(members))

    @staticmethod
    @functools.lru_cache(maxsize=16)
    def of(expressions: tuple[Expr, ...]) -> "Levels":
        return Levels(expressions)

    def __len__(self) -> int:
        return len(self._family)

    def values(self, level: Ints, points: Floats, axis: int | None = None) -> Floats:
        """The levels, or their derivatives along an axis."""
        result = np.empty(len(level))
        for family, which, member in self._by_family(level):
            formula = family.formula if axis is None else family.formula.derivative(axis)
            result[which] = family.run(formula, member, subset(points, which))
        return result

    def gradient(self, level: Ints, points: Floats) -> Floats:
        result = np.empty(points.shape)
        for family, which, member in self._by_family(level):
            own = subset(points, which)
            for axis in range(len(points)):
                result[axis, which] = family.run(family.formula.derivative(axis), member, own)
        return result

    def normal(self, level: Ints, points: Floats) -> Floats:
        """The direction of the gradient; zero where it has none."""
        gradient = self.gradient(level, points)
        with np.errstate(all="ignore"):
            gradient /= np.abs(gradient).max(axis=0)
            gradient /= np.sqrt(np.sum(gradient**2, axis=0))
        gradient[:, ~np.isfinite(gradient).all(axis=0)] = 0
        return gradient

    def bounds(self, level: Ints, low: Floats, high: Floats, axis: int | None = None) -> Floats:
        """Two rows that enclose the levels, or their derivatives along an axis, on boxes."""
        result = np.empty((2, len(level)))
        for family, which, member in self._by_family(level):
            formula = family.formula if axis is None else family.formula.derivative(axis)
            result[:, which] = family.bounds(
                formula, member, subset(low, which), subset(high, which)
            )
        return result

    def signs(self, low: Floats, high: Floats) -> Ints:
        """The sign of every level on every box, or 0 if it may vanish; shape (levels, boxes)."""
        count = low.shape[1]
        if len(self) <= _FEW_LEVELS or count <= _GROUP:
            return self.refined(np.zeros((len(self), count), dtype=np.int8), low, high)
        order = _neighbours_together(low)
        nested = [(low[:, order], high[:, order])]
        while (groups := nested[-1][0].shape[1]) > _GROUP:
            first, (a, b) = np.arange(0, groups, _GROUP), nested[-1]
            nested.append((np.minimum.reduceat(a, first, 1), np.maximum.reduceat(b, first, 1)))
        signs: Ints = np.zeros((len(self), 1), dtype=np.int8)
        for a, b in reversed(nested):
            signs = self.refined(np.repeat(signs, _GROUP, axis=1)[:, : a.shape[1]], a, b)
        return signs.take(np.argsort(order), axis=1)

    def refined(self, signs: Ints, low: Floats, high: Floats) -> Ints:
        """Signs that are known from larger boxes, with the doubtful ones looked at again."""
        level, box = np.divmod(np.flatnonzero(signs == 0), max(signs.shape[1], 1))
        least, most = self.bounds(level, low.take(box, axis=1), high.take(box, axis=1))
        signs[level, box] = (least > 0).astype(np.int8) - (most < 0)
        return signs

    def _by_family(self, level: Ints) -> Iterator[tuple[_Family, Ints | slice, Ints]]:
        """Each family that occurs, where it does, and with which of its members."""
        if not len(level):
            return
        family = self._family[level]
        order = None if np.all(family[1:] >= family[:-1]) else np.argsort(family, kind="stable")
        ends = np.cumsum(np.bincount(family)).tolist()
        for k, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
            if end > start:
                which = slice(start, end) if order is None else order[start:end]
                yield self._families[k], which, self._member[level[which]]


def state_of(region: Region, signs: Ints) -> Ints:
    """INSIDE, EDGE or OUTSIDE, from a row of signs for each of the region's leaves."""
    rows = iter(signs)
    state: dict[Expr, Ints] = {}
    for part in walk(region.condition, stop=COMPARISONS):
        if part.op in COMPARISONS:
            state[part] = np.abs(next(rows)) if part.op == "eq" else next(rows)
        elif part.op == "not":
            state[part] = -state[part.args[0]]
        else:
            join = np.maximum if part.op == "and" else np.minimum
            state[part] = join(*(state[arg] for arg in part.args))
    return state[region.condition]


def within(region: Region, points: Floats) -> Bools:
    """Whether a region's level is negative at points. Each leaf is evaluated only near itself."""
    if len(region.leaves) <= _FEW_LEVELS:
        return region.level.raw(points) < 0
    leaves = Levels.of(tuple(leaf.expr for leaf in region.leaves))
    inside = np.empty(points.shape[1], dtype=bool)
    for part in batches(len(inside), _SIGNS_AT_ONCE // len(leaves)):
        inside[part] = state_of(region, leaves.signs(points[:, part], points[:, part])) < 0
    return inside


def _is_coefficient(part: Expr, position: int) -> bool:
    """An exponent belongs to the form: bounds on a power depend on whether it is even."""
    return part.args[position].op == "number" and (part.op, position) != ("pow", 1)


def _form(expr: Expr) -> tuple[Hashable, list[float]]:
    """An expression without its numbers, and those numbers."""
    place: dict[Expr, Hashable] = {}
    form: list[Hashable] = []
    numbers = []
    for part in walk(expr):
        if part.op == "number" and part is not expr:
            place[part] = ("number", part.value)
            continue
        blank = [_is_coefficient(part, k) for k in range(len(part.args))]
        numbers += [arg.value for arg, free in zip(part.args, blank, strict=True) if free]
        args = (None if free else place[arg] for arg, free in zip(part.args, blank, strict=True))
        form.append((part.op, part.value, *args))
        place[part] = len(form)
    return tuple(form), numbers


def _family(first: Expr, table: Floats) -> _Family:
    """`table` has a row for each number of the form, and a column for each member."""
    rows = iter(table)
    constants: dict[str, Floats] = {}
    general: dict[Expr, Expr] = {}
    for part in walk(first):
        args = [general[arg] for arg in part.args]
        for k in range(len(args)):
            if _is_coefficient(part, k) and np.ptp(values := next(rows)):
                name = f"number {len(constants)}"
                constants[name], args[k] = values, variable(name)
        general[part] = Expr(part.op, *args, value=part.value)
    return _Family(Formula(general[first]), constants)


def _neighbours_together(points: Floats) -> Ints:
    """An order along Morton's curve, which interleaves the bits of the coordinates."""
    start, width = points.min(axis=1, keepdims=True), np.ptp(points, axis=1).max()
    index = ((points - start) * ((2**_BITS - 1) / (width or 1))).astype(np.intp)
    d, every = len(points), np.arange(2**_BITS)
    spread = sum(((every >> bit) & 1) << (d * bit) for bit in range(_BITS))
    key = sum(np.take(spread, row, mode="clip") << axis for axis, row in enumerate(index))
    return np.argsort(key, kind="stable")
