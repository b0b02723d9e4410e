"""Each mistake is told with its file, line, key and fix; and all are told in one go."""

import pytest

from fdrun import limits, machine
from fdrun.config.loading import load
from fdrun.errors import ConfigError
from fdrun.study.admission import admit

START = """\
problem:
  box: [[-1, 1], [-1, 1]]
  domain: r < 0.8
  exact: x*y
"""
HEAT = START + "  kind: heat\n  end_time: 1\n"
WITH_A = "  parameters: {a: 1, b: 2}\n  beta: a*b\n"


@pytest.fixture
def refusal(folder):
    def message(content, *settings, **overrides):
        (folder / "a.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        with pytest.raises(ConfigError) as caught:
            admit(load("a.yaml", settings, **overrides))
        return str(caught.value)

    return message


@pytest.mark.parametrize(
    ("line", "key", "fix"),
    [
        ("methds: [mcq]", "methds", "Did you mean 'methods'?"),
        ("laddder: &unused [10, 20]", "laddder", "Did you mean 'ladder'?"),
        ("methods: [mcl, mcqq]", "methods[1]", "Did you mean 'mcq'?"),
        ("methods: [{name: miis, flux: exakt}]", "methods[0].flux", "Did you mean 'exact'?"),
        ("methods: []", "methods", "at least one"),
        ("methods: adi", "methods", "These can: "),
        ("solver: jakobi", "solver", "Did you mean 'jacobi'?"),
        ("solver: {name: jacobi, tolerance: 0}", "solver.tolerance", "above 0"),
        ("norms: [sup]", "norms[0]", "Choose from: max"),
        ("ladder: [10, 2.5]", "ladder[1]", "a whole number"),
        ("ladder: {start: 10, level: 3}", "ladder.level", "Did you mean 'levels'?"),
        ("format: 2", "format", "Upgrade"),
        ("beta: 2", "beta", "Indent it"),
        ("probes: [[0]]", "probes[0]", "Give 2"),
        ("sweep: {betta: [1, 2]}", "sweep.betta", "Did you mean 'beta'?"),
        ("sweep: {beta: [0,5, 1,5]}", "'0,5'", "Write '0.5' or '0, 5'"),
        ("expect: {quantity: integrl, value: 1}", "expect.quantity", "Did you mean 'integral'?"),
        ("expect: {method: lsq5, order: 2}", "expect.method", "Did you mean 'lsq6'?"),
        ("  methods: mcq", "problem.methods", "Remove its indentation"),
        ("  kind: heet", "problem.kind", "Did you mean 'heat'?"),
        ("  source: 2x", "problem.source", "write '2*x'"),
        ("  source: coss(x)", "problem.source", "Did you mean 'cos'?"),
        ("  source: - x", "this is not valid YAML", "in quotes"),
        ("  beta: 0,5", "problem.beta", "write 0.5"),
        ("  beta:2", "this is not valid YAML", "a colon and a space"),
        ("\tbeta: 2", "a tab", "Indent with spaces"),
        ("  beta: \x07", "there is a control character", "Remove it"),
        ("  beta: *b", "the alias", "Define it"),
        ("  beta: !!python/name:os.getcwd x", "the YAML tag", "Remove it"),
        ("  exact: x", "the key 'exact' is repeated", "line 4"),
        ("  Exact: x", "the key 'Exact' is repeated", "line 4"),
        ("  boundary: 0", "problem.boundary", "{dirichlet: 0}"),
        ("  boundary: {dirichlet: 0,5}", "problem.boundary.5", "0.5, not 0,5"),
        ("  boundary: {dirichlet: 0, neumann: 0}", "problem.boundary", "exactly one"),
        ("  parameters: {a: b, b: a}", "problem.parameters.a", "in a circle"),
        ("  parameters: {x: 1}", "problem.parameters.x", "Choose a new one"),
        ("  parameters: {a: [1, 2]}", "problem.parameters.a", "under 'sweep'"),
    ],
)
def test_a_mistake_is_told_once_with_its_line_key_and_fix(refusal, line, key, fix):
    message = refusal(f"{START}{line}\n")
    assert message.startswith(f"a.yaml, line 5: {key}")
    assert fix in message
    assert "\n" not in message


def test_mistakes_of_all_sorts_are_told_in_one_go_in_the_order_of_the_file(refusal):
    lines = ["  exact: x", "  jump: {value: 1}", "methods: mcz", "norm: l3", "expect: {rtol: 1}"]
    told = refusal(START + "\n".join(lines)).split("\n")
    assert list(dict.fromkeys(text.split(":")[0] for text in told)) == [
        f"a.yaml, line {k}" for k in range(5, 10)
    ]


def test_a_misspelt_key_is_not_also_called_missing(refusal):
    assert refusal(START.replace("box", "bx")).endswith("unknown key 'bx'. Did you mean 'box'?")


@pytest.mark.parametrize(
    ("text", "settings", "overrides"),
    [
        ("methods: [{name: mcl, flux: exact}]", [], {}),
        ("solver: {name: direct, tolerance: 1e-3}", [], {}),
        ("  end_time: 1", [], {}),
        ("  jump: {value: 1}", [], {}),
        ("  boundary: [{dirichlet: 0}, {neumann: 0, where: x < 0}]", [], {}),
        ("  boundary: [{neumann: 0, where: x < -5}, {dirichlet: 0}]", [], {}),
        ("  kind: heat\n  end_time: 1\n  initial_sampling: point", [], {}),
        ("  kind: heat\n  end_time: 1\nmethods: adi\nsolver: jacobi", [], {}),
        ("expect: {order: 2, rtol: 0.1}", [], {}),
        ("  parameters: {a: 1}\nsweep: {a: [1, 2]}", [], {}),
        ("  parameters: {a: 1, b: a}", ["a=2"], {}),
        (WITH_A + "sweep: {a: [1, 2]}", ["a=2"], {}),
        ("  boundary: {dirichlet: 0}", ["exact="], {"norms": "l2"}),
    ],
)
def test_an_option_with_no_effect_is_an_error(refusal, text, settings, overrides):
    assert "no effect" in refusal(START + text, *settings, **overrides)


def test_an_unused_parameter_gets_a_note():
    (note,) = load({"problem": {"preset": "star", "domain": "r < 1"}, "method": "mcq"}).notes
    assert "no formula uses the parameter 'a'" in note


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("sweep: {a: [1, 2], parameters.a: [3]}", "the same number"),
        ("sweep: {a: [b, 2*b], b: [1, 2]}", "swept too"),
        ("  sigma: 1/a\nsweep: {a: [1, 0]}", "(With a = 0.)"),
        ("sweep: {a: [1, 2]}\nexpect: {quantity: max, value: 1/(2 - a)}", "(With a = 2.)"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_run(refusal, text, advice):
    assert advice in refusal(START + WITH_A + text, ladder="10")


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("a", "write dotted.key=value"),
        ("A=1", "The parameter is 'parameters.a'"),
        ("betta=1", "Did you mean 'beta'?"),
        ("a=0,1", "write 0.1"),
        ("box.2=[0, 1]", "a list of 2"),
        ("a=[1", "Close each bracket"),
    ],
)
def test_a_wrong_setting_is_named(refusal, setting, advice):
    message = refusal("problem: star", setting)
    assert message.startswith(f"--set '{setting}': ")
    assert advice in message


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("", "fdrun new"),
        ("- 1", "fdrun new"),
        (b"PK\x03\x04\x14\x00\x81\x8d", "UTF-8"),
        (START + "---\n" + START, "second YAML document"),
        ("problem: sttar", "Did you mean 'star'?"),
        ("problem: {box: [1, 0], exact: x}", "lower end first"),
        (START + "  capacity: 2", "use 'kind: eigen' or 'kind: heat'"),
        ("problem: {box: [0, 1]}", "no boundary condition"),
        ("problem: {kind: pipe, parameters: {viscosity: 2}, box: [[0, 1], [0, 1]]}", "pipe's own"),
    ],
)
def test_a_file_that_is_no_config_is_told_how_to_start(refusal, content, advice):
    assert advice in refusal(content)


