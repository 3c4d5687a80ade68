"""A plate drawn as a grid, whose letters and numbers name its wells."""

import re
from collections.abc import Sequence

from binn_ppl.data.wells import PLATES, well_name
from binn_ppl.reading.instruments.plates import Grid
from binn_ppl.reading.labels import number_of
from binn_ppl.reading.sheets import filled, used_width
from binn_ppl.reading.spelling import Cell, text_of

LETTERS = {x: k for k, capital in enumerate("ABCDEFGHIJKLMNOP") for x in (capital, capital.lower())}
_COLUMN = re.compile(r"^(col(umn)?|x) ?", re.IGNORECASE)


def column_numbers(cells: Sequence[Cell]) -> list[int]:
    """The numbers of a plate's columns with which these cells begin. Some may be skipped."""
    numbers = [0]
    for text in map(text_of, cells):
        if not numbers[-1] < (number := whole_number(text)) <= PLATES[-1][1]:
            break
        numbers.append(number)
    return numbers[1:]


def whole_number(text: str) -> int:
    """What 7, 07, 7.0 or "Col 7" says; or -1."""
    number = number_of(_COLUMN.sub("", text))
    return int(number) if number is not None and number >= 0 and number % 1 == 0 else -1


def lettered_rows(rows: Sequence[Sequence[Cell]], first: int, column: int) -> dict[int, int]:
    """From the ``first`` line on, each line's row of the plate, as long as the letters rise."""
    found: dict[int, int] = {}
    for line in range(first, len(rows)):
        if any(cell != "" for cell in rows[line]):
            letter = (
                LETTERS.get(text_of(rows[line][column]), -1) if column < len(rows[line]) else -1
            )
            if letter <= max(found.values(), default=-1):
                break
            found[line] = letter
    return found


def grid_under(rows: list[list[Cell]], top: int) -> Grid | None:
    """The grid whose columns are numbered on this line, if there is one."""
    first = next((k for k in range(top + 1, len(rows)) if used_width(rows[k])), top)
    left = next((k for k, cell in enumerate(rows[first][:3]) if cell in LETTERS), None)
    if left is None:
        return None
    numbers, lines = column_numbers(rows[top][left + 1 :]), lettered_rows(rows, first, left)
    if min(len(numbers), len(lines)) < 2:
        return None
    wells = {
        well_name(row, number - 1): cell
        for line, row in lines.items()
        for number, cell in zip(numbers, rows[line][left + 1 :], strict=False)
        if cell != ""
    }
    corner = filled(rows[top][: left + 1]) + filled(rows[first][:left])
    return Grid(wells, top, max(lines), [x for x in corner if x.lower() not in ("<>", "value")])
