"""The table of units, and its columns as treatments, numbers, groups and masks."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qeetools.errors import QEEError
from qeetools.findings import recording, report
from qeetools.numerics.indices import bincount
from qeetools.progress import step
from qeetools.reading.codes import point_out_codes, point_out_labels
from qeetools.reading.files import as_table
from qeetools.reading.graph import Graph
from qeetools.reading.ids import clean_ids, match_ids
from qeetools.reading.numbers import (
    read_numbers,
    share_of_numbers,
)
from qeetools.reading.table import (
    MISSING,
    RawTable,
    as_text,
    bare,
    cite,
    is_numeric,
    parse_missing,
    show_some,
    spell,
)
from qeetools.reading.tie_columns import may_be_own_id
from qeetools.reading.waves import keep_one
from qeetools.reading.words import Words, rows_holding


class _Grouped(NamedTuple):
    cells: pd.Series
    asked: tuple  # all else on which the reading depends
    codes: NDArray[np.int64]
    labels: pd.Index


@dataclass(frozen=True, eq=False)
class Units:
    """One row for every unit. Columns are checked and converted when they are asked for."""

    source: RawTable
    ids: pd.Index
    id_columns: Sequence[Hashable] = ()
    notes: list[str] = field(default_factory=list)
    reordered: bool = False
    #: False where the units are looked up in a column in which some have no value of their own.
    whole: bool = True
    #: The columns that were read as groups. Another draw of the same units may share them.
    grouped: dict[Hashable, "_Grouped"] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The columns, indexed by id. Those of a file are numbers if every cell plainly is."""
        table = self.source.frame.copy()
        table.index = self.ids.copy()
        if self.id_columns:
            table = table.drop(columns=list(self.id_columns))
        if self.source.rows is not None:
            for name in table.columns:
                try:
                    if not is_numeric(table[name]) and share_of_numbers(self.source, name) == 1:
                        table[name] = read_numbers(self.source, name)
                except QEEError:
                    continue  # It stays text here, and is refused if it is ever analysed.
        if self.source.variable_labels:
            table.attrs["variable_labels"] = dict(self.source.variable_labels)
        return table

    @cached_property
    def keys(self) -> pd.Index:
        """The ids in the form in which they are matched."""
        if not self.id_columns and self.source.rows is not None:
            raise QEEError(
                f"Say which column of {self.source.name} holds the ids, with id=. "
                f"Its columns are {show_some(self.source.frame.columns, 12)}."
            )
        if self.parted:
            parts = [pd.Series(self.ids.get_level_values(i)) for i in range(self.ids.nlevels)]
            keys = pd.MultiIndex.from_arrays([clean_ids(p, self.source.place) for p in parts])
        else:
            keys = clean_ids(pd.Series(self.ids.to_flat_index()), self.source.place)
        self._refuse_repeats(keys)
        return keys

    @property
    def parted(self) -> bool:
        """Whether an id has several parts, such as a school and a pupil."""
        return len(self.id_columns) > 1

    def part(self, level: int) -> "Units":
        """The distinct values of one part of the ids, as if they were the units."""
        return Units(replace(self.source, rows=None), self.keys.levels[level])

    @cached_property
    def spare_keys(self) -> dict[Hashable, pd.Index]:
        """The other columns that tell the units apart, each with its first values as ids."""
        found = {}
        for name, cells in self.source.frame.iloc[:300, :200].items():
            if self.parted or name in self.id_columns or not _tells_apart(cells):
                continue
            with suppress(QEEError):  # Such as ids that have lost digits, or two columns of a name
                filled = cells[~self.source.reads_as_missing(cells)]
                ids = clean_ids(filled, self.place)
                if 2 * len(ids) > len(cells) and (may_be_own_id(name) or not is_numeric(ids)):
                    found[self.source.find(name)] = ids
        return found

    @cached_property
    def _keyed(self) -> dict[Hashable, "Units"]:
        return {}

    def keyed_by(self, name: Hashable | None) -> "Units":
        """The same units, to be looked up in another column. Some may then have no id."""
        if name is None:
            return self
        if name not in self._keyed:
            cells = self.source.id_cells(name).reset_index(drop=True)
            cells = cells[~self.source.reads_as_missing(cells)]
            ids = pd.Series(clean_ids(cells, lambda i: self.place(cells.index[i])), cells.index)
            ids = ids.drop_duplicates(keep=False)
            absent = np.setdiff1d(np.arange(len(self)), ids.index)
            nobody = pd.Series(-(10**17) - absent.astype(np.int64), absent)
            keys = pd.concat([ids, nobody.astype(ids.dtype)]).sort_index()
            column = self.source.find(name)
            self._keyed[name] = Units(
                self.source, pd.Index(keys, name=column), [column], whole=not len(absent)
            )
        return self._keyed[name]

    def typed_ids(self) -> pd.Index:
        """The ids as the source spells them, for messages."""
        if len(self.id_columns) != 1:
            return self.ids.to_flat_index()
        return pd.Index(self.source.id_cells(self.id_columns[0]), tupleize_cols=False)

    def place(self, position: int | np.integer) -> str:
        """A unit's row and id, for messages."""
        place = self.source.place(position)
        return (
            f"{place} (id {cite(bare(self.typed_ids()[position]))})" if self.id_columns else place
        )

    def label(self, name: Hashable) -> str:
        """What to call a column in a title: its variable label, or else its name."""
        column = self.source.find(name) if self.source.has(name) else name
        return self.source.variable_labels.get(column, str(name))

    def words(self, name: Hashable) -> Words:
        """A column, to be read as words."""
        return Words(self.source, self.source.column(name), self.place)

    def numeric(self, name: Hashable, *, outcome: bool = False) -> NDArray[np.float64]:
        """A column as floats, NaN where missing. An outcome must also be finite."""
        values = read_numbers(self.source, name)
        labelled = point_out_labels(self.source, name, values)
        if outcome:
            self._refuse_infinite(name, values)
            if not labelled:
                point_out_codes(self.source, name, values)
        return values

    def treatment(self, name: Hashable, treated: Any = None) -> NDArray[np.bool_]:
        """Who was treated. `treated` is the value that means so, if that is not plain."""
        return self.words(name).treatment(treated)

    def arms(self, name: Hashable, arms: Iterable[Any]) -> NDArray[np.int64]:
        """Each unit's arm as its position in `arms`, which lists the labels, the control first."""
        return self.words(name).arms(arms)

    def mask(self, where: Any) -> NDArray[np.bool_]:
        """Yes or no for each unit.

        `where` is a column's name, a Series, an array in row order, or the values wanted in each
        of some columns, as in ``{"grade": [3, 4], "sex": "f"}``.
        """
        if isinstance(where, Mapping):
            if not where:
                raise QEEError("where= names no column. Leave it out to analyse every unit.")
            return rows_holding(self.source, where, self.place)
        if isinstance(where, pd.Series):
            cells, what = where.iloc[self._order_of(where)], "The mask"
        elif isinstance(where, Hashable):
            cells, what = self.source.column(where), f"Column {cite(where)}"
        elif np.shape(where) != (len(self),):
            raise QEEError(
                f"A mask needs one value for each of the {len(self):,} units, but this one has "
                f"shape {np.shape(where)}."
            )
        elif self.reordered:
            raise QEEError(
                "These units were put in another order, so a plain array is ambiguous as a mask. "
                "Pass a column's name or a Series indexed by id."
            )
        else:
            cells, what = pd.Series(where), "The mask"
        words = Words(self.source, cells, self.place)
        if (truth := words.truth()) is not None:
            return truth
        odd = words.first_odd()
        value, offer = "nothing", ""
        if as_text(cells).iloc[odd]:
            value = cite(cells.iloc[odd])
            if isinstance(where, str):
                choice = f"{spell(where)}: [{spell(bare(cells.iloc[odd]))}]"
                offer = f" To choose a population by its values, use where={{{choice}}}."
        raise QEEError(
            f"{what} must say yes or no (1 or 0, true or false) for every unit, but holds "
            f"{value} in {self.place(odd)}.{offer}"
        )

    def groups(
        self, name: Hashable | Sequence[Hashable], among: NDArray[np.bool_] | None = None
    ) -> tuple[NDArray[np.int64], pd.Index]:
        """Each unit's block or cluster as a code, -1 outside `among`, and the codes' labels.

        With several columns, a group is a combination of their values and its label a tuple.
        """
        names = self.source.find_all(name)
        if len(names) == 1:
            return self._groups(names[0], among)
        parts = [self._groups(column, among) for column in names]
        inside = parts[0][0] >= 0
        combined = pd.MultiIndex(
            levels=[labels for _, labels in parts], codes=[codes[inside] for codes, _ in parts]
        )
        codes = np.full(len(self), -1, np.int64)
        codes[inside], labels = pd.factorize(combined.to_flat_index())
        return codes, pd.Index(labels, name=tuple(names), tupleize_cols=False)

    def _groups(
        self, name: Hashable, among: NDArray[np.bool_] | None
    ) -> tuple[NDArray[np.int64], pd.Index]:
        cells = self.source.column(name)
        inside = None if among is None else among.tobytes()
        asked = inside, self.source.codes(cells.name), self.source.rows is None
        known = self.grouped.get(cells.name)
        if known is not None and known.asked == asked and known.cells.equals(cells):
            return known.codes.copy(), known.labels
        with recording() as findings:
            codes, labels = self._read_groups(name, cells, among)
        if not findings:  # A doubt is raised for each table in which it stands.
            self.grouped[cells.name] = _Grouped(cells, asked, codes.copy(), labels)
        return codes, labels

    def _read_groups(
        self, name: Hashable, cells: pd.Series, among: NDArray[np.bool_] | None
    ) -> tuple[NDArray[np.int64], pd.Index]:
        self.words(name).refuse_missing("Every randomised unit needs its block or cluster.", among)
        inside = np.arange(len(self)) if among is None else np.flatnonzero(among)
        keys = clean_ids(cells.iloc[inside], lambda position: self.place(inside[position]))
        codes = np.full(len(self), -1, np.int64)
        codes[inside], labels = pd.factorize(keys)
        if not is_numeric(labels):
            folded = as_text(pd.Series(labels)).str.lower().str.replace(r"\s+", " ", regex=True)
            if len(alike := labels[folded.duplicated(keep=False).to_numpy()]):
                report(
                    "similar-labels",
                    f"Column {cite(name)} has labels that differ only in letter case or spacing "
                    f"({show_some(sorted(alike, key=lambda label: str(label).lower()), 4)}). "
                    "They count as different groups.",
                )
        return codes, pd.Index(labels, name=cells.name, tupleize_cols=False)

    def covariate(self, name: Hashable) -> pd.Series:
        """A column as floats or as categories, indexed by id, with NaN where missing."""
        cells = self.source.column(name)
        labels = self.source.labels.get(cells.name, {})
        missing = self.source.reads_as_missing(cells)
        if isinstance(cells.dtype, pd.CategoricalDtype):
            values = cells.mask(missing).cat.remove_unused_categories().array
        elif labels and (cells.isin(list(labels)) | missing).all():
            values = pd.Categorical(cells.mask(missing).map(labels))
        elif share_of_numbers(self.source, name) > 0.5:
            values = self.numeric(name)
            self._refuse_infinite(name, values)
        else:
            values = pd.Categorical(as_text(cells).mask(missing))
        return pd.Series(values, index=self.ids, name=cells.name)

    def aligned(self, ids: pd.Index) -> "Units":
        """The same units in the order of `ids`."""
        if self.ids.equals(ids):
            return self
        order = self._locate(ids)
        if len(ids) != len(self) or (order < 0).any() or len(np.unique(order)) < len(self):
            extra = self.typed_ids()[~np.isin(np.arange(len(self)), order)]
            raise QEEError(
                "The new table must hold the same units as the experiment. Absent from it: "
                f"{show_some(ids[order < 0]) or 'none'}. New in it: {show_some(extra) or 'none'}."
            )
        rows = None if self.source.rows is None else self.source.rows[order]
        source = replace(self.source, frame=self.source.frame.iloc[order], rows=rows)
        moved = bool((order != np.arange(len(self))).any())
        return replace(self, source=source, ids=ids, reordered=self.reordered or moved)

    def _locate(self, ids: pd.Index) -> NDArray[np.int64]:
        return match_ids(self.keys, clean_ids(pd.Series(ids.to_flat_index()), lambda _: "an index"))

    def _order_of(self, mask: pd.Series) -> NDArray[np.int64]:
        """Each unit's position in a Series that is indexed by id or like the source frame."""
        index, own = mask.index, self.source.frame.index
        named = None not in index.names and index.names == self.ids.names
        if index.equals(self.ids) if named else index.equals(own) or index.equals(self.ids):
            return np.arange(len(self))
        orders: list[NDArray[np.int64]] = []
        if index.is_unique:
            by_id, found = np.full(len(self), -1), self._locate(index)
            by_id[found[found >= 0]] = np.flatnonzero(found >= 0)
            orders = [by_id] if named or not own.is_unique else [by_id, index.get_indexer(own)]
            orders = [order for order in orders if (order >= 0).all()]
        if not orders:
            raise QEEError(
                "A Series used as a mask needs one value for every unit, indexed by id or like "
                f"the table of units. Its index has {show_some(index)}; the ids are "
                f"{show_some(self.typed_ids())}."
            )
        if not np.array_equal(mask.iloc[orders[0]], mask.iloc[orders[-1]]):
            raise QEEError(
                "The mask's index could be the ids or the table's own index. If it holds ids, "
                f"name it {cite(self.ids.name)}; if not, add the mask to the table as a column."
            )
        return orders[0]

    def _refuse_infinite(self, name: Hashable, values: NDArray[np.float64]) -> None:
        if (infinite := np.isinf(values)).any():
            raise QEEError(
                f"Column {cite(name)} is infinite in {self.place(infinite.argmax())}. "
                "Give a finite value, or leave the cell empty."
            )

    def _refuse_repeats(self, keys: pd.Index) -> None:
        if not keys.is_unique:
            again = keys.duplicated()
            second = int(again.argmax())
            first = int(keys[:second].to_flat_index().get_loc(keys[second]))
            raise QEEError(
                f"The id {cite(self.typed_ids()[second])} is repeated: it is in "
                f"{self.source.place(first)} and in {self.source.place(second)} "
                f"({again.sum():,} repeated in all). Each unit needs one row and an id of its own."
                + self._offer_parts(keys)
            )

    def _offer_parts(self, keys: pd.Index) -> str:
        """Advice where the ids recur under a column's values: in each school, or in each wave."""
        if len(self.id_columns) != 1 or keys.duplicated().mean() < 0.3:
            return ""
        within, lasting = {}, False
        for name, cells in self.source.frame.iloc[:, :50].items():
            codes = pd.factorize(as_text(cells))[0]
            pairs = pd.MultiIndex.from_arrays([codes, keys]).nunique()
            if pairs == len(keys):
                within[name] = codes.max()
            # What never changes within an id, such as the treatment, says that it is one person.
            varied = bincount(codes).max() < 0.95 * len(codes) and name not in self.id_columns
            lasting |= varied and pairs == keys.nunique() > 10
        if not within or 2 * min(within.values()) > len(keys):
            return ""
        name = min(within, key=within.__getitem__)
        if lasting:
            how = (
                "" if self.source.rows is None else f", with {keep_one(self.source, name, 'units')}"
            )
            return f" The same units recur under each {spell(name)}. Keep the outcome's wave{how}."
        parts = f"id=[{spell(name)}, {spell(self.id_columns[0])}]"
        return (
            f" If ids start afresh in each {spell(name)}, pass {parts}. If those are waves of the "
            "same units, keep the rows of one."
        )


