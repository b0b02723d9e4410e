"""Newton's method, with damping.

Each step solves J δ = -F by GMRES. The preconditioner P is the frozen operator with the damping
part of J's diagonal, so any linear solver takes it, and it is prepared again only when it has grown
stale. P⁻¹F is in the units of u whatever the rows are scaled by, so it is the measure of progress:
a step is halved until that falls (Deuflhard 2004, with P in the place of J).
"""

from collections.abc import Callable

import numpy as np

from fdrun.arrays import EPSILON, Floats, largest
from fdrun.drivers.residual import Equations, Iterate, OutOfRangeError
from fdrun.errors import SolveError
from fdrun.immutable import immutable
from fdrun.operators.operator import Operator
from fdrun.solvers.base import Inverse, Solved, Solver

LinearMap = Callable[[Floats], Floats]

_MOST_STEPS = 100
"""Far from the solution, a step on exp(u) gains only one unit."""
_LEAST_DAMPING, _CREEPING, _MOST_CREEPING = 1e-12, 0.99, 6
"""Steps that each leave more than this share of the residual are closing on a false minimum."""
_ROUND_OFF = 1e-7
"""Relative to u. A residual that stops falling below this has met the round-off of the system."""
_LOOSEST_GAIN, _TIGHTEST_GAIN = 1e-2, 1e-7
_MOST_ITERATIONS, _MOST_BYTES = 150, 1e9
"""Of GMRES in one step, and of its basis."""
_SOLVES_IN_PREPARING = 30
"""A preconditioner is prepared again once it has cost this many solves more than a fresh one."""
_FRESH_ITERATIONS = 2
_STALE = 4.0
"""Or at once, if a diagonal that matters has changed by this factor."""


class NotConvergedError(SolveError):
    """Its text is the cause alone."""


class Preconditioner:
    def __init__(self, equations: Equations, solver: Solver, solves: int) -> None:
        self._equations, self._solver, self._solves = equations, solver, solves
        self._inverse: Inverse | None = None
        self.operator: Operator = equations.operator
        self.diagonal = np.zeros(len(self.operator.unknown))
        self.latest, self.iterations, self.wasted = Solved(np.zeros(0), solver.name), 0, 0
        problem = equations.nonlinear.linearised
        beta = equations.sites.values(problem.beta, 0.0) * max(problem.axis_factors)
        self._conduction = self.diagonal.copy()
        """The diagonal that damps as much as conduction across the box does."""
        self._conduction[equations.entries] = equations.share * beta
        self._conduction /= np.ptp(problem.box, axis=1).max() ** 2
        self.floating = equations.system.floating()

    def update(self, diagonal: Floats) -> bool:
        """Prepare for a Jacobian with this diagonal, if that pays. Returns whether it did."""
        wanted = np.maximum(diagonal, 0)
        for piece in self.floating:  # No wall holds it, so the operator alone is singular.
            within = self._equations.system.pieces == piece
            if wanted[within].sum() < 1e-6 * self._conduction[within].sum():
                wanted[within] += self._conduction[within]
        if self._inverse is not None:
            floor = 10 * self._conduction + 1e-300
            ratio = (wanted + floor) / (self.diagonal + floor)
            change = max(ratio.max(), 1 / ratio.min())
            if change < (1.2 if self.wasted > _SOLVES_IN_PREPARING else _STALE):
                return False
        self._inverse, self.diagonal, self.wasted = None, wanted, 0
        self.operator = self._equations.operator.plus_reaction(wanted if wanted.any() else 0.0)
        self._inverse = self._solver.prepare(self.operator, self._solves)
        return True

    def __call__(self, vector: Floats) -> Floats:
        assert self._inverse is not None
        size = largest(vector)
        if not size:
            return 0 * vector
        self.latest = self._inverse(vector / size, rough=True)
        self.iterations += self.latest.iterations or 0
        return size * self.latest.values


@immutable
class Root:
    iterate: Iterate
    error: float
    """An estimate of the largest difference from the equations' true solution."""
    steps: int


