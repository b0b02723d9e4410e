"""Orders, the GCI and error bars, against published examples and known limits."""

import json
import struct
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fdrun.verify.ladder import Choices
from fdrun.verify.verification import verify


def findings(sizes, values, head="h,u", order=None, **choices):
    text = "\n".join([head, *(f"{a},{b}" for a, b in zip(sizes, values, strict=True))])
    found = verify(text.encode(), "t.csv", Choices(**choices), order).to_json()
    return found["columns"][0] | {"warnings": " ".join(found["warnings"])}


def test_the_example_of_nasas_nparc_alliance():
    found = findings([1, 2, 4], ["0.97050", "0.96854", "0.96178"])
    assert found["order"] == approx(1.786170, abs=5e-7)
    assert found["extrapolated"] == approx(0.97130, abs=5e-6)
    assert found["gci"] == approx(0.00103083, abs=5e-9)


@pytest.mark.parametrize(
    ("cells", "values", "trend", "order", "limit", "gci"),
    [
        ([18000, 8000, 4500], [6.063, 5.972, 5.863], "monotone", 1.53, 6.1685, 0.022),
        ([18000, 4500, 980], [6.0042, 5.9624, 6.0909], "oscillating", 1.51, 6.0269, 0.005),
    ],
)
def test_the_examples_of_celik_et_al(cells, values, trend, order, limit, gci):
    found = findings(cells, values, "cells,u", dimension=2)
    assert found["trend"] == trend
    assert (round(found["order"], 2), round(found["extrapolated"], 4)) == (order, limit)
    assert round(found["gci"], 3) == gci


@given(st.floats(0.6, 6), st.floats(1.1, 4), st.floats(1.1, 4))
def test_a_power_law_is_recovered_on_uneven_grids(order, fine, coarse):
    h = [1, fine, fine * coarse]
    found = findings(h, [f"{3 + 0.01 * step**order:.16e}" for step in h])
    assert (found["order"], found["extrapolated"]) == approx((order, 3), rel=1e-8)
    assert found["gci"] == approx(1.25 * 0.01 / 3.01)


@given(st.sampled_from([1, 2, 4]), st.integers(3, 9), st.floats(0.01, 1), st.booleans())
def test_the_bar_holds_however_few_digits_were_printed(order, decimals, size, known):
    h = [0.125, 0.25, 0.5]
    typed = [f"{1 / 3 + size * step**order:.{decimals}f}" for step in h]
    found = findings(h, typed, order=order if known else None)
    assert found["uncertainty"] >= abs(float(typed[0]) - 1 / 3)


def test_a_fourth_grid_or_the_formal_order_narrows_the_bar():
    h = [0.1, 0.2, 0.4, 0.8]
    typed = [f"{1 + step**4:.12f}" for step in h]
    assert findings(h, typed)["uncertainty"] == approx(1.25e-4, rel=0.01)
    assert findings(h[:3], typed[:3], order=4)["uncertainty"] == approx(1.25e-4, rel=0.01)
    assert findings(h[:3], typed[:3])["uncertainty"] > 1e-3


def test_a_change_in_the_last_digit_shows_no_order():
    found = findings([1, 2, 4], ["1.234", "1.235", "1.236"])
    assert (found["trend"], found["order"]) == ("round-off", None)
    assert found["uncertainty"] >= 0.002
    assert "rounding alone" in findings([1, 2, 4], ["1.234", "1.236", "1.244"])["warnings"]


def test_diverging_values_get_no_order_and_no_bar():
    found = findings([1, 2, 4], ["8.000", "4.000", "2.000"])
    assert found["trend"] == "diverging"
    assert found["order"] is found["extrapolated"] is found["uncertainty"] is None
    assert found["gci"] == approx(1.25 * 0.5)
    assert "do not use" in found["warnings"]


def test_errors_at_round_off_are_left_out_of_the_fit():
    found = findings([1, 10, 100, 1000, 10000], [1e-4, 1e-8, 1e-12, 3e-16, 5e-16], "n,error")
    assert found["order"] == approx(4)
    assert found["orders"] == [None, approx(4), approx(4), None, None]


def test_a_count_of_points_is_pointed_out():
    assert "count points" in findings([17, 33, 65], [0.16, 0.04, 0.01], "n,l2")["warnings"]


def test_the_command_fits_a_terminal_and_keeps_names_as_text(cli):
    names = ["=1+1", "<b>a_$x$</b>", r"\input{x}", *(f"drag on wall {k}" for k in "abc"), "_error"]
    rows = [",".join([str(h), *[f"{1 + h * h:.8f}"] * 6, f"{h * h:e}"]) for h in (0.1, 0.2, 0.4)]
    Path("t.csv").write_text("\n".join([",".join(["h", *names]), *rows]))
    result = cli("verify", "t.csv", "--order", "2")
    assert result.exit_code == 0
    assert max(map(len, result.output.splitlines())) <= 80
    assert all(name in result.stdout for name in names)
    out = Path("results/verify-t")
    assert [c["name"] for c in json.loads((out / "results.json").read_text())["columns"]] == names
    assert "\n'=1+1,value," in (out / "tables.csv").read_text()
    assert "<b>" not in (out / "tables.md").read_text()
    assert r"\input" not in (out / "tables.tex").read_text()
    assert struct.unpack(">I", (out / "convergence.png").read_bytes()[16:20])[0] >= 1400
    assert ElementTree.parse(out / "convergence.svg").getroot().tag.endswith("svg")


def test_the_command_does_not_replace_its_input(cli):
    Path("tables.csv").write_text("h,error\n1,1\n2,4\n")
    assert cli("verify", "tables.csv", "--out", ".").exit_code == 2
    assert Path("tables.csv").read_text() == "h,error\n1,1\n2,4\n"
