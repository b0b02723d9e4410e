"""What a nonlinear problem needs, beyond what its linear stand-in shows."""

from collections.abc import Iterator

import numpy as np

from fdrun.arrays import show_point
from fdrun.errors import Mistake
from fdrun.formulas import Formula
from fdrun.formulas.antiderivative import U
from fdrun.geometry.cut import Cut
from fdrun.problems.nonlinear import Nonlinear
from fdrun.problems.reference_state import inflow
from fdrun.problems.sites import Sites, Traced


def check_nonlinear(nonlinear: Nonlinear, cut: Cut) -> Iterator[Mistake]:
    """Raises IllPosedError too, if beta is not positive at a value that the config gives u."""
    frozen, boundary = nonlinear.frozen, nonlinear.frozen.boundary_of(cut)
    for t in {0.0, frozen.time}:
        boundary.values(t)
    b = boundary.coefficients()[1]
    for k, condition in enumerate(frozen.conditions):
        held = (boundary.chosen == k) & (b == 0)
        if isinstance(condition.value, Traced) and held.any():
            yield (
                ("problem", "boundary", k),
                f"its b is 0 at {show_point(boundary.points[:, held.argmax()])} but not "
                "everywhere, which a nonlinear problem cannot take. Give that part a dirichlet "
                "condition.",
            )
    if nonlinear.guess is not None:
        nodes = np.flatnonzero(cut.unknown)
        values = np.ravel(nonlinear.guess.on(cut) * cut.unknown)[nodes]
        nonlinear.kirchhoff.forward(
            Sites(cut.grid.points(nodes), cut.side.ravel()[nodes]), values, 0.0
        )


def check_level(nonlinear: Nonlinear, cut: Cut) -> Iterator[Mistake]:
    """In a steady problem, a constant cannot be added to u and taken off afterwards."""
    problem = nonlinear.problem
    holds = np.array([inflow(condition).uses(U) for condition in problem.conditions], dtype=bool)
    walls = np.flatnonzero(~cut.crossings.on_interface)
    reacts = nonlinear.sink.map(lambda sink: Formula(float(sink.constant != 0)))
    if cut.floating_pieces(walls[holds[problem.boundary_of(cut).chosen]], reacts.on(cut)):
        yield (
            ("problem", "boundary" if problem.typed_conditions else "periodic"),
            "nothing fixes the level of u, and in a nonlinear problem the solution depends on it. "
            "Add a dirichlet or convection condition, or a sigma; or follow it in time with "
            "'kind: heat' and a number as end_time.",
        )
