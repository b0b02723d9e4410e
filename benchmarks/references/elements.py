"""Solve a problem with NGSolve, and measure its quantities.

The weak form is, for each v that vanishes on the Dirichlet walls,

    ∫ beta grad u · grad v + ∮ h u v + ∮ [u][v]/resistance = -∫ source v + ∮ (flux + h ambient) v.

With v = 1 on a Dirichlet wall, the two sides differ by that wall's flow. Taken so, a flow
converges as fast as the energy, even where du/dn is unbounded.
"""

import math
from collections.abc import Sequence

import ngsolve
import numpy as np
import sympy
from ngsolve import ds, dx, grad

from benchmarks.references.meshes import Resolution, graded_mesh
from benchmarks.references.outline import Piece, meetings, outline
from benchmarks.references.problem import Convection, Datum, Dirichlet, Flux, Problem

LATTICE = [(i / 6, j / 6) for i in range(7) for j in range(7)]
"""Where an element is sampled, in its own coordinates."""
POSITION = ngsolve.CF((ngsolve.x, ngsolve.y))
LOCATED = 1e-13
"""A probe is found to this distance, relative to the box."""


class Solution:
    """The mesh is scaled to size 1, so lengths and areas carry factors of `size`.

    It is finer at the probes, and at the points in `also`.
    """

    def __init__(
        self, problem: Problem, resolution: Resolution, also: Sequence[complex] = ()
    ) -> None:
        self.problem, self.size, self.degree = problem, problem.box.size, resolution.degree
        self.pieces = outline(problem)
        # Floats are densest near 0, so the junction that needs the smallest elements goes there.
        junctions = meetings(self.pieces)
        self.origin = max(junctions, key=lambda point: len(junctions[point]))
        self.mesh = graded_mesh(
            self.pieces, [*problem.probes, *also], self.origin, self.size, resolution
        )
        self._solve()

    def _datum(self, datum: Datum) -> ngsolve.CF:
        if not isinstance(datum, str):
            return ngsolve.CF(datum)
        function = sympy.lambdify(sympy.symbols("x y"), sympy.sympify(datum), [vars(ngsolve)])
        x, y = self.origin.real + self.size * ngsolve.x, self.origin.imag + self.size * ngsolve.y
        return function(x, y)

    def _solve(self) -> None:
        problem, mesh, size = self.problem, self.mesh, self.size
        names = [f"m{k}" for k in range(1, len(problem.materials) + 1)]
        walls = dict(enumerate(problem.conditions, 1))
        held = {f"c{k}": self._datum(c.value) for k, c in walls.items() if isinstance(c, Dirichlet)}

        # u jumps at a contact, so each side has its own space. The walls belong to the last.
        sides = [names[:-1], names[-1:]] if problem.resistance else [names]
        spaces = [
            ngsolve.H1(mesh, order=self.degree, definedon="|".join(side), dirichlet="|".join(held))
            for side in sides
        ]
        space = ngsolve.FESpace([ngsolve.Compress(part) for part in spaces])
        trials, tests = space.TnT()
        stiffness, load = ngsolve.BilinearForm(space, symmetric=True), ngsolve.LinearForm(space)
        for name, material in zip(names, problem.materials, strict=True):
            side = -1 if name in sides[-1] else 0
            u, v = trials[side], tests[side]
            stiffness += material.beta * grad(u) * grad(v) * dx(name, bonus_intorder=2)
            if material.source:
                load += -(size**2) * self._datum(material.source) * v * dx(name, bonus_intorder=6)
        if problem.resistance:
            jumps = (trials[1] - trials[0]) * (tests[1] - tests[0])
            contact = ds(f"i{len(names)}_{len(names) - 1}", bonus_intorder=6)
            stiffness += size / problem.resistance * jumps * contact
        u, v = trials[-1], tests[-1]
        for k, condition in walls.items():
            wall = ds(f"c{k}", bonus_intorder=6)
            if isinstance(condition, Convection):
                stiffness += size * condition.h * u * v * wall
                load += size * condition.h * self._datum(condition.ambient) * v * wall
            elif isinstance(condition, Flux) and condition.value:
                load += size * self._datum(condition.value) * v * wall
        stiffness.Assemble()
        load.Assemble()

        self.field = ngsolve.GridFunction(space)
        parts = self.field.components
        if held:
            parts[-1].Set(mesh.BoundaryCF(held), definedon=mesh.Boundaries("|".join(held)))
        inverse = stiffness.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        self.residual = load.vec.CreateVector()
        self.residual.data = stiffness.mat * self.field.vec - load.vec
        for _ in range(2):  # The second pass removes most of the factorisation's round-off.
            self.field.vec.data -= inverse * self.residual
            self.residual.data = stiffness.mat * self.field.vec - load.vec
        self.u = mesh.MaterialCF({names[-1]: parts[-1]}, default=parts[0])

    def _integral(self, integrand: ngsolve.CF, region: ngsolve.Region) -> float:
        return ngsolve.Integrate(integrand, self.mesh, definedon=region, order=self.degree + 8)

    def flow(self, k: int) -> float:
        """The integral of beta du/dn over the walls of condition k."""
        condition, wall = self.problem.conditions[k - 1], self.mesh.Boundaries(f"c{k}")
        match condition:
            case Flux(value):
                return self.size * self._integral(self._datum(value), wall)
            case Convection(h, ambient):
                difference = self._datum(ambient) - self.field.components[-1]
                return self.size * h * self._integral(difference, wall)
        weight = ngsolve.GridFunction(self.field.space)
        weight.components[-1].Set(1, definedon=wall)
        return ngsolve.InnerProduct(self.residual, weight.vec)

    def _samples(self) -> np.ndarray:
        """The lattice in each element, one row for each. In a triangle it is squeezed to fit."""
        weights = [0] * len(LATTICE)
        rules = {
            ngsolve.QUAD: ngsolve.IntegrationRule(LATTICE, weights),
            ngsolve.TRIG: ngsolve.IntegrationRule([(s * (1 - t), t) for s, t in LATTICE], weights),
        }
        return self.mesh.MapToAllElements(rules, ngsolve.VOL).reshape(-1, len(LATTICE))

    def peak(self, sign: int) -> tuple[float, complex]:
        """The maximum of sign*u, and its place. Sample each element, then close in on the best."""
        samples = self._samples()
        values = sign * self.u(samples.ravel()).reshape(samples.shape)
        steps_x, steps_y = (np.array(LATTICE) - 0.5).T
        peaks = []
        for element in np.argsort(-values.max(axis=1))[:8]:
            points, found = samples[element].copy(), values[element]
            triangle = self.mesh[ngsolve.ElementId(int(points["nr"][0]))].type == ngsolve.TRIG
            for width in 0.5 ** np.arange(1, 22):
                best = points[found.argmax()].copy()
                points["y"] = np.clip(best["y"] + width * steps_y, 0, 1)
                points["x"] = np.clip(best["x"] + width * steps_x, 0, 1 - triangle * points["y"])
                found = sign * self.u(points).ravel()
            peaks.append((float(found.max()), complex(*POSITION(points)[found.argmax()])))
        height, place = max(peaks, key=lambda peak: peak[0])
        return height, self.origin + self.size * place

    def value_at(self, probe: complex) -> float:
        """NGSolve locates a point only roughly, so aim again by as much as it missed."""
        aim = target = (probe - self.origin) / self.size
        if any(abs(probe - point) < LOCATED * self.size for point in meetings(self.pieces)):
            # The elements at a corner are too small for its search. Take the nearest vertex.
            samples = self._samples().ravel()
            nearest = np.abs(POSITION(samples) @ [1, 1j] - target).argmin()
            return float(self.u(samples)[nearest, 0])
        for _ in range(3):
            located = self.mesh(aim.real, aim.imag)
            miss = complex(*POSITION(located)) - target
            if abs(miss) < LOCATED:
                return self.u(located)
            aim -= miss
        raise ArithmeticError(f"the probe at {probe} is missed by {abs(miss)}")

    def quantities(self) -> dict[str, float]:
        everywhere = self.mesh.Materials(".*")
        integral = self._integral(self.u, everywhere)
        found = {
            "mean": integral / self._integral(ngsolve.CF(1), everywhere),
            "integral": integral * self.size**2,
        }
        infinite = infinite_flows(self.problem, self.pieces)
        if infinite:  # The elements overshoot at a jump. The maximum principle gives the range.
            levels = [condition.value for condition in self.problem.conditions]
            found |= {"min": min(levels), "max": max(levels)}
        else:
            found |= {"min": -self.peak(-1)[0], "max": self.peak(1)[0]}
        for k, probe in enumerate(self.problem.probes, 1):
            found[f"probe_{k}"] = self.value_at(probe)
        for k in range(1, len(self.problem.conditions) + 1):
            found[f"flux_{k}"] = infinite.get(k) or self.flow(k)
        return found


def infinite_flows(problem: Problem, pieces: list[Piece]) -> dict[int, float]:
    """Where Dirichlet data jump, an infinite flow enters by the higher wall and leaves by the
    lower. Only a problem with no source and constant Dirichlet data on all walls may have one."""
    flows = {}
    for meeting in meetings(pieces).values():
        walls = {p.condition: problem.conditions[p.condition - 1] for p in meeting if p.condition}
        levels = {k: wall.value for k, wall in walls.items() if isinstance(wall, Dirichlet)}
        if len(set(levels.values())) > 1:
            lower, higher = sorted(levels, key=levels.__getitem__)
            flows |= {lower: -math.inf, higher: math.inf}
    return flows
