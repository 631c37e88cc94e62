"""Intervals, from an estimate and the covariance of its scores, at any level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from qeetools.estimation.distribution import Distribution


@dataclass(frozen=True)
class Reference:
    """The law of an error over its standard error: normal, or for few groups a stretched t."""

    df: float = np.inf
    shortfall: float = 1.0  # the true variance over the estimated one, on average

    def beyond(self, radius: float) -> float:
        """The chance that a standardised error exceeds this, before the stretch."""
        normal = self.df == np.inf
        return float(special.ndtr(-radius) if normal else special.stdtr(self.df, -radius))

    def outside(self, radius: float) -> float:
        """The same for the length of two independent errors."""
        if self.df == np.inf:
            return float(np.exp(-(radius**2) / 2))
        return float((1 + radius**2 / self.df) ** (-self.df / 2))

    def quantile(self, tail: float) -> float:
        normal = self.df == np.inf
        return -float(special.ndtri(tail) if normal else special.stdtrit(self.df, tail))


NORMAL = Reference()


@dataclass(frozen=True)
class Wald:
    """The paper's interval: tau plus or minus z * sigma / sqrt(n). With few groups, z is a t."""

    name: ClassVar[str] = "wald"
    estimate: float
    covariance: np.ndarray  # 1 by 1
    reference: Reference = NORMAL

    @property
    def valid(self) -> bool:
        return bool(self.covariance[0, 0] > 0)

    def bounds(self, alpha: float) -> tuple[float, float]:
        error = np.sqrt(self.covariance[0, 0] * self.reference.shortfall)
        half = self.reference.quantile(alpha / 2) * error
        return self.estimate - half, self.estimate + half


@dataclass(frozen=True)
class Profile:
    """A density-free interval for a difference of quantiles. This is ours.

    At the true quantiles, the two estimated distribution functions miss q by errors (u, v) that
    are close to normal, atoms or not. The true effect is exactly the first estimated quantile at
    q + u less the second at q + v. The interval is the range of that difference as (u, v) moves
    over an ellipse, which extends Woodruff's (1952) interval for one quantile. It covers whenever
    the ellipse touches any of the pairs that give the true effect, and `tube_radius` is enough
    for that.
    """

    name: ClassVar[str] = "profile"
    q: float
    first: Distribution
    second: Distribution
    covariance: np.ndarray  # 2 by 2, of (u, v)
    reference: Reference = NORMAL
    limits: tuple[float, float] = (-np.inf, np.inf)  # of the outcome's scale

    @property
    def valid(self) -> bool:
        variances = np.diag(self.covariance)
        semidefinite = self.covariance[0, 1] ** 2 <= variances.prod() * (1 + 1e-9)
        return bool((variances > 0).all() and semidefinite)

    def radius(self, alpha: float, correlation: float) -> float:
        return tube_radius(alpha, correlation, self.reference) * self.reference.shortfall**0.5

    def bounds(self, alpha: float) -> tuple[float, float]:
        errors = np.sqrt(np.diag(self.covariance))
        correlation = np.clip(self.covariance[0, 1] / errors.prod(), -1, 1)
        reach = self.radius(alpha, correlation) * errors
        low = 0.0 - self._largest_gap(self.second, reach[1], self.first, reach[0], correlation)
        high = self._largest_gap(self.first, reach[0], self.second, reach[1], correlation)
        return low, high

    def _largest_gap(
        self, top: Distribution, up: float, bottom: Distribution, down: float, correlation: float
    ) -> float:
        """The largest top quantile less bottom one on an ellipse of half-widths `up`, `down`."""
        q = self.q
        floor, ceiling = self.limits
        # The top quantile is a step function. At each step, go to the ellipse's lowest point.
        steps = np.arange(int(top.rank(q - correlation * up)), int(top.rank(q + up)) + 1)
        starts = top.cumulative[steps] - top.weights[steps]
        heights = top.values[steps]
        starts[0] = -np.inf  # the first step reaches the lowest point of all
        if q + up > 1:  # Past the last observation, only the scale bounds a quantile.
            starts = np.append(starts, 1)
            heights = np.append(heights, ceiling)
        across = np.clip((starts - q) / up, -correlation, 1)
        lowest = correlation * across - np.sqrt((1 - correlation**2) * (1 - across**2))
        places = q + down * lowest
        return float(np.max(heights - np.where(places <= 0, floor, bottom.near(places))))


