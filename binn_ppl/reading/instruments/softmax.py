"""Molecular Devices SoftMax Pro: kinetic runs as text, with a grid or a row for each reading."""

from binn_ppl.reading.instruments.plates import Reading, grid_wells, plate_table
from binn_ppl.reading.sheets import Sheet, filled, padded
from binn_ppl.reading.spelling import Cell, Kind, kind_of, text_of
from binn_ppl.reading.tables import Table

# The field of a "Plate:" line that lists the wavelengths, for absorbance and for fluorescence.
_WAVELENGTHS = {"Absorbance": 15, "Fluorescence": 16}


def tables(sheet: Sheet) -> list[Table]:
    """One for each plate and wavelength."""
    rows = sheet.rows
    starts = [
        line
        for line, row in enumerate(rows[:-2])
        if row[:1] == ["Plate:"] and "Kinetic" in row and {"PlateFormat", "TimeFormat"} & {*row}
    ]
    found = []
    for start in starts:
        end = next((k for k in range(start, len(rows)) if rows[k][:1] == ["~End"]), len(rows))
        read = _grids if "PlateFormat" in rows[start] else _rows
        runs = read(rows, start + 1, end)
        for name, readings in zip(_names(rows[start], len(runs)), runs, strict=True):
            title = f"{text_of(rows[start][1])} {name}".strip()
            if any(reading.wells for reading in readings):
                found.append(plate_table(sheet, readings, "Time", title, time_format="mm:ss"))
    return found


def _names(plate: list[Cell], count: int) -> list[str]:
    field = next((at for mode, at in _WAVELENGTHS.items() if mode in plate), len(plate))
    listed = text_of(padded(plate, field + 1)[field]).split()
    return listed if len(listed) == count else [f"wavelength {k + 1}" for k in range(count)]


def _grids(rows: list[list[Cell]], head: int, end: int) -> list[list[Reading]]:
    """The grids of several wavelengths lie side by side. A time stands beside the first row."""
    numbers = [text_of(cell) for cell in rows[head]]
    lefts = [column for column, number in enumerate(numbers) if number == "1"]
    width = max((int(number) for number in numbers if number.isdigit()), default=0)
    tops = [k for k in range(head + 1, end) if rows[k] and kind_of(rows[k][0]) is Kind.TIME]
    # An empty line parts the readings, but so would a row of wells that was not read.
    height = max(width * 2 // 3, 1)
    return [
        [
            Reading(
                rows[top][0],
                grid_wells(
                    [row[left : left + width] for row in rows[top : min(top + height, below)]]
                ),
                top,
            )
            for top, below in zip(tops, [*tops[1:], end], strict=True)
        ]
        for left in lefts
    ]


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
