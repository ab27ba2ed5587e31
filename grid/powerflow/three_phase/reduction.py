"""Kron reduction: solve for the nodes that matter, and find the others from them.

No current leaves the net at most nodes of a real feeder, which only mark a joint or a bend. Their
voltages are linear in the others', V = T·V_kept, with no approximation. Junctions are kept too, so
that the reduced net is as sparse as the whole, and each voltage follows from two nodes at most.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from districtsim.core.arrays import Bools, Ints
from districtsim.grid.network.topology import adjacency
from districtsim.grid.powerflow.three_phase.admittances import block_matrix, phase_nodes


def with_junctions(branch_nodes: Ints, needed: Bools) -> Bools:
    """The needed nodes, and those at which three or more paths between them meet."""
    links = adjacency(branch_nodes[branch_nodes[:, 0] != branch_nodes[:, 1]], len(needed))
    start, neighbour = links.indptr.tolist(), links.indices.tolist()
    degree, is_needed = np.diff(links.indptr).tolist(), needed.tolist()
    dead_ends = [node for node, own in enumerate(degree) if own == 1 and not is_needed[node]]
    while dead_ends:
        node = dead_ends.pop()
        degree[node] = 0
        for other in neighbour[start[node] : start[node + 1]]:
            degree[other] -= 1
            if degree[other] == 1 and not is_needed[other]:
                dead_ends.append(other)
    return np.asarray(needed | (np.array(degree) > 2))


def recovery(admittance: sparse.csr_array, branch_nodes: Ints, kept: Bools) -> sparse.csr_array:
    """T, whose columns are the phases of the kept nodes in rising order."""
    own, gone = np.flatnonzero(kept), np.flatnonzero(~kept)
    column, shape = np.cumsum(kept) - 1, (len(kept), len(own))
    same = block_matrix(
        np.tile(np.eye(3, dtype=complex), (len(own), 1, 1)), own, column[own], shape
    )
    if not len(gone):
        return same

    # Each connected piece of the other nodes hangs on one kept node, or lies between two.
    inside = branch_nodes[~kept[branch_nodes].any(axis=1)]
    pieces, piece = connected_components(adjacency(inside, len(kept)))
    both_ways = np.concatenate([branch_nodes, branch_nodes[:, ::-1]])
    inner, outer = both_ways[~kept[both_ways[:, 0]] & kept[both_ways[:, 1]]].T
    anchors = np.array([np.full(pieces, len(kept)), np.full(pieces, -1)])
    np.minimum.at(anchors[0], piece[inner], outer)
    np.maximum.at(anchors[1], piece[inner], outer)
    anchors = anchors[:, piece[gone]]

    # The pieces do not touch, so six right-hand sides serve all their anchors at once.
    rows = admittance[phase_nodes(gone)]
    feeds = rows[:, phase_nodes(own)].tocoo()
    is_second = own[feeds.col // 3] != anchors[0, feeds.row // 3]
    currents = np.zeros((rows.shape[0], 6), complex)
    currents[feeds.row, 3 * is_second + feeds.col % 3] = -feeds.data
    weights = splu(sparse.csc_array(rows[:, phase_nodes(gone)])).solve(currents)
    blocks = weights.reshape(-1, 3, 2, 3).transpose(2, 0, 1, 3)
    return same + block_matrix(blocks, np.tile(gone, 2), column[anchors.ravel()], shape)
