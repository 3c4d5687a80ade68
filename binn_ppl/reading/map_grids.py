"""A plate map that is drawn in the shape of its plate."""

from collections.abc import Iterator
from itertools import pairwise, takewhile, zip_longest

import pandas as pd

from binn_ppl.data.wells import PLATES, well_name
from binn_ppl.reading.instruments.lettered import LETTERS, lettered_rows, whole_number

Rows = list[list[str]]

_NO_NAME = ("", "index", "<>")
# Rows of headings over a grid; and the wells in a column of Bioscreen's honeycomb.
_MOST_HEADINGS, _HONEYCOMB = 3, 10


def grid_maps(rows: Rows) -> Iterator[pd.DataFrame]:
    """Each way to take the rows as grids: a column of wells, and one of labels for each grid."""
    rows = [row for row in rows if any(row)]
    turned = [list(column) for column in zip_longest(*rows, fillvalue="")]
    for finder in (_lettered, _numbered, _honeycombs, _bare):
        for own in (rows, turned):
            grids = [grid for grid in finder(own) if any(grid[2].values())]
            # A lone letter among notes or labels may seem to begin a tiny grid.
            largest = max((len(cells) for *_, cells in grids), default=0)
            if grids := [grid for grid in grids if len(grid[2]) > largest / 4]:
                yield _as_table(grids)


def _as_table(grids: list[tuple[str, str, dict[str, str]]]) -> pd.DataFrame:
    """A grid's corner names its label. Several that lack one go by the titles above them."""
    names = [
        corner if corner.lower() not in _NO_NAME else (title * (len(grids) > 1) or "label")
        for corner, title, _ in grids
    ]
    names = [x + f" {names[:k].count(x) + 1}" * (x in names[:k]) for k, x in enumerate(names)]
    table = pd.DataFrame(
        {name: cells for name, (*_, cells) in zip(names, grids, strict=True)}, dtype=object
    )
    return table.fillna("").rename_axis("").reset_index()


def _numbers(cells: list[str]) -> list[int]:
    """The rising numbers with which these cells begin."""
    numbers = list(takewhile(lambda x: x >= 0, map(whole_number, cells)))
    return numbers[: next((k for k, (a, b) in enumerate(pairwise(numbers), 1) if a >= b), None)]


def _title(rows: Rows, top: int) -> str:
    above = list(filter(None, rows[top - 1])) if top else []
    return above[0] if len(above) == 1 else ""


def _cells(rows: Rows, lines: dict[int, int], left: int, columns: list[int]) -> dict[str, str]:
    return {
        well_name(row, column - 1): cell
        for line, row in lines.items()
        for column, cell in zip(columns, rows[line][left:], strict=False)
    }


def _lettered(rows: Rows) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Grids with a letter before each row, under or beside each other."""
    seen: set[tuple[int, int]] = set()
    starts = [(k, j) for k, row in enumerate(rows) for j, x in enumerate(row) if x in LETTERS]
    for first, column in starts:
        if (first, column) in seen:
            continue
        lines = lettered_rows(rows, first, column)
        top, corner, columns = _headings(rows, first, column)
        if not columns:
            # With no numbers, only a whole column of letters is surely no column of labels.
            if len(lines) < PLATES[-2][0] or any(rows[line][:column] for line in lines):
                continue
            columns = list(range(1, max(len(rows[line]) for line in lines)))
        seen |= {(line, column + k) for line in lines for k in range(len(columns) + 1)}
        yield corner, _title(rows, top), _cells(rows, lines, column + 1, columns)


def _headings(rows: Rows, first: int, column: int) -> tuple[int, str, list[int]]:
    """The line that numbers the columns, its corner and the numbers. Others may hold doses."""
    found = []
    for top in range(first - 1, max(first - 1 - _MOST_HEADINGS, -1), -1):
        row = [*rows[top], *[""] * (column + 1)]
        if row[column] in LETTERS:
            break
        # R writes no corner.
        has_corner = column or whole_number(row[0]) <= 0
        numbers = _numbers(row[column + 1 :] if has_corner else row)
        if numbers and numbers[0] > 0 and numbers[-1] <= PLATES[-1][1]:
            found.append((top, row[column] if has_corner else "", numbers))
    # Most of all, a plate's columns are numbered with no gap.
    return max(
        found, key=lambda x: (x[2][-1] - x[2][0] < len(x[2]), len(x[2])), default=(first, "", [])
    )


def _counted(rows: Rows) -> Iterator[tuple[int, int, list[int], list[int]]]:
    """Grids with numbers along both sides: the top line, the left column, and those numbers."""
    for top, row in enumerate(rows):
        left = next((k for k in range(len(row) - 2) if len(_numbers(row[k + 1 : k + 4])) > 2), None)
        if left is not None:
            side = [below[left] if left < len(below) else "" for below in rows[top + 1 : top + 20]]
            down = _numbers(side)
            if len(down) > 1 and down[0] <= 1 and down[-1] - down[0] < len(down):
                yield top, left, down, _numbers(row[left + 1 :])


def _numbered(rows: Rows) -> Iterator[tuple[str, str, dict[str, str]]]:
    for top, left, down, across in _counted(rows):
        if across[0] > 0 and across[-1] <= PLATES[-1][1]:
            lines = {top + 1 + k: k for k in range(len(down))}
            yield rows[top][left], _title(rows, top), _cells(rows, lines, left + 1, across)


def _honeycombs(rows: Rows) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Bioscreen numbers its wells down each column of ten: 101 to 110, then 111 to 120."""
    for top, left, down, across in _counted(rows):
        steps = {b - a for a, b in pairwise(across)}
        if len(down) == _HONEYCOMB and steps in ({1}, {_HONEYCOMB}):
            tens = [x - 1 if steps == {1} else x // _HONEYCOMB for x in across]
            cells = {
                str(_HONEYCOMB * ten + k + 1): cell
                for k in range(_HONEYCOMB)
                for ten, cell in zip(tens, rows[top + 1 + k][left + 1 :], strict=False)
            }
            yield rows[top][left], _title(rows, top), cells


def _bare(rows: Rows) -> Iterator[tuple[str, str, dict[str, str]]]:
    """With no letters, a grid must fill a whole plate, or its places would be unknown."""
    for height, width in PLATES[2:]:
        body = [k for k, row in enumerate(rows) if sum(map(bool, row)) > width / 2]
        columns = list(range(1, width + 1))
        body = [k for k in body if _numbers(rows[k]) != columns]
        if len(body) == height and max(len(rows[k]) for k in body) == width:
            yield "", "", _cells(rows, dict(zip(body, range(height), strict=True)), 0, columns)
