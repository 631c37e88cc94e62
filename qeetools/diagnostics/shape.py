"""When the outcome's shape defeats a normal approximation. The rules are ours, by simulation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qeetools.design.levels import show_points
from qeetools.estimation.analysis import Analysis, Sample
from qeetools.estimation.attributes import Attribute
from qeetools.estimation.fit import NEGATIVE, ZERO, Fit
from qeetools.estimation.small_samples.smoothness import REACH, Smoothness
from qeetools.findings import Finding, found, measured
from qeetools.numerics.indices import bincount, sums

# A 95% interval loses about a quarter of the square of the estimate's skewness in coverage. Samples
# understate skewness, and most of all in the draws that miss.
MAX_SKEWNESS = 0.25  # were all levels of one shape
MAX_OWN_SKEWNESS = 0.5  # from each level's own moments, which are far noisier
_TINY = 1e-200
MAX_JUMP = 1.3  # the factor by which a standard error may change as a cut crosses a jump


_FAILURES = {
    NEGATIVE: (
        "The plug-in variance is negative, so there is no standard error or interval where the "
        "result says so.",
        "Use variance='conservative', which cannot be negative.",
    ),
    ZERO: (
        "The estimated variance is zero, so there is no interval where the result says so.",
        "Either the outcome does not vary there, or every unit depends on every other.",
    ),
}


def listed(points: Any) -> str:
    """Numbers for a message, the first few only."""
    words = ", ".join(show_points(points)[:9])
    return words + (f" and {len(points) - 9} more" if len(points) > 9 else "")


def of_fit(analysis: Analysis, fit: Fit) -> list[Finding]:
    """Intervals that are absent, and those that the outcome's shape puts in doubt."""
    findings = []
    if fit.atoms:
        example = next(iter(fit.atoms.values()))
        fact = f"The outcome has no density at q = {listed(list(fit.atoms))}: {example}."
        findings.append(found("no-density", fact))
    if fit.attribute.q is None:
        findings += _of_average(analysis, fit)
    low, high = fit.bounds
    exact = (low == high) & (low != 0) & np.isfinite(low)
    if exact.any():
        points = np.unique(np.asarray(fit.points)[exact])
        at = (
            ""
            if fit.attribute.key == "attribute"
            else f" at {fit.attribute.key} = {listed(points)}"
        )
        findings.append(found("zero-width", f"The interval{at} has zero width."))
    return findings + of_absent(fit)


def of_absent(fit: Fit) -> list[Finding]:
    """Why any interval is absent."""
    failures = [words for reason, words in _FAILURES.items() if reason in fit.reasons]
    return [found("no-interval", *words) for words in failures]


def of_atoms(analysis: Analysis, q: np.ndarray) -> list[Finding]:
    """Repeated values, and the quantiles that they disturb."""
    findings = []
    for sample in analysis.samples:
        level = sample.name
        check = Smoothness(sample.distribution, level)
        mass = check.mass.max(initial=0)
        fact = f"No outcome occurs three times or more at level {level}."
        if mass:
            fact = (
                f"The value {check.atoms[check.mass.argmax()]:g} holds {mass:.1%} at level {level}."
            )
        disturbed = q[[check.atom(point) is not None for point in q]]
        advice = f"Wald's interval is unsafe at q = {listed(disturbed)}; the default avoids it."
        findings.append(
            measured("largest-atom", mass, fact, advice, level=level, caution=disturbed.size > 0)
        )
    return findings


def _of_average(analysis: Analysis, fit: Fit) -> list[Finding]:
    """Thin tails, rare or extreme outcomes, and a cut that lies beside a jump."""
    samples = analysis.samples
    attribute = fit.attribute
    groups = fit.groups
    laws = [sample.distribution for sample in samples]
    influences = [attribute.measure(law)[1] for law in laws]
    points = np.asarray(attribute.points)
    findings = []
    thin = np.zeros(len(points), dtype=bool)
    if attribute.tail is not None:
        thin = np.min([attribute.tail(law) * law.effective_size for law in laws], axis=0) < 5
    if thin.any():
        fact = (
            f"At {listed(points[thin])}, a level has fewer than five effective observations in "
            "the tail, so the interval may be too narrow."
        )
        findings.append(found("thin-tail", fact))
    lopsided = _lopsided(analysis, fit, influences) & ~thin
    if lopsided.any():
        at = "" if attribute.key == "attribute" else f" at {listed(points[lopsided])}"
        fact = (
            f"The effect on {attribute.words}{at} rests on a few rare or extreme outcomes, so "
            "the interval may be too narrow or off centre."
        )
        findings.append(found("extreme-outcomes", fact))
    if attribute.at_cut is not None:
        codes = None if groups is None else groups.codes
        jumps = np.any([_beside_jump(sample, attribute, codes) for sample in samples], axis=0)
        if jumps.any():
            fact = (
                f"At q = {listed(points[jumps])} the tail ends near a jump between repeated "
                "values, so the interval may be too narrow."
            )
            way_out = (
                "Move q away from the jump, or compare the shares on either side of it with "
                "distribution_effect()."
            )
            findings.append(found("thin-tail", fact, way_out))
    return findings


