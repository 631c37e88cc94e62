"""Attributes of a distribution, in the table from which every other part learns of them.

An attribute's function gives k estimates, and k columns of influence values with one row for each
of the distribution's values. Their weighted mean is, to first order, the estimate's error.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qeetools.design.levels import show_points
from qeetools.errors import QEEError, choose, is_number
from qeetools.estimation.distribution import KERNELS, Distribution
from qeetools.estimation.intervals import INTERVALS

Measured = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Attribute:
    """What is compared between levels, with the user's options filled in."""

    title: str
    words: str  # as in "How does ... of the outcome differ?"
    measure: Callable[[Distribution], Measured]
    points: np.ndarray | list[str]  # what names each row of the result
    key: str = "attribute"  # the column that holds those names
    unit: str | None = None  # where it is not the outcome's
    tail: Callable[[Distribution], np.ndarray] | None = None  # the share on which each row rests
    #: Where a tail ends at the quantiles `points`: its influence values, were it cut elsewhere.
    at_cut: Callable[[Distribution, np.ndarray], np.ndarray] | None = None
    q: np.ndarray | None = None  # where the estimates are quantiles, which can be inverted
    interval: str = "wald"
    across: np.ndarray | None = None  # contrasts among the estimates, if they are not the rows
    normalised: bool = True  # whether the weights are scaled to sum to 1
    ratio: bool = False  # whether it is a ratio of sums, whose error a heavy tail understates

    def at(self, law: Distribution) -> np.ndarray:
        """The attribute of one distribution, for each row."""
        values = self.measure(law)[0] if self.q is None else law.quantile(self.q)
        return values if self.across is None else self.across @ values


def quantile(law: Distribution, q: np.ndarray, kernel: str, bandwidth: float | None) -> Measured:
    """Steps 2, 4 and 5 of Algorithm 1: the quantile beta, and its influence values.

    With `scores`, below, they make the paper's score of a unit at level s:

        psi = I(G = s) * (q - I(Y <= beta)) / (pi(s) * f(beta)).
    """
    estimate = law.near(q)
    density = law.density(estimate, kernel, bandwidth)
    return estimate, (q - (law.values[:, None] <= estimate)) / density


def scores(law: Distribution, influence: np.ndarray, n: int) -> np.ndarray:
    """Step 5 of Algorithm 1: the scores psi of the units seen at a level, out of n in all.

    The paper divides raw weights 1 / pi by a density made with the same raw weights. Their total
    cancels, so weights that sum to n give the very same scores. Other units' scores are zero.
    """
    return influence * (n * law.weights[:, None])


def mean(law: Distribution) -> Measured:
    """The Hájek mean."""
    return _average(law, law.values[:, None])


def share(law: Distribution, thresholds: np.ndarray, tail: str) -> Measured:
    """The share at or below each threshold (the lower tail), or above it (the upper)."""
    below = law.values[:, None] <= thresholds
    return _average(law, below if tail == "lower" else ~below)


def tail_mean(law: Distribution, q: np.ndarray, tail: str) -> Measured:
    """The mean of the quantile function below q, or above q.

    It equals the quantile plus a scaled mean excess over it. An error in the quantile cancels to
    first order, so no density appears.
    """
    cut = law.quantile(q)
    estimate, influence = _average(law, _excess(law, cut, q, tail))
    return cut + estimate, influence


def _excess(law: Distribution, cut: np.ndarray, q: np.ndarray, tail: str) -> np.ndarray:
    gap = law.values[:, None] - cut
    return np.minimum(gap, 0) / q if tail == "lower" else np.maximum(gap, 0) / (1 - q)


def gini(law: Distribution) -> Measured:
    """Half the mean absolute difference between two draws, over the mean."""
    y = law.values
    average = law.mean()
    if y[0] < 0 or average == 0:
        raise QEEError(
            f"The Gini coefficient needs outcomes of at least 0, not all zero; the smallest here "
            f"is {y[0]:g} and the mean {average:g}. Use spread_effect() for other outcomes."
        )
    # The mean distance from each value to all the others, from running sums. Measured from the
    # smallest value, it is exactly zero for a constant outcome.
    above = y - y[0]
    running = np.cumsum(law.weights * above)
    distance = above * (2 * law.cumulative - 1) + running[-1] - 2 * running
    estimate = law.weights @ distance / (2 * average)
    influence = (distance - estimate * (y + average)) / average
    return np.array([estimate]), influence[:, None]


def _average(law: Distribution, columns: np.ndarray) -> Measured:
    # Measured from the first row, a constant column has an influence of exactly zero.
    origin = columns[0].astype(float)
    shift = law.weights @ (columns - origin)
    return origin + shift, columns - origin - shift