@dataclass(frozen=True)
class Inversion(Profile):
    """As `Profile`, on the ellipse that holds (u, v) itself, which is larger than it need be."""

    name: ClassVar[str] = "inversion"

    def radius(self, alpha: float, correlation: float) -> float:
        ellipse = float(np.sqrt(-2 * np.log(alpha)))  # chi-squared with two degrees of freedom
        # Its margin absorbs the noise of a few dozen groups, but not of a handful.
        if self.reference == NORMAL:
            return ellipse
        stretch = self.reference.shortfall**0.5
        return stretch * tube_radius(alpha, correlation, self.reference, ellipse / stretch)


@dataclass(frozen=True, eq=False)
class Combined:
    """A signed sum of effects, from their own lopsided intervals (Zou and Donner 2008).

    The distance from each estimate to the end that matters serves as its error, and those errors
    are added as standard errors are: with d those distances and R the estimates' correlations, an
    end of the sum lies sqrt(d' R d) from its estimate. This use of the method is ours.
    """

    signs: np.ndarray
    estimates: np.ndarray
    intervals: Sequence[Any]
    joint: np.ndarray  # the estimates' covariance

    @property
    def covariance(self) -> np.ndarray:
        return np.array([[self.signs @ self.joint @ self.signs]])

    @property
    def reference(self) -> Reference:
        return min((interval.reference for interval in self.intervals), key=lambda law: law.df)

    @property
    def valid(self) -> bool:
        return bool(self.covariance[0, 0] > 0) and all(each.valid for each in self.intervals)

    def bounds(self, alpha: float) -> tuple[float, float]:
        ends = np.array([interval.bounds(alpha) for interval in self.intervals])
        below, above = np.sort(self.signs[:, None] * (ends - self.estimates[:, None])).T
        scale = self.signs / np.sqrt(np.diag(self.joint))
        correlation = self.joint * np.outer(scale, scale)

        def length(errors: np.ndarray) -> float:
            if np.isinf(errors).any():
                return np.inf
            return float(np.sqrt(max(errors @ correlation @ errors, 0)))

        estimate = float(self.signs @ self.estimates)
        return estimate - length(below), estimate + length(above)


Interval = Wald | Profile | Combined

INTERVALS: dict[str, Any] = {kind.name: kind for kind in (Wald, Inversion, Profile)}


def tube_radius(
    alpha: float, correlation: float, reference: Reference = NORMAL, least: float = 0.0
) -> float:
    """How far from a rising staircase through the origin two errors fall, with chance alpha.

    The worst staircase that we have found is an L. Once the errors are made independent, its arms
    meet at an angle whose cosine is their correlation. A point is farther than r from both arms
    if it lies beside one of them on the outside, in the fan behind the corner, or deep inside.
    A radius below `least` is raised to it.

    Examples
    --------
    >>> [round(tube_radius(alpha, 0), 3) for alpha in (0.1, 0.05)]
    [1.728, 2.06]
    """
    correlation = float(np.clip(correlation, -1, 1 - 1e-12))
    fan = 0.5 - np.arccos(correlation) / (2 * np.pi)
    slope = np.sqrt((1 + correlation) / (1 - correlation))

    def excess(radius: float) -> float:
        beside = max(reference.beyond(radius), 1e-300)
        inside = beside - 2 * special.owens_t(special.ndtri(beside), slope)
        return beside + fan * reference.outside(radius) + inside - alpha

    # A straight staircase needs Wald's radius, and no staircase needs twice as much.
    least = max(least, reference.quantile(alpha / 2))
    return least if excess(least) <= 0 else float(optimize.brentq(excess, least, 2 * least + 2))


def split_atom(law: Distribution, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Influence values of the distribution function at each quantile, and the variance of ties.

    Picture the ties at the quantile broken at random, so that exactly q of the weight falls
    below. The influence is the average over all such tie-breaks, and the second array is the
    variance that they would add. That variance is what keeps the interval honest when every
    observation happens to land on one atom.
    """
    cut = law.quantile(q)
    below = law.cdf(cut, strict=True)
    fraction = np.clip((q - below) / (law.cdf(cut) - below), 0, 1)
    tied = law.values[:, None] == cut
    influence = (law.values[:, None] < cut) + tied * fraction - q
    return influence, fraction * (1 - fraction) * (law.weights**2 @ tied)
