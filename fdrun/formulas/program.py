"""An expression as a list of steps, to be run on arrays, intervals or long numbers."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fdrun.formulas.expression import STEPS, Expr, walk
from fdrun.formulas.functions import OPERATIONS

Arithmetic = Callable[[Expr, Sequence[Any]], Any]


def on_arrays(part: Expr, args: Sequence[Any]) -> Any:
    operation = OPERATIONS.get(part.op)
    if operation is not None:
        return operation(*args)
    if part.op == "number":
        return np.float64(part.value)
    if part.op == "integral":
        return part.value(*args)
    if part.op == "distance":
        return part.value.measure(*args)[0]
    polygon, axis = part.value
    return polygon.measure(*args)[1][axis]


class Program:
    def __init__(self, root: Expr) -> None:
        parts = walk(root)
        slot = {part: k for k, part in enumerate(parts)}
        last_use = {slot[arg]: k for k, part in enumerate(parts) for arg in part.args}
        spent: list[list[int]] = [[] for _ in parts]
        for used, k in last_use.items():
            spent[k].append(used)
        self._steps = [
            (part, [slot[arg] for arg in part.args], spent[k]) for k, part in enumerate(parts)
        ]
        self.width = max(itertools.accumulate(1 - len(freed) for freed in spent))
        """The most results that are held at one time."""
        self.branches = any(part.op in STEPS for part in parts)
        self.angular = any(part.op == "atan2" for part in parts)
        self.variables = frozenset(part.value for part in parts if part.op == "variable")

    def __len__(self) -> int:
        return len(self._steps)

    def run(self, values: Mapping[str, Any], arithmetic: Arithmetic = on_arrays) -> Any:
        results: list[Any] = []
        with np.errstate(all="ignore"):
            for part, args, spent in self._steps:
                if part.op == "variable":
                    results.append(values[part.value])
                else:
                    results.append(arithmetic(part, [results[k] for k in args]))
                for k in spent:
                    results[k] = None
        return results[-1]

    def run_beside(
        self, values: Mapping[str, Any], beside: Mapping[str, Any], straddle: bool = False
    ) -> Any:
        """Evaluate at `values`, taking the branches and the turn of atan2 that hold at `beside`.

        With `straddle`, a comparison that flips between `beside` and its mirror image counts as
        being on its own edge: there <= and == hold, and < does not.
        """
        angles: dict[Expr, Any] = {}
        decided: dict[Expr, Any] = {}

        def evaluate(at: Mapping[str, Any]) -> tuple[Any, dict[Expr, Sequence[Any]]]:
            steps: dict[Expr, Sequence[Any]] = {}

            def arithmetic(part: Expr, args: Sequence[Any]) -> Any:
                if part in decided:
                    return decided[part]
                result = on_arrays(part, args)
                if part.op in STEPS:
                    steps[part] = args
                elif part.op == "atan2":
                    turns = np.rint((angles.setdefault(part, result) - result) / (2 * np.pi))
                    result = result + 2 * np.pi * turns
                return result

            return self.run(at, arithmetic), steps

        near = evaluate(beside)[1]
        far = evaluate({k: 2 * values[k] - beside[k] for k in values})[1] if straddle else near
        with np.errstate(all="ignore"):
            decided |= {part: _decide(part, near[part], far[part]) for part in near}
        return evaluate(values)[0]


def _decide(step: Expr, near: Sequence[Any], far: Sequence[Any]) -> Any:
    if step.op == "eq":
        return np.sign(near[0] - near[1]) * np.sign(far[0] - far[1]) <= 0
    return (np.minimum if step.op == "lt" else np.maximum)(
        on_arrays(step, near), on_arrays(step, far)
    )
