"""From readings of a whole plate to a table with a column for each well."""

from typing import Any, NamedTuple

from binn_ppl.reading.sheets import Sheet
from binn_ppl.reading.spelling import Cell
from binn_ppl.reading.tables import Table


class Reading(NamedTuple):
    """The plate once: its time or number, each well's cell, and the line where they begin."""

    time: Cell
    wells: dict[str, Cell]
    line: int


class Grid(NamedTuple):
    """Its wells, its first and its last line, and any text in its corner."""

    wells: dict[str, Cell]
    top: int
    bottom: int
    corner: list[str]


def grid_wells(
    rows: list[list[Cell]], first_row: int = 0, first_column: int = 1
) -> dict[str, Cell]:
    """The cells of a grid by the names of their wells, without the empty ones."""
    return {
        f"{_row_name(first_row + down)}{first_column + across}": cell
        for down, row in enumerate(rows)
        for across, cell in enumerate(row)
        if cell != ""
    }


def _row_name(row: int) -> str:
    return "A" * (row // 26) + chr(ord("A") + row % 26)


def plate_table(
    sheet: Sheet, readings: list[Reading], heading: str, title: str, **known: Any
) -> Table:
    """``heading`` is that of the times, and ``known`` holds options that the format settles."""
    wells = list(dict.fromkeys(well for reading in readings for well in reading.wells))
    columns = [[reading.wells.get(well, "") for reading in readings] for well in wells]
    lines = [reading.line + 1 for reading in readings]
    return Table(
        sheet,
        [[heading, *wells]],
        [[reading.time for reading in readings], *columns],
        lines,
        (lines[0], lines[-1]),
        title=title,
        known={"layout": "wide", **known},
    )
