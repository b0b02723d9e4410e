"""The lowest modes of -div(beta grad u) + sigma u = lambda capacity u, by shift and invert.

A discretisation gives K u = lambda M u, where K is minus its operator and M its mass. With a shift
s below every eigenvalue, the lowest lambda are the largest eigenvalues 1/(lambda - s) of

    T = (K - s M)⁻¹ M.

Each product with T is one solve with the same matrix. T acts on the entries that have a mass; the
others, such as the rim of a patch, follow from those. K is not symmetric, so the modes are checked:
one that is complex, or that jumps from node to node, comes from the grid and fails the run.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from fdrun.arrays import Floats, Ints, Nodal, largest
from fdrun.drivers.eigenpairs import dominant_subspace
from fdrun.drivers.solution import LinearSolve
from fdrun.errors import SolveError
from fdrun.immutable import immutable
from fdrun.operators.discretisation import Discretisation
from fdrun.solvers.base import Inverse, Solved, Solver

_SOLVES = 60
"""About as many as a search takes. The solver chooses its method by that."""
_ROUGH_WILL_DO = 1e-11
"""A solver's quick answers serve, if the first of them is this close to its careful one."""
_INVARIANT = 1e-7
"""The largest residual that the modes may have, relative to the largest eigenvalue of T."""
_COMPLEX = 0.01
"""A double eigenvalue may split into a complex pair, by as much as the grid's error. An imaginary
part above this share of lambda - s is more than that."""
_ROUGHEST = 2.5
"""The mean square change of a mode in one step, over its mean square. That is (k h)² for a wave,
and this allows four nodes to the wavelength."""
_SPIKE = 0.35
"""A wave changes by k h of its peak in one step. A corner adds less than this, and a mode that a
faulty row makes at its own node adds more."""
_SAME = 1e-6
"""The modes of eigenvalues that are this close are made orthogonal."""
_FEEDING_MARGIN, _LOWERING, _MOST_LOWERINGS = 1.5, 4.0, 8
"""For walls that feed u: the first shift, as a multiple of the eigenvalue at one flat wall; the
factor by which it is lowered; and how often."""
_WELL_SHARE = 0.01
"""A well of sigma is narrow if its deep part holds less than this share of the nodes."""
_UNDERSHOOT = 0.02
"""The share of its peak by which a scheme of high order may take a positive function below zero."""


@immutable
class Modes:
    eigenvalues: Floats
    """Rising, and repeated by their multiplicity."""
    vectors: Floats
    """A row for each mode. Its entry of greatest size is 1."""
    shift: float
    unit: float
    """beta / (capacity length²): the size that an eigenvalue has, for want of any other."""
    residual: float
    """Relative to a mode's size."""
    solved: Solved
    last_solve: LinearSolve
    inverse: Inverse


@dataclass
class ShiftInvert:
    """The map T, for a solver that was prepared with the shift."""

    system: Discretisation
    inverse: Inverse
    mass: Nodal
    rough: bool | None = None
    """Whether the solver's quick answers are accurate enough. The first product finds out."""

    def __post_init__(self) -> None:
        self.weights: Floats = self.mass * self.system.operator.unknown
        self.entries: Ints = np.flatnonzero(self.weights)

    def right_side(self, values: Floats) -> Floats:
        source = np.zeros(len(self.weights))
        source[self.entries] = -self.weights[self.entries] * values
        return self.system.loaded(source)

    def solve(self, values: Floats) -> Solved:
        return self.inverse(self.right_side(values))

    def __call__(self, values: Floats) -> Floats:
        if self.rough is not None:
            return self.inverse(self.right_side(values), rough=self.rough).values[self.entries]
        careful = self.solve(values).values
        quick = self.inverse(self.right_side(values), rough=True).values
        self.rough = largest(quick - careful) <= _ROUGH_WILL_DO * largest(careful)
        return careful[self.entries]

    def eigenpairs(self, count: int) -> tuple[Floats, Floats, float]:
        """The largest eigenvalues, falling and complex; a real vector for each; the residual.

        They are taken afresh from careful solves on the subspace that the search found.
        """
        if count > len(self.entries):
            raise SolveError(f"the grid has fewer than {count} unknowns. Use a finer grid.")
        basis = dominant_subspace(self, len(self.entries), count)
        images = np.array([self.solve(column).values for column in basis.T])
        projected = basis.T @ images[:, self.entries].T
        residual = largest(images[:, self.entries].T - basis @ projected)
        residual /= largest(images[:, self.entries])
        if not residual <= _INVARIANT:
            raise SolveError(
                f"the search for eigenvalues left a residual of {residual:.1e}, so it did not "
                "converge. Use the solver 'direct'."
            )
        values, mixtures = linalg.eig(projected)
        wanted = np.argsort(-np.abs(values), kind="stable")[:count]
        # The real and imaginary parts of a complex pair's vector are its two modes.
        mixtures = np.where(values.imag < 0, mixtures.imag, mixtures.real)
        return values[wanted], mixtures[:, wanted].T @ images, residual


