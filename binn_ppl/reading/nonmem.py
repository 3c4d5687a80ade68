"""NONMEM's data items: which rows of a table are readings, and which doses the others stand for."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.data.events import INSTANT
from binn_ppl.errors import InputError
from binn_ppl.reading import headings
from binn_ppl.reading.columns import Marks, numbers_in

OF_DOSES = ("ADDL", "II", "RATE", "SS")
_OF_ROWS = ("AMT", "EVID", "MDV", "CMT")


def items_among(names: Iterable[str]) -> list[str]:
    """The headings that are NONMEM's, if the table is. Elsewhere SS or MDV may name a strain."""
    items = {name: _item(name) for name in names}
    is_nonmem = {"DV", "AMT", "EVID"} & set(items.values())
    return [name for name, item in items.items() if is_nonmem and item in (*OF_DOSES, *_OF_ROWS)]


def _item(heading: str) -> str:
    return headings.bare(heading).upper()


class Rows:
    """The items of each row of a table. One that is absent or empty is 0, as in NONMEM."""

    def __init__(self, cells: pd.DataFrame, time: np.ndarray, marks: Marks) -> None:
        self._cells, self._time, self._marks = cells.rename(columns=_item), time, marks

    def __contains__(self, item: str) -> bool:
        return item in self._cells

    def __getitem__(self, item: str) -> np.ndarray:
        if item not in self:
            return np.zeros(len(self._time))
        cells = self._cells[item]
        is_parsed = cells.dtype.kind in "if"
        return np.nan_to_num(cells.to_numpy(float) if is_parsed else numbers_in(cells, self._marks))

    def refuse(self, item: str, wrong: np.ndarray, why: str) -> None:
        """Name the first of the ``wrong`` rows, if there is one."""
        if wrong.any():
            row = wrong.argmax()
            raise InputError(f"{item} = {self[item][row]:g} at time {self._time[row]:g} {why}")

    def refuse_several(self, item: str, among: np.ndarray, why: str) -> None:
        """Name the values of an item, if these rows have more than one."""
        if item in self and len(values := self._cells[item][among].unique()) > 1:
            raise InputError(f"{item} is both {values[0]} and {values[1]} {why}")


def readings(
    rows: Rows, time: np.ndarray, value: np.ndarray, series: pd.Series
) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the values with NaN in each row that holds no reading."""
    kind, missing, dosed = rows["EVID"], rows["MDV"], rows["AMT"] != 0
    rows.refuse("MDV", ~np.isin(missing, (0, 1)), "is not followed. Write 0 or 1.")
    # A subject's first row has nothing to reset.
    rows.refuse(
        "EVID",
        ~np.isin(kind, (0, 1, 2)) & (series.duplicated().to_numpy() | ~np.isin(kind, (3, 4))),
        "is not followed. After a reset, give each occasion an ID of its own.",
    )
    # With neither of those columns, a row that has a dose has 0 in place of a reading.
    unmarked = "EVID" not in rows and "MDV" not in rows
    absent = (kind != 0) | (missing != 0) | (unmarked & dosed & (value == 0))
    value = np.where(absent, np.nan, value)
    # The order of rows decides what comes first. Elsewhere a reading precedes a dose at its time.
    follows = pd.Series(dosed & np.isnan(value)).groupby([series.to_numpy(), time]).cummax()
    return time + INSTANT * np.ptp(time) * (follows.to_numpy() & ~np.isnan(value)), value


def with_all_doses(events: pd.DataFrame, rows: Rows, last: float) -> pd.DataFrame:
    """``events`` has a row for each of ``rows``. Repeats after ``last`` are left out."""
    amount = pd.to_numeric(events["amount"], errors="coerce").fillna(0).to_numpy(float)
    more, interval, rate, steady = (rows[item] for item in OF_DOSES)
    _check(rows, amount != 0)
    if rate.any():
        stated = events.get("duration", 0)
        events = events.assign(duration=np.where(rate > 0, amount / (rate + (rate == 0)), stated))
    if steady.any():
        overlaps = (steady == 1) & (np.asarray(events.get("duration", 0), float) > interval)
        rows.refuse("SS", overlaps, "is not followed for an infusion that lasts longer than II.")
    time = pd.to_numeric(events["time"], errors="coerce").to_numpy(float)
    room = np.nan_to_num((last - time) / (interval + (interval == 0))).clip(0)
    counts = 1 + np.minimum(more, room).astype(int)
    limits.enforce(counts.sum(), limits.POINTS, "doses", "Check ADDL and II.")
    source = np.repeat(np.arange(len(events)), counts)
    later = (np.arange(len(source)) - (counts.cumsum() - counts)[source]) * interval[source]
    doses = events.iloc[source]
    doses = doses.assign(time=time[source] + later) if later.any() else doses
    if not steady.any():
        return doses
    settled = events.assign(kind="steady", amount=interval, state=None, duration=0)[steady == 1]
    return pd.concat([settled, doses])


def _check(rows: Rows, dosed: np.ndarray) -> None:
    more, interval, rate, steady = (rows[item] for item in OF_DOSES)
    rows.refuse("RATE", rate < 0, "asks the model for the infusion's rate. Give it as a number.")
    rows.refuse("SS", ~np.isin(steady, (0, 1)), "is not followed. Only SS = 1 is.")
    rows.refuse("ADDL", (more < 0) | (more % 1 != 0), "is no number of further doses.")
    for item, given in {"ADDL": more, "SS": steady, "RATE": rate}.items():
        rows.refuse(item, (given != 0) & ~dosed, "is not followed in a row with no amount.")
    needed = (more != 0) | (steady != 0)
    rows.refuse("II", needed & (interval <= 0), "is no interval, which ADDL and SS need.")
    if "EVID" in rows:
        doses = np.isin(rows["EVID"], (1, 4))
        rows.refuse("EVID", dosed & ~doses, "is no dose, but its row has an amount.")
