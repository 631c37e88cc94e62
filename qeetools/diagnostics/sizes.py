"""Large clusters, or a hub's many followers, that this draw left out of a level.

The weights that were seen look best exactly when the large one is absent, and so does the variance.
The design knows better. A unit's *size* is the weight of all that it depends on, which in a cluster
trial is its cluster's. The population's mean size is known, and each level's weights estimate it.
If a level's interval for that known mean misses, its interval for the outcome may miss too.
"""

from dataclasses import dataclass

import numpy as np

from qeetools.estimation.analysis import Analysis, Sample
from qeetools.findings import Finding, measured
from qeetools.numerics.indices import bincount
from qeetools.reading.table import bare

MAX_GAP = 2.5  # in the level's own standard errors
_SLOPED_GAP = 2.0  # the same, where the level's outcomes vary with size
_SLOPE = 3.0  # standard errors, at which they are taken to
_FAR = 1.5  # the population's mean size over the level's
_SLIGHT = 1.25


@dataclass(frozen=True)
class _Gap:
    """How far a level's mean size falls short of the population's."""

    mean: float  # the level's
    errors: float  # the shortfall, in its standard errors
    slope: float  # of the level's outcomes on size, in that slope's standard errors
    untreated: bool  # whether nobody there is treated


def of_sizes(analysis: Analysis, *, in_full: bool) -> list[Finding]:
    """For each level, whether it holds its share of the largest clusters or neighbourhoods.

    Unless they are wanted `in_full`, gaps are measured only if one is wide enough to matter.
    """
    sizes = _sizes(analysis)
    overall = analysis.population.shares @ sizes
    if np.ptp(sizes) <= 0.1 * overall:
        return []
    clustered = _by_cluster(analysis)
    least = min(sample.distribution.weights @ sizes[sample.rows] for sample in analysis.samples)
    if not (in_full or clustered or overall > _SLIGHT * least):
        return []
    gaps = [_gap(analysis, sample, sizes, overall) for sample in analysis.samples]
    sloped = any(gap.slope > _SLOPE for gap in gaps)
    findings = []
    for sample, gap in zip(analysis.samples, gaps):
        far = overall > _FAR * gap.mean
        # What treatment does in the absent clusters, nothing can show. How they fare without it,
        # the other levels do.
        blind = clustered and not gap.untreated
        # Degrees vary in any network, and a slight gap in them points to no hub.
        caution = gap.errors > MAX_GAP and (clustered or overall > _SLIGHT * gap.mean)
        serious = caution and (far or sloped or blind)
        serious |= clustered and gap.errors > _SLOPED_GAP and gap.slope > _SLOPE
        what = "neighbourhood" if analysis.setting.network.has_ties else "block"
        if clustered:
            what = "cluster"
        fact = (
            f"The average unit's {what} has a size of {gap.mean:,.1f} at level {sample.name}, and "
            f"of {overall:,.1f} in the population."
        )
        way_out = None
        if caution or serious:
            lacking, way_out = _lacking(analysis, sample, sizes)
            fact = (
                f"Level {sample.name} lacks its share of {lacking}. {fact} If the effect is "
                "different there, the estimate is off and its interval too narrow."
            )
        findings.append(
            measured(
                "large-ones-missing",
                gap.errors,
                fact,
                way_out,
                level=sample.name,
                caution=caution,
                serious=serious,
            )
        )
    return findings


def _by_cluster(analysis: Analysis) -> bool:
    """Whether the design's clusters, more than any ties, are what units depend on."""
    setting = analysis.setting
    if setting.scheme.clusters is None:
        return False
    return not setting.network.counts["ties"] or analysis.dependence.closed


def _sizes(analysis: Analysis) -> np.ndarray:
    population = analysis.population
    clusters = analysis.setting.scheme.clusters
    if clusters is None or not _by_cluster(analysis):
        return analysis.dependence @ (population.shares * population.size)
    # Those with no outcome count, or a level that loses more would seem to have smaller clusters.
    asked = population.with_the_unmeasured()
    sizes = bincount(clusters[asked.mask], asked.shares * asked.size)
    return sizes[clusters[population.mask]]


def _gap(analysis: Analysis, sample: Sample, sizes: np.ndarray, overall: float) -> _Gap:
    law = sample.distribution
    mean = law.weights @ sizes[sample.rows]
    centred = sizes[sample.rows] - mean
    spread = max(law.weights @ centred**2, 1e-12 * mean**2)
    slope = law.weights @ (centred * law.values) / spread
    residuals = law.values - law.mean() - slope * centred

    scores = np.zeros((len(sizes), 2))
    scores[sample.rows, 0] = law.weights * centred
    scores[sample.rows, 1] = law.weights * centred * residuals / spread
    paired = np.einsum("ij,ij->j", scores, analysis.dependence @ scores)
    errors = np.sqrt(np.maximum(paired, np.einsum("ij,ij->j", scores, scores)))
    treated = analysis.run.treated[analysis.population.mask][sample.rows]
    return _Gap(
        float(mean),
        float((overall - mean) / max(errors[0], 0.01 * overall)),
        float(abs(slope) / errors[1]) if errors[1] > 0 else 0.0,
        not treated.any(),
    )


def _lacking(analysis: Analysis, sample: Sample, sizes: np.ndarray) -> tuple[str, str]:
    """The cluster or hub that accounts for most of the gap, and the way out."""
    population = analysis.population
    deficit = np.zeros(len(population.mask))
    deficit[population.mask] = population.shares * sizes
    deficit[np.flatnonzero(population.mask)[sample.rows]] -= (
        sample.distribution.weights * sizes[sample.rows]
    )
    run = analysis.run
    clusters = analysis.setting.scheme.clusters
    columns = getattr(run.options.design, "clusters", None)
    groups = clusters if _by_cluster(analysis) else run.setting.network.cliques
    if groups is None:
        ties = run.setting.network.adjacency.astype(bool)
        hub = int((ties.T @ deficit + deficit).argmax())
        followers = ties[:, [hub]].nnz
        lacking = (
            f"the best-connected units, above all unit {bare(run.units.ids[hub])} and its "
            f"{followers:,} neighbours"
        )
        return lacking, "Report the effect without those neighbours, left out with where=."
    inside = groups == bincount(groups, deficit).argmax()
    first = int(inside.argmax())
    name = f"the group of unit {bare(run.units.ids[first])}"
    if groups is clusters and isinstance(columns, str | list | tuple):
        table = run.units.source
        cells = {column: table.column(column).iloc[first] for column in table.find_all(columns)}
        name = ", ".join(f"{column} {bare(cell)}" for column, cell in cells.items())
    lacking = (
        f"the largest clusters, above all {name}, with {inside[population.mask].sum():,} units"
    )
    way_out = (
        "Report the effect without the largest, left out with where=, or give every cluster the "
        "same weight with equal_weights=."
    )
    return lacking, way_out
