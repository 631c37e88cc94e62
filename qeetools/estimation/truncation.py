"""Step 6's spectral correction, by whichever way suits the size of the network.

With P the centring matrix, C = P H P. The paper's C+ sets C's negative eigenvalues to zero.
"""

import numpy as np

from qeetools.design.dependence import Dependence
from qeetools.findings import report
from qeetools.numerics import lanczos
from qeetools.numerics.indices import bincount
from qeetools.numerics.patterns import indicators

_DENSE = 500  # a two-step degree past which 0.1% takes a hundred steps or more


def positive_form(
    centred: np.ndarray, dependence: Dependence, tolerance: float | None = None
) -> np.ndarray:
    """V' C+ V, for centred columns V. `tolerance` is the relative error allowed in a variance."""
    if dependence.closed:  # blocks of ones have no negative eigenvalue to remove
        return _semidefinite(centred.T @ (dependence @ centred))
    if dependence.spectrum is not None:
        return _semidefinite(dependence.spectrum.positive_form(centred))
    tolerance = 2 * lanczos.TOLERANCE if tolerance is None else tolerance
    result = _quadrature(centred, dependence, tolerance, lanczos.MAX_STEPS)
    if result.error <= tolerance:
        return _semidefinite(result.form)
    report(
        "not-converged",
        f"The conservative variance has not converged after {result.steps} steps, so its upper "
        f"bound is used, which may be too large by a share of {2 * result.error:.2g}.",
    )
    return _semidefinite(result.form + result.margin)


def quick_form(centred: np.ndarray, dependence: Dependence) -> np.ndarray:
    """`positive_form`, to 1% of a standard error where a finer answer would be slow."""
    slow = dependence.degrees.max() > _DENSE
    return positive_form(centred, dependence, 20 * lanczos.TOLERANCE if slow else None)


def excess(dependence: Dependence) -> float:
    """trace(C+) / n: the factor by which the variance of independent scores is overstated.

    Exact where the spectrum is known. Elsewhere trace(C) is exact, and what truncation adds to it
    is averaged over fixed vectors of random signs (Hutchinson 1990), to about 1%.
    """
    n = len(dependence.degrees)
    plain = 1 - (dependence.degrees + 1).mean() / n
    if dependence.closed:
        return float(plain)
    if dependence.spectrum is not None:
        return dependence.spectrum.positive_trace() / n
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (n, np.clip(200_000 // n, 1, 16)))
    probes -= probes.mean(axis=0)
    form = _quadrature(probes, dependence, 0.02, 30).form
    return float(plain + (np.trace(form) - np.vdot(probes, dependence @ probes)) / probes.size)


def _quadrature(
    centred: np.ndarray, dependence: Dependence, tolerance: float, max_steps: int
) -> lanczos.Quadrature:
    matrix, columns = dependence.in_stored_order(_merged(centred, dependence))
    return lanczos.positive_form(matrix, columns, tolerance=tolerance, max_steps=max_steps)


def _merged(centred: np.ndarray, dependence: Dependence) -> np.ndarray:
    """Average the scores of twins, whose differences C sends to zero.

    The form is the same, but weight at the corner of max(x, 0) is what makes quadrature slow.
    """
    sizes = bincount(dependence.twins)
    if len(sizes) == len(centred):
        return centred
    return (indicators(dependence.twins).T @ centred / sizes[:, None])[dependence.twins]


def _semidefinite(form: np.ndarray) -> np.ndarray:
    """Remove the trace of indefiniteness that quadrature leaves, and keep the diagonal."""
    if len(form) == 1:
        return np.maximum(form, 0)
    deviations = np.sqrt(np.maximum(np.diag(form), 0))
    scale = lanczos.reciprocal(deviations)
    values, vectors = np.linalg.eigh(form * np.outer(scale, scale))
    root = vectors * np.sqrt(np.maximum(values, 0))
    root *= (deviations * lanczos.reciprocal(np.linalg.norm(root, axis=1)))[:, None]
    return root @ root.T
