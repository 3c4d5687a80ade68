"""From a table to one row per measurement, with a note of every decision."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.errors import InputError, listing
from binn_ppl.reading import headings, roles, spelling
from binn_ppl.reading.spelling import Cell, text_of
from binn_ppl.reading.tables import Table
from binn_ppl.reading.times import Times, parse_times, past_midnight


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
    value_headings: Sequence[str] = ()
    from_logs: bool = False
    doubts: tuple[tuple[str, str], ...] = ()


class _Columns(NamedTuple):
    """Positions in the table, by role. ``series`` is what the user named, if anything."""

    values: list[int]
    series: list[int]
    labels: list[int]
    left_out: dict[int, str]


def measurements(table: Table, choices: Choices) -> Measurements:
    """Give the columns their roles, and parse them."""
    names = table.names
    time_columns = [roles.locate(name, names, "time") for name in choices.time if not table.turned]
    time_columns = time_columns or [roles.time_column(table)]
    times, time_name = _times(table, time_columns, choices), names[time_columns[0]]
    rows = np.flatnonzero(~np.isnan(times.values))
    if len(rows) == 0:
        raise InputError(f"{time_name!r} holds no times. Name the right column with time=.")
    time = times.values[rows]
    origin = f"line {table.lines[0]}" if table.turned else listing(names[k] for k in time_columns)
    unit = f"in {times.unit}" if times.unit else "unit not stated"
    notes = [f"Time: {', '.join(filter(None, [origin, times.how, unit]))}."]

    columns = _assign(table, choices, time_columns, rows, time)
    values = [names[k] for k in columns.values]
    value, words = _values(table, columns.values, rows, choices)
    texts = {names[k]: [text_of(table.columns[k][row]) for row in rows] for k in columns.labels}
    labels = pd.DataFrame(texts, index=range(len(rows)))
    by = [names[k] for k in columns.series]
    if len(values) == 1 and not by and not table.turned:
        by = roles.series_columns(labels, time)
    for name in by:
        if (unlabelled := (labels[name] == "") & ~np.isnan(value).all(axis=0)).any():
            place = table.place(names.index(name), rows[unlabelled.argmax()])
            raise InputError(f"{place} is empty, so that row has no series. Fill it in.")

    series, labels = _stacked(table, columns.values, labels, by, time_columns[0])
    one_run_each = bool(by) or not roles.is_long(time) or len(values) > 1
    time, value = np.tile(time, len(values)), value.ravel()
    if times.clock and one_run_each:
        notes += _unwrap(time, value, series)
    if len(values) > 1:
        each = "row" if table.turned else "column"
        notes.append(f"Values: {len(values)} series, one in each {each}: {listing(values, 4)}.")
    else:
        found = f"{series.nunique()}, by {listing(by)}" if by else "one, as no column names any"
        notes += [f"Values: {values[0]!r}.", f"Series: {found}."]
    unused = [k for k in columns.labels if names[k] not in (*by, *choices.labels)]
    left_out = columns.left_out | dict.fromkeys(unused, "labels, which group= can use")
    notes += _omissions(table, left_out, rows, words, int(np.isnan(value).sum()))
    time_name = "time" if table.turned and not headings.time_rank(time_name) else time_name
    value_name = values[0] if len(values) == 1 and not table.turned else "value"
    return Measurements(
        time, value, series, labels, time_name, value_name, times.unit, notes, values
    )


def _assign(
    table: Table, choices: Choices, time_columns: list[int], rows: np.ndarray, time: np.ndarray
) -> _Columns:
    names = table.names
    values = [roles.locate(name, names, "value") for name in choices.value]
    series = [roles.locate(name, names, "series") for name in choices.series if not table.turned]
    named = {*series, *(k for k, name in enumerate(names) if name in choices.labels)}
    if set(values) & {*time_columns, *named}:
        raise InputError("One column is named as the values and as something else. Check value=.")
    numeric, labels, left_out = roles.sort_columns(table, {*time_columns, *values, *named}, rows)
    # A reader that is stopped early fills the rest of its table with one time and no values.
    has_values = [any(table.columns[k][row] != "" for k in values or numeric) for row in rows]
    long = roles.is_long(time[has_values]) or bool(series)
    numeric, numeric_labels = roles.split_numeric(table, numeric, rows, time, long)
    if values:
        left_out |= dict.fromkeys(numeric, "not named as values")
    else:
        values = numeric
        roles.check_values(table, values, long, choices.layout)
    limits.enforce(len(rows) * len(values), limits.POINTS, "points", "Split the file.")
    return _Columns(values, series, sorted({*named, *labels, *numeric_labels}), left_out)


def _stacked(
    table: Table, values: list[int], labels: pd.DataFrame, by: list[str], time_column: int
) -> tuple[pd.Series, pd.DataFrame]:
    """The series and labels of each measurement, with the value columns laid end to end."""
    count = len(labels)
    labels = labels.iloc[np.tile(np.arange(count), len(values))].reset_index(drop=True)
    parts = [labels[name] for name in by]
    if len(values) > 1 or not by:
        parts.append(pd.Series(np.repeat([table.names[k] for k in values], count)))
        # Each header row labels the series, under the name that it has over the time column.
        for row in table.header if len(table.header) > 1 or table.turned else []:
            if (title := row[time_column] or "label") not in labels:
                labels[title] = np.repeat([row[k] for k in values], count)
    return (parts[0].str.cat(parts[1:], sep=", ") if len(parts) > 1 else parts[0]), labels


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
        cells = [
            "" if footer else cell for cell, footer in zip(cells, _footers(table), strict=True)
        ]
    return parse_times(
        cells,
        table.heading(columns[0]),
        _decimal(table, cells, choices),
        choices.time_format,
        lambda row: table.place(columns[0], row),
    )


def _footers(table: Table) -> list[bool]:
    """Which rows are lone remarks or totals, whatever they have under time."""
    rows = [[cell for cell in row if cell != ""] for row in zip(*table.columns, strict=True)]
    words = ["" if not row or spelling.is_quantity(row[0]) else text_of(row[0]) for row in rows]
    # A word that recurs is the name of a series, even if that is Max.
    totals = {word for word, n in Counter(words).items() if n == 1 and headings.is_statistic(word)}
    return [
        word in totals or (word != "" and len(row) == 1)
        for word, row in zip(words, rows, strict=True)
    ]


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
        f"Left out: {listing(table.names[k] for k in left_out if left_out[k] == why)} ({why})."
        for why in dict.fromkeys(left_out.values())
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
