"""Molecular Devices SoftMax Pro: kinetic runs as text, with a grid or a row for each reading."""

from itertools import pairwise

from binn_ppl.reading.instruments.lettered import column_numbers
from binn_ppl.reading.instruments.plates import Reading, grid_wells, plate_table
from binn_ppl.reading.sheets import Sheet, filled, padded
from binn_ppl.reading.spelling import Cell, Kind, kind_of, text_of
from binn_ppl.reading.tables import Table

# The field of a "Plate:" line that lists the wavelengths, for absorbance and for fluorescence.
_WAVELENGTHS = {"absorbance": 15, "fluorescence": 16}
# For absorbance, the field with the first row that was read. Their number follows.
_FIRST_ROW = 19


def tables(sheet: Sheet) -> list[Table]:
    """One for each plate and wavelength."""
    rows = sheet.rows
    starts = [
        line
        for line, row in enumerate(rows[:-2])
        if _words(row[:1]) == {"plate:"}
        and "kinetic" in _words(row)
        and _words(row) & {"plateformat", "timeformat"}
    ]
    found = []
    for start in starts:
        end = next((k for k in range(start, len(rows)) if "~end" in _words(rows[k][:1])), len(rows))
        read = _grids if "plateformat" in _words(rows[start]) else _rows
        runs = read(rows, next((k for k in range(start + 1, end) if filled(rows[k])), start), end)
        for name, readings in zip(_names(rows[start], len(runs)), runs, strict=True):
            title = f"{text_of(rows[start][1])} {name}".strip()
            if any(reading.wells for reading in readings):
                found.append(plate_table(sheet, readings, "Time", title, time_format="mm:ss"))
    return found


def _words(row: list[Cell]) -> set[str]:
    return {cell.lower() for cell in row if isinstance(cell, str)}


def _names(plate: list[Cell], count: int) -> list[str]:
    field = next((at for mode, at in _WAVELENGTHS.items() if mode in _words(plate)), len(plate))
    listed = text_of(padded(plate, field + 1)[field]).split()
    return listed if len(listed) == count else [f"wavelength {k + 1}" for k in range(count)]


def _grids(rows: list[list[Cell]], head: int, end: int) -> list[list[Reading]]:
    """The grids of several wavelengths lie side by side. A time stands beside one of the rows."""
    numbers = [text_of(cell) for cell in rows[head]]
    lefts = [k for k in range(2, len(numbers)) if numbers[k].isdigit() > numbers[k - 1].isdigit()]
    across = [number - 1 for number in column_numbers(rows[head][lefts[0] :])] if lefts else []
    tops = [k for k in range(head + 1, end) if rows[k] and kind_of(rows[k][0]) is Kind.TIME]
    if not tops:
        return []
    stated = _rows_read(next(row for row in reversed(rows[:head]) if filled(row)))

    def reading(top: int, below: int, left: int) -> Reading:
        body = [row[left : left + len(across)] for row in rows[top:below]]
        read = list(filter(filled, body))
        if len(read) == len(stated):
            return Reading(rows[top][0], grid_wells(read, stated, across), top)
        # The time stands on the first row that was read, and empty lines hold the others' places.
        skipped = sum(len(row) > left for row in rows[head + 1 : tops[0]])
        return Reading(
            rows[top][0], grid_wells(body, range(skipped, skipped + len(body)), across), top
        )

    return [[reading(*ends, left) for ends in pairwise([*tops, end])] for left in lefts]


def _rows_read(plate: list[Cell]) -> range:
    """From 0, if the "Plate:" line says."""
    first, count = map(text_of, padded(plate, _FIRST_ROW + 2)[_FIRST_ROW:])
    is_stated = "absorbance" in _words(plate) and first.isdigit() and count.isdigit()
    return range(int(first) - 1, int(first) - 1 + int(count)) if is_stated else range(0)


def _rows(rows: list[list[Cell]], head: int, end: int) -> list[list[Reading]]:
    """The wavelengths follow one another, each from the first time again."""
    wells = [text_of(cell) for cell in rows[head][2:]]
    runs: list[list[Reading]] = []
    for line in range(head + 1, end):
        row = rows[line]
        if len(filled(row)) > 2 and kind_of(row[0]) is Kind.TIME:
            if not runs or row[0] == runs[-1][0].time:
                runs.append([])
            cells = {w: c for w, c in zip(wells, row[2:], strict=False) if w and c != ""}
            runs[-1].append(Reading(row[0], cells, line))
    return runs
