"""Reference values, each with the digits on which two different meshes agree."""

import math

from benchmarks.references.elements import Solution
from benchmarks.references.meshes import Resolution
from benchmarks.references.problem import Problem

SCOUT = Resolution(4, 4, 1.0)
"""Enough to find where the extremes lie."""
RESOLUTIONS = [Resolution(8, 16, 1.0), Resolution(10, 19, 0.85), Resolution(12, 24, 0.7)]
"""Each differs from the last in all three respects, so that no error is common to both."""
WANTED = 9
"""With fewer digits than this, the next resolution is tried."""
MOST = 11
"""Beyond this, agreement may be luck in the round-off."""
EXACT = 13
"""The digits of a closed form."""
FEWEST = 7
"""An extreme at a singular point converges slowly. With fewer digits it is left out."""

Values = dict[str, tuple[float, int]]


def references(problem: Problem) -> Values:
    """The finer solve's values, with digits that measure the coarser solve's error."""
    scout = Solution(problem, SCOUT)
    extremes = [scout.peak(sign)[1] for sign in (-1, 1)]
    coarse = Solution(problem, RESOLUTIONS[0], extremes).quantities()
    for resolution in RESOLUTIONS[1:]:
        fine = Solution(problem, resolution, extremes).quantities()
        values = {name: (fine[name], digits(name, fine, coarse[name])) for name in fine}
        if all(d >= WANTED for name, (_, d) in values.items() if name not in ("min", "max")):
            break
        coarse = fine
    for name, exact in problem.closed_forms.items():
        if digits(name, fine, exact) < values[name][1]:
            raise ArithmeticError(f"{name} is {fine[name]}, but its closed form is {exact}")
        values[name] = exact, EXACT
    if len(problem.conditions) == 1 and not any(m.source for m in problem.materials):
        del values["flux_1"]  # It is zero, so no flow sets a scale.
    return {
        name: (value, trusted)
        for name, (value, trusted) in values.items()
        if trusted >= FEWEST or name not in ("min", "max")
    }


def scale(name: str, found: dict[str, float]) -> float:
    """max|u| for a value of u, the largest finite flow for a flow, and else its own size."""
    if name.startswith("flux"):
        flows = [abs(v) for key, v in found.items() if key.startswith("flux") and math.isfinite(v)]
        return max(flows)
    return abs(found[name]) if name == "integral" else max(-found["min"], found["max"])


def digits(name: str, found: dict[str, float], other: float) -> int:
    """How far another value of a quantity agrees with the one found, relative to its scale."""
    if found[name] == other or (name.startswith("flux") and scale(name, found) < 1e-9):
        return MOST
    return min(MOST, math.floor(-math.log10(abs(found[name] - other) / scale(name, found))))
