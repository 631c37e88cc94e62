"""Groups of units that belong together, from the design and the network alone. This is ours."""

import numpy as np
from scipy import sparse

from qeetools.design.schemes import NEVER, Scheme
from qeetools.numerics.indices import bincount
from qeetools.numerics.patterns import indicators, largest_in_rows, ones_at, renumber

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


def with_singletons_joined(adjacency: sparse.csr_array, codes: np.ndarray) -> np.ndarray:
    """Put each unit that is alone in its group, or in none, with most of its neighbours."""
    codes = np.where(codes == NEVER, codes.max() + 1 + np.arange(len(codes)), codes)
    alone = bincount(codes)[codes] == 1
    if alone.any() and not alone.all():
        rows = np.flatnonzero(alone)
        votes = ones_at(adjacency[rows], float) @ indicators(codes, (~alone).astype(float))
        votes.eliminate_zeros()
        voted, best = largest_in_rows(votes, votes.data)
        codes[rows[voted]] = votes.indices[best]
    return codes


def sole_draws(adjacency: sparse.csr_array, scheme: Scheme, mask: np.ndarray) -> np.ndarray | None:
    """For each unit in `mask`, a member of the one unit of randomisation that it is exposed to.

    The scheme must have blocks. The answer is None if some unit is exposed to several, or to none.
    """
    assert scheme.blocks is not None
    rows = np.flatnonzero(mask)
    units = np.arange(len(mask)) if scheme.clusters is None else scheme.clusters
    drawn = scheme.blocks != NEVER
    ties = adjacency[rows].tocoo()
    live = drawn[ties.col]
    exposed = ties.row[live]
    neighbors = ties.col[live]
    sources = rows.copy()
    sources[exposed] = neighbors
    sources = np.where(drawn[rows], rows, sources)
    sole = drawn[sources].all() and (units[neighbors] == units[sources[exposed]]).all()
    return sources if sole else None


def same_partition(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of codes put the same units together."""
    return np.array_equal(renumber(first)[0], renumber(second)[0])
