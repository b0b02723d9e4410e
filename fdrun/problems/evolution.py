"""What a problem in time has beside its equation: a start, an end, and the steps between."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fdrun.formulas import Formula
from fdrun.geometry.grid import Grid
from fdrun.problems.data import Data


@dataclass(frozen=True, kw_only=True)
class Evolution:
    initial: Data
    sampling: Literal["average", "point"]
    end_time: float
    time_step: Formula | None
    snapshots: tuple[float, ...]

    def longest_step(self, grid: Grid) -> float:
        if self.time_step is None:
            return self.end_time / max(grid.intervals)
        return float(self.time_step(np.zeros((1, 1)), h=grid.h)[0])

    def steps(self, grid: Grid) -> int:
        """The fewest equal steps, none longer than `time_step`, that end at `end_time`."""
        return max(math.ceil(self.end_time / self.longest_step(grid) * (1 - 1e-12)), 1)
