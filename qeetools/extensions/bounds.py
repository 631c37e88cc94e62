"""The range of quantile effects that missing outcomes leave open. This is ours.

Each end of the range is a difference of two quantiles, of distributions in which the missing
outcomes lie below or above all others. Such a distribution has an atom by construction, so the
ends get an inverted interval, which needs no density.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from qeetools.design.levels import show_apart
from qeetools.diagnostics import shape
from qeetools.diagnostics.shape import listed
from qeetools.errors import QEEError, choose
from qeetools.estimation.analysis import Analysis, Contrasts
from qeetools.estimation.attributes import quantile_levels
from qeetools.estimation.distribution import Distribution
from qeetools.estimation.fit import summed
from qeetools.estimation.inference import infer
from qeetools.estimation.intervals import INTERVALS, split_atom
from qeetools.estimation.options import Call, EffectOptions
from qeetools.estimation.small_samples.cells import least_variance
from qeetools.estimation.small_samples.uncertainty import uncertainty
from qeetools.estimation.variances import VARIANCES
from qeetools.estimation.weights import reweigh
from qeetools.extensions.significance import p_value
from qeetools.findings import issue, works
from qeetools.findings.notes import Addition, ours

#: What each kind of bound assumes, and whose effect it bounds.
METHODS = {
    "worst-case": ours(
        "These bounds (Manski 2003) assume nothing about why outcomes are missing, and are for "
        "everyone analysed, with an outcome or without.",
        Addition("worst-case bounds for missing outcomes", (works.MANSKI,), simulated=True),
    ),
    "lee": ours(
        "These bounds (Lee 2009) assume that exposure moves the chance of having an outcome one "
        "way only: whoever can have one at the level where more are missing would always have one "
        "at the other. They are for a different population: those who would have an outcome at "
        "both levels, and who cannot be named.",
        Addition("trimming bounds for missing outcomes", (works.LEE,), simulated=True),
    ),
}


@dataclass(frozen=True, eq=False)
class Ends:
    """One end of the range, for each contrast and each q, the q varying fastest."""

    estimates: np.ndarray
    terms: list[list[Any]]  # for each row, sums of intervals, one of which holds the true end


@dataclass(frozen=True, eq=False)
class Range:
    """Bounds on quantile effects, with the analysis of all units, measured or not."""

    analysis: Analysis
    options: dict[str, Any]
    q: np.ndarray
    lower: Ends
    upper: Ends
    far: float  # anything farther from zero came from a stand-in for infinity
    shares: tuple[float, ...]  # missing at each level, weighted

    def interval(self, row: int, alpha: float) -> tuple[float, float]:
        """From the lower end of the lower bound's interval to the upper end of the upper's."""
        lows = [summed(terms, alpha)[0] for terms in self.lower.terms[row]]
        highs = [summed(terms, alpha)[1] for terms in self.upper.terms[row]]
        return min(lows, default=np.nan), max(highs, default=np.nan)

    def frame(self) -> pd.DataFrame:
        rows = len(self.lower.estimates)
        alpha = 1 - self.options["confidence"]
        ends = [self.interval(row, alpha) for row in range(rows)]
        numbers = np.column_stack([self.lower.estimates, self.upper.estimates, ends])
        numbers = np.where(np.abs(numbers) > self.far, np.copysign(np.inf, numbers), numbers)
        keys = self.analysis.contrasts.keys
        return pd.DataFrame(
            {key: [value for value in values for _ in self.q] for key, values in keys.items()}
            | {"q": np.resize(self.q, rows)}
            | dict(zip(["lower", "upper", "conf_low", "conf_high"], numbers.T))
        )

    def p_values(self) -> np.ndarray:
        """Of no effect, whatever the missing outcomes are."""
        found = np.full(len(self.lower.terms), np.nan)
        for row, (low, high) in enumerate(zip(self.lower.terms, self.upper.terms)):
            if low and high:
                found[row] = p_value(partial(self.interval, row), 1e-14 * self.far)
        return found

    def notes(self) -> list[str]:
        frame = self.frame()
        notes: list[str] = [METHODS[self.options["method"]]]
        unbounded = np.isinf(frame[["lower", "upper"]]).any(axis=1)
        if unbounded.any():
            notes.append(
                f"At q = {listed(frame['q'][unbounded].unique())} a bound is infinite: q is no "
                "further from 0 or 1 than a level's share missing, so the quantile could be a "
                "missing outcome. Move towards the median, or give limits=."
            )
        if np.isinf(frame.loc[~unbounded, ["conf_low", "conf_high"]]).any(axis=None):
            notes.append("An infinite end is one that these data cannot bound.")
        if frame[["conf_low", "conf_high"]].isna().any(axis=None):
            notes.append("An end is absent where the estimated variance is zero or negative.")
        if not any(self.shares):
            notes.append("No outcome is missing at these levels, so the two bounds meet.")
        variance = VARIANCES[self.options["variance"]]
        if variance.note:
            notes.append(variance.note)
        return [*notes, *self.analysis.notes]

    def missing(self) -> str:
        """How much is missing at each level, in a line."""
        levels = zip(self.shares, show_apart(self.analysis.population.levels))
        *rest, last = (f"{share:.1%} at level {level}" for share, level in levels)
        return f"Outcomes missing (weighted): {', '.join(rest)} and {last}."


def bound(analysis: Analysis, options: EffectOptions, method: str) -> Range:
    """Bound the analysis's contrasts, on the population that includes those with no outcome."""
    choose("method", method, METHODS)
    q = quantile_levels(options.own["q"])
    if analysis.subgroups is not None:
        raise QEEError("Bounds are for one group at a time. Choose it with where=.")
    if analysis.compliers is not None:
        raise QEEError(
            "There are no bounds among compliers. Ask for those on the effect of the offer itself."
        )
    if method == "lee" and len(analysis.samples) > 2:
        raise QEEError("Lee's bounds are for two levels. Compare two, or leave out method=.")
    whole = _with_the_missing(analysis)
    population = whole.population
    missing = np.isnan(whole.outcomes)

    # A distribution holds only finite values, so distant ones stand in for an open end.
    known = np.append(whole.outcomes[population.mask], whole.limits)
    size = float(np.abs(known[np.isfinite(known)]).max()) or 1.0
    bottom, top = (
        reweigh(whole, population, np.where(missing, end, whole.outcomes))
        for end in np.clip(whole.limits, -8 * size, 8 * size)
    )
    measured = [~missing[population.mask][sample.rows] for sample in top.samples]
    shares = tuple(float(s.distribution.weights @ ~seen) for s, seen in zip(top.samples, measured))
    both = replace(whole, parts=(bottom, top))
    kind = "profile" if VARIANCES[options.variance].grouped else "inversion"
    if method == "lee":
        lower, upper = _lee(both, measured, q, options, kind)
    else:
        lower, upper = _worst_case(both, replace(options, own={"q": q, "interval": kind}))
    asked = {
        "q": q,
        "method": method,
        "confidence": options.confidence,
        "variance": options.variance,
        "small_sample": options.small_sample,
    }
    call = Call("bounds = comparison.quantile_bounds", None, asked)
    done = replace(whole, parts=(top,), later_calls=(*whole.later_calls, call))
    return Range(done, asked, q, lower, upper, 4 * size, shares)


