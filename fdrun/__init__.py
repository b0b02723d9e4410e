"""Finite-difference experiments on shapes that do not fit the grid.

The names in `__all__` are the public interface. They are imported at first use, so that
`fdrun --help` starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fdrun.errors import ConfigError, FdrunError, OutputError, SolveError
from fdrun.version import __version__

if TYPE_CHECKING:
    from fdrun.api import Results, System, Value, assemble, load, run
    from fdrun.config.experiment import Experiment
    from fdrun.methods.base import GhostMethod, Reach, register_method
    from fdrun.operators.fornberg import fornberg
    from fdrun.operators.ghosts import Ghosts
    from fdrun.solvers.base import MatrixSolver, register_solver
    from fdrun.study.records import Field, Run, Summary

__all__ = [
    "ConfigError",
    "Experiment",
    "FdrunError",
    "Field",
    "GhostMethod",
    "Ghosts",
    "MatrixSolver",
    "OutputError",
    "Reach",
    "Results",
    "Run",
    "SolveError",
    "Summary",
    "System",
    "Value",
    "__version__",
    "assemble",
    "fornberg",
    "load",
    "register_method",
    "register_solver",
    "run",
]

_HOMES = {
    "Experiment": "config.experiment",
    "fornberg": "operators.fornberg",
    "Ghosts": "operators.ghosts",
    **dict.fromkeys(["GhostMethod", "Reach", "register_method"], "methods.base"),
    **dict.fromkeys(["MatrixSolver", "register_solver"], "solvers.base"),
    **dict.fromkeys(["Field", "Run", "Summary"], "study.records"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fdrun' has no attribute '{name}'")
    return getattr(importlib.import_module(f"fdrun.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
