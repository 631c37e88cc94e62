"""The front door: a table of units, a network, a design and the treatments drawn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from qeetools import diagnostics
from qeetools.comparison import Comparison, checked
from qeetools.design.arms import as_arms
from qeetools.design.dependence import MAX_PAIRS
from qeetools.design.designs import Bound, Design
from qeetools.design.exposures import Exposure, as_exposure
from qeetools.design.levels import Level
from qeetools.design.population import overlap, resolve
from qeetools.design.setting import Setting, bind
from qeetools.errors import QEEError
from qeetools.estimation.options import (
    Columns,
    ComparisonOptions,
    ExperimentOptions,
    Seed,
    Where,
    column_names,
)
from qeetools.estimation.run import Run
from qeetools.estimation.weights import analyse
from qeetools.extensions.doses import DoseOptions, against_first
from qeetools.extensions.randomization.ranking import RandomizationOptions, rank_observed
from qeetools.findings import issue, recording
from qeetools.progress import in_steps
from qeetools.reading import Units, read_network, read_units
from qeetools.results import RandomizationTest


@in_steps
class Experiment:
    """A randomised experiment on a network.

    Parameters
    ----------
    units
        A table (pandas, polars or Arrow) or a path, with a row for every unit in the randomisation.
    network
        A table of ties, a networkx or igraph graph, a path to either, a sparse or dense matrix in
        the order of `units`, `SameGroup`, `Nearby`, or None for no ties.
    id
        The column of unit ids, or several, as in ``["school", "pupil"]`` where ids repeat between
        schools. By default the index.
    treatment
        The column that says who was treated.
    arms
        With more than two arms, their labels in that column, the control first.
    design
        How treatment was assigned: `Bernoulli`, `Complete`, `Clustered` or `Custom`.
    directed
        False: two units are tied if either names the other. True: a unit is exposed to those
        that it names.
    mutual
        Two units are tied only if each names the other. The ties that this drops are counted.
    treated
        The value that means treated, where the column does not hold 0 and 1.
    missing
        Further codes that mean a missing value, such as ``[-99]``, or codes by column, such as
        ``{"score": [-99]}``. A value label stands for its code.
    tie_columns, weight
        The id columns and the weight column of a table of ties, where these are unclear. For a
        roster or a graph, the one column or attribute of ids. ``"parent=key"`` looks a column up
        in the units' column ``key``. ``weight=False`` says that no column holds weights.
    max_pairs
        The most dependent pairs that a variance may store, at 12 bytes each. Those within a hub's
        neighbours, a cluster, a group or a dense map are mostly not stored, and then do not count.

    Raises
    ------
    QEEError
        If a file or column cannot be read, or the design cannot have given these treatments.

    Notes
    -----
    The method assumes that the network was fixed before treatment, and that a unit's outcome
    depends on no treatments but its own and its neighbours' (the paper's locality).

    Examples
    --------
    >>> import networkx as nx
    >>> import pandas as pd
    >>> import qeetools as qee
    >>> units = pd.DataFrame({"treated": [1, 0, 0, 1]})
    >>> experiment = qee.Experiment(
    ...     units, nx.path_graph(4), treatment="treated", design=qee.Bernoulli(0.5)
    ... )
    >>> experiment.propensity(qee.AnyNeighbor(), 1).round(2).tolist()
    [0.5, 0.75, 0.75, 0.5]
    """

    def __init__(
        self,
        units: Any,
        network: Any = None,
        *,
        id: Columns | None = None,
        treatment: str,
        arms: Sequence[Any] | None = None,
        design: Design,
        directed: bool = False,
        mutual: bool = False,
        treated: Any = None,
        missing: Any = (),
        tie_columns: Sequence[str] | None = None,
        weight: str | bool | None = None,
        max_pairs: float = MAX_PAIRS,
    ) -> None:
        options = ExperimentOptions(
            units=units,
            network=network,
            id=id,
            treatment=treatment,
            arms=None if arms is None else list(as_arms(arms) or ()),
            design=design,
            directed=directed,
            mutual=mutual,
            treated=treated,
            missing=missing,
            tie_columns=tie_columns,
            weight=weight,
            max_pairs=max_pairs,
        )
        with recording() as of_units:
            table, assigned, bound = _read(options)
        with recording() as of_network:
            ties = read_network(
                network,
                table,
                directed=directed,
                mutual=mutual,
                tie_columns=tie_columns,
                weight=weight,
            )
        setting = Setting(ties, bound.scheme, max_pairs)
        self._run = Run(
            table, assigned, setting, options, bound.saturation, tuple(of_units), tuple(of_network)
        )

    @property
    def units(self) -> pd.DataFrame:
        """A copy of the table of units, indexed by id."""
        return self._run.units.table.copy()

    @property
    def adjacency(self) -> sparse.csr_array:
        """A copy of the network, as a sparse matrix in the order of `units`."""
        return self._run.setting.network.adjacency.copy()

    @property
    def tie_counts(self) -> dict[str, int]:
        """The number of ties kept, and the numbers dropped, by reason."""
        return dict(self._run.setting.network.counts)

    @property
    def notes(self) -> list[str]:
        """What reading the units and the network did to them."""
        return self._run.notes

    def __repr__(self) -> str:
        run = self._run
        network = run.setting.network
        treated = np.count_nonzero(run.treated)
        heading = f"Experiment: {len(run.units):,} units, {treated:,} treated"
        if network.has_ties or run.options.network is not None:
            heading += f", {network.counts['ties']:,} {'directed ' if network.directed else ''}ties"
        return "\n".join([heading, run.setting.scheme.description, *self.notes])

    def with_units(self, units: Any) -> "Experiment":
        """The same units, network and design with another draw, reusing the work done so far.

        Raises
        ------
        QEEError
            If the new table does not hold the same ids.
        """
        options = replace(self._run.options, units=units)
        with recording() as findings:
            table, assigned, bound = _read(options, self._run.units)
        setting = self._run.setting
        if not bound.scheme.same_as(setting.scheme):
            setting = replace(setting, scheme=bound.scheme)
        of_network = self._run.network_findings
        return from_run(
            Run(table, assigned, setting, options, bound.saturation, tuple(findings), of_network)
        )

    def exposure(self, exposure: Exposure | Callable) -> pd.Series:
        """Each unit's exposure level in this draw (the paper's G), by unit id."""
        drawn = self._run.realised(as_exposure(exposure))
        values = pd.Series(drawn.found).to_numpy()[drawn.codes]
        return pd.Series(values, index=self._run.units.ids, name="exposure")

    def propensity(self, exposure: Exposure | Callable, level: Level) -> pd.Series:
        """Each unit's chance, under the design, of an exposure level, by unit id.

        Raises
        ------
        QEEError
            If no unit can have this level.

        Notes
        -----
        This is the paper's generalised propensity, ``Pr(G = level)``: the total chance of the
        treatments around the unit that give the level. It is exact, unless the design is `Custom`
        or a `Local` exposure has too many configurations to list.
        """
        mapping = as_exposure(exposure)
        table = self._run.setting.propensities(mapping)
        level = resolve(table, level, lambda: self._run.realised(mapping).occurring(None))
        return pd.Series(table.of(level), index=self._run.units.ids, name="propensity")

    def levels(
        self, exposure: Exposure | Callable, *, where: Where | None = None, against: Level = None
    ) -> pd.DataFrame:
        """The exposure's levels: how many units have each, how many could, and how readily.

        Parameters
        ----------
        exposure, where
            As for `compare`.
        against
            Count only the units that can also reach this level, as a comparison with it would.
            By default each level is described alone, which can promise far more.

        Returns
        -------
        pandas.DataFrame
            A row for each level. `effective_size` is what the design promises before the draw,
            ``n**2 / sum(1 / propensity)``. `observed_effective_size` is what this draw gave, and
            with `against` it is the size that a comparison reports if no outcome is missing.
        """
        mapping = as_exposure(exposure)
        table = self._run.setting.propensities(mapping)
        drawn = self._run.realised(mapping)
        chosen = self._run.mask(where)
        among = np.ones(len(drawn.codes), dtype=bool) if chosen is None else chosen
        if against is not None:
            among = among & (table.of(resolve(table, against, lambda: drawn.occurring(chosen))) > 0)
        return overlap(table, drawn.at, among)

    def compare(
        self,
        outcome: str,
        *,
        exposure: Exposure | Callable,
        levels: Sequence[Level] = (1, 0),
        where: Where | None = None,
        covariates: Columns | None = None,
        trim: float = 0.0,
        groups: Columns | None = None,
        limits: tuple[float | None, float | None] | None = None,
        sampling_weights: str | None = None,
        equal_weights: Columns | None = None,
    ) -> Comparison:
        """Estimate the outcome's distribution at two exposure levels.

        Parameters
        ----------
        outcome
            The column of outcomes.
        exposure
            An exposure mapping, or a function of (own treatment, number treated, degree).
        levels
            Two of its levels. Every effect is the first minus the second.
        where
            The population to analyse: a yes-or-no column, a mask, or the values wanted in some
            columns, as in ``{"grade": [3, 4], "sex": "f"}``. It must not depend on the
            treatments drawn. Units outside it still count as neighbours.
        covariates
            Columns measured before treatment, to which the weights are calibrated.
        trim
            Leave out units whose propensity for either level is below this. The effect is then
            that for the units who remain, which is a different estimand.
        groups
            The column that names the groups of `variance="grouped"`. By default they are the
            design's clusters or blocks, or communities found in the network.
        limits
            The lowest and highest that the outcome can be; either may be None. An interval that
            would be infinite then ends where the scale does.
        sampling_weights
            The column that says how many each unit stands for, in any scale. The effect is then
            that in the population which they stand for, but the interval is still for the
            randomisation alone. A unit of weight 0 is left out and counted. The weights must not
            hold the chance of treatment, which the design supplies.
        equal_weights
            A column, such as the village, each of whose values is to count the same. The units
            analysed in a village share its part, in proportion to any sampling weights.

        Returns
        -------
        Comparison
            The two distributions, from which effects are read.

        Raises
        ------
        QEEError
            If a column cannot be used, nobody is left to analyse, or a level has no units.

        Notes
        -----
        A level's distribution is the average, over units, of the law of the unit's outcome given
        that it has the level (the paper's F). It is estimated by weighting each unit seen there by
        1 / propensity. Calibration to covariates (Deville and Särndal 1992) is our addition, and so
        are target weights w, with which the average is weighted by w and each unit seen by
        w / propensity.
        """
        options = ComparisonOptions(
            outcome=outcome,
            exposure=as_exposure(exposure),
            levels=levels,
            where=where,
            covariates=column_names(covariates),
            trim=trim,
            groups=groups,
            limits=limits,
            sampling_weights=sampling_weights,
            equal_weights=equal_weights,
        )
        with recording() as findings:
            analysis = analyse(self._run, options)
        return checked(analysis, [*self._run.all_findings, *findings])

    def dose_response(
        self,
        outcome: str,
        *,
        exposure: Exposure | Callable,
        levels: Sequence[Level],
        where: Where | None = None,
        covariates: Columns | None = None,
        trim: float = 0.0,
        groups: Columns | None = None,
        limits: tuple[float | None, float | None] | None = None,
        sampling_weights: str | None = None,
        equal_weights: Columns | None = None,
    ) -> Comparison:
        """Estimate the outcome's distribution at several levels, to set each against the first.

        Parameters
        ----------
        levels
            Two or more levels of the exposure, such as [0, 1, 2, 3]. The other parameters are
            those of `compare`.

        Returns
        -------
        Comparison
            Its effects have a `level` column. With `simultaneous=True` their intervals hold at all
            levels together, and `Effect.test_equal` tests that all levels are equal.

        Raises
        ------
        QEEError
            As for `compare`.

        Notes
        -----
        Only units that can reach every level are analysed, so that the curve changes the dose and
        not the population. `left_out` counts the rest. This goes beyond the paper.
        """
        options = DoseOptions(
            outcome=outcome,
            exposure=as_exposure(exposure),
            levels=levels,
            where=where,
            covariates=column_names(covariates),
            trim=trim,
            groups=groups,
            limits=limits,
            sampling_weights=sampling_weights,
            equal_weights=equal_weights,
        )
        with recording() as findings:
            analysis = against_first(analyse(self._run, options))
        return checked(analysis, [*self._run.all_findings, *findings])

    def randomization_test(
        self,
        outcome: str,
        *,
        null: str = "no-spillover",
        statistic: str | Callable[..., float] = "mean",
        alternative: str = "two-sided",
        where: Where | None = None,
        covariates: Columns | None = None,
        draws: int = 2000,
        rng: Seed = None,
        focal_sets: int = 1,
    ) -> RandomizationTest:
        """Test, exactly, how far the effect of treatment reaches.

        Parameters
        ----------
        outcome
            The column of outcomes. Where some are missing, the null also covers who has one.
        null
            "no-effect": no treatment affects anyone. "no-spillover": only own treatment may matter.
            "neighbors-only": only own and neighbours' treatments may, as every estimate assumes.
        statistic
            "mean" correlates the outcome with the number treated just beyond what the null allows,
            adjusted for what is held fixed. "rank" does so for its rank, and resists outliers.
            "quantile" does so for being above each of five quantiles, and finds an effect in one
            tail. Or a function of three arrays in the order of `units`, which returns a number:
            the outcomes (NaN outside the focal units), the treatments, and a mask of focal units.
        alternative
            "two-sided" counts a correlation's size; for a function of yours, it doubles the
            thinner tail. "greater" and "less" count one direction only.
        where, covariates
            As for `compare`: who may be focal, and further columns to adjust for. The test is
            exact only if both were fixed before treatment.
        draws
            The number of redraws. Among several focal sets, the most that any one gets.
        rng
            A seed or generator for the redraws and the focal sets. By default a fixed seed.
        focal_sets
            With 1, the ids choose the focal units, so renumbering the units changes the p-value.
            With more, that many sets are drawn at random, and the p-value is twice the median of
            theirs. We recommend 51. Under "no-effect" all units are focal, and it changes nothing.

        Returns
        -------
        RandomizationTest
            The `p_value`, its Monte Carlo error, and the statistic in each redraw.

        Raises
        ------
        QEEError
            If nothing is left to redraw, the design's conditional law is not known, `where`
            seems to depend on the draw, or your statistic fails.

        Notes
        -----
        Focal units are chosen from the network and the design alone. The treatments that the null
        lets affect them are held, and the rest are redrawn from the design given those, so that
        under the null their outcomes stay as observed (Aronow 2012; Athey, Eckles and Imbens
        2018). With k redraws at least as extreme as the data, ties included, the p-value is
        ``(1 + k) / (1 + draws)``. Twice the median of several is valid too (Rüger 1978). Each
        set then stops once enough of its redraws are extreme (Besag and Clifford 1991), so a large
        p-value is quick to find. This goes beyond the paper.
        """
        options = RandomizationOptions(
            outcome=outcome,
            null=null,
            statistic=statistic,
            alternative=alternative,
            where=where,
            covariates=column_names(covariates),
            draws=draws,
            rng=rng,
            focal_sets=focal_sets,
        )
        with recording() as findings:
            issue(diagnostics.of_run(self._run))
            ranking = rank_observed(self._run, options)
        return RandomizationTest(ranking, [*self._run.all_findings, *findings])


def from_run(run: Run) -> Experiment:
    """An experiment whose units, network and design have been read already."""
    experiment = object.__new__(Experiment)
    experiment._run = run
    return experiment


def run_of(experiment: Experiment) -> Run:
    """What an experiment has read, for work that goes round the front door."""
    return experiment._run


def _read(
    options: ExperimentOptions, earlier: Units | None = None
) -> tuple[Units, np.ndarray, Bound]:
    """The table, in the order of any `earlier` draw's, its treatments, and its design."""
    table = read_units(options.units, id=options.id, missing=options.missing)
    if earlier is not None:
        table = replace(table.aligned(earlier.ids), grouped=earlier.grouped)
    arms = as_arms(options.arms)
    if arms is None:
        assigned: np.ndarray = table.treatment(options.treatment, options.treated)
    elif options.treated is None:
        assigned = table.arms(options.treatment, arms)
    else:
        raise QEEError(
            "Give arms= or treated=, and not both: the first of the arms is the control."
        )
    return table, assigned, bind(options.design, table, assigned, arms)
