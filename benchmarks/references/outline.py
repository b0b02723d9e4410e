"""Cut a problem's curves into the pieces that a mesher needs.

Every curve is cut where another crosses it. A piece is kept if it has different materials on its
two sides, the void counting as one. Straight pieces that merely continue each other are joined.
"""

import math
from cmath import phase
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

from benchmarks.references.problem import Problem
from benchmarks.references.regions import Curve, Ellipse, Segment

SAME = 1e-11
"""Points this close, relative to the box, differ only by round-off."""
BESIDE = 1e-7
"""How far from a piece, relative to the box, its two sides are looked up."""


@dataclass(frozen=True)
class Piece:
    """A segment, or an arc of at most a quarter turn whose end tangents meet at `control`.

    `left` is always the greater material, so a wall has the void, 0, on its right.
    `condition` is 0 between materials.
    """

    start: complex
    end: complex
    control: complex | None
    left: int
    right: int
    condition: int

    @property
    def label(self) -> tuple[int, int, int]:
        return self.left, self.right, self.condition

    def heading_from(self, point: complex) -> complex:
        """The unit tangent that leads into the piece from one of its ends."""
        other = self.end if point == self.start else self.start
        step = (other if self.control is None else self.control) - point
        return step / abs(step)


def outline(problem: Problem) -> list[Piece]:
    parts = [*problem.materials, *problem.conditions]
    regions = [problem.body, *(part.where for part in parts if part.where)]
    curves = list(dict.fromkeys(curve for region in regions for curve in region.curves()))
    tolerance = SAME * problem.box.size
    points: list[complex] = []

    def known(point: complex) -> complex:
        """One value for each point, so that pieces which meet compare equal there."""
        for other in points:
            if abs(other - point) < tolerance:
                return other
        points.append(point)
        return point

    for curve in curves:
        if isinstance(curve, Segment):
            known(curve.start), known(curve.end)
    for first, second in combinations(curves, 2):
        for point in _crossings(first, second):
            known(point)

    pieces = {}
    for curve in curves:
        for low, high in pairwise(_cuts(curve, points, tolerance)):
            t = (low + high) / 2
            middle, tangent = curve.at(t), curve.tangent(t)
            aside = 1j * tangent / abs(tangent) * BESIDE * problem.box.size
            left, right = problem.material_at(middle + aside), problem.material_at(middle - aside)
            if left == right:
                continue
            start, end, control = known(curve.at(low)), known(curve.at(high)), None
            if isinstance(curve, Ellipse):
                control = curve.centre + (middle - curve.centre) / math.cos((high - low) / 2)
            if left < right:
                start, end, left, right = end, start, right, left
            condition = 0 if right else problem.condition_at(middle)
            pieces[start, end, control] = Piece(start, end, control, left, right, condition)
    return _joined(list(pieces.values()))


def meetings(pieces: list[Piece]) -> dict[complex, list[Piece]]:
    """The pieces that end at each point."""
    found: dict[complex, list[Piece]] = {}
    for piece in pieces:
        for point in piece.start, piece.end:
            found.setdefault(point, []).append(piece)
    return found


def is_smooth(point: complex, meeting: list[Piece]) -> bool:
    """Whether one piece carries on from another, with no bend and no change of data."""
    if len(meeting) != 2 or meeting[0].label != meeting[1].label:
        return False
    return abs(sum(piece.heading_from(point) for piece in meeting)) < 1e-8


def _joined(pieces: list[Piece]) -> list[Piece]:
    for point, meeting in meetings(pieces).items():
        if is_smooth(point, meeting) and all(piece.control is None for piece in meeting):
            before, after = sorted(meeting, key=lambda piece: piece.start == point)
            rest = [piece for piece in pieces if piece not in meeting]
            return _joined([*rest, replace(before, end=after.end)])
    return pieces


def _cuts(curve: Curve, points: list[complex], tolerance: float) -> list[float]:
    """The rising parameters at which a curve is cut."""
    if isinstance(curve, Segment):
        along = (((point - curve.start) / curve.tangent(0)).real for point in points)
        nearest = zip((min(max(t, 0), 1) for t in along), points, strict=True)
        return sorted(t for t, point in nearest if abs(curve.at(t) - point) < tolerance)
    around = zip((phase(point - curve.centre) for point in points), points, strict=True)
    angles = sorted(t for t, point in around if abs(curve.at(t) - point) < tolerance) or [0.0]
    cuts = [angles[0]]
    for low, high in pairwise([*angles, angles[0] + math.tau]):
        arcs = math.ceil((high - low) / (math.pi / 2) - 1e-9)
        cuts += [low + (high - low) * k / arcs for k in range(1, arcs + 1)]
    return cuts


def _crossings(first: Curve, second: Curve) -> list[complex]:
    """Where two lines or circles cross. A segment stands for its whole line."""
    if any(isinstance(curve, Ellipse) and curve.a != curve.b for curve in (first, second)):
        raise ValueError("an ellipse must be a problem's only curve")
    match first, second:
        case Segment(), Segment():
            # In these coordinates the first runs from 0 to 1 along the real axis.
            start, end = ((p - first.start) / first.tangent(0) for p in (second.start, second.end))
            if abs((end - start).imag) < SAME:
                return []
            return [second.at(start.imag / (start - end).imag)]
        case Segment(), Ellipse():
            centre = (second.centre - first.start) / first.tangent(0)
            squared = (second.a / abs(first.tangent(0))) ** 2 - centre.imag**2
            return [first.at(centre.real + root) for root in _roots(squared)]
        case Ellipse(), Ellipse() if first.centre != second.centre:
            step = second.centre - first.centre
            along = (1 + (first.a**2 - second.a**2) / abs(step) ** 2) / 2
            squared = (first.a / abs(step)) ** 2 - along**2
            return [first.centre + step * complex(along, root) for root in _roots(squared)]
        case Ellipse(), Segment():
            return _crossings(second, first)
    return []


def _roots(squared: float) -> list[float]:
    return [-math.sqrt(squared), math.sqrt(squared)] if squared > 0 else []
