"""V' C+ V to rounding error, for populations whose connected pieces are small.

H splits into one dense eigenproblem for each piece, but centring joins the pieces again. On
vectors orthogonal to 1, the resolvent of C = P H P is that of H less a rank-one term, and
|x| = (2 / pi) * integral of x^2 / (x^2 + t^2) dt turns resolvents into the positive part. So

    V' C+ V = V' H+ V + (1 / pi) * integral over t > 0 of t Im(a a' / g) dt,

with R = (H - i t)^-1, a = V' R 1 and g = 1' R 1.
"""

import numpy as np
from scipy import sparse

from qeetools.numerics.indices import bincount, repeat

DENSE_LIMIT = 1500  # the work allowed is that of one piece of this size
MAX_UNITS = 10_000
_THIN = 4  # BLAS multiplies so few columns faster one at a time, as it then copies no matrix

# The trapezoid rule in log t converges geometrically, with error exp(-pi^2 / step).
_STEP = 1 / 3
_NODES = np.exp(np.arange(-30, 36, _STEP))


def is_cheap(pieces: np.ndarray) -> bool:
    """Whether connected pieces with these codes are cheap to decompose."""
    return bool((bincount(pieces) ** 3).sum() <= DENSE_LIMIT**3)


class Spectrum:
    """The eigendecomposition of H, piece by piece, kept for every later block of scores."""

    def __init__(self, matrix: sparse.csr_array, pieces: np.ndarray) -> None:
        sizes = bincount(pieces)[pieces]
        order = np.lexsort((pieces, sizes))
        within = np.empty(len(pieces), dtype=np.intp)  # each unit's place in its piece
        self._groups, eigenvalues = [], []
        for size in np.unique(sizes):  # pieces of one size are decomposed together
            rows = order[sizes[order] == size]
            entries = matrix[rows]
            within[rows] = np.arange(len(rows)) % size
            blocks = np.zeros((len(rows), size))
            owners = repeat(np.arange(len(rows)), np.diff(entries.indptr))
            blocks[owners, within[entries.indices]] = 1
            values, vectors = np.linalg.eigh(blocks.reshape(-1, size, size))
            self._groups.append((rows.reshape(-1, size), vectors.transpose(0, 2, 1)))
            eigenvalues.append(values.ravel())
        self._values = np.concatenate(eigenvalues)
        ones = self._ones = self._rotate(np.ones((len(pieces), 1)))[:, 0]
        self._resolvent = ones / (self._values - 1j * _NODES[:, None])
        self._weights = _STEP * _NODES**2 / (np.pi * (self._resolvent @ ones))

    def positive_form(self, centred: np.ndarray) -> np.ndarray:
        rotated = self._rotate(centred)
        a = self._resolvent @ rotated
        positive = rotated.T @ (np.maximum(self._values, 0)[:, None] * rotated)
        return positive + ((a.T * self._weights) @ a).imag

    def positive_trace(self) -> float:
        """The trace of C+, which is that of the form when V is the centring matrix."""
        n, positive = len(self._values), np.maximum(self._values, 0)
        a = self._resolvent - np.outer(self._resolvent @ self._ones, self._ones / n)
        squares = np.einsum("ij,ij->i", a, a)
        return float(positive @ (1 - self._ones**2 / n) + (self._weights @ squares).imag)

    def _rotate(self, columns: np.ndarray) -> np.ndarray:
        if 1 < columns.shape[1] <= _THIN:
            return np.hstack([self._rotate(column[:, None]) for column in columns.T])
        parts = [(vectors @ columns[rows]).reshape(rows.size, -1) for rows, vectors in self._groups]
        return np.concatenate(parts)
