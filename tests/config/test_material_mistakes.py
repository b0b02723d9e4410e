"""Bad materials, contacts, walls and requests get their line and a fix."""

import pytest

START = "problem:\n  box: [[0, 1], [0, 1]]\n  boundary: {dirichlet: x}\n"
LAYERS = "  materials:\n    - {name: a, where: x < 0.3}\n    - {name: b, where: x < 0.6}\n"
WALLS = "problem:\n  box: [[0, 1], [0, 1]]\n  boundary:\n    - {name: a, flux: 1, where: left}\n"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (START + LAYERS + "    - {name: c, where: x < 0.5}", 7, "'c' holds nowhere"),
        (START + LAYERS + "    - {name: c, where: x > 2}", 7, "'c' holds nowhere"),
        (START + LAYERS + "    - {name: c}\n    - {name: d}", 8, "without a 'where' last"),
        (START + LAYERS + "    - {name: A}", 7, "'A' is taken"),
        (START + LAYERS + "    - {name: c, beta: -1}", 7, "must be positive"),
        (START + LAYERS + "    - {name: c, exact: x}", 5, "'a' has no 'exact'"),
        (START + LAYERS + "    - {name: c, beta: 'where(y < 0.4, 1, 2)'}", 7, "'materials'"),
        (START + "  beta: where(y < 0.4, 1, 2)", 4, "under 'materials'"),
        (START + LAYERS + "  interface: x < 0.5", 7, "cannot go with 'materials'"),
        (START + LAYERS + "  contacts: {between: [a, outside], resistance: 1}", 7, "do not touch"),
        (START + LAYERS + "  contacts: {between: [a, b], resistance: -1}", 7, "cannot be negative"),
        (
            START + LAYERS + "  contacts: {between: [a, b], resistance: y - 1}",
            7,
            "zero or positive",
        ),
        (START + LAYERS + "  contacts: {between: [a, bb], resistance: 1}", 7, "Did you mean 'b'"),
        (START + LAYERS + "  contacts: {between: [a, a], resistance: 1}", 7, "one material twice"),
        (START + LAYERS + "methods: iim", 7, "two materials at most, and there are 3"),
        (START + "  interface: x < 0.3\n  jump: {resistance: 1}\nmethods: iim", 6, "contact"),
        (START + "  domain: left", 4, "boundary condition may name a wall"),
        (WALLS + "    - {name: a, dirichlet: 0}", 5, "'a' is taken"),
        (WALLS + "    - {dirichlet: 0, where: zmax}", 5, "no wall 'zmax'"),
        (WALLS + "    - {dirichlet: 0, flux: 0}", 5, "exactly one of"),
        (WALLS + "    - {convection: {h: -2, ambient: 0}}", 5, "positive number"),
        (START + "integrals: {mean: u}", 4, "taken by another result"),
        (START + "integrals: {e: u_z}", 4, "unknown name 'u_z'"),
        (START + "integrals: {e: {of: u, where: x > 3}}", 4, "holds nowhere"),
        (START + "lines: {a: [[2, 2], [3, 3]]}", 4, "outside the domain"),
        (START + "lines: {a: [[0, 0]]}", 4, "two ends"),
        (START + "quantities: [flux_2]", 4, "Did you mean 'flux_1'"),
        (START + "  conductivity: 2", 4, "fdrun calls it 'beta'"),
        (WALLS + "    - {dirichlet: 0, where: rigth}", 5, "Did you mean 'right'"),
        (START + "tolerance: 2", 4, "below 1"),
        (START + "  source: exp(4*i*x)", 4, "Complex numbers are not offered"),
        (START + "  source: u - v", 4, "oupled equations"),
        (START + "  source: x*v", 4, "second unknown is not offered"),
        (START + "  domain: x < 2.5 mm", 4, "units such as 'mm' are not read"),
    ],
)
def test_a_mistake_is_told_with_its_line(cli, folder, text, line, words):
    (folder / "a.yaml").write_text(text + "\n")
    result = cli("check", "a.yaml")
    assert result.exit_code == 2
    assert any(f"line {line}:" in said and words in said for said in result.output.splitlines()), (
        result.output
    )


def test_materials_that_meet_at_a_point_do_not_touch(cli, folder):
    squares = "[{name: a, where: x < 0.5 and y < 0.5}, {name: b, where: x > 0.5 and y > 0.5}]"
    contact = "  contacts: {between: [a, b], resistance: 1}\n"
    (folder / "a.yaml").write_text(f"{START}  materials: {squares}\n{contact}")
    assert "do not touch" in cli("check", "a.yaml").output
