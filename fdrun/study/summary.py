"""What a method's runs say together: orders, estimates, doubts, and the expectations."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fdrun.config.experiment import Variant
from fdrun.config.schema import Expectation
from fdrun.measures.norms import NORMS
from fdrun.study.estimates import estimate, fitted_order
from fdrun.study.records import Run, Summary, Verdict

_CAUSES = (
    "Likely causes: a corner, or a change of condition, where the solution is not smooth; data "
    "that jump, or that disagree with 'exact'; grids too coarse for the shape; a high contrast in "
    "beta; or round-off."
)
_SMOOTH = ("integral", "flow_rate", "probe")
"""The quantities whose order is the method's, with no derivative or search in between."""


def _order(runs: Sequence[Run], norm: str) -> float | None:
    pairs = [(run.h, (run.errors or {}).get(norm)) for run in runs if norm not in run.round_off]
    usable = [(h, error) for h, error in pairs if error]
    return fitted_order([h for h, _ in usable], [error for _, error in usable])


def with_orders(runs: Sequence[Run]) -> list[Run]:
    """Each run with its orders against the grid before it. Runs go from coarse to fine."""
    return [
        replace(run, orders={norm: _order([before, run] if before else [], norm) for norm in NORMS})
        if run.errors
        else run
        for before, run in zip([None, *runs], runs, strict=False)
    ]


def summarise(runs: Sequence[Run], expected_order: float) -> Summary:
    good = [run for run in reversed(runs) if run.status == "ok"]
    estimates = {}
    # Refining space alone says nothing of the error in time.
    steps = [
        run.time_steps
        for run in good[:3]
        if run.time_steps and getattr(run, "time_error", None) is None
    ]
    blind = any(fine <= coarse for fine, coarse in itertools.pairwise(steps))
    for name in good[0].values if good else ():
        known = list(itertools.takewhile(lambda run, k=name: run.values[k] is not None, good))  # type: ignore[misc]
        noise = max(((run.noise or {}).get(name) or 0.0 for run in known[:3]), default=0.0)
        values = [run.values[name] or 0.0 for run in known]
        estimates[name] = (
            None if blind else estimate([run.h for run in known], values, expected_order, noise)
        )
    orders = {norm: _order(good, norm) for norm in NORMS} if good and good[0].errors else None
    run = runs[0]
    return Summary(
        run.method, run.options, run.label, run.parameters, expected_order, orders, estimates
    )


def doubt(summary: Summary, runs: Sequence[Run]) -> str | None:
    """A warning, if the observed order is well below the method's."""
    expected = summary.expected_order
    if summary.orders is not None:
        order, what = summary.orders["max"], "the error"
        if order is None or order >= (0.7 if len(runs) > 2 else 0.4) * expected:
            return None
    else:
        known = {k: e for k, e in summary.estimates.items() if e}
        if diverging := [name for name, e in known.items() if e.trend == "diverging"]:
            return f"do not use {', '.join(diverging)}: no convergence on these grids. {_CAUSES}"
        watched = {k: e for k, e in known.items() if k.startswith(_SMOOTH)}
        slow = [(e.order, k) for k, e in watched.items() if e.order and e.order < 0.7 * expected]
        if not slow:
            return None
        order, what = min(slow)
    found = f"the observed order of {what} is {order:.2f}"
    return f"{found}, well below the method's {expected:g}. {_CAUSES}"


def judge(
    e: Expectation, variant: Variant, summary: Summary, runs: Sequence[Run]
) -> Iterator[Verdict]:
    def verdict(met: bool, message: str) -> Verdict:
        return Verdict(summary.label, summary.parameters, met, message)

    finest, norm = runs[-1], e.norm or "max"
    if finest.status != "ok":
        yield verdict(False, f"the run at n = {finest.n} failed")
        return
    if e.order is not None:
        order = (summary.orders or {}).get(norm)
        if order is None:
            exact = norm in finest.round_off
            found = "the error is at round-off" if exact else "there is no order to compare"
            yield verdict(exact, f"{norm} order at least {e.order:g}: {found}")
        else:
            yield verdict(order >= e.order, f"{norm} order at least {e.order:g}: it is {order:.2f}")
    if e.error is not None:
        error = (finest.errors or {}).get(norm)
        found = "there is none" if error is None else f"it is {error:.3e}"
        yield verdict(
            error is not None and error <= e.error, f"{norm} error at most {e.error:g}: {found}"
        )
    if e.value is not None and (quantity := variant.quantity(e.quantity or "")):
        wanted, value = variant.scope.number(e.value), finest.values.get(quantity.name)
        rtol = 1e-6 if e.rtol is None and e.atol is None else e.rtol or 0.0
        allowed = rtol * abs(wanted) + (e.atol or 0.0)
        found = "there is none" if value is None else f"it is {value:.12g}"
        met = value is not None and abs(value - wanted) <= allowed
        yield verdict(met, f"{quantity.name} within {allowed:.2g} of {wanted:.12g}: {found}")
