"""A table with time running down, and the header rows above it."""

from binn_ppl.reading import headings
from binn_ppl.reading.finding.rows import (
    count_of,
    label_width,
    named_alike,
    names_time,
    width_fault,
)
from binn_ppl.reading.sheets import Sheet, padded, used_width
from binn_ppl.reading.spelling import Cell, Kind, is_quantity, kind_of, text_of
from binn_ppl.reading.tables import Table

_MOST_HEADER_ROWS = 4


def upright_table(sheet: Sheet, block: list[int], floor: int) -> Table:
    rows = sheet.rows
    body = block[_numbered_header_rows(rows, block, floor) :]
    above = [line for line in range(floor, body[0]) if used_width(rows[line])]
    width = max(map(used_width, map(rows.__getitem__, body)))
    heads = _header_lines(rows, above[-_MOST_HEADER_ROWS:], width)
    header = [rows[line] for line in heads]
    fault = ""
    if header and sheet.separator:
        # R writes no heading over its row names.
        if width == len(header[0]) + 1 and _are_row_names([rows[line][0] for line in body]):
            header = [["", *row] for row in header]
        fault = width_fault(sheet, body, max(map(len, header)))
    width = max([width, *map(used_width, header)])
    texts = [[text_of(cell).removeprefix("# ") for cell in padded(row, width)] for row in header]
    for line, row in zip(heads, texts, strict=True):
        # A heading above the main one spans the columns to its right, as a merged cell does.
        for k in range(1, width if line < heads[0] else 0):
            row[k] = row[k] or row[k - 1]
    columns = [list(cells) for cells in zip(*(padded(rows[k], width) for k in body), strict=True)]
    extent = min([*heads, body[0]]) + 1, body[-1] + 1
    return Table(sheet, texts, columns, [k + 1 for k in body], extent, fault=fault)


def _are_row_names(cells: list[Cell]) -> bool:
    return all(text_of(cell) == str(number) for number, cell in enumerate(cells, 1))


def _numbered_header_rows(rows: list[list[Cell]], block: list[int], floor: int) -> int:
    """How many of a block's first rows are header, with numbers for names as in "time, 1, 2"."""
    for position, line in enumerate(block[: min(_MOST_HEADER_ROWS, len(block) - 1)]):
        words = [text_of(cell) for cell in rows[line] if kind_of(cell) is Kind.TEXT]
        below = rows[block[position + 1]]
        for k, cell in enumerate(rows[line][: len(below)]):
            if cell in words and headings.time_rank(text_of(cell)) and is_quantity(below[k]):
                return position + 1
    # Without a name for time: a word in the corner, if no header stands above.
    has_header = any(
        count_of(row, Kind.TEXT) > 1 or names_time(row) for row in rows[floor : block[0]][-2:]
    )
    first, second = rows[block[0]], rows[block[1]]
    # A series whose first reading is missing also starts with more words than the next.
    is_series = named_alike(first[0], second[0])
    return int(not (has_header or is_series) and label_width(first) > label_width(second))


def _header_lines(rows: list[list[Cell]], above: list[int], width: int) -> list[int]:
    """Which of the lines just above the body are its header, the main one first."""

    def fill(line: int) -> int:
        return sum(cell != "" for cell in rows[line])

    def rank(line: int) -> int:
        return max(headings.time_rank(text_of(cell)) for cell in rows[line])

    wide = [line for line in above if fill(line) >= min(2, width)]
    if not wide:
        return []
    main = max(
        wide, key=lambda line: (rank(line) > 0, min(fill(line), width // 2 + 1), rank(line), line)
    )
    time_column = max(
        range(len(rows[main])), key=lambda k: headings.time_rank(text_of(rows[main][k]))
    )
    over = []
    for line in range(main - 1, above[0] - 1, -1):
        spans = padded(rows[line], time_column + 1)[time_column] == "" and fill(line) > 0
        if not (spans or fill(line) >= max(3, fill(main))):
            break
        over.append(line)
    return [
        main,
        *(line for line in above if line > main and fill(line) > (rows[line][0] != "")),
        *over,
    ]
