"""The operator of a cut-cell scheme, with what an iterative solver needs to know of it."""

from dataclasses import dataclass

from fdrun.arrays import Floats
from fdrun.operators.operator import Operator, Sparse


@dataclass(frozen=True, kw_only=True)
class CutCellOperator(Operator):
    """Its extras lie along the edges, and its irregular rows form a symmetric, definite block."""

    extension: Sparse
    """From a smooth field at the grid's nodes, rough values for the extras."""
    barrier: Floats
    """For each crossing, the resistance that contacts and thin layers add on the way to the next
    node, in the units of h² / beta."""
