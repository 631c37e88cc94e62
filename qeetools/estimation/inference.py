"""Steps 3 to 6: from each level's distribution to the effects and their intervals.

`infer` names the steps. On the paper's own path an effect is one `Term` with Wald's interval. The
other cases are ours: a difference of two quantiles can be inverted instead, and an effect that
holds several such differences is a signed sum of terms, or a `Gap` if they are smooth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from qeetools.errors import generator
from qeetools.estimation import attributes
from qeetools.estimation.additions.bands import Band
from qeetools.estimation.additions.totals import unnormalised
from qeetools.estimation.analysis import Analysis
from qeetools.estimation.attributes import Attribute
from qeetools.estimation.fit import NEGATIVE, ZERO, Fit, Sum, summed
from qeetools.estimation.intervals import INTERVALS, Combined, Interval, Wald, split_atom
from qeetools.estimation.options import EffectOptions
from qeetools.estimation.small_samples.cells import least_variance
from qeetools.estimation.small_samples.smoothness import (
    Choice,
    Smoothness,
    choose_interval,
    why_no_density,
)
from qeetools.estimation.small_samples.uncertainty import Uncertainty, uncertainty
from qeetools.estimation.variances import VARIANCES
from qeetools.findings import works
from qeetools.findings.notes import Addition, ours
from qeetools.progress import step

Influence = Callable[[int], np.ndarray]  # a sample's influence values, with a column to a point

_COMBINED = ours(
    "The interval of a difference between groups is made from the two groups' own, allowing for "
    "their correlation.",
    Addition("intervals for differences between groups", (works.ZOU_DONNER,), simulated=True),
)


@dataclass(frozen=True)
class Contrast:
    """A term that gets Wald's interval: a linear combination of the estimates."""

    vector: tuple[float, ...]  # over points, then samples
    samples: tuple[int, ...]  # those that it compares

    @classmethod
    def of(cls, coefficients: np.ndarray) -> "Contrast":
        """The coefficients have the axes (point, sample)."""
        samples = np.flatnonzero(coefficients.any(axis=0))
        return cls(tuple(coefficients.ravel().tolist()), tuple(samples.tolist()))

    @property
    def columns(self) -> list["Column"]:
        return [self]


@dataclass(frozen=True)
class Inverted:
    """A term that needs no density: the difference of two samples' quantiles at one point."""

    kind: str
    point: int
    samples: tuple[int, ...]

    @property
    def columns(self) -> list["Column"]:
        return [(self.point, sample) for sample in self.samples]


@dataclass(frozen=True)
class Gap:
    """A term that is one subgroup's quantile effect less another's, each with its own interval."""

    whole: Contrast
    signs: tuple[float, ...]
    effects: tuple[Contrast, ...]  # whose scores give the correlation
    terms: tuple[Contrast | Inverted, ...]  # the same effects, as they get their intervals

    @property
    def columns(self) -> list["Column"]:
        return [self.whole]


Term = Contrast | Inverted | Gap
#: A column of scores: a contrast's, or that of a sample's distribution function at a point.
Column = Contrast | tuple[int, int]


@dataclass(frozen=True)
class Row:
    """One effect: a signed sum of terms, which is nearly always a single one."""

    terms: list[tuple[float, Term]]
    scored: Contrast | None  # whose scores give the standard error
    kind: str = Wald.name
    reason: str = ""  # for that kind of interval
    atoms: tuple[tuple[float, str], ...] = ()  # each q at which Wald's is used on an atom


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of all the columns of scores, from which each term takes its own block."""

    uncertainty: Uncertainty
    columns: list[Column]

    @cached_property
    def places(self) -> dict[Column, int]:
        return {column: place for place, column in enumerate(self.columns)}

    def of(self, *terms: Term) -> np.ndarray:
        used = [self.places[column] for term in terms for column in term.columns]
        return self.uncertainty.vcov.take(used, axis=0).take(used, axis=1)


@step(
    "building the scores and their covariance",
    "Ask for fewer quantiles or groups at a time, or analyse fewer units with where=.",
)
def infer(analysis: Analysis, options: EffectOptions) -> Fit:
    """Steps 3 to 6 of Algorithm 1, for each of the analysis's contrasts of an attribute."""
    attribute = attributes.named(options.attribute, dict(options.own))
    rng = None if options.rng is None else generator(options.rng)

    # Step 3: the estimates, and the contrasts among them.
    estimates, influence = _estimate(analysis, attribute, options)
    first, second = _coefficients(analysis, attribute, estimates.shape)
    values = np.einsum("erps,ps->er", np.array([first, second]), estimates)
    rows = _choose_intervals(analysis, attribute, options, first - second)

    # Steps 4 to 6: the densities, the scores and their covariance.
    covariance = _covariance(analysis, attribute, options, rows, influence)

    # The intervals: for each term, and then for each effect.
    terms = dict.fromkeys(term for row in rows for _, term in row.terms)
    intervals = {
        term: _interval(analysis, attribute, term, estimates, covariance) for term in terms
    }
    valid = [term for term in terms if intervals[term].valid]
    band = _band(valid, intervals, covariance, rng) if options.simultaneous and valid else None
    failures = [_failure(row, intervals, covariance, options) for row in rows]
    bounds = np.full((2, len(rows)), np.nan)
    for place, row in enumerate(rows):
        if not failures[place]:
            bounds[:, place] = _ends(row, intervals, covariance, band, options.alpha, rng)

    variances = [covariance.of(row.scored)[0, 0] if row.scored else np.nan for row in rows]
    df = [min(intervals[term].reference.df for _, term in row.terms) for row in rows]
    gaps = any(isinstance(term, Gap) for term in terms)
    return Fit(
        attribute=attribute,
        options=options,
        keys=analysis.contrasts.keys,
        values=values,
        variance=np.array(variances),
        bounds=bounds,
        df=np.array(df),
        intervals=tuple(row.kind for row in rows),
        reasons=tuple(failure or row.reason for row, failure in zip(rows, failures)),
        band=band,
        sums=_testable(rows, failures, intervals, covariance, attribute),
        groups=covariance.uncertainty.groups,
        atoms=dict(atom for row in rows for atom in row.atoms),
        remarks=(*covariance.uncertainty.notes, _COMBINED if gaps else ""),
    )


