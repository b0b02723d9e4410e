"""The immersed interface method: order 2. LeVeque and Li (1994); Othechar (2013), 2.5 and 5.1.

    Σ_k γ_k U_k - σ U = f + C

At a node beside the interface, each U_k is expanded about the nearest point of the interface,
through the jump relations if it lies beyond. The γ_k then match div(β grad u), and C collects the
jump data. σ is taken at the interface, from the node's side, and f at the node.

In 1D three nodes fix the γ_k. In 2D six do, but such rows lose stability at high contrast. The
γ_k are therefore those on nine nodes nearest the standard stencil that keep a
maximum principle (Li and Ito 2001).

On a domain, the node outside takes the same expansion about the boundary; see `iim_boundary`.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from fdrun.arrays import Floats, show_point, take
from fdrun.errors import SolveError
from fdrun.geometry.crossings import Crossings
from fdrun.geometry.cut import Cut
from fdrun.geometry.partition import INSIDE_INTERFACE
from fdrun.methods.base import Reach, register_method
from fdrun.methods.ibm import blind_system, wall_values
from fdrun.methods.iim_boundary import boundary_system
from fdrun.methods.jump_relations import Frame, jump_map
from fdrun.methods.miis import SimplifiedInterface
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.operator import sparse_rows
from fdrun.problems.diffusion import Problem


@register_method
@dataclass(frozen=True)
class ImmersedInterface(SimplifiedInterface):
    """Rows derived from the jump relations, in coordinates that follow the curve."""

    name = "iim"
    aliases = ("mii",)
    reach = Reach(kinds=("elliptic", "pipe"), dimensions=(1, 2), interfaces=True)

    def objection(self, problem: Problem) -> str | None:
        if (reason := super().objection(problem)) or problem.partition.count == 1:
            return reason
        if problem.domain is not None:
            return "it takes an interface or an irregular domain, but not both at once"
        if self.reads_exact:
            return "'flux: exact' concerns a domain's boundary, and has no effect on an interface"
        return None

    def discretise(self, problem: Problem, cut: Cut) -> Discretisation:
        if problem.partition.count > 1:
            return _interface_system(problem, cut)
        if problem.dimension == 1 or problem.domain is None or self.reads_exact:
            return super().discretise(problem, cut)
        return boundary_system(problem, cut)


def _interface_system(problem: Problem, cut: Cut) -> Discretisation:
    system, grid = blind_system(problem, cut), cut.grid
    if not cut.crossings.on_interface.any():
        return system
    nearest, frame, warnings = _frames(cut)
    nodes, side, beyond = nearest.node, nearest.side, nearest.beyond
    jump, target, sigma = jump_map(problem, frame, side, beyond)

    steps = np.array(list(itertools.product((-1, 0, 1), repeat=grid.dimension))).T
    stencil = nodes[:, None] + grid.strides @ steps
    points = grid.points(stencil)
    sides = cut.side.ravel()[stencil]
    on_wall, known = sides == 0, np.zeros(stencil.shape)
    sides[on_wall] = cut.partition.side_of(points[:, on_wall])
    known[on_wall] = wall_values(problem, cut, points[:, on_wall])
    jets = frame.taylor(points)
    jets = np.where((sides != side[:, None])[:, :, None], jets @ jump, jets)

    # The conditions on γ, in units of h and of the node's β.
    used = [0, 1, 3] if grid.dimension == 1 else slice(6)
    units = grid.h ** np.array([0.0, 1, 1, 2, 2, 2])[used]
    scale = target[:, 3] / grid.h**2
    matrix = (jets[:, :, used] / units).transpose(0, 2, 1)
    wanted = target[:, used] / units / scale[:, None]
    fallbacks: tuple[tuple[str, int], ...] = ()
    if grid.dimension == 1:
        gamma = np.linalg.solve(matrix, wanted[:, :, None])[:, :, 0]
    else:
        standard = np.where(
            np.abs(steps).sum(axis=0) == 1, (grid.h / grid.spacing) ** 2 @ steps**2, 0
        )
        standard[4] = -standard.sum()
        gamma = _nine_point_weights(matrix, wanted, standard)
        signed = np.delete(gamma * np.abs(matrix).max(axis=1), 4, axis=1)
        unstable = signed.min(axis=1) < -0.01 * signed.max(axis=1)
        if unstable.any():
            fallbacks = (("no maximum principle", int(unstable.sum())),)
            warnings += (
                f"near {show_point(frame.points[:, unstable.argmax()])} the interface bends too "
                "tightly for a stable stencil at this contrast, so the error may be large. Use a "
                "finer grid, or an lsq method.",
            )
    gamma *= scale[:, None]

    correction = np.zeros(grid.size)
    correction[nodes] = np.sum(gamma * (jets[:, :, 6] - known), axis=1)
    gamma[:, steps.shape[1] // 2] += take(system.operator.stencil.reaction, nodes) - sigma
    operator = system.operator.with_rows(nodes, sparse_rows(stencil, gamma * ~on_wall, grid.size))
    return replace(
        system, operator=operator, correction=correction, fallbacks=fallbacks, warnings=warnings
    )


def _frames(cut: Cut) -> tuple[Crossings, Frame, tuple[str, ...]]:
    """For each node beside the interface, its nearest crossing and a frame at its normal's foot."""
    grid, [inside] = cut.grid, cut.partition.regions
    level = inside.level
    c = cut.crossings[cut.crossings.on_interface]
    ranking = np.lexsort((c.theta, c.node))
    nodes, first, group = np.unique(c.node[ranking], return_index=True, return_inverse=True)
    nearest = c[ranking[first]]
    opposed = np.sum(c.normal[:, ranking] * nearest.normal[:, group], axis=0) < -0.5
    warnings: tuple[str, ...] = ()
    if opposed.any():
        message = (
            f"near {show_point(c.point[:, ranking[opposed][0]])} a node has the interface on both "
            "sides, which one expansion cannot describe. Use a finer grid, or an lsq method."
        )
        if grid.dimension == 1:
            raise SolveError(message)
        warnings = (message,)
    if grid.dimension == 1:
        return nearest, Frame.on(level, nearest.point, nearest.normal), warnings

    origin, foot = grid.points(nodes), nearest.point
    with np.errstate(all="ignore"):
        for slide in (1, 1, 1, 1, 1, 1, 0, 0, 0, 0):
            gradient = np.array([level.derivative(k).raw(foot) for k in (0, 1)])
            away = slide * (origin - foot)
            excess = level.raw(foot) + np.sum(gradient * away, axis=0)
            move = away - excess * gradient / np.sum(gradient**2, axis=0)
            foot = foot + move
        # At a corner or a tight bend the projection may fail; the crossing serves there.
        good = np.hypot(*move) < 1e-9 * grid.h
        good &= np.hypot(*(foot - origin)) <= np.hypot(*(nearest.point - origin)) + 1e-9 * grid.h
        good &= np.all((foot >= np.array(grid.box)[:, :1]) & (foot <= np.array(grid.box)[:, 1:]), 0)
    foot = np.where(good, foot, nearest.point)
    normal = inside.normal(foot) * np.where(cut.side.ravel()[nodes] == INSIDE_INTERFACE, 1, -1)
    good &= np.sum(normal * nearest.normal, axis=0) > 0
    foot, normal = np.where(good, foot, nearest.point), np.where(good, normal, nearest.normal)
    return nearest, Frame.on(level, foot, normal), warnings


