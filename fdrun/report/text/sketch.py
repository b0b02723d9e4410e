"""A problem's shape in characters, so that `fdrun check` can show it in a terminal."""

import string
import textwrap

import numpy as np

from fdrun.arrays import Floats
from fdrun.patches import Layout
from fdrun.problems.singular import singular_places
from fdrun.report.blocks import plain
from fdrun.report.figures.section import Section

_COLUMNS, _MOST_ROWS, _FEWEST = 64, 17, 5
_CHARACTER = 2.1
"""A character's height over its width."""
_WALLS = string.digits[1:] + string.ascii_uppercase
_MATERIALS = string.ascii_lowercase


def sketch(section: Section, patches: Layout | None) -> str:
    problem, canvas, key = section.problem, _Canvas(section), []
    across, up = canvas.centres
    side = section.material_at(across[None, :], up[:, None])
    if problem.partition.count == 1:
        canvas.cells[side > 0] = "."
    for k in section.materials if problem.partition.count > 1 else ():
        letter = _MATERIALS[(k - 1) % len(_MATERIALS)]
        canvas.cells[side == k] = letter
        if not np.any(side == k):  # It is thinner than a character.
            canvas.put(np.concatenate(section.materials[k]).T, letter)
        key += [f"{letter} = {plain(section.names[k - 1], 30)}"] if k <= len(_MATERIALS) else []
    if patches and problem.partition.count == 1:
        owners = patches.owners(section.points(across[None, :], up[:, None])).reshape(side.shape)
        patched = (owners > 0) & (side > 0)
        canvas.cells[patched] = ":"
        key += [": = patches"] if patched.any() else []
    if section.boundary:
        wall = np.concatenate(section.boundary).T
        if problem.dimension == 1:
            wall = wall[:, :-1][:, np.diff(wall[0]) == 0]
        chosen = section.condition_at(wall[0], wall[1])
        present = np.unique(chosen[chosen >= 0])
        for k in present[::-1]:
            canvas.put(wall[:, chosen == k], _WALLS[k % len(_WALLS)])
        for k in present[present < len(_WALLS)]:
            noun = "" if problem.conditions[k].implied else "boundary "
            key.append(f"{_WALLS[k]} = {noun}{plain(problem.conditions[k].name, 30)}")
    if problem.dimension == 2 and (places := singular_places(problem)):
        canvas.put(np.array([place.point for place in places]).T, "*")
        key.append("* = singular place")
    lines = ["  " + "".join(row).rstrip() for row in canvas.cells[::-1]]
    title = f"The shape at {section.title}:" if section.title else "The shape:"
    entries = "   ".join(entry.replace(" ", "\0") for entry in key)
    legend = textwrap.fill(entries, 78, initial_indent="  ", subsequent_indent="  ")
    return "\n".join([title, *lines, legend.replace("\0", " ")]).rstrip()


class _Canvas:
    """Characters indexed [row, column], with row 0 at the bottom."""

    def __init__(self, section: Section) -> None:
        self.low, self.high = np.transpose(section.box)
        width, height = self.high - self.low
        rows = int(np.clip(_COLUMNS * height / width / _CHARACTER + 1, _FEWEST, _MOST_ROWS))
        columns = int(np.clip(rows * _CHARACTER * width / height, 2 * _FEWEST, _COLUMNS))
        self.cells = np.full((1 if section.problem.dimension == 1 else rows, columns), " ")
        self.last = np.array(self.cells.shape[::-1]) - 1
        self.centres = [
            np.linspace(low, high, last + 1)
            for low, high, last in zip(self.low, self.high, self.last, strict=True)
        ]

    def put(self, points: Floats, character: str) -> None:
        shares = (points.T - self.low) / (self.high - self.low)
        columns, rows = np.rint(shares.clip(0, 1) * self.last).astype(int).T
        self.cells[rows, columns] = character
