"""The loops of a balanced feeder, in which more power can lower a current as well as raise it."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from districtsim.core.arrays import Floats
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.topology import adjacency


def loop_percent_per_kva(feeder: Feeder) -> Floats:
    """For each bus, the most that 1 kVA there changes the loading of a branch in a loop, at 1 pu.

    At most all of it flows through the weakest such branch, and none unless its way from the supply
    leads through a loop. A path between two external grids is a loop; parallel branches are not.
    """
    model, meters = feeder.model, feeder.model.meters
    # All supplies count as one node, after the free ones.
    root = model.free_count
    node, end_nodes = meters.bus_node.clip(max=root), meters.end_nodes.clip(max=root)
    pairs = np.unique(np.sort(node[feeder.edges.rows]), axis=0)
    depth, parent = dijkstra(adjacency(pairs, root + 1), False, root, True, unweighted=True)
    one, other = pairs.T
    in_loop, behind = np.zeros((2, root + 1), bool)
    for low, high in pairs[(parent[one] != other) & (parent[other] != one) & (one != other)]:
        while low != high:
            low, high = (low, high) if depth[low] >= depth[high] else (high, low)
            in_loop[[low, parent[low]]] = behind[low] = True
            low = parent[low]
    if not behind.any():
        return np.zeros(len(node))
    for below in np.argsort(depth)[1 : np.isfinite(depth).sum()]:
        behind[below] |= behind[parent[below]]
    # The star point of a three-winding transformer is no bus, and may be part of any loop.
    ratings_kva = model.ends.rating_kva[
        (in_loop | np.isinf(depth))[end_nodes].all(axis=1) & in_loop[end_nodes].any(axis=1)
    ]
    return np.asarray(100 * behind[node] / ratings_kva.min(initial=np.inf))
