"""`read`: the one way in for files and DataFrames."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.data.growth import GrowthData, Source
from binn_ppl.data.reading import labels as labelling
from binn_ppl.data.reading.cells import Sheet, load_sheets
from binn_ppl.data.reading.measurements import Choices, Measurements, measurements
from binn_ppl.data.reading.roles import locate
from binn_ppl.data.reading.spelling import SECONDS_IN, UNIT_WORDS
from binn_ppl.data.reading.tables import Table, find_tables
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.files import PathLike

Names = str | Sequence[str] | None
LAYOUTS = ("long", "wide", "rows")


def read(
    source: PathLike | pd.DataFrame,
    *,
    time: Names = None,
    value: Names = None,
    series: Names = None,
    group: Names = None,
    where: Mapping[str, Any] | None = None,
    blank: float | Names = None,
    plate_map: labelling.PlateMap | None = None,
    min_time: float | None = None,
    max_time: float | None = None,
    until_peak: bool = False,
    time_unit: str | None = None,
    sheet: str | None = None,
    block: int | None = None,
    layout: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    time_format: str | None = None,
    missing: Names = None,
) -> GrowthData:
    """Read growth curves from CSV, TSV, text, xlsx or a DataFrame.

    What the source makes plain needs no option. Where it is ambiguous, the error names the option
    to give. Print the result to see what was taken for what, and what was left out.

    Parameters
    ----------
    time, value, series, group
        Column names. Several ``value`` columns are one series each. Two ``time`` columns are a
        date and a time of day. ``group`` names the conditions for `fit_groups`.
    where
        Keep only the rows with these labels, as in ``{"strain": "D", "conc": [0, 0.24]}``.
    blank
        A number to subtract, or the names of the series whose mean to subtract.
    plate_map
        A table, a plate-shaped grid or a mapping that gives series more label columns.
    min_time, max_time
        Keep only these times, in the unit of the result.
    until_peak
        Keep each series only up to its highest point, for cultures that later decline.
    time_unit
        Convert times to ``"s"``, ``"min"``, ``"h"``, ``"d"`` or ``"wk"``; or name an unstated unit.
    sheet, block
        Which sheet by name, and which table in it, counted from 1.
    layout
        ``"long"``, ``"wide"``, or ``"rows"`` for one series in each row.
    encoding, separator, decimal
        How a text file is written.
    time_format
        ``"h:mm"``, ``"mm:ss"``, or a date format such as ``"%d/%m/%Y"``.
    missing
        More cell contents that mean "no value", such as ``"-999"``.
    """
    for name, given, allowed in [
        ("layout", layout, LAYOUTS),
        ("decimal", decimal, (".", ",")),
        ("time_unit", time_unit, tuple(UNIT_WORDS)),
    ]:
        if given is not None and given not in allowed:
            raise unknown(name, given, allowed)
    sheets = load_sheets(source, sheet, encoding, separator)
    table, notes = _choose_table(sheets, layout, block)
    where, groups = dict(where or {}), _names(group)
    choices = Choices(
        _names(time),
        _names(value),
        _names(series),
        _names([*groups, *where]),
        _names(missing),
        layout,
        decimal,
        time_format,
    )
    found = measurements(table, choices)
    found = _in_unit(found._replace(notes=[*table.sheet.notes, *notes, *found.notes]), time_unit)

    keep = np.ones(len(found.time), bool)
    background = np.zeros(len(found.time))
    if isinstance(blank, Real):
        if not np.isfinite(float(blank)):
            raise InputError(f"The blank must be a finite number, not {blank}.")
        background += blank
        found.notes.append(f"Blank: subtracted {blank:g}.")
    elif blank is not None:
        keep = ~labelling.matching(found.series, _listed(blank), "blank series")
        background = labelling.background(found.time, found.value, found.series.to_numpy(), ~keep)
        found.notes.append(
            f"Blank: subtracted the mean of {listing(_names(blank))}, and left them out."
        )
    labels = found.labels
    if plate_map is not None:
        mapped = labelling.map_series(plate_map, found.series)
        labels = labels.drop(columns=mapped.columns, errors="ignore").join(mapped)
        unmapped = keep & (mapped == "").all(axis=1).to_numpy()
        if unmapped.any():
            found.notes.append(
                f"Left out: {listing(found.series[unmapped].unique())} (not on the plate map)."
            )
        keep &= ~unmapped
        groups = groups or list(mapped.columns)
    if "series" not in labels:
        labels = labels.assign(series=found.series)

    def column(name: str, option: str) -> pd.Series:
        return labels.iloc[:, locate(name, list(labels.columns), option)]

    before = keep.sum()
    for name, wanted in where.items():
        keep &= labelling.matching(column(name, "where"), _listed(wanted), f"{name} label")
    keep &= found.time >= (-np.inf if min_time is None else min_time)
    keep &= found.time <= (np.inf if max_time is None else max_time)
    if not keep.any():
        raise InputError("No rows are left. Check where=, min_time=, max_time= and blank=.")
    if keep.sum() < before:
        found.notes.append(
            f"Left out: {before - keep.sum()} rows outside where=, min_time= or max_time=."
        )
    if until_peak:
        late = keep & _after_peak(found, keep)
        found.notes.append(f"Left out: {late.sum()} points after the peak of their series.")
        keep &= ~late
    conditions = [column(name, "group")[keep].replace("", "(none)") for name in groups]
    if conditions:
        found.notes.append(f"Groups: by {listing(labels.name for labels in conditions)}.")
    return GrowthData(
        found.time[keep],
        (found.value - background)[keep],
        labelling.typed(found.series[keep]),
        group={str(labels.name): labelling.typed(labels) for labels in conditions},
        source=Source(
            found.time_name,
            found.value_name,
            found.time_unit,
            float(background.mean()),
            tuple(found.notes),
        ),
    )


def _after_peak(found: Measurements, keep: np.ndarray) -> np.ndarray:
    points = pd.DataFrame({"time": found.time, "value": found.value, "series": found.series})
    peaks = {}
    for name, rows in points[keep].dropna().groupby("series"):
        # A running median, so that a bubble is no peak. Of equal heights, the last counts.
        steady = rows.groupby("time")["value"].median().rolling(5, 1, center=True).median()
        # A series that never rose by a tenth stays whole, to be judged as it is.
        rose = steady.max() - steady.iloc[0] > 0.1 * abs(steady.max())
        peaks[name] = steady[::-1].idxmax() if rose else np.inf
    return (points["time"] > points["series"].map(peaks)).to_numpy()


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _names(given: Any) -> list[str]:
    return list(dict.fromkeys(str(name) for name in _listed(given)))


def _choose_table(
    sheets: list[Sheet], layout: str | None, block: int | None
) -> tuple[Table, list[str]]:
    every = [table for sheet in sheets for table in find_tables(sheet, layout)]
    sizeable = [table for table in every if len(table.columns[0]) > 2] or every
    if not sizeable:
        raise InputError(
            "Found no table with times and values in at least two rows. "
            "Check that this is the right file, and its separator=, sheet= and layout=."
        )
    names = list(dict.fromkeys(table.sheet.name for table in sizeable))
    timed = [table for table in sizeable if table.has_time] or sizeable
    if len({table.sheet.name for table in timed}) > 1:
        raise InputError(f"Several sheets hold tables: {listing(names)}. Choose one with sheet=.")
    tables = [table for table in sizeable if table.sheet is timed[0].sheet]
    options = "; ".join(f"{number}: {table}" for number, table in enumerate(tables[:12], 1))
    if block is None and len(timed) > 1:
        raise InputError(f"There are {len(tables)} tables ({options}). Choose one with block=.")
    if block is not None and block not in range(1, len(tables) + 1):
        raise InputError(f"There is no block {block!r}. Choose from {options}.")
    chosen = timed[0] if block is None else tables[block - 1]
    notes = [
        f"Left out: {table} (another table)." for table in sizeable[:12] if table is not chosen
    ]
    first, last = chosen.extent
    rows = chosen.sheet.rows
    outside = sum(any(cell != "" for cell in row) for row in rows[: first - 1] + rows[last:])
    if outside or len(sheets) > 1:
        notes.insert(0, f"Table: {chosen}; {outside} lines above and below it are left out.")
    return chosen, notes


def _in_unit(found: Measurements, wanted: str | None) -> Measurements:
    unit = UNIT_WORDS.get(wanted or "", found.time_unit)
    if unit == found.time_unit:
        return found
    if not found.time_unit:
        return found._replace(time_unit=unit, notes=[*found.notes, f"Time: taken to be in {unit}."])
    return found._replace(
        time=found.time * SECONDS_IN[found.time_unit] / SECONDS_IN[unit],
        time_name="time",
        time_unit=unit,
        notes=[*found.notes, f"Time: converted to {unit}."],
    )
