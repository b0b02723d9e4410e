"""The families of problems. Each takes a `Draw`, which varies its dimensions and data."""

import math
import random
from cmath import rect
from collections.abc import Callable

from benchmarks.references.problem import (
    INSULATED,
    Convection,
    Dirichlet,
    Flux,
    Material,
    Problem,
)
from benchmarks.references.regions import Box, Ellipse, Polygon, disc


class Draw:
    """Seeded numbers of four digits, as a user would type them. Seed 0 gives the nominal ones."""

    def __init__(self, family: str, seed: int) -> None:
        self.random, self.nominal = random.Random(f"{family} {seed}"), seed == 0

    def __call__(self, nominal: float, low: float, high: float) -> float:
        return nominal if self.nominal else float(f"{self.random.uniform(low, high):.4g}")

    def near(self, nominal: float, factor: float = 1.2) -> float:
        """Within a factor of the nominal value, evenly in the logarithm."""
        varied = nominal * factor ** self.random.uniform(-1, 1)
        return nominal if self.nominal else float(f"{varied:.4g}")


FAMILIES: dict[str, Callable[[Draw], Problem]] = {}
SMOOTH: set[str] = set()
"""The families with no singular point, and no feature too small for an ordinary grid."""


def family(describe: Callable[[Draw], Problem]) -> Callable[[Draw], Problem]:
    FAMILIES[describe.__name__.replace("_", "-")] = describe
    return describe


def smooth_family(describe: Callable[[Draw], Problem]) -> Callable[[Draw], Problem]:
    SMOOTH.add(describe.__name__.replace("_", "-"))
    return family(describe)


def square(half_side: float) -> Box:
    return Box(-half_side, half_side, -half_side, half_side)


@family
def bimetal_fin(draw: Draw) -> Problem:
    box = Box(0, draw.near(0.06), 0, draw.near(0.02, 1.1))
    cladding, h = box.block(y=(draw(0.013, 0.009, 0.015), None)), draw.near(500, 3)
    hot_end = Dirichlet(draw.near(100), box.wall("left"))
    materials = [Material("copper", draw.near(390, 2), cladding), Material(beta=draw.near(45, 2))]
    conditions = [hot_end, Convection(h, 20, cladding), Convection(h, 20)]
    return Problem(box, conditions, [0.03 + 0.008j], materials=materials)


@smooth_family
def cable(draw: Draw) -> Problem:
    core = disc(draw.near(0.004), complex(draw(0.002, -0.003, 0.003), draw(0, -0.001, 0.001)))
    copper = Material("copper", draw.near(400, 3), core, draw.near(-2e5, 2))
    materials = [copper, Material(beta=draw.near(0.2, 2))]
    air, sheath = Convection(draw.near(15, 3), 25), disc(draw(0.01, 0.009, 0.0105))
    return Problem(square(0.011), [air], [-0.006 + 0.003j], sheath, materials)


@family
def checkerboard(draw: Draw) -> Problem:
    box = Box(0, 1, 0, draw.near(1))
    x, y = draw(0.5, 0.3, 0.7), draw(0.5, 0.3, 0.6)
    dark = box.block((None, x), (None, y)) | box.block((x, None), (y, None))
    materials = [Material("dark", draw(10, 2, 15), dark), Material()]
    conditions = [Dirichlet(1, box.wall("right")), Dirichlet(0, box.wall("left")), INSULATED]
    return Problem(box, conditions, [0.23 + 0.71j], materials=materials)


@family
def chimney(draw: Draw) -> Problem:
    a, b = draw.near(0.14), draw.near(0.14)
    width, depth = draw.near(0.3, 1.15), draw.near(0.3, 1.15)
    box = Box(-width, width, -depth, depth)
    gas = Convection(draw.near(75, 3), draw.near(300), box.block((-0.2, 0.2), (-0.2, 0.2)))
    air, brick = Convection(draw.near(18, 2), 20), Material(beta=draw.near(1.4, 2))
    return Problem(box, [gas, air], [0.22 + 0.1j], ~box.block((-a, a), (-b, b)), [brick])


