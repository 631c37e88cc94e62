"""The three synthetic experiments of the paper's simulations."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from qeetools.design.designs import Bernoulli
from qeetools.design.neighborhoods import Neighborhood
from qeetools.errors import QEEError, choose, generator
from qeetools.reading import read_units
from qeetools.truth.world import World

#: The covariates' columns, in the regular and community scenarios.
COVARIATES = ["x1", "x2", "x3", "x4", "x5", "x6"]

#: The paper's three laws for the errors, each with variance one: `ERRORS[name](rng, n)`.
ERRORS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "Gaussian": lambda rng, n: rng.standard_normal(n),
    "Student-t": lambda rng, n: rng.standard_t(4, n) / np.sqrt(2),
    "Slash": lambda rng, n: rng.standard_normal(n) / (np.sqrt(5) * (1 - rng.random(n)) ** 0.4),
}

_COMMUNITY = 10

Population = Callable[[np.random.Generator], tuple[pd.DataFrame, np.ndarray]]


class Scenario(World):
    """A `World` whose outcome is a baseline plus a response, and whose units can be drawn afresh.

    Attributes
    ----------
    baseline : numpy.ndarray
        Each unit's outcome when nobody is treated.
    """

    def __init__(
        self,
        graph: nx.Graph,
        p: float,
        population: Population,
        response: Callable[[Neighborhood], np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        self._population = population
        self._populate(rng)
        super().__init__(graph, Bernoulli(p), response, units=self._units.table)

    def redrawn(self, rng: Any = None) -> "Scenario":
        """The same network and design with new covariates and errors, reusing the work done."""
        other = copy.copy(self)
        other._populate(generator(rng))
        return other

    def _populate(self, rng: np.random.Generator) -> None:
        units, self.baseline = self._population(rng)
        self._units = read_units(units)
        self._table = None

    def _evaluate(self, hood: Neighborhood) -> np.ndarray:
        return self.baseline[hood.unit] + super()._evaluate(hood)


def regular(errors: str = "Gaussian", *, n: int = 1000, seed: int = 0) -> Scenario:
    """The linear model on a connected random graph in which every unit has four neighbours.

    Each unit is treated with probability 1/2. Its outcome is the sum of six standard normal
    covariates (`COVARIATES`) and an error (one of `ERRORS`), plus 5 if it is treated, plus 25
    times the treated share of its neighbours. The graph depends on `n` and `seed` alone.

    Examples
    --------
    >>> import qeetools as qee
    >>> regular(n=100).target(qee.Own()).quantile_effect([0.2, 0.8]).round(6).tolist()
    [5.0, 5.0]
    """
    choose("errors", errors, ERRORS)
    if n < 5:
        raise QEEError(f"n={n} is too few for everyone to have four neighbours. Give at least 5.")
    rng = np.random.default_rng(seed)
    graph = nx.random_regular_graph(4, n, seed=rng)
    while not nx.is_connected(graph):
        graph = nx.random_regular_graph(4, n, seed=rng)
    population = partial(_covariates_and_errors, n, errors)
    return Scenario(graph, 0.5, population, lambda hood: 5 * hood.own + 25 * hood.share, rng)


def ring(degree: int = 2, *, n: int = 1000, seed: int = 0) -> Scenario:
    """A ring on which each unit is tied to the `degree` nearest, and neighbours start alike.

    Each unit is treated with probability 0.08. Its outcome is white noise smoothed along the
    ring and standardised, plus 3 if it or any neighbour is treated. There are no covariates.
    """
    if degree % 2 or not 0 < degree < n:
        raise QEEError(f"degree={degree} must be even, at least 2, and below n={n}.")
    return Scenario(
        nx.circulant_graph(n, range(1, degree // 2 + 1)),
        0.08,
        partial(_smoothed_noise, n),
        lambda hood: 3.0 * (hood.own + hood.count > 0),
        np.random.default_rng(seed),
    )


def community(*, n: int = 1000, seed: int = 0) -> Scenario:
    """Separate communities of ten, each a ring of degree four, with a nonlinear response.

    The design, covariates and Gaussian errors are those of `regular`. With own treatment w and a
    treated share s of neighbours, the response is 5 w + 15 s + 12 w s^2. Units are numbered
    community by community; the paper shuffles them, which changes no result's distribution.
    """
    if n % _COMMUNITY or n <= 0:
        raise QEEError(f"n={n} does not divide into communities. Give a multiple of {_COMMUNITY}.")
    return Scenario(
        nx.disjoint_union_all([nx.circulant_graph(_COMMUNITY, (1, 2))] * (n // _COMMUNITY)),
        0.5,
        partial(_covariates_and_errors, n, "Gaussian"),
        lambda hood: 5 * hood.own + 15 * hood.share + 12 * hood.own * hood.share**2,
        np.random.default_rng(seed),
    )


def _covariates_and_errors(
    n: int, errors: str, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    covariates = rng.standard_normal((n, len(COVARIATES)))
    baseline = covariates.sum(axis=1) + ERRORS[errors](rng, n)
    return pd.DataFrame(covariates, columns=COVARIATES), baseline


def _smoothed_noise(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    noise = rng.standard_normal(n)
    for _ in range(3):
        noise = noise / 2 + (np.roll(noise, 1) + np.roll(noise, -1)) / 4
    return pd.DataFrame(index=range(n)), (noise - noise.mean()) / noise.std()
