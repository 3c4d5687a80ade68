"""From a table to one row per measurement, with a note of every decision."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.errors import InputError, listing
from binn_ppl.reading import header_labels, headings, nonmem, roles, spelling
from binn_ppl.reading.choices import Choices
from binn_ppl.reading.clock import decimal_of, read_times
from binn_ppl.reading.columns import Marks
from binn_ppl.reading.labels import in_one_spelling, matching, number_of
from binn_ppl.reading.statistics import statistics_among
from binn_ppl.reading.tables import Table
from binn_ppl.reading.times import past_midnight
from binn_ppl.reading.typos import typos

ONE_SERIES = "Series: one, as no column names any."


class Measurements(NamedTuple):
    """Aligned rows. ``labels`` holds, as text, every column that could name a condition.

    ``aliases`` gives the series that go by other names too, by those names.
    """

    time: np.ndarray
    value: np.ndarray
    censored: np.ndarray
    series: pd.Series
    labels: pd.DataFrame
    time_name: str
    value_name: str
    time_unit: str
    notes: list[str]
    value_headings: Sequence[str]
    aliases: Mapping[str, str]
    from_logs: bool = False
    warnings: tuple[tuple[str, str], ...] = ()


class _Columns(NamedTuple):
    """Positions in the table, by role. ``series`` is what the user named, if anything."""

    values: list[int]
    series: list[int]
    labels: list[int]
    left_out: dict[int, str]


def measurements(table: Table, choices: Choices) -> Measurements:
    """Give the columns their roles, and parse them."""
    names = table.names
    items = [] if table.turned else nonmem.items_among(names)
    facts = {*map(headings.bare, [*choices.facts, *items])} - {*map(headings.bare, choices.value)}
    choices = replace(choices, facts=[name for name in names if headings.bare(name) in facts])
    times, time_columns = read_times(table, choices)
    time_name = names[time_columns[0]] if time_columns and not choices.interval else "time"
    rows = np.flatnonzero(~np.isnan(times.values))
    if len(rows) == 0:
        raise InputError(f"{time_name!r} holds no times. Name the right column with time=.")
    time = times.values[rows]
    _check_timeless(table, time_columns, rows)
    _check_doses_are_timed(table, choices.facts, np.flatnonzero(np.isnan(times.values)))
    origin = f"line {table.lines[0]}" if table.turned else listing(names[k] for k in time_columns)
    unit = f"in {times.unit}" if times.unit else "unit not stated"
    notes = [f"Time: {', '.join(filter(None, [origin, times.how, unit]))}."]

    columns = _assign(table, choices, time_columns, rows, time)
    texts = {names[k]: roles.texts_at(table, k, rows) for k in columns.labels}
    labels = pd.DataFrame(texts, index=range(len(rows)), dtype=object)
    for name in filter(headings.names_dose, texts):
        labels[name] = in_one_spelling(labels[name])
    unwanted = _unwanted(labels, choices)
    value, words, censored = _values(table, columns.values, rows, unwanted, choices)
    if not choices.value and (sums := statistics_among([names[k] for k in columns.values], value)):
        columns.left_out.update({columns.values[k]: roles.A_STATISTIC for k in sums})
        columns = columns._replace(values=np.delete(columns.values, sums).tolist())
        value, censored = np.delete(value, sums, axis=0), np.delete(censored, sums, axis=0)
    values, by = ([names[k] for k in own] for own in (columns.values, columns.series))
    if len(values) == 1 and not by and not table.turned:
        by = _series_columns(labels, time, value[0], choices)
    notes += _typo_notes(table, labels[~unwanted], by, time, rows, choices)
    for name in by:
        unlabelled = (labels[name] == "").to_numpy()
        value[:, unlabelled & unwanted] = np.nan
        if (unlabelled := unlabelled & ~np.isnan(value).all(axis=0)).any():
            place = table.place(names.index(name), rows[unlabelled.argmax()])
            raise InputError(f"{place} is empty, so that row has no series. Fill it in.")

    series, labels = _stacked(table, columns.values, labels, by)
    leading = header_labels.leading_rows(table, int(rows[0]), columns.values)
    if len(values) > 1 or not by:
        first = time_columns[0] if time_columns else None
        more, titles = header_labels.header_labels(table, columns.values, first, leading)
        more = {name: own for name, own in more.items() if name not in labels}
        labels = labels.assign(**header_labels.repeated(more, len(rows)))
        if len(titles) > 1:
            shown = [
                f"{name!r} ({listing(dict.fromkeys(more[name]), 3)})"
                for name in titles
                if name in more
            ]
            notes.append(f"Labels, for group= and where=: {'; '.join(shown)}.")
    aliases = {} if choices.series else header_labels.well_names(series, labels)
    series = series.map(aliases) if aliases else series
    one_run_each = bool(by) or not roles.is_long(time) or len(values) > 1
    time, value = np.tile(time, len(values)), value.ravel()
    if times.clock and one_run_each:
        notes += _unwrap(time, value, series)
    missing = int(np.isnan(value).sum())
    if stated := [name for name in choices.facts if name in items or name.upper() == "MDV"]:
        marks = Marks(choices.decimal, table.sheet.decimal)
        time, value = _readings(
            nonmem.Rows(labels[stated], time, marks), time, value, series, choices
        )
        if others := int(np.isnan(value).sum()) - missing:
            notes.append(f"Left out: {others} values in rows that hold no reading, by EVID or MDV.")
    if len(values) > 1:
        each, shown = "row" if table.turned else "column", [aliases.get(n, n) for n in values]
        notes.append(f"Values: {len(values)} series, one in each {each}: {listing(shown, 4)}.")
    else:
        found = f"Series: {series.nunique()}, by {listing(by)}." if by else ONE_SERIES
        notes += [f"Values: {values[0]!r}.", found]
    if censored.any():
        notes.append(f"Censored: {np.count_nonzero(censored)} values with < or > count as bounds.")
    unused = [k for k in columns.labels if names[k] not in (*by, *choices.labels, *choices.facts)]
    left_out = columns.left_out | dict.fromkeys(unused, "labels, which group= can use")
    notes += _omissions(table, left_out, np.union1d(rows, leading), words, missing)
    time_name = "time" if table.turned and not headings.time_rank(time_name) else time_name
    value_name = values[0] if len(values) == 1 and not table.turned else "value"
    described = time_name, value_name, times.unit, notes, values, aliases
    return Measurements(time, value, censored.ravel(), series, labels, *described)


def _readings(
    rows: nonmem.Rows, time: np.ndarray, value: np.ndarray, series: pd.Series, choices: Choices
) -> tuple[np.ndarray, np.ndarray]:
    time, value = nonmem.readings(rows, time, value, series)
    if not (choices.state or choices.where):
        why = "among the readings. Part them with states=, or keep one with where=."
        rows.refuse_several("CMT", ~np.isnan(value), why)
    return time, value


def _check_doses_are_timed(table: Table, facts: list[str], timeless: np.ndarray) -> None:
    """A reading with no time is merely lost, but a lost dose makes all later readings wrong."""
    for column in (table.names.index(x) for x in facts if headings.names_amount(x)):
        for row in (k for k in timeless if not headings.is_statistic(str(table.columns[0][k]))):
            if number_of(spelling.text_of(table.columns[column][row])):
                raise InputError(
                    f"{table.place(column, row)} holds a dose with no time. Give it one."
                )


def _check_timeless(table: Table, time_columns: list[int], rows: np.ndarray) -> None:
    """Rows of readings between those with times would be lost, as most of a plate grid would."""
    between = np.setdiff1d(np.arange(rows[0], rows[-1]), rows)
    others = [cells for k, cells in enumerate(table.columns) if k not in time_columns]
    full = [k for k in between if sum(spelling.is_quantity(x[k]) for x in others[:50]) > 1]
    if 2 * len(full) >= len(rows) and not table.turned:
        raise InputError(
            f"Line {table.lines[full[0]]} and {len(full) - 1} more have values but no time. Give "
            "each row its time; or if these are plate grids, put each time on a line above."
        )


def _series_columns(
    labels: pd.DataFrame, time: np.ndarray, value: np.ndarray, choices: Choices
) -> list[str]:
    """With a column of states or of positions, each one's readings are at times of their own."""
    labels = labels.drop(columns=choices.facts, errors="ignore")
    if (within := choices.state or choices.position) is None:
        return roles.series_columns(labels, time)
    state = labels.columns[
        roles.locate(within, list(labels.columns), "states" if choices.state else "position")
    ]
    read = ~np.isnan(value)
    moments = pd.MultiIndex.from_arrays([time[read], labels[state][read]]).factorize()[0]
    return roles.series_columns(labels[read].drop(columns=state), moments) if read.any() else []


