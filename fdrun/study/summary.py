"""What a method's runs say together: orders, estimates, and the expectations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fdrun.config.experiment import Variant
from fdrun.config.schema import Expectation
from fdrun.measures.norms import NORMS
from fdrun.methods.base import Method
from fdrun.study.bars import error_bars
from fdrun.study.estimates import fitted_order
from fdrun.study.records import Run, Summary, Verdict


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


def summarise(variant: Variant, method: Method, runs: Sequence[Run]) -> Summary:
    """Runs go from coarse to fine."""
    good = [run for run in reversed(runs) if run.status == "ok"]
    expected = variant.case.expected_order(method, [run.n for run in runs])
    orders = {norm: _order(good, norm) for norm in NORMS} if good and good[0].errors else None
    run, estimates = runs[0], error_bars(variant, method, good, expected)
    return Summary(run.method, run.options, run.label, run.parameters, expected, orders, estimates)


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
