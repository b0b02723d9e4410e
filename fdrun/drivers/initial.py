"""The initial data as a vector.

Where the data jump between nodes, point samples put the jump up to half a step off, which is an
error of order 1. Averages over the cells keep the heat, and give order 2. For order p the nodes
must keep the first p moments of the heat as well (Kreiss, Thomée and Widlund 1970):

    U_i = ∫ K((x - x_i)/h) u(x, 0) dx / h^d,

where K is the cardinal function of centred interpolation. Then Σ U_i φ(x_i) h^d is the integral of
u times the interpolant of φ, for any smooth φ, and such integrals are all that diffusion remembers.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, batches
from fdrun.clock import load
from fdrun.formulas import Expr, Formula, algebra
from fdrun.formulas.expression import COMPARISONS, fold, variables
from fdrun.geometry.blocks import dilated
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.quadrature import Rule, cut_rule
from fdrun.geometry.region import EDGE, Region
from fdrun.geometry.survey import survey_lattice
from fdrun.immutable import immutable
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.evolution import Evolution
from fdrun.problems.switches import branch_levels
from fdrun.problems.time_factors import at_time, rebuilt
from fdrun.volumes.scheme import FiniteVolumes

_PASSES = 30
"""Of the filter. That leaves waves of about six steps and more, which a patch can integrate."""
_MARGIN = 30
"""The steps within which the filter's weights die away."""
_IN_A_PATCH = (
    "the initial data jump or have a kink inside a patch, where they are only sampled. That limits "
    "the accuracy to about four digits, and the error bars allow for it. For more, list each side "
    "of the jump under 'materials', with an 'initial' of its own."
)


@immutable
class Start:
    vector: Floats
    highest_order: float | None = None
    """The order that the initial data leave the run, if it is less than the method's."""
    warnings: tuple[str, ...] = ()


def initial_field(evolution: Evolution, cut: Cut) -> Floats:
    """The initial data at the nodes; as the average over the node's cell where they jump in it."""
    values = np.asarray(evolution.initial.on(cut) * cut.unknown)
    if evolution.sampling == "point" or not evolution.initial.branches:
        return values
    grid = cut.grid
    half = grid.spacing[:, None] / 2

    def cells(first: Ints, last: Ints) -> tuple[Floats, Floats]:
        return grid.at(first) - half, grid.at(last) + half

    jumps = evolution.initial.jumps()
    crossed = np.zeros(grid.shape, dtype=bool)
    for jump in jumps:
        crossed |= survey_lattice(jump.survey, grid.shape, cells) == EDGE
    nodes = np.flatnonzero(crossed & cut.unknown)
    regions = [cut.region, *cut.partition.regions, *jumps]
    for part in batches(len(nodes), 4000):
        index, side = grid.index(nodes[part]), cut.side.ravel()[nodes[part]]
        rule, _ = cut_rule(regions, *cells(index, index), 3, grid.roundoff)
        rule = rule[cut.partition.side_at(rule.points) == side[rule.owner]]
        amounts = (rule.weights * evolution.initial.at(rule.points, side[rule.owner]), rule.weights)
        total, volume = (np.bincount(rule.owner, a, index.shape[1]) for a in amounts)
        values.ravel()[nodes[part][volume > 0]] = total[volume > 0] / volume[volume > 0]
    return values


def initial_vector(evolution: Evolution, system: Discretisation) -> Floats:
    """`initial_field`, and the initial data at the system's further unknowns."""
    nodal, extras = initial_field(evolution, system.cut).ravel(), system.operator.extras
    if isinstance(system, FiniteVolumes):
        return system.starting_from(nodal, evolution.initial)
    if not extras:
        return nodal
    nudge = system.cut.into_material(extras.points, extras.side)
    return np.append(nodal, evolution.initial.at(extras.points, extras.side, nudge=nudge))


