"""What a unit sees of an assignment: the treatments in its closed neighbourhood."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qeetools.design.arms import Arms, labelled, positions
from qeetools.design.schemes import Assignment
from qeetools.errors import QEEError
from qeetools.numerics.indices import bincount, repeat
from qeetools.numerics.patterns import renumber
from qeetools.reading import Network

BATCH_CELLS = 2_000_000  # arrays are cut into batches of about this many numbers


@dataclass(frozen=True)
class Needs:
    """What a function reads of a neighbourhood, beyond the unit's own arm and its degree."""

    #: For each set of arms whose neighbours it counts, the count past which all are alike to it.
    counts: Mapping[frozenset[int], float] = field(default_factory=dict)
    saturation: bool = False

    def __or__(self, other: "Needs") -> "Needs":
        caps = {arms: max(cap, self.counts.get(arms, 0)) for arms, cap in other.counts.items()}
        return Needs({**self.counts, **caps}, self.saturation or other.saturation)


@dataclass(frozen=True)
class Neighborhood:
    """Many closed neighbourhoods at once, one to a row.

    A unit may fill several rows, one for each configuration of treatments around it.

    Attributes
    ----------
    unit
        The unit's position in the table of units.
    own, count, degree
        Its own treatment, its number of treated neighbours, and its number of neighbours. In an
        experiment with `arms`, `own` is the arm's label, and any arm but the control is treated.
    code
        The position of its own arm among the arms, so 0 for the control.
    treated, neighbor_arms, weights, neighbors
        One column for each neighbour: whether it is treated, its arm's label, the weight of the
        tie, and its position in the table. Only a function wrapped in `Local` is given these.
    """

    unit: np.ndarray
    code: np.ndarray
    degree: np.ndarray
    arms: Arms
    _count: Callable[[frozenset[int]], np.ndarray]
    _saturation: Callable[[], np.ndarray | None]
    _detail: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    @cached_property
    def own(self) -> np.ndarray:
        return labelled(self.code, self.arms)

    @cached_property
    def count(self) -> np.ndarray:
        return self.count_in(None)

    def count_in(self, arm: Any) -> np.ndarray:
        """The number of neighbours in an arm, or in any of a list of arms."""
        return self._count(positions(arm, self.arms))

    @property
    def share(self) -> np.ndarray:
        """The treated share of the neighbours; 0 for a unit with none."""
        return self.count / np.maximum(self.degree, 1)

    @property
    def saturation(self) -> np.ndarray:
        """The saturation that the unit's cluster drew; NaN for a unit in no cluster."""
        if (values := self._saturation()) is None:
            raise QEEError(
                "The clusters' saturations are not known here. Where the treatments cannot show "
                "them, give the Clustered design the column that holds them, with drawn=. No other "
                "design has any, and a Local exposure sees them only if joined with Saturation()."
            )
        return values

    @property
    def treated(self) -> np.ndarray:
        return self._column(0) if self.arms is None else np.minimum(self._column(0), 1)

    @property
    def neighbor_arms(self) -> np.ndarray:
        return labelled(self._column(0), self.arms)

    @property
    def weights(self) -> np.ndarray:
        return self._column(1)

    @property
    def neighbors(self) -> np.ndarray:
        return self._column(2)

    def _column(self, which: int) -> np.ndarray:
        if self._detail is None:
            raise QEEError(
                "This function asks which neighbours are treated, not only how many. "
                "Wrap it: qee.Local(function)."
            )
        return self._detail[which]


@dataclass(frozen=True)
class Block:
    """Units of one degree, with their neighbours and tie weights as rectangular arrays."""

    units: np.ndarray
    neighbors: np.ndarray
    weights: np.ndarray

    @property
    def members(self) -> np.ndarray:
        """The closed neighbourhoods, with the unit itself in the first column."""
        return np.column_stack([self.units, self.neighbors])

    def under(
        self, treatments: np.ndarray, arms: Arms, saturation: np.ndarray | None = None
    ) -> Neighborhood:
        """The rows for `treatments`, whose axes are unit, configuration and member."""
        size, repeats, members = treatments.shape
        flat = treatments.reshape(size * repeats, members).astype(np.int64)
        unit, weights, neighbors = (
            repeat(array, repeats, axis=0) for array in (self.units, self.weights, self.neighbors)
        )
        return Neighborhood(
            unit,
            flat[:, 0],
            np.full(len(flat), members - 1),
            arms,
            lambda wanted: among(flat[:, 1:], wanted).sum(axis=1),
            lambda: None if saturation is None else saturation.ravel(),
            (flat[:, 1:], weights, neighbors),
        )


