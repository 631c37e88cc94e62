"""A synthetic experiment whose potential outcomes are all known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from qeetools.design.arms import as_arms, labelled
from qeetools.design.dependence import MAX_PAIRS
from qeetools.design.designs import Clustered, Design
from qeetools.design.exposures import Local, as_exposure
from qeetools.design.neighborhoods import Needs, Neighborhood, needs_of, observe, one_per_row
from qeetools.design.population import select
from qeetools.design.schemes import Assignment
from qeetools.design.setting import Setting, bind
from qeetools.errors import QEEError, generator
from qeetools.estimation.additions.target_weights import weighted
from qeetools.estimation.options import Columns, ExperimentOptions
from qeetools.estimation.run import Run
from qeetools.experiment import Experiment, from_run
from qeetools.progress import in_steps
from qeetools.reading import Units, read_network, read_units
from qeetools.truth.target import OUTCOME, TAKE_UP, Model, Target, as_assignment

TREATMENT = "treated"
SATURATION = "saturation"


def prepare(
    network: Any, design: Design, units: Any, id: Any, arms: Any = None, **reading: Any
) -> tuple[Units, Setting]:
    """Read a network and apply a design, for an experiment that has not been run."""
    if units is None:
        if isinstance(network, nx.Graph):
            units = pd.DataFrame(index=pd.Index(list(network), tupleize_cols=False))
        elif hasattr(network, "shape") and not hasattr(network, "columns"):
            units = pd.DataFrame(index=range(network.shape[0]))
        else:
            raise QEEError("Only a graph or a matrix says who the units are. Pass units= too.")
    table = read_units(units, id=id)
    ties = read_network(network, table, **reading)
    scheme = bind(
        design, table, None, as_arms(_named_arms(design) if arms is None else arms)
    ).scheme
    return table, Setting(ties, scheme, MAX_PAIRS)


def _named_arms(design: Any) -> list | None:
    """The keys of a design's dictionary, where they can only be the labels of arms."""
    if isinstance(design, Clustered) and tuple(design.saturations) != (0, 1):
        return None
    for name in ("p", "share", "n_treated"):
        value = getattr(design, name, None)
        if isinstance(value, Mapping) and set(value) - {0, 1}:
            return list(value)
    return None


