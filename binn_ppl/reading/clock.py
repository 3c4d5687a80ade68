"""The times of a table's rows: which column holds them, and what they are."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from binn_ppl.data.wells import well_position
from binn_ppl.errors import InputError
from binn_ppl.reading import headings, roles, smoothness, spelling
from binn_ppl.reading.choices import Ambiguous, Choices
from binn_ppl.reading.spelling import SECONDS_IN, Cell, Kind, kind_of, text_of
from binn_ppl.reading.tables import Table
from binn_ppl.reading.times import Times, parse_times


class TableTimes(NamedTuple):
    """The times, and the columns that they come from."""

    times: Times
    columns: list[int]


def read_times(table: Table, choices: Choices) -> TableTimes:
    """The time of each row, or NaN."""
    if table.fault:
        raise InputError(table.fault)
    named = [roles.locate(name, table.names, "time") for name in choices.time if not table.turned]
    if choices.interval is not None:
        return _from_interval(table, named, choices)
    columns = named or [_time_column(table, choices)]
    times = _parsed(table, columns, choices)
    if not times.unit and len(columns) == 1 and headings.is_elapsed(table.names[columns[0]]):
        times = times._replace(unit=_unit_by_dates(table, times))
    return TableTimes(times._replace(unit=times.unit or table.time_unit), columns)


def decimal_of(table: Table, cells: Sequence[Cell], choices: Choices) -> str:
    """The given mark, or the one these cells show, or failing that the one the table shows."""
    if choices.decimal:
        return choices.decimal
    try:
        return spelling.decimal_mark(dict.fromkeys(cells), None)
    except InputError:
        every = dict.fromkeys(cell for column in table.columns for cell in column)
        return spelling.decimal_mark(every, table.sheet.decimal)


def _time_column(table: Table, choices: Choices) -> int:
    """The one column that is headed or written as time."""
    if table.turned:
        if headings.is_counter(table.names[0]):
            raise Ambiguous("The readings are numbered, and have no times.", [{"interval": 1.0}])
        return 0
    ranks = [_rank(name, cells) for name, cells in zip(table.names, table.columns, strict=True)]
    best = [k for k, rank in enumerate(ranks) if rank == max(ranks)]
    # Time since the start beats a date or a time of day beside it.
    running = [k for k, rank in enumerate(ranks) if rank and _is_running(table, k)]
    if len(running) == 1 and all(k in running or _is_calendar(table, k, choices) for k in best):
        return running[0]
    if max(ranks) == 0 and _counters(table):
        raise Ambiguous("The readings are numbered, and have no times.", [{"interval": 1.0}])
    if len(best) > 1 or max(ranks) == 0:
        likely = [k for k in best if ranks[k] or _could_be_time(table.columns[k])]
        if not table.header:
            likely = [k for k in likely if _ticks(table.columns[k])]
            if not likely:
                raise Ambiguous("The table has no headings, and no times.", [{"interval": 1.0}])
        numeric = sum(roles.share(cells, Kind.NUMBER) > 0.5 for cells in table.columns)
        answers: list[dict] = [{"time": table.names[k]} for k in likely[: 6 if max(ranks) else 1]]
        if not table.header and answers:
            # A logger writes much else, such as its settings and a temperature.
            others = [k for k in range(len(table.columns)) if k != likely[0]]
            answers += [
                answers[0] | {"value": x} for x in roles.likeliest_values(table, others)[:3]
            ]
        raise Ambiguous(
            "Cannot tell which column is the time.",
            answers + [{"layout": "rows"}] * (not likely and numeric > 3),
            "Head one column as time, or name it with time=.",
        )
    return best[0]


def _rank(name: str, cells: list[Cell]) -> float:
    if not any(map(spelling.is_quantity, cells)):
        # Times that cannot be read must still be named, but not "Time unit" beside "Time".
        return 1.5 * (headings.time_rank(name) == 2)
    return headings.time_rank(name) or 0.5 * (roles.share(cells, Kind.TIME) > 0.5)


def _is_running(table: Table, column: int) -> bool:
    return headings.is_elapsed(table.names[column]) and any(
        map(spelling.is_quantity, table.columns[column])
    )


def _is_calendar(table: Table, column: int, choices: Choices) -> bool:
    """Whether a column holds dates, or times of day that cannot be read as they stand."""
    if roles.share(table.columns[column], Kind.NUMBER) > 0.5:
        return False
    try:
        return (
            "dates" in _parsed(table, [column], choices).how
            and headings.time_rank(table.names[column]) == 2
            and any(headings.bare(name).startswith("elapsed") for name in table.names)
        )
    except InputError:
        return True


def _could_be_time(cells: list[Cell]) -> bool:
    """Whether a column without a telling name rises from near zero, perhaps again and again."""
    try:
        numbers = np.array([float(text_of(cell).replace(",", ".")) for cell in cells if cell != ""])
    except ValueError:
        return False
    steps = np.diff(numbers)
    return bool(len(numbers) > 2 and np.ptp(numbers) > 0 and np.mean(steps < 0) <= 1 / 3)


def _ticks(cells: list[Cell]) -> bool:
    """Whether its distinct numbers are spaced as times are, and not as a growing culture's."""
    return smoothness.is_clock(smoothness.as_numbers([list(dict.fromkeys(cells))])[0])


