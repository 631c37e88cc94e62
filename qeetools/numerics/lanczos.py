"""V' C+ V from sparse products alone, by block Lanczos quadrature.

The columns of V start one recurrence on C = P H P (Golub and Meurant 2010, chapter 7). Sharing it
lets them find the large eigenvalues that hubs cause once, and not once each. After each step
`bracket` says how far the answer can still be from the truth, and that decides when to stop.
"""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from qeetools.numerics.batches import CrossTerms, batches_of
from qeetools.numerics.bracket import Bracket
from qeetools.progress import HAS_THREADS, forecast, track

TOLERANCE = 1e-3  # the relative error allowed in a standard error; twice this in a variance
MAX_STEPS = 10_000

_DECAY = 1.6  # the bound falls about as this power of the steps, which serves only to forecast
_CACHED = 8e6  # bytes: a larger block of vectors is unlikely to fit the processor's cache
_THIN = 4  # SciPy multiplies fewer columns than this faster one at a time
_STRETCH = 8192  # units whose entries are updated together
_TASK = "Conservative variance"
_POOLS = ThreadpoolController()


@dataclass(frozen=True)
class Quadrature:
    """The k-by-k form, the steps taken, and a bound on the relative error of any variance in it."""

    form: np.ndarray
    steps: int
    error: float
    #: For any c, the true variance is within ``c @ margin @ c`` of ``c @ form @ c``.
    margin: np.ndarray


@contextmanager
def _one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, since its pool only slows products this thin.

    The limit belongs to the whole process, and calls that overlapped would restore each other's.
    So only the main thread sets it.
    """
    main = threading.current_thread() is threading.main_thread()
    with _POOLS.limit(limits=1, user_api="blas") if main else nullcontext():
        yield


@_one_thread()
def positive_form(
    matrix: Any, centred: np.ndarray, *, tolerance: float, max_steps: int
) -> Quadrature:
    """Approximate V' C+ V for the centred columns V, where C is `matrix` centred.

    Parameters
    ----------
    matrix
        The dependent pairs: a symmetric matrix of zeros and ones, or a `Dependence`.
    centred
        One row for each unit.
    tolerance
        Stop once the variance of every combination of the columns is known to this relative error.
    max_steps
        Stop here in any case.

    Returns
    -------
    Quadrature
        Its `error` is above `tolerance` if the steps ran out.

    Notes
    -----
    More than 32 columns may be taken in batches of those most alike. The tolerance then holds for
    each column's own variance, and the margin within a batch. Covariances between batches are about
    as accurate, but have no bound.
    """
    radius = max((matrix @ np.ones(len(centred))).max(), 1.0)  # no eigenvalue is larger
    # One pool serves every step: Python can lose a Ctrl-C that comes as a thread starts or ends.
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        recurrence = _Recurrence(matrix, radius, tolerance, max_steps, pool)
        batches = batches_of(centred)
        if len(batches) > 1:
            return _in_batches(recurrence, centred, batches)
        with forecast(_TASK) as bar:
            return recurrence.run(centred, bar=bar)


@dataclass(frozen=True)
class _Recurrence:
    """The block recurrence on one matrix, and when to stop it."""

    matrix: Any
    radius: float
    tolerance: float
    max_steps: int
    pool: ThreadPoolExecutor

    def run(
        self, centred: np.ndarray, *, bar: tqdm | None = None, cross: CrossTerms | None = None
    ) -> Quadrature:
        """The form of these columns. `cross` is shown each block, and then how to combine them."""
        norms = np.sqrt(np.einsum("ij,ij->j", centred, centred))
        # From here on a block holds its vectors as rows.
        current = np.multiply(centred.T, reciprocal(norms)[:, None], order="C")
        current, start = _orthonormal(current, current @ current.T, 0)
        start = start * norms
        if not len(current):
            return Quadrature(start.T @ start, 0, 0.0, start.T @ start)
        bracket = Bracket(len(current), self.radius, solving=cross is not None)
        previous = np.empty((0, len(centred)))
        below = np.empty((len(current), 0))
        check = 1.0
        for step in range(1, self.max_steps + 1):
            if cross is not None:
                cross.add(current)
            ahead = _multiply(self.matrix, current, self.pool)
            diagonal, gram = _orthogonalise(ahead, current, previous, below)
            previous = current
            current, below = _orthonormal(ahead, gram, 1e-10 * self.radius)
            bracket.extend((diagonal + diagonal.T) / 2, below)
            if step >= check or step == self.max_steps or not len(current):
                form, margin = bracket.bounds()
                if cross is None:
                    error = _relative(margin, form - margin, 1e-9 * self.radius)
                else:
                    error = _relative_in_columns(margin, form - margin, 1e-9 * self.radius, start)
                if error <= self.tolerance or not len(current):
                    break
                needed = step * (min(error, 1) / max(self.tolerance, 1e-16)) ** (1 / _DECAY)
                total = int(min(max(needed, step) + 1, self.max_steps))
                check = min(1.5 * step, (step + needed) / 2, total - 1)
            if bar is not None:
                bar.total = total
                bar.update()
        if cross is not None:
            cross.combine([block @ start for block in bracket.coefficients()])
        return Quadrature(start.T @ form @ start, step, error, start.T @ margin @ start)


def _in_batches(
    recurrence: _Recurrence, centred: np.ndarray, batches: list[np.ndarray]
) -> Quadrature:
    """A recurrence for each batch, which also gives its covariances with the batches after it."""
    order = np.concatenate(batches)
    columns = centred.T[order]
    form, margin = np.zeros((2, len(order), len(order)))
    steps = 0
    error = 0.0
    end = 0
    for batch in track(batches, _TASK):
        start = end
        end += len(batch)
        cross = CrossTerms(columns[end:], len(batch))
        result = recurrence.run(columns[start:end].T, cross=cross)
        form[np.ix_(order[end:], batch)] = cross.form
        form[np.ix_(batch, order[end:])] = cross.form.T
        form[np.ix_(batch, batch)] = result.form
        margin[np.ix_(batch, batch)] = result.margin
        steps = max(steps, result.steps)
        error = max(error, result.error)
    return Quadrature(form, steps, error, margin)


def _multiply(matrix: Any, block: np.ndarray, pool: ThreadPoolExecutor) -> np.ndarray:
    """A sparse product reads rows at random, so take no more vectors at once than stay cached."""
    width = min(len(block), int(_CACHED / block[0].nbytes))
    if block.nbytes <= _CACHED and (width == 1 or width >= _THIN):
        return np.ascontiguousarray((matrix @ block.T).T)
    product = np.empty_like(block)
    panels = len(block) if width < _THIN else -(-len(block) // width)

    def fill(out: np.ndarray, panel: np.ndarray) -> None:
        out[:] = (matrix @ panel.T).T

    each = pool.map if HAS_THREADS and block.nbytes > _CACHED else map
    list(each(fill, np.array_split(product, panels), np.array_split(block, panels)))
    return product


def _orthogonalise(
    ahead: np.ndarray, current: np.ndarray, previous: np.ndarray, below: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take the last two blocks and the mean out of `ahead`, in place.

    Returns its products with `current`, from before, and with itself, from after.
    """
    count, n = ahead.shape
    diagonal, gram = np.zeros((2, count, count))
    totals, drift = np.zeros((2, count))  # Rounding leaves `current` not quite centred.
    for span in _stretches(n):
        part = ahead[:, span]
        part -= below @ previous[:, span]
        diagonal += current[:, span] @ part.T
        ones = np.ones(part.shape[1])
        totals += part @ ones
        drift += current[:, span] @ ones
    means = (totals - diagonal.T @ drift) / n
    for span in _stretches(n):
        part = ahead[:, span]
        part -= diagonal.T @ current[:, span]
        part -= means[:, None]
        gram += part @ part.T
    return diagonal, gram


