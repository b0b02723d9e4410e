"""Whether a problem's data are valid wherever they are needed, and each of its parts has effect."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fdrun.arrays import Floats, show_point
from fdrun.checks.resolution import find_jump
from fdrun.errors import IllPosedError, Mistake, in_problem, quote
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid, roundoff
from fdrun.geometry.region import OUTSIDE, Region
from fdrun.measures.integrands import Integrand
from fdrun.problems.coarse_rules import coarse_rules, wall_of
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.schema.sections import DiffusionSpec

_CHEAP_NODES = 300_000
"""Larger grids are checked by their own runs, which make the same evaluations."""


def cheap_cuts(problem: Problem, ladder: Sequence[int]) -> list[Cut]:
    """The cuts on which to check, from coarse to fine."""
    grids = (Grid.over(problem.box, n) for n in ladder)
    cuts = [problem.cut(grid) for grid in grids if grid.size <= _CHEAP_NODES]
    return cuts or [problem.rough_cut(ladder[0])]


def check_probes(problem: Problem, probes: Floats) -> Iterator[Mistake]:
    for k in np.flatnonzero(problem.region.locate(probes, 4 * roundoff(problem.box)) == OUTSIDE):
        point = show_point(probes[:, k])
        yield ("probes", int(k)), f"{point} is outside the domain. Move it inside, or remove it."


def check_requests(
    problem: Problem, lines: Mapping[str, Floats], integrands: Sequence[Integrand]
) -> Iterator[Mistake]:
    for name, points in lines.items():
        if np.all(problem.region.locate(points, 4 * roundoff(problem.box)) == OUTSIDE):
            yield ("lines", name), "the line lies outside the domain. Move its ends, or remove it."
    blocks = Blocks(problem.coarse_grid(), 1)
    for integrand in integrands:
        if integrand.where and np.all(blocks.survey(problem.region & integrand.where) == OUTSIDE):
            message = "it holds nowhere in the domain. Widen it, or remove it."
            yield ("integrals", integrand.name, "where"), message


def check_diffusion(problem: Problem, exact: Data | None, cuts: list[Cut]) -> Iterator[Mistake]:
    for cut in cuts:
        for data in filter(
            None, [problem.beta, problem.sigma, problem.source, *problem.velocity, exact]
        ):
            data.on(cut, problem.time)
        _check_edges(problem, cut)
    yield from _check_conditions(problem, cuts[-1])
    if jump := find_jump(problem.beta, cuts[-1]):
        raise IllPosedError(
            f"{jump.text}, which is not on an interface. List the regions under 'materials', as "
            "in [{name: core, where: r < 0.5, beta: 10}], each with its own beta.",
            jump.key,
        )


def _check_edges(problem: Problem, cut: Cut) -> None:
    boundary = problem.boundary_of(cut)
    boundary.values(problem.time)
    # beta may vanish on a Neumann wall, as it does on the axis of a cylinder.
    boundary.evaluate(problem.beta, boundary.coefficients()[1] == 0)
    interface = problem.interface_of(cut)
    interface.betas(problem.time)
    interface.jumps(problem.time)
    interface.resistance()


def _check_conditions(problem: Problem, cut: Cut) -> Iterator[Mistake]:
    """Every stretch of the boundary has a condition, and every condition has a stretch."""
    if not any(condition.where for condition in problem.typed_conditions):
        return
    used = set(problem.boundary_of(cut).chosen.tolist())
    for _, surface in coarse_rules(problem, 2):
        wall = wall_of(problem, surface)[1]
        # A wall that ends on the axis has slivers there, which are no stretch of it.
        on_axis = (wall.points[0] <= wall.roundoff[0]) & bool(problem.revolution)
        used |= set(wall.chosen[~on_axis].tolist())
    for k, condition in enumerate(problem.typed_conditions):
        if not condition.where or k in used or _selects_periodic(problem, cut, condition.where):
            continue
        if _selects_axis(problem, cut, condition.where):
            if not (condition.kind == "neumann" and condition.value.constant == 0):
                yield (
                    ("problem", "boundary", k, "where"),
                    "it selects only the axis, which has no area and takes no condition. Remove "
                    "it, or give the body a bore: start the box at a radius above 0.",
                )
        else:
            yield (
                ("problem", "boundary", k, "where"),
                "it holds nowhere on the boundary that is left for it, so the condition has no "
                "effect. On the region's own edge < fails and <= holds: widen it, or remove it.",
            )


def _selects_periodic(problem: Problem, cut: Cut, where: Region) -> bool:
    """Whether it holds on a periodic wall and nowhere else, which has a message of its own."""
    wall = problem.boundary_of(cut)
    inside = cut.grid.points(cut.crossings.node)
    on_wall = where.contains(wall.points[:, wall.periodic], cut.grid.roundoff).any()
    return bool(on_wall and not where.contains(inside, cut.grid.roundoff).any())


def _selects_axis(problem: Problem, cut: Cut, where: Region) -> bool:
    points = cut.crossings.point[:, cut.crossings.point[0] <= cut.grid.roundoff[0]]
    return bool(problem.revolution and where.contains(points, cut.grid.roundoff).any())


def uncrossed_conditions(problem: Problem, cut: Cut) -> Iterator[Mistake]:
    """Those that a method cannot see if it knows the boundary only where grid lines cross it."""
    # If a finer grid than this cut's is to be run, that may cross them.
    if cut.grid.size * 2**problem.dimension > _CHEAP_NODES or len(problem.conditions) < 2:
        return
    seen = set(problem.boundary_of(cut).chosen.tolist())
    for k, condition in enumerate(problem.typed_conditions):
        if condition.where and k not in seen and not _selects_axis(problem, cut, condition.where):
            yield (
                ("problem", "boundary", k, "where"),
                "no grid line crosses the stretch of boundary that it selects. Use finer grids, "
                "or name no method, so that fdrun refines the grid there.",
            )


def what_meets(problem: Problem, cut: Cut) -> tuple[set[int], set[tuple[int, int]]]:
    """The materials that hold somewhere, and the pairs that touch, each with its lower first."""
    c, wanted = cut.crossings, {contact.between for contact in problem.coupling.contacts}
    materials = set(c.side.tolist())
    pairs = set(zip(c.side.tolist(), c.beyond.tolist(), strict=True))
    if len(materials) == problem.partition.count and not wanted:
        return materials, pairs
    # The grid may miss a small material, and may cross where two meet at a mere point.
    pairs = set()
    for rule, surface in coarse_rules(problem, 2):
        materials |= set(problem.partition.side_at(rule.points).tolist())
        _, interface = problem.interface_among(surface.rule.points, surface.normal)
        sides = np.sort([interface.side, interface.beyond], axis=0)
        pairs |= set(zip(sides[0].tolist(), sides[1].tolist(), strict=True))
    return materials, pairs


def check_materials(problem: Problem, spec: DiffusionSpec, cut: Cut) -> Iterator[Mistake]:
    """Each listed material holds somewhere, and each contact is between neighbours."""
    listed = spec.materials or []
    if not (listed or problem.coupling.contacts):
        return
    materials, pairs = what_meets(problem, cut)
    for k in range(len(listed)):
        if k + 1 not in materials:
            yield (
                ("problem", "materials", k, "where"),
                f"{quote(problem.names[k])} holds nowhere in the domain. The first material whose "
                "'where' holds applies, so list it before those that cover it, or remove it.",
            )
    unlisted_rest = len(listed) < problem.partition.count and problem.partition.count in materials
    if unlisted_rest and spec.exact is None and any(material.exact for material in listed):
        yield (
            ("problem", "materials"),
            f"the rest of the domain, {quote(problem.names[-1])}, has no 'exact'. Give the "
            "problem one, or end the list with a material that has no 'where'.",
        )
    for contact in problem.coupling.contacts:
        if contact.between not in pairs and materials.issuperset(contact.between):
            first, second = (quote(problem.names[k - 1]) for k in contact.between)
            yield (
                in_problem(contact.resistance.key_of(1))[:-1],
                f"{first} and {second} do not touch, so the contact has no effect. Name two "
                "materials that share an edge, or remove it.",
            )
