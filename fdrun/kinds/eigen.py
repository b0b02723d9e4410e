"""Modes: -div(beta grad u) + sigma u = lambda capacity u, with zero data on the walls.

The solution u, to which probes, lines and integrals refer, is the first mode with its peak at 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from fdrun import clock, limits
from fdrun.checks.periodic import check_periodic
from fdrun.checks.resolution import narrow_data, rough_data
from fdrun.checks.wellposed import check_diffusion, check_materials
from fdrun.drivers.modes import lowest_modes
from fdrun.drivers.solution import Solution
from fdrun.errors import IllPosedError, KeyPath, Mistake, in_problem
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.kinds.base import Case, Equation, Ladder, register_kind
from fdrun.measures.extremes import peak
from fdrun.measures.measurement import Measurement
from fdrun.measures.quantities import Quantity
from fdrun.methods.base import Method
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.nonlinear import laws
from fdrun.schema.builder import Builder
from fdrun.schema.materials import MaterialsBuilder
from fdrun.schema.sections import Conditions, ConditionSpec, DiffusionSpec, MaterialSpec, SidedLaw
from fdrun.schema.statement import Fact, Statement
from fdrun.schema.symmetry import with_symmetry
from fdrun.schema.values import Law, Lowered, Section, Whole, list_of
from fdrun.schema.walls import build_conditions
from fdrun.solvers.base import Solver

MOST_MODES = 200
_NODES_PER_MODE = (2, 5, 15)
"""By dimension. By Weyl's law, the highest mode then has four nodes to the wavelength."""
_BULK = 0.98
"""The quantile that stands for the slowest material, so that a speck does not set the grid."""
_ZERO = 1e-6
"""An eigenvalue below this many times beta / (capacity length²) has no size of its own."""

_KEYS = {
    *("kind", "count", "parameters", "box", "coordinates", "periodic", "domain", "boundary"),
    *("interface", "materials", "contacts", "jump", "resistance", "name", "where"),
    *("beta", "sigma", "capacity"),
}
"""Those of the problem, its materials and its jump that have a meaning here."""

_NABLA = '<mi mathvariant="normal">∇</mi>'
_EQUATION = Equation(
    "-div(beta grad u) + sigma u = lambda capacity u",
    f"<mo>−</mo>{_NABLA}<mo>⋅</mo><mrow><mo>(</mo><mi>β</mi>{_NABLA}<mi>u</mi><mo>)</mo></mrow>"
    "<mo>+</mo><mi>σ</mi><mi>u</mi><mo>=</mo><mi>λ</mi><mi>c</mi><mi>u</mi>",
    "mode 1",
)


class EigenMaterial(MaterialSpec):
    """What a material leaves out comes from the problem."""

    capacity: Law | None = None


EigenMaterials = Annotated[
    list[EigenMaterial], list_of(EigenMaterial), Field(min_length=1, max_length=limits.MATERIALS)
]


class EigenSpec(DiffusionSpec):
    """-div(beta grad u) + sigma u = lambda capacity u"""

    kind: Annotated[Literal["eigen"], Lowered]
    count: Annotated[int, Field(ge=1, le=MOST_MODES), Whole] = 6
    """How many modes to find, from the lowest up."""
    materials: EigenMaterials | None = None  # type: ignore[assignment]
    capacity: SidedLaw = "1"
    """The density of a membrane, or the heat capacity per volume."""
    boundary: Conditions | None = None
    """Conditions whose data are 0. By default Dirichlet."""

    @property
    def walls(self) -> list[ConditionSpec]:
        return self.boundary or [ConditionSpec(dirichlet="0")]


