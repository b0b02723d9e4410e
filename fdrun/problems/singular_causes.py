"""Why a place is singular, in the words of a warning."""

import math
from collections.abc import Sequence

from fdrun.problems.diffusion import Problem
from fdrun.problems.singular_places import Place, Ray
from fdrun.problems.singular_survey import NARROW

_STRAIGHT = 1e-6
"""An opening within this of 180 degrees is no corner."""


def cause_of(place: Place, problem: Problem) -> str:
    corner = "a corner" if problem.dimension == 2 else "an edge"
    walls = [ray for ray in place.rays if ray.kind == "wall"]
    inside = [sector for sector in place.sectors if sector.material]
    names = [_name(problem, k) for k in sorted({sector.material for sector in inside})]
    cusp = place.cusp and min(sector.opening for sector in place.sectors) < NARROW
    unnamed = names == ["the inside", "the outside"] and all(r.kind != "data" for r in place.rays)
    jump = "the Dirichlet data jump"

    if any(ray.periodic for ray in place.rays):
        cause = "the shape or the data are not smooth across the periodic wall"
    elif len(walls) > 2:
        cause = "the wall touches itself"
    elif unnamed and (walls or len(place.rays) > 2):
        cause = "the interface meets the wall" if walls else "the interface meets itself"
    elif walls and len(names) > 1:
        cause = f"{_listed([*names, 'the wall'])} meet"
    elif len(names) > 2 or (len(names) == 2 and len(place.rays) > 2):
        cause = f"{_listed(names)} meet"
    elif walls:
        opening = sum(sector.opening for sector in inside)
        if abs(opening - math.pi) < _STRAIGHT:
            return jump if place.infinite_flows else _along_the_wall(place, problem, walls)
        if cusp:
            cause = f"a cusp between {_kinds(problem, walls)}"
            return f"{jump} at {cause}" if place.infinite_flows else cause
        cause = f"{corner} of {_degrees(opening)} between {_kinds(problem, walls)}"
        if place.infinite_flows:
            return f"{jump} at {corner} of {_degrees(opening)}"
        if place.rough_data:
            return f"{cause}, where the data are not smooth"
        return cause
    else:
        least = min(sector.opening for sector in inside)
        edge = "the interface" if unnamed else f"the interface between {_listed(names)}"
        if len(names) == 1:
            edge = f"the edge along which {_varying(problem)} changes formula"
        if abs(least - math.pi) < _STRAIGHT:
            return f"the curvature or the data change abruptly on {edge}"
        if not cusp:
            return f"{corner} of {_degrees(least)} in {edge}"
        return f"a cusp in {edge}"
    if cusp:
        cause += ", in a cusp"
    return f"{cause}, and {jump}" if place.infinite_flows else cause


def _along_the_wall(place: Place, problem: Problem, walls: Sequence[Ray]) -> str:
    first, second = sorted(_kind(problem, wall) for wall in walls)
    if first != second:
        return f"the condition changes from {first} to {second}"
    if len(place.rays) > 2:
        return f"{_varying(problem)} changes formula at the wall"
    if place.rough_data:
        return (
            f"the {first} data are not smooth"
            if walls[0].straight
            else "the wall or its data are not smooth"
        )
    smooth_join = walls[0].level.expr is not walls[1].level.expr
    if (
        smooth_join
        and place.exponent >= (2 if walls[0].dirichlet else 1)
        and len(place.conditions) == 1
    ):
        return "the wall's curvature changes abruptly"
    derivative = place.exponent - (0 if walls[0].dirichlet else 1)
    return f"the {first} data {'jump' if derivative <= 0 else 'have a kink'}"


def _name(problem: Problem, material: int) -> str:
    name = problem.names[material - 1] if problem.names else f"material {material}"
    return f"the {name}" if name in ("inside", "outside", "rest") else name


def _kind(problem: Problem, wall: Ray) -> str:
    assert wall.condition is not None
    return "Dirichlet" if wall.dirichlet else problem.conditions[wall.condition].kind.capitalize()


def _kinds(problem: Problem, walls: Sequence[Ray]) -> str:
    first, second = sorted(_kind(problem, wall) for wall in walls)
    return f"{first} walls" if first == second else f"a {first} and a {second} wall"


def _varying(problem: Problem) -> str:
    """The coefficient that has branches, if only one has."""
    data = {"the source": problem.source, "sigma": problem.sigma, "beta": problem.beta}
    names = [name for name, datum in data.items() if datum.branches]
    return names[0] if len(names) == 1 else "a coefficient or the source"


def _degrees(angle: float) -> str:
    return f"{math.degrees(angle):.4g} degrees"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
