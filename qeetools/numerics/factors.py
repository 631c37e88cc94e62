"""The dependent pairs, stored in far fewer numbers than there are pairs.

`reach` has a row for each unit and a column for each source of dependence, such as a coin, a
cluster or a filled group. The units that a column marks form a block of ones, and H is the union of
the blocks. Their *sum* is ``reach @ reach.T``, which can be applied to a vector without being
formed. So what has to be stored is only the amount by which the sum counts a pair too often.

Large blocks can overlap in many pairs. Units that lie in the same large blocks are of one *kind*,
and those overlaps are stored once for each pair of kinds. Small blocks are summed as well, or,
where they overlap so much that summing saves nothing, their pairs are listed.

Where blocks overlap that much, as on a map or in a close community, a unit has nearly the same
dependants as some other, its *parent*. Then only the differences need be stored.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qeetools.numerics.indices import bincount, reduceat, repeat
from qeetools.numerics.parents import by_family, differencing, parents
from qeetools.numerics.patterns import indicators, ones_at, renumber, with_entries
from qeetools.numerics.rows import Rows, in_batches, row_paths

FEW_PATHS = 1_000_000  # so little work that every pair is simply listed
PATHS_PER_TIE = 8  # up to this, a list is about as short as a sum

_OVERLAPPING = 2  # blocks round the average pair, from which a sum counts most pairs too often
_LONG = 64  # the cost of the average row, below which a search for parents does not pay
_SMALLEST_LARGE = 16
_PRODUCTS = 30  # a path costs about ten multiplications, once, and a product recurs 300 times


@dataclass(frozen=True)
class Factors:
    """The symmetric matrix ``listed + outer @ inner @ outer.T``."""

    listed: sparse.csr_array | None  # absent where only differences are stored
    outer: sparse.csr_array | None = None  # with `inner`, absent where every pair is listed
    inner: sparse.csr_array | None = None

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        second = block
        for factor in self._chain:
            second = factor @ second
        if self.listed is None:
            return second
        product = (self.listed if block.size == len(block) else self._listed_by_columns) @ block
        if self._chain:
            product += second
        return product

    @cached_property
    def _listed_by_columns(self) -> sparse.csc_array:
        """SciPy multiplies a block faster by columns, where no sum waits for the one before it."""
        assert self.listed is not None
        return self.listed.T

    @cached_property
    def _chain(self) -> tuple[sparse.csc_array, ...]:
        """The second term's factors, by columns too, in the order in which they act."""
        if self.outer is None or self.inner is None:
            return ()
        return self.outer.T, self.inner.T, self.outer.tocsc()

    def trace(self, columns: sparse.csr_array) -> float:
        """The sum of x' H x over the sparse columns x."""
        terms = [] if self.listed is None else [(self.listed, columns)]
        if self.outer is not None:
            terms.append((self.inner, (self.outer.T @ columns).tocsr()))
        return float(sum((matrix @ x).multiply(x).sum() for matrix, x in terms))


class Layout:
    """One way to store H: which blocks count as large, and whether the small ones are summed."""

    def __init__(self, reach: sparse.csr_array, large: np.ndarray, summed: bool) -> None:
        self.reach, self.large, self.summed = reach, large, summed
        self.small = reach[:, ~large] if large.any() else reach
        self.small_by = self.small.T.tocsr()
        self.kinds = np.zeros(reach.shape[0], dtype=np.int32)
        self.kind_paths = np.zeros(1)
        if large.any():
            self.kinds, self.kind_reach = distinct_rows(reach[:, large])
            self.kind_reach_by = self.kind_reach.T.tocsr()
            self.kind_paths = row_paths(self.kind_reach, self.kind_reach_by)
        self.row_paths = row_paths(self.small, self.small_by) + self.kind_paths[self.kinds]
        #: The work of building, which also bounds the pairs that would be stored.
        self.paths = self.row_paths.sum() + self.kind_paths.sum()

    @property
    def listed(self) -> Rows:
        """Not kept, since a plan that held its own method would outlive its use."""
        return Rows(self._listed, self.row_paths)

    @property
    def overlaps(self) -> Rows:
        return Rows(self._overlaps, self.kind_paths)

    @cached_property
    def pairs(self) -> float:
        """About how many pairs would be stored."""
        return self.listed.entries() + self.overlaps.entries()

    @property
    def cost(self) -> float:
        """The multiplications in one product, with a share of the work of building."""
        unlisted = self.reach.nnz - (0 if self.summed else self.small.nnz)
        passes = 2 * (unlisted + self.reach.shape[0]) + self.reach.shape[1] if unlisted else 0
        return self.pairs + passes + self.paths * (1 + self.large.any()) / _PRODUCTS

    def build(self) -> Factors:
        if not (self.summed or self.large.any()):
            return Factors(self.listed.build())
        blocks = self.reach[:, self.large | self.summed]
        outer, inner = blocks, sparse.eye_array(blocks.shape[1], format="csr")
        if self.large.any() and (overlaps := self.overlaps.build()).nnz:
            outer = sparse.hstack([blocks, indicators(self.kinds)], format="csr")
            inner = sparse.block_diag([inner, overlaps], format="csr")
        return Factors(self.listed.build(), _real(outer), _real(inner))

    def _listed(self, rows: np.ndarray) -> sparse.csr_array:
        """For the pairs that share a small block: 1, less what the other terms give them."""
        every = len(rows) == self.small.shape[0] and (np.diff(rows) == 1).all()
        pairs = (self.small if every else self.small[rows]) @ self.small_by
        pairs.data = 1 - pairs.data if self.summed else np.ones_like(pairs.data)
        if self.large.any() and pairs.nnz:
            shared = self.kind_reach[self.kinds[rows]] @ self.kind_reach_by
            shared.sort_indices()
            row = repeat(np.arange(len(rows), dtype=np.int32), np.diff(pairs.indptr))
            pairs.data -= np.ravel(shared[row, self.kinds[pairs.indices]]) > 0
        pairs.eliminate_zeros()
        return pairs

    def _overlaps(self, kinds: np.ndarray) -> sparse.csr_array:
        """For the pairs of kinds that share several large blocks: 1, less their number."""
        pairs = self.kind_reach[kinds] @ self.kind_reach_by
        pairs.data = 1 - pairs.data
        pairs.eliminate_zeros()
        return pairs


