"""Corners on periodic walls.

The survey takes a periodic wall for a wall like any other, and so finds a part of such a corner at
each of its images. In the plane the parts are joined here into one corner, with the periodic wall
as an interface through it. Each sector stays at its own image, where its formulas hold.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats
from fdrun.geometry.corners import Corner
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular_places import Ray, Sector
from fdrun.problems.singular_survey import Surroundings, Survey

Found = tuple[Corner, Surroundings]

_SAME = 1e-7
"""Of two angles; and as a share of the box, of two points."""
_SAMPLES_AROUND = 360


def on_periodic_wall(problem: Problem, around: Surroundings) -> bool:
    return any(_is_periodic(problem, ray) for ray in around.rays)


def _is_periodic(problem: Problem, ray: Ray) -> bool:
    return ray.condition is not None and problem.conditions[ray.condition].kind == "periodic"


def joined(problem: Problem, found: Sequence[Found]) -> Iterator[Found]:
    """The corners in the plane, with those on periodic walls joined to their images."""
    waiting = []
    for corner, around in found:
        if on_periodic_wall(problem, around):
            waiting.append((corner, around))
        else:
            yield corner, around
    tolerance = _SAME * np.ptp(problem.box, axis=1).max()
    waiting.sort(key=lambda pair: pair[0].point.sum())
    while waiting:
        images = problem.with_images(waiting[0][0].point[:, None])
        apart = [np.abs(images.T - corner.point).max(axis=1).min() for corner, _ in waiting]
        parts = [pair for pair, gap in zip(waiting, apart, strict=True) if gap < tolerance]
        waiting = [pair for pair, gap in zip(waiting, apart, strict=True) if gap >= tolerance]
        arms = tuple(arm for corner, _ in parts for arm in corner.arms)
        passing = all(corner.passing for corner, _ in parts)
        whole = _whole_turn(problem, [around for _, around in parts])
        yield replace(parts[0][0], arms=arms, passing=passing), whole


def _whole_turn(problem: Problem, parts: Sequence[Surroundings]) -> Surroundings:
    """The sectors in the domain by their angles, with one outside it in each gap between them."""
    inside = [
        (part, k) for part in parts for k, sector in enumerate(part.sectors) if sector.material
    ]
    inside.sort(key=lambda pair: (pair[0].rays[pair[1]].angle + _SAME) % math.tau)
    entries: list[tuple[Ray, Sector, float, float]] = []
    for (earlier, j), (part, k) in zip([inside[-1], *inside], inside, strict=False):
        ray, sector, last = part.rays[k], part.sectors[k], (j + 1) % len(earlier.rays)
        end = earlier.rays[last]
        if _is_periodic(problem, ray) and _is_periodic(problem, end):
            seam, gain = _seam(problem, end, earlier.sectors[j], ray, sector)
            entries.append((seam, sector, math.nan, gain))
            continue
        if end is not ray:
            gap = Sector(0, (ray.angle - end.angle) % math.tau, 0.0, end.probe + end.across)
            entries.append((end, gap, earlier.held[last], 0.0))
        entries.append((ray, sector, part.held[k], part.jump[k]))

    first = next((k for k in range(len(entries)) if not entries[k - 1][1].material), 0)
    rays, sectors, held, jump = zip(*entries[first:], *entries[:first], strict=True)
    angles = rays[0].angle + np.cumsum([0, *(sector.opening for sector in sectors[:-1])])
    turned = tuple(replace(ray, angle=float(a)) for ray, a in zip(rays, angles, strict=True))
    return Surroundings(turned, sectors, np.array(held), np.array(jump))


def _seam(
    problem: Problem, end: Ray, before: Sector, start: Ray, after: Sector
) -> tuple[Ray, float]:
    """The periodic wall between two sectors as an interface, and what u gains across it."""
    normal = end.across / np.linalg.norm(end.across)
    sides = np.array([before.material]), np.array([after.material])
    across = problem.across_period(end.probe[:, None], normal[:, None], *sides)
    contact = bool(across.resistance()[0] > 0)
    seam = replace(start, kind="interface", condition=None, periodic=True, contact=contact)
    return seam, float(across.jumps(problem.time)[0][0])


def passes_straight_through(survey: Survey, corner: Corner) -> bool:
    """In 3D: whether the faces that meet a periodic wall at this edge go on without a kink."""
    angles = (np.arange(_SAMPLES_AROUND) + 0.5) * math.tau / _SAMPLES_AROUND
    radius = np.linalg.norm(corner.arms[0].probe - corner.point)
    offsets = radius * corner.frame[:2].T @ np.array([np.cos(angles), np.sin(angles)])
    material = survey.material(_in_cell(survey.problem, corner.point[:, None] + offsets))
    changes = np.flatnonzero(material != np.roll(material, 1))
    if len(changes) != 2:
        return not len(changes)
    return bool(abs(changes[1] - changes[0] - _SAMPLES_AROUND / 2) <= 2)


def _in_cell(problem: Problem, points: Floats) -> Floats:
    for axis in problem.periodic:
        low, high = problem.box[axis]
        points[axis] = low + (points[axis] - low) % (high - low)
    return points
