"""Who depends on whom: the two-step matrix (the paper's H), and the guard on its size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from qeetools.errors import QEEError
from qeetools.numerics import factors, spectrum
from qeetools.numerics.indices import bincount, reduceat
from qeetools.numerics.patterns import indicators, ones_at, renumber, with_entries
from qeetools.progress import step

MAX_PAIRS = 200_000_000  # about 2.4 GB once built
_SAMPLED = 24  # units
_CACHED_UNITS = 100_000  # with more, a vector outgrows the processor's nearest caches


@dataclass(frozen=True)
class _Limit:
    pairs: float
    cause: str

    def build(self, plan: factors.Plan) -> factors.Factors:
        if plan.paths > self.pairs and plan.pairs > self.pairs:
            raise QEEError(
                f"The variance needs to store about {plan.pairs:,.0f} dependent pairs "
                f"({12 * plan.pairs / 1e9:.2g} GB), past the limit of {self.pairs:,.0f}; "
                f"{self.cause}, and all of a unit's neighbours depend on each other. Raise "
                "max_pairs= if you have the memory, analyse fewer units with where=, or remove "
                "the ties that no treatment can spill over."
            )
        return plan.build()


class Dependence:
    """The dependent pairs in a population, as a symmetric operator: ``dependence @ block``.

    It stands for the matrix with 1 where two units are dependent, and on the diagonal. The pairs
    within a hub's neighbours, a cluster, a group or a dense map are not stored one by one.
    `two_step` makes it.
    """

    def __init__(
        self, reach: sparse.csr_array, rows: np.ndarray | None, limit: _Limit, filled: int = 0
    ) -> None:
        """Units are dependent if their rows of `reach` share a column. Some may share a row."""
        self._reach = reach = ones_at(reach, np.float32)
        self._limit = limit
        self._rows = np.arange(reach.shape[0]) if rows is None else rows
        self._gather = None if rows is None else indicators(rows).T.tocsr().astype(float)
        self._factors = limit.build(factors.cheapest(reach, filled, limit.pairs))

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        if self._gather is None:
            return self._factors @ block
        return (self._factors @ (self._gather @ block)).take(self._rows, axis=0)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Every pair, as a sparse matrix. It is built when asked for, if `max_pairs` allows."""
        if self._gather is None and self._factors.outer is None:
            return self._factors.listed
        return self._limit.build(factors.listing(self._reach[self._rows])).listed

    @cached_property
    def degrees(self) -> np.ndarray:
        """The number of other units that each depends on (the paper's two-step degree)."""
        return (self @ np.ones(len(self._rows))).astype(np.int64) - 1

    @cached_property
    def pieces(self) -> np.ndarray:
        """A code from 0 for each unit's connected component."""
        if self._factors.outer is None:  # Strong components of a symmetric matrix are quickest.
            labels = connected_components(self._factors.listed, connection="strong")[1]
            return renumber(labels[self._rows])[0]
        # A row joins its first block to its others. Many rows make the same few links.
        reach = self._reach
        firsts = reduceat(np.minimum, reach.indices, reach.indptr[:-1])
        links = indicators(firsts).T.tocsr().astype(reach.dtype) @ reach
        links.resize((reach.shape[1],) * 2)
        return renumber(connected_components(links, directed=False)[1][firsts[self._rows]])[0]

    @cached_property
    def twins(self) -> np.ndarray:
        """A code from 0 that units share if they depend on the very same units."""
        # Two sums of random whole numbers, small enough to be exact, tell the rows apart.
        keys = np.random.default_rng(0).integers(2**28, size=(2, len(self._rows))).astype(float)
        return renumber(self @ keys[0] + 1j * (self @ keys[1]))[0]

    @cached_property
    def closed(self) -> bool:
        """Whether each unit depends on the whole of its piece: H is then blocks of ones."""
        if not self.degrees.any():
            return True
        return bool((bincount(self.pieces)[self.pieces] == self.degrees + 1).all())

    @cached_property
    def spectrum(self) -> spectrum.Spectrum | None:
        """The eigendecomposition, computed once, where the population is small enough for it."""
        if len(self._rows) > spectrum.MAX_UNITS or not spectrum.is_cheap(self.pieces):
            return None
        fits = (self.degrees + 1).sum() <= self._limit.pairs
        return spectrum.Spectrum(self.matrix, self.pieces) if fits else None

    def share_alike(self, overlap: float) -> float:
        """About what share of dependent pairs have this share of their dependants in common.

        It is read off a few units, spread evenly along the pairs.
        """
        sizes = self.degrees + 1
        marks = (np.arange(_SAMPLED) + 0.5) / _SAMPLED * sizes.sum(dtype=float)
        units = np.searchsorted(sizes.cumsum(dtype=float), marks)
        chosen = np.zeros((len(sizes), _SAMPLED))
        chosen[units, np.arange(_SAMPLED)] = 1
        dependants = self @ chosen
        other, sampled = np.divmod(np.flatnonzero(dependants != 0), _SAMPLED)
        least = overlap * np.maximum(sizes[other], sizes[units[sampled]])
        alike = (self @ dependants)[other, sampled] >= least
        return float(np.mean(bincount(sampled, alike) / sizes[units]))

    def in_stored_order(self, block: np.ndarray) -> tuple[Any, np.ndarray]:
        """The operator and a block, with the units in whatever order spares products a shuffle."""
        if self._gather is None or self._gather.shape[0] < len(self._rows):
            return self, block
        return self._factors, self._gather @ block

    @step(
        "filling in the pairs within groups",
        "Use variance='conservative', or analyse fewer units with where=.",
    )
    def filled(self, codes: np.ndarray) -> "Dependence":
        """These pairs, and every pair of units that have the same code."""
        codes = renumber(codes)[0]
        rows, first = renumber(self._rows.astype(np.int64) * len(codes) + codes)
        groups = indicators(codes[first])
        reach = sparse.hstack([self._reach[self._rows[first]], groups], format="csr")
        shared = rows if len(first) < len(rows) else None
        reach, shared = _arranged(reach, shared)
        return Dependence(reach, shared, self._limit, groups.shape[1])

    def crossing(self, codes: np.ndarray) -> int:
        """The number of dependent pairs whose two units have different codes, each counted once."""
        groups = indicators(renumber(codes)[0])
        if self._gather is not None:
            groups = self._gather @ groups
        return int((self.degrees + 1).sum() - self._factors.trace(groups)) // 2


