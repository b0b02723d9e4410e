"""Singular places, against exponents that are known in closed form."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdrun.formulas import Formula, bind, parse
from fdrun.geometry.partition import Partition
from fdrun.geometry.region import Region
from fdrun.problems import derived
from fdrun.problems.boundary import Condition
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Contact, Coupling
from fdrun.problems.singular import singular_places
from fdrun.problems.singular_exponents import Wedge

SQUARE, UNIT, CUBE = ((-1, 1), (-1, 1)), ((0, 1), (0, 1)), ((0, 1),) * 3
NAMES = {"x", "y", "z", "r", "theta", "t", "nx", "ny"}
KINDS = {"D": ("dirichlet", 1, 0), "N": ("neumann", 0, 1), "R": ("robin", 3, 1)}


def pose(box=SQUARE, domain=None, walls=(("D", 0),), materials=(), exact=None, **more):
    """`walls` are (kind, value, where); beta and the like are one formula or one per material."""

    def region(text):
        return text and Region(bind(parse(text, NAMES, region=True), {}, len(box)))

    def data(texts, **options):
        texts = texts if isinstance(texts, list) else [texts]
        formulas = (Formula(bind(parse(str(text), NAMES), {}, len(box))) for text in texts)
        return Data("key", tuple(formulas), **options)

    fields = {"beta": data(1), "sigma": data(0)}
    fields |= {key: data(more.pop(key)) for key in ("beta", "sigma", "source") if key in more}
    conditions = []
    for letter, value, *where in walls:
        kind, a, b = KINDS[letter]
        a, b, value = data(a), data(b), data(value, on_edge=True)
        if exact:
            value = derived.boundary_value(data(exact), a, b, len(box))
        conditions.append(Condition(kind, a, b, value, region(where and where[0]) or None))
    if exact:
        u = data(exact)
        source = derived.diffusion(u, Problem(kind="", box=box, partition=Partition(box), **fields))
        fields["source"] = Data.combined("key", lambda f, v: f - v.derivative("t"), source, u)
    if "resistance" in more:
        more["coupling"] = Coupling(contacts=(Contact((1, 2), data(more.pop("resistance"))),))
    return Problem(
        kind="test",
        box=box,
        domain=region(domain),
        partition=Partition(box, tuple(map(region, materials))),
        conditions=tuple(conditions),
        **fields,
        **more,
    )


def find(*args, **options):
    return singular_places(pose(*args, **options))


def at(places, *point, within=1e-14):
    [place] = [p for p in places if np.linalg.norm(p.point - point) <= within]
    return place


def exponents(places):
    return [round(place.exponent, 8) for place in places]


def test_the_l_shape():
    places = find(domain="x < 0 or y > 0", source=1)
    assert exponents(places) == [round(2 / 3, 8)] + [2] * 5
    tip = at(places, 0, 0)
    assert tip.cause == "a corner of 270 degrees between Dirichlet walls"
    assert [ray.angle for ray in tip.rays] == pytest.approx([0, 1.5 * math.pi])
    assert [sector.material for sector in tip.sectors] == [1, 0]
    assert tip.clearance == pytest.approx(1)


@pytest.mark.parametrize(
    "problem",
    [
        {"domain": "r < 0.9", "source": 1},
        {"domain": "r < 0.7 + 0.2*cos(5*theta)", "materials": ["r < 0.3"], "beta": [5, 1]},
        {"walls": [("D", 1, "x >= 1"), ("D", 0, "x <= -1"), ("N", 0)], "source": 1},
        {"walls": [("R", 5)]},
        {"source": "sin(pi*x)^5 * sin(pi*y)"},
        {"exact": "exp(x)*sin(3*y + x)/(3 + y)", "beta": "2 + x*y", "sigma": "1 + x^2"},
        {
            "exact": "atan2(y + 3, x + 2) + log(hypot(x - 2, y))",
            "walls": [("R", 0, "x >= 1"), ("N", 0)],
        },
        {"exact": "sin(40*x + 1)*cosh(y)", "walls": [("D", 0, "x >= 1"), ("N", 0)]},
        {"exact": "exp(-t)*sin(x + 2*y)", "time": 0.3},
        {"exact": "exp(x + y*z)", "box": CUBE},
        {"domain": "r < 0.9", "walls": [("D", "x", "y > 0.1"), ("D", "x")]},
        {"materials": ["x < 0.3"], "beta": [9, 1], "walls": [("D", 1, "x >= 1"), ("N", 0)]},
        {"box": ((0, 1),), "source": "where(x < 0.5, 1, 0)"},
    ],
)
def test_smooth_problems_have_none(problem):
    assert find(**problem) == ()


@pytest.mark.parametrize(
    ("walls", "exponent", "cause"),
    [
        ([("D", 1, "x > 0.2"), ("D", 0)], 0, "the Dirichlet data jump"),
        ([("D", "where(x > 0.2, 1, 0)")], 0, "the Dirichlet data jump"),
        ([("D", "abs(x - 0.2)")], 1, "the Dirichlet data have a kink"),
        ([("D", "max(x - 0.2, 0)^3")], 3, "the Dirichlet data have a kink"),
        ([("D", "sqrt(abs(x - 0.2))")], 0.5, "the Dirichlet data are not smooth"),
        ([("N", 1, "x > 0.2"), ("N", 0)], 1, "the Neumann data jump"),
        ([("N", "abs(x - 0.2)")], 2, "the Neumann data have a kink"),
        ([("D", 0, "x > 0.2"), ("R", 0)], 0.5, "the condition changes from Dirichlet to Robin"),
        ([("R", 0, "x > 0.2"), ("N", 0)], 1, "the condition changes from Neumann to Robin"),
    ],
)
def test_changes_along_a_wall(walls, exponent, cause):
    place = at(find(walls=walls), 0.2, -1)
    assert (place.exponent, place.cause) == (pytest.approx(exponent), cause)
    assert bool(place.infinite_flows) == (exponent == 0)


@pytest.mark.parametrize(
    "value", ["where(nx > 0, 1, 0)", "sign(x)", "sin(900*y/R) + heaviside(x)", "mod(theta + 1, pi)"]
)
@pytest.mark.parametrize("radius", ["0.5", "0.00001"])
def test_jumps_of_data_on_a_hole(value, radius):
    walls = [("D", value.replace("R", radius), "r < 0.6"), ("D", 0)]
    assert exponents(find(domain=f"r > {radius}", walls=walls)) == [0, 0]


def test_a_hot_lid_has_infinite_flows():
    places = find(UNIT, walls=[("D", 100, "y >= 1"), ("D", 0)])
    assert [tuple(place.point) for place in places] == [(0, 1), (1, 1)]
    assert all(sorted(place.infinite_flows) == [(0, 1), (1, -1)] for place in places)
    assert exponents(find(UNIT, walls=[("D", "where(y >= 1, 1, 0)")])) == [0, 0]


def test_data_that_fit_only_to_some_order():
    """On a right angle, u_xx + u_yy must vanish, and so must u_xxxx - u_yyyy."""
    for power in (2, 4):
        assert at(find(UNIT, walls=[("D", f"x^{power}")]), 0, 0).exponent == power
    assert at(find(UNIT, walls=[("D", 0, "x <= 0"), ("R", 1)]), 0, 0).exponent == 1
    # (d/dx - a)(d/dy - a) u has Dirichlet data and a source, so u is two orders smoother than that.
    assert exponents(find(walls=[("R", 5)], source=2)) == [4] * 4


def test_a_manufactured_corner_is_no_jump():
    places = find(domain="x < 0 or y > 0", exact="r^(2/3)*sin(2/3*mod(theta, 2*pi))")
    assert exponents(places) == pytest.approx([2 / 3], abs=1e-3)


def test_kelloggs_checkerboard():
    for quarters in ("x*y > 0", "(x > 0 and y > 0) or (x < 0 and y < 0)", "x^2 - y^2 > 0"):
        centre = at(find(materials=[quarters], beta=[25.27414236908818, 1]), 0, 0, within=1e-12)
        assert centre.exponent == pytest.approx(0.25, abs=1e-5 if centre.cusp else 1e-12)
        assert len(centre.rays) == 4


def test_the_corner_of_an_inclusion():
    """For a right angle, cos(lambda pi / 2) = |b1 - b2| / (2 (b1 + b2))."""
    places = find(materials=["abs(x) < 0.3 and abs(y) < 0.2"], beta=[10, 1])
    assert exponents(places) == pytest.approx([2 / math.pi * math.acos(9 / 22)] * 4)
    assert [place.clearance for place in places] == pytest.approx([0.4] * 4)


def test_a_contact_insulates():
    places = find(materials=["abs(x) < 0.3 and abs(y) < 0.2"], beta=[10, 1], resistance=0.1)
    assert exponents(places) == pytest.approx([2 / 3] * 4)


def test_materials_that_share_sides_with_each_other_and_the_wall():
    places = find(
        UNIT,
        materials=["0 < x < 0.3 and 0 < y < 0.5", "0.1 + 0.2 < x < 1 and 0 < y < 0.5"],
        beta=[400, 50, 1],
        names=("copper", "steel", "air"),
        source=1,
    )
    assert len(places) == 8
    assert at(places, 0.3, 0.5).cause == "copper, steel and air meet"
    assert at(places, 0.3, 0).cause == "copper, steel and the wall meet"


def test_the_corners_of_a_source():
    places = find(domain="r < 0.9", source="where(abs(x) < 0.2 and abs(y) < 0.1, 5, 0)")
    assert exponents(places) == [2] * 4
    assert {ray.kind for place in places for ray in place.rays} == {"data"}


@pytest.mark.parametrize(
    "stadium",
    [
        "hypot(max(abs(x) - 0.4, 0), y) < 0.5",
        "(abs(x) < 0.4 and abs(y) < 0.5) or hypot(x - 0.4, y) < 0.5 or hypot(x + 0.4, y) < 0.5",
    ],
)
def test_a_jump_of_curvature(stadium):
    places = find(domain=stadium, source=1)
    assert exponents(places) == [2] * 4
    assert at(places, 0.4, 0.5).cause == "the wall's curvature changes abruptly"


@pytest.mark.parametrize(
    ("domain", "point", "within"),
    [
        ("r < 0.9 and hypot(x - 0.3, y - 0.4) > 0.4", (0.54, 0.72), 1e-13),
        ("hypot(x - 0.1, y + 0.5) > 0.5", (0.1, -1), 1e-13),
        ("r < 0.45*(1 + cos(theta))", (0, 0), 0),
        ("abs(x)^(2/3) + abs(y)^(2/3) < 0.64^(2/3)", (0.64, 0), 1e-5),  # Its gradient is infinite.
    ],
)
def test_cusps_are_flagged(domain, point, within):
    place = at(find(domain=domain, source=1), *point, within=within)
    assert place.cusp and place.exponent <= 0.5


@pytest.mark.parametrize(
    ("domain", "count"),
    [
        ("abs(x) + abs(y) < 0.8", 4),
        ("y < 0.3*abs(mod(x, 0.5) - 0.25)", 11),
        ("y < where(x < 0.1, 0.3, 0.6)", 6),
        ("y < 0.2*floor(2*x + 0.5)", 12),
        ("r < 0.8 and 0 < theta < 2", 3),
        ("r < 0.6 + 0.05*theta", 2),
        ("r < where(mod(theta, pi/3) < pi/6, 0.8, 0.6)", 24),
        ("0 < y < sqrt(0.64 - x^2)", 2),
        ("r < 0.9 and (abs(x - 0.1) > 1e-7 or abs(y - 0.2) > 1e-7)", 4),
        ("r < 0.9 and hypot(x - 0.1, y) > 1e-5 and hypot(x - 0.10001, y) > 1e-5", 2),
        ("r < 0.9 and x^2 + y^2 < 0.81 and y > 0", 2),
        ("r < 0.8*cos(3*theta)", 1),
        ("abs(x)^2.5 + abs(y)^2.5 < 0.5", 4),
        ("((x - 0.1)^2 + y^2)^2 < 0.5*((x - 0.1)^2 - y^2)", 1),
        ("0.8 < r < 0.80001 and y > 0", 4),
    ],
)
def test_hidden_and_tiny_corners(domain, count):
    assert len(find(domain=domain, source="exp(x + 2*y)")) == count


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0, 6.3), st.floats(0.2, 0.75), st.floats(-50, 50))
def test_two_discs_turned_and_shifted(turn, gap, shift):
    along = np.array([math.cos(turn), math.sin(turn)])
    centres = [shift + way * gap / 2 * along for way in (-1, 1)]
    discs = " or ".join(f"hypot(x - ({x:.17g}), y - ({y:.17g})) < 0.4" for x, y in centres)
    places = find(((shift - 1, shift + 1),) * 2, discs, source=1)
    height = math.sqrt(0.16 - gap**2 / 4)
    assert exponents(places) == pytest.approx(
        [math.pi / (2 * math.pi - 2 * math.acos(gap / 0.8))] * 2
    )
    place = at(places, shift - height * along[1], shift + height * along[0], within=1e-13)
    radii = np.linspace(0.01, 1, 5) * place.clearance
    for ray in place.rays:
        points = place.point[:, None] + radii * [f(ray.angles(radii)) for f in (np.cos, np.sin)]
        assert np.abs(ray.level.raw(points)).max() < 1e-12
        assert ray.angles(np.array([1e-4]))[0] == pytest.approx(ray.angle, abs=1e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_unions_of_turned_rectangles(seed):
    """The rectangles lie on a lattice, so they share sides. Each is typed in one of three ways."""
    rng = np.random.default_rng(seed)
    turn, unit = rng.uniform(0, 6.3), float(10.0 ** rng.integers(-6, 5))
    c, s = math.cos(turn), math.sin(turn)
    u, v = f"({c}*x + {s}*y)/{unit}", f"({c}*y - {s}*x)/{unit}"
    filled, texts = np.zeros((10, 10), dtype=int), []
    for way in rng.integers(3, size=4):
        (a, b), (p, q) = (sorted((rng.choice(9, 2, replace=False) - 4).tolist()) for _ in "uv")
        filled[a + 5 : b + 5, p + 5 : q + 5] = 1
        outline = [(a, p), (b, p), (b, q), (a, q)]
        forms = [
            f"({a} < {u} < {b} and {p} < {v} < {q})",
            f"max(abs(2*{u} - {a + b})/{b - a}, abs(2*{v} - {p + q})/{q - p}) < 1",
            f"polygon({[[unit * (c * i - s * j), unit * (s * i + c * j)] for i, j in outline]})",
        ]
        texts.append(forms[way])
    corners = np.argwhere(np.diff(np.diff(filled, axis=0), axis=1)) - 4
    places = find(((-7 * unit, 7 * unit),) * 2, " or ".join(texts), source=1)
    found = np.round([place.point @ [[c, -s], [s, c]] / unit for place in places], 11)
    assert sorted(found.tolist()) == corners.tolist()
    assert set(exponents(places)) <= {2, round(2 / 3, 8)}
    assert min(place.clearance for place in places) > 0.999 * unit


def test_clearance_sees_a_small_hole_and_ignores_lines_that_bound_nothing():
    domain = (
        "(x < 0 or y > 0) and hypot(x + 0.03, y - 0.04) > 1e-3 and not (0.01 < x < 0.5 and y > 0.9)"
    )
    assert at(find(domain=domain), 0, 0).clearance == pytest.approx(0.049, rel=1e-9)


def test_a_polygon_of_many_vertices():
    angles = 2 * np.pi * np.arange(400) / 400
    vertices = (0.9 * np.array([np.cos(angles), np.sin(angles)])).T.tolist()
    assert exponents(find(domain=f"polygon({vertices})")) == pytest.approx([400 / 398] * 400)


def test_a_search_that_gives_up_says_so():
    [place] = find(domain="y < 0.1*mod(x, 1e-5)")
    assert place.cusp and "too many branches" in place.cause


def test_edges_in_three_dimensions():
    places = find(CUBE, "x < 0.4 or y < 0.3", [("D", 1, "x <= 0"), ("N", 0)])
    assert exponents(places) == [round(2 / 3, 8)]
    assert places[0].point[:2] == pytest.approx([0.4, 0.3])
    assert places[0].cause == "an edge of 270 degrees between Neumann walls"
    dome = find(CUBE, "z < 0.3 or hypot(x - 0.5, y - 0.5, z - 0.4) < 0.2")
    assert exponents(dome) == pytest.approx([0.6])
    spot = find(CUBE, walls=[("D", 1, "z <= 0 and hypot(x - 0.5, y - 0.5) < 1e-3"), ("N", 0)])
    assert exponents(spot) == [0.5]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 5), st.floats(-3, 3)), min_size=2, max_size=5), st.data())
def test_eigenvalues_against_finite_elements(sectors, data):
    from scipy.linalg import eigh

    sides = data.draw(st.sampled_from([None, (True, True), (True, False), (False, False)]))
    beta = np.repeat([math.exp(b) for _, b in sectors], [12 * n for n, _ in sectors])
    h, count = 2 * math.pi / len(beta), len(beta)
    left, right = np.eye(count, count + 1), np.eye(count, count + 1, 1)
    if sides is None:
        left, right = np.eye(count), np.roll(np.eye(count), 1, axis=1)
    free = slice(None) if sides is None else slice(int(sides[0]), count + 1 - sides[1])
    slope, mean = ((right - left) / h)[:, free], ((right + left) / 2)[:, free]
    stiffness = slope.T @ (beta[:, None] * slope)
    squares = eigh(stiffness, mean.T @ (beta[:, None] * mean) + h**2 / 6 * stiffness)[0]
    wedge = Wedge([12 * n * h for n, _ in sectors], [math.exp(b) for _, b in sectors], sides)
    powers = wedge.eigenvalues()
    expected = np.sqrt(squares[squares > 1e-8][:3])
    assert [next(powers) for _ in expected] == pytest.approx(expected, rel=1e-3)