@smooth_family
def coated_core(draw: Draw) -> Problem:
    core = disc(draw.near(0.4, 1.15), complex(draw(0, -0.06, 0.06), draw(0, -0.06, 0.06)))
    materials = [
        Material("core", draw.near(20, 5), core, draw.near(-8, 2)),
        Material("coat", draw.near(0.5, 3), disc(draw(0.7, 0.66, 0.78))),
        Material("shell", draw.near(3, 3)),
    ]
    shell, resistance = disc(draw(1, 0.93, 1.07)), draw.near(0.25, 10)
    return Problem(square(1.1), [Dirichlet(0)], [0j, 0.6 + 0.6j], shell, materials, resistance)


@family
def four_materials(draw: Draw) -> Problem:
    box = Box(0, 1, 0, draw.near(1))
    x, y = draw(0.5, 0.3, 0.7), draw(0.5, 0.3, 0.6)
    materials = [
        Material("a", draw.near(1, 3), box.block((None, x), (None, y))),
        Material("b", draw.near(2, 3), box.block(y=(None, y))),
        Material("c", draw.near(7, 3), box.block(x=(x, None))),
        Material("d", draw.near(4, 3)),
    ]
    conditions = [Dirichlet(1, box.wall("right")), Dirichlet(0, box.wall("left")), INSULATED]
    return Problem(box, conditions, [0.23 + 0.71j], materials=materials)


@family
def half_buried_pipe(draw: Draw) -> Problem:
    box = square(1.1)
    water = Dirichlet(draw.near(10, 2), box.block(y=(None, draw(-0.3, -0.6, 0.5))))
    air, rod = Convection(draw.near(2, 3), 25), Material(source=draw.near(-40, 2))
    return Problem(box, [water, air], [0.2 + 0.3j], disc(draw(1, 0.9, 1.07)), [rod])


@family
def heater(draw: Draw) -> Problem:
    box, start = Box(0, 1, 0, draw.near(1)), draw(0.31, 0.1, 0.65)
    strip = Flux(draw.near(100, 2), box.wall("bottom", (start, start + draw.near(0.12, 2))))
    return Problem(box, [strip, Dirichlet(0, box.wall("top")), INSULATED], [0.5 + 0.5j])


@family
def hot_lid(draw: Draw) -> Problem:
    box = Box(0, draw.near(1.5, 1.5), 0, draw.near(1))
    lid, floor = Dirichlet(draw.near(100), box.wall("top")), Dirichlet(0, box.wall("bottom"))
    return Problem(box, [lid, floor, Dirichlet(0)], [0.4 + 0.7j])


@family
def iso_10211_2(draw: Draw) -> Problem:
    sheet, flange, batten = draw.near(0.0015, 1.4), draw.near(0.015, 1.4), draw.near(0.0365)
    slab = batten + draw.near(0.005)
    box = Box(0, draw(0.5, 0.25, 0.5), 0, slab + draw.near(0.006))
    profile = box.block(y=(None, sheet)) | box.block(x=(None, sheet))
    profile |= box.block((None, flange), (batten - sheet, None))
    materials = [
        Material("concrete", draw.near(1.15, 1.5), box.block(y=(slab, None))),
        Material("wood", draw.near(0.12, 1.5), box.block((None, flange), (batten, None))),
        Material("aluminium", draw(230, 50, 230), profile),
        Material("insulation", draw.near(0.029, 1.5)),
    ]
    room = Convection(draw.near(1 / 0.11), 20, box.wall("bottom"))
    sky = Convection(draw.near(1 / 0.06), 0, box.wall("top"))
    probes = [complex(0, box.top), complex(flange, slab), complex(0, batten), complex(box.right)]
    return Problem(box, [room, sky, INSULATED], probes, materials=materials)


@family
def l_challenge(draw: Draw) -> Problem:
    box, x, y = Box(0, 2, 0, draw.near(2)), draw(1, 0.6, 1.4), draw(1, 0.6, 1.3)
    probe = complex(x - draw.near(0.01, 3), y - draw.near(0.01, 3))
    return Problem(box, [Dirichlet("x^2")], [probe], ~box.block((x, None), (y, None)))


@family
def l_torsion(draw: Draw) -> Problem:
    box = Box(-1, 1, -1, draw.near(1))
    cut = box.block((draw(0, -0.3, 0.4), None), (None, draw(0, -0.4, 0.25)))
    return Problem(box, [Dirichlet(0)], [-0.4 + 0.3j], ~cut, [Material(source=draw.near(-1, 2))])


