"""Write gallery.md and its pictures from the bundled configs. `make gallery` runs this."""

import io
import textwrap
from pathlib import Path
from typing import NamedTuple

from PIL import Image

import fdrun
from fdrun.config import bundled
from fdrun.report.text import numbers

DOCS = Path(__file__).parent
LARGEST_PICTURE, COLOURS = (900, 480), 256


class Entry(NamedTuple):
    config: str
    title: str
    words: str


SECTIONS = {
    "Steady heat and potential": [
        Entry(
            "nafems-t4",
            "A plate cooled by convection",
            "u is the temperature. The held edge meets a cooled one at the lower right, where the "
            "heat flux is infinite.",
        ),
        Entry(
            "iso-10211-2",
            "A thermal bridge in a roof",
            "Four materials meet, with conductivities from 0.029 to 230. `flux_room` is the heat "
            "that the room loses, in W per metre of roof.",
        ),
        Entry(
            "square-coax",
            "The capacitance of a square coaxial line",
            "u is the potential. The field is infinite at the four corners of the core.",
        ),
        Entry(
            "thin-wire",
            "A thin wire in a tube",
            "The wire is far thinner than a step of the grid. fdrun finds it, and refines there.",
        ),
    ],
    "Symmetry and periodic cells": [
        Entry(
            "fuel-rod",
            "A nuclear fuel rod",
            "The temperature falls steeply across the thin gap of gas.",
        ),
        Entry(
            "heated-bore",
            "A tube heated from its bore",
            "The picture is half of the tube's cross-section. `flux_3` is the heat that flows in "
            "through the cold walls of the whole tube, in W.",
        ),
        Entry(
            "cylinder-array",
            "The conductivity of a composite",
            "u rises by 1 across the cell, so the mean flux is the effective conductivity.",
        ),
    ],
    "Nonlinear problems": [
        Entry(
            "nafems-t2",
            "A rod that radiates",
            "The heat that leaves the right end grows as the fourth power of its temperature.",
        ),
        Entry(
            "bratu",
            "A reaction that heats itself",
            "The source grows exponentially with the temperature u.",
        ),
    ],
    "Heat in time": [
        Entry(
            "copper-iron",
            "Copper against iron",
            "The picture and the numbers are those after 150 s.",
        ),
        Entry(
            "quench-rod",
            "A quenched steel bar",
            "After a minute in oil, the core of the bar is still hot.",
        ),
    ],
    "Modes and ducts": [
        Entry(
            "isospectral-drum",
            "The shape of a drum",
            "Each eigenvalue is the square of an angular frequency.",
        ),
        Entry(
            "duct-semicircle",
            "Flow in a semicircular duct",
            "The picture shows the velocity along the duct. The references are closed forms.",
        ),
    ],
}

INTRODUCTION = """\
# Gallery

Each problem here ships with fdrun. `fdrun solve NAME` runs it, and `fdrun new NAME > mine.yaml`
gives you a copy to change. Its `expect` block holds reference values that fdrun did not compute. In
the tables, *uncertainty* is fdrun's own error bar, and *difference* is the distance from the
reference, whose last digit is uncertain.

`make gallery` computes this page again.
"""


def save_picture(results: fdrun.Results, path: Path) -> None:
    """The report's picture, made small."""
    drawn = io.BytesIO()
    results.field().plot().savefig(drawn, format="png", dpi=200)
    picture = Image.open(drawn).convert("RGB")
    picture.thumbnail(LARGEST_PICTURE, Image.Resampling.LANCZOS)
    picture.quantize(COLOURS, dither=Image.Dither.NONE).save(path, optimize=True)


def table(experiment: fdrun.Experiment, results: fdrun.Results) -> list[str]:
    rows = ["| Quantity | fdrun | Uncertainty | Reference | Difference |", "|---|---|---|---|---|"]
    for expected in experiment.config.expect:
        value = results.value(expected.quantity).value
        estimate = results.summary[0].estimates[expected.quantity]
        reference = experiment.variant().scope.number(expected.value)
        cells = (
            f"`{expected.quantity}`",
            numbers.figures(value, estimate),
            numbers.bound(estimate),
            f"{reference:.13g}",
            f"{abs(value - reference):.0e}",
        )
        rows.append(f"| {' | '.join(cells)} |")
    return rows


def described(entry: Entry, folder: Path) -> list[str]:
    """The lines of one problem. Its picture is saved in `folder`/images."""
    experiment = fdrun.load(entry.config)
    results = fdrun.run(experiment)
    if not results.ok:
        raise SystemExit(f"{entry.config} misses its reference:\n{results}")
    save_picture(results, folder / "images" / f"{entry.config}.png")
    return [
        f"### {entry.title}: `{entry.config}`\n",
        textwrap.fill(entry.words, 120),
        f"\n![{entry.title}](images/{entry.config}.png)\n",
        f"```yaml\n{bundled.text_of(entry.config)}```\n",
        *table(experiment, results),
        "",
    ]


def main() -> None:
    lines = [INTRODUCTION]
    for heading, entries in SECTIONS.items():
        lines.append(f"## {heading}\n")
        for entry in entries:
            lines += described(entry, DOCS)
    (DOCS / "gallery.md").write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
