"""Text to a safe symbolic expression, and on to a NumPy function.

`parse` turns text into a syntax tree. `bind` puts in the parameters and simplifies. `Formula`
evaluates and differentiates the result. No text is ever handed to Python to run.
"""

from fdrun.formulas.binding import bind
from fdrun.formulas.expression import Expr
from fdrun.formulas.formula import Formula
from fdrun.formulas.parser import parse

__all__ = ["Expr", "Formula", "bind", "parse"]
