"""What a ladder says about each column: an order for errors, and an error bar for values.

The order, the extrapolated value and the GCI are those of Celik et al. (2008). The uncertainty is
fdrun's own, from `study.estimates`, widened for two things that are known of fdrun's runs but not
of another solver's table: the digits that were not printed, and the scheme's formal order.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

from fdrun.errors import quote
from fdrun.immutable import immutable
from fdrun.study.estimates import estimate, fitted_order
from fdrun.study.records import Estimate
from fdrun.verify.gci import celik
from fdrun.verify.ladder import Ladder, Series
from fdrun.verify.numerals import last_places

_USUAL_ORDER = 2.0
"""Stands for a formal order that is neither given nor shown by the grids."""
_UNCONFIRMED_SAFETY = 3.0
"""Roache's (1994) factor for an order that is assumed. At r = 2 it covers a first-order error."""
_AGREEMENT = 0.1
"""Two observed orders confirm each other if they differ by at most this fraction."""
_DISAGREEMENT = 0.25
"""Orders that differ by over this fraction get a warning."""
_LEAST_ORDER = 0.5
"""Below it, a column is hardly converging and nothing is extrapolated."""
_LEAST_RATIO = 1.3
"""The refinement ratio that Celik et al. advise."""
_ROUND_OFF = 1e-13
"""An error below it that has stopped falling is the noise of double precision."""


@immutable
class Errors:
    series: Series
    order: float | None
    """The least-squares slope over the grids that are not at round-off."""
    orders: Sequence[float | None]
    """Of each grid against the next coarser one."""
    round_off: Sequence[bool]
    warnings: Sequence[str]


@immutable
class Values:
    series: Series
    estimate: Estimate | None
    gci: float | None
    gci_is_sound: bool
    """False if the procedure gave a number for values that show no order."""
    order_assumed: bool
    warnings: Sequence[str]


def analyse_errors(h: Sequence[float], series: Series, formal: float | None) -> Errors:
    sizes = [abs(value) for value in series.values]

    def slope(grids: Sequence[int]) -> float | None:
        return fitted_order([h[k] for k in grids], [sizes[k] for k in grids])

    pairs = list(itertools.pairwise(range(len(h))))
    tiny = [pair for pair in pairs if 0 < sizes[pair[0]] < _ROUND_OFF and sizes[pair[1]]]
    stalled = any((slope(pair) or 0) < _LEAST_ORDER for pair in tiny)
    round_off = [size == 0 or (stalled and size < _ROUND_OFF) for size in sizes]
    orders = [None if round_off[i] or round_off[j] else slope((i, j)) for i, j in pairs]
    usable = [k for k in range(len(h)) if not round_off[k]]
    order = slope(usable)

    name, warnings = quote(series.name), []
    finest = next((each for each in orders if each is not None), None)
    if order is not None and order < _LEAST_ORDER:
        warnings.append(f"{name} hardly falls, or grows, as the grid is refined.")
    elif order is not None and finest is not None and _differ(finest, order):
        warnings.append(
            f"the order of {name} is not steady: {finest:.2f} on the finest grids, against "
            f"{order:.2f} over all. Do not quote the fit alone."
        )
    if min(series.values) < 0 < max(series.values):
        warnings.append(f"{name} changes sign. The orders are those of its absolute value.")
    places = last_places(series.typed)
    if any(sizes[k] < 10 * places[k] for k in usable):
        warnings.append(f"{name} has entries of one digit, so its orders are rough. Print more.")
    warnings += _against_formal(name, order, formal)
    return Errors(series, order, [*orders, None], round_off, warnings)


