"""The network as a sparse matrix in the order of the units, with every dropped tie counted."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from qeetools.errors import QEEError, flag
from qeetools.findings import report
from qeetools.numerics.indices import bincount, reduceat
from qeetools.numerics.patterns import ones_at
from qeetools.progress import step
from qeetools.reading.cliques import ties_within
from qeetools.reading.codes import find_codes
from qeetools.reading.files import as_table
from qeetools.reading.graph import Graph, as_graph
from qeetools.reading.matching import is_tie
from qeetools.reading.nodes import from_graph
from qeetools.reading.source import as_file
from qeetools.reading.table import RawTable, is_numeric, show_some, spell_missing
from qeetools.reading.tie_tables import from_table
from qeetools.reading.ties import Ties, from_matrix
from qeetools.reading.units import Units

#: The reasons for which a listed tie is always counted as dropped.
DROPPED = ("self", "repeated", "unknown", "zero weight")


@dataclass(frozen=True)
class Network:
    """Who is exposed to whom. Row i of `adjacency` holds the weights of unit i's ties."""

    listed: sparse.csr_array | None  # the ties, unless `cliques` says it all
    directed: bool
    #: The "ties" kept, and those `DROPPED`; where they apply, also "not mutual" and "padding".
    counts: dict[str, int]
    notes: list[str]
    #: A sentence that says who is whose neighbour.
    description: str = ""
    #: A code from 0 for each unit, where units are tied exactly if they share it.
    cliques: NDArray[np.int64] | None = None

    @property
    def has_ties(self) -> bool:
        return self.counts["ties"] > 0

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Where a rule makes all weights 1, its `data` is a read-only view of that one number.

        Large groups have many millions of ties, which are listed only if this is asked for.
        """
        if self.listed is not None:
            return self.listed
        assert self.cliques is not None
        return of_rows(*ties_within(self.cliques)).adjacency

    @cached_property
    def ones(self) -> sparse.csr_array:
        """A 1 for each tie, whatever its weight."""
        return ones_at(self.adjacency)

    @cached_property
    def degrees(self) -> NDArray[np.int64]:
        """Each unit's number of neighbours."""
        if self.cliques is not None:
            return bincount(self.cliques)[self.cliques] - 1
        return np.diff(self.adjacency.indptr).astype(np.int64)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """The largest of the values of each unit and its neighbours."""
        if self.cliques is not None:
            by_clique = np.full(len(values), values.min())
            np.maximum.at(by_clique, self.cliques, values)
            return by_clique[self.cliques]
        ties = self.adjacency
        tied = self.degrees > 0
        theirs = reduceat(np.maximum, values[ties.indices], ties.indptr[:-1][tied])
        found = values.copy()
        found[tied] = np.maximum(values[tied], theirs)
        return found


class Rule(ABC):
    """A network that follows from the table of units. Its ties go both ways."""

    @abstractmethod
    def build(self, units: Units) -> Network:
        """The network among these units."""