def _tells_apart(cells: pd.Series) -> bool:
    """Whether nearly all values differ, and are whole numbers or text that is no number."""
    if is_numeric(cells):
        values = cells.to_numpy(np.float64, na_value=np.nan)
        values = values[np.isfinite(values)]
        return bool(len(np.unique(values)) > 0.9 * len(values) and not (values % 1).any())
    text = as_text(cells)
    text = text[~text.str.lower().str.fullmatch(f"(?:{MISSING})")]
    fractions = (
        text.str.fullmatch(r"-?[0-9]*[.,][0-9]*[1-9][0-9]*").mean() > 0.5 if len(text) else True
    )
    return bool(text.nunique() > 0.9 * len(text) and not fractions)


@step("reading the units", "Keep only the columns that you need.")
def read_units(source: Any, *, id: Any = None, missing: Any = ()) -> Units:
    """Read the units from a table or a file.

    `id` names the column of ids, or the columns that make an id together; without it they are the
    index. `missing` holds further codes for a missing value, for every column or by column.
    """
    table = as_table(source, "units")
    if isinstance(table, Graph):
        raise QEEError(f"{table.name} is a graph. The table of units comes before the network.")
    if not isinstance(table, RawTable):
        raise QEEError(
            f"The units must be a DataFrame or the path of a file, not a {type(source).__name__}."
        )
    frame = table.frame.copy() if table.rows is None else table.frame
    if not len(frame):
        raise QEEError(f"There are no rows in {table.name}.")
    levels = [name for name in frame.index.names if name is not None]
    if len(levels) == frame.index.nlevels > 1 and not frame.index.to_frame().isna().any(axis=None):
        # The parts of an id are also what blocks and groups are made of.
        apart = [name for name in levels if name not in frame.columns]
        frame = frame.assign(**{str(name): frame.index.get_level_values(name) for name in apart})
        id = list(map(str, levels)) if id is None and apart == levels else id
    table = replace(table, frame=frame, missing=parse_missing(missing))

    columns: list[Hashable] = []
    if id is not None and (not np.isscalar(id) or id != frame.index.name or id in frame.columns):
        columns = table.find_all(id)
    elif id is None and table.rows is not None and frame.columns[0] == "":
        columns = [""]  # R and pandas write the index as a first column with no name.
    parts = [_ids_from(table, column) for column in columns] or [frame.index]
    ids = parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
    if not isinstance(ids, pd.MultiIndex) and ids.hasnans:
        raise QEEError(f"The index of {table.name} has a missing value. Every unit needs an id.")
    units = Units(table, ids, columns, list(table.notes))
    units._refuse_repeats(ids)
    return units


def _ids_from(table: RawTable, column: Hashable) -> pd.Index:
    cells = table.id_cells(column)
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iu":
        return pd.Index(cells)
    if is_numeric(cells):
        absent = cells.isna().to_numpy()
    else:
        # "NA" can be a name among names, but not among numbers.
        text = as_text(cells)
        absent = replace(table, missing=(), file_missing=()).reads_as_missing(cells)
        if absent.any() and not text[~absent].str.fullmatch(r"[0-9.]+").all():
            absent = (text == "").to_numpy(bool)
    if absent.any():
        raise QEEError(
            f"Column {cite(column)} has no id in {table.place(absent.argmax())} "
            f"({absent.sum():,} such in all). Give every unit an id, or delete the row."
        )
    keys = clean_ids(cells, table.place)
    # The caller's own labels stay as they are, so that results line up with their frame.
    return pd.Index(cells, tupleize_cols=False) if table.rows is None else keys.rename(column)