def analyse_values(h: Sequence[float], series: Series, formal: float | None) -> Values:
    name, values = quote(series.name), series.values
    if len(h) < 3:
        return Values(series, None, None, False, False, [f"{name} needs a third grid."])
    last_place = max(last_places(series.typed)[:3])
    # Rounding moves each value by half a place, so a change of one place may be no change at all.
    noise = last_place + 2 * math.ulp(max(map(abs, values[:3])))
    confirmed = formal or _confirmed_order(h, values, noise)
    own = estimate(h, values, confirmed or _USUAL_ORDER, noise)
    assert own is not None
    # The order is most sensitive to rounding that goes up and down in turn.
    rounded = [
        [value + shift * (-1) ** k for k, value in enumerate(values)]
        for shift in (last_place / 2, -last_place / 2)
    ]
    uncertainty = None
    if own.uncertainty is not None and own.trend == "round-off":
        # The digits may hide a drift. With no order to go by, take it to be of first order.
        drift = (abs(values[2] - values[0]) + last_place) / ((h[2] / h[0]) ** (confirmed or 1) - 1)
        uncertainty = max(own.uncertainty, drift) + last_place / 2
    elif own.uncertainty is not None:
        bounds = (_bound(h, trial, confirmed, noise) for trial in (values, *rounded))
        uncertainty = max(bound for bound in bounds if bound is not None) + last_place / 2

    standard = celik(h, values)
    order = extrapolated = None
    if own.trend == "round-off":
        extrapolated = own.extrapolated
    elif standard and standard.converging and own.trend != "diverging":
        order = standard.order
        extrapolated = standard.extrapolated if order >= _LEAST_ORDER else None
    found = Estimate(own.trend, order, extrapolated, uncertainty)
    warnings = [*_doubts(name, found, h, rounded), *_against_formal(name, order, formal)]
    assumed = confirmed is None and uncertainty is not None
    gci = standard.gci if standard else None
    return Values(series, found, gci, order is not None, assumed, warnings)


def ladder_warnings(ladder: Ladder) -> list[str]:
    least = min(coarse / fine for fine, coarse in itertools.pairwise(ladder.h[:3]))
    if least >= _LEAST_RATIO or all(series.kind == "error" for series in ladder.series):
        return []
    return [
        f"two of the finest grids differ in spacing by a factor of only {least:.3g}. Celik et al. "
        f"advise {_LEAST_RATIO} or more, so that other errors do not hide the change."
    ]


def _confirmed_order(h: Sequence[float], values: Sequence[float], noise: float) -> float | None:
    """The observed order, if the three grids after the finest show it too."""
    fine, coarse = (estimate(h[k : k + 3], values[k : k + 3], _USUAL_ORDER, noise) for k in (0, 1))
    if not (fine and coarse and fine.order and coarse.order):
        return None
    agree = abs(fine.order - coarse.order) <= _AGREEMENT * fine.order
    return min(fine.order, coarse.order) if agree else None


def _bound(
    h: Sequence[float], values: Sequence[float], formal: float | None, noise: float
) -> float | None:
    found = estimate(h, values, formal or _USUAL_ORDER, noise)
    if found is None or found.uncertainty is None:
        return None
    if formal or found.order is None:
        return found.uncertainty
    richardson = abs(values[0] - values[1]) / ((h[1] / h[0]) ** min(found.order, _USUAL_ORDER) - 1)
    return max(found.uncertainty, _UNCONFIRMED_SAFETY * float(richardson))


def _doubts(
    name: str, found: Estimate, h: Sequence[float], rounded: Sequence[Sequence[float]]
) -> Iterator[str]:
    if found.trend == "round-off":
        yield (
            f"{name} changes by no more than its last digit between the finest grids, so it "
            "shows no order. Print more digits, if the solver has them."
        )
    elif found.order is None:
        yield f"do not use {name}: its changes do not shrink as the grid is refined."
    else:
        if found.trend == "oscillating":
            yield f"{name} oscillates, so trust its uncertainty rather than its order or GCI."
        if found.order < _LEAST_ORDER:
            yield f"{name} converges too slowly to extrapolate. Add finer grids."
        extremes = [celik(h, values) for values in rounded]
        low, high = sorted(each.order if each and each.converging else 0.0 for each in extremes)
        if high - low > _DISAGREEMENT * found.order:
            yield (
                f"{name} has too few digits to fix its order: rounding alone allows {low:.1f} to "
                f"{high:.1f}. Print more digits."
            )


def _differ(order: float, reference: float) -> bool:
    return abs(order - reference) > _DISAGREEMENT * reference


def _against_formal(name: str, order: float | None, formal: float | None) -> list[str]:
    if order is None or formal is None or not _differ(order, formal):
        return []
    return [f"the observed order of {name} is {order:.2f}, far from the formal order {formal:g}."]
