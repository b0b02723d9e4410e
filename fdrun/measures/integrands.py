"""A user's own integral: of a formula in u, its gradient, beta and position, over a region."""

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, show_point
from fdrun.errors import SolveError, quote
from fdrun.formulas import Formula
from fdrun.formulas.expression import COMPARISONS, COORDINATES, variables, walk
from fdrun.geometry.region import Region
from fdrun.immutable import immutable
from fdrun.measures.integrals import Quadrature
from fdrun.operators.reconstruction import Reconstruction
from fdrun.operators.stencil import centred
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem

SLOPES = tuple(f"u_{x}" for x in COORDINATES)
_KINKS = ("abs", "min", "max", "floor")


@immutable
class Integrand:
    name: str
    formula: Formula
    where: Region | None = None

    @property
    def uses_gradient(self) -> bool:
        return not self.formula.program.variables.isdisjoint(SLOPES)

    @property
    def linear(self) -> bool:
        """Whether it is linear in u and its gradient, with weights that do not depend on t."""
        fields, names = {"u", *SLOPES}, self.formula.program.variables
        slopes = (self.formula.derivative(name).program.variables for name in fields & names)
        return "t" not in names and not self.follows_contour and all(map(fields.isdisjoint, slopes))

    @property
    def follows_contour(self) -> bool:
        """Whether it has a step or a kink along a contour of u, which no rule here follows."""
        rough = (p for p in walk(self.formula.expr) if p.op in {*COMPARISONS, *_KINKS})
        return any(variables(part) & {"u", *SLOPES} for part in rough)

    def integrate(
        self, problem: Problem, u: Reconstruction, usual: Quadrature
    ) -> tuple[float, float]:
        """The integral, and that of the integrand's size. `usual` serves if it suits."""
        jumps = [*filter(None, [self.where]), *Data.of(self.name, self.formula).jumps()]
        known = with_gradient(u) if self.uses_gradient else u.smooth
        quadrature = usual.refined(u, jumps, known) if jumps or self.uses_gradient else usual

        nodes = np.flatnonzero(known)
        points, nodal = u.cut.grid.points(nodes), np.zeros(u.values.shape)
        fields = [
            u.values.ravel()[nodes],
            *(nodal_gradient(u, nodes) if self.uses_gradient else ()),
        ]
        nodal.ravel()[nodes] = self._at(problem, points, u.cut.side.ravel()[nodes], fields)
        sampled = quadrature.sample(u, self.uses_gradient)
        values = self._at(problem, quadrature.rule.points, quadrature.side, list(sampled))
        by_block, shares = quadrature.by_block(nodal), quadrature.rule.weights * values
        size = np.abs(by_block).sum() + np.abs(shares).sum()
        return float(by_block.sum() + shares.sum()), float(size)

    def _at(self, problem: Problem, points: Floats, side: Ints, fields: list[Floats]) -> Floats:
        within = np.isfinite(fields[0])
        if self.where is not None:
            within &= self.where.level.raw(points) <= 0
        points, values = points[:, within], np.zeros(len(side))
        named = {name: f[within] for name, f in zip(("u", *SLOPES), fields, strict=False)}
        named["beta"] = problem.beta.at(points, side[within], t=problem.time)
        named |= dict(zip(COORDINATES, points, strict=False))
        values[within] = self.formula.program.run({**named, "t": np.float64(problem.time)})
        bad = ~np.isfinite(values[within])
        if bad.any():
            raise SolveError(
                f"the integrand of {quote(self.name)} is not finite at "
                f"{show_point(points[:, bad.argmax()])}. Change it, or leave that place out with "
                "'where'. Near a wall where u is 0, u can be just below 0: write sqrt(abs(u))."
            )
        return values


def with_gradient(u: Reconstruction) -> Bools:
    """The nodes whose centred differences reach only nodes of the same material."""
    mask, steps = u.smooth, u.order // 2
    result = mask.copy()
    for axis in range(mask.ndim):
        lines, given = np.moveaxis(result, axis, 0), np.moveaxis(mask, axis, 0)
        for k in range(1, steps):  # A smooth node's next neighbour is of its own material.
            lines[k:] &= given[:-k]
            lines[:-k] &= given[k:]
    return result


def nodal_gradient(u: Reconstruction, nodes: Ints) -> list[Floats]:
    """By centred differences of the method's order."""
    grid, values = u.cut.grid, u.values.ravel()
    distances, weights, _ = centred(u.order)
    return [
        np.asarray(weights @ values[nodes + distances[:, None] * stride] / h)
        for stride, h in zip(grid.strides, grid.spacing, strict=True)
    ]
