"""Which buses are joined."""

from collections.abc import Collection

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from varplan.model.arrays import Ints
from varplan.model.network import Network


def islands(network: Network, branches_out: Collection[str] = ()) -> Ints:
    """A number for each bus, which it shares with those that closed branches join to it."""
    index, count = network.bus_index, len(network.buses)
    closed = [b for b in network.branches if b.in_service and b.id not in branches_out]
    ends = np.array([(index[b.from_bus], index[b.to_bus]) for b in closed], int).reshape(-1, 2).T
    return connected_components(sp.coo_matrix((np.ones(len(closed)), tuple(ends)), (count, count)), directed=False)[1]