def _estimate(
    analysis: Analysis, attribute: Attribute, options: EffectOptions
) -> tuple[np.ndarray, Influence]:
    """The estimates, with axes (point, sample), and their influence values.

    Those of a quantile come on demand, since they need a density, which may not exist.
    """
    laws = [sample.distribution for sample in analysis.samples]
    if attribute.q is not None:
        quantiles = [law.near(attribute.q) for law in laws]
        return np.transpose(quantiles), lambda sample: attribute.measure(laws[sample])[1]
    measured = [attribute.measure(law) for law in laws]
    if not attribute.normalised:
        measured = unnormalised(analysis, measured, options)
    estimates = [estimate for estimate, _ in measured]
    return np.transpose(estimates), lambda sample: measured[sample][1]


def _coefficients(
    analysis: Analysis, attribute: Attribute, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The two sides of each effect as combinations of the estimates: axes (row, point, sample)."""
    across = np.eye(shape[0]) if attribute.across is None else attribute.across

    def expanded(side: np.ndarray) -> np.ndarray:
        return (side[:, None, None, :] * across[:, :, None]).reshape(-1, *shape)

    return expanded(analysis.contrasts.first), expanded(analysis.contrasts.second)


def _choose_intervals(
    analysis: Analysis, attribute: Attribute, options: EffectOptions, effects: np.ndarray
) -> list[Row]:
    """Split each effect into terms. Only a difference of two quantiles can be inverted."""
    q = attribute.q
    if q is None:
        return [Row([(1, contrast)], contrast) for contrast in map(Contrast.of, effects)]
    variance = VARIANCES[options.variance]
    levels = [Smoothness(sample.distribution, sample.name) for sample in analysis.samples]
    lumpy = why_no_density(analysis, variance) if attribute.interval == "auto" else None
    density_free = "profile" if variance.grouped else "inversion"

    @cache
    def choice(point: int, first: int, second: int) -> Choice:
        pair = [levels[first], levels[second]]
        return choose_interval(pair, q[point], attribute.interval, lumpy, density_free)

    return [_quantile_row(effect, q, choice, variance.grouped) for effect in effects]


def _quantile_row(
    effect: np.ndarray, q: np.ndarray, choice: Callable[[int, int, int], Choice], grouped: bool
) -> Row:
    """An effect on quantiles, whose coefficients fall into pairs of +1 and -1."""
    whole = Contrast.of(effect)
    points, samples = np.nonzero(effect)
    pairs = list(zip(points[::2].tolist(), samples[::2].tolist(), samples[1::2].tolist()))
    choices = [choice(*pair) for pair in pairs]
    atoms = tuple(
        (q[pair[0]], chosen.atom)
        for pair, chosen in zip(pairs, choices)
        if chosen.atom and chosen.kind == Wald.name
    )
    inverted = [chosen for chosen in choices if chosen.kind != Wald.name]
    if not inverted:
        return Row([(1, whole)], whole, Wald.name, choices[0].reason, atoms)
    kind = inverted[0].kind
    reason = inverted[0].reason
    signs = tuple(float(effect[point, first]) for point, first, _ in pairs)
    effects = tuple(_difference(effect.shape, *pair) for pair in pairs)
    terms = tuple(
        difference if chosen.kind == Wald.name else Inverted(chosen.kind, pair[0], pair[1:])
        for pair, chosen, difference in zip(pairs, choices, effects)
    )
    smooth = all(chosen.scored for chosen in choices)
    if len(terms) == 1:
        return Row([(signs[0], terms[0])], whole if smooth else None, kind, reason, atoms)
    if grouped and smooth and len(set(points)) == 1:
        return Row([(1, Gap(whole, signs, effects, terms))], whole, kind, reason, atoms)
    return Row(list(zip(signs, terms)), None, kind, reason, atoms)


def _difference(shape: tuple[int, ...], point: int, first: int, second: int) -> Contrast:
    """One sample's estimate at a point less another's."""
    coefficients = np.zeros(shape)
    coefficients[point, first] = 1
    coefficients[point, second] = -1
    return Contrast.of(coefficients)


def _covariance(
    analysis: Analysis,
    attribute: Attribute,
    options: EffectOptions,
    rows: list[Row],
    influence: Influence,
) -> Covariance:
    """Gather every column of influence values that the rows need, and take one covariance."""
    wanted: list[Term] = [row.scored for row in rows if row.scored]
    wanted += [term for row in rows for _, term in row.terms]
    for gap in [term for term in wanted if isinstance(term, Gap)]:
        wanted += [*gap.effects, *gap.terms]
    columns = list(dict.fromkeys(column for term in wanted for column in term.columns))
    contrasts = {k: column for k, column in enumerate(columns) if isinstance(column, Contrast)}
    cuts = {k: column for k, column in enumerate(columns) if isinstance(column, tuple)}
    count = len(analysis.samples)
    ties = np.zeros(len(columns))
    least = np.zeros(len(columns))
    influences = []
    for place, sample in enumerate(analysis.samples):
        values = np.zeros((len(sample.rows), len(columns)))
        used = [k for k, contrast in contrasts.items() if place in contrast.samples]
        if used:
            coefficients = np.array([contrasts[k].vector[place::count] for k in used])
            values[:, used] = influence(place) @ coefficients.T
        points = {k: point for k, (point, owner) in cuts.items() if owner == place}
        if points and attribute.q is not None:
            q = attribute.q[list(points.values())]
            own = list(points)
            values[:, own], ties[own] = split_atom(sample.distribution, q)
            least[own] = least_variance(sample.distribution, q)
        influences.append(values)
    found = uncertainty(
        analysis, influences, ties, options, centred=attribute.normalised, least=least
    )
    return Covariance(found, columns)


def _interval(
    analysis: Analysis,
    attribute: Attribute,
    term: Term,
    estimates: np.ndarray,
    covariance: Covariance,
) -> Interval:
    if isinstance(term, Gap):
        effects = np.array([estimates.ravel() @ effect.vector for effect in term.effects])
        parts = [_interval(analysis, attribute, each, estimates, covariance) for each in term.terms]
        return Combined(np.array(term.signs), effects, parts, covariance.of(*term.effects))
    reference = covariance.uncertainty.reference(term.samples)
    if isinstance(term, Contrast):
        return Wald(float(estimates.ravel() @ term.vector), covariance.of(term), reference)
    assert attribute.q is not None
    first, second = (analysis.samples[sample].distribution for sample in term.samples)
    q = float(attribute.q[term.point])
    return INTERVALS[term.kind](q, first, second, covariance.of(term), reference, analysis.limits)


def _band(
    terms: Sequence[Term],
    intervals: dict[Term, Interval],
    covariance: Covariance,
    rng: np.random.Generator | None,
) -> Band:
    return Band([intervals[term] for term in terms], covariance.of(*terms), rng)


def _failure(
    row: Row, intervals: dict[Term, Interval], covariance: Covariance, options: EffectOptions
) -> str:
    """Why the row has no interval, if it has none."""
    for _, term in row.terms:
        if not intervals[term].valid:
            negative = np.linalg.eigvalsh(covariance.of(term))[0] < 0
            return NEGATIVE if negative and not VARIANCES[options.variance].positive else ZERO
    return ""


def _ends(
    row: Row,
    intervals: dict[Term, Interval],
    covariance: Covariance,
    band: Band | None,
    alpha: float,
    rng: np.random.Generator | None,
) -> tuple[float, float]:
    """A row's interval. Its terms must hold together, so several of them share a band."""
    terms = [term for _, term in row.terms]
    if band is None and len(terms) > 1:
        band = _band(terms, intervals, covariance, rng)
    level = alpha if band is None else band.pointwise(alpha)
    return summed(_sum(row, intervals), level)


def _sum(row: Row, intervals: dict[Term, Interval]) -> Sum:
    return tuple((sign, intervals[term]) for sign, term in row.terms)


def _testable(
    rows: list[Row],
    failures: list[str],
    intervals: dict[Term, Interval],
    covariance: Covariance,
    attribute: Attribute,
) -> tuple[Sum, ...]:
    """The rows that a test can use. Where the outcome is constant, the estimate stands alone."""

    def constant(row: Row) -> bool:
        if attribute.q is not None or row.scored is None:
            return False
        return bool(covariance.uncertainty.constant[covariance.places[row.scored]])

    return tuple(
        _sum(row, intervals)
        for row, failure in zip(rows, failures)
        if not failure or (failure == ZERO and constant(row))
    )
