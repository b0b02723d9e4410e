"""Points of a shape's edges, with their curvature and the thickness of the materials beside
them."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas import Formula
from fdrun.immutable import immutable
from fdrun.patches.cells import Cells
from fdrun.problems.diffusion import Problem

_NEWTON_STEPS = 10


@immutable
class Samples:
    """Points at which one of the functions that bound the shape is zero."""

    function: Ints
    cell: Ints
    """The numbers of the function, and of the cell in which it was searched."""
    points: Floats
    normal: Floats
    curvature: Floats

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, which: Ints | Bools) -> "Samples":
        return Samples(*(getattr(self, field.name)[..., which] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(column, axis=-1) for column in columns))


def material_at(problem: Problem, points: Floats) -> Ints:
    """The material at points of any shape; 0 outside the domain."""
    flat, box = points.reshape(len(points), -1), np.array(problem.box)
    inside = np.all((flat > box[:, :1]) & (flat < box[:, 1:]), axis=0)
    if problem.domain is not None:
        inside &= problem.domain.level.raw(flat) < 0
    return np.asarray(inside * problem.partition.side_at(flat)).reshape(points.shape[1:])


def zeros_near(leaf: Formula, number: int, cells: Cells, tolerance: float) -> Samples:
    """Where Newton's method takes the cells' centres, for those from which it need not go far."""
    axes, points = range(len(cells.low)), cells.centres
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            gradient = np.array([leaf.derivative(k).raw(points) for k in axes])
            slope = np.linalg.norm(gradient, axis=0)
            distance = leaf.raw(points) / slope
            moved = np.abs(distance) < 2 * cells.size.max()
            points = np.where(moved, points - distance * gradient / slope, points)
            if not np.any(moved & (np.abs(distance) > tolerance)):
                break
        near = np.linalg.norm((points - cells.centres) / cells.size, axis=0) < 1
    cell = np.flatnonzero(near & (np.abs(distance) <= tolerance) & np.isfinite(slope))
    points, normal = points[:, cell], gradient[:, cell] / slope[cell]
    curvature = _curvature(leaf, points, normal) / slope[cell]
    return Samples(np.full(len(cell), number), cell, points, normal, curvature)


def _curvature(leaf: Formula, points: Floats, normal: Floats) -> Floats:
    """Times the slope. It is the largest eigenvalue of the Hessian, taken along the edge."""
    axes = range(len(points))
    with np.errstate(all="ignore"):
        hessian = np.array(
            [[leaf.derivative(j).derivative(k).raw(points) for k in axes] for j in axes]
        )
    along = np.eye(len(axes)) - normal.T[:, :, None] * normal.T[:, None, :]
    shape = along @ np.nan_to_num(hessian.T, posinf=0, neginf=0) @ along
    return np.asarray(np.abs(np.linalg.eigvalsh(shape)).max(axis=1, initial=0))


def thickness(
    problem: Problem, points: Floats, direction: Floats, material: Ints, least: float, most: float
) -> Floats:
    """How far the material lasts from each point, to about a tenth; infinite if beyond `most`."""

    def first_outside(which: Ints, distances: Floats) -> Floats:
        rays = points[:, which, None] + distances * direction[:, which, None]
        outside = material_at(problem, rays) != material[which, None]
        return np.asarray(np.where(outside, distances, np.inf).min(axis=1, initial=np.inf))

    # Far out the samples are evenly spaced, so that they do not leap over a small part.
    near = 0.25 ** np.arange(2, np.log(most / least) / np.log(4))
    width = first_outside(
        np.arange(len(material)), most * np.append(np.linspace(1, 0.25, 7), near)[None]
    )
    thin = np.flatnonzero(np.isfinite(width))
    width[thin] = first_outside(thin, width[thin, None] * np.geomspace(0.25, 1, 14))
    return width


def in_wedge(
    problem: Problem, middle: Floats, across: Floats, width: Floats, material: Ints
) -> Bools:
    """Whether a layer ends within about its own width, in one way along it and not the other."""
    wedge = np.zeros(len(width), dtype=bool)
    for tangent in np.linalg.svd(across.T[:, None, :])[2].transpose(1, 2, 0)[1:]:
        ends = [material_at(problem, middle + way * width * tangent) != material for way in (-2, 2)]
        wedge |= ends[0] != ends[1]
    return wedge
