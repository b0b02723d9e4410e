"""The base grid and its patches as one linear system.

Each patch has the problem's equations on its own unknowns. The patches overlap, and every point of
the domain has one owner: the fan or band whose core holds it, or else the finest grid whose zone
does. An unknown at the rim of a patch is tied to the owner of its place (ties.py).

A vector holds the base grid's nodes, then the nested grids' used nodes, then the points of the fans
and bands. A node that lies under a patch, and that no equation uses, holds zero. `function` gives
its true value.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, Nodal, show_point
from fdrun.clock import load
from fdrun.geometry.grid import Grid
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.ghosts import gaps
from fdrun.operators.operator import Extras, Operator, Sparse, sparse_rows, stacked
from fdrun.operators.point_fits import fitted_values
from fdrun.operators.reconstruction import Reconstruction
from fdrun.operators.stencil import Stencil
from fdrun.patches.chart import Resolution
from fdrun.patches.function import CompositeFunction
from fdrun.patches.nest import Discretise, Nest, held_nodes
from fdrun.patches.patchwork import Patchwork
from fdrun.patches.placement import Layout, layout
from fdrun.patches.rows import Rows, shifted
from fdrun.patches.spectral import Spectral
from fdrun.patches.spectral_rows import spectral_rows
from fdrun.patches.stand_in import likeness
from fdrun.patches.ties import Rim, Ties, tie
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import Place, singular_places
from fdrun.solvers.nested import NestedExtras


def refined(problem: Problem, grid: Grid, discretise: Discretise, order: int) -> Discretisation:
    """The method `discretise` on a grid, with the patches that the problem needs."""
    plan, cut = layout(problem, grid, order), problem.cut(grid)
    if not plan:
        plain = discretise(problem, cut)
        return replace(plain, warnings=_notes(plan) + plain.warnings, unserved=_unserved(plan))
    cuts = [cut, *(problem.cut(zone.grid) for zone in plan.nested)]
    nests = [Nest(problem, part, plan, k, order) for k, part in enumerate(cuts)]
    spectral = [
        Spectral(problem, core.chart, Resolution.of(core.chart.size / core.spacing, order))
        for core in plan.cores
    ]
    patchwork = Patchwork(plan, nests, spectral)

    closures = [nest.closure(discretise) for nest in nests]
    rows = [nest.rows(closure) for nest, closure in zip(nests[1:], closures[1:], strict=True)]
    rows += [spectral_rows(problem, patch) for patch in spectral]
    held = [held_nodes(closures[0].operator)]
    held += [start + part.held for start, part in zip(patchwork.starts[1:], rows, strict=False)]
    operator, ties = _operator(problem, patchwork, [c.operator for c in closures], rows)
    sources = [closures[0].data, *(part.data for part in rows)]
    counts = sum((Counter(dict(closure.fallbacks)) for closure in closures), Counter[str]())
    # In a thin layer, fits of a low degree are planned for. They are news only where a plan failed.
    in_trouble = bool(plan.unserved) or plan.unresolved.size > 0
    warnings = [warning for closure in closures if in_trouble for warning in closure.warnings]
    return Composite(
        problem=problem,
        operator=operator,
        order=order,
        data=lambda t: np.concatenate([data(t) for data in sources]),
        fallbacks=tuple(counts.items()),
        warnings=(*_notes(plan), *warnings[:1]),
        unserved=_unserved(plan),
        patchwork=patchwork,
        sources=sources,
        samplers=[part.sample for part in rows],
        held=np.concatenate(held),
        links=ties.links,
        unused=ties.unused,
    )


@dataclass(frozen=True, kw_only=True)
class Composite(Discretisation):
    patchwork: Patchwork
    sources: Sequence[Callable[[float], Floats]]
    """Each patch's part of `data`."""
    samplers: Sequence[Callable[[Data, float], Floats]]
    """Of each patch after the base grid."""
    held: Ints
    """The entries beside a wall whose condition involves u itself."""
    links: Ints
    """Each tied entry, above one of the entries that it is tied to."""
    unused: Rim

    def sample(self, data: Data, t: float = 0.0) -> Nodal:
        base = self.patchwork.nests[0]
        at_nodes = np.ravel(data.on(base.active_cut, t) * base.active)
        return np.concatenate([at_nodes, *(sample(data, t) for sample in self.samplers)])

    def function(self, vector: Floats, t: float | None) -> Reconstruction:
        return CompositeFunction(self.problem, self.patchwork, self.unused, vector, t)

    def weights(self, patch: int, points: Floats, side: Ints) -> Sparse:
        """One patch's own interpolant at points of these materials, as weights on a vector."""
        patchwork, starts = self.patchwork, self.patchwork.starts
        if patch < len(patchwork.nests):
            part = patchwork.nests[patch].part
            return self.from_grid(patch, fitted_values(part, points, side, self.order))
        weights = patchwork.spectral[patch - len(patchwork.nests)].weights(points, side)
        return shifted(weights, int(starts[patch]), int(starts[-1]))

    def from_grid(self, patch: int, weights: Sparse) -> Sparse:
        """Weights on one grid's nodes, as weights on a vector. In it, unused nodes hold zero."""
        patchwork, starts = self.patchwork, self.patchwork.starts
        weights.eliminate_zeros()
        weights = patchwork.nests[patch].on_used(weights) if patch else weights
        weights = shifted(weights, int(starts[patch]), int(starts[-1]))
        unused = self.unused[np.isin(self.unused.entries, weights.indices)]
        for owner, which in patchwork.by_owner(unused.points):
            own = unused[which]
            weights = weights + weights[:, own.entries] @ self.weights(owner, own.points, own.side)
        return weights

    @cached_property
    def pieces(self) -> Ints:
        """The base grid may miss a narrow neck, or a whole piece, that a nested grid has."""
        labels = self.patchwork.own_pieces()
        count = labels.max() + 1
        graph = sparse.coo_array((np.ones(self.links.shape[1]), labels[self.links]), (count, count))
        _, joined = load("scipy.sparse.csgraph").connected_components(graph, directed=False)
        return np.asarray(joined[labels])

    def floating(self) -> tuple[int, ...]:
        if all(condition.kind == "dirichlet" for condition in self.problem.conditions):
            return ()
        pieces = self.pieces
        fixed = np.append(
            pieces[self.held], pieces[np.asarray(self.sample(self.problem.sigma)) != 0]
        )
        solved = np.flatnonzero(np.bincount(pieces[np.asarray(self.mass) != 0]))
        return tuple(np.setdiff1d(solved, fixed).tolist())

    def pin(self, among: Bools) -> int:
        """Where patches cover the base grid, their point that is farthest from any corner. One
        near the tip of a fan, or in an overlap, has next to no hold on the rest."""
        extras, base = self.operator.extras, self.patchwork.nests[0]
        on_base = np.zeros_like(among)
        on_base[: base.owned.size] = base.owned.ravel()
        if extras is None or np.any(among & on_base & self.operator.regular):
            return super().pin(among & on_base)
        entries = np.flatnonzero(among[base.owned.size :])
        points, entries = extras.points[:, entries], entries + base.owned.size
        if not len(entries):
            return super().pin(among)
        patch = np.searchsorted(self.patchwork.starts, entries, side="right") - 1
        clearance = np.full(len(entries), np.ptp(self.problem.box, axis=1).max())
        for place in singular_places(self.problem):
            for tip in place.tips:
                clearance = np.minimum(clearance, np.linalg.norm(points.T - tip, axis=1))
        owned = self.patchwork.layout.owners(points) == patch
        return int(entries[np.argmax(clearance * owned)])