class Newton:
    def __init__(self, equations: Equations, solver: Solver, solves: int) -> None:
        self.equations, self.precondition = equations, Preconditioner(equations, solver, solves)
        self._latest: Iterate | None = None

    def solve(
        self,
        start: Floats,
        t: float,
        tolerance: Callable[[Floats], float],
        rate: Floats | None = None,
        shift: float = 0.0,
        most_steps: int = _MOST_STEPS,
    ) -> Root:
        """The w at which the equations hold with w_t = rate + shift (w - start).

        `tolerance` gives the error that may be left in a w. Raises NotConvergedError.
        """

        def at(w: Floats) -> Iterate:
            w_t = None if rate is None else rate + shift * (w - start)
            iterate = self.equations.at(w, t, w_t, self._latest)
            _ = iterate.residual
            self._latest = iterate
            return iterate

        try:
            now = at(start)
        except OutOfRangeError as error:
            raise NotConvergedError(str(error)) from None
        precondition, creeping, cause, misfit = self.precondition, 0, "", None
        for steps in range(1, most_steps + 1):
            diagonal, rest = now.jacobian(shift)
            if precondition.update(diagonal) or misfit is None:
                misfit = precondition(now.residual)
            allowed, size = tolerance(now.w), max(largest(now.w), largest(start))
            if not misfit.any():
                return Root(now, 0.0, steps)
            gain = max(largest(misfit) / (size or np.inf), 0.1 * allowed / largest(misfit))
            step = -self._linear_solve(diagonal, rest, misfit, gain)
            length = max(largest(step), largest(misfit))
            # The ratio of the step to the misfit is how much J⁻¹ magnifies what P⁻¹ gives.
            magnifies, before = length / largest(misfit), float(np.linalg.norm(misfit))

            damping = 1.0
            while True:
                try:
                    trial = at(now.w + damping * step)
                    left = precondition(trial.residual)
                    share = float(np.linalg.norm(left)) / before
                except OutOfRangeError as error:
                    share, cause = np.inf, str(error)
                if damping == 1 and not share < 0.5 and length <= max(_ROUND_OFF * size, allowed):
                    return Root(now, length, steps)
                if share <= 1 - 1e-4 * damping:
                    break
                if np.isfinite(share):  # So it is not a law's range that holds the step back.
                    cause = ""
                damping *= 0.5 if share < 100 else 0.1
                if damping < _LEAST_DAMPING:
                    raise NotConvergedError(cause or "no step lessens the residual")
            now, misfit = trial, left
            if damping == 1:
                cause = ""
                if (error_left := magnifies * largest(misfit)) <= tolerance(now.w):
                    return Root(now, error_left, steps)
            creeping = creeping + 1 if share > _CREEPING else 0
            if creeping > _MOST_CREEPING:
                raise NotConvergedError(cause or "the residual has stopped falling")
        raise NotConvergedError(cause or f"the residual still falls slowly after {steps} steps")

    def preconditioned(self, diagonal: Floats, rest: LinearMap) -> LinearMap:
        """I - P⁻¹J"""
        precondition, excess = self.precondition, diagonal - self.precondition.diagonal
        return lambda vector: precondition(excess * vector - rest(vector))

    def _linear_solve(self, diagonal: Floats, rest: LinearMap, b: Floats, gain: float) -> Floats:
        """J⁻¹P b"""
        exact = self.precondition.latest.iterations is None
        gain = min(max(gain, _TIGHTEST_GAIN), _LOOSEST_GAIN) if exact else _LOOSEST_GAIN
        solution, iterations = gmres(self.preconditioned(diagonal, rest), b, gain)
        self.precondition.wasted += max(iterations - _FRESH_ITERATIONS, 0)
        return solution

    def inverse(self, iterate: Iterate) -> Inverse:
        """Of the Jacobian of a steady problem, to a few digits."""

        def inverse(right_side: Floats, *, rough: bool = False) -> Solved:
            b = self.precondition(right_side)
            values = self._linear_solve(*iterate.jacobian(0.0), b, 1.0) if b.any() else b
            return Solved(values, self.precondition.latest.solver)

        return inverse


def arnoldi(
    apply: LinearMap, start: Floats, enough: Callable[[Floats], bool]
) -> tuple[Floats, Floats]:
    """An orthonormal basis of the Krylov space, and the map's Hessenberg matrix on it.

    It grows until `enough` holds of that matrix.
    """
    most = int(np.clip(_MOST_BYTES / start.nbytes, 20, _MOST_ITERATIONS))
    basis, hessenberg = np.empty((most + 1, len(start))), np.zeros((most + 1, most))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, most + 1):
        vector = apply(basis[k - 1])
        for _ in range(2):
            components = basis[:k] @ vector
            vector -= components @ basis[:k]
            hessenberg[:k, k - 1] += components
        hessenberg[k, k - 1] = length = np.linalg.norm(vector)
        if not np.isfinite(length):
            raise NotConvergedError("the Jacobian overflows")
        if length <= EPSILON * largest(hessenberg[:k, k - 1]) or enough(hessenberg[: k + 1, :k]):
            break
        basis[k] = vector / length
    return basis[:k], hessenberg[: k + 1, :k]


def gmres(defect: LinearMap, b: Floats, gain: float) -> tuple[Floats, int]:
    """The x for which x - defect(x) = b, to within `gain`, and the iterations that it took.

    SciPy's would spend a further solve on each residual, where three is the usual total.
    """

    def least_squares(hessenberg: Floats) -> tuple[Floats, float]:
        matrix, first = np.eye(*hessenberg.shape) - hessenberg, np.eye(len(hessenberg))[0]
        y = np.linalg.lstsq(matrix, first)[0]
        return y, float(np.linalg.norm(matrix @ y - first))

    basis, hessenberg = arnoldi(defect, b, lambda h: least_squares(h)[1] <= gain)
    return np.linalg.norm(b) * least_squares(hessenberg)[0] @ basis, len(basis)