@step(
    "reading the network",
    "Keep only the ties that a treatment can spill over, as with a smaller radius. "
    "SameGroup(column) ties whole groups without listing their ties.",
)
def read_network(
    source: Any,
    units: Units,
    *,
    directed: bool = False,
    mutual: bool = False,
    tie_columns: Sequence[Any] | None = None,
    weight: Hashable | None = None,
) -> Network:
    """Read a table of ties, a graph, a matrix, a file of any of these, a `Rule`, or None.

    `tie_columns` lists the column of those who name, then the columns of those named. `weight`
    names the column or edge attribute of weights, and False says that there is none.
    """
    if isinstance(directed, str) and directed == "mutual":
        raise QEEError("directed= must be True or False. For ties that both name, use mutual=True.")
    directed, mutual = flag("directed", directed), flag("mutual", mutual)
    if weight is True or not isinstance(weight, Hashable):
        raise QEEError("weight= takes the name of one column, or False if none holds weights.")
    if directed and mutual:
        raise QEEError("A mutual tie goes both ways, so give either directed= or mutual=.")
    in_file = as_file(source) is not None
    source = tie_table(source, units)
    if isinstance(source, list) and source and all(isinstance(tie, tuple) for tie in source):
        source = tie_table(pd.DataFrame(source), units)
    for name, _ in units.source.missing:
        if name is not None and not (isinstance(source, RawTable) and source.has(name)):
            units.source.find(name)

    if isinstance(source, RawTable):
        ties = from_table(source, units, tie_columns, weight)
    elif (graph := as_graph(source)) is not None:
        ties = from_graph(graph, units, tie_columns, weight, in_file=in_file)
    elif tie_columns is not None:
        raise QEEError("This network is not a table of ties, so leave out tie_columns=.")
    elif weight is not None and weight is not False:
        raise QEEError("This network has no column of weights, so leave out weight=.")
    elif isinstance(source, Rule):
        return source.build(units)
    elif source is None:
        ties = Ties(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    else:
        ties = from_matrix(source, len(units))
    ties = ties.both_ways() if directed or mutual else ties
    network = assemble(ties, len(units), directed=directed, mutual=mutual)
    _point_out_codes(ties, source, in_file=in_file)
    if ties.strangers:
        _point_out_offset(ties, units)
    if network.counts.get("not mutual") and not network.counts["ties"]:
        report(
            "no-ties",
            "No tie is named from both sides, so every unit is isolated.",
            "If each tie is listed only once, leave out mutual=.",
        )
    elif source is not None and not network.counts["ties"]:
        name = source.name if isinstance(source, RawTable | Graph) else "the network"
        report("no-ties", f"No ties were found in {name}, so every unit is isolated.")
    return network


def tie_table(source: Any, units: Units) -> Any:
    """A file or a frame that names these units, as a table or a graph. The rest comes back."""
    table = as_table(source, "network", lambda row: is_tie(row, units))
    return replace(table, missing=units.source.missing) if isinstance(table, RawTable) else table


def _point_out_offset(ties: Ties, units: Units) -> None:
    """Counting from 0 on one side and from 1 on the other matches nearly every id, wrongly."""
    keys = units.keys
    strangers = set(pd.to_numeric(pd.Series(ties.strangers, dtype=object), errors="coerce"))
    if not is_numeric(keys) or keys.min() not in (0, 1) or np.ptp(keys) != len(keys) - 1:
        return
    outside, unused = (0, keys.argmax()) if keys.min() == 1 else (len(keys), keys.argmin())
    if strangers == {outside} and unused not in ties.namer and unused not in ties.named:
        report(
            "ids-by-number",
            f"The units are numbered from {keys.min()} to {keys.max()}, but the ties use "
            f"{outside} and never {keys[unused]}. If one side counts from 0 and the other from 1, "
            "every tie joins the wrong units.",
            "Check id= and the numbering.",
        )


def _point_out_codes(ties: Ties, source: Any, *, in_file: bool) -> None:
    """A 9 among ticks, or a 10 among ratings of 1 and 2, says that there is no answer or no tie."""
    weights = ties.weights[(ties.namer != ties.named) & (ties.weights > 0)]
    if len(weights) <= 10 or (weights == weights[0]).all():
        return
    if codes := find_codes(np.append(weights, 0)):
        coded = np.isin(weights, codes)
        way_out = "replace it with 0"
        if in_file:
            column = ties.weight_column if isinstance(source, RawTable) else None
            named = [*source.file_missing, *((column, code) for code in codes)]
            way_out = f"use File(network, missing={spell_missing(named)})"
        report(
            "missing-code",
            f"Ties with the weight {show_some(codes)}, where no other is above "
            f"{weights[~coded].max(initial=0):g}: {coded.sum():,}. That looks like a code for a "
            "missing value, but they were kept as ties.",
            f"If it is a code, {way_out}.",
        )


def of_rows(indices: NDArray[np.int32], starts: NDArray[np.int32]) -> Network:
    """The network with these sorted rows of neighbours. Its weights, all 1, take no room."""
    size = len(starts) - 1
    ones = np.broadcast_to(1.0, len(indices))
    adjacency = sparse.csr_array((ones, indices, starts), shape=(size, size))
    adjacency.has_canonical_format = True
    counts = {"ties": len(indices) // 2} | dict.fromkeys(DROPPED, 0)
    return Network(adjacency, directed=False, counts=counts, notes=[])


def assemble(ties: Ties, size: int, *, directed: bool = False, mutual: bool = False) -> Network:
    """Drop and count what is not a tie, and build the matrix from the rest."""
    zero = ties.weights == 0
    unknown = ~zero & ((ties.namer < 0) | (ties.named < 0))
    own = ~zero & ~unknown & (ties.namer == ties.named)
    keep = ~(zero | unknown | own)
    index = np.int32 if max(size, 2 * len(keep)) < 2**31 else np.int64
    namer, named = ties.namer[keep].astype(index), ties.named[keep].astype(index)
    weights = ties.weights[keep]

    weighted = bool((weights != 1).any())
    if weighted and not ties.from_matrix:
        # Of a repeated tie the strongest stays, where SciPy would add them up.
        order = np.argsort(-weights, kind="stable")
        first = order[~pd.Index((namer.astype(np.int64) * size + named)[order]).duplicated()]
        namer, named, weights = namer[first], named[first], weights[first]
    adjacency = sparse.csr_array((weights, (namer, named)), shape=(size, size))
    if not weighted:
        adjacency.data[:] = 1.0
    one_sided = 0
    if mutual:
        both = adjacency.minimum(adjacency.T).astype(bool)
        one_sided = adjacency.nnz - both.nnz
        adjacency = sparse.csr_array(adjacency.multiply(both))
        adjacency.eliminate_zeros()
    if not directed:
        adjacency = adjacency.maximum(adjacency.T)
    adjacency.sort_indices()

    kept = adjacency.nnz if directed else adjacency.nnz // 2
    counts = {
        "ties": int(kept),
        "self": int(own.sum()),
        "repeated": 0 if ties.from_matrix else int(keep.sum() - kept - one_sided),
        "unknown": int(unknown.sum()),
        "zero weight": int(zero.sum()),
    }
    notes = list(ties.notes)
    description = "Two units are neighbours if either names the other."
    if directed:
        description = "A unit's neighbours are those that it names."
    if mutual:
        description = "Two units are neighbours only if each names the other."
        counts["not mutual"] = one_sided
        notes.append(f"Ties dropped because only one side names the other: {one_sided:,}.")
    if ties.padding:
        counts["padding"] = ties.padding
    if counts["unknown"]:
        examples = show_some(list(dict.fromkeys(ties.strangers))[:3]) or "an empty cell"
        message = (
            f"Dropped {counts['unknown']:,} of {len(keep):,} listed ties that name an id which is "
            f"not among the units, such as {examples}."
        )
        notes.append(message)
        if counts["unknown"] > 0.1 * len(keep):
            report("unknown-ids", f"{message}")
    if weighted:
        notes.append(
            "The ties have weights. The built-in exposures count every tie of positive weight "
            "alike, and a weight of 0 is no tie."
        )
    return Network(adjacency, directed, counts, notes, description)
