"""A table checked against the other ways to lay its cells out, where no heading settles that."""

import re
from dataclasses import replace

import numpy as np

from binn_ppl.data.wells import PLATES, well_position
from binn_ppl.errors import InputError
from binn_ppl.reading import headings
from binn_ppl.reading import smoothness as smooth
from binn_ppl.reading.choices import Choices
from binn_ppl.reading.instruments.plates import Reading, grid_wells, plate_table
from binn_ppl.reading.roles import share
from binn_ppl.reading.spelling import Cell, Kind, is_quantity, kind_of, text_of
from binn_ppl.reading.tables import Table

# A heading is doubted only on the word of this many numbers along each side.
_ENOUGH_TO_DOUBT = 5
# Lower grids can be mimicked by a curve's one steep step.
_SURELY_GRIDS, _TALLEST = 4, 17
_HEIGHTS = {columns: rows for rows, columns in PLATES}
_NAMES_A_READING = re.compile(r"(t|tp|time ?(point)?|read(ing)?|cycle|day|d)\W*\d+", re.IGNORECASE)


def checked(table: Table, choices: Choices) -> Table:
    """The table, laid out as its numbers demand. If they allow two layouts, it is refused."""
    if table.known or table.fault or choices.time or choices.value:
        return table
    timed = any(headings.time_rank(x) or headings.numbers_readings(x) for x in table.names)
    if table.turned or timed or any(share(x[:50], Kind.TIME) > 0.5 for x in table.columns):
        _check_against_numbers(table, choices)
        return table
    if table.header and (choices.layout == "wide" or not (choices.interval or choices.layout)):
        return table
    return table if choices.layout == "long" else _without_times(table, choices)


def _check_against_numbers(table: Table, choices: Choices) -> None:
    """Numbers along the top and down the side: the corner may name the wrong ones as times."""
    top, side = [text_of(x) for x in table.header[0][1:]] if table.header else [], table.columns[0]
    if choices.layout or min(len(top), len(side)) < _ENOUGH_TO_DOUBT or len(set(side)) < len(side):
        return
    names = smooth.as_numbers([list[Cell](top)])[0]
    if not np.all(np.diff(names) > 0) or share(side, Kind.NUMBER) < 1:
        return
    if smooth.direction(smooth.as_numbers(table.columns[1:]).T) == "rows":
        taken, other = ("top row", "first column")[:: 1 if table.turned else -1]
        raise InputError(
            f"The headings suggest that the {taken} holds the times, but the values run smoothly "
            f"only along the {other}. Give layout='rows' if each row is a series, or layout='wide' "
            "if each column is."
        )


def _without_times(table: Table, choices: Choices) -> Table:
    """No heading says which way time runs."""
    counts = np.sum([list(map(is_quantity, cells[:20])) for cells in table.columns], axis=0)
    if counts[0] == 1 and np.median(counts) > 3:  # Settings such as "Gain, 64" stand on top.
        table = table.part(np.arange(np.argmax(counts > 1), len(table.lines)), table.title)
    filled = [cells for cells in table.columns if any(cell != "" for cell in cells)]
    upright = table if table.header else replace(table, columns=filled)
    texts = (
        k + 1 for k, x in enumerate(filled) if 2 * sum(kind_of(c) is Kind.TEXT for c in x) > len(x)
    )
    count = max(texts, default=0)
    names = [tuple(map(text_of, row)) for row in zip(*filled[:count], strict=True)]
    columns, names = filled[count:], names if len(set(names)) > 1 else []
    if len(columns) < 2 and not names:
        return upright
    wells = [x for x in zip(*names, strict=True) if all(map(well_position, x))]
    recur = wells and all(len(set(x)) < len(x) for x in wells)
    if recur or len(set(names)) < len(names) or len(columns) < 2:
        raise InputError(
            "No column is headed as time, and the rows are of several series, so their order does "
            "not give the times. Add a row of headings, or name the columns by place, as in "
            "time='column 2' with value='column 3'."
        )
    values, heads = smooth.as_numbers(columns).T, table.header[0] if table.header else []
    # Headings that differ from each other name series, unless the numbers deny it.
    headed = len(set(heads[-len(columns) :])) > len(columns) / 2
    layout = choices.layout or _evident_layout(names, values, headed)
    if layout == "wide":
        return upright
    rows = [list(row) for row in zip(*columns, strict=True)]
    if layout == "grids":
        return _folded(table, rows)
    if smooth.is_clock(values[:, 0]) and np.all(values[:, 0] % 1 == 0) and not names:
        names, rows = [(text_of(row[0]),) for row in rows], [row[1:] for row in rows]
    return _turned(table, names, rows)


def _evident_layout(names: list[tuple[str, ...]], values: np.ndarray, headed: bool) -> str:
    if any(all(map(well_position, column)) for column in zip(*names, strict=True)):
        return "rows"
    if names and all(any(map(_NAMES_A_READING.fullmatch, own)) for own in names):
        return "wide"
    side, top = values[:, 0], values[0]
    if not names and smooth.is_clock(side) and not smooth.is_counter(side):
        return "wide"
    if not names and smooth.is_clock(top) and not smooth.is_counter(top):
        return "rows"
    body = values[int(smooth.is_counter(top)) :, int(smooth.is_counter(side)) :]
    found, plate = smooth.direction(body), _HEIGHTS.get(values.shape[1], 0)
    heights = [k for k in range(2, _TALLEST) if len(values) % k == 0 or k == plate]
    heights = [k for k in heights if not names and smooth.are_grids(values, k)]
    if plate in heights and plate >= _SURELY_GRIDS and found != "rows":
        return "grids"
    if headed and found != "rows" and not heights:
        return "wide"
    if found is None and names and not headed and smooth.smoothness(body.T) > smooth.CURVE:
        return "rows"
    if found is None or headed or heights:
        raise InputError(
            "No heading says which way time runs, and the numbers leave it open. Give "
            "layout='wide' if each column is a series, or layout='rows' if each row is. If they "
            "are plate grids, put an empty line between them, and give layout='grids'."
        )
    return found


def _folded(table: Table, rows: list[list[Cell]]) -> Table:
    height = _HEIGHTS.get(len(rows[0]))
    if height is None or len(rows) % height:
        raise InputError(
            f"{len(rows)} rows of {len(rows[0])} numbers are no whole number of plates. Put an "
            "empty line between the readings."
        )
    readings = [
        Reading(k // height + 1.0, grid_wells(rows[k : k + height]), table.lines[k] - 1)
        for k in range(0, len(rows), height)
    ]
    return plate_table(table.sheet, readings, "Reading", table.title)


def _turned(table: Table, names: list[tuple[str, ...]], rows: list[list[Cell]]) -> Table:
    """With a series in each row, under its times if the first row holds any."""
    first, lines = smooth.as_numbers(rows[:1])[0], table.lines
    header = [["", *own] for own in zip(*names, strict=True)]
    if not names and smooth.is_clock(first):
        corner = "Cycle" if smooth.is_counter(first) else "Time"
        header = [[corner, *(f"line {line}" for line in lines[1:])]]
    else:
        rows, lines = [[k + 1.0 for k in range(len(rows[0]))], *rows], [lines[0], *lines]
        header.sort(key=lambda row: len(set(row)) < len(row))
        header = header or [["", *(f"line {line}" for line in lines[1:])]]
        header[0][0] = "Cycle"
    return replace(table, header=header, columns=rows, lines=lines, turned=True)