def with_moments(vector: Floats, evolution: Evolution, system: Discretisation) -> Start:
    """The initial vector, changed near the data's jumps and kinks to keep the system's order."""
    patched = system.operator.extras is not None and not isinstance(system, FiniteVolumes)
    if evolution.sampling == "point" or (system.order <= 2 and not patched):
        return Start(vector)
    cut, vector = system.cut, vector.copy()
    values, in_a_patch = system.operator.on_grid(vector), False
    for material in range(1, cut.partition.count + 1):
        formula, rough = _within(at_time(evolution.initial.formula(material), 0.0), cut, material)
        if not rough.any():
            continue
        index, smoothed = _convolved(formula, cut.grid, rough, system.order + 2)
        nodes = np.ravel_multi_index(tuple(index), cut.grid.shape, mode="clip")
        # Near a wall the formula is read beyond it, where it may be undefined.
        own = np.all(cut.grid.index(nodes) == index, axis=0) & np.isfinite(smoothed)
        own &= cut.side.ravel()[nodes] == material
        values.ravel()[nodes[own]] = smoothed[own]
        if patched:
            in_a_patch |= _widen_for_patches(vector, system, material, formula, index, smoothed)
    if in_a_patch:
        return Start(vector, 1 if evolution.initial.branches else 2, (_IN_A_PATCH,))
    return Start(vector)


