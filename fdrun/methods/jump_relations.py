"""The solution's derivatives beyond an interface, in terms of those before it.

These are the relations of LeVeque and Li (1994), equation (5.8) of Othechar (2013). ξ runs along
the normal from the near side (-) to the far side (+), η along the tangent, and the interface is
ξ = χ(η). A jet is (u, u_ξ, u_η, u_ξξ, u_ηη, u_ξη, 1); its last entry carries the data. In 1D,
everything with η is zero.
"""

from collections.abc import Callable

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.formulas import Formula
from fdrun.formulas.expression import NORMAL
from fdrun.immutable import immutable
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem


@immutable
class Frame:
    """Local coordinates at points of a curve."""

    points: Floats
    normal: Floats
    tangent: Floats
    curvature: Floats
    """χ'': -1/R on a circle whose normal points outwards."""
    level: Formula

    @classmethod
    def on(cls, level: Formula, points: Floats, normal: Floats) -> "Frame":
        if len(points) == 1:
            return cls(points, normal, 0 * normal, 0 * normal[0], level)
        tangent = np.array([-normal[1], normal[0]])
        flat = cls(points, normal, tangent, 0 * normal[0], level)
        _, bend = flat.along(Data.of("domain", level), lambda data: data.formulas[0](points))
        with np.errstate(all="ignore"):
            curvature = -bend / np.sum(level.gradient(points) * normal, axis=0)
        return cls(points, normal, tangent, np.where(np.isfinite(curvature), curvature, 0), level)

    def taylor(self, points: Floats) -> Floats:
        """The weights on a jet that give the value at points (dimension, frames, count)."""
        offset = points - self.points[:, :, None]
        xi, eta = (np.sum(offset * v[:, :, None], axis=0) for v in (self.normal, self.tangent))
        return np.stack([1 + 0 * xi, xi, eta, xi**2 / 2, eta**2 / 2, xi * eta, 0 * xi], axis=-1)

    def slopes(self, data: Data, evaluate: Callable[[Data], Floats]) -> tuple[Floats, Floats]:
        """The derivatives by ξ and η."""
        gradient = np.array([evaluate(data.derivative(k)) for k in range(len(self.points))])
        return np.sum(gradient * self.normal, axis=0), np.sum(gradient * self.tangent, axis=0)

    def along(self, data: Data, evaluate: Callable[[Data], Floats]) -> tuple[Floats, Floats]:
        """The first and second derivatives along the curve. The data may use its normal."""
        if len(self.points) == 1:
            return self.curvature, self.curvature
        data = self.with_normal(data)
        across, first = self.slopes(data, evaluate)
        rows = [self.slopes(data.derivative(k), evaluate)[1] for k in (0, 1)]
        return first, np.sum(rows * self.tangent, axis=0) + self.curvature * across

    def with_normal(self, data: Data) -> Data:
        """The data with nx and ny written out, so that they are differentiated too."""
        if not any(map(data.uses, NORMAL)):
            return data
        gradient = [self.level.derivative(k) for k in range(len(self.points))]
        length = Formula.total([part**2 for part in gradient]) ** 0.5
        normal = {name: part / length for name, part in zip(NORMAL, gradient, strict=False)}
        return data.map(lambda formula: formula.substitute(**normal))


def jump_map(
    problem: Problem, frame: Frame, near: Ints, beyond: Ints
) -> tuple[Floats, Floats, Floats]:
    """For each frame: the matrix from the near jet to the far one, the weights on the near jet
    that give div(beta grad u), and sigma on the near side."""
    interface = problem.interface(frame.points, frame.normal, near, beyond)
    coupling, jump = problem.coupling, interface.difference

    def side(which: int) -> tuple[Floats, ...]:
        def evaluate(data: Data) -> Floats:
            return interface.limits(data)[which]

        values = (evaluate(problem.beta), *frame.slopes(problem.beta, evaluate))
        return tuple(v[:, None] for v in (*values, *map(evaluate, (problem.sigma, problem.source))))

    beta, beta_xi, beta_eta, sigma, f = side(0)
    far, far_xi, far_eta, far_sigma, far_f = side(1)
    value = (jump(coupling.values), *frame.along(coupling.values, jump))
    sign = np.where(near < beyond, 1.0, -1.0)
    w, dw, ddw = ((sign * part)[:, None] for part in value)
    v = jump(coupling.fluxes)[:, None]
    dv = frame.slopes(frame.with_normal(coupling.fluxes), jump)[1][:, None]
    chi = frame.curvature[:, None]

    u, u_xi, u_eta, u_xixi, u_etaeta, u_xieta, one = np.eye(7)
    spreading = beta * (u_xixi + u_etaeta) + beta_xi * u_xi + beta_eta * u_eta
    p = u + w * one
    p_xi = (beta * u_xi + v * one) / far
    p_eta = u_eta + dw * one
    p_etaeta = u_etaeta + (u_xi - p_xi) * chi + ddw * one
    flux_slope = beta * (u_xieta - chi * u_eta) + beta_eta * u_xi + dv * one
    p_xieta = (flux_slope - far_eta * p_xi) / far + chi * p_eta
    # The equation holds on both sides.
    far_spreading = spreading - sigma * u + far_sigma * p + (far_f - f) * one
    p_xixi = (far_spreading - far_xi * p_xi - far_eta * p_eta) / far - p_etaeta
    rows = [p, p_xi, p_eta, p_xixi, p_etaeta, p_xieta, one + 0 * p]
    return np.stack(rows, axis=1), spreading, sigma[:, 0]
