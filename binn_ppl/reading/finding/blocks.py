"""The runs of rows that hold numbers, each of which may be a table."""

from binn_ppl.reading import headings
from binn_ppl.reading.finding.rows import (
    count_of,
    heads_animals,
    is_temperatures,
    label_width,
    names_time,
    rises,
    says_time,
)
from binn_ppl.reading.sheets import filled
from binn_ppl.reading.spelling import Cell, Kind, is_quantity, kind_of, text_of


def blocks_of(rows: list[list[Cell]]) -> list[list[int]]:
    """Runs of rows with numbers. Empty rows and one-cell remarks do not end a run."""
    blocks: list[list[int]] = []
    first_rows: list[list[Cell]] = []
    is_open = False
    for line, row in enumerate(rows):
        if row and str(row[0]).startswith("# "):
            continue
        if not any(map(is_quantity, row)):
            under_times = is_open and _is_under_times(row, [rows[k] for k in blocks[-1][:3]])
            is_open = is_open and (
                count_of(row, Kind.TEXT) < 2 or is_temperatures(row) or under_times
            )
        elif _is_caption(rows, line):
            is_open = False
        elif is_open and not (_is_new_header(row, first_rows) or _heads_times(rows, line)):
            blocks[-1].append(line)
            if len(first_rows) < 2:
                first_rows.append(row)
        elif is_open := not _is_preamble(row, rows[line - 1] if line else []):
            blocks.append([line])
            first_rows = [row]
    return blocks


def _is_under_times(row: list[Cell], block: list[list[Cell]]) -> bool:
    """Whether a row of words gives the units or the weekdays of the one row above it."""
    width = label_width(block[0])
    if len(block) > 1 or not rises(block[0]):
        return False
    return len(set(filled(row[width:]))) == 1 or (width > 0 and not filled(row[:width]))


def _is_caption(rows: list[list[Cell]], line: int) -> bool:
    """Whether a row holds the dates or the dose of the animals that are headed below it."""
    row = rows[line]
    if kind_of(row[-1]) is Kind.NUMBER and len(row) > 2:
        return False
    if (numbers := count_of(row, Kind.NUMBER)) and (
        numbers > 1 or not headings.names_design(text_of(row[0]))
    ):
        return False
    return not heads_animals(row) and any(map(heads_animals, rows[line + 1 : line + 3]))


def _is_new_header(row: list[Cell], first_rows: list[list[Cell]]) -> bool:
    """Whether a row with numbers starts another table, given the current one's first rows."""
    if names_time(row):
        # Tecan writes a row of cycle numbers above the times.
        return not all(headings.is_counter(text_of(first[0])) for first in first_rows)
    return heads_animals(row) or (
        row == first_rows[0]
        and label_width(row) > 0
        and count_of(row, Kind.EMPTY) < 3
        and rises(row)
    )


def _heads_times(rows: list[list[Cell]], line: int) -> bool:
    """Whether a row of cycle numbers stands over a row of times, as Tecan writes them."""
    below = rows[line + 1] if line + 1 < len(rows) else []
    return bool(below) and says_time(below[0]) and headings.is_counter(text_of(rows[line][0]))


def _is_preamble(row: list[Cell], previous: list[Cell]) -> bool:
    """Whether a row is a setting such as "Wavelength, 600", and not data with a missing cell."""
    if count_of(row, Kind.NUMBER, Kind.TIME) > 1:
        return False
    is_pair = count_of(row, Kind.TEXT) == 1 and len(row) - count_of(row, Kind.EMPTY) == 2
    under_header = names_time(previous) and not any(map(is_quantity, previous))
    return is_pair and not under_header
