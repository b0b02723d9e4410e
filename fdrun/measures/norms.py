"""The error of a solution against the exact one."""

import math
from typing import Literal

import numpy as np

from fdrun import threads
from fdrun.arrays import Floats, Ints, largest
from fdrun.drivers.solution import Solution
from fdrun.errors import IllPosedError
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.operators.ghosts import rows_near_edges
from fdrun.operators.reconstruction import Reconstruction
from fdrun.operators.stencil import centred
from fdrun.problems.data import Data, occupied

NORMS = ("max", "l1", "l2", "l2_rel", "grad_max", "h1")
OF_GRADIENT = ("grad_max", "h1")

Numbers = dict[str, float | None]


@immutable
class LargestError:
    point: list[float]
    place: Literal["boundary", "interface", "interior"]
    """`boundary` and `interface` mean that the node's stencil reaches that edge."""


@immutable
class Errors:
    field: Floats
    norms: Numbers
    largest: LargestError


def measure_errors(exact: Data, solution: Solution, t: float) -> Errors:
    u, cut, grid = solution.u, solution.cut, solution.cut.grid
    truth = (
        np.asarray(exact.on(cut, t) * cut.unknown)
        if exact.constant is not None
        else exact.on(cut, t)
    )
    assert isinstance(truth, np.ndarray)
    if solution.computed is not None:
        others = np.flatnonzero(solution.computed & ~cut.unknown)
        points = grid.points(others)
        inwards = 16 * grid.roundoff * np.sign(np.mean(grid.box, axis=1, keepdims=True) - points)
        truth.ravel()[others] = exact.at(points, cut.partition.side_of(points), nudge=inwards, t=t)
    size = _root_sum_square(truth)
    error = np.subtract(u.values, truth, out=truth)
    for piece in solution.floating:
        error[cut.pieces == piece] -= error[cut.pieces == piece].mean()

    cell, total = float(np.prod(grid.spacing)), _root_sum_square(error)
    worst = max(int(error.argmax()), int(error.argmin()), key=lambda node: abs(error.flat[node]))
    norms: Numbers = {
        "max": abs(float(error.flat[worst])),
        "l1": cell * sum(float(np.abs(error[slab]).sum()) for slab in grid.slabs()),
        "l2": math.sqrt(cell) * total,
        "l2_rel": total / size if size else None,
        **(
            _gradient_errors(exact, u, t)
            if solution.computed is None
            else dict.fromkeys(OF_GRADIENT)
        ),
    }
    return Errors(error, norms, _locate(cut, worst, u.order // 2))


def _root_sum_square(values: Floats) -> float:
    scale = largest(values)
    if 1e-100 < scale < 1e100 or scale == 0:
        return float(np.linalg.norm(values.ravel()))
    return scale * float(np.linalg.norm(values.ravel() / scale))


def _locate(cut: Cut, node: int, half_width: int) -> LargestError:
    c, point = cut.crossings, cut.grid.points(np.array(node)).tolist()
    if node in rows_near_edges(c[c.on_interface], cut.grid.strides, half_width + 1):
        return LargestError(point, "interface")
    near = (
        node in rows_near_edges(c, cut.grid.strides, half_width + 1) or not cut.unknown.flat[node]
    )
    return LargestError(point, "boundary" if near else "interior")


def _gradient_errors(exact: Data, u: Reconstruction, t: float) -> Numbers:
    """The largest length of the gradient's error, and its l2 norm.

    The gradient comes from centred differences, or from fits near an edge.
    """
    cut, grid = u.cut, u.cut.grid
    near: Ints = rows_near_edges(cut.crossings, grid.strides, u.order // 2)
    regular = cut.unknown.copy()
    regular.ravel()[near] = False
    distances, weights, _ = centred(u.order)
    slopes = [exact.derivative(axis) for axis in range(grid.dimension)]
    half_width = u.order // 2

    def in_slab(slab: slice) -> tuple[float, float]:
        """The largest square, and the sum of the squares."""
        window = tuple(
            slice(
                max(part.start, half_width),
                max(min(part.stop, size - half_width), part.start, half_width),
            )
            for part, size in zip(occupied(cut, slab), grid.shape, strict=True)
        )
        if not regular[window].any():
            return 0.0, 0.0
        square = np.zeros(regular[window].shape)
        truths: dict[object, Floats] = {}
        for axis, slope in enumerate(slopes):
            if (key := tuple(formula.expr for formula in slope.formulas)) not in truths:
                slope.fill(truths.setdefault(key, np.zeros(square.shape)), cut, window, t)
            error = truths[key].copy()
            for distance, weight in zip(distances, weights / grid.spacing[axis], strict=True):
                moved = slice(window[axis].start + distance, window[axis].stop + distance)
                error -= weight * u.values[(*window[:axis], moved, *window[axis + 1 :])]
            square += error * error
        square[~regular[window]] = 0
        return float(square.max()), float(square.sum())

    try:
        points, side = grid.points(near), cut.side.ravel()[near]
        nudge = cut.into_material(points, side) if exact.branches else None
        truth = [slope.at(points, side, nudge=nudge, t=t) for slope in slopes]
        computed = u.evaluate(points, side, gradient=True, near_edge=True)[1:]
        beside = np.sum((computed - truth) ** 2, axis=0)
        peaks, sums = zip(
            (largest(beside), float(beside.sum())),
            *threads.each(in_slab, grid.slabs()),
            strict=True,
        )
    except IllPosedError:  # The exact solution has no gradient at some node, as r has none at 0.
        return dict.fromkeys(OF_GRADIENT)
    return {"grad_max": math.sqrt(max(peaks)), "h1": math.sqrt(sum(sums) * np.prod(grid.spacing))}
