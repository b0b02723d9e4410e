"""Whether a solution conserves what it should:

    Σ flows = ∫ source + ∫ sigma u + ∫ capacity (u_t + velocity · grad u) + ∫ [beta du/dn]

A scheme that is not conservative leaks at a corner, and one that samples its data can take in too
much or too little. Neither need show along a ladder of grids, but both show here.
"""

import itertools
from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np

from fdrun.arrays import Bools, Floats, largest
from fdrun.drivers.solution import Solution
from fdrun.formulas import Formula
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.region import EDGE, OUTSIDE, Region
from fdrun.measures.flows import Flows
from fdrun.measures.integrals import weighted
from fdrun.problems.derived import EXACT
from fdrun.problems.diffusion import Problem

_NOTHING_FLOWS = 1e4
"""Flows of less than this many times their round-off are too small to balance."""
_SETTLED = 100
"""Nor can those be balanced that are less than this many times what the error in time drives."""
_MOST_BOXES = 20_000
"""Beside those of the coarse grid, for the integral of a source."""


def scheme_totals(solution: Solution) -> dict[str, float]:
    """A conservative scheme's own integrals of the source, the sink and the storage."""
    if solution.totals is not None:
        return dict(solution.totals)
    system, vector = solution.discretisation, solution.solved.values
    if system is None or solution.flows is None:
        return {}
    problem, unknown = system.problem, system.operator.unknown
    totals = {
        "source": np.sum(system.sample(problem.source, problem.time) * unknown),
        "sink": np.sum(system.sample(problem.sigma, problem.time) * vector),
    }
    if problem.velocity:
        totals["advection"] = np.sum(system.advected(vector, problem.time))
    if solution.rate is not None:
        storage = system.operator.apply(vector) - system.forcing(problem.time)
        totals["storage"] = np.sum(storage * (system.mass != 0))
    return {name: float(total * np.prod(system.cut.grid.spacing)) for name, total in totals.items()}


def imbalance(flows: Flows, own_totals: Mapping[str, float], noise: float) -> float | None:
    """What the terms fail to add up to, over half the sum of their sizes.

    The size of a term counts what it adds and what it takes. None where the balance says nothing:
    if a flow is infinite, if nothing flows, or if the data alone fix every term. `noise` is u's.
    """
    problem = flows.problem
    depends_on_u = flows.conductance.any() or set(flows.densities) - {"source"}
    if flows.infinite or not (depends_on_u or problem.stand_in is not None):
        return None
    missing, size = flows.net.sum() - flows.absorbed.sum(), flows.gross.sum()
    size += np.abs(flows.absorbed).sum()
    for name, (by_block, shares) in flows.amounts.items():
        total = own_totals.get(name, float(by_block.sum() + shares.sum()))
        if (
            name == "source"
            and problem.source.key != EXACT
            and not problem.source.piecewise_constant
            and not problem.source.uses("u")
        ):
            total = true_source(problem)
        missing -= total
        size += max(abs(total), np.abs(by_block).sum() + np.abs(shares).sum())
    doubt = _NOTHING_FLOWS * noise + _SETTLED * (flows.solution.time_error or 0.0)
    if size <= doubt * (flows.conductance.sum() + _inner_conductance(flows)) or not size:
        return None
    return float(abs(missing) / (size / 2))


def _inner_conductance(flows: Flows) -> float:
    """Roughly, what a unit error in u adds to the terms within the body, even an insulated one."""
    problem, cut = flows.problem.stand_in or flows.problem, flows.quadrature.cut
    if flows.solution.rate is None and problem is flows.problem and not problem.velocity:
        return 0.0
    beta, sigma = (
        largest(np.asarray(data.on(cut, problem.time))) for data in (problem.beta, problem.sigma)
    )
    return float((beta / np.ptp(problem.box, axis=1).max() ** 2 + sigma) * flows.quadrature.volume)


_true_sources: "WeakKeyDictionary[Problem, float]" = WeakKeyDictionary()


def true_source(problem: Problem) -> float:
    """The integral of the source, on boxes that are halved until they resolve it."""
    if problem not in _true_sources:
        _true_sources[problem] = _integral_of_source(problem)
    return _true_sources[problem]


def _integral_of_source(problem: Problem) -> float:
    at_time = problem.source.map(lambda formula: formula.substitute(t=Formula(problem.time)))
    blocks, jumps = Blocks(problem.coarse_grid(), 2), at_time.jumps()
    regions, total = [problem.region, *problem.partition.regions, *jumps], 0.0
    formulas = [formula for formula in at_time.distinct if formula.constant is None]
    unresolved = _Unresolved(formulas, jumps)
    chosen = blocks.survey(problem.region) != OUTSIDE
    for rule, _ in blocks.rules(regions, chosen, 6 if problem.dimension < 3 else 5, unresolved):
        total += float(
            weighted(problem, rule).weights
            @ at_time.at(rule.points, problem.partition.side_at(rule.points))
        )
    return total


class _Unresolved:
    """Whether two low Gauss rules disagree on a box, or bounds show a peak that both miss."""

    def __init__(self, formulas: list[Formula], jumps: list[Region]) -> None:
        self.formulas, self.jumps = formulas, jumps
        self.scale, self.budget = 0.0, _MOST_BOXES

    def __call__(self, low: Floats, high: Floats) -> Bools:
        volume, doubt = np.prod(high - low, axis=0), np.zeros(low.shape[1])
        for formula in self.formulas:
            (rough, _), (fine, seen) = (_mean(formula, low, high, points) for points in (3, 4))
            bound = np.abs(formula.bounds(low, high)).max(axis=0)
            missed = np.where(np.isfinite(bound) & (bound > 10 * seen), bound, 0)
            doubt = np.maximum(doubt, volume * np.maximum(np.abs(fine - rough), missed))
            self.scale = max(self.scale, float(volume @ np.abs(fine)))
        split = doubt > 1e-8 * self.scale
        for jump in self.jumps:  # The rule follows those by itself.
            split &= jump.survey(low, high) != EDGE
        worst_first = np.flatnonzero(split)[np.argsort(-doubt[split])]
        split[worst_first[self.budget // 2 ** (len(low) + 1) :]] = False
        self.budget -= int(split.sum()) * 2 ** len(low)
        return np.asarray(split)


def _mean(formula: Formula, low: Floats, high: Floats, points: int) -> tuple[Floats, Floats]:
    """A Gauss rule's mean over each box, and the largest size that it sees."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    index = np.array(list(itertools.product(range(points), repeat=len(low)))).T
    places = low[:, :, None] + (high - low)[:, :, None] * (nodes[index][:, None] + 1) / 2
    values = np.nan_to_num(formula.raw(places), posinf=0, neginf=0)
    return values @ np.prod(weights[index] / 2, axis=0), np.abs(values).max(axis=1)