@family
def motz(draw: Draw) -> Problem:
    box = Box(-1, 1, 0, draw.near(1, 1.4))
    earth = Dirichlet(0, box.wall("bottom", (None, draw(0, -0.5, 0.5))))
    live = Dirichlet(draw.near(500), box.wall("right"))
    return Problem(box, [earth, live, INSULATED], [0.3 + 0.4j])


@family
def nafems_t4(draw: Draw) -> Problem:
    box = Box(0, draw.near(0.6, 1.4), 0, draw.near(1))
    held, air = Dirichlet(100, box.wall("bottom")), Convection(draw.near(750, 4), draw(0, 0, 30))
    conditions, steel = [held, Flux(0, box.wall("left")), air], Material(beta=draw.near(52, 2))
    return Problem(box, conditions, [complex(box.right, 0.2)], materials=[steel])


@family
def notch(draw: Draw) -> Problem:
    box = Box(0, 2, 0, draw.near(1, 1.15))
    tip, top = complex(draw(0.89, 0.6, 1.3), draw(0.61, 0.38, 0.7)), 1j * box.top
    mouth = tip.real + draw.near(0.22, 2) + top, tip.real - draw.near(0.22, 2) + top
    strip = Polygon((0j, 2 + 0j, 2 + top, mouth[0], tip, mouth[1], top))
    conditions = [Dirichlet(1, box.wall("left")), Dirichlet(0, box.wall("right")), INSULATED]
    return Problem(box, conditions, [1.3 + 0.3j], strip)


@family
def sheet_pile(draw: Draw) -> Problem:
    box, middle, half = Box(0, 20, 0, draw.near(10)), draw(10, 7, 13), draw.near(0.3, 1.8)
    pile = box.block((middle - half, middle + half), (draw(4.3, 3.3, 6.5), None))
    upstream = Dirichlet(draw.near(6), box.wall("top", (None, middle - half)))
    downstream = Dirichlet(1, box.wall("top", (middle + half, None)))
    return Problem(box, [upstream, downstream, INSULATED], [12 + 3j], ~pile)


@family
def square_coax(draw: Draw) -> Problem:
    box = square(1)
    x, y = ((-draw(0.5, 0.25, 0.65), draw(0.5, 0.25, 0.65)) for _ in "xy")
    live = Dirichlet(1, box.block((-0.75, 0.75), (-0.75, 0.75)))
    return Problem(box, [live, Dirichlet(0)], [0.7 + 0.3j], ~box.block(x, y))


@family
def t_beam(draw: Draw) -> Problem:
    half_width, half_web = draw.near(0.05), draw.near(0.011, 1.4)
    box = Box(-half_width, half_width, 0, 0.1)
    beam = box.block(x=(-half_web, half_web)) | box.block(y=(draw(0.077, 0.065, 0.085), None))
    return Problem(box, [Dirichlet(0)], [0.05j], beam, [Material(source=-2)])


@family
def thermal_bridge(draw: Draw) -> Problem:
    box, start = Box(0, 0.5, 0, draw.near(0.2, 1.1)), draw(0.22, 0.1, 0.23)
    span, h = (start, start + draw.near(0.07, 1.3)), draw.near(8)
    rib = Material("rib", draw.near(2, 3), box.block(span, (None, draw(0.155, 0.09, 0.165))))
    conditions = [
        Convection(h, 20, box.wall("bottom", span)),
        Convection(h, 20, box.wall("bottom")),
        Convection(draw.near(25), -5, box.wall("top")),
        INSULATED,
    ]
    insulation = Material(beta=draw.near(0.04, 1.5))
    return Problem(box, conditions, [0.33 + 0.12j], materials=[rib, insulation])


@family
def thin_wire(draw: Draw) -> Problem:
    centre, radius = complex(draw(0.3, -0.2, 0.5), draw(0.4, -0.2, 0.5)), draw.near(0.001, 5)
    flow = math.tau / math.acosh((1 + radius**2 - abs(centre) ** 2) / (2 * radius))
    conditions, gap = [Dirichlet(1, disc(0.9)), Dirichlet(0)], disc(1) & ~disc(radius, centre)
    closed_forms = {"flux_1": flow, "flux_2": -flow}
    return Problem(square(1), conditions, [-0.4 - 0.3j], gap, closed_forms=closed_forms)


