"""Why some runs cannot be taken at face value: the symptom, the cause, its place and the cure."""

from collections.abc import Iterator, Sequence

import numpy as np

from fdrun.arrays import show_point
from fdrun.config.experiment import Variant
from fdrun.methods import METHODS
from fdrun.methods.base import Method
from fdrun.problems.singular import Place, singular_places
from fdrun.study.bars import limiting_places, order_far_from
from fdrun.study.estimates import falls_at_order
from fdrun.study.records import Run, Summary

_LOW_SHARE, _LOW_SHARE_OF_TWO_GRIDS = 0.7, 0.4
"""An observed order below this share of the method's is a symptom."""
_HARMFUL_ORDER = 1.5
"""A place that limits the order to less than this is named even if no symptom shows."""
_LARGE_IMBALANCE = 0.01
_CLOSE_GRIDS = 1.4
"""From the coarsest grid to the finest. Over a smaller range, luck outweighs the order."""
_HIGH_CONTRAST = 300
_NEAR_ROUND_OFF = 100
_GOOD_ENOUGH = 1e-6
"""Relative to its scale. Such a value draws no warning about its order."""


def doubts(
    variant: Variant, method: Method, summary: Summary, runs: Sequence[Run]
) -> Iterator[str]:
    good = [run for run in runs if run.status == "ok"]
    if not good:
        return
    finest, symptoms = good[-1], list(_symptoms(variant, summary, good))
    expected = summary.expected_order
    places = [p for p in limiting_places(variant, finest) if p.exponent < expected]
    harmful = any(
        order_far_from(p, method) < min(_HARMFUL_ORDER, _LOW_SHARE * expected) for p in places
    )
    if symptoms or (harmful and not method.conservative):
        cause = _singular(variant, method, places) if places else _other(variant, summary, good)
        yield ". ".join(
            [*symptoms[:1], *map(_capital, [*symptoms[1:], cause])] if symptoms else [cause]
        )


def infinite_flows(variant: Variant, runs: Sequence[Run]) -> Iterator[str]:
    """A note, since the user may have come for those numbers."""
    names = dict.fromkeys(name for run in runs for name in run.infinite)
    jumps = [p for p in singular_places(variant.case.problem) if p.infinite_flows] if names else []
    if jumps:
        yield (
            f"{' and '.join(names)} {'is' if len(names) == 1 else 'are'} infinite, because the "
            f"Dirichlet data jump at {show_point(jumps[0].point)}. For a finite flow, put a short "
            "insulated gap there, or use convection."
        )


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _symptoms(variant: Variant, summary: Summary, runs: Sequence[Run]) -> Iterator[str]:
    expected, estimates = summary.expected_order, summary.estimates.items()
    if summary.orders is not None:
        share = _LOW_SHARE if len(runs) > 2 else _LOW_SHARE_OF_TWO_GRIDS
        observed = [(summary.orders["max"], "the error")]
    else:
        if diverging := [name for name, e in estimates if e and e.trend == "diverging"]:
            yield f"do not use {', '.join(diverging)}: no convergence on these grids"
        share = _LOW_SHARE
        observed = [
            (e.order, name)
            for name, e in estimates
            if e
            and e.order
            and _shows_order(variant, name)
            and not _accurate(runs[-1], name, e.uncertainty)
            and not _low_by_luck(runs, name, share * expected)
        ]
    if slow := [(order, name) for order, name in observed if order and order < share * expected]:
        order, name = min(slow)
        yield f"the observed order of {name} is {order:.2f}, well below the method's {expected:g}"
    if (imbalance := runs[-1].imbalance or 0) > _LARGE_IMBALANCE and summary.orders is None:
        yield f"the flows and sources fail to balance by {imbalance:.1%} on the finest grid"


def _shows_order(variant: Variant, name: str) -> bool:
    quantity = variant.quantities[name]
    return quantity.source != "search" and quantity.highest_order == np.inf


def _low_by_luck(runs: Sequence[Run], name: str, order: float) -> bool:
    """One lucky grid can make the order of three look low, where that of four is not."""
    known = [(run.h, value) for run in runs[::-1] if (value := run.values[name]) is not None]
    return falls_at_order([h for h, _ in known], [value for _, value in known], order)


def _accurate(run: Run, name: str, uncertainty: float | None) -> bool:
    return uncertainty is not None and uncertainty <= _GOOD_ENOUGH * (
        (run.scales or {}).get(name) or 0
    )


def _singular(variant: Variant, method: Method, places: list[Place]) -> str:
    worst = min(places, key=lambda place: order_far_from(place, method))
    where = "along the edge through" if worst.direction is not None else "at"
    where = f"{where} {show_point(worst.point)}" if worst.rays else "in many places"
    others = f", and in {len(places) - 1} more" * (len(places) > 1 and bool(worst.rays))
    near, far = f"{worst.exponent:.2g}", f"{order_far_from(worst, method):.2g}"
    return (
        f"the solution is singular {where} ({worst.cause}){others}. That limits the order to "
        f"about {near} {'everywhere' if near == far else f'there, and {far} far away'}. "
        + _cure(variant, method)
    )


def _cure(variant: Variant, method: Method) -> str:
    case = variant.case
    if case.objection(METHODS["lsq6"]()) is not None:
        return "Use finer grids."
    if case.problem.dimension == 2 and not method.adds_patches:
        return "Name no method, or {name: lsq6, refine: true}, to have the place refined."
    if not method.conservative and case.objection(METHODS["fv"]()) is None:
        return "No patch can serve there. Use finer grids, or the method fv, which does not leak."
    return "Use finer grids."


def _other(variant: Variant, summary: Summary, runs: Sequence[Run]) -> str:
    """The first cause that applies."""
    finest, ladder = runs[-1], [run.n for run in runs]
    if doubt := next(variant.case.doubts(ladder), None):
        key = ".".join(map(str, doubt[0][1:]))
        return f"the cause is in the warning about {key}."
    if any(run.warnings for run in runs):
        return "the runs' own warnings give the likely cause."
    if len(runs) > 1 and ladder[-1] < _CLOSE_GRIDS * ladder[0]:
        return (
            f"the grids, {ladder[0]} to {ladder[-1]}, are too close together to show an order. Let "
            "the finest have at least twice the intervals of the coarsest."
        )
    noise = (finest.noise or {}).get("max")
    if noise and finest.errors and (finest.errors["max"] or 0) < _NEAR_ROUND_OFF * noise:
        return "the error is close to round-off on the finest grid. Leave out the finest grids."
    if finest.time_steps and finest.time_error is None:
        return (
            f"the {finest.time_steps} time steps may be too long for the data, or the grids too "
            "coarse for them. Try a shorter time_step first."
        )
    betas = [formula.constant for formula in variant.case.problem.beta.distinct]
    known = [beta for beta in betas if beta]
    if known and max(known) > _HIGH_CONTRAST * min(known):
        return (
            f"beta differs by a factor of {max(known) / min(known):.3g}, which magnifies the error "
            "at the interfaces. Use finer grids, or a method of higher order."
        )
    at = (
        f", most of all near {show_point(np.array(finest.largest_error.point))}"
        if finest.largest_error
        else ""
    )
    return f"the grids are too coarse for the solution{at}, or it is not smooth. Use finer grids."
