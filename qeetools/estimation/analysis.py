"""All that `Experiment.compare` works out, as the one value from which every result is made.

An analysis has *parts*: one, or one for each subgroup. A part is a population with a *sample* for
each level compared. An effect is a *contrast* among the samples' estimates.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from qeetools.design.dependence import Dependence
from qeetools.design.levels import show_apart
from qeetools.design.population import Population
from qeetools.design.propensities import Propensities
from qeetools.design.setting import Setting
from qeetools.estimation.additions import target_weights
from qeetools.estimation.additions.calibration import Calibration, how_fitted
from qeetools.estimation.distribution import Distribution
from qeetools.estimation.options import Call, ComparisonOptions
from qeetools.estimation.run import Realised, Run
from qeetools.findings import Finding, works
from qeetools.findings.notes import Addition, citing, ours


@dataclass(frozen=True, eq=False)
class Sample:
    """The units seen at one level, weighted to stand for a population."""

    name: str  # as in "at level ..."
    distribution: Distribution  # the estimate of the paper's F
    rows: np.ndarray  # where each of the distribution's values sits among the units analysed
    base_weights: np.ndarray  # those units' weights before any calibration, not scaled
    calibration: Calibration | None

    def residuals(self, influence: np.ndarray) -> np.ndarray:
        """What the covariates, if there are any, leave of each column of influence values."""
        return influence if self.calibration is None else self.calibration.residuals(influence)


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Effects as vectors over the samples' estimates: each is `first` minus `second`.

    Two levels are [1, 0] and [0, 1]. More levels add columns and rows, and a difference between
    two subgroups' effects is [1, -1, 0, 0] and [0, 0, 1, -1]. Read in order, the entries of a
    difference that are not zero must fall into pairs of +1 and -1.
    """

    first: np.ndarray  # axes (contrast, sample)
    second: np.ndarray
    keys: dict[str, list] = field(default_factory=dict)  # columns that name each contrast


TWO_LEVELS = Contrasts(np.array([[1.0, 0.0]]), np.array([[0.0, 1.0]]))


@dataclass(frozen=True, eq=False)
class Part:
    """A population, with a sample for each of its levels. Their rows count within it."""

    population: Population
    samples: tuple[Sample, ...]
    contrasts: Contrasts = TWO_LEVELS  # among these samples alone
    group: Hashable = None  # its name, where it is a subgroup


@dataclass(frozen=True, eq=False)
class Subgroups:
    """The groups of a column, including those that have no effect and so no part."""

    column: str
    sizes: dict[Hashable, int]  # among the units analysed
    members: dict[Hashable, np.ndarray]  # over all units, for the named groups that have a part
    absent: dict[Hashable, str]  # for every group and difference in order: why it has none, or ""