def _counters(table: Table) -> list[int]:
    return [k for k, name in enumerate(table.names) if headings.numbers_readings(name)]


def _from_interval(table: Table, named: list[int], choices: Choices) -> TableTimes:
    """Times from the readings' numbers, or from the order of the rows."""
    assert choices.interval is not None
    ranks = [_rank(name, cells) for name, cells in zip(table.names, table.columns, strict=True)]
    timed = [0] if table.turned else [k for k, rank in enumerate(ranks) if rank]
    columns = named or timed[:1] or _counters(table)[:1]
    is_read = well_position(table.names[0]) or headings.measure_in(table.names[0])
    if not (columns or is_read) and len(table.columns) > 1 and _ticks(table.columns[0]):
        columns = timed = [0]
    numbers = np.arange(len(table.columns[0]), dtype=float)
    if columns:
        read = _parsed(table, columns, choices)
        numbers = read.values
        steps = np.diff(np.unique(numbers[np.isfinite(numbers)]))
        if read.unit or (steps % 1).any() or (timed and len(steps) and steps.min() != 1):
            raise InputError(f"{table.names[columns[0]]!r} holds times. Leave interval= out.")
    times = (numbers - np.nanmin(numbers, initial=np.inf)) * choices.interval
    return TableTimes(Times(times, "", f"readings {choices.interval:g} apart"), columns)


def _unit_by_dates(table: Table, elapsed: Times) -> str:
    """The unit of an elapsed time, from the dates in another column."""
    for cells in table.columns:
        if roles.share(cells, Kind.TIME) < 0.5:
            continue
        # Two neighbours on one day are the same time apart, whichever way the date is written.
        stamps = [
            re.fullmatch(r"(\S+) (\d\d?):(\d\d)(?::(\d\d))?", text_of(cell)) for cell in cells
        ]
        for row, (a, b) in enumerate(pairwise(stamps)):
            step = elapsed.values[row + 1] - elapsed.values[row]
            if a and b and a[1] == b[1] and step > 0:
                seconds = sum((int(b[k] or 0) - int(a[k] or 0)) * 60 ** (4 - k) for k in (2, 3, 4))
                return next(
                    (u for u, s in SECONDS_IN.items() if 0.8 < seconds / step / s < 1.25), ""
                )
    return ""


def _parsed(table: Table, columns: list[int], choices: Choices) -> Times:
    cells = table.columns[columns[0]]
    if len(columns) > 1:
        # A date column and a time-of-day column. A workbook gives each date a time of midnight.
        dates = [text_of(cell).removesuffix(" 00:00:00") for cell in cells]
        cells = [
            f"{d} {text_of(t)}".strip()
            for d, t in zip(dates, table.columns[columns[1]], strict=True)
        ]
    if not table.turned and (footers := _footers(table)):
        cells = ["" if row in footers else cell for row, cell in enumerate(cells)]
    # A long table repeats each time for every series.
    distinct = list(dict.fromkeys(cells))
    times = parse_times(
        distinct,
        table.heading(columns[0]),
        decimal_of(table, distinct, choices),
        choices.time_format,
        lambda index: table.place(columns[0], cells.index(distinct[index])),
    )
    position = {cell: index for index, cell in enumerate(distinct)}
    return times._replace(values=times.values[[position[cell] for cell in cells]])


def _footers(table: Table) -> set[int]:
    """Which rows are lone remarks or totals, whatever they have under time."""
    first = table.columns[0]
    counts = Counter(first)
    # A word that recurs is the name of a series, even if that is Max.
    suspects = {c for c, n in counts.items() if c == "" or (n == 1 and kind_of(c) is Kind.TEXT)}
    second = table.columns[min(1, len(table.columns) - 1)]
    rows = [
        k for k, (a, b) in enumerate(zip(first, second, strict=True)) if a in suspects or b == ""
    ]
    filled = {k: [column[k] for column in table.columns if column[k] != ""] for k in rows}
    words = {
        k: text_of(row[0]) for k, row in filled.items() if row and not spelling.is_quantity(row[0])
    }
    seen = Counter(word for k, word in words.items() if first[k] == "") + counts
    return {
        k
        for k, word in words.items()
        if len(filled[k]) == 1 or (seen[word] == 1 and headings.is_statistic(word))
    }
