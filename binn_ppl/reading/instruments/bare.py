"""A plate grid for each reading that lacks its row letters, its column numbers, or both."""

from itertools import takewhile

import numpy as np

from binn_ppl.data.wells import PLATES
from binn_ppl.errors import InputError
from binn_ppl.reading import smoothness as smooth
from binn_ppl.reading.instruments import grids
from binn_ppl.reading.instruments.lettered import LETTERS, column_numbers
from binn_ppl.reading.instruments.plates import Grid, grid_wells
from binn_ppl.reading.sheets import Sheet, filled, padded, used_width
from binn_ppl.reading.spelling import Cell, Kind, kind_of, text_of
from binn_ppl.reading.tables import Table

_VALUES = (Kind.NUMBER, Kind.MARKER)


def tables(sheet: Sheet, demanded: bool) -> list[Table]:
    """Those of three or more like blocks of numbers, if they are grids or that is ``demanded``."""
    runs = _runs(sheet.rows)
    if len(runs) < smooth.FEWEST_TIMES or max(map(len, runs)) > 2 * PLATES[-1][0] + 1:
        return []
    above = next(filter(None, map(filled, reversed(sheet.rows[: runs[0][0]]))), [])
    blocks = _blocks(sheet.rows, runs)
    height, width = len(blocks[0][1]), len(blocks[0][1][0])
    if len(above) >= max(width, 3) or any(len(body[0]) > width for _, body in blocks):
        return []
    # A column of words holds labels, as when each row is a well with its row, column and content.
    columns = zip(*(row for _, body in blocks for row in body), strict=False)
    if any(2 * sum(kind_of(cell) is Kind.TEXT for cell in own) > len(own) for own in columns):
        return []
    values = np.full((len(blocks), height, width), np.nan)
    for own, (_, body) in zip(values, blocks, strict=True):
        own[: len(body), : len(body[0])] = smooth.as_numbers(body)[:height]
    if (
        all(smooth.is_clock(own[:, 0]) or smooth.is_clock(own[0]) for own in values)
        and not demanded
    ):
        return []
    if uneven := [grid for grid, body in blocks if len(body) != height]:
        if 2 * len(uneven) >= len(blocks):
            return []
        raise InputError(
            f"The grid on line {uneven[0].top + 1} has not the {height} rows of the first, and no "
            "letters to say which it has. Mend it, or remove it."
        )
    found = [grid for grid, _ in blocks]
    if captioned := grids.tables(sheet, bare=found):
        return captioned
    evident = (
        (height, width) in PLATES
        or height == 1
        or smooth.are_grids(values.reshape(-1, width), height)
    )
    if not (demanded or evident):
        raise InputError(
            f"The {len(blocks)} blocks of numbers have no headings. Give layout='grids' if each is "
            f"one reading of {height * width} wells, or layout='wide' if each row is a reading."
        )
    if not (readings := grids.tables(sheet, uncaptioned=True, bare=found)):
        raise InputError(
            "The grids have captions that give no time and no number of a reading. Head each with "
            "its time, as in 'Time 0:30:00', or with its number, as in 'Reading 2'."
        )
    return readings


def _runs(rows: list[list[Cell]]) -> list[list[int]]:
    """The lines of each block. One whose rows have letters may skip lines."""
    runs: list[list[int]] = [[]]
    parted = False
    for line, row in enumerate(rows):
        if not _holds_values(row):
            parted = True
            runs += [[]] * bool(runs[-1] and used_width(row))
            continue
        if run := runs[-1]:
            before, letter = _letter(rows[run[-1]]), _letter(row)
            repeats = row == rows[run[0]] and _column_numbers(row)
            under_numbers = len(run) == 1 and _column_numbers(rows[run[0]])
            if repeats or (before >= letter >= 0) or (parted and letter < 0 and not under_numbers):
                runs.append([])
        runs[-1].append(line)
        parted = False
    return [run for run in runs if len(run) > 1]


def _letter(row: list[Cell]) -> int:
    """The row of the plate that it names, or -1."""
    return LETTERS.get(text_of(next((cell for cell in row if cell != ""), "")), -1)


def _holds_values(row: list[Cell]) -> bool:
    """Whether a row begins and ends with a value, after any letter."""
    first = _indent(row) + (_letter(row) >= 0)
    last = used_width(row) - 1
    return first < last and all(kind_of(row[k]) in (*_VALUES, Kind.EMPTY) for k in (first, last))


def _column_numbers(row: list[Cell]) -> list[int]:
    """Those that are all that a row holds."""
    numbers = column_numbers(cells := list[Cell](filled(row)))
    return numbers if len(numbers) == len(cells) else []


def _left_edge(rows: list[list[Cell]], above: list[list[Cell]]) -> int:
    """Where column 1 lies, if no numbers say. Wells that were not read leave empty cells."""
    if _letter(rows[0]) >= 0:
        return _indent(rows[0]) + 1
    first = min(map(_indent, rows))
    margin = min(next((_indent(row) for row in reversed(above) if used_width(row)), 0), first)
    is_plate_wide = {len(row) - margin for row in rows} in ({width} for _, width in PLATES[-2:])
    return margin if is_plate_wide else first


def _indent(row: list[Cell]) -> int:
    return next((k for k, cell in enumerate(row) if cell != ""), len(row))


def _rows_skipped(rows: list[list[Cell]], first: int, height: int) -> int:
    """How many rows above the first grid's ``first`` line hold the places of unread wells."""
    width = len(rows[first])
    empty = takewhile(lambda row: len(row) == width and not used_width(row), reversed(rows[:first]))
    spare = next((h for h, w in PLATES[-2:] if w == width), height) - height
    return min(len(list(empty)), max(spare, 0))


def _blocks(rows: list[list[Cell]], runs: list[list[int]]) -> list[tuple[Grid, list[list[Cell]]]]:
    """Each grid, and its cells without any letters and numbers."""
    # A row of small counts may rise too, but not alike in every grid.
    heads = {tuple(_column_numbers(rows[run[0]])) for run in runs}
    numbers = heads.pop() if len(heads) == 1 else ()
    bodies = [run[bool(numbers) :] for run in runs]
    left = _left_edge([rows[k] for lines in bodies for k in lines], rows[: runs[0][0]])
    if numbers:
        head = rows[runs[0][0]]
        left = max(used_width(head) - len(numbers), _letter(rows[bodies[0][0]]) >= 0)
    skipped, found = _rows_skipped(rows, bodies[0][0], len(bodies[0])), []
    for run, lines in zip(runs, bodies, strict=True):
        body = [padded(rows[k], max(used_width(rows[j]) for j in lines))[left:] for k in lines]
        down = [_letter(rows[k]) for k in lines]
        down = down if min(down) >= 0 else [skipped + k for k in range(len(lines))]
        wells = grid_wells(body, down, [number - 1 for number in numbers])
        found.append((Grid(wells, run[0], run[-1], []), body))
    return found
