"""Whether enough is independent for a normal approximation. The thresholds are ours."""

import numpy as np

from qeetools.estimation import attributes
from qeetools.estimation.analysis import Analysis
from qeetools.estimation.intervals import split_atom
from qeetools.estimation.options import EffectOptions
from qeetools.estimation.small_samples.grouping import closed_groups
from qeetools.estimation.truncation import excess
from qeetools.estimation.variances import VARIANCES, covariance
from qeetools.findings import Finding, found, measured

FEW_GROUPS = 8.5  # at a level, where a t allows for their number
FEW_NEIGHBORHOODS = 12  # where nothing does
AMPLE_MARGIN = 2  # the factor by which the spectral correction raises the variance of noise
FEW_FOR_THE_PLUG_IN = 20


def of_dependence(analysis: Analysis) -> list[Finding]:
    """The network's degrees, if there is one, and the independent groups at each level."""
    findings = []
    network = analysis.setting.network
    if network.counts["ties"]:
        mask = analysis.population.mask
        findings += analysis.setting.once(
            "degrees", mask, lambda: _of_network(network.degrees[mask], analysis.dependence.degrees)
        )
    if analysis.dependence.degrees.any():
        findings += _of_levels(analysis)
    return findings


def of_variance(analysis: Analysis, options: EffectOptions) -> list[Finding]:
    """Whether the variance asked for suits the groups that were named, and the network."""
    variance = VARIANCES[options.variance]
    findings = []
    if analysis.groups is not None and not variance.grouped:
        fact = (
            f"groups={analysis.options.groups!r} has no effect on the {options.variance} "
            "variance, so the standard errors are not clustered by those groups."
        )
        findings.append(found("groups-unused", fact))
    if not variance.positive and not analysis.dependence.closed:
        pieces = analysis.population.size / (1 + analysis.dependence.degrees.mean())
        if pieces < FEW_FOR_THE_PLUG_IN:
            fact = (
                f"The units hold only about {pieces:,.0f} separate neighbourhoods, so the plug-in "
                "variance is often far too small."
            )
            findings.append(found("independent-groups", fact, "Use variance='conservative'."))
    return findings


def _of_network(one_step: np.ndarray, two_step: np.ndarray) -> list[Finding]:
    """Degrees, against the paper's conditions on how fast they may grow with n."""
    n = len(two_step)
    largest = two_step.max()
    mean = two_step.mean()
    pieces = n / (1 + mean)
    lee_song = (1 + largest) * (1 + mean) / np.sqrt(n)
    remainder = (1 + largest) ** 2 * (1 + mean) / n
    rate = (
        "The theory needs this ratio to vanish as n grows; that is sufficient, not necessary, and "
        "it exceeds 1 in the simulations of the method's authors."
    )
    return [
        measured("mean-degree", one_step.mean(), f"The mean degree is {one_step.mean():.1f}."),
        measured("largest-degree", one_step.max(), f"The largest degree is {one_step.max():,}."),
        measured(
            "mean-two-step-degree",
            mean,
            f"A unit depends on {mean:,.1f} others on average, so the {n:,} units hold about "
            f"{pieces:,.0f} separate neighbourhoods.",
            caution=pieces < 50,
        ),
        measured(
            "largest-two-step-degree",
            largest,
            f"The best-connected unit depends on {largest:,} others; the square root of n is "
            f"{np.sqrt(n):,.0f}.",
            caution=largest > np.sqrt(n),
        ),
        measured("lee-song-ratio", lee_song, f"The ratio for normality is {lee_song:.3g}. {rate}"),
        measured(
            "variance-ratio", remainder, f"The ratio for the variance is {remainder:.3g}. {rate}"
        ),
    ]


def _of_levels(analysis: Analysis) -> list[Finding]:
    """How many independent groups each level was seen in, whatever it is that makes them."""
    scores = np.zeros((analysis.population.size, len(analysis.samples)))
    for column, sample in zip(scores.T, analysis.samples):
        column[sample.rows] = sample.distribution.weights
    # With no ties across groups, this is the effective number of them (Kish 1965).
    counts = 1 / np.einsum("ij,ij->j", scores, analysis.dependence @ scores)
    least = _fewest(analysis) if counts.min() < FEW_NEIGHBORHOODS else 0
    return [
        measured(
            "independent-groups",
            count,
            f"The number of independent groups at level {sample.name} is "
            f"{'only ' * bool(count < least)}about {count:,.0f}.",
            level=sample.name,
            serious=count < least,
        )
        for sample, count in zip(analysis.samples, counts)
    ]


def _fewest(analysis: Analysis) -> float:
    """The number of independent groups that a level needs."""
    if closed_groups(analysis) is not None:
        return FEW_GROUPS
    # In a network that mixes well everyone is near everyone, and the correction is generous.
    mask = analysis.population.mask
    margin = analysis.setting.once("excess", mask, lambda: excess(analysis.dependence))
    return FEW_NEIGHBORHOODS if margin < AMPLE_MARGIN else 0


def of_correction(analysis: Analysis, q: np.ndarray) -> list[Finding]:
    """How much of the conservative variance is the spectral correction, at the worst quantile."""
    # The contrast of distribution functions needs no density, so this works on atoms too.
    n = analysis.population.size
    scores = np.zeros((n, len(q)))
    signs = analysis.contrasts.first[0] - analysis.contrasts.second[0]
    for sign, sample in zip(signs, analysis.samples):
        influence = sample.residuals(split_atom(sample.distribution, q)[0])
        scores[sample.rows] += sign * attributes.scores(sample.distribution, influence, n)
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
    return [measured("spectral-correction", worst, fact, advice, caution=worst > 0.75)]
