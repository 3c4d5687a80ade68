"""What is known beside the readings: their SDs, each series' conditions, and the events."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from binn_ppl.data.conditions import Conditions, checked_conditions, one_for_each
from binn_ppl.data.events import COLUMNS, Events, checked_events
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.files import PathLike
from binn_ppl.reading import event_tables, headings, nonmem
from binn_ppl.reading.columns import Marks, is_empty, numbers_in, table_in, typed
from binn_ppl.reading.measurements import Measurements
from binn_ppl.reading.selection import label_column

StatedSd: TypeAlias = float | str | Sequence[str] | None

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


@dataclass(frozen=True)
class Experiment:
    """These options of `read`. Each may name columns of the source.

    Its methods take all rows of that, and for each the name that its ``series`` has in the data.
    """

    sd: StatedSd
    conditions: Conditions | PathLike | Sequence[str] | None
    events: Events | PathLike | None
    marks: Marks = Marks(None, None)  # noqa: RUF009  It is a tuple.

    @property
    def columns(self) -> list[str]:
        """Those that may be named, and so hold no readings."""
        named = [*self._sd_columns, *self._condition_columns, *self._event_columns.values()]
        named += [*event_tables.DURATIONS, *nonmem.OF_DOSES, "MDV"] * bool(self._event_columns)
        return [name for name in named if isinstance(name, str)]

    def sds(self, found: Measurements) -> np.ndarray | None:
        """For each row. Several columns go with as many columns of values, in their order."""
        if self.sd is None:
            return None
        if found.from_logs:
            raise InputError("sd= cannot go with logarithms that are undone. Give log=False.")
        if isinstance(self.sd, Real):
            return np.full(len(found.time), float(self.sd))
        each = [
            numbers_in(label_column(found, name, "sd"), self.marks) for name in self._sd_columns
        ]
        if len(each) != len(found.value_headings):
            raise InputError(
                f"sd= needs a column for each column of values: {listing(found.value_headings)}."
            )
        if len(each) == 1:
            return each[0]
        own = [found.series.str.rsplit(", ", n=1).str[-1] == x for x in found.value_headings]
        return np.select(own, each, np.nan)

    def conditions_of(
        self, found: Measurements, series: np.ndarray, kept: Sequence[Any]
    ) -> pd.DataFrame | None:
        """Those of the ``kept`` series. Any row of a series may hold them."""
        if self.conditions is None:
            return None
        given: Any = self.conditions
        if _is_a_file(given):
            given = table_in(given, self.marks.given)
            given = given.set_index(given.columns[0])
        elif self._condition_columns:
            own = [label_column(found, name, "conditions") for name in self._condition_columns]
            rows = pd.Series(series).isin(kept).to_numpy()
            table = pd.DataFrame({column.name: typed(column[rows], self.marks) for column in own})
            given = one_for_each(table, series[rows], "condition")
        return checked_conditions(given, kept)

    def events_of(
        self, found: Measurements, series: np.ndarray, last: float
    ) -> tuple[pd.DataFrame | None, list[str]]:
        """Those of all series, and notes. Of rows of the source, none after ``last``."""
        if self.events is None:
            return None, _unread_doses(found)
        given: Any = self.events
        if _is_a_file(given):
            given = table_in(given, self.marks.given, ("series", "state", "id", "well"))
        notes: list[str] = []
        names = pd.unique(series).tolist()
        if isinstance(given, pd.DataFrame):
            given, notes = event_tables.tidied(given, names, found.time_unit, last, self.marks)
        if self._event_columns:
            given, notes = _events_in_rows(found, series, self._event_columns, self.marks, last)
            if (late := given["time"] > last).any():
                given = given[~late]
                notes.append(f"Left out: {late.sum()} events after the last reading.")
        return checked_events(given, names), notes

    @cached_property
    def _sd_columns(self) -> list[str]:
        given: Any = self.sd
        return [] if given is None or isinstance(given, Real) else _as_names(given)

    @cached_property
    def _condition_columns(self) -> list[str]:
        given = self.conditions
        return (
            _as_names(given)
            if isinstance(given, str | list | tuple) and not _is_a_file(given)
            else []
        )

    @cached_property
    def _event_columns(self) -> dict[str, Any]:
        """For rows that are events: each column of theirs, as a heading or else a fixed value."""
        given = self.events
        if isinstance(given, str) and not _is_a_file(given):
            return {"amount": given}
        if (
            not isinstance(given, Mapping)
            or not isinstance(given.get("amount"), str)
            or "time" in given
        ):
            return {}
        for name in given.keys() - set(COLUMNS):
            raise unknown("column of events", name, COLUMNS)
        return dict(given)


def _as_names(given: Any) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


def _is_a_file(given: Any) -> bool:
    if isinstance(given, str):
        return given.lower().endswith(_SUFFIXES) or os.path.isfile(given)
    return isinstance(given, os.PathLike)


def _events_in_rows(
    found: Measurements, series: np.ndarray, columns: Mapping[str, Any], marks: Marks, last: float
) -> tuple[pd.DataFrame, list[str]]:
    """Each row with an amount is one. By default it is added, over any column of durations."""
    amount = numbers_in(label_column(found, columns["amount"], "events"), marks)
    table = pd.DataFrame({"time": found.time, "series": series, "amount": amount, "kind": "add"})
    lasting = next((x for x in found.labels if headings.bare(x) in event_tables.DURATIONS), 0)
    for name, given in ({"duration": lasting} | dict(columns)).items():
        if name != "amount":
            own = typed(found.labels[given], marks) if given in found.labels else None
            # A state's name may also head the column of its readings.
            is_fixed = own is None or (name == "state" and own.dtype.kind in "if")
            table[name] = given if is_fixed else own
    rows = np.nan_to_num(amount) != 0
    if (orphans := rows & (series == "")).any():
        raise InputError(f"The dose at time {found.time[orphans][0]:g} has no series. Fill it in.")
    if columns.get("state") not in found.labels:
        nonmem.Rows(found.labels, found.time, marks).refuse_several(
            "CMT",
            rows,
            "among the doses. Add a column with each one's state, and name it in events=.",
        )
    # Several states, or columns of values, repeat a row.
    once = _has_own_rows(found, rows) | ~table.duplicated().to_numpy()
    amounts = table[rows & once].groupby("series")["amount"]
    if rows.all() and amounts.size().max() > 1 and amounts.nunique().max() == 1:
        raise InputError(
            f"Every row has its series' {columns['amount']!r}, so that is no list of doses. Give "
            "it as conditions=, and start a state from it."
        )
    items = nonmem.Rows(found.labels[once], found.time[once], marks)
    table = nonmem.with_all_doses(table[once], items, last)
    table = table[table["amount"].fillna(0) != 0]
    count = (table["kind"] != "steady").sum()
    steady = f", {len(table) - count} of them at steady state" * bool(len(table) - count)
    return table, [f"Events: {count}{steady}, from the rows with a {columns['amount']!r}."]


def _has_own_rows(found: Measurements, doses: np.ndarray) -> bool:
    """Whether doses stand in rows with no reading, where two alike are two doses."""
    return len(found.value_headings) == 1 and bool(np.isnan(found.value[doses]).all())


def _unread_doses(found: Measurements) -> list[str]:
    for name in filter(headings.names_amount, found.labels):
        cells = found.labels[name]
        rows = ~(is_empty(cells) | cells.str.fullmatch(r"0[.,]?0*")).to_numpy(bool)
        if rows.any() and _has_own_rows(found, rows):
            return [
                f"Note: {rows.sum()} rows have a {name!r} and no value, and are left out. To take "
                f"them as doses, give events={{'amount': {name!r}, 'state': ...}}."
            ]
    return []
