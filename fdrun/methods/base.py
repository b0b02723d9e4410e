"""What a method is, and the registry of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fdrun.arrays import Floats, show_point
from fdrun.drivers.crank_nicolson import march
from fdrun.drivers.solution import Solution
from fdrun.drivers.steady import solve_steady
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.operators.ghosts import Ghosts, close
from fdrun.operators.operator import LinearSystem
from fdrun.operators.stencil import Stencil
from fdrun.problems.kinds import Elliptic, Heat, Problem
from fdrun.registry import Plugin, Registry
from fdrun.solvers.base import Solver


@dataclass(frozen=True)
class Reach:
    """The problems that a method can take."""

    kinds: tuple[str, ...] = ("elliptic", "pipe", "heat")
    dimensions: tuple[int, ...] = (1, 2, 3)
    conditions: tuple[str, ...] = ("dirichlet",)
    domains: bool = True
    """Domains other than the box."""
    interfaces: bool = False
    coefficients: bool = True
    """A beta that varies, and a sigma."""

    def describe(self) -> str:
        extras = {
            "any shape" if self.domains else "the box only": True,
            "interfaces": self.interfaces,
            "variable beta and sigma": self.coefficients and self.kinds != ("heat",),
        }
        dimensions = "/".join(f"{d}D" for d in self.dimensions)
        conditions = "/".join(condition.title() for condition in self.conditions)
        features = ", ".join([conditions, *(text for text, has in extras.items() if has)])
        return f"{', '.join(self.kinds)}; {dimensions}; {features}"

    def objection(self, problem: Problem) -> str | None:
        if problem.kind not in self.kinds:
            return f"it solves {' and '.join(self.kinds)} problems, not 'kind: {problem.kind}'"
        if not isinstance(problem, Elliptic):
            return None
        if problem.dimension not in self.dimensions:
            known = " and ".join(f"{d}D" for d in self.dimensions)
            return f"it works in {known}, not in {problem.dimension}D"
        if problem.domain is not None and not self.domains:
            return "it needs the whole box as its domain"
        if problem.interface is not None and not self.interfaces:
            return "it has no rows for an interface"
        for condition in problem.conditions:
            if condition.kind not in self.conditions:
                return f"it has no rows for a {condition.kind.title()} condition"
        if not self.coefficients and (problem.beta.constant is None or problem.sigma.constant != 0):
            return "it solves Poisson's equation, with a constant beta and no sigma"
        return None


class Method(Plugin, ABC):
    """A discretisation. It sees the problem's data, and never the exact solution."""

    order: ClassVar[int]
    """The order of convergence in the max norm, on smooth problems."""
    reach: ClassVar[Reach] = Reach()
    uses_solver: ClassVar[bool] = True

    @property
    def label(self) -> str:
        """What tables and legends show."""
        options = ", ".join(f"{value} {key}" for key, value in self.options.items())
        return f"{self.name} ({options})" if options else self.name

    @property
    def reads_exact(self) -> bool:
        """Whether this is a labelled mode that takes boundary data from the exact solution."""
        return False

    def objection(self, problem: Problem) -> str | None:
        """Why the method cannot take a problem, if it cannot."""
        return self.reach.objection(problem)

    def expected_order(self, problem: Problem) -> float:
        if not isinstance(problem, Heat):
            return self.order
        coarse, fine = (problem.longest_step(Grid.over(problem.box, n)) for n in (64, 128))
        in_time = 2 * round(float(np.log2(coarse / fine)), 2)
        return min(self.order, in_time) if in_time > 0 else self.order

    @abstractmethod
    def discretise(self, problem: Elliptic, cut: Cut) -> LinearSystem: ...

    def solve(self, problem: Problem, grid: Grid, solver: Solver) -> Solution:
        assert isinstance(problem, Elliptic)
        system = self.discretise(problem, problem.cut(grid))
        if isinstance(problem, Heat):
            return march(problem, system, solver)
        return solve_steady(problem, system, solver)


class GhostMethod(Method):
    """A method that keeps the centred stencil, and only says how to continue u past an edge."""

    stencil_order: ClassVar[int] = 2

    @abstractmethod
    def ghosts(self, problem: Elliptic, cut: Cut) -> Ghosts:
        """`stencil_order / 2` layers of values beyond each of `cut.crossings`."""

    def discretise(self, problem: Elliptic, cut: Cut) -> LinearSystem:
        return ghost_system(problem, cut, self.ghosts(problem, cut), self.stencil_order)


def ghost_system(
    problem: Elliptic, cut: Cut, ghosts: Ghosts, order: int = 2, data: Floats | None = None
) -> LinearSystem:
    """The system of a centred stencil. By default the data are the boundary values."""
    operator = close(Stencil.of(problem, cut, order), cut, ghosts, gaps(problem, cut))
    system = LinearSystem(operator, 0.0, np.zeros(operator.lift.shape[1]))
    if (steep := operator.stencil.steep_point(cut)) is not None:
        warning = (
            f"beta changes too fast near {show_point(steep)} for this grid, so the solution may be "
            "far off. Use a finer grid, a second-order method, or an interface."
        )
        system = replace(system, warnings=(warning,))
    if isinstance(problem, Heat):  # The time stepper supplies the data of each step.
        return system
    data = problem.boundary_of(cut).values() if data is None else data
    return replace(system, source=problem.source.on(cut), data=data)


def gaps(problem: Elliptic, cut: Cut) -> Floats:
    """See `Operator.gap`."""
    c = cut.crossings
    gap, outer = c.theta.copy(), np.flatnonzero(~c.on_interface)
    a, b = problem.boundary_of(cut).coefficients()
    projected = cut.grid.spacing[c.axis[outer]] * (np.abs(c.normal[c.axis[outer], outer]) + 1e-6)
    with np.errstate(divide="ignore"):
        gap[outer] += np.abs(b / a) / projected
    return gap


METHODS: Registry[Method] = Registry("method", Method, order=int, reach=Reach)
register_method = METHODS.register
