"""Grids, regions, crossings, normals and quadrature, written once for 1, 2 and 3 dimensions."""
