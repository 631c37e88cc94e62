"""Reasons to doubt an analysis. The thresholds are our rules of thumb, set by simulation."""

from dataclasses import dataclass

import numpy as np

from qeetools.design.levels import show
from qeetools.errors import (
    DependenceWarning,
    MissingOutcomeWarning,
    OverlapWarning,
    QEEWarning,
    warn,
)
from qeetools.estimation.analysis import Analysis
from qeetools.estimation.balance import unmatched
from qeetools.estimation.doubts import listed
from qeetools.estimation.intervals import split_atom
from qeetools.estimation.samples import Sample
from qeetools.estimation.smoothness import Smoothness
from qeetools.estimation.variances import covariance


@dataclass(frozen=True)
class Finding:
    """One measurement, how much it matters, and a sentence that says so."""

    check: str
    level: str
    value: float
    status: str  # "ok", "caution", "serious" or "not judged"
    sentence: str
    category: type[QEEWarning]


def _judge(
    check: str,
    level: str,
    value: float,
    fact: str,
    advice: str = "",
    *,
    caution: bool | np.bool_ = False,
    serious: bool | np.bool_ = False,
    category: type[QEEWarning] = OverlapWarning,
) -> Finding:
    if serious or caution:
        status = "serious" if serious else "caution"
        return Finding(check, level, float(value), status, f"{fact} {advice}", category)
    return Finding(check, level, float(value), "ok" if advice else "not judged", fact, category)


def raise_serious(findings: list[Finding]) -> list[str]:
    """Warn of each serious finding, and return what was said."""
    serious = {f.sentence: f.category for f in findings if f.status == "serious"}
    for sentence, category in serious.items():
        warn(sentence, category)
    return list(serious)


def sentences(findings: list[Finding]) -> list[str]:
    """The findings that call for attention, the serious ones first."""
    return [
        f"{status.capitalize()}: {finding.sentence}"
        for status in ("serious", "caution")
        for finding in findings
        if finding.status == status
    ] or ["No check calls for attention."]


def of_all(analysis: Analysis, q: np.ndarray) -> list[Finding]:
    """Every check, with those of atoms and of the spectral correction made at the quantiles q."""
    return [
        *of_weights(analysis),
        *_of_atoms(analysis, q),
        *of_dependence(analysis),
        *_of_correction(analysis, q),
    ]


def of_weights(analysis: Analysis) -> list[Finding]:
    """Overlap, effective sample size, the largest weight, covariates and missing outcomes."""
    findings, population = [], analysis.population
    for sample in analysis.samples:
        findings += _of_level(sample)
    findings += _of_balance(analysis) + _of_missing(analysis)
    if population.draws:
        error = population.simulation_error
        fact = f"The rarest simulated propensity has a relative error of {error:.0%}."
        advice = "Ask for more draws, or leave out the rarest units with trim=."
        findings.append(
            _judge(
                "propensity error",
                "",
                error,
                fact,
                advice,
                caution=error > 0.1,
                serious=error > 0.3,
            )
        )
    return findings


def _of_level(sample: Sample) -> list[Finding]:
    level, chances, law = sample.name, sample.propensities, sample.distribution
    size, largest, rarest = law.effective_size, law.weights.max(), chances.min()
    # Such units are usually absent from the level, so the weights that were seen look harmless.
    # They can shift the distribution function by their share, whose standard error is at most
    # 0.5 / sqrt(size).
    rare = min(0.02, 20 / len(chances))
    unseen = np.mean(chances < rare)
    remedy = "Compare commoner levels, or use trim=, which changes the estimand."
    findings = [
        _judge(
            "smallest propensity",
            level,
            rarest,
            f"The smallest propensity for level {level} is {rarest:.2g}"
            + (f", and {unseen:.1%} of units are below {rare:.2g}." if unseen else "."),
            f"Such units are seldom seen there, so the estimate may not speak for them. {remedy}",
            caution=rarest < rare,
            serious=unseen > 0.25 / np.sqrt(size),
        ),
        _judge(
            "effective sample size",
            level,
            size,
            f"The {len(law.values):,} units at level {level} count as {size:,.0f} equally "
            "weighted ones.",
            f"Intervals rest on a normal approximation that needs more. {remedy}",
            caution=size < 100,
            serious=size < 30,
        ),
        _judge(
            "largest weight",
            level,
            largest,
            f"The heaviest unit at level {level} carries {largest:.1%} of the weight.",
            f"The result leans on that one outcome. {remedy}",
            caution=largest > 0.05,
            serious=largest > 0.1 and size >= 30,
        ),
    ]
    if sample.calibration is not None:
        columns = sample.calibration.covariates.shape[1]
        findings.append(
            _judge(
                "covariate columns",
                level,
                columns,
                f"Level {level} has {size / columns:,.0f} effective units for each of {columns} "
                "covariate columns.",
                "So many covariates add noise, and the interval may be too narrow. Use fewer.",
                caution=size < 10 * columns,
                serious=size < 5 * columns,
            )
        )
    return findings


