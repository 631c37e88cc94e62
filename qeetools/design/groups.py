"""Groups of units that belong together, from the design and the network alone. This is ours."""

import numpy as np

from qeetools.design.schemes import NEVER, Scheme
from qeetools.numerics.indices import bincount
from qeetools.numerics.patterns import indicators, largest_in_rows, ones_at, renumber
from qeetools.reading import Network

SMALL_BLOCK = 4  # units of randomisation


def linked(scheme: Scheme) -> np.ndarray | None:
    """Each unit's unit of randomisation, where a small block counts as one.

    If one of a pair is treated, the other is not. Ignoring that can make the variance of a block of
    m too small by a factor of (m - 1) / m, which matters while m is small and such blocks are
    more than a stray few.
    """
    if scheme.blocks is None:
        return scheme.clusters
    blocks = scheme.blocks
    units = np.arange(len(blocks)) if scheme.clusters is None else scheme.clusters
    inside = blocks != NEVER
    members = bincount(blocks[inside][np.unique(units[inside], return_index=True)[1]])
    small = inside & (members[blocks] > 1) & (members[blocks] <= SMALL_BLOCK)
    if len(members) == 1 or small.sum() <= 0.1 * inside.sum():
        return scheme.clusters
    return np.unique(np.where(small, -1 - blocks, units), return_inverse=True)[1]


def with_singletons_joined(network: Network, codes: np.ndarray) -> np.ndarray:
    """Put each unit that is alone in its group, or in none, with most of its neighbours."""
    codes = np.where(codes == NEVER, codes.max() + 1 + np.arange(len(codes)), codes)
    alone = bincount(codes)[codes] == 1
    if alone.any() and not alone.all():
        rows = np.flatnonzero(alone)
        joinable = indicators(codes, (~alone).astype(float))
        if network.cliques is None:
            votes = ones_at(network.adjacency[rows], float) @ joinable
        else:
            votes = (indicators(network.cliques).T.tocsr() @ joinable)[network.cliques[rows]]
        votes.eliminate_zeros()
        voted, best = largest_in_rows(votes, votes.data)
        codes[rows[voted]] = votes.indices[best]
    return codes


def sole_draws(network: Network, scheme: Scheme, mask: np.ndarray) -> np.ndarray | None:
    """For each unit in `mask`, a member of the one unit of randomisation that it is exposed to.

    The scheme must have blocks. The answer is None if some unit is exposed to several, or to none.
    """
    assert scheme.blocks is not None
    n = len(mask)
    units = np.arange(n) if scheme.clusters is None else scheme.clusters
    drawn = scheme.blocks != NEVER
    top = units.max() + 1
    highest = network.largest(np.where(drawn, units, -1).astype(np.int32))[mask]
    lowest = -network.largest(np.where(drawn, -units, -top).astype(np.int32))[mask]
    if (highest != lowest).any():
        return None
    members = np.zeros(top, dtype=np.intp)
    members[units[drawn]] = np.flatnonzero(drawn)
    return members[highest]


def same_partition(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of codes put the same units together."""
    return np.array_equal(renumber(first)[0], renumber(second)[0])
