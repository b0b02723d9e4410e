"""What a problem needs of its patches, whatever the grid.

The plan is made on a coarse reference grid: a fan at each singular point, and enough halvings of
the spacing that every fan and every small feature spans a few steps. What would cost too much is
left out, and listed.
"""

import math
import weakref
from collections.abc import Iterator, Sequence

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable
from fdrun.patches.band import Band
from fdrun.patches.collar import Collar, collars
from fdrun.patches.edge_samples import material_at
from fdrun.patches.fan import Fan
from fdrun.patches.narrow_data import narrow_data
from fdrun.patches.near_axis import near_axis
from fdrun.patches.needs import GRADING, MOST_LEVELS, Needs, halvings, in_cusp
from fdrun.patches.periodic_fan import PeriodicFan
from fdrun.patches.small_features import small_features
from fdrun.patches.thin_layers import Banding
from fdrun.patches.zones import ball_radii, zones_at
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import Place, sharp_corners, singular_places, smooth_corners

_REFERENCE, _REFERENCE_ACROSS = (32, 32, 16), (1, 8, 4)
"""By dimension, the reference grid's intervals along the box, and its fewest across."""
_FAN_STEPS, _CLEARANCE_STEPS = 10.5, 14.0
"""The fewest steps in a fan's radius, and from its tip to the next edge."""
_WIDER = 1.8
"""The fits at an edge reach several steps into the material. So they must keep this many times as
far from a singular point as the centred stencils do."""
_RIM_TO_CORNER = 12
"""In a nested grid's steps, how far its rim must keep from a corner that has no fan."""
_MOST_NODES = (10_000, 250_000, 120_000)
"""By dimension, what the nested grids may hold on the reference grid."""
_IDLE_NODES = 50
"""A grid at a periodic wall spans the box. So many of its unused nodes cost as much as one used."""
_MOST_FANS = 200


@immutable
class Plan:
    reference: Grid
    periodic: tuple[int, ...]
    fans: tuple[Fan, ...]
    bands: tuple[Band, ...]
    collars: tuple[Collar, ...]
    needs: Needs
    unserved: tuple[Place, ...]
    """The singular places that have no fan."""
    unresolved: Floats
    """Points of features that are too small for the nested grids to afford."""


def coarsest_grid(problem: Problem) -> int:
    """The n that the patches are planned for. A ladder gains nothing by starting below it."""
    sides, k = np.ptp(problem.box, axis=1), problem.dimension - 1
    return max(_REFERENCE[k], math.ceil(_REFERENCE_ACROSS[k] * sides.max() / sides.min() - 1e-9))


_PLANS: "weakref.WeakKeyDictionary[Problem, Plan]" = weakref.WeakKeyDictionary()


def plan_for(problem: Problem) -> Plan:
    if problem not in _PLANS:
        _PLANS[problem] = _make_plan(problem)
    return _PLANS[problem]


def _make_plan(problem: Problem) -> Plan:
    reference, dimension = Grid.over(problem.box, coarsest_grid(problem)), problem.dimension
    h, places = float(reference.spacing.max()), singular_places(problem)
    fans, banding, holes, needs = _features(problem, reference)
    for hole in holes:
        needs = needs[hole.share(needs.points) > 0.5]
    at_holes = [
        Needs.of(c.centre, halvings(h, np.array([c.size / _FAN_STEPS])), c.size) for c in holes
    ]
    needs = Needs.join(dimension, [needs, *at_holes, near_axis(problem, reference, fans)])

    radii = np.array([fan.size for fan in fans])
    room = np.array([fan.place.clearance for fan in fans])
    levels = halvings(h, np.minimum(radii / _FAN_STEPS, room / _CLEARANCE_STEPS))
    tips = np.reshape([fan.centre for fan in fans], (-1, dimension)).T
    needs = Needs.join(dimension, [needs, Needs.of(tips, levels, radii)])
    more = [*_towards_edges(problem, needs, reference), *([banding.needs()] if banding else [])]
    needs = Needs.join(dimension, [needs, *more])
    if dimension == 2 and len(needs):
        needs = _around_smooth_corners(problem, needs, h)

    deepest = _affordable_depth(needs, reference, tuple(problem.periodic))
    fans = [fan for fan, level in zip(fans, levels, strict=True) if level <= deepest]
    return Plan(
        reference=reference,
        periodic=tuple(problem.periodic),
        fans=tuple(fans),
        bands=tuple(banding.within(deepest)) if banding else (),
        collars=tuple(hole for hole in holes if hole.size / _FAN_STEPS >= h / 2**deepest),
        needs=needs[needs.level <= deepest],
        unserved=_without_fan(places, fans),
        unresolved=needs.points[:, needs.level > deepest],
    )


def _without_fan(places: Sequence[Place], fans: Sequence[Fan]) -> tuple[Place, ...]:
    served = {id(fan.place) for fan in fans}
    return tuple(place for place in places if id(place) not in served)