def _of_balance(analysis: Analysis) -> list[Finding]:
    """The levels that lack a kind of unit which matters to the outcome."""
    return [
        _judge(
            "unmatched covariates",
            level,
            shift,
            f"Level {level} lacks a kind of unit that the covariates single out, which may "
            f"shift its mean by {shift:,.1f} standard errors.",
            "No weights can make up for that, and the interval may miss. Merge the rare category "
            "with a like one, or leave that covariate out.",
            serious=True,
        )
        for level, shift in unmatched(analysis).items()
    ]


def _of_missing(analysis: Analysis) -> list[Finding]:
    # Unweighted shares would differ merely because well-connected units are exposed more often.
    population = analysis.population
    shares, variances = np.zeros((2, len(population.levels)))
    for which, chances in enumerate(population.chances):
        seen = (analysis.observed == which) & (population.mask | population.unmeasured)
        weights, missing = 1 / chances[seen], population.unmeasured[seen]
        weights /= weights.sum()
        shares[which] = weights @ missing
        variances[which] = weights**2 @ (missing - shares[which]) ** 2
    findings = []
    for which, (level, share) in enumerate(zip(population.levels, shares)):
        best = min(set(range(len(shares))) - {which}, key=lambda other: shares[other])
        chance = 3 * np.sqrt(variances[which] + variances[best])
        there = "the other level" if len(shares) == 2 else f"level {show(population.levels[best])}"
        findings.append(
            _judge(
                "missing outcomes",
                show(level),
                share,
                f"At level {show(level)}, {share:.1%} of outcomes are missing (weighted), against "
                f"{shares[best]:.1%} at {there}.",
                "If exposure affects who has an outcome, the effect is biased, and the interval "
                "does not allow for that. See quantile_bounds() for what remains possible.",
                caution=share > 0.05,
                serious=share - shares[best] > max(chance, 0.01),
                category=MissingOutcomeWarning,
            )
        )
    return findings


def _of_atoms(analysis: Analysis, q: np.ndarray) -> list[Finding]:
    """Repeated values, and the quantiles that they disturb."""
    findings = []
    for sample in analysis.samples:
        level, check = sample.name, Smoothness(sample.distribution, sample.name)
        mass = check.mass.max(initial=0)
        fact = f"No outcome occurs three times or more at level {level}."
        if mass:
            fact = (
                f"The value {check.atoms[check.mass.argmax()]:g} holds {mass:.1%} at level {level}."
            )
        disturbed = q[[check.atom(point) is not None for point in q]]
        advice = f"Wald's interval is unsafe at q = {listed(disturbed)}; the default avoids it."
        findings.append(
            _judge("largest atom", level, mass, fact, advice, caution=disturbed.size > 0)
        )
    return findings


def of_dependence(analysis: Analysis) -> list[Finding]:
    """The network's degrees and, unless they are in doubt already, the clusters at each level."""
    degrees = np.diff(analysis.setting.network.adjacency.indptr)[analysis.population.mask]
    findings = _of_network(degrees, analysis.dependence.degrees)
    doubted = any(finding.status == "serious" for finding in findings)
    if analysis.setting.scheme.clusters is not None and not doubted:
        findings += _of_clusters(analysis)
    return findings