@step(
    "finding the dependent pairs",
    "Analyse fewer units with where=, or remove the ties that no treatment can spill over: "
    "all of a unit's neighbours depend on each other.",
)
def two_step(
    adjacency: Any,
    population: np.ndarray | None = None,
    *,
    clusters: np.ndarray | None = None,
    cliques: np.ndarray | None = None,
    max_pairs: float = MAX_PAIRS,
) -> Dependence:
    """Find the pairs whose closed neighbourhoods share a unit of randomisation.

    Parameters
    ----------
    adjacency
        The whole network, as a matrix. Row i marks the units to which i is exposed.
    population
        A mask of the units analysed. The others still link their neighbours.
    clusters
        A code from 0 for each unit's cluster, where clusters are what was randomised.
    cliques
        A code from 0 for each unit's group, where the network ties everyone in a group and no
        others. The ties are then never read.
    max_pairs
        Refuse, before building them, to store more pairs than this.

    Returns
    -------
    Dependence
        ``dependence @ block`` multiplies by the paper's H, ``dependence.degrees`` counts each
        unit's dependants, and ``dependence.matrix`` is H as a sparse matrix.

    Raises
    ------
    QEEError
        If more than `max_pairs` pairs would have to be stored.

    Examples
    --------
    >>> path = np.eye(5, k=1) + np.eye(5, k=-1)
    >>> two_step(path).degrees.tolist()
    [2, 3, 4, 3, 2]
    """
    kept = None if population is None or population.all() else np.flatnonzero(population)
    rows = None
    if cliques is None:
        ties = sparse.csr_array(adjacency)
        units = np.arange(ties.shape[0]) if kept is None else kept
        if len(units) > _CACHED_UNITS:
            # With neighbours near each other in memory, a product is twice as fast.
            order = reverse_cuthill_mckee(ties, symmetric_mode=True)
            places = np.argsort(order).astype(order.dtype)
            by_place = np.argsort(places[units])
            rows = np.argsort(by_place)
            reach = _closed_neighborhoods(ties, units[by_place])
            reach = sparse.csr_array((reach.data, places[reach.indices], reach.indptr), reach.shape)
            clusters = None if clusters is None else np.asarray(clusters)[order]
        else:
            reach = _closed_neighborhoods(ties, units)
        degree = max(np.diff(ties.indptr).max(), factors.block_sizes(reach).max(initial=1) - 1)
    else:
        degree = bincount(cliques).max() - 1
        analysed = cliques if kept is None else cliques[kept]
        rows, first = renumber(analysed)
        reach = indicators(cliques).T.tocsr()[analysed[first]]
    cause = f"the largest degree is {degree:,.0f}"
    if clusters is not None:
        clusters = renumber(clusters)[0]
        reach = reach @ indicators(clusters)
        cause += f" and the largest cluster has {bincount(clusters).max():,} units"
    reach, rows = _arranged(reach, rows)
    return Dependence(reach, rows, _Limit(max_pairs, cause))


def _arranged(
    reach: sparse.csr_array, rows: np.ndarray | None
) -> tuple[sparse.csr_array, np.ndarray | None]:
    """Where the pairs are many, let the units that lie in the same blocks share a row."""
    if factors.is_light(factors.block_sizes(reach)):
        return reach, rows
    codes, reach = factors.arranged(reach)
    return reach, codes if rows is None else codes[rows]


def _closed_neighborhoods(ties: sparse.csr_array, units: np.ndarray) -> sparse.csr_array:
    """A row for each of these units, which marks it and its neighbours."""
    starts = np.arange(len(units) + 1, dtype=ties.indptr.dtype)
    parts = np.ones(len(units), dtype=bool), units.astype(starts.dtype), starts
    own = sparse.csr_array(parts, shape=(len(units), ties.shape[1]))
    return with_entries(ties, ties.data != 0)[units] + own
