"""The typed values of a problem as numbers, formulas and regions, with their mistakes collected."""

from collections.abc import Sequence
from dataclasses import replace

from fdrun import limits
from fdrun.errors import FormulaError, KeyPath, Mistake
from fdrun.formulas import Formula
from fdrun.formulas.expression import variables
from fdrun.geometry.grid import Box
from fdrun.geometry.region import Region
from fdrun.problems.data import Data
from fdrun.schema.comparisons import check_comparisons
from fdrun.schema.sections import ProblemSpec
from fdrun.schema.values import REGIONS, Scope


class Builder:
    """What goes wrong is noted and replaced by a harmless value, so that all is told at once."""

    def __init__(self, spec: ProblemSpec, scope: Scope, quantities: Sequence[str] = ()) -> None:
        self.scope = scope
        self.requested = frozenset(name.casefold() for name in quantities)
        """The names in the config's `quantities`. A kind may compute some only on request."""
        self.mistakes: list[Mistake] = []
        self.used: set[str] = set()
        """The names that the formulas use."""
        self.box = tuple(
            (self.number(["box", k], low), self.number(["box", k], high))
            for k, (low, high) in enumerate(spec.box)
        )
        self._check_box(self.box)
        self.scope = replace(scope, box=self.box)
        self.walls_optional = bool(getattr(spec, "periodic", None))
        """A periodic cell may have no other wall."""
        self.domain = self.region(["domain"], spec.domain)

    def wrong(self, path: KeyPath, message: str) -> None:
        self.mistakes.append((("problem", *path), message))

    def formula(self, path: KeyPath, text: str, role: str) -> Formula:
        self.used |= variables(self.scope.tree(text, role))
        try:
            expression = self.scope.expression(text, role)
            check_comparisons(expression, solid=role == "region")
            return Formula(expression)
        except FormulaError as error:
            self.wrong(path, str(error))
            return Formula(self.scope.expression("0 < 1" if role in REGIONS else "1", role))

    def number(self, path: KeyPath, text: str, *, positive: bool = False) -> float:
        value = float(self.formula(path, text, "constant").expr.value)
        if positive and value <= 0:
            self.wrong(path, f"it is {value:g}. Give a positive number.")
        return value

    def region(self, path: KeyPath, text: str | None, role: str = "region") -> Region | None:
        return None if text is None else Region(self.formula(path, text, role).expr)

    def data(self, key: str, text: str | None) -> Data | None:
        """One formula for the whole domain, if the key is typed."""
        return None if text is None else Data.of(key, self.formula([key], text, "field"))

    def needed_exact(self, path: KeyPath, exact: Data | None) -> Data:
        """The exact solution, for a value that was typed as the word `exact`."""
        if exact is None:
            self.wrong(path, "it is 'exact', but the problem has none. Add it, or type the value.")
        return exact or Data.of("exact", 0)

    def _check_box(self, box: Box) -> None:
        for k, (low, high) in enumerate(box):
            far = max(abs(low), abs(high))
            if not low < high:
                self.wrong(["box", k], f"[{low:g}, {high:g}] is empty. Put the lower end first.")
            elif far > limits.MAGNITUDE or high - low < max(1 / limits.MAGNITUDE, 1e-6 * far):
                self.wrong(
                    ["box", k],
                    f"[{low:g}, {high:g}] is too large, too small, or too narrow for its distance "
                    "from 0, for floating point. Shift or rescale it.",
                )