def _typo_notes(
    table: Table,
    labels: pd.DataFrame,
    by: list[str],
    time: np.ndarray,
    rows: np.ndarray,
    choices: Choices,
) -> list[str]:
    """A label that makes series or groups must be mended. Any other is only pointed out."""
    notes, used = [], {headings.bare(name) for name in (*by, *choices.labels)}
    for name, row, usual in typos(labels, by, time):
        problem = (
            f"{table.place(table.names.index(name), rows[row])} holds {labels.at[row, name]!r}, "
            f"where the rest of that series has {usual!r}."
        )
        if headings.bare(name) in used:
            raise InputError(f"{problem} Spell them alike, or the series would be split in two.")
        notes.append(f"Note: {problem}")
    return notes[:3]


def _unwanted(labels: pd.DataFrame, choices: Choices) -> np.ndarray:
    """The rows that ``where`` will leave out, whose faults must not stop the reading."""
    unwanted = np.zeros(len(labels), bool)
    for name in choices.where.keys() & set(labels.columns):
        with suppress(InputError):
            unwanted |= ~matching(labels[name], choices.where[name], name)
    return unwanted


def _assign(
    table: Table, choices: Choices, time_columns: list[int], rows: np.ndarray, time: np.ndarray
) -> _Columns:
    names = table.names
    values = [roles.locate(name, names, "value") for name in choices.value]
    series = [roles.locate(name, names, "series") for name in choices.series if not table.turned]
    named = {
        *series,
        *(k for k, name in enumerate(names) if name in (*choices.labels, *choices.facts)),
    }
    if set(values) & {*time_columns, *named}:
        raise InputError("One column is named as the values and as something else. Check value=.")
    numeric, labels, left_out = roles.sort_columns(table, {*time_columns, *values, *named}, rows)
    # A reader that is stopped early fills the rest of its table with one time and no values.
    has_values = np.zeros(len(rows), bool)
    for k in values or numeric:
        has_values |= np.array(roles.cells_at(table, k, rows), object) != ""
    long = roles.is_long(time[has_values]) or bool(series) or _names_wells(table, labels)
    numeric, numeric_labels = roles.split_numeric(table, numeric, rows, time, long)
    if not values:
        strays = roles.strays_among_wells(table, numeric, rows)
        numeric, left_out = [k for k in numeric if k not in strays], left_out | strays
    if values:
        left_out |= dict.fromkeys(numeric, "not named as values")
    else:
        values = numeric
        roles.check_values(table, values, long, choices.layout)
    limits.enforce(len(rows) * len(values), limits.POINTS, "points", "Split the file.")
    return _Columns(values, series, sorted({*named, *labels, *numeric_labels}), left_out)


