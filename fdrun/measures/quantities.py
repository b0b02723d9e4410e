"""A quantity is one record: its name, its meaning, its scale, and how to compute it."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from fdrun.arrays import Floats, show_point
from fdrun.immutable import immutable
from fdrun.measures.integrands import Integrand
from fdrun.measures.measurement import Measurement
from fdrun.problems.diffusion import Problem

_CANCELLED = 1e-3


@immutable
class Quantity:
    name: str
    meaning: str
    compute: Callable[[Measurement], float | None]
    scale: Callable[[Measurement], float] | None = None
    """What its error is relative to. By default, its own size."""
    sensitivity: Callable[[Measurement], float] | None = None
    """What a change in u of max|u| could do to it. By default, three times its value."""
    watched: bool = False
    """Whether it is among the numbers that are shown first, unless the config lists its own."""
    source: Literal["integral", "flow", "point", "search"] = "integral"
    """How it comes from u. A search for an extreme need not converge at the method's order."""
    probe: tuple[float, ...] | None = None
    """The point, if it is one of the config's probes."""
    place: Callable[[Measurement], Floats] | None = None
    """Where it is attained, if it is an extreme."""
    highest_order: float = math.inf
    """The order that it cannot exceed, whatever the method."""
    infinite: Callable[[Measurement], int | None] = lambda m: None
    """Its sign if it is infinite, or 0 if it diverges both ways. Its value is then None."""
    linear: bool = False
    """Whether it is linear in the solution and the data, which makes its history cheap."""
    needs_rate: bool = False
    """Whether it takes u_t in a heat problem, and so has no value at t = 0."""

    @property
    def label(self) -> str:
        """What a table calls it."""
        return f"{self.name} {show_point(np.array(self.probe))}" if self.probe else self.name

    def scale_of(self, measurement: Measurement, value: float | None) -> float:
        return self.scale(measurement) if self.scale else abs(value or 0)

    def noise(self, measurement: Measurement, value: float | None, noise_of_u: float) -> float:
        """The least change that means anything, given the size of u's own round-off."""
        size = self.sensitivity(measurement) if self.sensitivity else 3 * abs(value or 0)
        least = {"point": 1e-13, "search": 1e-12}.get(self.source)
        least = least or max(1e-12, 10 * measurement.quadrature.accuracy)
        return size * (noise_of_u / (measurement.size or 1) + least)


def _size(m: Measurement) -> float:
    return m.size


def _extreme(name: str, meaning: str, sign: int) -> Quantity:
    return Quantity(
        name,
        meaning,
        lambda m: sign * m.peak(sign).height,
        _size,
        _size,
        source="search",
        place=lambda m: m.peak(sign).point,
    )


OF_A_FIELD = (
    _extreme("min", "the least u", -1),
    _extreme("max", "the greatest u", 1),
    Quantity(
        "mean",
        "the average of u over the domain",
        lambda m: m.integral / m.quadrature.volume,
        _size,
        _size,
        watched=True,
        linear=True,
    ),
    Quantity(
        "integral",
        "the integral of u over the domain",
        lambda m: m.integral,
        sensitivity=lambda m: m.size * m.quadrature.volume,
        linear=True,
    ),
    Quantity(
        "boundary_integral",
        "the integral of u along the boundary; it is not a flow",
        lambda m: float(np.nansum(m.quadrature.wall.rule.weights * m.on_wall)),
        sensitivity=lambda m: m.size * m.perimeter,
        linear=True,
    ),
)


def probe_quantities(points: Floats) -> tuple[Quantity, ...]:
    def probe(k: int) -> Quantity:
        return Quantity(
            f"probe_{k + 1}",
            f"u at {show_point(points[:, k])}",
            lambda m: float(m.probes[k]),
            _size,
            _size,
            watched=True,
            source="point",
            linear=True,
            probe=tuple(points[:, k].tolist()),
        )

    return tuple(map(probe, range(points.shape[1])))


def flow_quantities(problem: Problem) -> tuple[Quantity, ...]:
    def flow(k: int, name: str, wall: str, watched: bool = True) -> Quantity:
        return Quantity(
            f"flux_{name}",
            f"the flow in through {wall}: the integral of beta du/dn",
            lambda m: None if k in m.flows.infinite else float(m.flows.net[k]),
            lambda m: m.largest_flow,
            lambda m: float(np.nan_to_num(m.flows.gross[k]) + m.size * m.flows.conductance[k]),
            watched=watched,
            source="flow",
            infinite=lambda m: m.flows.infinite.get(k),
            linear=True,
            needs_rate=True,
        )

    flows = []
    for k, condition in enumerate(problem.conditions):
        if condition.wall is None:
            flows.append(flow(k, condition.name, f"boundary {condition.name}"))
        elif condition.kind == "periodic" and condition.wall[1] > 0:
            axis = condition.wall[0]
            driven = problem.periodic[axis] != 0
            flows.append(flow(k, condition.name, f"the wall {'xyz'[axis]}max", watched=driven))
    return tuple(flows)


def integral_quantity(integrand: Integrand, meaning: str) -> Quantity:
    """An integral that cancels, as one of an odd function does, is scaled by what cancels."""

    def scale(m: Measurement) -> float:
        value, size = m.integral_of(integrand)
        return abs(value) if abs(value) > _CANCELLED * size else size

    # Round-off in u is magnified in its gradient, and averaged again by the integral.
    def sensitivity(m: Measurement) -> float:
        gain = max(m.u.cut.grid.intervals) ** 0.5 if integrand.uses_gradient else 1
        return float(3 * gain * m.integral_of(integrand)[1])

    return Quantity(
        integrand.name,
        meaning,
        lambda m: m.integral_of(integrand)[0],
        scale,
        sensitivity,
        watched=True,
        highest_order=1 if integrand.follows_contour else math.inf,
        linear=integrand.linear,
    )
