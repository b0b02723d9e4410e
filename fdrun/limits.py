"""The sizes past which input is refused. docs/config.md lists them for users."""

FILE_BYTES = 1_000_000
YAML_DEPTH = 30
YAML_VALUES = 50_000
"""Counted after aliases are expanded."""

FORMULA_CHARACTERS = 200_000
FORMULA_DEPTH = 60
FORMULA_OPERATIONS = 100_000
"""In all the formulas of a config, with each `sum` written out."""

PARAMETERS = 500
MATERIALS = 400
"""And as many contacts."""
NAME_CHARACTERS = 80
NAMED_RESULTS = 200
"""Integrals, and as many lines."""
LIST_ITEMS = 1000
"""In a ladder, or in a list of methods or norms."""
RUNS = 10_000
TIME_STEPS = 1_000_000
DATA_STEPS = 200_000
"""The stretches of time into which the data of a heat problem may have to be cut."""
HISTORY_TIMES = 10_000
INTERVALS = 10_000_000
MAGNITUDE = 1e100
"""Lengths lie between its inverse and itself, so that their cubes are finite."""
