"""Write a problem as a config for fdrun, upright or turned and shifted."""

import re
from typing import Any

import shapely

from benchmarks.references.outline import outline
from benchmarks.references.problem import Condition, Convection, Datum, Dirichlet, Flux, Problem
from benchmarks.references.regions import UPRIGHT, Motion, Polygon, Region, number, pair

MARGIN = 0.04
"""The room between a turned shape and its box, relative to the upright box."""


def config(problem: Problem, motion: Motion = UPRIGHT) -> dict[str, Any]:
    if motion == UPRIGHT:
        box, domain = problem.box, problem.domain
        keys = {"box": [pair(complex(box.left, box.right)), pair(complex(box.bottom, box.top))]}
    else:
        domain = problem.body if problem.curved else _as_polygons(problem)
        keys = {"box": _box_around(problem, motion)}
    if domain:
        keys["domain"] = domain.formula(motion)
    keys |= _materials(problem, motion)
    keys["boundary"] = [
        _condition(problem, condition, motion) | _where(condition.where, motion)
        for condition in problem.conditions
    ]
    return {"problem": keys, "probes": [pair(motion(probe)) for probe in problem.probes]}


def _datum(datum: Datum, motion: Motion) -> Datum:
    if not isinstance(datum, str):
        return float(number(datum))
    if motion == UPRIGHT:
        return datum
    before = dict(zip("xy", motion.undone(), strict=True))
    return re.sub(r"\b[xy]\b", lambda variable: before[variable[0]], datum)


def _where(region: Region | None, motion: Motion) -> dict[str, str]:
    return {"where": region.formula(motion)} if region else {}


def _materials(problem: Problem, motion: Motion) -> dict[str, Any]:
    """One material needs no list, and two in perfect contact are an `interface`."""
    materials = problem.materials
    data = [{"beta": m.beta, "source": _datum(m.source, motion)} for m in materials]
    if len(materials) == 1:
        return data[0]
    if len(materials) == 2 and not problem.resistance:
        sides = {key: {"inside": data[0][key], "outside": data[1][key]} for key in data[0]}
        return {"interface": materials[0].where.formula(motion), **sides}
    listed = zip(materials, data, strict=True)
    keys = {"materials": [{"name": m.name, **d, **_where(m.where, motion)} for m, d in listed]}
    if problem.resistance:
        between = [material.name for material in materials[-2:]]
        keys["contacts"] = [{"between": between, "resistance": problem.resistance}]
    return keys


def _condition(problem: Problem, condition: Condition, motion: Motion) -> dict[str, Any]:
    """`neumann` and `robin` where beta has one value on the wall; else `flux` and `convection`."""
    betas = {m.beta for m in problem.materials[-1 if problem.curved else 0 :]}
    match condition:
        case Dirichlet(value):
            return {"dirichlet": _datum(value, motion)}
        case Flux(value):
            return {"neumann" if betas == {1} or not value else "flux": _datum(value, motion)}
        case Convection(h, ambient) if len(betas) == 1:
            value = f"{h}*({ambient})" if isinstance(ambient, str) else h * ambient
            return {"robin": {"a": h, "b": betas.pop(), "value": _datum(value, motion)}}
    return {"convection": {"h": condition.h, "ambient": _datum(condition.ambient, motion)}}


def _as_polygons(problem: Problem) -> Region:
    """A body with straight walls, as one polygon less its holes."""
    walls = [(p.start, p.end) for p in outline(problem) if p.condition]
    lines = shapely.MultiLineString([[(end.real, end.imag) for end in wall] for wall in walls])
    shape = shapely.build_area(lines).normalize().simplify(1e-12 * problem.box.size)
    region, *holes = (
        Polygon(tuple(complex(*corner) for corner in ring.coords[:-1]))
        for ring in (shape.exterior, *shape.interiors)
    )
    for hole in holes:
        region &= ~hole
    return region


def _box_around(problem: Problem, motion: Motion) -> list[list[float]]:
    """An arc lies within the triangle of its ends and its control point."""
    ends = [point for piece in outline(problem) for point in (piece.start, piece.control)]
    points = [motion(point) for point in ends if point is not None]
    margin = MARGIN * problem.box.size
    return [
        [float(f"{min(axis) - margin:.4g}"), float(f"{max(axis) + margin:.4g}")]
        for axis in ([point.real for point in points], [point.imag for point in points])
    ]
