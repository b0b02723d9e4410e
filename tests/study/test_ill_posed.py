"""What has no unique solution is refused before the solve, and what has one is not."""

import re

import pytest
import yaml

from fdrun.config import bundled
from fdrun.config.loading import load
from fdrun.errors import ConfigError
from fdrun.study.admission import admit

SQUARE = "box: [[-1.25, 1.25], [-1.25, 1.25]]"
DISC = f"{SQUARE}, domain: r < 1"
HELD = "boundary: {dirichlet: 0}"
TWO_DISCS = f"{SQUARE}, domain: (abs(x) - 0.6)^2 + y^2 < 0.25"
HEAT = "kind: heat, box: [0, 1], end_time: 1"


def admitted(problem, ladder=(20, 40), **keys):
    return admit(load({"problem": yaml.safe_load(f"{{{problem}}}"), "ladder": ladder, **keys}))


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (f"{SQUARE}, domain: r < -1, {HELD}", r"domain: no node .* inside"),
        (f"{SQUARE}, domain: (x - .06)^2 + (y - .06)^2 < .02^2, {HELD}", "no node .* n = 20"),
        (f"{DISC}, beta: x, {HELD}", r"beta is -0.\d+ at \(-0"),
        (f"{DISC}, beta: r, {HELD}", r"beta is 0 at \(0, 0\)"),
        (f"{DISC}, beta: 'where(x < 0.3, 1, 9)', {HELD}", r"jumps from 1 to 9 at \(0.3,"),
        (f"{DISC}, source: 1/r, {HELD}", r"source is infinite at \(0, 0\)"),
        (f"{DISC}, sigma: sqrt(x), {HELD}", r"sigma is undefined \(NaN\) at"),
        (f"{DISC}, exact: log(r)", r"exact is .* at \(0, 0\)"),
        (f"{DISC}, boundary: {{dirichlet: log(x)}}", "boundary is undefined"),
        (f"{DISC}, interface: r < 0.5, jump: {{flux: sqrt(x)}}, {HELD}", "jump is undefined"),
        (f"{HEAT}, initial: 1/(x - 0.5), {HELD}", r"initial is infinite at \(0.5\)"),
        (f"{HEAT}, initial: 0, time_step: -h, {HELD}", "Make it positive"),
        (f"{DISC}, boundary: {{dirichlet: 0, where: x < 0.9}}", r"no condition covers .* \(0.9"),
        (f"{DISC}, boundary: {{robin: {{a: 0, b: 0, value: 1}}}}", "says nothing"),
        (f"{DISC}, source: 1, boundary: {{neumann: 0}}", "mismatch of 3.14159"),
        ("box: [0, 2], boundary: {neumann: 1}", "mismatch of 2"),
        (f"{DISC}, interface: r < 0.5, jump: {{flux: 1}}, boundary: {{neumann: 0}}", "of 3.14159"),
        (
            f"{TWO_DISCS}, source: 1, boundary: [{{dirichlet: 0, where: x < 0}}, {{neumann: 0}}]",
            r"piece of the domain at \(0\..*mismatch of 0.785398",
        ),
        (f"{TWO_DISCS}, source: x, boundary: {{neumann: 0}}", "piece of the domain"),
        (f"box: [0, 1], sigma: -pi^2, source: 1, {HELD}", "sigma: the problem is singular"),
        (f"box: [0, 1], sigma: -400*pi^2, source: 1, {HELD}", "singular"),
        (f"{DISC}, sigma: -2.404825557695773^2, source: 1, {HELD}", "singular"),
        ("box: [-1, 1], boundary: {robin: {a: -1, b: 1, value: 1}}", "boundary: .* singular"),
        ("kind: derivative, box: [0, 1], domain: x > 2, function: x", "no node"),
    ],
)
def test_an_ill_posed_problem_is_refused_with_its_place(problem, message):
    with pytest.raises(ConfigError, match=message):
        admitted(problem)


def test_a_probe_outside_the_domain_is_refused_and_one_on_its_edge_is_not():
    assert admitted(f"{DISC}, {HELD}", probes=[[1, 0], [0.6, 0.8]]) == []
    with pytest.raises(ConfigError, match=r"probes\[1\]: \(1, 0.1\) is outside"):
        admitted(f"{DISC}, {HELD}", probes=[[0, 0], [1, 0.1]])


