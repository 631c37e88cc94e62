"""From each part's terms to the rows of an effect among compliers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from qeetools.errors import QEEError, generator
from qeetools.estimation import attributes
from qeetools.estimation.additions.bands import Band
from qeetools.estimation.analysis import Analysis
from qeetools.estimation.attributes import Attribute
from qeetools.estimation.fit import NEGATIVE, ZERO, Fit, summed
from qeetools.estimation.inference import infer
from qeetools.estimation.intervals import Combined
from qeetools.estimation.options import EffectOptions
from qeetools.estimation.small_samples.smoothness import why_no_density
from qeetools.estimation.small_samples.uncertainty import Uncertainty, uncertainty
from qeetools.estimation.variances import VARIANCES
from qeetools.extensions.compliers.distributions import sides
from qeetools.extensions.compliers.first_stage import FirstStage
from qeetools.extensions.compliers.intervals import Unbounded
from qeetools.extensions.compliers.terms import Averages, Effects, Quantiles, Term
from qeetools.findings import issue

#: The attributes whose tests need no division by the share of compliers.
SUPPORTED: dict[str, type[Effects]] = {
    "quantile": Quantiles,
    "spread": Quantiles,
    "mean": Averages,
    "distribution": Averages,
    "tail-share": Averages,
}

Signed = list[tuple[float, Term]]  # an effect, as a signed sum of terms


@dataclass(frozen=True, eq=False, kw_only=True)
class ComplierFit(Fit):
    """Effects among compliers, with each part's share of them."""

    stages: tuple[FirstStage, ...]

    def lines(self) -> list[str]:
        return [stage.line(self.options.alpha) for stage in self.stages]

    def frame(self) -> pd.DataFrame:
        frame = super().frame()
        alpha = self.options.alpha
        shares = {stage.group: (stage.share, *stage.bounds(alpha)) for stage in self.stages}
        groups = frame["group"] if "group" in frame else [None] * len(frame)
        names = ["complier_share", "complier_share_low", "complier_share_high"]
        frame[names] = [shares.get(group, (np.nan,) * 3) for group in groups]
        return frame


def fit_of(analysis: Analysis, options: EffectOptions) -> Fit:
    """The effects of any analysis, whether among compliers or not."""
    compliers = analysis.compliers
    if compliers is None:
        return infer(analysis, options)
    seen = analysis.population.mask & (analysis.observed >= 0)
    if (compliers.taken == (analysis.observed == compliers.offered))[seen].all():
        # Everyone did as assigned, so the compliers are the population.
        fit = infer(analysis, options)
        stages = first_stages(analysis, options)
    else:
        fit, stages = _infer(analysis, options)
    issue(finding for stage in stages for finding in stage.findings())
    known = {field.name: getattr(fit, field.name) for field in fields(fit)}
    known["attribute"] = replace(fit.attribute, title=f"{fit.attribute.title} among compliers")
    return ComplierFit(**known, stages=stages)


def first_stages(analysis: Analysis, options: EffectOptions) -> tuple[FirstStage, ...]:
    """Each part's share of compliers, with the variance that the options ask for."""
    parts = _parts(analysis, attributes.named("mean", {}), options, Effects)
    return _stages(analysis, *_covariance(analysis, parts, options))