def _names_wells(table: Table, labels: list[int]) -> bool:
    """Whether a column names each row's well. Then times need not repeat for a table to be long."""
    return not table.turned and any(
        headings.names_well(table.names[k])
        and 1 < len(set(table.columns[k])) <= len(table.columns[k]) / 2
        for k in labels
    )


def _stacked(
    table: Table, values: list[int], labels: pd.DataFrame, by: list[str]
) -> tuple[pd.Series, pd.DataFrame]:
    """The series and labels of each measurement, with the value columns laid end to end."""
    count = len(labels)
    if len(values) > 1:
        labels = labels.iloc[np.tile(np.arange(count), len(values))].reset_index(drop=True)
    parts = [labels[name] for name in by]
    if len(values) > 1 or not by:
        names = np.array([table.names[k] for k in values], object)
        parts.append(pd.Series(np.repeat(names, count), dtype=object))
    return (parts[0].str.cat(parts[1:], sep=", ") if len(parts) > 1 else parts[0]), labels


def _values(
    table: Table, columns: list[int], rows: np.ndarray, unwanted: np.ndarray, choices: Choices
) -> tuple[np.ndarray, Counter[str], np.ndarray]:
    cells = [cell for k in columns for cell in roles.cells_at(table, k, rows)]
    for index in np.flatnonzero(np.tile(unwanted, len(columns))):
        if not spelling.could_be_a_value(cells[index]):
            cells[index] = ""
    values, words, bounds = spelling.numbers(
        cells,
        decimal_of(table, cells, choices),
        choices.missing,
        lambda index: table.place(columns[index // len(rows)], rows[index % len(rows)]),
    )
    return values.reshape(len(columns), len(rows)), words, bounds.reshape(len(columns), len(rows))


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
