"""Communities of a network, found from its ties alone."""

import numpy as np
from scipy import sparse

from qeetools.numerics.indices import bincount, repeat
from qeetools.numerics.patterns import indicators, largest_in_rows
from qeetools.numerics.rows import Rows, in_batches, row_paths
from qeetools.progress import step

_RESOLUTION = 3.0
_ROUNDS = 12


@step(
    "finding communities in the network",
    "Remove weak ties, or name the groups of the grouped variance with groups=.",
)
def communities(
    ties: sparse.csr_array, start: np.ndarray, counted: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Merge the groups `start` into communities with few ties between them.

    A tie between groups widens the grouped interval by a share of about 1 / n, and few groups
    widen it by about one over their effective number, sum(size^2) / n^2. The sum of the two is the
    constant Potts model (Traag, Van Dooren and Nesterov 2011), which the moves and merges of the
    Louvain method (Blondel and others 2008) make small. All units move at once here, where
    networkx moves one at a time and would take minutes on a large network.

    `ties` is a symmetric matrix of ones. Sizes count the units marked `counted`. Ties are broken by
    `order`, so that the result does not depend on how the table was sorted.
    """
    first = np.full(start.max() + 1, len(start))
    np.minimum.at(first, start, order)
    nodes = np.unique(first[start], return_inverse=True)[1]
    base = _contract(ties, nodes)
    sizes = bincount(nodes, counted.astype(float))
    price, rng = _RESOLUTION / sizes.sum(), np.random.default_rng(0)
    graph, labels = base, np.arange(len(sizes))
    while True:
        count = graph.shape[0]
        moved = _settle(graph, bincount(labels, sizes), np.arange(count), price, rng)
        if moved.max() + 1 >= count:
            break
        graph, labels = _contract(graph, moved), moved[labels]
    return _settle(base, sizes, labels, price, rng)[nodes]


def _settle(
    graph: sparse.csr_array,
    sizes: np.ndarray,
    labels: np.ndarray,
    price: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Move nodes to the neighbouring community where they gain most."""
    labels = labels.copy()
    tied = np.flatnonzero(np.diff(graph.indptr))
    batches = in_batches(np.diff(graph.indptr))
    for _ in range(_ROUNDS):
        member = indicators(labels)
        totals = bincount(labels, sizes)
        moves = np.empty_like(labels)
        for nodes in batches:
            ties = graph[nodes[0] : nodes[-1] + 1] @ member
            moves[nodes] = _best_moves(ties, labels[nodes], sizes[nodes], totals, price)
        movers = moves >= 0
        if not movers.any():
            break
        # If all moved together, neighbours would swap places for ever.
        movers[tied] &= rng.random(len(tied)) < 0.5
        labels[movers] = moves[movers]
    return np.unique(labels, return_inverse=True)[1]


def _best_moves(
    ties: sparse.csr_array, own: np.ndarray, sizes: np.ndarray, totals: np.ndarray, price: float
) -> np.ndarray:
    """For some nodes, the community that gains most, or -1 where none is better than their own.

    `ties` counts each node's ties to each community, and `totals` holds the communities' sizes.
    """
    ties.sort_indices()
    node = repeat(np.arange(len(own)), np.diff(ties.indptr))
    inside = ties.indices == own[node]
    gain = ties.data - price * sizes[node] * (totals[ties.indices] - inside * sizes[node])
    stay = bincount(node, ties.data * inside, len(own)) - price * sizes * (totals[own] - sizes)
    tied, best = largest_in_rows(ties, gain)
    moves = np.full(len(own), -1)
    moves[tied] = np.where(gain[best] > stay[tied] + 1e-12, ties.indices[best], -1)
    return moves


def _contract(graph: sparse.csr_array, codes: np.ndarray) -> sparse.csr_array:
    """The numbers of ties between groups."""
    member = indicators(codes)
    members = member.T.tocsr()

    def between(groups: np.ndarray) -> sparse.csr_array:
        ties = members[groups] @ graph @ member
        ties.data[ties.indices == repeat(groups, np.diff(ties.indptr))] = 0
        ties.eliminate_zeros()
        return ties

    return Rows(between, row_paths(members, graph)).build("Ties between groups", np.int32)
