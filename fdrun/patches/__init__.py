"""Patches that overlap the grid where it is too coarse: fans at corners, and nested grids."""
