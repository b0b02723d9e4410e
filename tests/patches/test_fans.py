"""Fans, against closed forms and against references from graded finite elements."""

import math

import numpy as np
import pytest
from patches.refining import case_of, error, layout_of, probe, solve, system_of
from references.cases import problems

from fdrun.measures.integrals import Quadrature
from fdrun.solvers.direct import Direct

REFERENCES = {case.name: case for case in problems()}
SQUARE = [[-1, 1], [-1, 1]]
ANGLE = "where(y < 0, theta + 2*pi, theta)"
L_SHAPE = {
    "box": SQUARE,
    "domain": "x < 0 or y > 0",
    "exact": f"r^(2/3)*sin(2/3*{ANGLE})",
    "source": 0,
    "boundary": {"dirichlet": "exact"},
}


@pytest.mark.parametrize(
    ("name", "n", "bound"),
    [
        ("l-challenge", 48, 1e-9),
        ("motz", 48, 2e-8),
        ("notch", 32, 2e-7),
        ("triangle", 32, 1e-6),
        ("half-buried-pipe", 48, 2e-7),
        ("hot-lid", 32, 1e-7),
    ],
)
def test_problems_with_corners_match_their_references(name, n, bound):
    case = REFERENCES[name]
    solution, _ = solve(case.config["problem"], n)
    assert case.error("probe_1", probe(solution, *case.config["probes"])[0]) < bound


@pytest.mark.parametrize(("order", "bound"), [(2, 1e-4), (4, 3e-7), (6, 5e-9)])
def test_a_singular_solution_converges_at_the_order_of_the_method(order, bound):
    coarse, fine = (error(L_SHAPE, n, order) for n in (32, 64))
    assert fine < bound
    assert math.log2(coarse / fine) > order - 0.4


def test_a_ladder_that_starts_below_the_plan_still_refines():
    errors = [error(L_SHAPE, n) for n in (8, 32, 64)]
    assert errors[0] < 1e-4
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


def test_the_gradient_is_right_close_to_the_tip():
    solution, _ = solve(L_SHAPE, 48)
    r, theta = np.geomspace(1e-8, 0.9, 12), np.linspace(0.1, 4.6, 12)
    points = r * np.array([np.cos(theta), np.sin(theta)])
    gradient = solution.u.evaluate(points, np.ones(12, dtype=int), gradient=True)[1:]
    exact = 2 / 3 * r ** (-1 / 3) * np.array([-np.sin(theta / 3), np.cos(theta / 3)])
    assert np.abs((gradient - exact) * r ** (1 / 3)).max() < 1e-4


def test_the_quadrature_follows_a_fan_to_its_tip():
    """The energy of r^(1/2) sin(θ/2) on the half disc is π/4."""
    problem = {
        "box": [[-1, 1], [0, 1]],
        "domain": "r < 1",
        "boundary": [
            {"dirichlet": 0, "where": "y <= 0 and x > 0"},
            {"neumann": 0, "where": "y <= 0"},
            {"dirichlet": "sin(theta/2)"},
        ],
    }
    solution, case = solve(problem, 64)
    quadrature = Quadrature(case.problem, solution.u, known=np.zeros_like(solution.u.smooth))
    _, *gradient = quadrature.sample(solution.u, gradient=True)
    energy = quadrature.rule.weights @ np.sum(np.square(gradient), axis=0)
    assert energy == pytest.approx(np.pi / 4, rel=1e-7)


