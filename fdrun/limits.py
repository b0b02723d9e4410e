"""The sizes past which input is refused. docs/config.md lists them for users."""

FILE_BYTES = 1_000_000
YAML_DEPTH = 30
YAML_VALUES = 50_000
"""Counted after aliases are expanded."""

FORMULA_CHARACTERS = 200_000
FORMULA_DEPTH = 60
FORMULA_OPERATIONS = 100_000
"""Counted after each `sum` is written out."""

PARAMETERS = 500
RUNS = 10_000
TIME_STEPS = 1_000_000
INTERVALS = 10_000_000
MAGNITUDE = 1e100
"""Lengths lie between its inverse and itself, so that their cubes are finite."""
