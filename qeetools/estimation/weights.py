"""Step 2: choose the population, and weight the units seen at each level by 1 / propensity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from qeetools.design.levels import show_apart, show_level
from qeetools.design.population import Population, select
from qeetools.errors import EmptyLevelError, QEEError, is_number
from qeetools.estimation.additions.calibration import calibrate, covariate_matrix, one_observation
from qeetools.estimation.additions.target_weights import weighted
from qeetools.estimation.analysis import TWO_LEVELS, Analysis, Part, Sample
from qeetools.estimation.distribution import Distribution
from qeetools.estimation.options import ComparisonOptions
from qeetools.estimation.run import Run
from qeetools.reading import Units


def analyse(run: Run, options: ComparisonOptions) -> Analysis:
    """Steps 1 and 2 of Algorithm 1: each unit's level, and each level's distribution."""
    chosen = run.mask(options.where)
    outcomes = run.units.numeric(options.outcome, outcome=True)
    limits = _limits(run.units, options, outcomes)
    realised = run.realised(options.exposure)
    table = run.setting.propensities(options.exposure)
    population = select(
        table,
        options.levels,
        where=chosen,
        measured=~np.isnan(outcomes),
        trim=options.trim,
        pair=options.pair,
        hint=lambda: realised.occurring(chosen),
    )
    for column in (options.sampling_weights, options.equal_weights):
        if column is not None:
            run.refuse_drawn(column, options.outcome, "weight the units")
    population = weighted(population, run.units, options.sampling_weights, options.equal_weights)
    covariates = covariates_of(run, options.covariates, options.outcome)
    matrix = _covariate_matrix(covariates, population)
    observed = np.full(len(outcomes), -1)
    for place, level in enumerate(population.levels):
        seen = realised.at(level)
        observed[seen] = place
        if not seen[population.mask].any():
            raise EmptyLevelError(
                f"Nobody in the population analysed has level {show_level(level)}. "
                + realised.occurring(population.mask)
            )
    return Analysis(
        run=run,
        options=replace(options, levels=population.levels),
        outcomes=outcomes,
        realised=realised,
        observed=observed,
        table=table,
        population=population,
        parts=(Part(population, weigh(population, outcomes, observed, matrix)),),
        contrasts=TWO_LEVELS,
        chosen=chosen,
        covariates=covariates,
        groups=_groups(run, options, population),
        limits=limits,
    )


def weigh(
    population: Population,
    outcomes: np.ndarray,
    observed: np.ndarray,
    covariates: np.ndarray | None,
) -> tuple[Sample, ...]:
    """Step 2 of Algorithm 1: for each level s, the Hájek estimate of the paper's F,

        F(y) = sum of I(G = s) I(Y <= y) / pi(s), over the sum of I(G = s) / pi(s).

    Its q-th quantile is the paper's beta, the minimiser of the weighted check loss. Any target
    weights multiply 1 / pi. `outcomes` and `observed` cover all units, and `covariates` those in
    the population.
    """
    units = np.flatnonzero(population.mask)
    values = outcomes[units]
    places = observed[units]
    samples = []
    for place, name in enumerate(show_apart(population.levels)):
        rows = np.flatnonzero(places == place)
        rows = rows[np.argsort(values[rows], kind="stable")]
        base_weights = population.base_weights(place, units[rows])
        calibration = None
        if covariates is not None and covariates.shape[1]:
            _check_room(covariates.shape[1], len(rows), name)
            ridge = one_observation(population.target_weights[units], rows)
            calibration = calibrate(base_weights, covariates[rows], ridge)
        weights = base_weights if calibration is None else calibration.weights
        distribution = Distribution(values[rows], weights)
        samples.append(Sample(name, distribution, rows, base_weights, calibration))
    return tuple(samples)


def reweigh(analysis: Analysis, population: Population, outcomes: np.ndarray) -> Part:
    """The same levels and covariates, weighted afresh for another population or other outcomes."""
    covariates = _covariate_matrix(analysis.covariates, population)
    samples = weigh(population, outcomes, analysis.observed, covariates)
    return Part(population, samples, analysis.parts[0].contrasts)


def covariates_of(run: Run, names: Sequence[str], outcome: str) -> dict[str, pd.Series]:
    """The columns with these names, over all units."""
    if names:
        run.refuse_drawn(names, outcome, "be a covariate")
    return {name: run.units.covariate(name) for name in names}


def _covariate_matrix(
    covariates: dict[str, pd.Series], population: Population
) -> np.ndarray | None:
    """Centred on the means of the population that the target weights stand for."""
    if not covariates:
        return None
    mask = population.mask
    return covariate_matrix(covariates.values(), mask, population.target_weights[mask])


def _check_room(columns: int, units: int, level: str) -> None:
    if columns > units / 2:
        raise QEEError(
            f"The covariates make {columns} columns, too many for the {units:,} units at level "
            f"{level}. Use fewer, or group their categories."
        )


def _groups(
    run: Run, options: ComparisonOptions, population: Population
) -> tuple[str, np.ndarray] | None:
    """Units with no outcome need no group, but bounds on the effect use theirs if they have one."""
    if options.groups is None:
        return None
    run.refuse_drawn(options.groups, options.outcome, "name the groups of a variance")
    try:
        codes, _ = run.units.groups(options.groups, population.asked)
    except QEEError:
        codes, _ = run.units.groups(options.groups, population.mask)
    return str(options.groups), codes


def _limits(units: Units, options: ComparisonOptions, values: np.ndarray) -> tuple[float, float]:
    """The ends of the outcome's scale, which no value may pass."""
    ends = (None, None) if options.limits is None else options.limits
    low = high = np.nan
    pair = isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2
    if pair and all(end is None or is_number(end) for end in ends):
        low = -np.inf if ends[0] is None else float(ends[0])
        high = np.inf if ends[1] is None else float(ends[1])
    if not low < high:
        raise QEEError(
            f"limits={options.limits!r} is not the lowest and the highest that the outcome can be, "
            "such as (1, 7), or (0, None) where there is no highest."
        )
    outside = (values < low) | (values > high)
    if outside.any():
        raise QEEError(
            f"Column '{options.outcome}' holds {values[outside][0]:g} in "
            f"{units.place(outside.argmax())}, outside the limits of {low:g} to {high:g} "
            f"({outside.sum():,} such in all). Correct the value or the limits; if it is a "
            "code for no answer, name it with missing=."
        )
    return low, high