@pytest.mark.parametrize(
    "problem",
    [
        f"{DISC}, source: 1, boundary: {{neumann: 1/2}}",
        f"{DISC}, source: x, boundary: {{neumann: 0}}",
        f"{DISC}, interface: r < 0.5, source: {{inside: 4, outside: 0}}, "
        "boundary: {neumann: 1/2}",
        f"{DISC}, sigma: 1, source: 1, boundary: {{neumann: 0}}",
        f"{DISC}, interface: r < 0.5, jump: {{flux: 1}}, boundary: {{neumann: 1/2}}",
        f"{DISC}, beta: 2 + x, exact: sin(9*x)*exp(y), boundary: {{neumann: exact}}",
        f"{SQUARE}, domain: x < 0 or y > 0, exact: exp(x)*y, boundary: {{neumann: exact}}",
        f"{SQUARE}, domain: 0.25 < r < 1, source: 0, exact: log(r)",
        f"{DISC}, exact: sin(pi*r)/r",
        f"{DISC}, beta: 1 + abs(x), sigma: -5, {HELD}",
        f"box: [0, 1], sigma: -9.86, source: 1, {HELD}",
        "box: [0, 1], beta: x, boundary: [{neumann: 0, where: x < 0.5}, {dirichlet: 1}]",
        f"{DISC}, interface: r < 0.5, source: 0, exact: {{inside: 1, outside: 1 + log(2*r)}}",
        f"{HEAT}, initial: 1, source: 1, boundary: {{neumann: 0}}",
        f"{HEAT}, initial: 1, {HELD}, source: 0, "
        "exact: 'sum(k, 0, 29, 4/((2*k + 1)*pi) * sin((2*k + 1)*pi*x) * exp(-((2*k + 1)*pi)^2*t))'",
    ],
)
def test_a_well_posed_problem_raises_no_alarm(problem):
    assert admitted(problem) == []


def test_a_source_that_jumps_can_balance_neumann_data():
    (warning,) = admitted(f"{DISC}, source: 'where(r < 0.5, 4, 0)', boundary: {{neumann: 1/2}}")
    assert "order 1 at best" in warning


@pytest.mark.parametrize("name", bundled.names())
def test_a_bundled_config_raises_no_alarm(name):
    experiment = load(name)
    assert admit(load(name, ladder=experiment.ladder[:2])) == []
    assert [note for note in experiment.notes if not note.startswith("no method is named")] == []


def in_units(length, beta, rest):
    scales = f"parameters: {{L: {length}, B: {beta}}}, beta: B"
    return f"{scales}, box: [[-1.25*L, 1.25*L], [-1.25*L, 1.25*L]], domain: r < L, {rest}"


@pytest.mark.parametrize(("length", "beta"), [("1e-6", "1e-20"), ("1e6", "1e20"), ("1e-6", "1e9")])
def test_units_change_no_verdict(length, beta):
    def verdict(rest):
        return admitted(in_units(length, beta, rest))

    typed = "exact: (r/L)^2, boundary: {robin: {a: 1/L, b: 1, value: 3/L}}"
    assert verdict(f"{typed}, source: 4*B/L^2") == []
    assert len(verdict(f"{typed}, source: 4.01*B/L^2")) == 1
    assert verdict("source: B/L^2, boundary: {neumann: 0.5/L}") == []
    assert verdict(f"sigma: -5*B/L^2, {HELD}") == []
    with pytest.raises(ConfigError, match="mismatch"):
        verdict("source: B/L^2, boundary: {neumann: 0.501/L}")
    with pytest.raises(ConfigError, match="singular"):
        verdict(f"sigma: -2.404825557695773^2*B/L^2, {HELD}")


LAYERS = "box: [0, 1], interface: x < 0.5, exact: {inside: x, outside: 3*x}"


@pytest.mark.parametrize(
    ("problem", "warning"),
    [
        (f"{DISC}, exact: r^2, source: -4", "source: .* is -4, and 'exact' gives 4. Their signs"),
        (f"{DISC}, exact: r^2, {HELD}", "boundary: .* is 0, and 'exact' gives 1"),
        (f"{DISC}, exact: r^2, boundary: {{robin: {{a: 1, b: 1, value: 1}}}}", "gives 3"),
        (f"{LAYERS}, jump: {{value: 0}}", r"jump.value: .* at \(0.5\) it is 0, .* gives 1"),
        (f"{LAYERS}, jump: {{flux: -2}}", "jump.flux: .* gives 2. Their signs are opposite"),
        (f"{HEAT}, exact: x + t, initial: 2*x", "initial: "),
        (f"{HEAT}, exact: 1 + exp(-40*t)*x, source: 0", "source: "),
        (f"kind: pipe, {DISC}, exact: 1 - r^2", "it is -1, and 'exact' gives -4"),
    ],
)
def test_typed_data_that_disagree_with_exact_are_shown_beside_it(problem, warning):
    (message,) = admitted(problem)
    assert re.search(warning, message)
