"""Any number of materials, contacts between them, and the walls' forms."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numerics import SQUARE, convergence, error, run, study

import fdrun

SOLUTIONS = [
    "exp(x)*cos(2*y)",
    "sin(2*x)*cos(y)",
    "cos(x - 2*y)",
    "exp(y/2)*sin(3*x)",
    "sin(x*y + 1)",
]
THREE = ["hypot(x - 0.1, y) < 0.33", "r < 0.68"]
MEETING = ["y > 0.13 + 0.4*x and x < 0.07", "y > -0.21 - 0.5*x and x > 0.07"]
FIVE = ["r < 0.36", "x < 0 and y < 0", "x < 0", "y > 0.3*x"]


def manufactured(regions, betas, resistance=None, box=SQUARE):
    """Each solution is scaled down by its beta, as a real one is, so that the fluxes are alike."""
    materials = [
        {"name": f"m{k}", "beta": beta, "exact": f"({u})/{max(beta, 1)} + {k / 10}", "where": where}
        for k, (beta, u, where) in enumerate(zip(betas, SOLUTIONS, [*regions, None], strict=False))
    ]
    contacts = [{"between": ["m1", "m0"], "resistance": resistance}] if resistance else None
    return {"box": box, "materials": materials, "contacts": contacts}


CASES = {
    "three, nested": manufactured(THREE, [1e4, 30, 1], 0.2),
    "three, meeting": manufactured(MEETING, [1, 1e4, 50], "0.1 + y^2"),
    "five": manufactured(FIVE, [1, 1e4, 100, 7, 1e3], 0.05),
}


@pytest.mark.parametrize("order", [2, 4, pytest.param(6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CASES)
def test_manufactured_solutions_converge_at_the_methods_order(name, order):
    fitted, finest = convergence(
        CASES[name], f"lsq{order}", [64, 96, 128] if order == 2 else [32, 44, 64, 90]
    )
    assert fitted >= order - 0.4
    assert finest < {2: 2e-3, 4: 1e-5, 6: 1e-7}[order]


@pytest.mark.slow
def test_three_materials_in_three_dimensions():
    problem = manufactured(["r < 0.45", "z > 0.13 + 0.2*x"], [20, 1, 300], 0.3, [[-1, 1]] * 3)
    fitted, finest = convergence(problem, "lsq2", [10, 14, 20])
    assert fitted >= 1.6
    assert finest < 2e-2


@settings(max_examples=8, phases=[Phase.generate])
@given(st.integers(0, 10**6))
def test_ten_layers_with_contacts_are_resistances_in_series(seed):
    rng = np.random.default_rng(seed)
    widths, betas, contacts = rng.uniform(1, 3, 10), 10 ** rng.uniform(-2, 2, 10), rng.random(9)
    ends = np.cumsum(widths) / widths.sum()
    problem = {
        "box": [0, 1],
        "materials": [{"where": f"x < {e}", "beta": b} for e, b in zip(ends, betas, strict=True)],
        "contacts": [{"between": [k + 1, k + 2], "resistance": r} for k, r in enumerate(contacts)],
        "boundary": [
            {"name": "hot", "dirichlet": 1, "where": "left"},
            {"convection": {"h": 4, "ambient": 0}},
        ],
    }
    flow = 1 / (np.sum(np.diff(ends, prepend=0) / betas) + contacts.sum() + 1 / 4)
    result = run(problem, "lsq6", 160, probes=[1])
    assert result.probes[0] == pytest.approx(flow / 4, rel=1e-9)
    assert result.quantities["flux_hot"] == pytest.approx(flow, rel=1e-8)
    assert result.quantities["flux_2"] == pytest.approx(-flow, rel=1e-9)


def test_a_contact_on_a_circle_matches_its_closed_form():
    # A source in the core; u(0) adds up the drop in the shell, at the contact and in the core.
    problem = {
        "box": [[-1.1, 1.1]] * 2,
        "domain": "r < 1",
        "interface": "r < 0.5",
        "beta": {"inside": 5, "outside": 2},
        "source": {"inside": -8, "outside": 0},
        "jump": {"resistance": 0.3},
        "boundary": {"dirichlet": 0},
    }
    centre = np.log(2) / 2 + 0.3 * 2 + 0.1
    assert run(problem, "lsq6", 64, probes=[[0, 0]]).probes[0] == pytest.approx(centre, rel=3e-6)


def test_an_interface_is_the_case_of_one_material():
    shared = {"box": SQUARE, "source": -1, "boundary": {"dirichlet": "x"}}
    sides = shared | {"interface": "r < 0.5", "beta": {"inside": 9, "outside": 1}}
    listed = shared | {"materials": [{"where": "r < 0.5", "beta": 9}]}
    for method in ("lsq4", "iim"):
        assert run(listed, method, 24).quantities == run(sides, method, 24).quantities


@pytest.mark.parametrize("n", [20, 21])
def test_materials_that_leave_only_their_common_line_to_the_rest(n):
    materials = [
        {"where": "x < 0", "beta": 2, "exact": "x*y/2 + y"},
        {"where": "x > 0", "beta": 5, "exact": "x*y/5 + y"},
    ]
    assert error({"box": SQUARE, "materials": materials}, "lsq2", n) < 1e-12


@pytest.mark.parametrize("one_region", [True, False])
def test_many_separate_inclusions_are_each_found(one_region):
    discs = [f"hypot(x - ({x}), y - ({y})) < 0.21" for x in (-0.6, 0, 0.6) for y in (-0.6, 0, 0.6)]
    regions = [" or ".join(discs)] if one_region else discs
    materials = [
        {"where": where, "beta": 3 + k, "exact": f"x^2 - {k}*y"} for k, where in enumerate(regions)
    ]
    problem = {"box": SQUARE, "exact": "x*y", "materials": materials}
    results = study(problem, ["lsq2"], [40])
    side = results.series[0].field(40).side
    assert results.runs[0].errors["max"] < 1e-11
    assert side[8, 8] == 1
    assert side[32, 32] == len(regions)
    assert side[14, 14] == len(regions) + 1


def test_multigrid_agrees_with_the_direct_solver():
    direct, iterated = (run(CASES["five"], "lsq4", 64, solver=s) for s in ("direct", "multigrid"))
    assert iterated.errors["max"] == pytest.approx(direct.errors["max"], rel=1e-3)
    assert iterated.solver.iterations < 60


def test_flux_and_convection_take_each_materials_own_beta():
    shared = {"box": [[0, 2], [0, 1]], "interface": "y > 0.43", "beta": {"inside": 7, "outside": 2}}
    held = {"dirichlet": "y", "where": "x = 0"}
    new = [held, {"flux": 3, "where": "right"}, {"convection": {"h": 5, "ambient": "x"}}]
    old = [
        held,
        {"neumann": "where(y > 0.43, 3/7, 3/2)", "where": "x >= 2"},
        {"robin": {"a": 5, "b": "where(y > 0.43, 7, 2)", "value": "5*x"}},
    ]
    first, second = (run(shared | {"boundary": walls}, "lsq4", 30) for walls in (new, old))
    assert first.quantities == pytest.approx(second.quantities, rel=1e-9)
    assert first.quantities["flux_2"] == pytest.approx(3, rel=1e-13)


def test_set_and_sweep_reach_a_material_and_a_wall_by_name():
    problem = {
        "box": [0, 1],
        "materials": [{"name": "Oak 2.5", "where": "x < 0.5"}, {"name": "felt", "beta": 2}],
        "boundary": [{"name": "in", "flux": 1, "where": "xmin"}, {"dirichlet": 0}],
    }
    config = {"problem": problem, "probes": [0], "sweep": {"materials.oak 2.5.beta": [1, 5]}}
    changes = ["materials.felt.beta=4", "boundary.in.flux=2"]
    results = fdrun.run(fdrun.load(config, methods="lsq2", ladder=[21], settings=changes))
    assert [r.probes[0] for r in results.runs] == pytest.approx([1.25, 0.45])
