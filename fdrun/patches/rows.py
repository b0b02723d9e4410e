"""What each patch hands to the composite: its own equations, on its own unknowns."""

from collections.abc import Callable
from dataclasses import dataclass

from fdrun.arrays import Floats, Ints
from fdrun.operators.operator import Sparse
from fdrun.problems.data import Data


@dataclass(frozen=True, kw_only=True)
class Rows:
    """coupling u - reaction u + lift data(t) = sample(source, t)

    An unknown that takes its value from another patch has an empty row.
    """

    coupling: Sparse
    reaction: Floats
    lift: Sparse
    data: Callable[[float], Floats]
    sample: Callable[[Data, float], Floats]
    """A field as each row takes it; zero in those that are not the differential equation."""
    points: Floats
    side: Ints
    held: Ints
    """Unknowns beside a wall whose condition involves u itself."""
