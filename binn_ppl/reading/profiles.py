"""Profiles in space: a wide table with a column for each position or time, made long."""

import re

import numpy as np

from binn_ppl.errors import InputError
from binn_ppl.reading import headings
from binn_ppl.reading.columns import Marks, numbers_in
from binn_ppl.reading.measurements import Measurements
from binn_ppl.reading.selection import label_column
from binn_ppl.reading.sheets import Sheet, padded, used_width
from binn_ppl.reading.spelling import UNIT_WORDS, Cell, Kind, kind_of, text_of

IN_HEADINGS = "columns"
# Such as 25, x=25, "25 um", t12 and "12 h".
_NUMBERED = re.compile(
    r"(?P<name>[^\W\d]*?)[ =_:]*(?P<number>-?\d+([.,]\d+)?)[ _(\[]*(?P<unit>[^\W\d]*)[)\]]?"
)
_MOST_PREAMBLE, _FEWEST_COLUMNS = 200, 2


def column_of(position: str) -> str:
    """The column that holds the positions once the table is long."""
    return "position" if position == IN_HEADINGS else position


def in_long_form(sheet: Sheet, position: str, time: list[str], value: list[str]) -> Sheet:
    """The sheet, with a row for each reading. One that is long already stays as it is."""
    for line, row in enumerate(sheet.rows[:_MOST_PREAMBLE]):
        heads = [text_of(cell) for cell in row[: used_width(row)]]
        numbered = {k: found for k, x in enumerate(heads) if (found := _NUMBERED.fullmatch(x))}
        others = [headings.bare(x) for k, x in enumerate(heads) if k not in numbered]
        timed = any(headings.time_rank(x) or x in map(headings.bare, time) for x in others)
        placed = position != IN_HEADINGS and headings.bare(position) in others
        if not (timed or placed) or len(heads) < 3:
            continue
        if timed and placed:
            return sheet
        alike = len({(x["name"], x["unit"]) for x in numbered.values()}) == 1
        if len(numbered) < _FEWEST_COLUMNS or not alike:
            continue
        name = (time or ["time"])[0] if placed else column_of(position)
        spread = {k: _as_time(heads[k], x) if placed else x["number"] for k, x in numbered.items()}
        kept = [k for k in range(len(heads)) if k not in numbered]
        rows: list[list[Cell]] = [[*(heads[k] for k in kept), name, (value or ["value"])[0]]]
        for cells in (padded(x, len(heads)) for x in sheet.rows[line + 1 :] if used_width(x) > 1):
            rows += [[*(cells[k] for k in kept), at, cells[k]] for k, at in spread.items()]
        note = (
            f"Table: a column for each {'time' if placed else 'position'}, from line {line + 1} on."
        )
        return sheet._replace(rows=rows, notes=(*sheet.notes, note))
    if position == IN_HEADINGS:
        raise InputError(
            "Found no row of headings with a time and then positions, such as 25 or x=25. If a "
            "column holds the positions, name it with position=."
        )
    return sheet


def _as_time(heading: str, parts: re.Match) -> str:
    if kind_of(heading) is Kind.TIME:
        return heading
    units = (UNIT_WORDS.get(parts[k].lower(), "") for k in ("unit", "name"))
    return f"{parts['number']} {next(filter(None, units), '')}".strip()


def positions_of(found: Measurements, column: str, marks: Marks) -> tuple[np.ndarray, str]:
    """That of each row, and their heading."""
    texts = label_column(found, column, "position")
    return numbers_in(texts, marks), str(texts.name)
