"""The places at which a problem's solution is not smooth, found before any grid is laid.

The geometry gives the corners of the walls, the interfaces and the edges across which data jump.
Near each, u is a sum of terms r^lambda f(theta). A power that is not whole is singular. A whole
one is a polynomial, unless the data force a logarithm beside it. A scheme that is not conservative
leaks as h^lambda there, and a conservative one errs by h^(2 lambda).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from fdrun.geometry.corners import Corner, Drawing
from fdrun.geometry.corners_branches import TooManyBranchesError
from fdrun.geometry.corners_search import TANGENT
from fdrun.problems.data import Data
from fdrun.problems.derived import EXACT
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular_axis import cone_exponent, is_flat
from fdrun.problems.singular_causes import cause_of
from fdrun.problems.singular_exponents import Wedge
from fdrun.problems.singular_periodic import (
    Found,
    joined,
    on_periodic_wall,
    passes_straight_through,
)
from fdrun.problems.singular_places import Place, Ray, Sector
from fdrun.problems.singular_series import DEGREE
from fdrun.problems.singular_survey import NARROW, Surroundings, Survey
from fdrun.problems.singular_taylor import Expansion

__all__ = ["SMOOTH", "Place", "Ray", "Sector", "sharp_corners", "singular_places", "smooth_corners"]

SMOOTH = DEGREE + 1
"""A place with this exponent or more limits the order of no method, and is not listed."""
_UNKNOWN_EXPONENT = 0.5
"""Assumed at a cusp, and where the search gives up. It is that of a slit."""
_WHOLE = 1e-9
_SHARP = 0.9
"""In radians. A grid has too few nodes for its fits in a wedge that is narrower."""

_found: "WeakKeyDictionary[Problem, tuple[Place, ...]]" = WeakKeyDictionary()


def singular_places(problem: Problem) -> tuple[Place, ...]:
    """The singular places, strongest first. In 3D each stands for an edge."""
    return tuple(place for place in _all_places(problem) if place.exponent < SMOOTH)


def sharp_corners(problem: Problem) -> tuple[Place, ...]:
    """In 2D, the narrow wedges at whose tips the solution is smooth."""
    return tuple(place for place in smooth_corners(problem) if _of_note(place))


def smooth_corners(problem: Problem) -> tuple[Place, ...]:
    """The corners at which the solution is smooth. Only the sharp ones have a clearance."""
    return tuple(place for place in _all_places(problem) if place.exponent >= SMOOTH)


def _all_places(problem: Problem) -> tuple[Place, ...]:
    problem = problem.stand_in or problem
    if problem not in _found:
        places = _places(problem) if problem.dimension > 1 else []
        places = [
            replace(p, cause=cause_of(p, problem)) if p.exponent < SMOOTH and not p.cause else p
            for p in places
        ]
        ranked = sorted(places, key=lambda place: (round(place.exponent, 9), *place.point))
        _found[problem] = tuple(ranked)
    return _found[problem]


def _of_note(place: Place) -> bool:
    narrow = any(sector.material and sector.opening < _SHARP for sector in place.sectors)
    return place.exponent < SMOOTH or (narrow and place.direction is None)


def _places(problem: Problem) -> list[Place]:
    survey = Survey(problem)
    try:
        drawing = survey.drawing()
    except TooManyBranchesError:
        cause = "the formulas have too many branches to be searched for corners"
        centre, guess = np.mean(problem.box, axis=1), _UNKNOWN_EXPONENT
        return [Place(point=centre, cause=cause, exponent=guess, eigenvalue=guess, cusp=True)]
    found = _corners(survey, drawing)
    if not found:
        return []
    corners, places = [corner for corner, _ in found], list(_analyse_all(survey, found))
    if problem.dimension == 3:
        return _one_for_each_edge(corners, places)
    # A corner takes up room even if the solution is smooth there. A mere point on a wall does not.
    pairs = zip(corners, places, strict=True)
    places = [place for corner, place in pairs if place.exponent < SMOOTH or not corner.passing]
    if not any(map(_of_note, places)):
        return places
    room = iter(drawing.clearances(np.array([tip for place in places for tip in place.tips]).T))
    return [replace(p, clearance=float(min(next(room) for _ in p.tips))) for p in places]


def _corners(survey: Survey, drawing: Drawing) -> list[Found]:
    problem = survey.problem
    marked = survey.apexes() if problem.dimension == 2 else []
    corners = drawing.corners(marked)
    if problem.periodic and problem.dimension == 2 and corners:
        # A corner may touch a periodic wall from one side, with nothing at its image.
        images = problem.with_images(np.array([corner.point for corner in corners]).T)
        corners = drawing.corners([*marked, *images.T[len(corners) :]])
    found = list(zip(corners, survey.surroundings(corners), strict=True)) if corners else []
    if problem.dimension == 2:
        return list(joined(problem, found))
    return [
        (corner, around)
        for corner, around in found
        if not (on_periodic_wall(problem, around) and passes_straight_through(survey, corner))
    ]


def _analyse_all(survey: Survey, found: Sequence[Found]) -> Iterator[Place]:
    """With constant data, straight-sided corners that look alike are analysed once."""
    known: dict[object, Place] = {}
    for corner, around in found:
        look: object = object()
        if survey.uniform and all(ray.straight for ray in around.rays):
            pairs = zip(around.rays, around.sectors, strict=True)
            look = tuple((r.condition, s.material, round(s.opening, 12)) for r, s in pairs)
        if look not in known:
            known[look] = _analyse(survey.problem, corner, around)
        direction = corner.frame[2] if len(corner.frame) == 3 else None
        yield replace(
            known[look],
            point=corner.point,
            direction=direction,
            rays=around.rays,
            sectors=around.sectors,
        )


def _one_for_each_edge(corners: Sequence[Corner], places: Sequence[Place]) -> list[Place]:
    strongest: dict[int, Place] = {}
    for corner, place in zip(corners, places, strict=True):
        if place.exponent < strongest.setdefault(corner.edge, place).exponent:
            strongest[corner.edge] = place
    return list(strongest.values())


def _analyse(problem: Problem, corner: Corner, around: Surroundings) -> Place:
    """The corner as a place, with its cause still to be put into words."""
    walls = [problem.conditions[r.condition].wall for r in around.rays if r.condition is not None]
    if problem.revolution and (0, -1) in walls:
        return _analyse_on_axis(problem, corner, around)
    place = _analyse_in_plane(problem, corner, around)
    if on_periodic_wall(problem, around):  # Its two halves could not be joined.
        guess = min(place.exponent, _UNKNOWN_EXPONENT)
        place = replace(place, exponent=guess, eigenvalue=min(place.eigenvalue, guess), cusp=True)
    return place


def _analyse_on_axis(problem: Problem, corner: Corner, around: Surroundings) -> Place:
    """Where all is flat, u is smooth just if it would be so beside a plane of symmetry."""
    # A source that was derived holds u_x/x, which has no series term by term.
    source = Data.of("source", 0) if problem.source.key == EXACT else problem.source
    place = _analyse_in_plane(replace(problem, revolution=0, source=source), corner, around)
    if is_flat(around.rays):
        made_to_fit = problem.source.key == EXACT and not place.rough_data
        whole = abs(place.exponent - round(min(place.exponent, SMOOTH))) < _WHOLE
        return replace(place, exponent=math.inf) if made_to_fit and whole else place
    exponent = cone_exponent(around.rays, around.sectors)
    cause = "the tip of a cone on the axis"
    return replace(
        place, cause=cause, exponent=min(exponent, place.exponent, 2), eigenvalue=exponent
    )


def _analyse_in_plane(problem: Problem, corner: Corner, around: Surroundings) -> Place:
    regular = all(arm.regular for arm in corner.arms)
    narrowest = min(sector.opening for sector in around.sectors)
    tangent = narrowest < (10 * TANGENT if regular else NARROW)
    stretch = corner.frame[:2] / np.sqrt(problem.axis_factors)
    least, fractional, whole = _spectrum(around.wedges(stretch))
    if tangent or not regular:
        fractional, whole = min(least, _UNKNOWN_EXPONENT if tangent else math.inf), 0

    rays = around.rays if regular else [replace(ray, straight=True) for ray in around.rays]
    size = max(high - low for low, high in problem.box)
    length = min([size, *(_radius_of_curvature(ray, corner) for ray in rays if not ray.straight)])
    expansion = Expansion(problem, corner.point, corner.frame, rays, around.sectors, length)
    logarithm = expansion.first_logarithm(whole)
    return Place(
        point=corner.point,
        cause="",
        exponent=float(min(fractional, logarithm, expansion.rough_exponent)),
        eigenvalue=least,
        rays=around.rays,
        sectors=around.sectors,
        infinite_flows=tuple(around.infinite_flows()) if logarithm == 0 else (),
        cusp=tangent or not regular,
        rough_data=expansion.rough_exponent < SMOOTH,
    )


def _radius_of_curvature(ray: Ray, corner: Corner) -> float:
    """Roughly, from how far the probe has left the tangent."""
    x, y = corner.frame[:2] @ (ray.probe - ray.tip)
    departure = abs(y * math.cos(ray.angle) - x * math.sin(ray.angle))
    return float((x * x + y * y) / (2 * departure)) if departure else math.inf


def _spectrum(wedges: Sequence[Wedge]) -> tuple[float, float, int]:
    """The least eigenvalue, the least that is not whole, and the greatest whole one below that."""
    least = fractional = math.inf
    whole = [0]
    for wedge in wedges:
        for power in wedge.eigenvalues():
            least = min(least, power)
            if power >= SMOOTH - _WHOLE:
                break
            if abs(power - round(power)) > _WHOLE or power < 0.5:
                fractional = min(fractional, power)
                break
            whole.append(round(power))
    return least, fractional, max(k for k in whole if k < fractional)