@family
def triangle(draw: Draw) -> Problem:
    box, nominal = Box(0, 1, 0, 1), (0.22 + 0.36j, 0.74 + 0.4j, 0.5 + 0.74j)
    corners = tuple(p + complex(draw(0, -0.09, 0.09), draw(0, -0.09, 0.09)) for p in nominal)
    materials = [Material("inclusion", draw.near(0.01, 10), Polygon(corners)), Material()]
    conditions = [Flux(10, box.wall("bottom")), Dirichlet(0, box.wall("top")), INSULATED]
    return Problem(box, conditions, [0.8 + 0.7j], materials=materials)


@family
def overlapping_discs(draw: Draw) -> Problem:
    first = disc(draw.near(0.52, 1.1), complex(-draw.near(0.33), draw(0, -0.15, 0.15)))
    second = disc(draw.near(0.48, 1.1), complex(draw.near(0.33), draw(0, -0.15, 0.15)))
    heated = Material(source=draw.near(-4, 2))
    return Problem(square(1), [Dirichlet(0)], [-0.3 + 0.1j], first | second, [heated])


@family
def random_polygon(draw: Draw) -> Problem:
    count = draw.random.randint(5, 9)
    angles = [math.tau * (k + draw(0, -0.25, 0.25)) / count for k in range(count)]
    points = [rect(draw(0.7, 0.35, 0.95), angle) for angle in angles]
    shape = Polygon(tuple(complex(round(p.real, 3), round(p.imag, 3)) for p in points))
    wall = draw.random.choice([Dirichlet(_wave(draw)), Convection(draw.near(5, 3), _wave(draw))])
    return Problem(square(1), [wall], [0.05 + 0.1j], shape, [Material(source=draw.near(-4, 2))])


def _wave(draw: Draw) -> str:
    """Smooth data that solve no equation in particular."""
    return f"{draw.near(2)} + sin({draw.near(2, 1.5)}*x + {draw(1, 0, 3)})*cos({draw.near(1.5)}*y)"


def _heated(draw: Draw) -> list[Material]:
    return [Material(beta=draw.near(1.5, 2), source=f"-{draw.near(4, 2)}*exp({draw(1, 0.2, 1)}*x)")]


def _ellipse(draw: Draw, wall: Dirichlet | Convection) -> Problem:
    centre = complex(draw(0, -0.05, 0.05), draw(0, -0.05, 0.05))
    shape = Ellipse(centre, draw(0.85, 0.7, 0.93), draw(0.55, 0.4, 0.7))
    return Problem(square(1), [wall], [0.3 + 0.1j, -0.45 - 0.12j], shape, _heated(draw))


def _annulus(draw: Draw, conditions: list[Dirichlet | Flux | Convection]) -> Problem:
    bore = disc(draw.near(0.3), complex(draw(0.15, -0.2, 0.2), draw(0, -0.15, 0.15)))
    shape = disc(draw(0.9, 0.85, 0.97)) & ~bore
    return Problem(square(1), conditions, [0.5 + 0.5j, -0.7 - 0.1j], shape, _heated(draw))


BORE = disc(0.75)
"""Holds an annulus's inner wall, and none of its outer one."""


@smooth_family
def ellipse_dirichlet(draw: Draw) -> Problem:
    return _ellipse(draw, Dirichlet(_wave(draw)))


@smooth_family
def ellipse_robin(draw: Draw) -> Problem:
    return _ellipse(draw, Convection(draw.near(4, 5), _wave(draw)))


@smooth_family
def annulus_dirichlet(draw: Draw) -> Problem:
    return _annulus(draw, [Dirichlet(draw.near(5), BORE), Dirichlet(_wave(draw))])


@smooth_family
def annulus_robin(draw: Draw) -> Problem:
    inner = Convection(draw.near(10, 3), draw.near(5), BORE)
    return _annulus(draw, [inner, Convection(draw.near(2, 3), _wave(draw))])


@smooth_family
def annulus_mixed(draw: Draw) -> Problem:
    return _annulus(draw, [Dirichlet(_wave(draw), BORE), Flux(_wave(draw))])
