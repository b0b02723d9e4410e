"""The process that draws while a command solves."""

import multiprocessing

from commands import ROD, finish

from fdrun.report.figures.chart import Chart, Curve, Lines
from fdrun.report.figures.painter import Painter


def test_a_command_draws_the_same_as_one_process_does(cli, folder):
    (folder / "rod.yaml").write_text(ROD)
    assert finish("solve", "rod.yaml", "--out", "two")[0::2] == (0, "")
    assert cli("solve", "rod.yaml", "--out", "one").exit_code == 0
    for name in ("solution-mcq.png", "convergence.svg"):
        assert (folder / "two" / name).read_bytes() == (folder / "one" / name).read_bytes()


def test_a_helper_that_has_died_costs_no_picture():
    ours, theirs = multiprocessing.Pipe()
    theirs.close()
    chart = Chart("line", "", "", [Lines("", ("x", "u"), [Curve([0, 1], [0, 1])])])
    with ours:
        assert Painter([ours]).order(chart, ["png"])() == Painter().order(chart, ["png"])()