def _of_network(one_step: np.ndarray, two_step: np.ndarray) -> list[Finding]:
    """Degrees, against the paper's conditions on how fast they may grow with n."""
    n, largest, mean = len(two_step), two_step.max(), two_step.mean()
    pieces = n / (1 + mean)
    lee_song = (1 + largest) * (1 + mean) / np.sqrt(n)
    remainder = (1 + largest) ** 2 * (1 + mean) / n
    rate = (
        "The paper needs this ratio to vanish as n grows; that is sufficient, not necessary, and "
        "it exceeds 1 in the paper's own simulations."
    )
    return [
        _judge("mean degree", "", one_step.mean(), f"The mean degree is {one_step.mean():.1f}."),
        _judge("largest degree", "", one_step.max(), f"The largest degree is {one_step.max():,}."),
        _judge(
            "mean two-step degree",
            "",
            mean,
            f"A unit depends on {mean:,.1f} others on average, so the {n:,} units hold about "
            f"{pieces:,.0f} separate neighbourhoods.",
            "The variance is then poorly estimated: the plug-in is often far too small or "
            "negative, and the conservative interval has no guarantee.",
            caution=pieces < 50,
            serious=pieces < 20,
            category=DependenceWarning,
        ),
        _judge(
            "largest two-step degree",
            "",
            largest,
            f"The best-connected unit depends on {largest:,} others; the square root of n is "
            f"{np.sqrt(n):,.0f}.",
            "The paper's normal approximation asks for far fewer than that root. If one hub's "
            "treatment moves many outcomes, the interval can fail.",
            caution=largest > np.sqrt(n),
            serious=largest > n / 3 and pieces >= 20,
            category=DependenceWarning,
        ),
        _judge(
            "Lee-Song ratio", "", lee_song, f"The ratio for normality is {lee_song:.3g}. {rate}"
        ),
        _judge(
            "variance ratio",
            "",
            remainder,
            f"The ratio for the variance is {remainder:.3g}. {rate}",
        ),
    ]


def _of_clusters(analysis: Analysis) -> list[Finding]:
    """The levels that were seen in only a few clusters, however many the design has."""
    findings = []
    for sample in analysis.samples:
        level, weights = sample.name, np.zeros(analysis.population.size)
        weights[sample.rows] = sample.distribution.weights
        # With no ties across clusters, this is the effective number of them (Kish 1965).
        groups = 1 / (weights @ (analysis.dependence @ weights))
        fact = f"The number of independent groups at level {level} is only about {groups:.0f}."
        advice = (
            "So few clusters cannot show how much clusters differ. The interval allows for that "
            "only if their averages are roughly normal. More units in them would not help."
        )
        findings.append(
            _judge(
                "independent groups",
                level,
                groups,
                fact,
                advice,
                serious=groups < 8.5,
                category=DependenceWarning,
            )
        )
    return [finding for finding in findings if finding.status != "ok"]


def _of_correction(analysis: Analysis, q: np.ndarray) -> list[Finding]:
    """How much of the conservative variance is the spectral correction, at the worst quantile."""
    # The contrast of distribution functions needs no density, so this works on atoms too.
    scores, contrasts = np.zeros((analysis.population.size, len(q))), analysis.contrasts
    for sign, sample in zip(contrasts.first[0] - contrasts.second[0], analysis.samples):
        sample.add_scores(scores, sign * sample.residuals(split_atom(sample.distribution, q)[0]))
    plain, safe = (
        np.diag(covariance(scores, analysis.dependence, kind))
        for kind in ("plug-in", "conservative")
    )
    added = np.divide(safe - plain, safe, out=np.zeros(len(q)), where=safe > 1e-12)
    worst = max(added.max(), 0)
    fact = (
        f"The spectral correction makes up {worst:.0%} of the conservative variance at "
        f"q = {q[added.argmax()]:g}, and no more at the other quantiles."
    )
    advice = (
        "The plug-in variance is negative there; use only the conservative one."
        if worst > 1
        else "The plug-in variance is far smaller, and should not be trusted here."
    )
    return [_judge("spectral correction", "", worst, fact, advice, caution=worst > 0.75)]
