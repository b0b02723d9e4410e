"""The stand-in network of an operator with a strong velocity.

A symmetric network knows nothing of the stream, and as a preconditioner it then costs about as many
iterations as the Péclet number of the whole box. So its links are given the drift, by the hybrid
scheme of Spalding (1972): centred where that keeps an M-matrix, and upwind elsewhere.
"""

from dataclasses import replace

import numpy as np

from fdrun.arrays import take
from fdrun.operators.operator import Operator
from fdrun.solvers.network import Network

_STRONG = 25
"""The Péclet number of the box above which the symmetric network is too poor."""


def with_stream(network: Network, operator: Operator) -> Network | None:
    """None if the stream is weak. The links that an edge cuts stay as they are."""
    stencil, cut, nodes = operator.stencil, operator.cut, network.nodes
    if not stencil.drift:
        return None
    links, peclet = network.links.copy(), 0.0
    for direction, link in enumerate(links):
        axis, forward = divmod(direction, 2)
        h, whole = cut.grid.spacing[axis], cut.blocked[nodes] & (1 << direction) == 0
        carried = take(stencil.drift[axis], nodes) / h * (1 if forward else -1)
        centred = take(stencil.diffusion[axis], nodes) / h**2 + carried / 2
        hybrid = np.broadcast_to(np.maximum(np.maximum(centred, carried), 0), link.shape)[whole]
        # The slope of beta is a drift too, but the symmetric links already have that part.
        change = np.abs(hybrid - link[whole]) / np.maximum(link[whole], 1e-300)
        peclet = max(peclet, 2 * float(change.sum()) / cut.grid.size * cut.grid.intervals[axis])
        link[whole] = hybrid
    return replace(network, links=links) if peclet > _STRONG else None