def _orthonormal(
    block: np.ndarray, gram: np.ndarray, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows Q, and R with block = R' Q. Directions lost in rounding are dropped.

    `gram` is ``block @ block.T``. Q is written over the block.
    """
    squares, vectors = np.linalg.eigh(gram)
    kept = squares > max(1e-13 * squares.max(initial=0), rounding**2)
    lengths = np.sqrt(squares[kept])[:, None]
    vectors = vectors.T[kept]
    rotation = vectors / lengths
    basis = block[: len(rotation)]
    for span in _stretches(block.shape[1]):
        basis[:, span] = rotation @ block[:, span]
    factor = vectors * lengths
    if kept.any() and lengths[-1] > 1e3 * lengths[0]:  # squaring has cost too many digits
        basis, again = _orthonormal(basis, basis @ basis.T, 1e-3)
        factor = again @ factor
    return basis, factor


def _relative(margin: np.ndarray, lower: np.ndarray, floor: float) -> float:
    """The largest ratio of margin to variance, over all combinations of the columns."""
    values, vectors = np.linalg.eigh(lower)
    whitening = vectors / np.sqrt(np.maximum(values, 0) + floor)
    return float(np.linalg.eigvalsh(whitening.T @ margin @ whitening)[-1])


def _relative_in_columns(
    margin: np.ndarray, lower: np.ndarray, floor: float, start: np.ndarray
) -> float:
    """The same over the columns themselves, which the columns of `start` make from the basis."""
    margins = np.sum(start * (margin @ start), axis=0)
    variances = np.maximum(np.sum(start * (lower @ start), axis=0), 0)
    return float(np.max(margins * reciprocal(variances + floor * np.sum(start**2, axis=0))))


def _stretches(n: int) -> Iterator[slice]:
    """Runs of units so short that the work on one never leaves the cache."""
    return (slice(start, start + _STRETCH) for start in range(0, n, _STRETCH))


def reciprocal(values: np.ndarray) -> np.ndarray:
    """One over each value, and zero for zero."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
