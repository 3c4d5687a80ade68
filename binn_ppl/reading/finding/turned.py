"""A table with a series in each row, under a row of times."""

import datetime
from contextlib import suppress
from itertools import dropwhile

import numpy as np

from binn_ppl.data.wells import well_position
from binn_ppl.reading import headings, smoothness
from binn_ppl.reading.finding.rows import (
    FEWEST_TIMES,
    heads_animals,
    is_temperatures,
    label_width,
    named_alike,
    rises,
    says_time,
    width_fault,
)
from binn_ppl.reading.sheets import Sheet, filled, padded, used_width
from binn_ppl.reading.spelling import UNIT_WORDS, Cell, Kind, is_quantity, kind_of, text_of
from binn_ppl.reading.tables import Table

_LIKE = 2.0
_PLATE_COLUMNS = [[str(k + 1) for k in range(count)] for count in (12, 24)]


def line_of_times(sheet: Sheet, block: list[int], layout: str | None) -> int | None:
    """The line that holds the times, if the series are in rows."""
    if layout in ("long", "wide"):
        return None
    block = _without_settings(sheet, block)
    for position, line in enumerate(block[: min(3, len(block) - 1)]):
        row = sheet.rows[line]
        labels = [text_of(cell) for cell in row[: label_width(row)]]
        if any(map(headings.is_counter, labels)) and not any(map(headings.time_rank, labels)):
            under = [sheet.rows[k][0] for k in block[1:5]]
            if sum(map(bool, map(well_position, under))) > 2 and not any(map(says_time, under)):
                return line
            continue
        if not rises(row) or not (labels or layout):
            return None
        below = [sheet.rows[k][: len(labels)] for k in block[position + 1 :]]
        labelled = sum(not any(map(is_quantity, cells)) for cells in below) > len(below) / 2
        spelt = sum(kind_of(cell) is Kind.TIME for cell in row) >= FEWEST_TIMES
        above = sheet.rows[line - 1] if line and not position else []
        if spelt:
            return line
        if _is_one_of_the_series([sheet.rows[k] for k in block[position:]]):
            return None
        if layout == "rows":
            return line
        # A Tag is a mouse's in English, and a day in German.
        if any(map(headings.time_rank, labels)) and not (
            heads_animals(row) and _runs_across(sheet, block)
        ):
            return line if labelled else None
        if any(headings.time_rank(text_of(cell)) for cell in above[len(labels) :]):
            return None
        named = any(map(headings.names_series, labels)) or heads_animals(row)
        is_corner = not any(labels) or named or _looks_like_times(sheet, block[position:])
        # Beside its name, a series may have labels that are numbers.
        labelled = labelled or all(any(map(_is_text, cells)) for cells in below)
        # A plate's own grid, numbered 1 to 12, is a map or a single reading.
        is_grid = [text_of(c) for c in row[len(labels) :] if c != ""] in _PLATE_COLUMNS
        return line if is_corner and not is_grid and (labelled or any(labels)) else None
    return None


def _without_settings(sheet: Sheet, block: list[int]) -> list[int]:
    """From the first row with several numbers on. Those above are such as "Gain, 64"."""
    return list(dropwhile(lambda line: sum(map(is_quantity, sheet.rows[line])) < 2, block))


def _looks_like_times(sheet: Sheet, block: list[int]) -> bool:
    """Whether a first row is spaced or marked as times, over rows that all have names."""
    first, below = sheet.rows[block[0]], sheet.rows[block[0] + 1]
    times = smoothness.as_numbers([first[label_width(first) :]])[0]
    has_units = any(map(_is_text, below)) and not any(map(is_quantity, below))
    spaced = smoothness.is_clock(times) and not smoothness.is_counter(times)
    return (has_units or spaced) and all(_is_text(sheet.rows[line][0]) for line in block[1:])


def _is_text(cell: Cell) -> bool:
    return kind_of(cell) is Kind.TEXT


