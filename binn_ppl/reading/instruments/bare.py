"""A plate grid for each reading that lacks its row letters, its column numbers, or both."""

import numpy as np

from binn_ppl.data.wells import PLATES
from binn_ppl.errors import InputError
from binn_ppl.reading import smoothness as smooth
from binn_ppl.reading.instruments import grids
from binn_ppl.reading.instruments.plates import Grid, grid_wells
from binn_ppl.reading.sheets import Sheet, filled, padded, used_width
from binn_ppl.reading.spelling import Cell, Kind, kind_of
from binn_ppl.reading.tables import Table

_LETTERS = frozenset("ABCDEFGHIJKLMNOP")
_VALUES = (Kind.NUMBER, Kind.MARKER)


def tables(sheet: Sheet, demanded: bool) -> list[Table]:
    """Those of three or more like blocks of numbers, if they are grids or that is ``demanded``."""
    runs: list[list[int]] = [[]]
    for line, row in enumerate(sheet.rows):
        holds = _holds_values(row)
        if runs[-1] and (not holds or (row == sheet.rows[runs[-1][0]] and _numbers_columns(row))):
            runs.append([])
        runs[-1] += [line] * holds
    runs = [run for run in runs if len(run) > 1]
    if len(runs) < smooth.FEWEST_TIMES or max(map(len, runs)) > 2 * PLATES[-1][0] + 1:
        return []
    above = next(filter(None, map(filled, reversed(sheet.rows[: runs[0][0]]))), [])
    blocks = [_block(sheet.rows, run) for run in runs]
    height, width = len(blocks[0][1]), len(blocks[0][1][0])
    if len(above) >= max(width, 3) or any(len(body[0]) > width for _, body in blocks):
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


def _holds_values(row: list[Cell]) -> bool:
    """Whether a row begins and ends with a value, after any letter."""
    first = next((k for k, cell in enumerate(row) if cell != ""), len(row))
    first += first < len(row) and row[first] in _LETTERS
    last = used_width(row) - 1
    return first < last and all(kind_of(row[k]) in (*_VALUES, Kind.EMPTY) for k in (first, last))


def _numbers_columns(row: list[Cell]) -> bool:
    return all(text == str(k) for k, text in enumerate(filled(row), 1))


def _block(rows: list[list[Cell]], run: list[int]) -> tuple[Grid, list[list[Cell]]]:
    """The grid on these lines, and its cells without any letters and numbers."""
    lines = run[_numbers_columns(rows[run[0]]) :]
    body = [["" if cell in _LETTERS else cell for cell in rows[line]] for line in lines]
    left = min(next(k for k, cell in enumerate(row) if cell != "") for row in body)
    body = [padded(row, max(map(used_width, body)))[left:] for row in body]
    letter = filled(rows[lines[0]])[0]
    first_row = ord(letter) - ord("A") if letter in _LETTERS else 0
    return Grid(grid_wells(body, first_row), run[0], run[-1], []), body