def laughs(value):
    doubled = (f"k{k + 1}: &k{k + 1} [*k{k}, *k{k}, *k{k}, *k{k}]" for k in range(20))
    return "\n".join([f"k0: &k0 {value}", *doubled])


PAST_A_LIMIT = {
    "file": START + "#" * limits.FILE_BYTES,
    "nesting": START + "probes: " + "[" * 100_000,
    "aliases": laughs("[1]"),
    "aliased text": f"k: &k [{'1+' * 40_000}1]\n{START}probes: [{'*k, ' * 100}]",
    "formula": START + "  source: " + "x+" * limits.FORMULA_CHARACTERS + "x",
    "operations together": START + "probes: [" + "['sum(k, 1, 999, k)', 0], " * 200 + "]",
    "parameters": START + "  parameters:\n" + "".join(f"    p{k}: 1\n" for k in range(501)),
    "list": START + "methods: " + "a " * 100_000,
    "runs": START + "sweep: {beta: &v [" + "1, " * 200 + "], sigma: *v}",
    "levels": START + "ladder: {start: 10, levels: 99}",
    "time steps": HEAT + "  time_step: h^9",
    "materials": START + "  materials: [" + "{where: x < 0}, " * 401 + "]",
    "contacts": START + "  contacts: [" + "{between: [a, b], resistance: 1}, " * 401 + "]",
    "velocity": START + "  velocity: [1, 1, 1, 1]",
    "integrals": START + "integrals:\n" + "".join(f"  i{k}: u\n" for k in range(201)),
    "lines": START + "lines:\n" + "".join(f"  l{k}: [[0, 0], [0, 1]]\n" for k in range(201)),
    "quantities": START + "quantities: " + "max, " * 1001,
    "times": HEAT + "  times: [" + "1, " * 10_001 + "]",
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_past_a_limit_the_refusal_is_one_short_line(refusal, name):
    message = refusal(PAST_A_LIMIT[name])
    assert "limit" in message
    assert "\n" not in message
    assert len(message) < 300


def test_a_grid_too_large_for_the_machine_is_refused_with_one_that_fits(refusal, monkeypatch):
    monkeypatch.setattr(machine, "installed", lambda: 4e9)
    message = refusal(START, ladder="100000")
    fits = int(message.split("Keep n at ")[1].split()[0].replace(",", ""))
    assert admit(load("a.yaml", ladder=[fits])) == []
    assert "4 GB" in refusal(START, ladder=[fits + 1])


@pytest.mark.parametrize(
    "line", ["plugins: [x.py]", "plugin: x.py", "methods: x.py", "methods: 'x:X'", "solver: x"]
)
def test_a_config_can_never_name_code(refusal, folder, monkeypatch, line):
    (folder / "x.py").write_text("open('ran', 'w').close()")
    monkeypatch.syspath_prepend(folder)
    assert "unknown" in refusal(START + line)
    assert not (folder / "ran").exists()
