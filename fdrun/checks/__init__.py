"""Whether a problem is well posed, and whether the grids can resolve it."""
