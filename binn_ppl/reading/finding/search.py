"""Finding the tables in a sheet, under preambles and over footers."""

from binn_ppl.data import limits
from binn_ppl.data.wells import well_position
from binn_ppl.reading import headings
from binn_ppl.reading.finding.blocks import blocks_of
from binn_ppl.reading.finding.rows import FEWEST_TIMES
from binn_ppl.reading.finding.turned import line_of_times, turned_table
from binn_ppl.reading.finding.upright import upright_table
from binn_ppl.reading.sheets import Sheet, filled
from binn_ppl.reading.tables import Table


def find_tables(sheet: Sheet, layout: str | None) -> list[Table]:
    """Every block of the sheet that is large enough to hold a curve."""
    tables, floor = [], 0
    for block in blocks_of(sheet.rows):
        width = max(map(len, map(sheet.rows.__getitem__, block)))
        limits.enforce(
            width * len(block), limits.CELLS, "cells", "Remove stray cells far to the right."
        )
        time_line = line_of_times(sheet, block, layout)
        if time_line is not None:
            tables.append(_titled(turned_table(sheet, block, time_line)))
        elif len(block) >= FEWEST_TIMES - 1:
            table = _titled(upright_table(sheet, block, floor))
            tables += [table] * (layout != "rows" or not any(map(headings.time_rank, table.names)))
        floor = block[-1] + 1 if len(block) >= FEWEST_TIMES else floor
    return tables


def _titled(table: Table) -> Table:
    """With the lone cell that stands just above it, if there is one."""
    above = [
        filled(row) for row in table.sheet.rows[max(table.extent[0] - 4, 0) : table.extent[0] - 1]
    ]
    top = table.sheet.rows[table.extent[0] - 1]
    # A title in the first column may have been taken for a heading that spans the others.
    above += [filled(top)] * (len(filled(top)) == 1 and top[0] != "" and len(table.header) > 1)
    nearest = next((row for row in reversed(above) if row), [])
    if len(nearest) == 1 and not (table.title or well_position(nearest[0])):
        table.title = nearest[0].removeprefix("Label:").strip()
    return table