def _with_the_missing(analysis: Analysis) -> Analysis:
    """The analysis with its population widened. Its samples are yet to be weighted."""
    measured = analysis.population
    if measured.weighting.gap:
        raise QEEError(f"Bounds cover the units with no outcome too. {measured.weighting.gap}")
    population = measured.with_the_unmeasured()
    # The bounds are the answer to this finding.
    findings = tuple(each for each in analysis.findings if each.code != "missing-outcomes")
    whole = replace(analysis, population=population, findings=findings)
    # Calibrating on a gap that dropping out has caused would even out the shares missing.
    columns = analysis.covariates.values()
    if any(column[measured.unmeasured].isna().any() for column in columns):
        remark = (
            "The bounds do not use the covariates, which are missing for some of the units with "
            "no outcome. Exposure may have caused those gaps too."
        )
        whole = replace(whole, covariates={}, remarks=(*whole.remarks, remark))
    return whole


def _worst_case(both: Analysis, options: EffectOptions) -> tuple[Ends, Ends]:
    """`both` has each level with its missing outcomes at the bottom, then each with them on top."""
    own = both.contrasts
    sides = np.eye(2)
    contrasts = Contrasts(np.kron(sides, own.first), np.kron(sides[::-1], own.second))
    fit = infer(replace(both, contrasts=contrasts), options)
    issue(shape.of_absent(fit))
    found = iter(fit.sums)
    terms = [[] if np.isnan(end) else [next(found)] for end in fit.bounds[0]]
    estimates = fit.values[0] - fit.values[1]
    half = len(terms) // 2
    return Ends(estimates[:half], terms[:half]), Ends(estimates[half:], terms[half:])


