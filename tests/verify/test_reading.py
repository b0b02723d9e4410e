"""A table gives the same numbers however it was saved, or a message with the cause and the line."""

import contextlib
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdrun.errors import ConfigError
from fdrun.verify import names, numerals, tables
from fdrun.verify.ladder import Choices
from fdrun.verify.verification import verify

PLAIN = "h,Wärme\n0.5,1.25\n0.25,1.0625\n0.125,1.015625\n"


def read(text, **choices):
    data = text if isinstance(text, bytes) else text.encode()
    return verify(data, "t.csv", Choices(**choices)).ladder


@pytest.mark.parametrize(
    "saved",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(PLAIN.replace(",", mark) for mark in (";", "\t", " ", " , ", " | ")),
        *(PLAIN.replace(",", mark).replace(".", ",") for mark in (";", "\t", "  ")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n\n,\n", " # run 2\n")),
        "Study of h, 3 grids\nRe,100,200\n\n# by A\n" + PLAIN + "# 1,2\nEnd of table\n",
        "sep=,\n" + PLAIN,
        "h;Wärme\n0,5;１．２５\n2⁻²;1,0625\n1.25e-1;10.15625×10⁻¹",
        "# " + PLAIN,
        'h,Wärme\nm,W\n"0,125","1,015625"\n"0,5","1,25"\n"0,25","1,0625"',
        "h Wärme order\n1/2 1.25D0\n1/4 0.10625d+001 2\n2^-3 1.015625×10^0 2\n",
        "| h | Wärme |\n|--:|--|\n| .5 | 1.25 |\n| .25 | 1.0625 |\n| .125 | 1.015625 |",
        "\\toprule\n" + PLAIN.replace(",", " & ").replace("\n", " \\\\\n") + "\\bottomrule",
        "mesh,n,h,Wärme,time\na,2,0.5,1.25,1\nb,4,0.25,1.0625,\nc,8,0.125,1.015625,9\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(saved):
    ladder = read(saved)
    assert ladder.h == [0.125, 0.25, 0.5]
    assert [(s.name, s.values) for s in ladder.series] == [("Wärme", [1.015625, 1.0625, 1.25])]


@pytest.mark.parametrize(
    "rows",
    [
        '"18,000",6.063\n"8,000",5.972\n"4,500",5.863',
        "18000,６．０６３\n8000,５．９７２\n4500,５．８６３",
        "18.000;6,063\n8.000;5,972\n4.500;5,863",
        "18 000;6,063\n8 000;5,972\n4 500;5,863",
        "18000\t6,063\n8000\t5,972\n4500\t5,863",
    ],
)
def test_thousands_in_a_count_are_told_from_decimals(rows):
    mark = next(mark for mark in ";\t," if mark in rows)
    ladder = read(f"cells{mark}u\n{rows}", dimension=2)
    assert ladder.sizes == [18000, 8000, 4500]
    assert ladder.series[0].values == [6.063, 5.972, 5.863]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "1/4,1.07", "line 5: the size '1/4' under 'h' is repeated from t.csv, line 3"),
        (PLAIN.replace("1.25", ""), "line 2: there is a gap"),
        (PLAIN.replace("1.0625", "NaN"), "line 3: there is a gap"),
        ("h a b\n1 2 3\n2 4\n4 5 6", "line 3: there is a gap"),
        (PLAIN.replace("0.5", "O.5"), "line 2: 'O.5' under 'h' is not a number"),
        (PLAIN.replace(".", ","), "line 2: the row has 4 cells.*decimal marks"),
        ("h\tu\n1\t1,234\n2\t1,250\n4\t1,300", "line 2: '1,234' is 1234 .* --decimal"),
        ("h;u\n1;998\n2;1.002\n4;1.020", "line 3: '1.002' .* --decimal"),
        ("h;u\n1;1.5\n2;1,625\n4;1.9", "line 3: '1,625' .* --decimal"),
        ("a,h,u\nx,1,2\ny,2,3\nz,4,5\nTotal,7,10", "line 5: this row is a total"),
        (PLAIN + "#DIV/0!,2", "line 5: there is a gap"),
        (PLAIN + "\n" + PLAIN, "line 6: a second table"),
        (PLAIN + "0,1", "line 5: the size '0' is not above zero"),
        (PLAIN + "1,1e200", "line 5: '1e200' is not between"),
        ("cells,u\n10,1\n40,2\n160,3", "--dimension"),
        ("N,u\n18000,1\n8000,2\n4500,3", "--dimension"),
        ("cells,h\n100,25.3\n400,25.1\n1600,25.05", "do not change in step"),
        ("1,2\n2,3\n4,5", "--size, from 'column_1'"),
        ("h,u,u\n1,2,3\n2,3,4\n4,5,6", "two columns are called 'u'"),
        ("h,u\n1,2\n2,3", "needs three"),
        ("", "no line holds two numbers"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
        pytest.param("1,2\n" * 1001, "limit of 1,000 lines", id="lines"),
        pytest.param("1," * 101, "limit of 100 columns", id="columns"),
        pytest.param(" " * 1_000_001, "limit of 1,000,000 bytes", id="bytes"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(text, message):
    with pytest.raises(ConfigError, match=message):
        read(text)


def test_options_settle_what_the_file_leaves_open():
    text = "res\tgap\ttime\n1\t1,234\t3\n2\t1,250\t4\n4\t1,300\t6"
    with pytest.raises(ConfigError, match="--size-is"):
        read(text, size="res", decimal="comma")
    ladder = read(text, size="RES", size_is="count", decimal="point", errors="gap", values="time")
    assert ladder.h == [0.25, 0.5, 1]
    found = [(series.kind, series.values) for series in ladder.series]
    assert found == [("error", [1300, 1250, 1234]), ("value", [6, 4, 3])]


@pytest.mark.parametrize(
    ("role", "examples"),
    [
        ("spacing", ["h [mm]", "Δx", "time step", "h_max"]),
        ("total", ["N_cells", "#DoFs", "Number of elements"]),
        ("error", ["L2", "error_u", "maxError", "L∞", "e_L2", "L_inf norm", "u_h1", "err2"]),
        ("order", ["L2 order", "EOC", "rate"]),
        ("value", ["flow rate", "terrain", "border", "max", "Nu", "Cl2", "rise time"]),
    ],
)
def test_a_name_says_what_a_column_holds(role, examples):
    assert [names.role(name) for name in examples] == [role] * len(examples)


@pytest.mark.parametrize("text", ["−0.5", "(0.5)", "0.5-", "-50%", "-0.5+000"])
def test_negative_numbers_in_their_several_forms(text):
    assert numerals.number(text, numerals.POINT) == Decimal("-0.5")


def test_zeros_that_a_spreadsheet_dropped_still_count_as_digits():
    assert numerals.last_places([Decimal("0.9705"), Decimal("0.96854")]) == [1e-5, 1e-5]
    assert numerals.last_places([Decimal("10.01"), Decimal("9.987")]) == [1e-2, 1e-3]


CELLS = [
    "0",
    "1",
    "2",
    "4",
    "-3",
    "1,5",
    "1.000",
    "1/3",
    "1e-99",
    "9e99",
    "0e999",
    "1e9999",
    "",
    '"',
]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(["h", "n", "cells", "u", "error", "order", ""]), max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=2), max_size=5),
    st.sampled_from(",; \t"),
)
def test_any_table_gives_findings_or_a_message(head, rows, mark):
    lines = [["dx", *head], *([str(2**k), *row] for k, row in enumerate(rows))]
    with contextlib.suppress(ConfigError):
        found = verify("\n".join(map(mark.join, lines)).encode(), "t.csv")
        assert all(tables.render(found, form) for form in ("table", "json", "latex"))
