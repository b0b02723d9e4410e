"""A quantity is one record: its name, its meaning, its scale, and how to compute it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fdrun.arrays import Floats, show_point
from fdrun.measures.extremes import peak
from fdrun.measures.measurement import Measurement


@dataclass(frozen=True)
class Quantity:
    name: str
    meaning: str
    compute: Callable[[Measurement], float | None]
    scale: Literal["u", "flow", "own"] = "own"
    """What its error is relative to: max|u|, the largest finite flow, or its own size."""
    sensitivity: Callable[[Measurement], float] | None = None
    """What a change in u of max|u| could do to it. By default, three times its value."""
    watched: bool = False
    """Whether it is among the numbers that are shown first, unless the config lists its own."""
    source: Literal["integral", "point", "search"] = "integral"
    """How it comes from u. A search for an extreme need not converge at the method's order."""
    probe: tuple[float, ...] | None = None
    """The point, if it is one of the config's probes."""

    @property
    def label(self) -> str:
        """What a table calls it."""
        return f"{self.name} {show_point(np.array(self.probe))}" if self.probe else self.name

    def noise(self, measurement: Measurement, value: float | None, noise_of_u: float) -> float:
        """The least change that means anything, given the size of u's own round-off."""
        size = self.sensitivity(measurement) if self.sensitivity else 3 * abs(value or 0)
        least = {"point": 1e-13, "search": 1e-12}.get(self.source)
        least = least or max(1e-12, 10 * measurement.quadrature.accuracy)
        return size * (noise_of_u / (measurement.size or 1) + least)


def _size(m: Measurement) -> float:
    return m.size


OF_A_FIELD = (
    Quantity("min", "the least u", lambda m: peak(m.u, -1, m.at), "u", _size, source="search"),
    Quantity("max", "the greatest u", lambda m: peak(m.u, 1, m.at), "u", _size, source="search"),
    Quantity(
        "mean",
        "the average of u over the domain",
        lambda m: m.integral / m.quadrature.volume,
        "u",
        _size,
        watched=True,
    ),
    Quantity(
        "integral",
        "the integral of u over the domain",
        lambda m: m.integral,
        sensitivity=lambda m: m.size * m.quadrature.volume,
    ),
    Quantity(
        "boundary_integral",
        "the integral of u along the boundary; it is not a flow",
        lambda m: float(np.nansum(m.quadrature.wall.rule.weights * m.on_wall)),
        sensitivity=lambda m: m.size * m.perimeter,
    ),
)


def probe_quantities(points: Floats) -> tuple[Quantity, ...]:
    def probe(k: int) -> Quantity:
        return Quantity(
            f"probe_{k + 1}",
            f"u at {show_point(points[:, k])}",
            lambda m: float(m.probes[k]),
            "u",
            _size,
            watched=True,
            source="point",
            probe=tuple(points[:, k].tolist()),
        )

    return tuple(map(probe, range(points.shape[1])))
