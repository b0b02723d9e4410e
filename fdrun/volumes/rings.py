"""In a body of revolution a cell is a ring or a shell, and every integral has the weight

    w = 2π r   or   4π r².

The hat functions spread the heat made in a cell over both its ends. Seen from the axis, that puts
too much of it inside each cell's middle, by a share of order (h/r)², and the error on the axis
would fall as h² log h. So the radial conductance is raised by the same share: then u = r² is exact.
"""

import numpy as np

from fdrun.arrays import Floats
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable
from fdrun.problems.diffusion import Problem


@immutable
class Rings:
    """Each array has one value for each cell along the radius, and a zero after the last."""

    at_ends: Floats
    """The mean of w times the hat function of the inner end, and of the outer."""
    radial_factor: Floats
    """What multiplies the radial conductance."""

    @classmethod
    def of(cls, problem: Problem, grid: Grid, holds_axis: bool) -> "Rings":
        r, h, power = grid.axes[0], grid.spacing[0], problem.revolution
        middle = (r[:-1] + r[1:]) / 2
        gauss = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
        w = np.array([problem.weight.at((r[:-1] + x * h)[None]) for x in gauss])
        at_ends = np.array([1 - gauss, gauss]) @ w / 2
        factor = np.ones(len(middle))
        if holds_axis:
            # The means over a cell of r^(power + 1) and of r^power.
            outer, inner = (
                np.mean((r[:-1] + gauss[:, None] * h) ** k, 0) for k in (power + 1, power)
            )
            factor = outer / (inner * middle)
        return cls(np.pad(at_ends, ((0, 0), (0, 1))), np.append(factor, 0))

    @property
    def radial(self) -> Floats:
        """The weight of a flow along the radius."""
        return np.asarray(self.at_ends.sum(axis=0) * self.radial_factor)

    @property
    def at_nodes(self) -> Floats:
        """The weight of a node between two whole cells."""
        return np.asarray(self.at_ends[0] + np.roll(self.at_ends[1], 1))
