"""A table from its bytes to its findings, and those as JSON."""

from collections.abc import Sequence
from typing import Any

from fdrun.errors import ConfigError
from fdrun.immutable import immutable
from fdrun.verify.analysis import Errors, Values, analyse_errors, analyse_values, ladder_warnings
from fdrun.verify.ladder import Choices, Ladder, read_ladder
from fdrun.verify.sheet import read_sheet

_FORMAT = 1
_ORDERS = (0.1, 20)
"""The formal orders that are accepted."""


@immutable
class Verification:
    ladder: Ladder
    formal_order: float | None
    columns: Sequence[Errors | Values]

    @property
    def errors(self) -> list[Errors]:
        return [column for column in self.columns if isinstance(column, Errors)]

    @property
    def values(self) -> list[Values]:
        return [column for column in self.columns if isinstance(column, Values)]

    @property
    def warnings(self) -> list[str]:
        of_columns = (warning for column in self.columns for warning in column.warnings)
        return [*self.ladder.warnings, *ladder_warnings(self.ladder), *of_columns]

    def to_json(self) -> dict[str, Any]:
        """Lists run from the coarsest grid to the finest, as the tables do."""
        ladder = self.ladder
        return {
            "format": _FORMAT,
            "columns": [_column_json(column) for column in self.columns],
            "size": {
                "name": ladder.size_name,
                "dimension": ladder.dimension,
                "values": ladder.sizes[::-1],
                "h": ladder.h[::-1],
            },
            "formal_order": self.formal_order,
            "left_out": ladder.left_out,
            "warnings": self.warnings,
        }


def verify(
    data: bytes, source: str, choices: Choices | None = None, order: float | None = None
) -> Verification:
    """`source` names the file in messages, and `order` is the scheme's formal order."""
    if order is not None and not _ORDERS[0] <= order <= _ORDERS[1]:
        raise ConfigError(f"--order is {order:g}. Give an order from {_ORDERS[0]} to {_ORDERS[1]}.")
    choices = choices or Choices()
    ladder = read_ladder(read_sheet(data, source, choices.size), choices)
    if len(ladder.h) < 3 and all(series.kind == "value" for series in ladder.series):
        raise ConfigError(
            f"{source}: there are two grids, and an order from values needs three. Add a grid; or "
            "if a column holds errors, name it with --errors."
        )
    columns = [
        (analyse_errors if series.kind == "error" else analyse_values)(ladder.h, series, order)
        for series in ladder.series
    ]
    return Verification(ladder, order, columns)


def _column_json(column: Errors | Values) -> dict[str, Any]:
    series = column.series
    fields: dict[str, Any] = {"name": series.name, "kind": series.kind}
    if isinstance(column, Errors):
        fields |= {"order": column.order, "orders": column.orders[::-1]}
    else:
        for key in ("order", "trend", "extrapolated", "uncertainty"):
            fields[key] = getattr(column.estimate, key, None)
        fields["gci"] = column.gci
    return fields | {"finest": series.values[0], "values": series.values[::-1]}
