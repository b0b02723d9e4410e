"""Local patches for the least-squares methods: fans, collars, bands and nested finer grids.

plan.py decides what a problem needs, placement.py lays that on a grid, and composite.py joins the
patches and the grid in one linear system.
"""

from fdrun.patches.composite import refined
from fdrun.patches.placement import Layout, layout
from fdrun.patches.plan import coarsest_grid

__all__ = ["Layout", "coarsest_grid", "layout", "refined"]
