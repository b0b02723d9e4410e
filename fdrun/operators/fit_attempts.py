"""The fits that are tried at a site, in turn, until one passes its checks.

For lsq6 in the plane, a site on an interface first tries a sharp fit, of still higher degree. Then
comes the usual fit, and after it:

1. the same nodes, sought farther away (a narrow wedge holds few nearby);
2. half as many nodes again, weighted more evenly: "widened", which keeps the order;
3. one degree lower, and so on down to a plane: "degree d", which does not;
4. from degree 3 down, three times the nodes, as a sharp tip needs: "degree d, distant".
"""

from collections.abc import Iterator

import numpy as np

from fdrun.geometry.clouds import radius_for
from fdrun.immutable import immutable
from fdrun.operators.polynomials import coefficient_count

FULL, WIDENED = "full", "widened"
"""The steps that keep the order."""

_NODES_PER_COEFFICIENT = 2.5
"""With fewer, a fit comes close to interpolation, and its weights grow."""
ELONGATION = 1.75
"""A round cloud on one side of an edge is half as deep as it is wide, and so lacks the grid lines
for the degree along the normal. Clouds are drawn out along the normal by this factor."""
_EVEN_WEIGHTS = 4
"""The ε, in steps, of a cloud in which the distant nodes must count too. Otherwise it is 1."""
_DISTANT_RADIUS = {2: 24, 3: 9}
"""By dimension, the steps within which the last attempts look for nodes."""
_SHARP_FROM_DEGREE = 7
"""That of lsq6. At lower orders the stencil's own error matters as much as the slopes'."""


@immutable
class Attempt:
    step: str
    degree: int
    nodes: int
    radius: int
    least_share: float = 0.6
    """Of the nodes asked for, the share that must be found."""
    softening: float = 1
    """The ε in the nodes' weights."""
    tolerance: float = 1
    """How many times the usual limit the weights may reach."""
    elongation: float = ELONGATION
    decay: float = 0.5
    """The weights fall off as the distance to this power times the degree."""
    least_opening: float = 0.8
    """A cloud that spreads over less than this share of a right-angled corner is cramped. The
    corners of the box give 0.82 or more."""
    sharp: bool = False
    """Only for the sites that ask for it, and only where it is not cramped."""

    @property
    def least_nodes(self) -> float:
        return self.least_share * self.nodes if self.degree > 1 else 0

    @property
    def largest_amplification(self) -> float:
        """At a flat wall the weights double with each degree, and stay well below this."""
        return 4 * 2.0**self.degree * self.tolerance if self.degree > 1 else np.inf


def _sharp_attempt(full_degree: int) -> Attempt:
    """A fit whose slope is about ten times more accurate, where the edge is well resolved.

    What the slopes miss acts as a source along the edge, and at order 6 that is most of the error.
    Two more degrees need more grid lines along the normal, hence the longer cloud; the steeper
    weights keep its far end from counting. Such a fit is often unstable at a Neumann wall, and
    seldom at an interface; with 2 nodes for each coefficient and a decay of 0.75, often there too.
    It keeps clear of corners, where a high degree gains nothing.
    """
    degree, elongation = full_degree + 2, 2.3
    nodes = round(2.3 * coefficient_count(2, degree))
    return Attempt(
        FULL,
        degree,
        nodes,
        radius_for(2, round(nodes * elongation)),
        least_share=1,
        elongation=elongation,
        decay=0.65,
        least_opening=1.15,
        sharp=True,
    )


def attempts(dimension: int, full_degree: int) -> Iterator[Attempt]:
    if dimension == 2 and full_degree >= _SHARP_FROM_DEGREE:
        yield _sharp_attempt(full_degree)
    for degree in range(full_degree, 0, -1):
        size = coefficient_count(dimension, degree)
        nodes = size + 1 if dimension == 1 else round(_NODES_PER_COEFFICIENT * size)
        near = radius_for(dimension, round(nodes * ELONGATION ** (dimension - 1)))
        far = near * 2 if dimension < 3 else near * 4 // 3
        if degree == full_degree:
            yield Attempt(FULL, degree, nodes, near, least_share=1)
            yield Attempt(FULL, degree, nodes, far)
            yield Attempt(WIDENED, degree, nodes * 3 // 2, far, softening=_EVEN_WEIGHTS)
        else:
            yield Attempt(f"degree {degree}", degree, nodes, far)
        if degree <= 3 and dimension > 1:
            yield Attempt(
                f"degree {degree}, distant",
                degree,
                nodes * 3,
                _DISTANT_RADIUS[dimension],
                least_share=0.2,
                softening=_EVEN_WEIGHTS,
                tolerance=10,
            )