def _nine_point_weights(matrix: Floats, wanted: Floats, standard: Floats) -> Floats:
    """The γ nearest the standard stencil with matrix γ = wanted, and none negative off the centre.

    Six conditions leave three degrees of freedom z, so at most three signs bind. Every such set is
    tried. Where no γ has the right signs, the one that violates them least is taken.
    """
    # A weight on the far side can be a thousand times smaller, and count as much.
    influence = np.abs(matrix).max(axis=1)
    size = np.abs(matrix).max(axis=2)
    q, r = np.linalg.qr((matrix / size[:, :, None]).mT, mode="complete")
    defect = (wanted - matrix @ standard) / size
    gamma = standard + (q[:, :, :6] @ np.linalg.solve(r[:, :6].mT, defect[:, :, None]))[:, :, 0]
    off_centre = np.delete(np.arange(9), 4)
    todo = np.flatnonzero((gamma * influence)[:, off_centre].min(axis=1) < -1e-9)
    free = (q[todo, :, 6:] * influence[todo, :, None])[:, off_centre]
    start = (gamma * influence)[todo][:, off_centre]
    trials = [np.zeros((len(todo), 1, 3))]
    for count in (1, 2, 3):
        sets = np.array(list(itertools.combinations(range(8), count)))
        gram = free[:, sets] @ free[:, sets].mT
        gram += np.eye(count) * (1e-14 * gram + 1e-30)
        trials.append(-(free[:, sets].mT @ np.linalg.solve(gram, start[:, sets, None]))[..., 0])
    z = np.concatenate(trials, axis=1)
    violation = np.minimum(start[:, None] + z @ free.mT, 0)
    best = np.argmin(np.sum(z**2, axis=2) + 1e6 * np.sum(violation**2, axis=2), axis=1)
    gamma[todo] += (q[todo, :, 6:] @ z[np.arange(len(todo)), best, :, None])[:, :, 0]
    return np.asarray(gamma)