def _runs_across(sheet: Sheet, block: list[int]) -> bool:
    first = sheet.rows[block[0]]
    labels, width = label_width(first), used_width(first)
    values = smoothness.as_numbers([padded(sheet.rows[k], width) for k in block[1:]])
    if labels > 1 or not smoothness.is_counter(smoothness.as_numbers([first[labels:width]])[0]):
        return smoothness.direction(values[:, labels:]) != "wide"
    return smoothness.direction(values[:, labels:]) == "rows"


def _is_one_of_the_series(rows: list[list[Cell]]) -> bool:
    """Whether a first row that rises is a growing mouse like those below it, and no times."""
    first, width = rows[0], label_width(rows[0])
    labels = filled(first[:width])
    if any(
        headings.names_days(x) or headings.heads_series(x) or x.lower() == "well" for x in labels
    ):
        return False
    # An empty corner stands over the names of the series, if they have any.
    if width and not labels and filled(rows[1][:width]):
        return False
    names = [padded(row, len(first))[:width] for row in rows[:2]]
    if labels and (well_position(labels[-1]) or any(map(named_alike, *names))):
        return True
    values = smoothness.as_numbers([padded(row, len(first))[width:] for row in rows])
    if smoothness.is_clock(values[0]) or not np.isfinite(values[1:]).any():
        return False
    # A mouse lies among the others, within a small factor of one of them throughout.
    with np.errstate(all="ignore"):
        apart = np.abs(np.log(values[1:] / values[0]))
    near = np.sum(apart < np.log(_LIKE), axis=1) / np.maximum(np.isfinite(values[0]).sum(), 1)
    return bool(near.max() > 0.8)


def turned_table(sheet: Sheet, block: list[int], time_line: int) -> Table:
    times, block = sheet.rows[time_line], _without_settings(sheet, block)
    labels, width = label_width(times), used_width(times)
    lines = [time_line, *(line for line in block if line != time_line)]
    # A run that was stopped early has more cycle numbers than times.
    fault = width_fault(sheet, [line for line in lines if line > time_line], width)
    rows = [padded(sheet.rows[line], width) for line in lines]
    kept = [k for k in range(labels) if any(row[k] for row in rows)]
    # The main heading is the first label that tells all the series apart.
    kept.sort(key=lambda k: len({text_of(row[k]) for row in rows[1:]}) < len(rows) - 1)
    header = [[text_of(row[k]) for row in rows] for k in kept]
    before = (
        row for row in reversed(sheet.rows[max(block[0] - 3, 0) : block[0]]) if used_width(row)
    )
    above = [text_of(cell) for cell in padded(next(before, []), width)]
    if not all(above[labels:]) or any(map(is_quantity, above)):
        above = []
    title = above[-1] if len(set(above[labels:])) == 1 else ""
    extent = block[0] + 1, block[-1] + 1
    unit = _take_units(sheet, header, kept, time_line, labels) or _unit_by_dates(sheet, time_line)
    return Table(
        sheet,
        header,
        [row[labels:] for row in rows],
        [k + 1 for k in lines],
        extent,
        True,
        label_titles=[above[k] for k in kept if above],
        title=title,
        over_times=above[labels:],
        time_unit=unit,
        fault=fault,
    )


def _take_units(
    sheet: Sheet, header: list[list[str]], kept: list[int], line: int, labels: int
) -> str:
    """A row of words under the times may name the labels. It may give their unit, too."""
    below = sheet.rows[line + 1]
    if any(map(is_quantity, below)) or is_temperatures(below) or not header:
        return ""
    for row, k in zip(header, kept, strict=True):
        row[0] = row[0] or text_of(padded(below, labels)[k])
    units = {text.strip("()[]").lower() for text in filled(below[labels:])}
    return UNIT_WORDS.get(units.pop(), "") if len(units) == 1 else ""


def _unit_by_dates(sheet: Sheet, line: int) -> str:
    """Days, if dates stand over the times and keep step with them."""
    times, offsets = sheet.rows[line], []
    for cell, time in zip(sheet.rows[line - 1] if line else [], times, strict=False):
        with suppress(ValueError):
            day = datetime.date.fromisoformat(text_of(cell)[:10]).toordinal()
            offsets.append(day - float(text_of(time)))
    return "d" if len(offsets) > 1 and len(set(offsets)) == 1 else ""
