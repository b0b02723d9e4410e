from fdrun.solvers.base import register_solver
from fdrun.solvers.direct import Direct


@register_solver
class Auto(Direct):
    name = "auto"
