"""One linear solver a file, and their registry."""

from fdrun.solvers import auto, direct, stationary
from fdrun.solvers.base import SOLVERS

__all__ = ["SOLVERS", "auto", "direct", "stationary"]
