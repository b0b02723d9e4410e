"""A cubic boundary closure, as an fdrun plugin: order 2.

    U_{j+1} = P(x_{j+1}),    P the cubic through g, U_j, U_{j-1} and U_{j-2}

The rows next to the boundary are then as accurate as those in the interior.
"""

from dataclasses import dataclass

import fdrun


@fdrun.register_method
@dataclass(frozen=True)
class Cubic(fdrun.GhostMethod):
    """A cubic through the boundary value and the last three nodes."""

    name = "cubic"
    order = 2
    reach = fdrun.Reach(dimensions=(1, 2, 3), conditions=("dirichlet",))

    # A field is an option: {name: cubic, degree: 4} in a config.
    degree: int = 3

    def __post_init__(self):
        if not 1 <= self.degree <= 5:
            raise ValueError("the degree must be from 1 to 5")

    def ghosts(self, problem, cut):
        # One row for each crossing: the boundary point, then the nodes behind it.
        # Positions are in steps from the last node, so the ghost node is at 1.
        line = cut.line(self.degree + 1)

        # Where the shape is thin, a line has fewer points and the degree drops.
        weights = fdrun.fornberg(line.positions, at=1.0, count=line.count)
        return fdrun.Ghosts.along(cut, line, weights)
