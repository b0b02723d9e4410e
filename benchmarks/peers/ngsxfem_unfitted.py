"""ngsxfem on the star interface problem: isoparametric unfitted elements with Nitsche coupling."""

from contextlib import nullcontext
from time import perf_counter

import ngsolve as ng
import numpy as np
import xfem
from netgen.geom2d import SplineGeometry
from netgen.meshing import MeshingParameters
from ngsolve import x, y
from xfem.lsetcurv import LevelSetMeshAdaptation

from . import Timing

BETA = (1.0, 1000.0)
SIDES = (xfem.NEG, xfem.POS)
LEVEL_SET = ng.sqrt(x * x + y * y) - 0.5 - 0.15 * ng.cos(5 * ng.atan2(y, x))
EXACT = (ng.exp(x) * ng.cos(2 * y), ng.sin(2 * x) * ng.cos(y))
LOAD = (3 * BETA[0] * EXACT[0], 5 * BETA[1] * EXACT[1])  # -div(beta grad u)


def star_interface(
    *,
    order: int = 6,
    maxh: float = 0.3,
    valley: float = 0.01,
    growth: float = 1.0,
    grading: float = 0.7,
    nitsche: float = 10.0,
    ghost: float = 1e-7,
    sliver: float = 0.1,
    threads: bool = True,
) -> Timing:
    """Solve div(beta grad u) = f across the star, with jumps in u and flux, to 1e-8.

    The mesh is graded towards the interface without fitting it. The ghost penalty acts only on
    elements with less than the fraction `sliver` on one side; without it the error stalls near
    1e-7. The jump data are evaluated on the discrete interface with its own normal, which spares
    ngsxfem the error in the interface's position.

    Searched: order 4 to 9, maxh 0.15 to 0.4, valley 0.008 to 0.03, growth 0 to 3, grading 0.2 to
    2, bisection instead of grading, ghost 0 to 1e-2, sliver 0.003 to 1, with and without threads.
    """
    start = perf_counter()
    mesh = _mesh(maxh, valley, growth, grading)
    with ng.TaskManager() if threads else nullcontext():
        mapping = LevelSetMeshAdaptation(mesh, order=order, discontinuous_qn=True)
        mapping.CalcDeformation(LEVEL_SET)
        solution = _solve(mesh, mapping, order, nitsche, ghost, sliver)
    seconds = perf_counter() - start
    setting = f"order {order}, maxh {maxh:g}, graded to {valley:g} at the interface"
    return Timing(seconds, _max_error(mesh, mapping, solution), setting)


def _mesh(maxh: float, valley: float, growth: float, grading: float) -> ng.Mesh:
    """Triangulate the box, with size `valley * (r / 0.35) ** growth` along the interface."""
    sizes = MeshingParameters(maxh=maxh, grading=grading, optsteps2d=1)
    for theta in np.linspace(0, 2 * np.pi, 600, endpoint=False):
        r = 0.5 + 0.15 * np.cos(5 * theta)
        sizes.RestrictH(r * np.cos(theta), r * np.sin(theta), 0, valley * (r / 0.35) ** growth)
    box = SplineGeometry()
    box.AddRectangle((-1, -1), (1, 1))
    return ng.Mesh(box.GenerateMesh(sizes))


def _gradient(field: ng.CoefficientFunction) -> ng.CoefficientFunction:
    return ng.CF((field.Diff(x), field.Diff(y)))


def _solve(
    mesh: ng.Mesh,
    mapping: LevelSetMeshAdaptation,
    order: int,
    nitsche: float,
    ghost: float,
    sliver: float,
) -> ng.GridFunction:
    """Assemble and solve; the result has one component for each side."""
    linear, deformation = mapping.lset_p1, mapping.deform
    cuts = xfem.CutInfo(mesh, linear)
    cut = cuts.GetElementsOfType(xfem.IF)
    active = [cuts.GetElementsOfType(kind) for kind in (xfem.HASNEG, xfem.HASPOS)]
    base = ng.H1(mesh, order=order, dirichlet=".*")
    space = ng.FESpace(
        [ng.Compress(base, xfem.GetDofsOfElements(base, part)) for part in active], dgjumps=True
    )
    u, v = space.TnT()
    h = ng.specialcf.mesh_size
    inside = cuts.GetCutRatios(ng.VOL).FV().NumPy()
    slivers = [cut & ng.BitArray((share < sliver).tolist()) for share in (inside, 1 - inside)]
    patches = [xfem.GetFacetsWithNeighborTypes(mesh, a=active[i], b=slivers[i]) for i in range(2)]
    # Without an element restriction, xfem ignores the facet restriction and couples every facet.
    matrix = xfem.RestrictedBilinearForm(
        space,
        element_restriction=active[0] | active[1],
        facet_restriction=patches[0] | patches[1],
        check_unused=False,
        symmetric=True,
    )
    load = ng.LinearForm(space)
    for i, side in enumerate(SIDES):
        uncut = ng.dx(definedonelements=cuts.GetElementsOfType(side), deformation=deformation)
        partial = xfem.dCut(linear, side, definedonelements=cut, deformation=deformation)
        for measure in (uncut, partial):
            matrix += BETA[i] * ng.grad(u[i]) * ng.grad(v[i]) * measure
            load += LOAD[i] * v[i] * measure
        patch = xfem.dFacetPatch(definedonelements=patches[i], deformation=deformation)
        matrix += ghost * BETA[i] / h**2 * (u[i] - u[i].Other()) * (v[i] - v[i].Other()) * patch

    # Taking the flux from the soft side alone keeps the penalty independent of the contrast.
    interface = xfem.dCut(linear, xfem.IF, definedonelements=cut, deformation=deformation)
    normal = ng.Normalize(ng.grad(linear))
    flux_u, flux_v = (BETA[0] * ng.grad(w[0]) * normal for w in (u, v))
    jump_u, jump_v = u[0] - u[1], v[0] - v[1]
    test = nitsche * BETA[0] * order**2 / h * jump_v - flux_v
    flux_jump = _gradient(BETA[0] * EXACT[0] - BETA[1] * EXACT[1]) * normal
    matrix += (jump_u * test - flux_u * jump_v) * interface
    load += ((EXACT[0] - EXACT[1]) * test + flux_jump.Compile() * v[1]) * interface
    matrix.Assemble()
    load.Assemble()

    solution = ng.GridFunction(space)
    solution.components[1].Set(EXACT[1], ng.BND)
    load.vec.data -= matrix.mat * solution.vec
    solution.vec.data += matrix.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load.vec
    return solution


def _max_error(mesh: ng.Mesh, mapping: LevelSetMeshAdaptation, solution: ng.GridFunction) -> float:
    """Sample 325 points an element, each against the exact solution of its discrete side."""
    lattice = [(i / 24, j / 24) for i in range(25) for j in range(25 - i)]
    mesh.SetDeformation(mapping.deform)
    points = mesh.MapToAllElements(ng.IntegrationRule(lattice, [0.0] * len(lattice)), ng.VOL)
    inside, outside = (solution.components[i] - EXACT[i] for i in range(2))
    return float(np.abs(ng.IfPos(mapping.lset_p1, outside, inside)(points)).max())