def _infer(analysis: Analysis, options: EffectOptions) -> tuple[Fit, tuple[FirstStage, ...]]:
    attribute = _attribute(options)
    rng = None if options.rng is None else generator(options.rng)
    parts = _parts(analysis, attribute, options, SUPPORTED[options.attribute])
    spread, places = _covariance(analysis, parts, options)
    stages = _stages(analysis, spread, places)
    vcov = spread.vcov

    # Each part's terms, with their vectors set among all the parts' columns.
    terms = []
    for part, stage, own in zip(parts, stages, places):
        among = np.eye(len(vcov))[own]
        terms.append([_placed(term, among) for term in part.terms(vcov[own, own], stage)])

    # Each row: its two sides, and the terms of which it is the sum.
    across = np.eye(parts[0].points) if attribute.across is None else attribute.across
    estimates = np.hstack([part.estimates for part in parts])
    contrasts = analysis.contrasts
    values = []
    rows = []
    for first, second in zip(contrasts.first, contrasts.second):
        for points in across:
            values.append([_total(np.outer(points, side), estimates) for side in (first, second)])
            signs = np.outer((first - second)[::2], points)  # axes (part, point)
            used = list(zip(*np.nonzero(signs)))
            signed = [(signs[part, point], terms[part][point]) for part, point in used]
            effects = [-np.diff(parts[part].estimates[point])[0] for part, point in used]
            rows.append(_combined(signed, effects, vcov))

    failures = [_failure(row, options) for row in rows]
    usable = [row for row, failure in zip(rows, failures) if not failure]
    band = _band([pair for row in usable for pair in row], vcov, rng, options.simultaneous)
    bounds = np.full((2, len(rows)), np.nan)
    for place, row in enumerate(rows):
        if not failures[place]:
            shared = band or _band(row, vcov, rng, len(row) > 1)
            alpha = options.alpha if shared is None else shared.pointwise(options.alpha)
            bounds[:, place] = summed(_sum(row), alpha)

    # Where the outcome is constant there is no interval, but a test can use the estimate.
    testable = ("", ZERO) if attribute.q is None else ("",)
    fit = Fit(
        attribute=attribute,
        options=options,
        keys=contrasts.keys,
        values=np.transpose(values),
        variance=np.array([_variance(row, vcov) for row in rows]),
        bounds=bounds,
        df=np.array([min(term.interval.reference.df for _, term in row) for row in rows]),
        intervals=tuple(row[0][1].kind for row in rows),
        reasons=tuple(failure or row[0][1].reason for row, failure in zip(rows, failures)),
        band=band,
        sums=tuple(_sum(row) for row, failure in zip(rows, failures) if failure in testable),
        groups=spread.groups,
        atoms={},
        remarks=spread.notes,
    )
    return fit, stages


def _attribute(options: EffectOptions) -> Attribute:
    """The attribute asked for, if an interval can be had for it that survives weak take-up."""
    attribute = attributes.named(options.attribute, dict(options.own))
    if options.attribute not in SUPPORTED:
        raise QEEError(
            f"Among compliers there is no effect on {attribute.words}: we have no interval for it "
            f"that holds when few comply. Choose from {', '.join(SUPPORTED)}, or ask it of the "
            "offer itself."
        )
    if not attribute.normalised:
        raise QEEError("The Wald ratio is a ratio of Hájek means. Use estimator='hajek'.")
    if attribute.q is not None and attribute.interval == "wald":
        raise QEEError(
            "Wald's interval divides by the share of compliers, and can be narrow and wrong when "
            "few comply. Among compliers, use interval='auto', which inverts a test."
        )
    return attribute


def _parts(
    analysis: Analysis, attribute: Attribute, options: EffectOptions, kind: type[Effects]
) -> list[Effects]:
    compliers = analysis.compliers
    assert compliers is not None
    lumpy = attribute.q is not None and bool(why_no_density(analysis, VARIANCES[options.variance]))
    parts = []
    for place, part in enumerate(analysis.parts):
        pair = compliers.distributions[2 * place : 2 * place + 2]
        laws = tuple(law for law in pair if law is not None)
        both = sides(part, compliers.taken, compliers.offered)
        make = kind if laws else Effects
        parts.append(make(part, both, laws, attribute, options.own, analysis.limits, lumpy))
    return parts


