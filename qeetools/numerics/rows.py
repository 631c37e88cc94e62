"""A large sparse matrix that is worked out some rows at a time, so that its size is known first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qeetools.numerics.patterns import with_entries
from qeetools.progress import track

_BATCH_PATHS = 4_000_000  # the rows are worked out for this many paths at a time
_SAMPLED_ROWS = 100
_SPARE = 1.05  # room made, over the entries expected


@dataclass(frozen=True)
class Rows:
    """A square matrix, as a function from some rows' positions to those rows."""

    compute: Callable[[np.ndarray], sparse.csr_array]
    paths: np.ndarray  # a measure of each row's work, which grows with its entries

    def entries(self) -> float:
        """An estimate, from rows spread evenly along the work so as to miss no heavy stretch."""
        weights = np.minimum(self.paths, len(self.paths))
        total = weights.sum()
        if not total:
            return 0.0
        marks = (np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS * total
        rows = np.searchsorted(weights.cumsum(), marks)
        return float(total * np.mean(np.diff(self.compute(rows).indptr) / weights[rows]))

    def build(self, task: str = "Dependent pairs", dtype: type = float) -> sparse.csr_array:
        """Room for the entries expected is made first, so that a lack of it shows at once."""
        n = len(self.paths)
        batches = in_batches(self.paths)
        if len(batches) == 1:
            whole = self.compute(batches[0])
            return with_entries(whole, whole.data.astype(dtype, copy=False))
        data: np.ndarray = np.empty(int(_SPARE * self.entries()), dtype=dtype)
        indices = np.empty(len(data), dtype=np.int32)
        starts = np.zeros(n + 1, dtype=np.int64)
        for rows in track(batches, task):
            part = self.compute(rows)
            first = starts[rows[0]]
            starts[rows + 1] = first + part.indptr[1:]
            for array, piece in ((data, part.data), (indices, part.indices)):
                if first + part.nnz > len(array):
                    array.resize(int(_SPARE * (first + part.nnz)), refcheck=False)
                array[first : first + part.nnz] = piece
        if starts[-1] < 2**31:  # or else SciPy would widen the indices to match
            starts = starts.astype(np.int32)
        for array in (data, indices):
            array.resize(starts[-1], refcheck=False)
        return sparse.csr_array((data, indices, starts), shape=(n, n))


def row_paths(left: sparse.csr_array, right: sparse.csr_array) -> np.ndarray:
    """The multiplications that each row of ``left @ right`` takes, where `left` holds ones."""
    return (left @ np.diff(right.indptr).astype(left.dtype)).astype(float)


def in_batches(work: np.ndarray, size: int | None = None) -> list[np.ndarray]:
    """The rows' positions, in runs that each take about this `size` of work."""
    cuts = np.flatnonzero(np.diff(work.cumsum(dtype=float) // (size or _BATCH_PATHS))) + 1
    return np.split(np.arange(len(work)), cuts)
