"""NumPy's functions that insist on the platform's own width of index, for indices of any width.

In a browser that width is 32 bits. NumPy's versions refuse 64-bit codes there, and return counts
whose squares overflow. The linter sends the package's calls here.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def bincount(codes: ArrayLike, weights: Any = None, minlength: int = 0) -> np.ndarray:
    """`numpy.bincount`, with counts that have 64 bits everywhere."""
    totals = np.bincount(_native(codes), weights, minlength)
    return totals.astype(np.int64, copy=False) if weights is None else totals


def sums(codes: ArrayLike, columns: np.ndarray, count: int) -> np.ndarray:
    """Each column's total for each of `count` codes."""
    totals = np.empty((count, columns.shape[1]))
    for total, column in zip(totals.T, columns.T):
        total[:] = bincount(codes, column, count)
    return totals


def repeat(values: ArrayLike, repeats: ArrayLike, axis: int | None = None) -> np.ndarray:
    """`numpy.repeat`."""
    return np.repeat(values, _native(repeats), axis=axis)


def reduceat(operation: np.ufunc, values: ArrayLike, starts: ArrayLike) -> np.ndarray:
    """`operation.reduceat`: reduce each stretch of values, from one start to the next."""
    return operation.reduceat(values, _native(starts))


def _native(indices: ArrayLike) -> np.ndarray:
    """Whole numbers at the platform's width. Anything else is left for NumPy to judge."""
    array = np.asarray(indices)
    return array.astype(np.intp, copy=False) if array.dtype.kind == "i" else array