def lowest_modes(system: Discretisation, solver: Solver, count: int) -> Modes:
    floor, unit = _floor_and_unit(system)
    shift, mapping = _shifted(system, solver, floor, unit)
    values, vectors, residual = mapping.eigenpairs(count)
    heights = 1 / values
    length = np.ptp(system.problem.box, axis=1).max()
    for k, (height, vector) in enumerate(zip(heights, vectors, strict=True), 1):
        wavenumber = np.sqrt((abs(height) + abs(floor - shift)) / unit) / length
        real = abs(height.imag) < _COMPLEX * height.real
        if not (real and _is_smooth(mapping, vector, wavenumber)):
            fix = "Use a finer grid" + (", or a smaller count." if k > 1 else ".")
            raise SolveError(f"mode {k} is too fine for this grid, or is made by the grid. {fix}")

    rising = np.argsort(heights.real, kind="stable")
    vectors = _orthogonal(heights.real[rising], vectors[rising], mapping.weights)
    vectors /= np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
    eigenvalues = heights.real[rising] + shift
    # A constant on a piece that nothing holds is a mode, and its eigenvalue is exactly zero.
    nearest_zero = np.argsort(np.abs(eigenvalues))[: len(system.floating())]
    eigenvalues[nearest_zero[np.abs(eigenvalues[nearest_zero]) < _SAME * unit]] = 0.0

    first = heights.real[rising[0]] * vectors[0, mapping.entries]
    solved = mapping.solve(first)
    operator = system.operator.plus_reaction(-shift * system.mass)
    last_solve = LinearSolve(operator, mapping.right_side(first), solved.values)
    solved = replace(solved, values=vectors[0])
    return Modes(
        np.sort(eigenvalues), vectors, shift, unit, residual, solved, last_solve, mapping.inverse
    )


def _floor_and_unit(system: Discretisation) -> tuple[float, float]:
    """The least sigma/capacity, and the least beta/capacity over the square of the box's size."""
    problem, mass = system.problem, system.mass * system.operator.unknown
    sigma, beta = (
        np.broadcast_to(system.sample(data), mass.shape)[mass != 0] / mass[mass != 0]
        for data in (problem.sigma, problem.beta)
    )
    return float(sigma.min()), float(beta.min() / np.ptp(problem.box, axis=1).max() ** 2)


