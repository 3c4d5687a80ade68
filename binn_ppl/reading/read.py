"""`read`: the one way in for files and DataFrames."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.data.growth import GrowthData, Source
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.files import PathLike
from binn_ppl.reading import labels as labelling
from binn_ppl.reading import logarithms, selection
from binn_ppl.reading.cells import Sheet, load_sheets
from binn_ppl.reading.measurements import Choices, measurements
from binn_ppl.reading.spelling import UNIT_WORDS
from binn_ppl.reading.tables import Table, find_tables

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
    log: int | str | bool | None = None,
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
    log
        The values are logarithms to base 10, 2 or ``"e"``, and are undone. By default that is done
        if their heading states the base. False keeps them as they are.
    """
    for name, given, allowed in [
        ("layout", layout, LAYOUTS),
        ("decimal", decimal, (".", ",")),
        ("time_unit", time_unit, tuple(UNIT_WORDS)),
    ]:
        if given is not None and given not in allowed:
            raise unknown(name, given, allowed)
    for name, number in {"min_time": min_time, "max_time": max_time, "block": block}.items():
        if isinstance(number, bool) or not isinstance(number, Real | None):
            raise InputError(f"{name} must be a number, not {number!r}.")
    if any(isinstance(given, bool | np.bool_) for given in _listed(blank)):
        raise InputError(
            f"blank={blank!r} is neither a background nor a series. Give the number to subtract, "
            "or the names of the blank wells, or leave it out."
        )
    logarithms.check_base(log)
    sheets = load_sheets(source, sheet, encoding, separator)
    table, notes = _choose_table(sheets, layout, block)
    groups = _names(group)
    where = {name: _listed(wanted) for name, wanted in (where or {}).items()}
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
    found = found._replace(notes=[*table.sheet.notes, *notes, *found.notes])
    found = selection.in_unit(found, time_unit)
    found = logarithms.undone(found, log)
    found, background, blank_sd = selection.less_blank(
        found, blank if isinstance(blank, Real) else _listed(blank)
    )
    if plate_map is not None:
        found, mapped = selection.with_plate_map(found, plate_map)
        groups = groups or mapped
    found = selection.filtered(found, where, min_time, max_time)
    if blank is None:
        found = selection.with_blanks_noticed(found)
    if until_peak:
        found = selection.up_to_peaks(found)
    conditions = [selection.label_column(found, name, "group") for name in groups]
    if conditions:
        found.notes.append(f"Groups: by {listing(labels.name for labels in conditions)}.")
    source_notes = Source(
        found.time_name,
        found.value_name,
        found.time_unit,
        background,
        tuple(found.notes),
        blank_sd,
        found.from_logs,
        found.doubts,
    )
    return GrowthData(
        found.time,
        found.value,
        labelling.typed(found.series),
        group={str(c.name): labelling.typed(c.replace("", "(none)")) for c in conditions},
        source=source_notes,
    )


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
