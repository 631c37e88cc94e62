"""The exact estimand, and the exact moments of the scores, from each unit's neighbourhood."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from qeetools.design.arms import labels
from qeetools.design.exposures import Pinned
from qeetools.design.neighborhoods import Needs, Neighborhood, observe
from qeetools.design.population import Population
from qeetools.design.schemes import Assignment, Grouped, Listed
from qeetools.design.setting import Setting
from qeetools.design.urns import configurations
from qeetools.design.urns.counts import Weighted, counted
from qeetools.errors import EmptyLevelError, QEEError
from qeetools.estimation import attributes
from qeetools.estimation.analysis import Analysis
from qeetools.estimation.distribution import Distribution
from qeetools.estimation.options import ComparisonOptions, EffectOptions, column_names
from qeetools.estimation.run import Run
from qeetools.estimation.weights import analyse
from qeetools.experiment import Experiment, run_of
from qeetools.extensions.compliers import among_compliers, fit_of
from qeetools.extensions.compliers.take_up import offered_place, own_arms
from qeetools.numerics.indices import bincount
from qeetools.progress import in_steps
from qeetools.truth import moments
from qeetools.truth.montecarlo import replicate, summarize

OUTCOME = "y"
TAKE_UP = "received"

_COMPARE = ("covariates", "groups", "limits")
_FOUND = ("estimate", "std_error", "conf_low", "conf_high")
_INFER = ("confidence", "variance", "simultaneous", "rng", "small_sample")

Densities = Sequence[float] | None


@dataclass(frozen=True, eq=False)
class Model:
    """What a `World` knows of its units, and a way to run it."""

    outcome: Callable[[Neighborhood], np.ndarray]
    take_up: Callable[[Neighborhood], np.ndarray] | None
    needs: Needs  # what those two read of a neighbourhood
    detailed: bool  # whether they ask which neighbours are treated
    draw: Callable[[Any], Experiment]


@in_steps
class Target:
    """The truth about one contrast. Made by `World.target`.

    Arrays over units cover the population analysed, in the table's order. The scores involve each
    level's limiting density at its quantile, which a finite population does not fix. Give the pair
    as `densities`; by default the exact mixtures are smoothed with a kernel.

    Attributes
    ----------
    distributions : tuple
        The exact mixture `Distribution` at each level.
    analysed : numpy.ndarray
        A mask of the population analysed.
    propensities : tuple
        Each unit's propensity for each level.
    n : int
        The size of that population.
    share : float
        The share of it that the distributions describe: 1, or after `compliers` their share.
    """

    def __init__(
        self,
        setting: Setting,
        population: Population,
        model: Model,
        options: dict[str, Any],
        arms: tuple[int, int] | None = None,
    ) -> None:
        self._exposure = options["exposure"]
        self._options = options
        self._setting = setting.under(self._exposure)
        self._population = population
        self._model = model
        self._arms = arms  # the unit's own at each level, where the truth is among compliers
        self._needs = model.needs | self._exposure.needs(setting.scheme.arms)
        self._detailed = model.detailed or self._exposure.detailed
        target_weights = population.target_weights[population.mask]
        self._weights = target_weights / target_weights.mean()
        self._simulated = bool(population.draws)
        self._levels = population.levels
        self.analysed = population.mask
        self.propensities = population.propensities
        self.n = population.size
        self._row = np.cumsum(self.analysed) - 1

        parts = []
        for hood, chance in self._configurations():
            values, weights = self._read(hood)
            kept = weights.any(axis=0)
            parts.append([part[..., kept] for part in (hood.unit, values, weights, chance)])
        unit, values, weights, chance = (np.concatenate(part, axis=-1) for part in zip(*parts))
        self._atoms = [
            (self._row[unit[mass > 0]], values[mass > 0], mass[mass > 0])
            for mass in weights * chance
        ]
        totals = [mass.sum() / self.n for _, _, mass in self._atoms]
        if not all(totals):
            raise QEEError("Nobody in this population is a complier, so they have no effect.")
        self.share = 1.0 if arms is None else float(np.mean(totals))
        self.distributions = tuple(Distribution(y, mass) for _, y, mass in self._atoms)

    def compliers(self) -> "Target":
        """The truth that `Comparison.compliers` estimates, in a `World` that has `take_up`.

        A unit counts wherever, with its neighbours' treatments as they are, it would take the
        treatment up if offered it and not otherwise. Nothing is assumed of the others, so a
        simulation shows the bias if some defy the offer or exclusion fails.
        """
        if self._model.take_up is None:
            raise QEEError("This world has no take-up. Give World the function take_up=.")
        arms = own_arms(self._exposure, self._levels, self._setting.scheme.arms)
        return Target(self._setting, self._population, self._model, self._options, arms)

    def quantile_effect(self, q: Any) -> np.ndarray:
        """The quantile exposure effect."""
        return self.distributions[0].quantile(q) - self.distributions[1].quantile(q)

    def mean_effect(self) -> float:
        """The average exposure effect."""
        return self.distributions[0].mean() - self.distributions[1].mean()

    def effect(self, attribute: str, **options: Any) -> np.ndarray:
        """The effect on any attribute, named as for `Comparison.effect`."""
        first, second = map(attributes.named(attribute, options).at, self.distributions)
        return first - second

    def scores(
        self, treated: Any, q: float, densities: Densities = None, saturation: Any = None
    ) -> np.ndarray:
        """The contrast scores under an assignment, with the true quantiles and densities."""
        score = self._score(q, densities)
        values = np.empty(len(self.analysed))
        drawn = as_assignment(self._setting, treated, saturation)
        for hood in observe(self._setting.network, drawn, detailed=self._detailed):
            values[hood.unit] = score(hood)
        return values[self.analysed]

    def score_means(self, q: float, densities: Densities = None) -> np.ndarray:
        """Each unit's expected contrast score."""
        first, second = (
            bincount(row, mass * (q - (y <= cut)), minlength=self.n) / density
            for (row, y, mass), (cut, density) in zip(self._atoms, self._anchors(q, densities))
        )
        return first - second

    def score_covariance(self, q: float, densities: Densities = None) -> sparse.csr_array:
        """The exact covariance matrix of the contrast scores."""
        scheme = self._setting.scheme
        units = np.flatnonzero(self.analysed)
        if not isinstance(scheme, Grouped):
            raise QEEError("The exact variance needs a built-in design. Use simulate() instead.")
        if self._needs.saturation:
            raise QEEError("The exact variance does not cover saturations. Use simulate() instead.")
        adjacency = self._setting.network.adjacency
        _require_small(adjacency, scheme, units)
        return moments.covariance(adjacency, scheme, units, self._score(q, densities))

    def variance(self, q: float, densities: Densities = None) -> float:
        """The paper's sigma-squared: the variance of the sum of the scores, over n."""
        return float(self.score_covariance(q, densities).sum() / self.n)

    def centering_bias(self, q: float, densities: Densities = None) -> float:
        """The paper's Bias_n: the plug-in formula applied to the score means."""
        means = self.score_means(q, densities)
        means -= means.mean()
        return float(means @ (self._setting.dependence(self.analysed) @ means) / self.n)

    def simulate(
        self,
        q: Any = None,
        *,
        attribute: str = "quantile",
        replications: int,
        seed: int,
        methods: Mapping[str, Mapping[str, Any]] | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> pd.DataFrame:
        """Draw the experiment many times, and `summarize` its effects by method and point.

        `options` are `covariates`, `groups`, `limits` and the keywords of `Comparison.effect` for
        this attribute. `methods` names several sets of them, which are all run on the same draws.
        """
        options |= {} if q is None else {"q": q}
        named = {name: {**options, **own} for name, own in (methods or {"default": {}}).items()}
        rows = []
        for method, given in named.items():
            own = {key: value for key, value in given.items() if key not in _COMPARE + _INFER}
            found = attributes.named(attribute, own)
            truth = self.effect(attribute, **own)
            rows.append(pd.DataFrame({"method": method, found.key: found.points, "truth": truth}))
        exposure = self._exposure if self._exposure.fixed else Pinned(self._exposure)
        contrast = self._options | {"exposure": exposure}
        compare = partial(_analysis, contrast, self._arms is not None)
        table = pd.concat(rows, ignore_index=True)
        trial = partial(_trial, self._model.draw, compare, attribute, named, len(table))
        values = replicate(trial, replications, seed=seed, n_jobs=n_jobs, progress=progress)
        draws = table.iloc[np.tile(table.index, len(values))]
        draws = draws.assign(**dict(zip(_FOUND, np.hstack(values))))
        return summarize(draws, list(table.columns[:2]))

    def _configurations(self) -> Weighted:
        network = self._setting.network
        scheme = self._setting.scheme
        units = np.flatnonzero(self.analysed)
        saturation = self._needs.saturation
        if isinstance(scheme, Listed) and scheme.exhaustive:
            return configurations.simulated(
                network, scheme, len(scheme.rows), 0, detailed=self._detailed, saturation=False
            )
        if not isinstance(scheme, Grouped):
            raise QEEError(
                "The exact truth needs a built-in design, or Custom(matrix, exhaustive=True). "
                "For a design given as a function, pass a matrix of its draws as the design."
            )
        if not self._detailed:
            return counted(network, scheme, self._needs, units)
        _require_small(network.adjacency, scheme, units)
        if self._simulated:
            _require_small(network.adjacency, scheme, np.arange(len(self.analysed)))
        return configurations.enumerated(network.adjacency, scheme, units, saturation=saturation)

    def _read(self, hood: Neighborhood) -> tuple[np.ndarray, np.ndarray]:
        """Each row's outcome, and its target weight over its propensity for each of the levels."""
        codes, found = self._exposure.classify(hood)
        rows = self._row[hood.unit]
        inside = self.analysed[hood.unit]
        if self._arms is not None:
            inside = inside & self._complies(hood, self._arms)
        weights = [
            (np.array([other == level for other in found])[codes] & inside) / chances[rows]
            for level, chances in zip(self._levels, self.propensities)
        ]
        return self._model.outcome(hood), np.array(weights) * self._weights[rows]

    def _complies(self, hood: Neighborhood, arms: tuple[int, int]) -> np.ndarray:
        assert self._model.take_up is not None
        taken = [
            self._model.take_up(replace(hood, code=np.full_like(hood.code, arm))) for arm in arms
        ]
        offered = offered_place(arms)
        return taken[offered] & ~taken[1 - offered]

    def _anchors(self, q: float, densities: Densities) -> list[tuple[float, float]]:
        if self._arms is not None:
            raise QEEError("The exact scores do not cover compliers. Use simulate() instead.")
        if not 0 < q < 1:
            raise QEEError(f"q={q!r} is not strictly between 0 and 1.")
        cuts = [float(law.quantile(q)) for law in self.distributions]
        if densities is None:
            densities = [
                float(law.density(cut, bandwidth=law.bandwidth(size=self.n)))
                for law, cut in zip(self.distributions, cuts)
            ]
        return list(zip(cuts, densities, strict=True))

    def _score(self, q: float, densities: Densities) -> moments.Score:
        anchors = self._anchors(q, densities)

        def score(hood: Neighborhood) -> np.ndarray:
            y, weights = self._read(hood)
            first, second = (w * (q - (y <= cut)) / f for w, (cut, f) in zip(weights, anchors))
            return first - second

        return score


def _analysis(
    contrast: dict[str, Any], compliers: bool, run: Run, covariates: Any = None, **asked: Any
) -> Analysis:
    options = ComparisonOptions(
        outcome=OUTCOME, covariates=column_names(covariates), **asked, **contrast
    )
    analysis = analyse(run, options)
    return among_compliers(analysis, TAKE_UP) if compliers else analysis


def _trial(
    draw: Callable[[Any], Experiment],
    compare: Callable[..., Analysis],
    attribute: str,
    methods: dict[str, dict[str, Any]],
    rows: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """What each method finds in one draw. No check is made, since a summary shows no warning."""
    run = run_of(draw(rng))
    values = np.full((len(_FOUND), rows), np.nan)
    start = 0
    analyses: dict[str, Analysis] = {}
    with suppress(EmptyLevelError):  # such a draw has no interval, and so counts as a miss
        for own in map(dict, methods.values()):
            asked = {name: own.pop(name) for name in _COMPARE if name in own}
            shared = {name: own.pop(name) for name in _INFER if name in own}
            key = repr(asked)
            if key not in analyses:
                analyses[key] = compare(run, **asked)
            fit = fit_of(analyses[key], EffectOptions(attribute=attribute, own=own, **shared))
            end = start + len(fit.variance)
            values[:, start:end] = [fit.values[0] - fit.values[1], fit.std_error, *fit.bounds]
            start = end
    return values


def as_assignment(setting: Setting, treated: Any, saturation: Any) -> Assignment:
    """A user's assignment, in the form that `World.assign` gives."""
    arms = setting.scheme.arms
    n = len(setting.network.degrees)
    codes = np.asarray(treated, dtype=bool if arms is None else None)
    saturation = None if saturation is None else np.asarray(saturation, dtype=float)
    if codes.shape != (n,) or (saturation is not None and saturation.shape != (n,)):
        raise QEEError(f"An assignment needs one value for each of {n} units.")
    if arms is not None and (
        codes.dtype.kind not in "iu" or not np.isin(codes, range(len(arms))).all()
    ):
        raise QEEError(f"Give each unit's position among the arms, from 0 to {len(arms) - 1}.")
    return Assignment(codes, arms, saturation)


def _require_small(adjacency: sparse.csr_array, scheme: Grouped, units: np.ndarray) -> None:
    if not configurations.enumerable(adjacency, scheme, units):
        degree = np.diff(adjacency.indptr)[units].max()
        arms = len(labels(scheme.arms))
        most = int((configurations.MAX_ENUMERATED_DEGREE + 1) / np.log2(arms)) - 1
        raise QEEError(
            f"The neighbourhoods are too large to enumerate: the largest degree is {degree:,}, "
            f"which has {arms}^{degree + 1} configurations. The limits are a degree of "
            f"{most} and {configurations.MAX_ENUMERATED_ROWS:,} "
            "configurations in all. Use a sparser or smaller network, or simulate()."
        )