def _shifted(
    system: Discretisation, solver: Solver, floor: float, unit: float
) -> tuple[float, ShiftInvert]:
    """A shift below every eigenvalue, and its map. The nearer it is, the quicker the search.

    No eigenvalue lies below `floor`, unless a wall feeds u: du/dn = gamma u with gamma > 0. A flat
    wall then has a mode at -gamma² beta/capacity, and a sharp corner has one far lower. In a narrow
    well, such as sigma = -1/r, they all lie far above `floor`. In both cases shifts are tried. By
    the maximum principle, one is low enough just if T makes a constant a positive function.
    """

    def prepared(shift: float) -> tuple[float, ShiftInvert]:
        operator = system.operator.plus_reaction(-shift * system.mass)
        return shift, ShiftInvert(system, solver.prepare(operator, solves=_SOLVES), system.mass)

    if depth := _feeding_depth(system):
        for k in range(_MOST_LOWERINGS):
            shift, mapping = prepared(floor - (unit + _FEEDING_MARGIN * depth) * _LOWERING**k)
            if _keeps_positive(mapping, _UNDERSHOOT):
                return shift, mapping
        raise SolveError(
            "a Robin wall with a and b of opposite signs binds a mode too tightly for this grid. "
            "Use a finer grid."
        )
    for trial in _shifts_within_a_well(system, floor, unit):
        shift, mapping = prepared(trial)
        if _keeps_positive(mapping, 0.0):
            return shift, mapping
    held = all(condition.kind == "dirichlet" for condition in system.problem.conditions)
    return prepared(floor if held else floor - unit)


def _keeps_positive(mapping: ShiftInvert, undershoot: float) -> bool:
    system, operator = mapping.system, mapping.system.operator
    inside = system.problem.region.contains(operator.points(), system.cut.grid.roundoff)
    response = mapping.solve(np.ones(len(mapping.entries))).values
    response = response[operator.unknown][inside & (mapping.weights[operator.unknown] != 0)]
    return bool(response.min() > -undershoot * response.max())


def _shifts_within_a_well(system: Discretisation, floor: float, unit: float) -> Iterator[float]:
    """Falling from near the level of most of the domain. None, unless `floor` is far below that."""
    problem, cut = system.problem, system.cut
    if problem.sigma.constant == 0:
        return
    levels = np.broadcast_to(problem.sigma.on(cut), cut.grid.shape)[cut.unknown]
    levels = levels / np.broadcast_to(problem.capacity.on(cut), cut.grid.shape)[cut.unknown]
    low, middle = np.quantile(levels, [_WELL_SHARE, 0.5]).tolist()
    drop = middle - low + unit
    while middle - _LOWERING * drop > floor:
        yield middle - drop
        drop *= _LOWERING


def _feeding_depth(system: Discretisation) -> float:
    """The greatest gamma² beta/capacity on the walls that feed u; 0 if none does."""
    problem = system.problem
    boundary = problem.boundary_of(system.cut)
    a, b = boundary.coefficients()
    feeds = a * b < 0
    if not feeds.any():
        return 0.0
    beta, capacity = (boundary.evaluate(data, feeds) for data in (problem.beta, problem.capacity))
    return largest((a[feeds] / b[feeds]) ** 2 * beta / capacity)


def _is_smooth(mapping: ShiftInvert, vector: Floats, wavenumber: float) -> bool:
    """Whether a mode changes little between neighbouring nodes, on average and at each of them."""
    cut, has_mass = mapping.system.cut, mapping.weights != 0
    nodes, along_axes = np.flatnonzero(has_mass[: cut.grid.size] & cut.unknown.ravel()), []
    for axis, stride in enumerate(cut.grid.strides):
        linked = nodes[cut.blocked[nodes] & (2 << 2 * axis) == 0]
        linked = linked[has_mass[linked + stride]]
        along_axes.append(vector[linked + stride] - vector[linked])
    changes, values = np.concatenate(along_axes), vector[has_mass]
    resolved = changes @ changes <= _ROUGHEST * values @ values
    spiked = largest(changes) > (_SPIKE + wavenumber * cut.grid.h) * largest(values)
    return bool(resolved and not spiked)


def _orthogonal(heights: Floats, vectors: Floats, weights: Floats) -> Floats:
    """Any mixture of a multiple eigenvalue's modes is a mode. Choose those that differ most."""
    for k, vector in enumerate(vectors):
        for copy in vectors[:k][heights[k] - heights[:k] < _SAME * heights[k]]:
            vector -= copy * (weights * copy @ vector) / (weights * copy @ copy)
    return vectors
