"""NGSolve on the Poisson problems: curved high-order elements on a mesh that fits the boundary."""

from contextlib import nullcontext
from time import perf_counter

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry
from ngsolve import x, y

from . import Timing

R = ng.sqrt(x * x + y * y)
STAR_RADIUS = 0.5 + 0.15 * ng.cos(5 * ng.atan2(y, x))


def star(
    *,
    order: int = 8,
    corners: int = 15,
    maxh: float = 0.2,
    condense: bool = True,
    threads: bool = False,
) -> Timing:
    """Solve Poisson's equation on the five-pointed star to 1e-6.

    Netgen meshes an inscribed polygon, whose edges a deformation then bends onto the curve.
    Meshing an OpenCascade spline instead takes about ten times as long, and
    `SplineGeometry.AddCurve` misses the curve by 2e-5.

    Searched: order 4 to 14, 10 to 60 corners, maxh 0.15 to 1, with and without condensation and
    threads, sparse Cholesky and UMFPACK.
    """
    wave, ripple = ng.exp(x) * ng.sin(3 * y), ng.cos(4 * x * y)
    exact, load = wave + ripple, 8 * wave + 16 * (x * x + y * y) * ripple

    start = perf_counter()
    theta = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    polygon = SplineGeometry()
    for corner in (0.5 + 0.15 * np.cos(5 * theta)) * np.exp(1j * theta):
        polygon.AppendPoint(corner.real, corner.imag)
    for i in range(corners):
        polygon.Append(["line", i, (i + 1) % corners])
    mesh = _mesh(polygon, maxh)
    bend = ng.GridFunction(ng.VectorH1(mesh, order=order))
    bend.Set((STAR_RADIUS / R - 1) * ng.CF((x, y)), definedon=mesh.Boundaries(".*"), dual=True)
    mesh.SetDeformation(bend)
    solution = _solve(mesh, exact, load, order, condense, threads)
    seconds = perf_counter() - start

    error = _max_error(mesh, solution - exact, R - STAR_RADIUS)
    return Timing(seconds, error, f"order {order}, maxh {maxh:g}, {mesh.ne} elements")


def disc(
    *, order: int = 12, maxh: float = 2.0, condense: bool = True, threads: bool = False
) -> Timing:
    """Solve Poisson's equation on the unit disc to 1e-10.

    Searched: order 4 to 16, maxh 0.25 to 2, spline, OpenCascade and bent-polygon geometry, with
    and without condensation and threads, sparse Cholesky and UMFPACK.
    """
    exact = ng.cos(x + y)

    start = perf_counter()
    circle = SplineGeometry()
    circle.AddCircle((0, 0), 1)
    mesh = _mesh(circle, maxh)
    mesh.Curve(order)
    solution = _solve(mesh, exact, 2 * exact, order, condense, threads)
    seconds = perf_counter() - start

    error = _max_error(mesh, solution - exact, R - 1)
    return Timing(seconds, error, f"order {order}, maxh {maxh:g}, {mesh.ne} elements")


def _mesh(geometry: SplineGeometry, maxh: float) -> ng.Mesh:
    return ng.Mesh(geometry.GenerateMesh(maxh=maxh, curvaturesafety=1, grading=0.9, optsteps2d=0))


def _solve(
    mesh: ng.Mesh,
    exact: ng.CoefficientFunction,
    load: ng.CoefficientFunction,
    order: int,
    condense: bool,
    threads: bool,
) -> ng.GridFunction:
    """Solve -laplace(u) = load with u = exact on the boundary."""
    with ng.TaskManager() if threads else nullcontext():
        space = ng.H1(mesh, order=order, dirichlet=".*")
        u, v = space.TnT()
        form = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True, condense=condense)
        form.Assemble()
        rhs = ng.LinearForm(load * v * ng.dx).Assemble().vec
        solution = ng.GridFunction(space)
        solution.Set(exact, ng.BND, dual=True)
        if condense:
            rhs.data += form.harmonic_extension_trans * rhs
        rhs.data -= form.mat * solution.vec
        solution.vec.data += form.mat.Inverse(space.FreeDofs(condense), "sparsecholesky") * rhs
        if condense:
            solution.vec.data += form.harmonic_extension * solution.vec
            solution.vec.data += form.inner_solve * rhs
    return solution


def _max_error(mesh: ng.Mesh, error: ng.CoefficientFunction, gap: ng.CoefficientFunction) -> float:
    """The larger of the error, at 325 points an element, and the mesh's gap to the true curve.

    The boundary data are exact on whatever curve the mesh has, so the error alone would not show
    a wrong shape.
    """
    lattice = [(i / 24, j / 24) for i in range(25) for j in range(25 - i)]
    inside = mesh.MapToAllElements(ng.IntegrationRule(lattice, [0.0] * len(lattice)), ng.VOL)
    boundary = mesh.MapToAllElements(ng.IntegrationRule(ng.SEGM, 60), ng.BND)
    return float(max(np.abs(error(inside)).max(), np.abs(gap(boundary)).max()))
