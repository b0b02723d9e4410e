"""The grid convergence index, by the procedure of Celik et al. (2008), unchanged.

Grid 1 is the finest of three. With r21 = h2/h1, r32 = h3/h2, ε21 = φ2 - φ1, ε32 = φ3 - φ2 and s the
sign of ε32/ε21, the apparent order p solves

    p ln r21 = |ln|ε32/ε21| + q(p)|,    q(p) = ln((r21ᵖ - s)/(r32ᵖ - s)).

Then φ_ext = φ1 - ε21/(r21ᵖ - 1), and GCI = 1.25 |ε21/φ1|/(r21ᵖ - 1).

The paper finds p by fixed-point iteration, which fails when r32 is well above r21. Here the same
equation is solved by bracketing. Its outer bars give a positive p even when the changes grow from
grid to grid, so the result says which sign stood between them.
"""

import itertools
import math
from collections.abc import Sequence

from scipy.optimize import brentq

from fdrun.immutable import immutable

_SAFETY = 1.25
_BRACKETS = (1e-3, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 20, 40)
"""The lowest root between two of these is the order."""


@immutable
class Celik:
    order: float
    extrapolated: float
    gci: float | None
    """As a fraction of the finest value; None if that is zero."""
    converging: bool


def celik(h: Sequence[float], values: Sequence[float]) -> Celik | None:
    """From the first three grids, finest first. None if two values agree or no order fits."""
    r21, r32 = h[1] / h[0], h[2] / h[1]
    e21, e32 = values[1] - values[0], values[2] - values[1]
    if e21 == 0 or e32 == 0:
        return None
    s = math.copysign(1, e32 / e21)

    def residual(p: float, sign: int) -> float:
        q = math.log((r21**p - s) / (r32**p - s))
        return p * math.log(r21) - sign * (math.log(abs(e32 / e21)) + q)

    for sign, (low, high) in itertools.product((1, -1), itertools.pairwise(_BRACKETS)):
        if residual(low, sign) * residual(high, sign) <= 0:
            p = float(brentq(residual, low, high, args=(sign,), xtol=1e-14))
            correction = -e21 / (r21**p - 1)
            gci = _SAFETY * abs(correction / values[0]) if values[0] else None
            return Celik(p, values[0] + correction, gci, converging=sign > 0)
    return None