@dataclass(frozen=True, eq=False)
class Compliers:
    """Those whose take-up follows their own assignment. Each tuple has an entry for each sample."""

    column: str
    taken: np.ndarray  # over all units: who took the treatment up
    offered: int  # the place of the level that has the offer
    rates: tuple[float, ...]  # of take-up
    means: tuple[float, ...]
    distributions: tuple[Distribution | None, ...]  # None where the offer moved nobody


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """An outcome, weighted at each level, with the contrasts that are wanted among them."""

    run: Run
    options: ComparisonOptions
    outcomes: np.ndarray  # this and the next two cover all units, analysed or not
    realised: Realised
    observed: np.ndarray  # each unit's place among the levels compared, or -1
    table: Propensities
    population: Population  # everyone analysed, in whichever part
    parts: tuple[Part, ...]
    contrasts: Contrasts  # among the samples of all the parts
    chosen: np.ndarray | None  # over all units: those that `where` asks for
    covariates: dict[str, pd.Series]  # by name, those to which the weights are calibrated
    groups: tuple[str, np.ndarray] | None  # the user's column, and each unit's code in it
    limits: tuple[float, float]  # of the outcome's scale
    subgroups: Subgroups | None = None
    compliers: Compliers | None = None  # where the effects are theirs
    outcome_column: str | None = None  # where it is not the one in `options`
    remarks: tuple[str, ...] = ()  # the notes that an extension adds
    later_calls: tuple[Call, ...] = ()  # and its calls
    findings: tuple[Finding, ...] = ()  # those that the user has been told of

    @property
    def outcome(self) -> str:
        return self.options.outcome if self.outcome_column is None else self.outcome_column

    @property
    def ids(self) -> pd.Index:
        return self.run.units.ids

    @property
    def calls(self) -> tuple[Call, ...]:
        return (self.run.options.call(), self.options.call(), *self.later_calls)

    @cached_property
    def setting(self) -> Setting:
        return self.run.setting.under(self.population.exposure)

    @cached_property
    def dependence(self) -> Dependence:
        """The paper's H, among the units analysed."""
        return self.setting.dependence(self.population.mask)

    @cached_property
    def samples(self) -> tuple[Sample, ...]:
        """Those of all parts, the levels varying fastest, with rows among everyone analysed."""
        if self.subgroups is None:
            return tuple(sample for part in self.parts for sample in part.samples)
        samples = []
        for part in self.parts:
            members = self.members(part)
            for sample in part.samples:
                name = f"{sample.name} in group {part.group}"
                samples.append(replace(sample, name=name, rows=members[sample.rows]))
        return tuple(samples)

    @property
    def distributions(self) -> tuple[Distribution | None, ...]:
        """Those that are compared, one for each sample: its own, or else its compliers'."""
        if self.compliers is not None:
            return self.compliers.distributions
        return tuple(sample.distribution for sample in self.samples)

    def members(self, part: Part) -> np.ndarray:
        """Where a part's units sit among everyone analysed."""
        return np.flatnonzero(part.population.mask[self.population.mask])

    def alone(self, part: Part) -> "Analysis":
        """The analysis that has this part as its whole population, as `where=` would make it."""
        if self.parts == (part,) and part.population is self.population:
            return self
        return replace(
            self,
            population=part.population,
            parts=(part,),
            contrasts=part.contrasts,
            subgroups=None,
            compliers=None,  # The checks of a part are those of its samples.
        )

    def levels(self) -> pd.DataFrame:
        """One row for each sample: its units, their effective number, and their weighted mean."""
        laws = [sample.distribution for sample in self.samples]
        names = show_apart(self.population.levels)
        frame = pd.DataFrame(
            {
                "level": names * len(self.parts),
                "meaning": self.population.labels * len(self.parts),
                "units": [len(law.values) for law in laws],
                "effective_size": [law.effective_size for law in laws],
                "mean": [law.mean() for law in laws],
            }
        )
        if self.compliers is not None:
            frame["mean"] = self.compliers.means
            frame["take_up"] = self.compliers.rates
        if self.subgroups is not None:
            groups = [part.group for part in self.parts for _ in part.samples]
            frame.insert(0, "group", pd.Series(groups, dtype=object))
        return frame

    def weights(self) -> pd.DataFrame:
        """One row for each unit analysed: its level, its chance of that level, and its weight."""
        mask = self.population.mask
        weight = np.zeros(self.population.size)
        for sample in self.samples:
            weight[sample.rows] = sample.distribution.weights
        level = pd.Series(self.realised.found).to_numpy()[self.realised.codes]
        propensity = self.table.of_each(self.realised.codes, self.realised.found)
        columns = {"level": level[mask], "propensity": propensity[mask], "weight": weight}
        return pd.DataFrame(columns, index=self.ids[mask])

    def who(self) -> list[str]:
        """Who was analysed and who was left out, in a line each."""
        if self.subgroups is None:
            seen = [f"{len(sample.rows):,} at level {sample.name}" for sample in self.samples]
            detail = f"{', '.join(seen[:-1])} and {seen[-1]}"
        else:
            sizes = [f"{size:,} in {group}" for group, size in self.subgroups.sizes.items()]
            detail = f"by {self.subgroups.column}, {', '.join(sizes)}"
        lines = [f"Analysed: {self.population.size:,} units; {detail}."]
        left_out = [f"{count:,} {reason}" for reason, count in self.population.left_out.items()]
        if left_out:
            still = ", but still neighbours" if self.run.setting.network.has_ties else ""
            lines.append(f"Left out{still}: {'; '.join(left_out)}.")
        return lines

    @property
    def notes(self) -> list[str]:
        """What was done, as far as a reader of any result should know it."""
        population = self.population
        scheme = self.run.setting.scheme
        notes = self.run.notes
        if scheme.caveat:
            notes.append(scheme.caveat)
        options = self.options
        whose = target_weights.notes(population, options.sampling_weights, options.equal_weights)
        notes += whose
        if not whose and population.exposure.needs(scheme.arms).saturation:
            fact = (
                "Units are weighted equally. Hudgens and Halloran (2008) weight clusters equally, "
                "which is the same only where the clusters are of one size. For their estimand, "
                "name the clusters with equal_weights=."
            )
            notes.append(citing(fact, works.HUDGENS_HALLORAN))
        if population.draws:
            notes.append(
                f"Propensities were simulated from {population.draws:,} draws, with a Monte Carlo "
                f"error of at most {population.simulation_error:.1%} of their value. "
                "A unit that never met a level in those draws counts as unable to reach it."
            )
        if population.trim:
            notes.append(
                f"Trimming at a propensity of {population.trim:g} changes the estimand: the effect "
                "is that for the units who remain."
            )
        if self.covariates:
            columns = [column[population.mask] for column in self.covariates.values()]
            fact = (
                f"Weights are calibrated on {', '.join(map(how_fitted, columns))}, which holds "
                "only for covariates fixed before treatment."
            )
            addition = Addition("calibration to covariates", (works.DEVILLE_SARNDAL,))
            notes.append(ours(fact, addition))
        notes += [finding.message for finding in self.findings if finding.noted]
        return [*notes, *self.remarks]
