"""A weighted distribution of outcomes: the estimand, and its estimate."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qeetools.errors import QEEError, choose, flag, is_number

# Cumulative weights that should equal q can fall short of it by rounding.
_TOLERANCE = 1e-9

# Each kernel, with the constant of its normal-reference bandwidth (Silverman 1986).
KERNELS = {
    "epanechnikov": (lambda t: 3 / 4 * np.maximum(1 - t**2, 0), 2.34),
    "gaussian": (lambda t: np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi), 1.06),
    "uniform": (lambda t: (np.abs(t) <= 1) / 2, 1.84),
    "biweight": (lambda t: 15 / 16 * np.maximum(1 - t**2, 0) ** 2, 2.78),
    "triweight": (lambda t: 35 / 32 * np.maximum(1 - t**2, 0) ** 3, 3.15),
}


class Distribution:
    """A discrete distribution, given by values and their weights (the paper's F).

    Attributes
    ----------
    values
        The values, sorted. Repeats are kept.
    weights, cumulative
        Their weights, scaled to sum to 1, and the running total.

    Examples
    --------
    >>> Distribution(np.arange(1, 21), np.full(20, 1 / 0.3)).quantile([0.1, 0.5]).tolist()
    [2.0, 10.0]
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        try:
            values = np.asarray(values, dtype=float)
            weights = np.ones_like(values) if weights is None else np.asarray(weights, dtype=float)
        except (TypeError, ValueError):
            raise QEEError("A distribution's values and weights must be numbers.") from None
        if values.ndim != 1 or values.shape != weights.shape or not np.isfinite(values).all():
            raise QEEError("A distribution needs a list of finite values, and a weight for each.")
        if not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
            raise QEEError("Weights must be finite, none negative and not all zero.")
        order = np.argsort(values, kind="stable")
        self.values = values[order]
        self.weights = weights[order] / weights.sum()
        self.cumulative = np.minimum(self.weights.cumsum(), 1)
        self.cumulative[-1] = 1

    def __repr__(self) -> str:
        return f"Distribution({len(self.values):,} values, mean {self.mean():.4g})"

    @property
    def effective_size(self) -> float:
        """The number of equally weighted values that would be as precise (Kish 1965)."""
        return float(1 / (self.weights @ self.weights))

    def cdf(self, y: ArrayLike, *, strict: bool = False) -> np.ndarray:
        """The weight at or below y; with `strict=True`, below y."""
        points = _numbers(y, "y")
        count = np.searchsorted(self.values, points, "left" if flag("strict", strict) else "right")
        return np.where(count > 0, self.cumulative[count - 1], 0.0)[()]

    def rank(self, q: ArrayLike) -> np.ndarray:
        """The position in `values` of the q-th quantile."""
        return self.cumulative.searchsorted(np.minimum(q, 1.0) * (1 - _TOLERANCE))

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """The smallest value at which the cumulative weight reaches q: inf {y: F(y) >= q}.

        This is the paper's beta, from step 2 of Algorithm 1.

        Raises
        ------
        QEEError
            If q is not between 0 and 1.
        """
        q = _numbers(q, "q")
        outside = (q < -_TOLERANCE) | (q > 1 + _TOLERANCE)
        if outside.any():
            raise QEEError(
                f"q={q[outside].flat[0]:g} is not between 0 and 1. For the median, give 0.5."
            )
        return self.near(q)

    def near(self, q: ArrayLike) -> np.ndarray:
        """The quantile, or the first or last value where q falls outside 0 to 1."""
        return self.values[self.rank(q)]

    def mean(self) -> float:
        """The weighted mean."""
        return float(self.weights @ self.values)

    def bandwidth(self, kernel: str = "epanechnikov", *, size: float | None = None) -> float:
        """The default bandwidth, c * min(sd, IQR / 1.349) * m^(-1/5).

        The constant c belongs to the kernel, and m is `size`, by default the effective sample
        size. Where the interquartile range is zero, the standard deviation serves alone.
        """
        choose("kernel", kernel, KERNELS)
        if size is not None and not (is_number(size) and size > 0):
            raise QEEError(f"size={size!r} must be a positive number of observations.")
        return float(KERNELS[kernel][1] * self._spread * (size or self.effective_size) ** -0.2)

    @cached_property
    def _spread(self) -> float:
        if self.values[0] == self.values[-1]:
            return 0.0
        deviation = np.sqrt(self.weights @ (self.values - self.mean()) ** 2)
        lower, upper = self.near([0.25, 0.75])
        return min(deviation, (upper - lower) / 1.349 or deviation)

    def density(
        self, y: ArrayLike, kernel: str = "epanechnikov", bandwidth: float | None = None
    ) -> np.ndarray:
        """The kernel density at y: the sum of ``weight * K((value - y) / h) / h``.

        This is the paper's f, from step 4 of Algorithm 1, with the weights scaled to sum to 1.
        """
        choose("kernel", kernel, KERNELS)
        h = self.bandwidth(kernel) if bandwidth is None else bandwidth
        if not (is_number(h) and 0 < h < np.inf):
            raise QEEError(
                f"With a bandwidth of {h} the density is zero or undefined. If the outcome does "
                "not vary, use interval='inversion'; otherwise give a positive, finite bandwidth."
            )
        heights = [self.kernel_terms(point, kernel, h).sum() for point in _numbers(y, "y").flat]
        return np.reshape(heights, np.shape(y))[()]

    def kernel_terms(self, y: float, kernel: str, bandwidth: float) -> np.ndarray:
        """What each value within the kernel's reach adds to the density at y."""
        reach = bandwidth * (9 if kernel == "gaussian" else 1 + 1e-6)
        near = slice(
            np.searchsorted(self.values, y - reach),
            np.searchsorted(self.values, y + reach, "right"),
        )
        shape = KERNELS[kernel][0]
        return self.weights[near] * shape((self.values[near] - y) / bandwidth) / bandwidth


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
        if not np.isnan(array).any():
            return array
    except (TypeError, ValueError):
        pass
    raise QEEError(f"{name}={values!r} must be a number or an array of them, with none missing.")
