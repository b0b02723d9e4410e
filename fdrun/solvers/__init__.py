"""One linear solver a file, and their registry."""

from fdrun.solvers import amg, auto, direct, multigrid, stationary
from fdrun.solvers.base import SOLVERS

__all__ = ["SOLVERS", "amg", "auto", "direct", "multigrid", "stationary"]
