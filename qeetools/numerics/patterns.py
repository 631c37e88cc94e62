"""Codes and sparse matrices of ones, from which the other parts build."""

import numpy as np
import pandas as pd
from scipy import sparse

from qeetools.numerics.indices import reduceat, repeat


def renumber(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Codes from 0 in order of appearance, and the position at which each first appears."""
    labels = np.asarray(labels)
    # Whole numbers cannot be missing, and the search for missing ones is slow.
    codes, found = pd.factorize(labels, use_na_sentinel=labels.dtype.kind in "biu")
    first = np.maximum.accumulate(codes).searchsorted(np.arange(len(found)))
    return codes.astype(np.int32), first


def indicators(codes: np.ndarray, values: np.ndarray | None = None) -> sparse.csr_array:
    """A row for each unit, with its value, by default 1, in the column of its code."""
    n = len(codes)
    entries = np.ones(n, dtype=np.int32) if values is None else values.copy()
    parts = entries, codes.astype(np.int32), np.arange(n + 1, dtype=np.int32)
    matrix = sparse.csr_array(parts, shape=(n, int(codes.max(initial=-1)) + 1))
    if values is not None:
        matrix.eliminate_zeros()
    return matrix


def ones_at(pattern: sparse.csr_array, dtype: type = np.int32) -> sparse.csr_array:
    """A 1 at each stored entry."""
    return with_entries(pattern, np.ones(pattern.nnz, dtype=dtype))


def with_entries(pattern: sparse.csr_array, entries: np.ndarray) -> sparse.csr_array:
    """The same places with other entries, under the narrowest indices that fit."""
    index = np.int32 if max(pattern.nnz, *pattern.shape) < 2**31 else np.int64
    places = (array.astype(index, copy=False) for array in (pattern.indices, pattern.indptr))
    return sparse.csr_array((entries, *places), shape=pattern.shape)


def largest_in_rows(matrix: sparse.csr_array, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have entries, and the first place of each one's largest value."""
    lengths = np.diff(matrix.indptr)
    rows = np.flatnonzero(lengths)
    if not len(rows):
        return rows, rows
    starts = matrix.indptr[rows]
    places = np.flatnonzero(values == repeat(reduceat(np.maximum, values, starts), lengths[rows]))
    return rows, places[places.searchsorted(starts)]
