"""The numbers that each kind of problem reports about its solution."""

from dataclasses import dataclass, replace

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.drivers.solution import Solution
from fdrun.geometry.region import EDGE
from fdrun.measures.extremes import peak
from fdrun.measures.integrals import integrate, sides_at
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.kinds import Elliptic, Pipe


@dataclass(frozen=True)
class Quantities:
    values: dict[str, float]
    scales: dict[str, float]
    """What a change in u of max|u| could do to each. It turns u's round-off into theirs."""
    unseen: Floats | None = None
    accuracy: float = 0.0
    """Of the quadrature."""

    def floors(self, noise: float) -> dict[str, float]:
        """The least change in each that means anything, if u is known to this relative accuracy."""
        integrated = max(1e-12, 10 * self.accuracy)
        return {
            name: scale * (noise + (1e-12 if name.startswith(("min", "max")) else integrated))
            for name, scale in self.scales.items()
        }


def edge_values(
    problem: Elliptic, u: Reconstruction, points: Floats, side: Ints, t: float | None = None
) -> Floats:
    """u at points on or near an edge: the Dirichlet data where there are any."""
    cut, values = u.cut, np.full(len(side), np.nan)
    outer = np.flatnonzero(cut.region.locate(points, 4 * cut.grid.roundoff) == EDGE)
    normal = cut.region.normal(points[:, outer])
    values[outer] = problem.known_values(
        points[:, outer], normal, side[outer], problem.time if t is None else t
    )
    rest = np.isnan(values)
    if rest.any():
        values[rest] = u(points[:, rest], side[rest])
    return values


def elliptic_quantities(problem: Elliptic, u: Reconstruction, size: float) -> Quantities:
    integrals = integrate([u])
    length = along = 0.0
    for edge in integrals.boundary:
        points, weights = edge.rule.points, edge.rule.weights
        side = sides_at(u.cut, points)
        value = problem.known_values(points, edge.normal, side, problem.time)
        free = np.isnan(value)
        value[free] = u.fitted(points[:, free], side[free], normal=edge.normal[:, free])
        length += float(weights.sum())
        along += float(np.nansum(weights * value))

    def on_edge(points: Floats, side: Ints) -> Floats:
        return edge_values(problem, u, points, side)

    values = {
        "min": peak(u, -1, on_edge),
        "max": peak(u, 1, on_edge),
        "mean": integrals.totals[0] / integrals.volume,
        "integral": integrals.totals[0],
        "boundary_integral": along,
    }
    factors = (1, 1, 1, integrals.volume, length)
    scales = dict(zip(values, size * np.array(factors), strict=True))
    return Quantities(values, scales, integrals.unseen, integrals.accuracy)


def pipe_quantities(problem: Pipe, u: Reconstruction, solution: Solution) -> Quantities:
    """With -Δw = 1 and -Δs = w, both zero on the wall, and Q = ∫w:

    f Re = Dh² A / (2Q),    Nu = Dh² Q² / (4A ∫ws).
    """
    assert solution.system is not None
    assert solution.inverse is not None
    speed = -problem.pressure_gradient / problem.viscosity
    w = u.values / speed
    heating = replace(solution.system, source=-problem.viscosity * w, data=0 * solution.system.data)
    s = solution.inverse(heating.right_side()).values
    integrals = integrate([u, Reconstruction(u.cut, w * s, u.trace, u.order)])
    area, (flow_rate, mixed) = integrals.volume, integrals.totals
    perimeter = sum(float(edge.rule.weights.sum()) for edge in integrals.boundary)
    diameter, q = 4 * area / perimeter, flow_rate / speed
    values = {
        "flow_rate": flow_rate,
        "mean_velocity": flow_rate / area,
        "max_velocity": peak(u, 1 if speed > 0 else -1),
        "area": area,
        "perimeter": perimeter,
        "hydraulic_diameter": diameter,
        "poiseuille_number": diameter**2 * area / (2 * q),
        "nusselt": diameter**2 / area * q * (q / mixed) / 4,
    }
    return Quantities(
        values, {k: 3 * abs(v) for k, v in values.items()}, integrals.unseen, integrals.accuracy
    )