class Differences:
    """Another way: D H D', where D takes from each row that of its parent.

    The inverse of D adds up a row's ancestors, and is the outer factor.
    """

    def __init__(self, listed: Layout) -> None:
        """`listed` lists every pair."""
        found = parents(listed.reach, listed.small_by)
        less_parent, ancestors = differencing(found)
        order = by_family(found, ancestors)  # A batch of rows then has few ancestors outside it.
        self.outer = ancestors[:, order]
        self.ancestors = self.outer[order]
        self.less_parent = less_parent[order][:, order]
        self.less_parent_by = self.less_parent.T.tocsr()
        self.lengths = listed.row_paths[order] * (listed.pairs / listed.paths)  # about those of H

        # The blocks that two rows share can be counted directly, or from their changes alone.
        batches = in_batches(np.diff(listed.reach.indptr)[order])
        changes = [(less_parent[order[rows]] @ listed.reach).copy() for rows in batches]
        self.blocks = sparse.vstack(changes, format="csr")
        sizes = block_sizes(self.blocks)
        self.paths = sizes @ sizes + 2 * (self.ancestors @ self.lengths).sum()
        self.descendants: sparse.csr_array | None = self.ancestors.T.tocsr()
        if listed.paths < self.paths:
            self.blocks = listed.reach[order]
            self.paths = listed.paths
            self.descendants = None
        self.blocks_by = self.blocks.T.tocsr()

    @cached_property
    def pairs(self) -> float:
        return Rows(self._differences, self.lengths).entries()

    @property
    def cost(self) -> float:
        return self.pairs + 2 * self.ancestors.nnz + self.paths / _PRODUCTS

    def build(self) -> Factors:
        return Factors(None, _real(self.outer), Rows(self._differences, self.lengths).build())

    def _differences(self, rows: np.ndarray) -> sparse.csr_array:
        needed = np.unique(self.ancestors[rows].indices)
        shared = self.blocks[needed] @ self.blocks_by
        if self.descendants is not None:
            shared = self.ancestors[needed][:, needed] @ (shared @ self.descendants)
        pairs = ones_at(shared, np.float32)  # SciPy stores no product's zeros.
        return self.less_parent[rows][:, needed] @ pairs @ self.less_parent_by


Plan = Layout | Differences


def listing(reach: sparse.csr_array) -> Layout:
    """The plan that lists every pair, so that its `listed` matrix is H itself."""
    return Layout(reach, np.zeros(reach.shape[1], dtype=bool), summed=False)


def cheapest(reach: sparse.csr_array, filled: int, most: float) -> Plan:
    """The plan with the quickest product, of those that store at `most` so many pairs, if any does.

    The last `filled` blocks count as large at any size.
    """
    if not filled and is_light(block_sizes(reach)):
        return listing(reach)
    return min(_plans(reach, filled), key=lambda plan: (plan.pairs > most, plan.cost))


def _plans(reach: sparse.csr_array, filled: int) -> Iterator[Plan]:
    sizes = block_sizes(reach)
    large = np.arange(len(sizes)) >= len(sizes) - filled
    sizes[large] = 0
    listed = Layout(reach, large, summed=False)
    yield listed
    if is_light(sizes):
        return
    if listed.cost > _LONG * reach.shape[0] and listed.paths > _OVERLAPPING * listed.pairs:
        differences = Differences(listing(reach) if filled else listed)
        yield differences
        if differences.pairs < reach.nnz:  # A sum takes twice as many.
            return
    yield Layout(reach, large, summed=True)
    bar = sizes.max() / 2
    while bar >= _SMALLEST_LARGE:
        if (sizes[~large] >= bar).any():
            large = large | (sizes >= bar)
            yield from (Layout(reach, large, summed) for summed in (False, True))
        bar /= 3


def is_light(sizes: np.ndarray) -> bool:
    """Whether blocks of these sizes are best stored by listing their pairs."""
    return bool(sizes @ sizes <= max(FEW_PATHS, PATHS_PER_TIE * sizes.sum()))


def arranged(reach: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    """Like `distinct_rows`, with rows in the order of their largest block, to suit the cache."""
    codes, rows = distinct_rows(reach)
    rank = np.argsort(np.argsort(block_sizes(rows), kind="stable"))
    order = np.argsort(reduceat(np.maximum, rank[rows.indices], rows.indptr[:-1]), kind="stable")
    return np.argsort(order)[codes], rows[order]


def block_sizes(reach: sparse.csr_array) -> np.ndarray:
    return bincount(reach.indices, minlength=reach.shape[1]).astype(float)


def distinct_rows(pattern: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    """A code for each row of a matrix of ones, and one row for each code.

    Rows are told apart by a sum of fixed random 64-bit numbers, one for each column.
    """
    keys = np.random.default_rng(0).integers(2**64, size=pattern.shape[1], dtype=np.uint64)
    codes, first = renumber(ones_at(pattern, np.uint64) @ keys)
    return codes, pattern[first]


def _real(matrix: sparse.csr_array) -> sparse.csr_array:
    """SciPy would otherwise convert the entries again for every product."""
    return with_entries(matrix, matrix.data.astype(float, copy=False))
