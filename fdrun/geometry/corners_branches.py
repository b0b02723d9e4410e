"""Take level functions apart into smooth ones.

The zero set of y - abs(x) has a corner that no comparison shows. It lies within the zero sets of
y - x and y + x, though, and the corner is where those two meet. So each abs, min, max, where and
floor is replaced by every one of its branches in turn. The curves that result include stretches
that bound nothing; the caller tells those from real edges by looking at both sides of them.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fdrun.arrays import Floats
from fdrun.formulas import Expr, Formula, algebra
from fdrun.formulas.expression import COMPARISONS, COORDINATES, fold, number, variables, walk

_BRANCHING = frozenset({"abs", "min", "max", "where", "floor"})
_SAME_ZEROS = frozenset({"defined", "abs", "sqrt", "cbrt", "mul", "div"})
"""These vanish, or change sign, only where one of their arguments vanishes."""

_MOST_WORK = 300_000
"""Operations that may be rewritten. A sum of n absolute values has 2^n branches."""
_MOST_STEPS = 1000
"""The values of a floor that are tried."""
_MOST_PLANES = 32
_SHORT = 40
"""Where the branches of a min or max are this short, the curve between them is added. It locates
a join at which they are tangent, as on a rounded corner. A long chain of min would cost n²."""


class TooManyBranchesError(Exception):
    pass


def linear_terms(expr: Expr) -> dict[Expr, float]:
    """The expression as a sum of numbers times other parts. The constant belongs to `ONE`."""
    terms: dict[Expr, float] = {}
    waiting = [(expr, 1.0)]
    while waiting:
        part, factor = waiting.pop()
        if part.op == "add":
            waiting += [(arg, factor) for arg in part.args]
        elif part.op == "mul" and part.args[0].op == "number":
            waiting.append((part.args[1], factor * part.args[0].value))
        elif part.op == "number":
            terms[algebra.ONE] = terms.get(algebra.ONE, 0.0) + factor * part.value
        else:
            terms[part] = terms.get(part, 0.0) + factor
    return {part: factor for part, factor in terms.items() if factor}


def as_plane(expr: Expr, dimension: int) -> Floats | None:
    """(a, b, c) if the expression is a x + b y + c, and likewise in 3D."""
    plane = np.zeros(dimension + 1)
    for part, factor in linear_terms(expr).items():
        if part is not algebra.ONE and part.op != "variable":
            return None
        plane[-1 if part is algebra.ONE else COORDINATES.index(part.value)] = factor
    return plane


def smooth_branches(levels: Iterable[Expr], low: Floats, high: Floats) -> list[Expr]:
    """Functions without branches, whose zero sets cover every place where a level changes sign.

    `low` and `high` are the corners of the box, as columns. A polygon's distance is left whole.
    """
    waiting = list(levels)[::-1]
    seen: set[Expr] = set()
    smooth: list[Expr] = []
    work = 0
    while waiting:
        level = waiting.pop()
        if level in seen:
            continue
        seen.add(level)
        parts = walk(level)
        work += len(parts)
        if work > _MOST_WORK:
            raise TooManyBranchesError
        names = {part.value for part in parts if part.op == "variable"}
        if not names or not names <= set(COORDINATES):
            continue
        branching = [part for part in parts if part.op in _BRANCHING]
        if simpler := _factors(level):
            waiting += simpler
        elif branching:
            outermost = branching[-1]
            waiting += [_replaced(level, outermost, b) for b in _branches(outermost, low, high)]
            if outermost.op not in ("min", "max") or len(walk(outermost)) <= _SHORT:
                waiting += _switches(outermost, low, high)
        else:
            roots = [part for part in parts if _is_root_of_signed(part, low, high)]
            angles = [part for part in parts if part.op == "atan2" and _jumps(level, part)]
            waiting += [part.args[0] for part in roots + angles]
            smooth += _continued(level, roots, angles)
    return list(dict.fromkeys(smooth))


def straight_branches(level: Expr) -> list[Expr]:
    """The planes that a level is made of by abs, min and max, or as a bound on an angle.

    There are none if it is anything else.
    """
    waiting, planes = list(_lines_of_angle(level) or [level]), []
    while waiting:
        branch = waiting.pop()
        kinks = [t for t in linear_terms(branch) if t is not algebra.ONE and t.op != "variable"]
        if any(kink.op not in ("abs", "min", "max") for kink in kinks):
            return []
        if kinks:
            args = kinks[0].args
            choices = (args[0], algebra.neg(args[0])) if kinks[0].op == "abs" else args
            waiting += [_replaced(branch, kinks[0], choice) for choice in choices]
        else:
            planes.append(branch)
        if len(planes) + len(waiting) > _MOST_PLANES:
            return []
    # A branch that is zero throughout has an area, not a line, for its zero set.
    return [] if algebra.ZERO in planes else [p for p in dict.fromkeys(planes) if variables(p)]


def polygon_sides(distance: Expr) -> tuple[Floats, Floats, Floats]:
    """The start and end of each side, and its line a x + b y + c = 0 with a unit normal (a, b)."""
    start = np.reshape(distance.value.coordinates, (-1, 2)).T
    end = np.roll(start, -1, axis=1)
    has_length = (start != end).any(axis=0)
    start, end = start[:, has_length], end[:, has_length]
    normal = np.array([end[1] - start[1], start[0] - end[0]]) / np.hypot(*(end - start))
    return start, end, np.vstack([normal, -np.sum(normal * start, axis=0)])


def seams(formula: Formula, low: Floats, high: Floats) -> list[Expr]:
    """Levels on whose zero sets a formula may jump, kink, or lose a higher derivative."""
    levels = []
    for part in walk(formula.expr):
        if part.op in _BRANCHING:
            levels += _switches(part, low, high)
        elif _is_root_of_signed(part, low, high) or (
            part.op == "atan2" and _jumps(formula.expr, part)
        ):
            levels.append(part.args[0])
    return levels


def apexes(formula: Formula) -> list[Floats]:
    """In 2D, the points from which a formula measures a distance or an angle, as r does."""
    points = []
    for part in walk(formula.expr):
        legs: Sequence[Expr] = ()
        if part.op in ("hypot", "atan2"):
            legs = part.args
        elif _is_root(part):
            squares = linear_terms(part.args[0])
            if all(term.op == "pow" and term.args[1] is number(2) for term in squares):
                legs = [term.args[0] for term in squares]
        if len(legs) == 2 and all(variables(leg) <= set(COORDINATES) for leg in legs):
            first, second = (as_plane(leg, 2) for leg in legs)
            if first is not None and second is not None:
                meeting = np.cross(first, second)
                if meeting[2]:
                    points.append(meeting[:2] / meeting[2])
    return points


def _factors(level: Expr) -> Sequence[Expr]:
    """Simpler levels with the same zero set between them; none if it is as simple as can be."""
    if level.op in _SAME_ZEROS:
        return level.args
    if level.op == "pow" and level.args[1].op == "number":
        return level.args[:1]
    return _lines_of_angle(level)


def _lines_of_angle(level: Expr) -> Sequence[Expr]:
    """For theta - c, the line theta = c and the one on which theta jumps. These have a gradient at
    the origin, which theta has not."""
    terms = linear_terms(level)
    constant = terms.pop(algebra.ONE, 0.0)
    if len(terms) == 1:
        [(part, factor)] = terms.items()
        if part.op == "atan2":
            angle, (y, x) = -constant / factor, part.args
            cosine, sine = (number(round(f(angle), 16)) for f in (math.cos, math.sin))
            return [algebra.sub(algebra.mul(cosine, y), algebra.mul(sine, x)), y]
    return ()


def _branches(part: Expr, low: Floats, high: Floats) -> Sequence[Expr]:
    if part.op == "abs":
        return part.args[0], algebra.neg(part.args[0])
    if part.op == "floor":
        return [number(k) for k in _whole_parts(part.args[0], low, high)]
    return part.args[-2:]


def _switches(part: Expr, low: Floats, high: Floats) -> list[Expr]:
    """The levels that vanish where one branch gives way to another."""
    if part.op == "abs":
        return [part.args[0]]
    if part.op == "floor":
        steps = _whole_parts(part.args[0], low, high)[1:]
        return [algebra.sub(part.args[0], number(k)) for k in steps]
    if part.op == "where":
        tests = walk(part.args[0], stop=COMPARISONS)
        return [algebra.sub(*test.args) for test in tests if test.op in COMPARISONS]
    return [algebra.sub(*part.args)]


def _range(expr: Expr, low: Floats, high: Floats) -> tuple[float, float] | None:
    """Bounds over the box; None if the expression depends on more than position."""
    if not variables(expr) <= set(COORDINATES):
        return None
    least, most = Formula(expr).bounds(low, high)
    return float(least[0]), float(most[0])


def _whole_parts(expr: Expr, low: Floats, high: Floats) -> range:
    ends = _range(expr, low, high)
    if ends is None:
        return range(0)
    if not ends[1] - ends[0] < _MOST_STEPS:
        raise TooManyBranchesError
    return range(math.floor(ends[0]), math.floor(ends[1]) + 1)


def _is_root(part: Expr) -> bool:
    if part.op == "pow":
        return part.args[1].op == "number" and not part.args[1].value.is_integer()
    return part.op in ("sqrt", "cbrt")


def _is_root_of_signed(part: Expr, low: Floats, high: Floats) -> bool:
    """Whether this is a root or logarithm of something that may change sign in the box."""
    if not _is_root(part) and part.op != "log":
        return False
    ends = _range(part.args[0], low, high)
    return ends is not None and ends[0] < 0


def _jumps(expr: Expr, angle: Expr) -> bool:
    """Whether an expression changes when an angle gains a full turn. cos(3 theta) does not."""
    turned = _replaced(expr, angle, algebra.add(angle, number(2 * math.pi)))
    sample = np.array([0.137, -0.411, 0.733, -0.059, 0.291])
    values = {name: np.roll(sample, k) for k, name in enumerate(sorted(variables(expr)))}
    before, after = (Formula(e).program.run(values) for e in (expr, turned))
    return not np.allclose(before, after, rtol=1e-9, atol=0)


def _continued(level: Expr, roots: Sequence[Expr], angles: Sequence[Expr]) -> Iterator[Expr]:
    """The level, continued past the places where it ends or jumps, so that bounds on it are tight.

    A root takes the size of its argument. An angle is measured twice, from straight up and from
    straight down: each is smooth on its own half plane and across the line on which theta jumps.
    """
    for ways in itertools.product((1, -1), repeat=min(len(angles), 4)):
        turned = dict(zip(angles, ways, strict=False))
        yield fold(level, functools.partial(_continue_part, roots, turned))


def _continue_part(
    roots: Sequence[Expr], turned: dict[Expr, int], part: Expr, args: Sequence[Expr]
) -> Expr:
    if part in roots and part.op != "cbrt":
        return Expr(part.op, Expr("abs", args[0]), *args[1:])
    if part in turned:
        way, (y, x) = turned[part], args
        rest = Expr("atan2", algebra.mul(number(-way), x), algebra.mul(number(way), y))
        return algebra.add(rest, number(way * math.pi / 2))
    return Expr(part.op, *args, value=part.value)


def _replaced(expr: Expr, old: Expr, new: Expr) -> Expr:
    """The expression with one part exchanged, and its constants folded again."""

    def visit(part: Expr, args: Sequence[Expr]) -> Expr:
        if part is old:
            return new
        if tuple(args) == part.args:
            return part
        match part.op:
            case "add":
                return algebra.add(*args)
            case "mul":
                return algebra.mul(*args)
            case "div":
                return algebra.div(*args)
            case "pow":
                return algebra.power(*args)
            case "distance" | "edge normal":
                return Expr(part.op, *args, value=part.value)
        return algebra.call(part.op, *args)

    return fold(expr, visit)