def _operator(
    problem: Problem, patchwork: Patchwork, closures: list[Operator], rows: list[Rows]
) -> tuple[Operator, Ties]:
    """`closures` are the method on each grid, and `rows` are the patches'."""
    closure = closures[0]
    base, size = patchwork.nests[0], int(patchwork.starts[-1])
    cut, nodes = base.cut, base.cut.grid.size
    at_edges = np.flatnonzero(base.active.ravel()[closure.rows])
    own = _along_diagonal([closure.coupling[at_edges], *(part.coupling for part in rows)])
    used = np.zeros(size, dtype=bool)
    for columns in (base.in_stencils(), *(block.indices for block in own)):
        used[columns] = True
    ties = tie(patchwork, rows, used)
    zeros = np.append(np.flatnonzero(cut.unknown & ~base.used), ties.unused.entries)
    zero_rows = shifted(sparse_rows(zeros[:, None], -np.ones((len(zeros), 1)), size), 0, size)

    # A patch's own rows are empty at its rim, and there the later ones take their place.
    source = np.full(size, -1)
    listed = closure.rows[at_edges], np.arange(nodes, size), ties.entries, zeros
    first = np.cumsum([0, *map(len, listed)])
    for start, part in zip(first, listed, strict=False):
        source[part] = start + np.arange(len(part))
    entries = np.flatnonzero(source >= 0)
    coupling = stacked([*own, *ties.blocks, zero_rows])[source[entries]]
    lifts = _along_diagonal([closure.lift[at_edges], *(part.lift for part in rows)])
    no_data = sparse.csr_array((first[-1] - first[2], lifts[0].shape[1]))
    lift = stacked([*lifts, no_data])[source[entries]]

    # Multigrid reads the coefficients under the patches too, though no row there uses them.
    stencil = Stencil.of(problem, cut, closure.stencil.order)
    if np.any(stencil.reaction):
        stencil = replace(stencil, reaction=stencil.reaction * base.active)
    extras = _extras(patchwork, rows)
    if problem.dimension == 3:
        extras = NestedExtras(**vars(extras), likeness=lambda: likeness(patchwork, closures, ties))
    return Operator(cut, stencil, entries, coupling, lift, gaps(problem, cut), extras), ties


def _extras(patchwork: Patchwork, rows: list[Rows]) -> Extras:
    points = np.hstack([part.points for part in rows])
    firsts = patchwork.starts[len(patchwork.nests) : -1] - patchwork.starts[1]
    return Extras(
        points=points,
        side=np.concatenate([part.side for part in rows]),
        anchor=np.full(points.shape[1], np.argmax(patchwork.nests[0].cut.unknown)),
        reaction=np.concatenate([part.reaction for part in rows]),
        chains=tuple(
            tuple(first + block for block in patch.blocks)
            for patch, first in zip(patchwork.spectral, firsts, strict=True)
        ),
    )


def _along_diagonal(blocks: list[Sparse]) -> list[Sparse]:
    """The rows of the block diagonal matrix, block by block."""
    starts = np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    return [shifted(block, start, starts[-1]) for block, start in zip(blocks, starts, strict=False)]


def _unserved(plan: Layout) -> tuple[Place, ...]:
    """A feature that no grid resolves leaves no order of convergence at all."""
    cause = "a feature that is too small for nested grids"
    missed = [
        Place(point=point, cause=cause, exponent=0, eigenvalue=0) for point in plan.unresolved.T[:1]
    ]
    return (*missed, *plan.unserved)


def _notes(plan: Layout) -> tuple[str, ...]:
    if not plan.unresolved.size:
        return ()
    return (
        f"near {show_point(plan.unresolved[:, 0])} the shape or the data have more fine detail "
        "than nested grids can afford, so the solution may be far off. Simplify them: a very thin "
        "layer is better given as a contact resistance.",
    )