@register_kind
@dataclass(frozen=True, kw_only=True)
class Eigen(Case):
    kind = "eigen"
    schema = EigenSpec

    spec: EigenSpec

    @classmethod
    def build(cls, spec: EigenSpec, builder: Builder) -> Self:
        for path in _foreign_keys(spec):
            builder.wrong(path, f"an eigenproblem has no such term: {_EQUATION.text}. Remove it.")
        materials = MaterialsBuilder(builder, spec)
        beta = materials.data("beta", Data.of("beta", 1), positive=True)
        # Any datum that is typed as 'exact' is refused below, with the other data.
        unknown = Data.of("exact", 1)
        problem = Problem(
            kind=cls.kind,
            box=builder.box,
            domain=builder.domain,
            partition=materials.partition,
            names=tuple(materials.names),
            beta=beta,
            sigma=materials.data("sigma", Data.of("sigma", 0)),
            capacity=materials.data("capacity", Data.of("capacity", 1), positive=True),
            conditions=build_conditions(builder, spec.walls, beta, unknown),
            coupling=materials.coupling(beta, None),
            modal=True,
        )
        for law in laws(problem):
            fix = "Nonlinear eigenproblems are not offered: take u out of it."
            keys = (
                law.key_of(k) for k, f in enumerate(law.formulas, 1) if "u" in f.program.variables
            )
            builder.wrong(in_problem(next(keys))[1:], f"it depends on u. {fix}")
        for k, condition in enumerate(problem.conditions):
            if condition.value.constant != 0 or "exact" in _data_of(spec.walls[k]):
                builder.wrong(
                    ["boundary", k],
                    "an eigenproblem takes no data on its walls. Give 0 as the value, or as the "
                    "ambient temperature: the modes do not depend on it.",
                )
        problem = with_symmetry(problem, spec, builder, None)
        if any(problem.periodic.values()):
            fix = "Give the axes alone, as in [x, y]."
            builder.wrong(["periodic"], f"a mode gains nothing from one cell to the next. {fix}")
        return cls(spec=spec, problem=problem, exact=None)

    @property
    def equation(self) -> Equation:
        return _EQUATION

    def facts(self, statement: Statement) -> Iterator[Fact]:
        spec = self.spec
        yield from statement.materials(spec)
        yield from statement.field("beta", "beta")
        yield from statement.field("sigma", "sigma")
        yield from statement.field("capacity", "c")
        yield from statement.coupling(spec)
        for fact in statement.boundary(spec.walls):
            yield fact if spec.boundary else replace(fact, origin=statement.origin("boundary"))
        yield Fact("count", "", str(spec.count), origin=statement.origin("count"))

    def mistakes(self, cuts: list[Cut]) -> Iterator[Mistake]:
        problem, coarsest = self.problem, cuts[0]
        yield from check_materials(problem, self.spec, cuts[-1])
        yield from check_periodic(problem, self.spec, None, cuts[-1])
        yield from check_diffusion(problem, None, cuts)
        for cut in cuts:
            problem.capacity.on(cut)
        nodes, each = np.count_nonzero(coarsest.unknown), _NODES_PER_MODE[problem.dimension - 1]
        if self.spec.count * each > nodes:
            n = max(coarsest.grid.intervals)
            needed = int(1.1 * n * (self.spec.count * each / nodes) ** (1 / problem.dimension)) + 1
            yield (
                ("problem", "count"),
                f"the grid with n = {n} has {nodes:,} nodes in the domain, which can hold "
                f"{nodes // each:,} modes and not {self.spec.count}. Ask for fewer, or start the "
                f"ladder at about n = {needed}.",
            )

    def doubts(self, ladder: Ladder) -> Iterator[Mistake]:
        problem = self.problem
        yield from self._jumps(ladder)
        yield from narrow_data(problem, [(problem.sigma, 0.0), (problem.capacity, 0.0)], ladder)

    def _jumps(self, ladder: Ladder) -> Iterator[Mistake]:
        fix = "List the region under 'materials', with a formula of its own."
        return rough_data(self.problem, [self.problem.sigma, self.problem.capacity], ladder, fix)

    def objection(self, method: Method) -> str | None:
        """To a method, each step of the search is an elliptic problem whose source is a mode."""
        problem, kinds = self.problem, method.reach.kinds
        if method.reads_exact or self.kind in kinds:
            return super().objection(method)
        if "elliptic" not in kinds:
            return method.reach.objection_to_kind(self.kind)
        if reason := method.objection(replace(problem, kind="elliptic")):
            return reason
        # A method that steps in time takes any source by its values at the nodes. One for ducts
        # takes a source that is smooth, and zero on the wall.
        held = all(condition.kind == "dirichlet" for condition in problem.conditions)
        if "heat" in kinds or ("pipe" in kinds and held and problem.partition.count == 1):
            return None
        return "it needs the source as a formula, and a mode has none"

    def least_intervals(self) -> int:
        """Enough for eight nodes to the wavelength, in the material where that is shortest."""
        problem, dimension = self.problem, self.problem.dimension
        try:
            cut = problem.cut(problem.coarse_grid())
            slowness = np.sqrt(problem.capacity.on(cut) / (problem.beta.on(cut) + ~cut.unknown))
        except IllPosedError:  # The checks report it.
            return 0
        # By Weyl's law, a part of the domain holds modes in proportion to its slowness^dimension.
        slowness = slowness[cut.unknown]
        nodes = np.sum(np.minimum(slowness / np.quantile(slowness, _BULK), 1) ** dimension)
        wanted = self.spec.count * _NODES_PER_MODE[dimension - 1]
        return int(2 * max(cut.grid.intervals) * (wanted / nodes) ** (1 / dimension))

    @property
    def stored_fields(self) -> int:
        """Arnoldi's basis, its complex eigenvectors, and the modes."""
        return 8 * self.spec.count + 16

    def solve(self, method: Method, grid: Grid, solver: Solver) -> Solution:
        system = method.discretise_fully(self.problem, grid)
        modes = lowest_modes(system, solver, self.spec.count)
        with clock.untimed():
            height = peak(system.function(modes.vectors[0], 0.0), 1).height
        first = modes.vectors[0] / height
        # As a temperature, the mode decays at this rate. With that, its heat balance is measured.
        rate, decays = -modes.eigenvalues[0] * first, modes.eigenvalues[0] != 0
        numbers = {f"eigenvalue_{k}": float(x) for k, x in enumerate(modes.eigenvalues, 1)}
        return Solution(
            u=system.function(first, 0.0),
            solved=replace(modes.solved, values=first),
            discretisation=system,
            last_solve=modes.last_solve,
            inverse=modes.inverse,
            rate=system.function(rate, 0.0) if decays else None,
            flows=system.flows(first, 0.0, rate) if decays else None,
            numbers={**numbers, "shift": modes.shift, "unit": modes.unit},
            modes=tuple(system.function(v, 0.0) for v in (first.copy(), *modes.vectors[1:])),
            noise=modes.residual,
        )

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(_eigenvalue(k) for k in range(1, self.spec.count + 1))

    def expected_order(self, method: Method, ladder: Ladder) -> float:
        return 1 if any(self._jumps(ladder)) else method.order