def test_kelloggs_checkerboard_with_exponent_one_quarter():
    """Kellogg (1975): u = r^γ μ(θ), with a cosine in each quadrant."""
    gamma, rho = 0.25, math.pi / 4
    sigma = math.pi / 4 - math.pi / (2 * gamma)
    waves = [
        (math.pi / 2 - sigma, math.pi / 2 - rho),
        (rho, math.pi - sigma),
        (sigma, math.pi + rho),
        (math.pi / 2 - rho, 3 * math.pi / 2 + sigma),
    ]
    quadrants = ["x > 0 and y > 0", "y > 0", "x < 0", None]
    angles = ["theta", "pi/2 + atan2(-x, y)", "pi + atan2(-y, -x)", "theta + 2*pi"]
    materials = [
        {
            "name": f"q{k}",
            "beta": 1 if k % 2 else 25.27414236908818,
            "exact": f"{math.cos(size * gamma)}*r^{gamma}*cos({gamma}*({angles[k]} - ({phase})))",
        }
        | ({"where": where} if where else {})
        for k, ((size, phase), where) in enumerate(zip(waves, quadrants, strict=True))
    ]
    problem = {
        "box": SQUARE,
        "materials": materials,
        "source": 0,
        "boundary": {"dirichlet": "exact"},
    }
    points = np.array([[0.3, -0.2, -0.7, 0.6], [0.0, 0.0, 0.0, 0.0]])
    exact = case_of(problem).exact
    above, below = (
        exact.at(points + np.array([[0], [way * 1e-13]]), np.array(sides))
        for way, sides in ((1, [1, 2, 2, 1]), (-1, [4, 3, 3, 4]))
    )
    assert above == pytest.approx(below, abs=1e-11)  # So the formula is Kellogg's, and has no jump.
    assert error(problem, 64) < 1e-6


def test_curved_sides_variable_coefficients_and_a_robin_wall():
    problem = {
        "box": [[-1.7, 1.7], [-1.1, 1.1]],
        "domain": "hypot(x - 0.6, y) < 1 or hypot(x + 0.6, y) < 1",
        "beta": "2 + x*y",
        "sigma": "1 + x^2",
        "exact": "sin(2*x + y)*exp(y)",
        "boundary": {"robin": {"a": "2 + x", "b": 1, "value": "exact"}},
    }
    assert len(layout_of(problem).fans) == 2
    assert error(problem, 64) < 1e-6


def test_a_junction_with_a_contact_and_jumps():
    problem = {
        "box": SQUARE,
        "materials": [
            {"name": "a", "where": "y < 0.3*x - 0.1", "beta": "3 + x", "exact": "cos(x + y)"},
            {"name": "b", "where": "x + 0.3*y < 0.1", "beta": 100, "exact": "exp(x)*y"},
            {"name": "c", "exact": "sin(x*y)"},
        ],
        "contacts": [{"between": ["a", "b"], "resistance": 0.01}],
        "boundary": {"dirichlet": "exact"},
    }
    assert error(problem, 32) < 1e-6


def test_a_body_with_only_neumann_walls_is_solved_up_to_a_constant():
    problem = L_SHAPE | {"exact": f"r^(2/3)*cos(2/3*{ANGLE})", "boundary": {"neumann": "exact"}}
    assert error(problem, 48) < 2e-6


def test_multigrid_gives_what_the_direct_solver_does():
    problem = REFERENCES["motz"].config["problem"]
    direct, cycled = (solve(problem, 64, solver=name)[0] for name in ("direct", "multigrid"))
    assert cycled.solved.iterations < 70
    assert cycled.u.values == pytest.approx(direct.u.values, abs=1e-7)


@pytest.mark.parametrize("name", ["notch", "motz"])
def test_no_mode_grows_under_diffusion(name):
    """Steps of Crank-Nicolson, which damp no mode whose eigenvalue has a positive real part."""
    system = system_of(case_of(REFERENCES[name].config["problem"]).problem, 32)
    mass, shift = system.mass, 2 / system.cut.grid.h**2
    inverse = Direct().prepare(system.operator.plus_reaction(shift * mass))
    u = np.random.default_rng(0).uniform(-1, 1, len(mass)) * (mass > 0)
    for _ in range(30):
        u = (-2 * shift * inverse(mass * u, rough=True).values - u) * (mass > 0)
    assert np.abs(u).max() < 30
