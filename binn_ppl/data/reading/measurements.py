"""From a table to one row per measurement, with a note of every decision."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.data.reading import headings, roles, spelling
from binn_ppl.data.reading.spelling import Cell, text_of
from binn_ppl.data.reading.tables import Table
from binn_ppl.data.reading.times import Times, parse_times, past_midnight
from binn_ppl.errors import InputError, listing


@dataclass(frozen=True)
class Choices:
    """What the user said of the table. An empty list or None leaves it to the reader."""

    time: list[str]
    value: list[str]
    series: list[str]
    labels: list[str]
    missing: list[str]
    layout: str | None
    decimal: str | None
    time_format: str | None


class Measurements(NamedTuple):
    """Aligned rows. ``labels`` holds, as text, every column that could name a condition."""

    time: np.ndarray
    value: np.ndarray
    series: pd.Series
    labels: pd.DataFrame
    time_name: str
    value_name: str
    time_unit: str
    notes: list[str]


def measurements(table: Table, choices: Choices) -> Measurements:
    """Give the columns their roles, and parse them."""
    names, notes = table.names, []
    time_columns = [roles.locate(name, names, "time") for name in choices.time if not table.turned]
    time_columns = time_columns or [roles.time_column(table)]
    times = _times(table, time_columns, choices)
    rows = np.flatnonzero(~np.isnan(times.values))
    if len(rows) == 0:
        raise InputError(
            f"{names[time_columns[0]]!r} holds no times. Name the right column with time=."
        )
    time = times.values[rows]
    time_name = (
        names[time_columns[0]]
        if headings.time_rank(names[time_columns[0]]) or not table.turned
        else "time"
    )
    origin = f"line {table.lines[0]}" if table.turned else listing(names[k] for k in time_columns)
    unit = f"in {times.unit}" if times.unit else "unit not stated"
    notes.append(f"Time: {origin}, {', '.join(filter(None, [times.how, unit]))}.")

    values = [roles.locate(name, names, "value") for name in choices.value]
    named = [] if table.turned else [roles.locate(name, names, "series") for name in choices.series]
    named += [k for k, name in enumerate(names) if name in choices.labels and k not in named]
    if set(values) & {*time_columns, *named}:
        raise InputError(
            "One column is named both as the values and as the time or a label. Check value=."
        )
    numeric, labels, left_out = roles.sort_columns(table, {*time_columns, *values, *named}, rows)
    long = roles.is_long(time) or bool(choices.series)
    numeric, numeric_labels = roles.split_numeric(table, numeric, rows, time, long)
    if values:
        left_out |= dict.fromkeys(numeric, "not named as values")
    else:
        values = numeric
        roles.check_values(table, values, long, choices.layout)
    limits.enforce(len(rows) * len(values), limits.POINTS, "points", "Split the file.")

    frame = pd.DataFrame(
        {
            names[k]: [text_of(table.columns[k][row]) for row in rows]
            for k in sorted(named + labels + numeric_labels)
        },
        index=range(len(rows)),
    )
    by = [names[k] for k in named[: len(choices.series)]]
    if len(values) == 1 and not by and not table.turned:
        by = roles.series_columns(frame, time)
    value, words = _values(table, values, rows, choices)
    for name in by:
        if (unlabelled := (frame[name] == "") & ~np.isnan(value).all(axis=0)).any():
            place = table.place(names.index(name), rows[unlabelled.argmax()])
            raise InputError(
                f"{place} is empty, so that row has no series. Fill it in, or give series=."
            )

    frame = frame.iloc[np.tile(np.arange(len(rows)), len(values))].reset_index(drop=True)
    parts = [frame[name] for name in by]
    by_column = len(values) > 1 or not by
    if by_column:
        parts.append(pd.Series(np.repeat([names[k] for k in values], len(rows))))
        for row in table.header if len(table.header) > 1 or table.turned else []:
            if (title := row[time_columns[0]] or "label") not in frame:
                frame[title] = np.repeat([row[k] for k in values], len(rows))
    series = parts[0].str.cat(parts[1:], sep=", ") if len(parts) > 1 else parts[0]
    time, value = np.tile(time, len(values)), value.ravel()
    if times.clock and (by or not long or len(values) > 1):
        notes += _unwrap(time, value, series)

    if len(values) > 1:
        each = "row" if table.turned else "column"
        notes.append(
            f"Values: {len(values)} series, one in each {each}: {listing([names[k] for k in values], 4)}."
        )
    else:
        notes.append(f"Values: {names[values[0]]!r}.")
        notes.append(
            f"Series: {series.nunique()}, by {listing(by)}."
            if by
            else "Series: one, as no column tells them apart."
        )
    unused = [
        k for k in labels + numeric_labels if names[k] not in by and names[k] not in choices.labels
    ]
    left_out |= dict.fromkeys(sorted(unused), "labels, which group= can use")
    notes += _omissions(table, left_out, rows, words, int(np.isnan(value).sum()))
    value_name = names[values[0]] if len(values) == 1 and not table.turned else "value"
    return Measurements(time, value, series, frame, time_name, value_name, times.unit, notes)


def _decimal(table: Table, cells: Sequence[Cell], choices: Choices) -> str:
    """The given mark, or the one these cells show, or failing that the one the table shows."""
    if choices.decimal:
        return choices.decimal
    try:
        return spelling.decimal_mark(dict.fromkeys(cells), None)
    except InputError:
        every = dict.fromkeys(cell for column in table.columns for cell in column)
        return spelling.decimal_mark(every, table.sheet.decimal)


def _times(table: Table, columns: list[int], choices: Choices) -> Times:
    cells = table.columns[columns[0]]
    if len(columns) > 1:
        # A date column and a time-of-day column. A workbook gives each date a time of midnight.
        dates = [text_of(cell).removesuffix(" 00:00:00") for cell in cells]
        cells = [
            f"{d} {text_of(t)}".strip()
            for d, t in zip(dates, table.columns[columns[1]], strict=True)
        ]
    if not table.turned:
        # A row of totals or a footer is no measurement, even if it has a number under time.
        first = [
            next((text_of(c[row]) for c in table.columns if c[row] != ""), "")
            for row in range(len(cells))
        ]
        alone = [
            sum(c[row] != "" for c in table.columns) == 1 and not spelling.is_quantity(cells[row])
            for row in range(len(cells))
        ]
        cells = [
            "" if lone or (headings.is_statistic(text) and len(text) > 2) else cell
            for cell, text, lone in zip(cells, first, alone, strict=True)
        ]
    return parse_times(
        cells,
        table.heading(columns[0]),
        _decimal(table, cells, choices),
        choices.time_format,
        lambda row: table.place(columns[0], row),
    )


def _values(
    table: Table, columns: list[int], rows: np.ndarray, choices: Choices
) -> tuple[np.ndarray, Counter[str]]:
    cells = [table.columns[k][row] for k in columns for row in rows]
    values, words = spelling.numbers(
        cells,
        _decimal(table, cells, choices),
        choices.missing,
        lambda index: table.place(columns[index // len(rows)], rows[index % len(rows)]),
    )
    return values.reshape(len(columns), len(rows)), words


def _unwrap(time: np.ndarray, value: np.ndarray, series: pd.Series) -> list[str]:
    """Carry times of day past midnight, in place."""
    before = time.copy()
    for rows in series.groupby(series).indices.values():
        rows = rows[~np.isnan(value[rows])]
        time[rows] = past_midnight(time[rows])
    return (
        ["Time: the clock passes midnight, so 24 h is added after it."]
        if (time != before).any()
        else []
    )


def _omissions(
    table: Table, left_out: dict[int, str], rows: np.ndarray, words: Counter[str], missing: int
) -> list[str]:
    notes = [
        f"Left out: {listing(table.names[k] for k in left_out if left_out[k] == reason)} ({reason})."
        for reason in dict.fromkeys(left_out.values())
    ]
    timeless = np.setdiff1d(np.arange(len(table.columns[0])), rows)
    if len(timeless):
        where = (
            f"{len(timeless)} columns"
            if table.turned
            else f"lines {listing([table.lines[k] for k in timeless], 6)}"
        )
        notes.append(f"Left out: {where} (no time).")
    if missing:
        kinds = [f"{count} {word!r}" for word, count in words.most_common(6)]
        kinds += [f"{missing - words.total()} empty"] * (missing > words.total())
        notes.append(f"Left out: {missing} cells without a number ({', '.join(kinds)}).")
    return notes
