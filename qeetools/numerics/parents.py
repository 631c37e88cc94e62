"""A forest on the rows of `reach`, in which a row's parent lies in nearly the same blocks.

Two rows are as far apart as the summed sizes of the blocks that hold only one of them. A row that
is nearer to the empty row than to any other has no parent, which is written -1. Any forest gives
the same H in the end: a better one only stores it in fewer numbers.
"""

import numpy as np
from scipy import sparse

from qeetools.numerics.indices import bincount, repeat
from qeetools.numerics.patterns import largest_in_rows, with_entries
from qeetools.numerics.rows import in_batches, row_paths

_COMPARED = 3000  # paths from the average row, up to which every overlapping pair is compared
_GENERATIONS = 64  # a parent is of an earlier one, so no row has more ancestors than this
_DIMENSIONS = 16
_GROWTH = 1.25


def parents(reach: sparse.csr_array, by_block: sparse.csr_array) -> np.ndarray:
    """Each row's parent. `by_block` is the transpose of `reach`."""
    sizes = np.diff(by_block.indptr).astype(np.float32)
    paths = row_paths(reach, by_block)
    if paths.mean() <= _COMPARED:
        return _by_overlap(reach, by_block, sizes, paths)
    return _by_projection(reach, sizes)


def _by_overlap(
    reach: sparse.csr_array, by_block: sparse.csr_array, sizes: np.ndarray, paths: np.ndarray
) -> np.ndarray:
    """The nearest row among those with fewer paths."""
    n = len(paths)
    ranks = np.lexsort((np.random.default_rng(0).random(n), paths)).argsort()
    generation = (ranks * (_GENERATIONS / n)).astype(np.int8)
    weighted = with_entries(reach, 2 * sizes[reach.indices])
    found = np.full(n, -1)
    for rows in in_batches(paths):
        shared = weighted[rows] @ by_block
        saved = shared.data - paths[shared.indices]
        saved *= generation[shared.indices] < repeat(generation[rows], np.diff(shared.indptr))
        _, best = largest_in_rows(shared, saved)
        found[rows] = np.where(saved[best] > 0, shared.indices[best], -1)
    return found


def _by_projection(reach: sparse.csr_array, sizes: np.ndarray) -> np.ndarray:
    """About the nearest among the rows before it in a random order.

    A random projection roughly keeps distances (Johnson and Lindenstrauss 1984). A few dimensions
    do where the rows lie on a surface, as those of places on a map do.
    """
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    directions = rng.standard_normal((len(sizes), _DIMENSIONS), dtype=np.float32)
    points = reach @ (np.sqrt(sizes)[:, None] * directions)
    points = np.vstack([points, np.zeros(_DIMENSIONS)])  # the empty row, at position -1
    order = np.append(-1, rng.permutation(reach.shape[0]))
    found = np.full(reach.shape[0], -1)
    known = 1
    while known < len(order):
        rows = order[known : int(_GROWTH * known) + 1]
        nearest = KDTree(points[order[:known]]).query(points[rows], eps=1)[1]
        found[rows] = order[nearest]
        known += len(rows)
    return found


def differencing(found: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The matrix that takes from each row its parent, and its inverse, which adds all ancestors."""
    n = len(found)
    children = np.flatnonzero(found >= 0)
    links = children.astype(np.int32), found[children].astype(np.int32)
    up = sparse.csr_array((np.ones(len(children), dtype=np.float32), links), shape=(n, n))
    itself = sparse.eye_array(n, dtype=np.float32, format="csr")
    ancestors = itself
    farther = up
    while farther.nnz:  # (1 + u)(1 + u^2)(1 + u^4)... sums all the powers of u
        ancestors = ancestors + ancestors @ farther
        farther = farther @ farther
    return itself - up, ancestors


def by_family(found: np.ndarray, ancestors: sparse.csr_array) -> np.ndarray:
    """An order in which each row is followed by all its descendants."""
    siblings = np.argsort(found, kind="stable")
    families = bincount(ancestors.indices)[siblings]
    before = families.cumsum() - families
    eldest = np.searchsorted(found[siblings], found[siblings])
    after_parent = np.empty(len(found))
    after_parent[siblings] = 1 + before - before[eldest]
    return np.argsort(ancestors @ after_parent)