def _features(
    problem: Problem, reference: Grid
) -> tuple[list[Fan], Banding | None, list[Collar], Needs]:
    """The fans, bands and collars, and what the rest of the shape and the data need.

    A fan takes over the features within it, but must keep as far from a small hole or a narrow
    source as from another corner. So a first search finds those, and a second the thin layers.
    """
    dimension, places = problem.dimension, singular_places(problem)
    singular = _points_of(places, dimension)
    fans = _fans(problem, singular)
    in_data, found = narrow_data(problem, reference, fans), small_features(problem, reference, fans)
    small = Needs.join(dimension, [in_data, found.bends])
    h, others = float(reference.spacing.max()), np.hstack([singular, in_data.points])
    holes = list(collars(problem, h, found.bends, found.edge_points, others))
    if not len(found.layers) and not (places and len(small)):
        return fans, None, holes, small
    if len(small):
        fans = _fans(problem, np.hstack([singular, small.points]))
    unserved = _points_of(_without_fan(places, fans), dimension)
    banding = Banding(problem, h, singular, unserved, found, small)
    found = small_features(problem, reference, fans, banding.take)
    needs = Needs.join(dimension, [in_data, found.bends, found.layers])
    needs = needs[~in_cusp(needs.points, needs.level, unserved, h)]
    return fans, banding if banding.bands else None, holes, needs


def _points_of(places: Sequence[Place], dimension: int) -> Floats:
    return np.reshape([tip for place in places for tip in place.tips], (-1, dimension)).T


def _fans(problem: Problem, singular: Floats) -> list[Fan]:
    """If there are too many, those with the least room go without, and all that are like them."""
    places = [*singular_places(problem), *sharp_corners(problem)] if problem.dimension == 2 else []
    if len(places) > _MOST_FANS:
        least = 2 * sorted(place.clearance for place in places)[-_MOST_FANS - 1]
        places = [place for place in places if place.clearance > least]
    sorts = [PeriodicFan if len(place.tips) > 1 else Fan for place in places]
    fans = (sort.at(problem, place, singular) for sort, place in zip(sorts, places, strict=True))
    return list(filter(None, fans))


def _towards_edges(problem: Problem, needs: Needs, reference: Grid) -> Iterator[Needs]:
    """Wider balls, at each level at which a corner or a small hole faces an edge."""
    dimension, needs = problem.dimension, needs[needs.graded]
    if dimension != 2:  # In 1D a wall costs no accuracy, and in 3D they would cost too many nodes.
        return
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False) + 0.07  # Off the axes, which edges like.
    directions = np.array([np.cos(angles), np.sin(angles)])
    for level in range(1, min(int(needs.level.max(initial=0)), MOST_LEVELS) + 1):
        step, points = (
            float(reference.spacing.max()) / 2**level,
            needs.points[:, needs.level >= level],
        )
        _, apart = np.unique(points // (4 * step), axis=1, return_index=True)
        radii = GRADING[dimension - 1] * step * np.linspace(0.5, _WIDER, 4)
        rays = points[:, apart, None, None] + (directions[:, :, None] * radii)[:, None]
        materials = material_at(problem, rays)
        crossing = np.any((materials != materials[..., :1]) & (materials[..., :1] > 0), axis=2)
        # One ray alone may merely graze an edge that starts at the point itself.
        facing: Ints = np.count_nonzero(crossing, axis=1) >= dimension
        yield Needs.of(points[:, apart], level * facing, radii[-1])


def _around_smooth_corners(problem: Problem, needs: Needs, h: float) -> Needs:
    """The needs, with a ball around each smooth corner that a zone comes near.

    The fits in a corner have large weights. They are stable together, but need not be when a rim
    shares them out between two grids, and then a heat problem would blow up.
    """
    corners = [tip for place in smooth_corners(problem) for tip in place.tips]
    for level in range(min(int(needs.level.max()), MOST_LEVELS), 0, -1):
        step, waiting = h / 2**level, []
        present = needs[needs.level >= level]
        radii = ball_radii(present, level, step, step, order=6)
        for point in corners:
            beyond = np.linalg.norm(present.points - point[:, None], axis=0) - radii
            if beyond.min() < _RIM_TO_CORNER * step:
                needs = Needs.join(2, [needs, Needs.of(point[:, None], np.array([level]))])
            else:
                waiting.append(point)
        corners = waiting
    return needs


def _affordable_depth(needs: Needs, reference: Grid, periodic: tuple[int, ...]) -> int:
    """The most levels whose nodes stay within the limit."""
    total = 0
    for level in range(1, min(int(needs.level.max(initial=0)), MOST_LEVELS) + 1):
        zones = zones_at(level, needs, reference, reference, 6, periodic)
        total += sum(
            max(zone.nodes, zone.grid.size // _IDLE_NODES * bool(periodic)) for zone in zones
        )
        if total > _MOST_NODES[reference.dimension - 1]:
            return level - 1
    return MOST_LEVELS
