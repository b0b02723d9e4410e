"""Local patches for the least-squares methods: fans at singular points, and nested finer grids.

placement.py decides where they go, and composite.py joins them to the base grid.
"""

from fdrun.patches.composite import refined
from fdrun.patches.placement import Layout, coarsest_grid, layout

__all__ = ["Layout", "coarsest_grid", "layout", "refined"]
