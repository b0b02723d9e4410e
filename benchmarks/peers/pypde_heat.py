"""py-pde on the heat equation in the unit square."""

from collections.abc import Callable
from functools import cache
from time import perf_counter

import numpy as np
import pde

from . import Timing

CELLS = 256
END = 0.1


def heat(*, steps: int = 31_500, threads: bool = False) -> Timing:
    """Advance sin(pi x) sin(pi y) to t = 0.1, to 1.5 times the grid's error floor of 3.44e-6.

    Accuracy sets the step count: Euler is stable from 26,215 steps, where it has twice the floor.
    py-pde caches its compiled Laplacian, so the first call in a process fixes `threads`.

    Searched: Euler with and without threads, Adams-Bashforth, and SciPy's BDF (tolerance 1e-6 to
    1e-5) and Radau (2 to 4 steps), both given the sparse Jacobian. BDF is the runner-up.
    """
    grid, advance = _stepper(steps, threads)
    mode = np.prod(np.sin(np.pi * grid.cell_coords), axis=-1)
    state = pde.ScalarField(grid, mode)

    start = perf_counter()
    reached = advance(state, 0.0, END)
    seconds = perf_counter() - start

    error = float(np.abs(state.data - np.exp(-2 * np.pi**2 * reached) * mode).max())
    return Timing(seconds, error, f"explicit Euler, {steps} steps, numba")


@cache
def _stepper(
    steps: int, threads: bool
) -> tuple[pde.CartesianGrid, Callable[[pde.ScalarField, float, float], float]]:
    """Build the stepper and take one step, so that numba compiles outside the timed run."""
    grid = pde.CartesianGrid([(0, 1), (0, 1)], CELLS)
    state = pde.ScalarField(grid)
    solver = pde.EulerSolver(pde.DiffusionPDE(bc={"value": 0}), backend="numba", adaptive=False)
    with pde.config({"backend.numba.multithreading": "always" if threads else "never"}):
        advance = solver.make_stepper(state, END / steps)
        advance(state, 0.0, END / steps)
    return grid, advance