def _covariance(
    analysis: Analysis, parts: Sequence[Effects], options: EffectOptions
) -> tuple[Uncertainty, list[slice]]:
    """The one covariance of all the parts' columns, and where each part's are among them."""
    blocks = [part.columns() for part in parts]
    ends = np.cumsum([0, *(len(block.ties) for block in blocks)])
    places = [slice(start, end) for start, end in zip(ends, ends[1:])]
    influences = []
    for part, block, own in zip(parts, blocks, places):
        samples = part.part.samples
        for sample, columns in zip(samples, np.split(block.values, [len(samples[0].rows)])):
            # Measured from the first row, a constant column has an influence of exactly zero.
            columns = columns - columns[0]
            influence = np.zeros((len(columns), ends[-1]))
            influence[:, own] = columns - sample.distribution.weights @ columns
            influences.append(influence)
    spread = uncertainty(
        analysis,
        influences,
        np.concatenate([block.ties for block in blocks]),
        options,
        least=np.concatenate([block.least for block in blocks]),
        shown=np.concatenate([block.estimates for block in blocks]),
    )
    return spread, places


def _stages(
    analysis: Analysis, spread: Uncertainty, places: Sequence[slice]
) -> tuple[FirstStage, ...]:
    compliers = analysis.compliers
    assert compliers is not None
    stages = []
    for place, (part, own) in enumerate(zip(analysis.parts, places)):
        samples = (2 * place, 2 * place + 1)
        rates = [compliers.rates[sample] for sample in samples]
        first, second = (sample.distribution.effective_size for sample in part.samples)
        stage = FirstStage(
            group=part.group,
            rates=(rates[compliers.offered], rates[1 - compliers.offered]),
            variance=float(spread.vcov[own.start, own.start]),
            reference=spread.reference(samples),
            sizes=(first, second),
        )
        stages.append(stage)
    return tuple(stages)


def _placed(term: Term, among: np.ndarray) -> Term:
    error = None if term.error is None else term.error @ among
    return replace(term, tested=term.tested @ among, error=error)


def _total(coefficients: np.ndarray, estimates: np.ndarray) -> float:
    """A linear combination, on which a part that has no estimate bears only if it is used."""
    used = coefficients != 0
    return float(coefficients[used] @ estimates[used])


def _combined(row: Signed, estimates: list[float], vcov: np.ndarray) -> Signed:
    """Several terms as one, if each has a standard error. Otherwise their intervals are added."""
    if len(row) == 1 or any(term.error is None or not term.interval.valid for _, term in row):
        return row
    signs = np.array([sign for sign, _ in row])
    errors = np.array([term.error for _, term in row])
    intervals: list[Any] = [term.interval for _, term in row]
    interval = Combined(signs, np.array(estimates), intervals, errors @ vcov @ errors.T)
    error = signs @ errors
    return [(1.0, replace(row[0][1], interval=interval, tested=error[None], error=error))]


def _variance(row: Signed, vcov: np.ndarray) -> float:
    error = row[0][1].error
    return np.nan if len(row) > 1 or error is None else float(error @ vcov @ error)


def _failure(row: Signed, options: EffectOptions) -> str:
    """Why the row has no interval, if it has none."""
    for _, term in row:
        interval = term.interval
        if not isinstance(interval, Unbounded) and not interval.valid:
            zero = VARIANCES[options.variance].positive or not np.diag(interval.covariance).all()
            return ZERO if zero else NEGATIVE
    return ""


def _band(
    signed: Signed, vcov: np.ndarray, rng: np.random.Generator | None, wanted: bool
) -> Band | None:
    """The band over these terms, if one is wanted and any of them tests something."""
    terms = list(dict.fromkeys(term for _, term in signed if len(term.tested)))
    if not (wanted and terms):
        return None
    tested = np.vstack([term.tested for term in terms])
    intervals: list[Any] = [term.interval for term in terms]
    return Band(intervals, tested @ vcov @ tested.T, rng)


def _sum(row: Signed) -> tuple[tuple[float, Any], ...]:
    return tuple((sign, term.interval) for sign, term in row)
