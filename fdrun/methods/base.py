"""What a method is, and the registry of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

from fdrun.arrays import Floats, show_point
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.ghosts import Ghosts, close, gaps
from fdrun.operators.stencil import Stencil
from fdrun.problems.diffusion import Problem
from fdrun.registry import Plugin, Registry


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
    materials: bool = False
    """More than two materials, and contacts between them."""
    revolution: bool = False
    """Cylindrical and spherical coordinates."""
    velocity: bool = False
    periodic: bool = False
    nonlinear: bool = False
    """Data that depend on u. Newton's method knows how to read the lsq methods and fv."""

    def describe(self) -> str:
        extras = {
            "any shape" if self.domains else "the box only": True,
            "any materials" if self.materials else "one interface": self.interfaces,
            "variable beta and sigma": self.coefficients and self.kinds != ("heat",),
            "coordinates": self.revolution,
            "velocity": self.velocity,
            "periodic": self.periodic,
            "nonlinear": self.nonlinear,
        }
        dimensions = "/".join(f"{d}D" for d in self.dimensions)
        conditions = "/".join(condition.title() for condition in self.conditions)
        features = ", ".join([conditions, *(text for text, has in extras.items() if has)])
        return f"{', '.join(self.kinds)}; {dimensions}; {features}"

    def objection_to_kind(self, kind: str) -> str | None:
        if kind not in self.kinds:
            return f"it solves {' and '.join(self.kinds)} problems, not 'kind: {kind}'"
        return None

    def objection(self, problem: Problem) -> str | None:
        if reason := self.objection_to_kind(problem.kind):
            return reason
        if problem.dimension not in self.dimensions:
            known = " and ".join(f"{d}D" for d in self.dimensions)
            return f"it works in {known}, not in {problem.dimension}D"
        if problem.domain is not None and not self.domains:
            return "it needs the whole box as its domain"
        if problem.partition.count > 1 and not self.interfaces:
            return "it has no rows for an interface between materials"
        if problem.partition.count > 2 and not self.materials:
            return f"it takes two materials at most, and there are {problem.partition.count}"
        if problem.coupling.contacts and not self.materials:
            return "it has no rows for a contact resistance"
        if problem.revolution and not self.revolution:
            return "it takes Cartesian 'coordinates' only"
        if problem.velocity and not self.velocity:
            return "it has no term for a 'velocity'"
        if problem.periodic and not self.periodic:
            return "it has no rows for 'periodic' walls"
        for condition in problem.typed_conditions:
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
    splits_axes: ClassVar[bool] = False
    """Whether it solves along one axis at a time, and so needs no linear solver."""
    conservative: ClassVar[bool] = False
    """Whether what leaves one cell enters the next, so that nothing leaks at a corner."""

    @property
    def adds_patches(self) -> bool:
        """Whether `discretise_fully` refines the grid wherever it is too coarse."""
        return False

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

    @abstractmethod
    def discretise(self, problem: Problem, cut: Cut) -> Discretisation:
        """The scheme on one grid."""

    def discretise_fully(self, problem: Problem, grid: Grid) -> Discretisation:
        """What is solved: the scheme on the grid, with any patches that the method adds."""
        return self.discretise(problem, problem.cut(grid))


class GhostMethod(Method):
    """A method that keeps the centred stencil, and only says how to continue u past an edge."""

    stencil_order: ClassVar[int] = 2

    @abstractmethod
    def ghosts(self, problem: Problem, cut: Cut) -> Ghosts:
        """`stencil_order / 2` layers of values beyond each of `cut.crossings`."""

    def discretise(self, problem: Problem, cut: Cut) -> Discretisation:
        system = ghost_system(problem, cut, self.ghosts(problem, cut), self.stencil_order)
        return replace(system, order=self.order)


def ghost_system(
    problem: Problem,
    cut: Cut,
    ghosts: Ghosts,
    order: int = 2,
    data: Callable[[float], Floats] | None = None,
) -> Discretisation:
    """The system of a centred stencil. By default the data are the boundary values."""
    operator = close(Stencil.of(problem, cut, order), cut, ghosts, gaps(problem, cut))
    data = data or problem.boundary_of(cut).values
    system = Discretisation(problem=problem, operator=operator, order=order, data=data)
    if (steep := operator.stencil.steep_point(cut)) is None:
        return system
    warning = (
        f"beta changes too fast near {show_point(steep)} for this grid, so the solution may be "
        "far off. Use a finer grid or a second-order method, or give the layer as a material."
    )
    return replace(system, warnings=(warning,))


METHODS: Registry[Method] = Registry("method", Method, order=int, reach=Reach)
register_method = METHODS.register
