"""A table of events as a lab keeps it, with names of its own and further columns."""

import difflib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.data.events import COLUMNS, series_named
from binn_ppl.errors import listing, unknown
from binn_ppl.reading import headings, nonmem
from binn_ppl.reading.columns import Marks
from binn_ppl.reading.spelling import SECONDS_IN
from binn_ppl.reading.times import unit_in

DURATIONS = ("duration", "dur", "tinf")
_SYNONYMS = {"amt": "amount", "well": "series"} | dict.fromkeys(DURATIONS, "duration")
# A heading that is this like a missing one is a slip of the hand, and no further column.
_MISSPELT = 0.8


def tidied(
    table: pd.DataFrame, series: Sequence[Any], unit: str, last: float, marks: Marks
) -> tuple[pd.DataFrame, list[str]]:
    """With only the columns of events, in the data's ``unit`` of time; and a note of the others."""
    table = _renamed(_in_unit(table.rename(columns=str), unit), series)
    others = [name for name in table if name not in COLUMNS]
    for name in others:
        # An amount under another name would be learned, though it is known.
        may_be_amount = "amount" not in table and _is_numeric(table[name]) and table[name].any()
        missing = set(COLUMNS) - set(table)
        if may_be_amount or difflib.get_close_matches(name.casefold(), missing, 1, _MISSPELT):
            raise unknown("column of events", name, COLUMNS)
    items = [x for x in others if x.upper() in (*nonmem.OF_DOSES, "EVID", "CMT")]
    events = table.drop(columns=others)
    if items and {"time", "amount"} <= set(events):
        time = pd.to_numeric(events["time"], errors="coerce").to_numpy(float)
        rows = nonmem.Rows(table[items], time, marks)
        rows.refuse("EVID", rows["EVID"] > 2, "is not followed in a table of events.")
        if "state" not in events:
            rows.refuse_several("CMT", np.isfinite(time), "among the doses. Name each one's state.")
        events = nonmem.with_all_doses(events, rows, last)
    unused = [name for name in others if name not in items]
    return events, [f"Left out: {listing(unused)} of the events."] * bool(unused)


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "if"


def _in_unit(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """A duration or an interval that states no unit has that of the table's times."""
    own = next((unit_in(name) for name in table if headings.bare(name) == "time"), "") or unit
    factors = {
        name: SECONDS_IN[unit_in(name) or own] / SECONDS_IN[unit]
        for name in table
        if unit and headings.bare(name) in ("time", "ii", "rate", *DURATIONS)
    }
    powers = {name: -1 if headings.bare(name) == "rate" else 1 for name in factors}
    scaled = {k: table[k] * x ** powers[k] for k, x in factors.items() if _is_numeric(table[k])}
    return table.assign(**scaled)


def _renamed(table: pd.DataFrame, series: Sequence[Any]) -> pd.DataFrame:
    """Under our headings. Those that have them already come first."""
    names: dict[str, str] = {}
    for name in sorted(table, key=lambda name: name.strip().casefold() not in COLUMNS):
        ours = _SYNONYMS.get(headings.bare(name), headings.bare(name))
        if ours in COLUMNS and ours not in names.values():
            names[name] = ours
    # An event that lost its series would befall them all, so any column of their names counts.
    for name in [x for x in table if x not in names]:
        is_label = not _is_numeric(table[name]) or headings.names_series(name)
        named = (series_named(x, series) is not None for x in table[name].dropna())
        if is_label and any(named) and "series" not in names.values():
            names[name] = "series"
    is_of_doses = "amt" in map(headings.bare, table) and "kind" not in names.values()
    return table.rename(columns=names).assign(**{"kind": "add"} if is_of_doses else {})
