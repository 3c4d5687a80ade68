"""From readings of a whole plate to a table with a column for each well."""

from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

from binn_ppl.data.wells import well_name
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
    rows: list[list[Cell]], down: Sequence[int] | None = None, across: Sequence[int] | None = None
) -> dict[str, Cell]:
    """The filled cells by their wells. ``down`` and ``across`` give places not from A1."""
    return {
        well_name(row, column): cell
        for row, cells in zip(down or count(), rows, strict=False)
        for column, cell in zip(across or count(), cells, strict=False)
        if cell != ""
    }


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
