"""Seeded families of shapes with corners and junctions, each with a smooth exact solution."""

import itertools

import numpy as np

SQUARE = [[-1, 1], [-1, 1]]
WALLS = {
    "dirichlet": {"dirichlet": "exact"},
    "neumann": {"neumann": "exact"},
    "robin": {"robin": {"a": 2, "b": 1, "value": "exact"}},
    "mixed": [{"neumann": "exact", "where": "x + 0.3*y > 0.1"}, {"dirichlet": "exact"}],
}


def wave(rng):
    """About one wavelength across the box."""
    a, b = (
        f"{rng.uniform(0, 6):.2f} + ({k * np.cos(turn):.2f})*x + ({k * np.sin(turn):.2f})*y"
        for k, turn in zip((3, 2), rng.uniform(0, 2 * np.pi, 2), strict=True)
    )
    return f"sin({a}) + cos({b})*exp(x*y/2)"


def disc(centre, radius):
    return f"hypot(x - ({centre[0]:.6f}), y - ({centre[1]:.6f})) < {radius:.6f}"


def unit(angle):
    return np.array([np.cos(angle), np.sin(angle)])


def left_of(point, angle):
    """The half plane to the left of the line through a point."""
    (x, y), (cos, sin) = point, unit(angle)
    return f"({sin:.6f})*(x - ({x:.6f})) < ({cos:.6f})*(y - ({y:.6f}))"


def polygon(rng, corners):
    """No angle is below 20 degrees."""
    while True:
        points = (rng.uniform(0.5, 0.93, corners) * unit(np.sort(rng.uniform(0, 6.28, corners)))).T
        sides = (np.roll(points, -1, axis=0) - points) @ [1, 1j]
        turns = np.angle(sides / np.roll(sides, 1), deg=True)
        if np.abs(turns).max() < 160 and np.abs(sides).min() > 0.4 and turns.sum() > 359:
            return f"polygon({points.round(3).tolist()})"


def discs(rng):
    """Two that overlap or nearly touch, or one with a bite out of it."""
    along, (a, b) = unit(rng.uniform(0, 6.28)), rng.uniform(0.3, 0.45, 2)
    form = rng.integers(3)
    if form == 2:
        return f"{disc(0.05 * along, 2 * a)} and not {disc(rng.uniform(1.6, 2.4) * a * along, b)}"
    apart = rng.uniform(0.5, 0.95) if form else rng.uniform(0.98, 1.02)
    return f"{disc(apart * a * along, a)} or {disc(-apart * b * along, b)}"


def with_wall(rng, problem):
    wall = rng.choice(list(WALLS))
    return {"box": SQUARE, "boundary": WALLS[wall], "sigma": 1.5 * (wall == "neumann")} | problem


def as_domain(rng, shape):
    return with_wall(rng, {"domain": shape, "exact": wave(rng)})


def two_materials(rng, shape, contrast):
    exact = {"inside": wave(rng), "outside": wave(rng)}
    beta = {"inside": float(contrast), "outside": 1}
    return {"box": SQUARE, "interface": shape, "beta": beta, "exact": exact}


def meeting_the_wall(rng):
    """A line or an arc that meets a straight or a round wall, at 20 to 160 degrees at each end."""
    round_wall, round_interface = rng.integers(2, size=2)
    while True:
        angle = np.radians(rng.uniform(20, 160))
        place = rng.uniform(0, 6.28) if round_wall else -np.pi / 2
        point = 0.93 * unit(place) if round_wall else np.array([rng.uniform(-0.7, 0.7), -1])
        heading, radius = place + np.pi / 2 + angle, rng.uniform(0.6, 1.5)
        centre = point + radius * unit(heading + np.pi / 2)
        length = np.linspace(0.01, 6, 3000)
        if round_interface:
            headings = heading + length / radius
            path = centre[:, None] + radius * unit(headings - np.pi / 2)
        else:
            headings = heading + 0 * length
            path = point[:, None] + length * unit(headings)
        end = np.argmax(np.hypot(*path) > 0.93 if round_wall else np.abs(path).max(axis=0) > 1)
        outward = path[:, end] / 0.93 if round_wall else np.trunc(path[:, end])
        if abs(outward @ unit(headings[end])) > np.sin(np.radians(20)) and length[end] > 0.6:
            break
    shape = disc(centre, radius) if round_interface else left_of(point, heading)
    problem = two_materials(rng, shape, 10 ** rng.uniform(-2, 2))
    return with_wall(rng, problem | ({"domain": "r < 0.93"} if round_wall else {}))


def any_line(rng):
    """A line from the bottom wall at 20 to 160 degrees, whatever it meets at its other end."""
    line = left_of((rng.uniform(-0.85, 0.85), -1), np.radians(rng.uniform(20, 160)))
    return with_wall(rng, two_materials(rng, line, 10 ** rng.uniform(-2, 2)))


def with_materials(rng, regions):
    """Contrasts of up to 1e4, and a contact between the first two. Each touches a fixed wall."""
    betas = 10 ** rng.permutation(np.linspace(-2, 2, len(regions) + 1))
    materials = [
        {"name": f"m{k}", "beta": float(beta), "exact": wave(rng)} for k, beta in enumerate(betas)
    ]
    for material, region in zip(materials, regions, strict=False):
        material["where"] = region
    contact = {"between": ["m0", "m1"], "resistance": float(10 ** rng.uniform(-3, 0))}
    return {"box": SQUARE, "materials": materials, "contacts": [contact]}


def sectors(rng, count):
    """Materials that meet at a point, each with an angle of 20 to 175 degrees."""
    while True:
        angles = 2 * np.pi * rng.dirichlet(np.ones(count))
        if np.radians(20) < angles.min() and angles.max() < np.radians(175):
            break
    point, rays = rng.uniform(-0.2, 0.2, 2), rng.uniform(0, 6.28) + np.cumsum(angles)
    sides = [left_of(point, ray) for ray in rays]
    return with_materials(rng, [f"{a} and not {b}" for a, b in itertools.pairwise(sides)])


def blocks(rng):
    """Five materials, whose edges are grid lines if n is a multiple of 8."""
    x, y, split = rng.integers(-1, 2, 3) / 4
    regions = [f"x < {x} and y < {y}", f"x <= {x}", "y > 0.5", f"y <= {split - 0.25}"]
    return with_materials(rng, regions)


FAMILIES = {
    "triangles": lambda rng: as_domain(rng, polygon(rng, 3)),
    "polygons": lambda rng: as_domain(rng, polygon(rng, rng.integers(4, 7))),
    "discs": lambda rng: as_domain(rng, discs(rng)),
    "polygon inclusions": lambda rng: two_materials(
        rng, polygon(rng, rng.integers(3, 6)), 10 ** rng.uniform(-1, 1)
    ),
    "disc inclusions": lambda rng: two_materials(rng, discs(rng), 10 ** rng.uniform(-1, 1)),
    "conducting corners": lambda rng: two_materials(rng, polygon(rng, rng.integers(3, 6)), 1e3),
    "insulating corners": lambda rng: two_materials(rng, polygon(rng, rng.integers(3, 6)), 1e-3),
    "meeting the wall": meeting_the_wall,
    "any line": any_line,
    "three sectors": lambda rng: sectors(rng, 3),
    "five sectors": lambda rng: sectors(rng, 5),
    "blocks": blocks,
}


def draw(family, seed):
    """A problem, and an n from 48 to 64."""
    rng = np.random.default_rng(seed)
    return FAMILIES[family](rng), int(rng.integers(48, 65))
