"""What one run of a sweep hands on to the next: its discretisation, its factors and its shelf.

A discretisation reads the source and the walls' data afresh for each right-hand side, as it must
for heat. So it is built on sockets, and each value of the sweep plugs its own data into them. A
method that looks into a socket while it builds, as `iim` does for its corrections, has made the
data a part of its scheme, and is built again every time.
"""

import contextlib
import copy
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from fdrun import clock, machine
from fdrun.geometry.grid import Grid
from fdrun.geometry.shelf import MOST_BYTES, Shelf
from fdrun.methods.base import Method
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.operator import Operator
from fdrun.patches.plan import plan_for
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import singular_places, smooth_corners
from fdrun.registry import Plugin
from fdrun.solvers.base import Inverse, Solver
from fdrun.study.likeness import left_side, same, signature, with_forcing

P = TypeVar("P", bound=Plugin)

_MEMORY_SHARE = 0.1
"""Of the free memory, the most that the shelf may take."""
_IN_LEFT_SIDE = ("on_edge", "jumps")
"""What may be asked of a socket at any time, since it is the same for all that are plugged in."""


class _Socket:
    """Acts as the datum that is plugged in, and notes whether it has been looked into."""

    def __init__(self, data: Data) -> None:
        self.plugged, self.looked_into = data, False

    def __getattr__(self, name: str) -> Any:
        self.looked_into |= name not in _IN_LEFT_SIDE
        return getattr(self.plugged, name)

    def __hash__(self) -> int:
        """So that no cache takes two data for one."""
        self.looked_into = True
        return hash(self.plugged)


@dataclass
class _Kept:
    key: Hashable
    system: Discretisation
    sockets: list[_Socket]
    factors: tuple[Operator, int, Inverse] | None = None


class Reuse:
    """Serves one run at a time, and holds one system at most."""

    def __init__(self, *, systems: bool) -> None:
        """Without `systems` only the shelf is handed on, as from one method to the next."""
        self._systems = systems
        self._shelf = Shelf(min(MOST_BYTES, _MEMORY_SHARE * machine.available()))
        self._kept: _Kept | None = None

    @contextlib.contextmanager
    def lend(self, method: Method, solver: Solver) -> Iterator[tuple[Method, Solver]]:
        """The two as one run is to use them."""
        try:
            with self._shelf.in_use():
                yield self._remembering(method, solver)
        except BaseException:
            self._kept = None  # A solver that has failed may not be as it was.
            raise
        finally:
            self._shelf.tidy()

    def _remembering(self, method: Method, solver: Solver) -> tuple[Method, Solver]:
        """Copies whose first discretisation and first factors are the kept ones, if those fit.

        A plugin is left as it is, since it may remember data in ways that no socket sees.
        """
        if not (self._systems and _built_in(method)):
            self._kept = None
            return method, solver
        systems = factors = 0

        def discretise_fully(problem: Problem, grid: Grid) -> Discretisation:
            nonlocal systems
            systems += 1
            if systems > 1 or problem.stand_in is not None:
                return method.discretise_fully(problem, grid)
            return self._system(method, problem, grid)

        def prepare(operator: Operator, solves: int = 1) -> Inverse:
            nonlocal factors
            factors += 1
            if factors > 1 or not _built_in(solver):
                return solver.prepare(operator, solves)
            return self._factors(solver, operator, solves)

        return _with(method, discretise_fully), _with(solver, prepare)

    def _system(self, method: Method, problem: Problem, grid: Grid) -> Discretisation:
        with clock.untimed():
            key = signature(method), grid, _surveyed(problem, method.adds_patches)
        if self._kept is not None and self._kept.key == key:
            waiting = iter(self._kept.sockets)
            with_forcing(problem, lambda data: setattr(next(waiting), "plugged", data))
            return replace(self._kept.system, problem=problem)

        self._kept, sockets = None, list[_Socket]()

        def socket_for(data: Data) -> _Socket:
            sockets.append(_Socket(data))
            return sockets[-1]

        on_sockets = with_forcing(problem, socket_for)
        try:
            with clock.untimed():  # The survey reads the data, but what it finds is in the key.
                _survey(on_sockets, method.adds_patches)
            for socket in sockets:
                socket.looked_into = False
            system = method.discretise_fully(on_sockets, grid)
        except TypeError:  # It does more with a datum than a socket can stand for.
            return method.discretise_fully(problem, grid)
        if not any(socket.looked_into for socket in sockets):
            self._kept = _Kept(key, system, sockets)
        return replace(system, problem=problem)

    def _factors(self, solver: Solver, operator: Operator, solves: int) -> Inverse:
        kept = self._kept
        if kept is None:
            return solver.prepare(operator, solves)
        if not (kept.factors and kept.factors[1] == solves and same(kept.factors[0], operator)):
            kept.factors = None  # The old ones go before the new are made.
            kept.factors = operator, solves, solver.prepare(operator, solves)
        return kept.factors[2]


_surveys: "WeakKeyDictionary[Problem, dict[bool, Hashable]]" = WeakKeyDictionary()


def _surveyed(problem: Problem, patches: bool) -> Hashable:
    """All that a method may take from a problem while it builds its operator."""
    known = _surveys.setdefault(problem, {})
    if patches not in known:
        known[patches] = left_side(problem), signature(_survey(problem, patches))
    return known[patches]


def _survey(problem: Problem, patches: bool) -> list[object]:
    """What the forcing has a say in, and is worked out only once for each problem."""
    places = singular_places(problem), smooth_corners(problem)
    return [places, plan_for(problem) if patches else None]


def _built_in(plugin: Plugin) -> bool:
    return type(plugin).__module__.partition(".")[0] == "fdrun"


def _with(plugin: P, replacement: Any) -> P:
    """A copy in which a function takes the place of the method of the same name."""
    changed = copy.copy(plugin)
    object.__setattr__(changed, replacement.__name__, replacement)
    return changed