def _eigenvalue(k: int) -> Quantity:
    name = f"eigenvalue_{k}"

    def value(m: Measurement) -> float:
        return m.solution.numbers[name]

    def scale(m: Measurement) -> float:
        unit = m.solution.numbers["unit"]
        return abs(value(m)) if abs(value(m)) > _ZERO * unit else unit

    def sensitivity(m: Measurement) -> float:
        """It is computed as its height above the shift."""
        return 3 * (abs(value(m)) + abs(m.solution.numbers["shift"]))

    return Quantity(name, f"lambda of mode {k}", value, scale, sensitivity, watched=True)


def _foreign_keys(spec: EigenSpec) -> Iterator[KeyPath]:
    """What is typed of the keys that only other kinds have a use for, such as `source`."""
    sections: list[tuple[KeyPath, Section | None]] = [((), spec), (("jump",), spec.jump)]
    sections += [(("materials", k), material) for k, material in enumerate(spec.materials or ())]
    for path, section in sections:
        typed = section.model_dump(exclude_defaults=True) if section else {}
        yield from ((*path, key) for key in typed if key not in _KEYS)


def _data_of(spec: ConditionSpec) -> list[Any]:
    robin, convection = spec.robin and spec.robin.value, spec.convection and spec.convection.ambient
    return [spec.dirichlet, spec.neumann, spec.flux, robin, convection]