@in_steps
class World:
    """A network, a design and fixed potential outcomes. Only the assignment is random.

    Parameters
    ----------
    network, design, id, directed, mutual, weight
        As for `Experiment`. A design cannot read its numbers from a table yet, so `Complete` needs
        `share`, and `Clustered` needs `p`, `n_treated` or `share`.
    arms
        The labels of the arms, the control first. By default the keys of the design's dictionary.
    outcome
        The potential outcomes: a function that takes a `Neighborhood` and returns an outcome for
        each of its rows. It must draw no random numbers. Wrap it in `Local` if it matters which
        neighbours are treated.
    take_up
        Who takes the treatment up: a function like `outcome`, which returns yes or no. Draws then
        have the column "received", and `Target.compliers` gives the truth among compliers.
    units
        A table with any blocks, clusters and covariates. By default the graph's nodes, in the
        graph's order. Draws add the columns "treated" and "y", and in two stages "saturation".

    Examples
    --------
    >>> import qeetools as qee
    >>> baseline = np.arange(8.0)
    >>> world = World(
    ...     nx.cycle_graph(8), qee.Bernoulli(0.5), lambda hood: baseline[hood.unit] + 2 * hood.count
    ... )
    >>> round(world.target(qee.AnyNeighbor(), (1, 0)).mean_effect(), 4)
    2.6667
    """

    def __init__(
        self,
        network: Any,
        design: Design,
        outcome: Callable[[Neighborhood], Any],
        *,
        units: Any = None,
        id: Any = None,
        arms: Sequence[Any] | None = None,
        directed: bool = False,
        mutual: bool = False,
        weight: str | None = None,
        take_up: Callable[[Neighborhood], Any] | None = None,
    ) -> None:
        self._units, self.setting = prepare(
            network, design, units, id, arms, directed=directed, mutual=mutual, weight=weight
        )
        self._design = design
        self._table: pd.DataFrame | None = None  # with the columns that a draw adds
        self._outcome = outcome
        self._take_up = take_up
        self._detailed = isinstance(outcome, Local) or isinstance(take_up, Local)

    @property
    def adjacency(self) -> Any:
        """A copy of the network, as a sparse matrix in the order of the units."""
        return self.setting.network.adjacency.copy()

    def assign(self, rng: Any = None) -> np.ndarray:
        """One assignment: booleans, or positions among the arms. `rng` is a seed or a generator."""
        return self.setting.scheme.draw(generator(rng))

    def outcomes(self, treated: Any, saturation: Any = None) -> np.ndarray:
        """Every unit's outcome under an assignment, and if it matters each unit's saturation."""
        return self._under(as_assignment(self.setting, treated, saturation), self._evaluate)

    def draw(self, rng: Any = None) -> Experiment:
        """Run the experiment once. All draws share their propensities and dependence."""
        network = self.setting.network
        design = self._design
        drawn = self.setting.scheme.run(generator(rng))
        treatment = labelled(drawn.treated.astype(np.int64), drawn.arms)
        columns = {TREATMENT: treatment, OUTCOME: self._under(drawn, self._evaluate)}
        if self._take_up is not None:
            columns[TAKE_UP] = self._under(drawn, self._takes_up).astype(np.int64)
        if isinstance(design, Clustered) and tuple(design.saturations) != (0, 1):
            design = replace(design, drawn=design.drawn or SATURATION)
            columns[str(design.drawn)] = np.asarray(drawn.saturation)
        if self._table is None:  # pandas adds a column far more slowly than it replaces one.
            self._table = self._units.table.assign(**columns)
        table = self._table.copy(deep=False)
        for name, values in columns.items():
            table[name] = values
        options = ExperimentOptions(
            units=table,
            network=network.cliques if network.listed is None else network.listed,
            treatment=TREATMENT,
            arms=drawn.arms,
            design=design,
            directed=network.directed,
        )
        run = Run(read_units(table), drawn.treated, self.setting, options, drawn.saturation)
        return from_run(run)

    def target(
        self,
        exposure: Any,
        levels: Any = (1, 0),
        *,
        where: Any = None,
        trim: float = 0.0,
        sampling_weights: str | None = None,
        equal_weights: Columns | None = None,
    ) -> Target:
        """The truth that `Experiment.compare` estimates with the same arguments."""
        mapping = as_exposure(exposure)
        chosen = None if where is None else self._units.mask(where)
        population = select(self.setting.propensities(mapping), levels, where=chosen, trim=trim)
        population = weighted(population, self._units, sampling_weights, equal_weights)
        asked = {
            "exposure": mapping,
            "levels": levels,
            "where": chosen,
            "trim": trim,
            "sampling_weights": sampling_weights,
            "equal_weights": equal_weights,
        }
        take_up = None if self._take_up is None else self._takes_up
        model = Model(self._evaluate, take_up, self._needs, self._detailed, self.draw)
        return Target(self.setting, population, model, asked)

    @cached_property
    def _needs(self) -> Needs:
        """What the potential outcomes and any take-up read of a neighbourhood."""
        scheme = self.setting.scheme
        hoods = observe(self.setting.network, scheme.run(generator(0)), detailed=self._detailed)
        functions = [self._evaluate] if self._take_up is None else [self._evaluate, self._takes_up]
        return reduce(or_, (needs_of(each, hood) for hood in hoods for each in functions))

    def _under(self, drawn: Assignment, function: Callable[[Neighborhood], Any]) -> np.ndarray:
        values = np.empty(len(drawn.treated))
        for hood in observe(self.setting.network, drawn, detailed=self._detailed):
            values[hood.unit] = function(hood)
        return values

    def _evaluate(self, hood: Neighborhood) -> np.ndarray:
        return one_per_row(self._outcome(hood), hood, "outcome").astype(float)

    def _takes_up(self, hood: Neighborhood) -> np.ndarray:
        assert self._take_up is not None
        values = one_per_row(self._take_up(hood), hood, "take-up")
        if not np.isin(values, (0, 1)).all():
            raise QEEError("The take-up function must return yes or no (1 or 0) for each row.")
        return values.astype(bool)