def _widen_for_patches(
    vector: Floats,
    system: Discretisation,
    material: int,
    formula: Formula,
    index: Ints,
    smoothed: Floats,
) -> bool:
    """Where a jump runs through a patch, spread it until the patch and the grid both resolve it.

    Shapiro's filter takes out the short waves of the nodal values, and keeps their moments. The
    patches then take the spline through what is left. Returns whether there is such a jump.
    """
    ndimage, operator, grid = load("scipy.ndimage"), system.operator, system.cut.grid
    axes = zip(grid.box, grid.spacing, grid.shape, strict=True)
    mesh = [low + h * np.arange(-_MARGIN, count + _MARGIN) for (low, _), h, count in axes]
    field = np.array(formula.raw(np.meshgrid(*mesh, indexing="ij", sparse=True)), dtype=float)
    field[tuple(index + _MARGIN)] = smoothed
    near = np.zeros(field.shape, dtype=bool)
    near[tuple(index + _MARGIN)] = True

    places, entries = grid.steps(operator.points()) + _MARGIN, np.flatnonzero(operator.unknown)
    nearest = tuple(np.rint(places).astype(np.intp))
    assert operator.extras is not None
    own = np.append(system.cut.side, operator.extras.side)[entries] == material
    if not np.any(near[nearest] & own & (entries >= grid.size)):
        return False
    if not np.isfinite(field).all():
        return True
    shortest_waves = np.polynomial.polynomial.polypow([-0.25, 0.5, -0.25], system.order // 2 + 1)
    for axis in list(range(grid.dimension)) * _PASSES:
        field -= ndimage.convolve1d(field, shortest_waves, axis, mode="nearest")
    own &= ndimage.maximum_filter(near, 2 * _MARGIN + 1)[nearest]
    vector[entries[own]] = ndimage.map_coordinates(field, places[:, own], order=5, mode="nearest")
    return True


def _edges(formula: Formula) -> list[Region]:
    """The regions on whose edges a formula jumps or has a kink."""
    levels = dict.fromkeys(level for level, whole in branch_levels([formula.expr]) if not whole)
    return [Region(Expr("lt", level, algebra.ZERO)) for level in levels if variables(level)]


def _within(formula: Formula, cut: Cut, material: int) -> tuple[Formula, Bools]:
    """The formula without the jumps that do not cross a material, and the cells where others do.

    A jump along the material's own edge is not one of its data, and must not be smeared into it.
    """
    grid, crossing = cut.grid, set()
    rough = np.zeros(grid.intervals, dtype=bool)

    def cells(first: Ints, last: Ints) -> tuple[Floats, Floats]:
        return grid.at(first) - grid.spacing[:, None] / 4, grid.at(last + 1)

    for edge in _edges(formula):
        near = np.flatnonzero(survey_lattice(edge.survey, grid.intervals, cells) == EDGE)
        for part in batches(len(near), 4000):
            index = np.array(np.unravel_index(near[part], grid.intervals))
            regions = [cut.region, *cut.partition.regions, edge]
            rule, _ = cut_rule(regions, *cells(index, index), 1, grid.roundoff)
            rule = rule[cut.partition.side_at(rule.points) == material]
            inside = edge.level.raw(rule.points) < 0
            shares = [
                np.bincount(rule.owner, rule.weights * s, index.shape[1]) for s in (inside, ~inside)
            ]
            split = np.minimum(*shares) > 1e-9 * np.prod(grid.spacing)
            rough.ravel()[near[part][split]] = True
            if split.any():
                crossing.add(edge.condition)
    if not crossing:
        return formula, rough
    nodes = np.flatnonzero(cut.side == material)[:: max(np.count_nonzero(cut.side) // 100, 1)]

    def visit(part: Expr, args: Sequence[Expr]) -> Expr:
        if part.op in COMPARISONS and variables(part) and len(nodes):
            edge = Region(Expr("lt", algebra.sub(*part.args), algebra.ZERO))
            holds = Formula(part).raw(grid.points(nodes))
            if edge.condition not in crossing and holds.min() == holds.max():
                return algebra.TRUE if holds[0] else algebra.FALSE
        return rebuilt(part, args)

    return Formula(fold(formula.expr, visit)), rough


def _convolved(formula: Formula, grid: Grid, rough: Bools, width: int) -> tuple[Ints, Floats]:
    """The indices, even beyond the box, whose K of `width` cells meets a rough one; and their U."""
    d, reach = grid.dimension, width // 2
    # Arrays are padded, since K reaches beyond the box. Cell i lies between nodes i and i + 1.
    marked = np.pad(rough, [(2 * width, 2 * width)] * d)[None]
    for _ in range(reach):
        marked = dilated(marked)
    needed = marked
    for _ in range(reach):
        needed = dilated(needed)

    cells, totals = np.array(np.nonzero(needed[0])), np.zeros(marked.shape[1:])
    origin, spacing = np.array(grid.box)[:, :1], grid.spacing[:, None]
    low = origin + (cells - 2 * width) * spacing
    around = tuple(zip(low.min(axis=1) - grid.h, low.max(axis=1) + 2 * grid.h, strict=True))
    regions, points = [Region.of_box(around), *_edges(formula)], reach + 1
    for part in batches(cells.shape[1], 40_000 // points**d):
        rule, _ = cut_rule(regions, low[:, part], low[:, part] + spacing, points, grid.roundoff)
        shares = _shares(
            rule, formula, (rule.points - low[:, part][:, rule.owner]) / spacing, width
        )
        for offset in itertools.product(range(width), repeat=d):
            node = cells[:, part][:, : shares.shape[-1]] + np.array(offset)[:, None] - (reach - 1)
            totals[tuple(node)] += shares[offset]
    index = np.array(np.nonzero(marked[0]))
    return index - 2 * width, totals[tuple(index)] / np.prod(spacing)


def _shares(rule: Rule, formula: Formula, positions: Floats, width: int) -> Floats:
    """The integral of the formula times K: by a node's place around a cell, then by the cell."""
    nodes = np.arange(width) - (width // 2 - 1)
    cardinal = np.linalg.inv(np.vander(nodes - 0.5))
    kernels = [np.vander(x - 0.5, width) @ cardinal for x in positions]
    amounts = rule.weights * formula.raw(rule.points)
    across = np.ones((len(amounts), 1))
    for kernel in kernels[1:]:
        across = (across[:, :, None] * kernel[:, None, :]).reshape(len(amounts), -1)
    place = (rule.owner, np.arange(len(amounts)))
    sums = [sparse.csr_array((amounts * first, place)) @ across for first in kernels[0].T]
    return np.array(sums).transpose(0, 2, 1).reshape(*[width] * len(positions), -1)
