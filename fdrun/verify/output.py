"""Write the files of a verification. docs/verify.md lists them."""

from pathlib import Path

from fdrun.report.blocks import Items
from fdrun.report.figures.render import draw, formats
from fdrun.report.files.folder import locked
from fdrun.report.text import markup
from fdrun.verify import plot, tables
from fdrun.verify.verification import Verification

FILES = ("results.json", "tables.csv", "tables.md", "tables.tex")

_DPI = 300
"""What journals ask for."""


def write(found: Verification, folder: Path, *, plots: bool, pdf: bool = False) -> list[Path]:
    blocks = tables.blocks(found)
    if found.warnings:
        blocks.append(Items("Warnings", found.warnings))
    with locked(folder) as out:
        out.text("results.json", tables.render(found, "json"))
        out.text("tables.csv", tables.render(found, "csv"))
        out.text("tables.md", markup.write(blocks, "markdown"))
        out.text("tables.tex", markup.write(blocks, "latex"))
        if plots:
            out.picture(draw(plot.chart(found), formats(pdf=pdf), _DPI))
    return out.written
