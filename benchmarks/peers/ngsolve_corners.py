"""NGSolve at corners: high-order elements on a mesh that is refined geometrically towards them.

Run as a script, it solves on the L-shape at three orders, as one would to get an error bar. So it
imports nothing of fdrun's or of the benchmarks'.

Searched for each problem, for the fastest that is within 1e-9 at its order and at the next one:
order 7 to 13, 6 to 18 levels, factor 0.15 to 0.4, and for the coaxial line maxh 0.4 to 2. Refining
the convex corners too gained nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import ngsolve as ng
from netgen.geom2d import SplineGeometry

Polygon = Sequence[tuple[float, float]]

L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]


@dataclass(frozen=True)
class Setting:
    order: int
    levels: int
    factor: float
    maxh: float = 2.0

    def __str__(self) -> str:
        return f"order {self.order}, {self.levels} levels"


CHALLENGE = Setting(10, 11, 0.3)
COAX = Setting(7, 11, 0.3, maxh=0.6)
DRUM = Setting(10, 7, 0.2)


def challenge(setting: Setting = CHALLENGE) -> float:
    """u at (0.99, 0.99), for Laplace's equation on the L-shape with u = x² on the wall."""
    mesh = _mesh({"wall": L_SHAPE}, [(1, 1)], setting)
    solution, _ = _harmonic(mesh, setting.order, ng.x * ng.x)
    return float(solution(mesh(0.99, 0.99)))


def coax(setting: Setting = COAX) -> float:
    """The flow between two squares that are held at 1 and 0. It equals the energy."""
    inner = [(-0.5, -0.5), (-0.5, 0.5), (0.5, 0.5), (0.5, -0.5)]
    walls = {"outer": [(-1, -1), (1, -1), (1, 1), (-1, 1)], "inner": inner}
    mesh = _mesh(walls, inner, setting)
    return _harmonic(mesh, setting.order, mesh.BoundaryCF({"inner": 1}, default=0))[1]


def drum(setting: Setting = DRUM, shift: float = 9.0, steps: int = 4) -> float:
    """The first eigenvalue of the L-shape, by inverse iteration from a shift just below it."""
    space = ng.H1(_mesh({"wall": L_SHAPE}, [(1, 1)], setting), order=setting.order, dirichlet=".*")
    u, v = space.TnT()
    shifted = (ng.grad(u) * ng.grad(v) - shift * u * v) * ng.dx
    form = ng.BilinearForm(shifted, symmetric=True, condense=True).Assemble()
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat
    inverse = form.mat.Inverse(space.FreeDofs(True), "sparsecholesky")
    load = ng.LinearForm(v * ng.dx).Assemble().vec
    mode, weighted = load.CreateVector(), load.CreateVector()
    for _ in range(steps):
        weighted.data = load + form.harmonic_extension_trans * load
        mode.data = inverse * weighted
        mode.data += form.harmonic_extension * mode
        mode.data += form.inner_solve * load
        energy = ng.InnerProduct(mode, load)
        load.data = mass * mode
    return float(shift + energy / ng.InnerProduct(mode, load))


def _mesh(walls: dict[str, Polygon], re_entrant: Polygon, setting: Setting) -> ng.Mesh:
    geometry = SplineGeometry()
    for name, polygon in walls.items():
        points = [geometry.AppendPoint(*p, hpref=int(p in re_entrant)) for p in polygon]
        for start, end in zip(points, points[1:] + points[:1], strict=True):
            geometry.Append(["line", start, end], bc=name)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=setting.maxh, grading=0.9, optsteps2d=0))
    mesh.RefineHP(setting.levels, setting.factor)
    return mesh


def _harmonic(
    mesh: ng.Mesh, order: int, on_wall: ng.CoefficientFunction
) -> tuple[ng.GridFunction, float]:
    """The solution of Laplace's equation, and the integral of its gradient squared."""
    space = ng.H1(mesh, order=order, dirichlet=".*")
    u, v = space.TnT()
    form = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True, condense=True)
    matrix, solution = form.Assemble().mat, ng.GridFunction(space)
    solution.Set(on_wall, ng.BND, dual=True)
    values = solution.vec
    values.data -= matrix.Inverse(space.FreeDofs(True), "sparsecholesky") * (matrix * values)
    energy = ng.InnerProduct((matrix * values).Evaluate(), values)
    values.data += form.harmonic_extension * values
    return solution, float(energy)


if __name__ == "__main__":
    ng.ngsglobals.msg_level = 0
    for fewer in (2, 1, 0):
        coarser = replace(CHALLENGE, order=CHALLENGE.order - fewer, levels=CHALLENGE.levels - fewer)
        print(challenge(coarser))
