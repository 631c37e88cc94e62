"""Covariate adjustment by calibrated weights. This is ours; the paper leaves covariates unused.

A level's weights are tilted, exponentially and as little as possible, until its covariate means
are the population's (Deville and Särndal 1992; Hainmueller 2012). The inverse-propensity weights
already match those means on average, so the tilt vanishes as n grows, whatever the outcome's
relation to the covariates. Weights stay positive, so the distribution function stays monotone.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from qeetools.errors import QEEError

MAX_CATEGORIES = 200


def covariate_matrix(
    columns: Iterable[pd.Series], mask: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Encode covariates as uncorrelated columns of mean 0 and variance 1, without collinearity.

    There is a row for each unit in `mask`, and the moments are taken under their `weights`. A
    missing number is replaced by the mean, beside an indicator; a missing label is a category.
    """
    matrix = np.column_stack([_encode(column, mask) for column in columns])
    matrix = matrix[:, np.ptp(matrix, axis=0) > 0]
    weights = np.ones(len(matrix)) if weights is None else weights
    shares = weights / weights.sum()
    matrix -= shares @ matrix
    matrix /= np.sqrt(shares @ matrix**2)
    values, vectors = np.linalg.eigh((matrix.T * shares) @ matrix)
    kept = values > 1e-10
    return matrix @ (vectors[:, kept] / np.sqrt(values[kept]))


def how_fitted(column: pd.Series) -> str:
    """A covariate's name, and whether it enters as a straight line or as groups."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        count = column.nunique(dropna=False)
        return f"{column.name} (as {count:,} {'category' if count == 1 else 'categories'})"
    return f"{column.name} (as a number)"


def _encode(column: pd.Series, mask: np.ndarray) -> np.ndarray:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = pd.factorize(column.array[mask], use_na_sentinel=False)
        if len(labels) > MAX_CATEGORIES:
            raise QEEError(
                f"Covariate '{column.name}' has {len(labels):,} categories, past the limit of "
                f"{MAX_CATEGORIES}. Group them, or leave it out if it is an id."
            )
        return (codes[:, None] == np.arange(1, len(labels))).astype(float)
    values = column.to_numpy(dtype=float)[mask]
    missing = np.isnan(values)
    filler = 0 if missing.all() else values[~missing].mean()
    return np.column_stack([np.where(missing, filler, values), missing])


@dataclass(frozen=True)
class Calibration:
    """Calibrated weights, which sum to 1, and the covariates centred under them."""

    weights: np.ndarray
    covariates: np.ndarray
    imbalance: np.ndarray  # their weighted means before that, which the tilt aims to make zero
    ridge: float

    def residuals(self, influence: np.ndarray) -> np.ndarray:
        """The part of each influence column that the covariates do not predict.

        Fitted residuals are too small, so each is divided by sqrt(1 - leverage), as in HC2.
        """
        x = self.covariates
        weighted = x * self.weights[:, None]
        solved = np.linalg.solve(x.T @ weighted + self.ridge * np.eye(x.shape[1]), weighted.T)
        leverage = np.einsum("ij,ji->i", x, solved)
        return (influence - x @ (solved @ influence)) / np.sqrt(1 - leverage)[:, None]


def one_observation(target_weights: np.ndarray, rows: np.ndarray) -> float:
    """The share of a level's `rows` that one observation makes up: 1 over their number.

    Among unequal weights, the lightest unit is one observation. Then the weights' scale does not
    matter, and whole numbers from 1 up act as repeated rows. A stray tiny weight is passed over.
    """
    lightest = max(target_weights.min(), target_weights.mean() / 100)
    return float(lightest / target_weights[rows].sum())


def calibrate(weights: np.ndarray, covariates: np.ndarray, ridge: float) -> Calibration:
    """Tilt the weights so that the covariates, centred on the population, average to zero.

    A `ridge` penalty worth one observation keeps a solution where exact balance is impossible, as
    when a category is absent from the level.
    """
    logs = np.log(weights)

    def objective(tilt: np.ndarray) -> tuple[float, np.ndarray]:
        exponents = logs + covariates @ tilt
        value = np.logaddexp.reduce(exponents) + ridge * tilt @ tilt / 2
        return value, special.softmax(exponents) @ covariates + ridge * tilt

    def fitted(tilt: np.ndarray) -> Calibration:
        tilted = special.softmax(logs + covariates @ tilt)
        return Calibration(tilted, covariates - tilted @ covariates, tilted @ covariates, ridge)

    def curvature(tilt: np.ndarray) -> np.ndarray:
        fit = fitted(tilt)
        return (fit.covariates.T * fit.weights) @ fit.covariates + ridge * np.eye(len(tilt))

    start = np.zeros(covariates.shape[1])
    solution = optimize.minimize(
        objective, start, jac=True, hess=curvature, method="trust-exact", options={"gtol": 1e-8}
    )
    return fitted(solution.x)
