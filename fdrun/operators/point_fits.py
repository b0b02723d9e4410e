"""The value or the gradient of u at points beside an edge, as weights on a grid's nodes.

Each comes from a polynomial of one degree above the method's order, fitted by weighted least
squares to the nearest nodes that no edge hides. A fit whose weights are inexact or far too large
is tried again with more nodes, and then with a lower degree.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, batches, show_point
from fdrun.errors import SolveError
from fdrun.geometry.clouds import gather, nearest_unknowns, radius_for
from fdrun.geometry.cut import Cut
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.operators.polynomials import Basis, NormalEquations, coefficient_count

_CLOUDS = ((2.5, 1.75), (4.0, 1.75), (4.0, 1.0))
"""At each degree, in turn: the nodes for each coefficient, and how far the cloud is drawn out
inwards. A round cloud on one side of an edge lacks the grid lines for its degree."""
_LARGEST_DEFECT = 1e-9
_AMPLIFICATION = 4.0
"""Times 2^degree, which is the sum of the weights' sizes one step beyond a line of nodes."""
_FARTHEST_ANCHOR = 8
_BATCH_ENTRIES = 800_000

Attempt = tuple[int, int, float]
"""A degree, a number of nodes, and an elongation."""


def fitted_values(cut: Cut, points: Floats, side: Ints, order: int) -> Sparse:
    anchors = nearest_unknowns(cut, points, side, _FARTHEST_ANCHOR)
    if np.any(anchors < 0):
        raise SolveError(
            f"near {show_point(points[:, anchors.argmin()])} a material holds no node, so u cannot "
            "be read there. Use a finer grid."
        )
    return _fitted(cut, anchors, points, order + 1, slopes=False)[0]


def fitted_gradient(cut: Cut, nodes: Ints, order: int) -> list[Sparse]:
    """At some nodes, along each axis."""
    return _fitted(cut, nodes, cut.grid.points(nodes), order + 1, slopes=True)


def _fitted(cut: Cut, anchors: Ints, points: Floats, full: int, slopes: bool) -> list[Sparse]:
    size, d = cut.grid.size, cut.grid.dimension
    todo, found = np.arange(len(anchors)), [anchors[:0]]
    blocks = [[sparse.csr_array((0, size))] for _ in range(d if slopes else 1)]
    for attempt in _attempts(d, full):
        degree, count, _ = attempt
        failed = [todo[:0]]
        for part in batches(len(todo), _BATCH_ENTRIES // (count * coefficient_count(d, degree))):
            which = todo[part]
            nodes, weights, good = _fit(cut, anchors[which], points[:, which], attempt, slopes)
            found.append(which[good])
            failed.append(which[~good])
            for k, rows in enumerate(blocks):
                rows.append(sparse_rows(nodes[good], weights[good, :, k], size))
        todo = np.concatenate(failed)
    ranking = np.argsort(np.concatenate(found))
    return [sparse.vstack(rows, format="csr")[ranking] for rows in blocks]


def _attempts(dimension: int, full: int) -> Iterator[Attempt]:
    for degree in range(full, -1, -1):
        size = coefficient_count(dimension, degree)
        for share, elongation in _CLOUDS if dimension > 1 else [(1 + 1 / size, 1.0)]:
            yield degree, round(share * size), elongation


def _fit(
    cut: Cut, anchors: Ints, points: Floats, attempt: Attempt, slopes: bool
) -> tuple[Ints, Floats, Bools]:
    """Each cloud, its weights for each thing that is wanted, and whether they pass."""
    d, (degree, count, elongation) = cut.grid.dimension, attempt
    near = gather(cut, anchors, points, 5**d // 2, 4)
    inwards = np.sum(near.offsets * near.valid, axis=2)
    stretch = inwards / (np.linalg.norm(inwards, axis=0) + 1e-9) * np.sqrt(1 - elongation**-2)
    radius = radius_for(d, round(1.3 * count * elongation ** (d - 1)))
    clouds = gather(cut, anchors, points, count, radius, stretch=stretch)
    along = np.einsum("kcn,kc->cn", clouds.offsets, stretch)
    distance = np.sqrt(np.maximum(np.sum(clouds.offsets**2, axis=0) - along**2, 0))
    weight = clouds.valid * (1 + distance) ** (-degree / 2)
    weight /= weight.max(axis=1, keepdims=True)
    basis = Basis.of(clouds.offsets, weight, degree)
    wanted = [basis.at(np.zeros((d, len(anchors), 1)))[:, :, 0]]
    if slopes:
        units = (np.tile(unit[:, None], len(anchors)) for unit in np.eye(d))
        wanted = [basis.slopes(wanted[0], unit) for unit in units]
    equations = NormalEquations.of(basis.at(clouds.offsets, weight))
    weights, defect = equations.weights(np.transpose(wanted))
    weights *= weight[:, :, None]
    good = (defect < _LARGEST_DEFECT) & (np.abs(weights).sum(1).max(1) < _AMPLIFICATION * 2**degree)
    # A constant must be met to round-off, since it may be far larger than what varies.
    nearest = np.arange(len(anchors)), weight.argmax(axis=1)
    weights[nearest] += (not slopes) - weights.sum(axis=1)
    return clouds.nodes, weights / (cut.grid.spacing if slopes else 1), good | (degree == 0)
