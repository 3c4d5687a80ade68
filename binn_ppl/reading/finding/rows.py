"""What one row of a sheet looks like."""

import re
from functools import lru_cache
from itertools import pairwise

from binn_ppl.data.wells import well_position
from binn_ppl.reading import headings
from binn_ppl.reading.sheets import Sheet, filled, used_width
from binn_ppl.reading.spelling import DEGREES, Cell, Kind, is_quantity, kind_of, text_of

FEWEST_TIMES = 3


@lru_cache(maxsize=1 << 16)
def says_time(cell: Cell) -> bool:
    return kind_of(cell) is Kind.TEXT and headings.time_rank(text_of(cell)) == 2


@lru_cache(maxsize=1 << 16)
def _says_series(cell: Cell) -> bool:
    return headings.heads_series(text_of(cell))


def names_time(row: list[Cell]) -> bool:
    return any(map(says_time, row[:4]))


def is_temperatures(row: list[Cell]) -> bool:
    cells = filled(row)
    return len(cells) > 2 and all(map(DEGREES.fullmatch, cells[1:]))


def count_of(row: list[Cell], *kinds: Kind) -> int:
    return sum(kind_of(cell) in kinds for cell in row)


def rises(row: list[Cell]) -> bool:
    """Whether the quantities at the end of a row could be times in order."""
    tail = [cell for cell in row[label_width(row) :] if cell != ""]
    if len(tail) < FEWEST_TIMES or not all(map(is_quantity, tail)):
        return False
    if any(kind_of(cell) is Kind.TIME for cell in tail):
        return True
    try:
        return all(a < b for a, b in pairwise(float(text_of(c).replace(",", ".")) for c in tail))
    except ValueError:
        return False


def label_width(row: list[Cell]) -> int:
    return next((k for k, cell in enumerate(row) if is_quantity(cell)), len(row))


def heads_animals(row: list[Cell]) -> bool:
    """Whether a row is "Mouse" or the like, and then times."""
    if not row or is_quantity(row[0]):
        return False
    return any(_says_series(cell) for cell in row[: label_width(row)]) and rises(row)


def width_fault(sheet: Sheet, lines: list[int], width: int) -> str:
    for line in lines:
        row = sheet.rows[line]
        if len(row) == width and row[-1] != "":
            continue
        used = used_width(row)
        # Spaces cannot mark an empty cell, so a short row might have lost any of its cells.
        uneven = used != width if sheet.separator == " " else used > width
        if uneven and count_of(row, Kind.NUMBER, Kind.TIME) > 1:
            return (
                f"Line {line + 1} has {used} cells, but the header has {width}. Correct that line. "
                "If the commas in it are decimal marks, save the file with semicolons or tabs."
            )
    return ""


def named_alike(first: Cell, second: Cell) -> bool:
    """Whether two cells are names of one kind, as two wells are, or m1 and m2."""
    forms = {re.sub(r"\d+", "0", text_of(cell)) for cell in (first, second)}
    numbered = len(forms) == 1 and "0" in forms.pop() and not is_quantity(first)
    return numbered or all(well_position(cell) for cell in (first, second))
