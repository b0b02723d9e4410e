"""One method a file, and their registry. Importing a file registers its method."""

from fdrun.methods import adi, compact4, fv, ibm, iim, lsq, mc, mcl, mcq, mfim, miis
from fdrun.methods.base import METHODS

__all__ = [
    "METHODS",
    "adi",
    "compact4",
    "fv",
    "ibm",
    "iim",
    "lsq",
    "mc",
    "mcl",
    "mcq",
    "mfim",
    "miis",
]
