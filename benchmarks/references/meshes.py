"""Meshes that shrink geometrically towards each singular point (Babuška and Guo, 1988)."""

import math
from cmath import phase
from dataclasses import dataclass

import ngsolve
import shapely
from netgen.geom2d import SplineGeometry
from netgen.meshing import MeshingParameters

from benchmarks.references.outline import Piece, is_smooth, meetings

SHRINK = 0.25
"""The ratio of one layer of elements to the one before it."""
SMALLEST = 1e-12
"""The least size of an element, relative to its coordinates, with a margin for round-off."""
AT_CORNER = 1e-3
"""A probe this close to a singular point is served by that point's layers."""


@dataclass(frozen=True)
class Resolution:
    """The elements' degree, the layers at a singular point, and a factor on all other sizes."""

    degree: int
    layers: int
    spacing: float


def graded_mesh(
    pieces: list[Piece], probes: list[complex], origin: complex, size: float, resolution: Resolution
) -> ngsolve.Mesh:
    """Mesh in the coordinates (point - origin)/size.

    Materials are called m1, m2, ..., walls c1, c2, ... by their condition, and an interface i2_1.
    """
    geometry = SplineGeometry()

    def add(point: complex, **options: float) -> int:
        point = (point - origin) / size
        return geometry.AppendPoint(point.real, point.imag, **options)

    numbers, singular = {}, []
    for point, meeting in meetings(pieces).items():
        others = [_chords(piece) for piece in pieces if piece not in meeting]
        room = shapely.distance(shapely.Point(point.real, point.imag), others).min()
        depth = _depth(point, meeting)
        if point != origin:
            layers_that_fit = math.log(SMALLEST * abs(point - origin) / room, SHRINK)
            depth = min(depth, layers_that_fit / resolution.layers)
        if depth:
            singular.append(point)
        numbers[point] = add(point, maxh=resolution.spacing * room / size, hpref=depth)
    for piece in pieces:
        start, end = numbers[piece.start], numbers[piece.end]
        if piece.control is None:
            shape, longest = ["line", start, end], 1.0
        else:
            shape = ["spline3", start, add(piece.control), end]
            longest = resolution.spacing * abs(piece.end - piece.start) / size / 2
        name = f"c{piece.condition}" if piece.condition else f"i{piece.left}_{piece.right}"
        geometry.Append(
            shape, leftdomain=piece.left, rightdomain=piece.right, bc=name, maxh=longest
        )
    for material in {piece.left for piece in pieces} | {piece.right for piece in pieces} - {0}:
        geometry.SetMaterial(material, f"m{material}")

    curved = any(piece.control is not None for piece in pieces)
    sizes = MeshingParameters(maxh=resolution.spacing / 4, grading=0.25 if curved else 0.5)
    for probe in probes:
        # A value at a point has half the digits of an integral, unless its element is small.
        distance = min([size / 3, *(abs(probe - point) for point in singular)]) / size
        if distance > AT_CORNER:
            place = (probe - origin) / size
            sizes.RestrictH(place.real, place.imag, 0, resolution.spacing * distance / 4)
    mesh = ngsolve.Mesh(geometry.GenerateMesh(mp=sizes))
    if singular:
        mesh.RefineHP(resolution.layers, SHRINK)
    if curved:
        mesh.Curve(resolution.degree)
    return mesh


def _depth(point: complex, meeting: list[Piece]) -> float:
    """The share of the layers that a point gets.

    Where u goes as r^λ, the last layer's size counts to the power 2λ. Full depth is meant for
    λ = 1/2, as where a condition changes along a wall. Inside a right angle λ is at least 1.
    """
    if is_smooth(point, meeting):
        return 0
    if len(meeting) > 2 or meeting[0].right:
        return 1
    before, after = sorted(meeting, key=lambda piece: piece.start == point)
    angle = phase(before.heading_from(point) / after.heading_from(point)) % math.tau
    same_condition = before.condition == after.condition
    exponent = math.pi / angle if same_condition else math.pi / (2 * angle)
    return min(1, 0.5 / exponent)


def _chords(piece: Piece) -> shapely.LineString:
    """Near enough to the piece to measure the room around a point."""
    points = [piece.start, piece.end]
    if piece.control is not None:
        points.insert(1, (piece.start + piece.end + 1.5 * piece.control) / 3.5)
    return shapely.LineString([(point.real, point.imag) for point in points])
