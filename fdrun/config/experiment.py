"""An experiment: everything that a config asks for, validated."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import yaml

from fdrun.arrays import Floats
from fdrun.config.document import Node, refuse
from fdrun.config.parameters import scope_of
from fdrun.config.requests import Requests, build_requests
from fdrun.config.schema import Config, kind_of
from fdrun.config.sweeps import with_value
from fdrun.errors import KeyPath, Mistake, quote
from fdrun.formulas.tokens import plain_name
from fdrun.immutable import immutable
from fdrun.kinds import KINDS, Case
from fdrun.measures.quantities import Quantity
from fdrun.methods.base import Method
from fdrun.schema.builder import Builder
from fdrun.schema.sections import ProblemSpec
from fdrun.schema.values import Scope, Section
from fdrun.solvers.base import Solver


@immutable
class Variant:
    """The problem at one point of the sweep."""

    swept: dict[str, float]
    spec: ProblemSpec
    scope: Scope
    case: Case
    parameters: dict[str, float]
    """With the swept values."""
    requests: Requests
    used: frozenset[str]
    """The names that the formulas use."""

    @property
    def probes(self) -> Floats:
        return self.requests.probes

    @property
    def quantities(self) -> dict[str, Quantity]:
        """All that a run reports, by name."""
        return self.requests.quantities

    @property
    def watched(self) -> tuple[str, ...]:
        """The names of the numbers that are shown first, and held to the tolerance."""
        return self.requests.watched

    def quantity(self, typed: str) -> Quantity | None:
        """The quantity of this name, in any letter case."""
        found = (q for q in self.quantities.values() if q.name.casefold() == typed.casefold())
        return next(found, None)


@dataclass(frozen=True)
class Experiment:
    """A problem, methods and a ladder of grids. Make one with `fdrun.load`."""

    name: str
    ladder: tuple[int, ...]
    norms: tuple[str, ...]
    methods: tuple[Method, ...]
    config: Config = field(repr=False)
    document: Node = field(repr=False, compare=False)
    notes: tuple[str, ...] = ()
    """What was chosen for the user, and what looks like a slip."""

    @property
    def solver(self) -> Solver:
        solver: Solver = self.config.solver
        return solver

    def describe(self, path: KeyPath, message: str) -> str:
        """A message with the file, line and key that it is about."""
        return self.document.describe(path, message)

    @cached_property
    def sweep(self) -> list[dict[str, float]]:
        """Every combination of the swept values; one empty one if there is no sweep."""
        scope, _ = scope_of(self.config.problem.model_dump())
        axes = {key: dict.fromkeys(map(scope.number, v)) for key, v in self.config.sweep.items()}
        return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]

    @cached_property
    def _variants(self) -> dict[int, Variant]:
        return {}

    def variant(self, index: int = 0) -> Variant:
        if index not in self._variants:
            self._variants[index] = self._build(self.sweep[index])
        return self._variants[index]

    def with_same_problem(self, **changes: Any) -> "Experiment":
        """A copy that keeps the problems built so far, with their corners and patches."""
        changed = replace(self, **changes)
        changed._variants.update(self._variants)
        return changed

    def _build(self, swept: dict[str, float]) -> Variant:
        spec: ProblemSpec = self.config.problem
        for key, value in swept.items():
            spec = with_value(spec, key, value)
        scope, mistakes = scope_of(spec.model_dump())
        self._refuse(mistakes, swept)
        builder = Builder(spec, scope, self.config.quantities or ())
        case = KINDS[kind_of(spec)].build(spec, builder)
        requests = build_requests(self.config, case, builder)
        self._refuse(builder.mistakes, swept)
        parameters = {key: scope.parameters[plain_name(key)] for key in spec.parameters} | swept
        return Variant(
            swept, spec, builder.scope, case, parameters, requests, frozenset(builder.used)
        )

    def _refuse(self, mistakes: list[Mistake], swept: Mapping[str, float]) -> None:
        refuse(self.describe(path, text + with_values(swept)) for path, text in mistakes)

    def resolved(self) -> dict[str, Any]:
        """The config with presets, overrides and defaults written out. It runs as it stands."""
        data, problem = _written_out(self.config), _written_out(self.config.problem)
        data["problem"] = {"kind": problem["kind"]} | problem
        for key in set(self.config.problem.typed_only) - self.config.problem.model_fields_set:
            data["problem"].pop(key, None)
        return {**_tidy(data), "name": self.name}

    def resolved_yaml(self) -> str:
        return yaml.safe_dump(
            self.resolved(), sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        )


def with_values(swept: Mapping[str, float]) -> str:
    """Which point of a sweep a message is about."""
    values = ", ".join(f"{quote(key)[1:-1]} = {value:g}" for key, value in swept.items())
    return f" (With {values}.)" if swept else ""


def _written_out(section: Section) -> dict[str, Any]:
    """An empty list is left out only if it is the default: `times: []` means something."""
    fields, data = type(section).model_fields, section.model_dump(exclude_none=True)
    return {key: value for key, value in data.items() if value or not fields[key].default_factory}


def _tidy(data: Any) -> Any:
    """Numbers as numbers."""
    if isinstance(data, dict):
        return {key: _tidy(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_tidy(item) for item in data]
    for kind in (int, float) if isinstance(data, str) and len(data) < 30 else ():
        try:
            if repr(kind(data)) == data and data[-1].isdigit():
                return kind(data)
        except ValueError:
            continue
    return data
