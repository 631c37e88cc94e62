"""Whether a quantile has a density that Wald's interval can lean on. The rule is ours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from qeetools.estimation.analysis import Analysis
from qeetools.estimation.distribution import Distribution
from qeetools.estimation.small_samples.grouping import blocked_groups, why_lumpy
from qeetools.estimation.variances import Variance
from qeetools.numerics.indices import bincount, reduceat
from qeetools.numerics.patterns import renumber

REACH = 2.5  # standard errors of the distribution function, on either side of q
ATOM = 0.25  # the weight of repeats that makes an atom, in the same standard errors
MIN_BEYOND = 20  # effective observations in the thinner tail
MAX_DENSITY_ERROR = 0.15  # relative standard error of the kernel density
GAP_LEVEL = 1e-3  # how rarely smooth outcomes are mistaken for a gap


class Smoothness:
    """Looks at one level's distribution near a quantile, always with the default bandwidth."""

    def __init__(self, law: Distribution, name: str) -> None:
        self.name = name
        self.law = law
        self.size = law.effective_size
        self.bandwidth = law.bandwidth()
        self.atoms = self.mass = self.excess = np.empty(0)
        # One heavy observation is a problem of overlap, and one tie may be chance.
        if not (law.values[2:] == law.values[:-2]).any():
            return
        starts = np.flatnonzero(np.diff(law.values, prepend=-np.inf))
        mass = reduceat(np.add, law.weights, starts)
        repeated = np.diff(starts, append=len(law.values)) >= 3
        self.atoms = law.values[starts[repeated]]
        self.mass = mass[repeated]
        # An atom's weight, beyond that of its heaviest observation.
        self.excess = (mass - reduceat(np.maximum, law.weights, starts))[repeated]

    def atom(self, q: float) -> str | None:
        """Describe the heaviest atom that disturbs this quantile or its density, if any does."""
        if not len(self.atoms):
            return None
        error = self._error(q)
        low, centre, high = self.law.near([q - REACH * error, q, q + REACH * error])
        low = min(low, centre - self.bandwidth)
        high = max(high, centre + self.bandwidth)
        near = (self.atoms >= low) & (self.atoms <= high) & (self.excess > ATOM * error)
        if not near.any():
            return None
        heaviest = np.argmax(self.mass * near)
        return f"an atom at {self.atoms[heaviest]:.6g} holds {self.mass[heaviest]:.1%}"

    def doubt(self, q: float) -> str | None:
        """Say why the density at this quantile is unreliable although there is no atom."""
        if self.size * min(q, 1 - q) < MIN_BEYOND or self.bandwidth == 0:
            return "few observations lie beyond the quantile"
        reach = REACH * self._error(q)
        low, centre, high = self.law.near([q - reach, q, q + reach])
        terms = self.law.kernel_terms(centre, "epanechnikov", self.bandwidth)
        density = terms.sum()
        if np.sqrt(terms @ terms) > MAX_DENSITY_ERROR * density:
            return "few observations lie near the quantile"
        # If the density were right, the distance spanned by this many observations would be gamma.
        count = reach * self.size
        longest = 1.1 * special.gammainccinv(count, GAP_LEVEL) / (self.size * density)
        if max(high - centre, centre - low) > longest:
            return "the outcomes thin out beside the quantile"
        return None

    def _error(self, q: float) -> float:
        """The binomial standard error of the distribution function at its q-th quantile."""
        return float(np.sqrt(q * (1 - q) / self.size))


def why_no_density(analysis: Analysis, variance: Variance) -> str | None:
    """A reason, if the groups or blocks give one, to doubt the density at every quantile."""
    lumpy = why_lumpy(analysis) if variance.networked else None
    if lumpy or not variance.grouped:
        return lumpy
    blocked = blocked_groups(analysis)
    return _why_apart(analysis) if blocked and blocked.cells else None


def _why_apart(analysis: Analysis) -> str | None:
    """Say so if a level's outcomes spread less within a block than the kernel reaches.

    The kernel then smooths over the gaps between blocks, and a variance taken within them has no
    margin to absorb the error in the density.
    """
    blocks = analysis.setting.scheme.blocks
    assert blocks is not None
    for sample in analysis.samples:
        law = sample.distribution
        codes, first = renumber(blocks[analysis.population.mask][sample.rows])
        means = bincount(codes, law.values) / bincount(codes)
        squares = np.sum((law.values - means[codes]) ** 2)
        if squares < (len(codes) - len(first)) * law.bandwidth() ** 2:
            return "the blocks lie too far apart for a density"
    return None


@dataclass(frozen=True)
class Choice:
    """The interval for one difference of quantiles. On an atom only Wald's has a standard error."""

    kind: str
    reason: str
    atom: str
    scored: bool


def choose_interval(
    levels: Sequence[Smoothness], q: float, asked: str, lumpy: str | None, free: str
) -> Choice:
    """`lumpy` is a reason, if there is one, to doubt the density at every quantile.

    `free` is the interval that "auto" takes where it cannot lean on a density.
    """
    atom = _objection(levels, Smoothness.atom, q)
    scored = not atom and all(level.bandwidth > 0 for level in levels)
    if asked != "auto":
        return Choice(asked, "asked for", atom, scored)
    doubt = atom or lumpy or _objection(levels, Smoothness.doubt, q)
    if doubt:
        return Choice(free, doubt, atom, scored)
    return Choice("wald", "smooth near the quantile", atom, scored)


def _objection(
    levels: Sequence[Smoothness], check: Callable[[Smoothness, float], str | None], q: float
) -> str:
    """What the check finds at the first level where it finds anything."""
    for level in levels:
        why = check(level, q)
        if why:
            return f"{why} at level {level.name}"
    return ""