def _lee(
    both: Analysis, measured: list[np.ndarray], q: np.ndarray, options: EffectOptions, kind: str
) -> tuple[Ends, Ends]:
    """Trim both levels to the share s that has an outcome at the level where fewer have one.

    A level is then at its lowest with the missing on top and only the lowest s kept, and at its
    highest with the missing at the bottom and only the highest s kept. The data may mistake which
    level has fewer outcomes, so each is given that part in turn, and the interval spans both.
    """
    weights = [sample.distribution.weights for sample in both.samples[2:]]
    shares = [float(np.clip(w @ seen, 0, 1)) for w, seen in zip(weights, measured)]
    # For each end, the two samples compared: 0 and 1 are at their highest, 2 and 3 at their lowest.
    first = int(both.contrasts.first.argmax())
    second = int(both.contrasts.second.argmax())
    pairs = [(first + 2, second), (first, second + 2)]

    # The trimmed distributions, and the scores of their distribution functions at each q.
    columns = np.arange(8 * len(q)).reshape(2, 4, len(q))  # axes (level with fewer, sample, q)
    influences = [np.zeros((len(sample.rows), columns.size)) for sample in both.samples]
    ties = np.zeros(columns.size)
    least = np.zeros(columns.size)
    trimmed = {}
    for (fewer, share), (place, sample) in product(enumerate(shares), enumerate(both.samples)):
        law = sample.distribution
        own = columns[fewer, place]
        highest = place < 2
        start = 1 - share if highest else 0.0
        influence, tied = split_atom(law, start + q * share)
        influences[place][:, own] += influence / share
        # An error in the share moves the place at which the quantile is read.
        influences[fewer + 2][:, own] += np.outer(measured[fewer] - share, highest - q) / share
        ties[own] = tied / share**2
        least[own] = least_variance(law, start + q * share) / share**2
        kept = np.diff(np.clip(law.cumulative, start, start + share), prepend=start)
        trimmed[fewer, place] = Distribution(law.values[kept > 1e-12], kept[kept > 1e-12])
    spread = uncertainty(both, influences, ties, options, least=least)

    # The lower end of the range, and then the upper.
    ends = []
    for pair in pairs:
        terms = []
        reference = spread.reference(pair)
        for point in range(len(q)):
            found = []
            for fewer in (0, 1):
                used = columns[fewer, pair, point]
                block = spread.vcov[np.ix_(used, used)]
                laws = (trimmed[fewer, s] for s in pair)
                found.append(INTERVALS[kind](q[point], *laws, block, reference, both.limits))
            valid = all(interval.valid for interval in found)
            terms.append([[(1, interval)] for interval in found] if valid else [])
        top, bottom = (trimmed[int(np.argmin(shares)), place].quantile(q) for place in pair)
        ends.append(Ends(top - bottom, terms))
    return ends[0], ends[1]
