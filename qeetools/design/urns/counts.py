"""The exact law of a unit's own arm, its cluster's saturation, and its neighbours' numbers by arm.

Three things keep it small at any degree. Arms that nothing tells apart are counted together. A
count stops at the cap past which nothing reads it. And units placed alike are worked out once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from scipy import sparse

from qeetools.design.neighborhoods import (
    BATCH_CELLS,
    Needs,
    Neighborhood,
    by_degree,
    distinct,
)
from qeetools.design.schemes import Grouped
from qeetools.design.urns.coupling import across, states
from qeetools.design.urns.lotteries import NEVER, log_runs
from qeetools.errors import QEEError
from qeetools.numerics.patterns import ones_at
from qeetools.numerics.rows import in_batches
from qeetools.reading import Network

MAX_CELLS = 30_000_000  # numbers held for a single unit

Weighted = Iterator[tuple[Neighborhood, np.ndarray]]


class TooLargeError(QEEError):
    """A neighbourhood has too many cases for its exact law."""


def counted(
    network: Network,
    scheme: Grouped,
    needs: Needs,
    units: np.ndarray,
    like: np.ndarray | None = None,
) -> Weighted:
    """Each case of what is needed around each of `units`, with its chance.

    If `like` is given, only one of the units that share a law is listed, and each unit's stand-in
    is written into it.
    """
    counter, degrees = _Counter(scheme, needs), network.degrees
    first = None
    if like is not None and network.cliques is not None:
        codes, first = distinct(
            *(a[units] for a in (network.cliques, scheme.groups, scheme.membership))
        )
        everyone, units = units, units[first]
    for batch, touches in _touches(network, scheme, units, bool(needs.counts)):
        for block in by_degree(touches, lambda groups: groups + 1):
            unit, theirs, sizes = batch[block.units], block.neighbors, block.weights
            shared = theirs == scheme.membership[unit, None]
            mates, sizes = (sizes * shared).sum(axis=1), sizes * ~shared
            place = _Places(unit, degrees[unit], mates, np.where(shared, NEVER, theirs), sizes)
            if like is not None:
                alike, kept = counter.alike(place)
                like[unit], place = unit[kept][alike], place.take(kept)
            for rows in counter.batches(place):
                yield counter.cases(place.take(rows))
    if like is not None and first is not None:
        like[everyone] = like[units][codes]


def _touches(
    network: Network, scheme: Grouped, units: np.ndarray, wanted: bool
) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
    """Batches of units, each with its number of neighbours in each group."""
    inside, shape = (
        np.flatnonzero(scheme.groups != NEVER),
        (len(scheme.groups), len(scheme.weights)),
    )
    if not wanted:
        yield units, sparse.csr_array((len(units), shape[1]), dtype=np.int64)
        return
    if shape[1] == 1 and len(inside) == shape[0]:  # Every neighbour is in the one group.
        yield units, sparse.csr_array(network.degrees[units, None])
        return
    ones = np.ones(len(inside), dtype=np.int64)
    member = sparse.csr_array((ones, (inside, scheme.groups[inside])), shape=shape)
    cliques = network.cliques
    if cliques is None:
        ties = ones_at(network.adjacency, bool)
        for batch in _batches(units, network.degrees):
            yield batch, ties[batch] @ member
        return
    totals = sparse.csr_array((ones, (cliques[inside], scheme.groups[inside])), shape=shape)
    for batch in _batches(units, np.diff(totals.indptr)[cliques]):
        yield batch, totals[cliques[batch]] - member[batch]


def _batches(units: np.ndarray, work: np.ndarray) -> list[np.ndarray]:
    return [units[rows] for rows in in_batches(work[units], BATCH_CELLS)]


@dataclass(frozen=True)
class _Places:
    """Where some units stand: their neighbours in their own group, and in each of the others."""

    unit: np.ndarray
    degree: np.ndarray
    mates: np.ndarray
    theirs: np.ndarray  # axes (unit, slot), like `sizes`
    sizes: np.ndarray

    def take(self, rows: np.ndarray) -> "_Places":
        return _Places(*(column[rows] for column in vars(self).values()))


class _Counter:
    """Laws with one axis for each category of arms that is counted."""

    def __init__(self, scheme: Grouped, needs: Needs) -> None:
        self.scheme, self.needs = scheme, needs
        found: dict[tuple, list[int]] = {}
        for arm in range(scheme.weights.shape[2]):
            found.setdefault(tuple(arms for arms in needs.counts if arm in arms), []).append(arm)
        rest = found.pop((), [])
        self.categories = list(found.values()) or [[]]
        self.caps = np.array([max(map(needs.counts.__getitem__, sets)) for sets in found] or [0])
        arms = np.arange(scheme.weights.shape[2])
        self.merge = np.array([np.isin(arms, part) for part in [*self.categories, rest]]).T

    @cached_property
    def kinds(self) -> np.ndarray:
        """A code that groups share if one could stand for the other, and a last one for NEVER."""
        scheme, stage = self.scheme, self.scheme.stage
        drawn = [stage.groups] if stage.fixed else scheme.option_chances[:-1].T
        codes = distinct(*scheme.weights.reshape(len(scheme.weights), -1).T, *drawn)[0]
        return np.append(codes + 1, 0)

    def alike(self, place: _Places) -> tuple[np.ndarray, np.ndarray]:
        others = np.sort(self.kinds[place.theirs] * (place.degree.max() + 1) + place.sizes, axis=1)
        return distinct(*self._own_case(place), place.degree * bool(self.needs.counts), *others.T)

    def batches(self, place: _Places) -> Iterator[np.ndarray]:
        """Rows of about the same cost, few enough to hold at once."""
        _, options, arms = self.scheme.weights.shape
        slots, widest = place.sizes.shape[1], place.sizes.max(axis=1, initial=0)
        law, piece = (
            (np.minimum(size[:, None], self.caps) + 1.0).prod(axis=1)
            for size in (place.degree, widest)
        )
        held = law * max(states(self.scheme.stage, slots), options * arms)
        grid = (np.maximum(widest, place.mates) + 1.0) ** len(self.caps)
        if (worst := np.maximum(held, grid)).max() > MAX_CELLS:
            raise TooLargeError(
                f"A unit with {place.degree[worst.argmax()]:,} neighbours has too many cases to "
                "list exactly. Tell fewer arms apart, or use a sparser network."
            )
        sizes = np.ceil(np.log2(held + slots * options * piece)).astype(np.int64)
        for size in np.unique(sizes):
            rows, step = np.flatnonzero(sizes == size), max(1, 2 * BATCH_CELLS >> size)
            yield from np.split(rows, range(step, len(rows), step))

    def cases(self, place: _Places) -> tuple[Neighborhood, np.ndarray]:
        scheme, shape = self.scheme, self._shape(place.degree.max())
        mine, add = scheme.membership[place.unit], partial(_add, shape=shape)
        law = np.zeros((len(mine), *shape))
        # Neighbours that were in no draw are controls for certain.
        outside = place.degree - place.mates - place.sizes.sum(axis=1)
        start = np.minimum(np.outer(self.merge[0, :-1], outside), np.subtract(shape, 1)[:, None])
        law[(np.arange(len(mine)), *start)] = 1
        which, pieces = place.theirs, law
        if place.sizes.size:
            theirs, sizes = place.theirs.ravel(), place.sizes.ravel()
            codes, first = distinct(self.kinds[theirs], sizes)
            which = codes.reshape(place.theirs.shape)
            pieces = self._within(scheme.padded[theirs[first]], sizes[first])
        joint = across(scheme, mine, place.theirs, lambda *at: pieces[which[at]], law, add)
        law = add(joint[:, :, None], self._own(place))
        if not self.needs.saturation:
            law = law.sum(axis=1, keepdims=True)
        cells = np.nonzero(law)
        row, option, own, *numbers = cells

        def count(wanted: frozenset[int]) -> np.ndarray:
            if wanted not in self.needs.counts:
                raise QEEError(
                    "The function must count the same arms every time that it is called."
                )
            parts = [n for n, arms in zip(numbers, self.categories) if arms[0] in wanted]
            return np.sum(parts, axis=0)

        def saturation() -> np.ndarray | None:
            return scheme.saturation_of(mine[row], option) if self.needs.saturation else None

        unit, degree = place.unit[row], place.degree[row]
        return Neighborhood(unit, own, degree, scheme.arms, count, saturation), law[cells]

    def _shape(self, most: int) -> tuple[int, ...]:
        return tuple(int(min(cap, most)) + 1 for cap in self.caps)

    def _own_case(self, place: _Places) -> tuple[np.ndarray, ...]:
        eligible = self.scheme.groups[place.unit] != NEVER
        return self.kinds[self.scheme.membership[place.unit]], eligible, place.mates

    def _own(self, place: _Places) -> np.ndarray:
        """The law within the unit's own group, with axes (unit, option, own arm, ...)."""
        scheme = self.scheme
        codes, first = distinct(*self._own_case(place))
        unit = place.unit[first]
        # The unit draws first, and an urn then holds one ticket fewer for its neighbours.
        own, urn = (
            scheme.padded[scheme.groups[unit]],
            scheme.padded[scheme.membership[unit], :, None],
        )
        if scheme.fixed:
            taken = np.multiply.outer(scheme.groups[unit] != NEVER, np.eye(own.shape[2]))
            urn = np.maximum(urn - taken[:, None], 0)
        laws = self._within(urn, place.mates[first])
        chances = own / own.sum(axis=2, keepdims=True)
        return (chances.reshape(*own.shape, *[1] * len(self.caps)) * laws)[codes]

    def _within(self, weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The counts' law among `sizes` members of groups with weights of axes (case, ..., arm)."""
        shape, merged = self._shape(sizes.max()), weights @ self.merge
        laws = np.zeros((*weights.shape[:-1], *shape))
        for size in np.unique(sizes).tolist():
            cases = np.flatnonzero(sizes == size)
            step = max(1, BATCH_CELLS // (size + 1) ** len(shape) // merged[0, ..., 0].size)
            for rows in np.split(cases, range(step, len(cases), step)):
                laws[rows] = _capped(_drawn(merged[rows], size, self.scheme.fixed), shape)
        return laws


def _drawn(weights: np.ndarray, size: int, fixed: bool) -> np.ndarray:
    """The multinomial or multivariate hypergeometric law of all categories but the last."""
    categories = weights.shape[-1] - 1
    factorials = np.append(0, np.log(np.arange(1, size + 1, dtype=np.longdouble)).cumsum())
    runs = log_runs(weights, size, fixed) - factorials
    whole = log_runs(weights.sum(axis=-1), size, fixed)[..., -1:] - factorials[-1]
    cells: Any = np.nonzero(reduce(np.add.outer, [np.arange(size + 1)] * categories) <= size)
    logs = sum(runs[..., k, count] for k, count in enumerate([*cells, size - sum(cells)]))
    law = np.zeros((*weights.shape[:-1], *[size + 1] * categories))
    law[(..., *cells)] = np.exp(logs - whole)
    return law


def _add(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The law of a sum of independent counts. Sums of products keep the impossible at zero."""
    axes = len(shape)
    cells = [np.argwhere(law.any(axis=tuple(range(law.ndim - axes)))) for law in (first, second)]
    if len(cells[0]) < len(cells[1]):
        first, second, cells = second, first, cells[::-1]
    width, reach = (found.max(axis=0, initial=0) + 1 for found in cells)
    first = first[_window(0 * width, width)]
    rows = np.broadcast_shapes(first.shape[:-axes], second.shape[:-axes])
    order: Any = "F" if rows[0] > width[-1] else "C"  # whichever makes the inner loops longer
    total = np.zeros((*rows, *np.maximum(width + reach - 1, shape)), order=order)
    for cell in cells[1]:
        total[_window(cell, width)] += first * second[_window(cell, 1)]
    return _capped(total, shape)


def _window(start: np.ndarray, width: Any) -> Any:
    return (..., *map(slice, start, start + width))


def _capped(law: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A law in this shape, where each last cell stands for that count or more."""
    for axis, size in enumerate(shape, -len(shape)):
        if law.shape[axis] != size:
            old = np.moveaxis(law, axis, -1)
            new = np.zeros_like(old, shape=(*old.shape[:-1], size))
            new[..., : old.shape[-1]] = old[..., :size]
            new[..., -1] += old[..., size:].sum(axis=-1)
            law = np.moveaxis(new, -1, axis)
    return law