def among(codes: np.ndarray, arms: frozenset[int]) -> np.ndarray:
    """Whether each of these positions is one of some arms'."""
    return np.logical_or.reduce([codes == arm for arm in arms])


def by_degree(
    adjacency: sparse.csr_array, cells: Callable[[int], int], units: np.ndarray | None = None
) -> Iterator[Block]:
    """Group units by degree, in batches sized for `cells(degree)` numbers a unit."""
    degrees = np.diff(adjacency.indptr)
    units = np.arange(len(degrees)) if units is None else units
    units = units[np.argsort(degrees[units], kind="stable")]
    for group in np.split(units, np.flatnonzero(np.diff(degrees[units])) + 1):
        degree = int(degrees[group[0]])
        step = max(1, BATCH_CELLS // cells(degree))
        for start in range(0, len(group), step):
            batch = group[start : start + step]
            ties = adjacency.indptr[batch, None] + np.arange(degree)
            yield Block(batch, adjacency.indices[ties], adjacency.data[ties])


def observe(network: Network, drawn: Assignment, *, detailed: bool) -> Iterator[Neighborhood]:
    """Every unit's neighbourhood under an assignment, or under several that are stacked in rows."""
    treated = np.atleast_2d(drawn.treated)
    saturation = None if drawn.saturation is None else np.atleast_2d(drawn.saturation)
    draws, n = treated.shape
    if detailed:
        for block in by_degree(network.adjacency, lambda degree: draws * (degree + 1)):
            own = None if saturation is None else saturation[:, block.units].T
            yield block.under(treated[:, block.members].transpose(1, 0, 2), drawn.arms, own)
        return

    @cache
    def count(wanted: frozenset[int]) -> np.ndarray:
        marks = among(treated, wanted).astype(np.int32)
        if network.cliques is None:
            return (network.ones @ marks.T).T.astype(np.int64).ravel()
        totals = np.array([bincount(network.cliques, row) for row in marks])
        return (totals[:, network.cliques] - marks).astype(np.int64).ravel()

    yield Neighborhood(
        np.tile(np.arange(n), draws),
        treated.astype(np.int64).ravel(),
        np.tile(network.degrees, draws),
        drawn.arms,
        count,
        lambda: None if saturation is None else saturation.ravel(),
    )


def needs_of(function: Callable[[Neighborhood], Any], hood: Neighborhood) -> Needs:
    """What a user's function reads, found by watching it at work on one draw."""
    seen = [Needs({positions(None, hood.arms): np.inf})]

    def count(wanted: frozenset[int]) -> np.ndarray:
        seen[0] |= Needs({wanted: np.inf})
        return hood._count(wanted)

    def saturation() -> np.ndarray | None:
        seen[0] |= Needs(saturation=True)
        return hood._saturation()

    function(replace(hood, _count=count, _saturation=saturation))
    return seen[0]


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A code for each row's values, in order of appearance, and the first row with each code."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    bound = 1  # above every code
    for column in columns:
        lowest = column.min()
        if lowest == column.max():
            continue
        if column.dtype.kind == "f" or lowest < 0:
            column = renumber(column)[0]
        base = int(column.max()) + 1
        if bound * base >= 2**62:
            codes = renumber(codes)[0].astype(np.int64)
            bound = len(codes)
        codes = codes * base + column
        bound *= base
    if bound == 1:
        return codes, np.zeros(1, dtype=np.intp)
    codes, first = renumber(codes)
    return codes.astype(np.int64), first


def one_per_row(values: Any, hood: Neighborhood, what: str) -> np.ndarray:
    """Check that a user's function of a `Neighborhood` returned one value for each row."""
    values = np.asarray(values)
    if values.shape != hood.unit.shape:
        raise QEEError(
            f"The {what} function was given {len(hood.unit)} neighbourhoods and returned an array "
            f"of shape {values.shape}. Return one value for each; sum over neighbours with axis=1."
        )
    return values