def _quantiles(
    q: ArrayLike = (0.25, 0.5, 0.75),
    interval: str = "auto",
    kernel: str = "epanechnikov",
    bandwidth: float | None = None,
) -> Attribute:
    q = quantile_levels(q)
    choose("interval", interval, ("auto", *INTERVALS))
    choose("kernel", kernel, KERNELS)
    if bandwidth is not None and not (is_number(bandwidth) and 0 < bandwidth < np.inf):
        raise QEEError(
            f"bandwidth={bandwidth!r} makes the density zero or undefined. Give one positive, "
            "finite number, or leave it out."
        )
    measure = partial(quantile, q=q, kernel=kernel, bandwidth=bandwidth)
    return Attribute("Quantile effect", "the quantiles", measure, q, "q", q=q, interval=interval)


def _spread(
    lower: float = 0.25,
    upper: float = 0.75,
    interval: str = "auto",
    kernel: str = "epanechnikov",
    bandwidth: float | None = None,
) -> Attribute:
    ends = _quantiles([lower, upper], interval, kernel, bandwidth)
    if float(ends.points[0]) >= float(ends.points[1]):
        raise QEEError(f"lower={lower} must be below upper={upper}.")
    name = "spread from q = {} to {}".format(*show_points(ends.points))
    return Attribute(
        "Effect on the spread",
        "the spread",
        ends.measure,
        [name],
        q=ends.q,
        interval=interval,
        across=np.array([[-1.0, 1.0]]),
    )


def _mean(estimator: str = "hajek") -> Attribute:
    choose("estimator", estimator, ("hajek", "horvitz-thompson"))
    return Attribute("Average effect", "the mean", mean, ["mean"], normalised=estimator == "hajek")


def _shares(tail: str, thresholds: ArrayLike) -> Attribute:
    points = numbers(thresholds, "thresholds")
    side, which = ("at or below", "low") if tail == "lower" else ("above", "high")
    return Attribute(
        f"Effect on the share {side} the threshold",
        f"the share of {which} values",
        partial(share, thresholds=points, tail=tail),
        points,
        "threshold",
        unit="share",
        tail=partial(_thinner_side, points),
    )


def _thinner_side(thresholds: np.ndarray, law: Distribution) -> np.ndarray:
    return np.minimum(law.cdf(thresholds), 1 - law.cdf(thresholds))


def _tail_means(q: ArrayLike, tail: str = "lower") -> Attribute:
    choose("tail", tail, ("lower", "upper"))
    q = quantile_levels(q)
    return Attribute(
        f"Effect on the mean {'below' if tail == 'lower' else 'above'} the quantile",
        f"the mean of the {tail} tail",
        partial(tail_mean, q=q, tail=tail),
        q,
        "q",
        tail=partial(_fixed_side, q if tail == "lower" else 1 - q),
        at_cut=partial(_excess, q=q, tail=tail),
    )


def _fixed_side(shares: np.ndarray, law: Distribution) -> np.ndarray:
    return shares


#: Each entry takes the attribute's own options, checks them and returns an `Attribute`.
ATTRIBUTES: dict[str, Callable[..., Attribute]] = {
    "quantile": _quantiles,
    "mean": _mean,
    "distribution": partial(_shares, "lower"),
    "tail-share": partial(_shares, "upper"),
    "tail-mean": _tail_means,
    "spread": _spread,
    "gini": lambda: Attribute(
        "Effect on the Gini coefficient",
        "the Gini coefficient",
        gini,
        ["gini"],
        unit="Gini",
        ratio=True,
    ),
}


def named(name: str, options: dict[str, Any]) -> Attribute:
    """The attribute of this name, with these options."""
    choose("attribute", name, ATTRIBUTES)
    try:
        return ATTRIBUTES[name](**options)
    except TypeError:
        taken = inspect.signature(ATTRIBUTES[name])
        try:
            taken.bind(**options)
        except TypeError as error:
            known = ", ".join(taken.parameters) or "none"
            raise QEEError(f"The options of {name!r} are: {known}. Here: {error}.") from None
        raise


def numbers(values: ArrayLike, name: str) -> np.ndarray:
    """One finite number or several, as an array."""
    try:
        points = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        points = np.array([])
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
        raise QEEError(f"{name}={values!r} must be a finite number or a list of them.")
    return points


def quantile_levels(q: ArrayLike) -> np.ndarray:
    """One quantile level or several, each strictly between 0 and 1."""
    points = numbers(q, "q")
    outside = (points <= 0) | (points >= 1)
    if outside.any():
        raise QEEError(
            f"q={points[outside][0]:g} is not strictly between 0 and 1. For the median, give 0.5."
        )
    return points
