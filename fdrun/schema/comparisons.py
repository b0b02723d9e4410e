"""Comparisons that are well formed, but cannot mean what their author meant."""

import math

from fdrun.errors import FormulaError
from fdrun.formulas.algebra import ZERO
from fdrun.formulas.expression import COMPARISONS, Expr, walk


def check_comparisons(expression: Expr, *, solid: bool) -> None:
    """`solid` is for a domain or an interface, whose parts must have a width."""
    for part in walk(expression):
        if part.op not in COMPARISONS:
            continue
        for angle, bound in (part.args, part.args[::-1]):
            if angle.op == "atan2" and bound.op == "number" and abs(bound.value) > math.pi + 1e-3:
                raise FormulaError(
                    f"theta runs from -pi to pi, so it never reaches {bound.value:.4g}. For an "
                    "angle from 0 to 2 pi, write mod(theta, 2*pi)."
                )
    for part in walk(expression, stop=COMPARISONS) if solid else ():
        if part.op in COMPARISONS and _is_thin(part):
            raise FormulaError(
                "a line or a point has no width, so it would have no effect on the shape. Give a "
                "slit or a fin a thickness, as in abs(y) > 1e-4."
            )


def _is_thin(comparison: Expr) -> bool:
    """Whether its form shows that it holds, or fails, on no more than a line."""
    for part, bound in (comparison.args, comparison.args[::-1]):
        squared = part.op == "pow" and part.args[1].value == 2
        if bound is ZERO and (squared or part.op in ("abs", "hypot")):
            return True
        if part.op == "abs" and part.args[0].op == "atan2" and bound.value == math.pi:
            return True
    return comparison.op == "eq"