def _lopsided(analysis: Analysis, fit: Fit, influences: Sequence[np.ndarray]) -> np.ndarray:
    """For each point, whether the estimate of any contrast is skewed.

    Levels of one size and shape cancel each other's skewness, however large it is, unless the
    attribute is a ratio. A small level often lacks its extremes, so the shape is taken from all the
    levels together. A variance with a margin, as the spectral correction gives, absorbs some skew.
    """
    codes = fit.groups.codes if fit.groups is not None and fit.groups.drawn else None
    sizes, second, third = [], [], []
    for sample, influence in zip(analysis.samples, influences):
        shares, means = _by_group(codes, sample, influence)
        centred = means - shares @ means
        sizes.append(1 / (shares @ shares))
        second.append(shares @ centred**2)
        third.append(shares @ centred**3)
    size = np.array(sizes)
    contrasts = analysis.contrasts.first - analysis.contrasts.second
    lopsided = np.zeros(influences[0].shape[1], dtype=bool)
    for signs, reported in zip(contrasts, fit.variance.reshape(len(contrasts), -1)):
        used = np.abs(signs)
        total = used @ size
        pooled = used * size / total
        shape = np.abs(pooled @ third) / np.maximum(pooled @ second, _TINY) ** 1.5
        imbalance = abs(signs @ size**-2) / (used @ (1 / size)) ** 1.5
        if fit.attribute.ratio:
            imbalance = size[signs != 0].min() ** -0.5
        plain = np.maximum(used / size @ second, _TINY)
        variance = np.fmax(plain, reported)
        common = shape * imbalance * (plain / variance) ** 1.5
        own = np.abs(signs / size**2 @ third) / variance**1.5
        lopsided |= (common > MAX_SKEWNESS) & (shape > 2.5 * np.sqrt(6 / total))
        lopsided |= own > MAX_OWN_SKEWNESS
    return lopsided


def _by_group(
    groups: np.ndarray | None, sample: Sample, influence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's weight and mean influence; with no groups, each unit's."""
    weights = sample.distribution.weights
    if groups is None:
        return weights, influence
    codes = np.unique(groups[sample.rows], return_inverse=True)[1]
    shares = bincount(codes, weights)
    totals = sums(codes, weights[:, None] * influence, len(shares))
    return shares, totals / np.maximum(shares, 1e-300)[:, None]


def _error(groups: np.ndarray | None, sample: Sample, influence: np.ndarray) -> np.ndarray:
    shares, means = _by_group(groups, sample, influence)
    return np.sqrt(shares**2 @ (means - shares @ means) ** 2)


def _beside_jump(sample: Sample, attribute: Attribute, groups: np.ndarray | None) -> np.ndarray:
    """Whether the standard error would be far larger had the cut fallen on the next atom."""
    law = sample.distribution
    q = np.asarray(attribute.points)
    check, cut = Smoothness(law, sample.name), law.quantile(q)
    if attribute.at_cut is None or not len(check.atoms):
        return np.zeros(len(q), dtype=bool)
    sides = [law.values[:, None] < cut, law.values[:, None] <= cut]
    errors = [_error(groups, sample, 1.0 * side) for side in sides]
    reach = REACH * np.maximum(np.max(errors, axis=0), np.sqrt(q * (1 - q) / law.effective_size))
    own, *others = (
        _error(None, sample, attribute.at_cut(law, law.near(q + shift)))
        for shift in (0, -reach, reach)
    )
    on_atom = np.array([check.atom(point) is not None for point in q])
    return on_atom & (np.max(others, axis=0) > MAX_JUMP * own)
