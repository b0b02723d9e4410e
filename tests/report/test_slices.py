import numpy as np

from fdrun.report.figures.solutions import _fullest_planes
from fdrun.study.records import Field


def test_slices_pass_over_the_planes_on_which_an_odd_solution_vanishes():
    axes = (np.linspace(-1, 1, 11),) * 3
    x, y, z = np.meshgrid(*axes, indexing="ij")
    side = (x**2 + y**2 + z**2 < 1).astype(np.int8)
    planes = _fullest_planes(Field(axes, np.where(side, x, np.nan), side))
    assert abs(axes[0][planes[0][1]]) > 0.3
    assert planes[1:] == [(1, 5), (2, 5)]
