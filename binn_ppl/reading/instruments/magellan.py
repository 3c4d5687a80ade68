"""Tecan's Magellan with no headings: a row for each reading, and a footer that names the wells."""

import re
from itertools import pairwise

from binn_ppl.data.wells import PLATES, well_name, well_position
from binn_ppl.reading.instruments.plates import Reading, plate_table
from binn_ppl.reading.sheets import Sheet, filled, padded, used_width
from binn_ppl.reading.spelling import DEGREES, Cell, Kind, kind_of, text_of
from binn_ppl.reading.tables import Table

_SECONDS = re.compile(r"(\d+) ?s", re.IGNORECASE)
_RANGE = re.compile(r"range: ?(\w+) ?: ?(\w+)", re.IGNORECASE)
_LABEL = re.compile(r"label: ?(.+)", re.IGNORECASE)
_NOTE = (
    "Wells: the file names none, so they are taken row by row, as {}, {}, and so on to {}. If it "
    "was exported column by column, export it again with the wells' positions."
)


def tables(sheet: Sheet) -> list[Table]:
    """One for each label. Each begins where the time starts again."""
    rows = sheet.rows
    times = {
        line: int(match[1])
        for line, row in enumerate(rows)
        if len(row) > 2 and isinstance(row[0], str) and (match := _SECONDS.fullmatch(row[0]))
    }
    if not times or _is_headed(rows[: min(times)], used_width(rows[min(times)])):
        return []
    first = 1 + bool(DEGREES.fullmatch(text_of(rows[min(times)][1])))
    footer = [" ".join(filled(row)) for row in rows[max(times) + 1 :]]
    wells = _wells(footer, max(used_width(rows[line]) for line in times) - first)
    if not wells:
        return []
    restarts = [b for a, b in pairwise(times) if times[b] <= times[a]]
    runs = [[k for k in times if a <= k < b] for a, b in pairwise([0, *restarts, len(rows)])]
    labels = [match[1] for match in map(_LABEL.fullmatch, footer) if match]
    noted = sheet._replace(notes=(*sheet.notes, _NOTE.format(*wells[:2], wells[-1])))

    def reading(line: int) -> Reading:
        cells = zip(wells, padded(rows[line][first:], len(wells)), strict=True)
        return Reading(rows[line][0], {well: cell for well, cell in cells if cell != ""}, line)

    names = labels if len(labels) == len(runs) else [""] * len(runs)
    return [
        plate_table(noted, list(map(reading, run)), "Time", name)
        for run, name in zip(runs, names, strict=True)
    ]


def _is_headed(above: list[list[Cell]], width: int) -> bool:
    return any(2 * sum(kind_of(cell) is not Kind.EMPTY for cell in row) >= width for row in above)


def _wells(footer: list[str], count: int) -> list[str]:
    """Those of the footer's range, or of a whole plate, if they are about as many as the values."""
    ends = next((match.groups() for match in map(_RANGE.fullmatch, footer) if match), ())
    corners = [place for place in map(well_position, ends) if place]
    if len(corners) != 2:
        corners = next(([(0, 0), (h - 1, w - 1)] for h, w in PLATES[-2:] if h * w == count), [])
    if not corners:
        return []
    (top, left), (bottom, right) = corners
    wells = [well_name(r, c) for r in range(top, bottom + 1) for c in range(left, right + 1)]
    # Where unread wells are dropped and leave no gap, the places of the others are unknown.
    return wells if len(wells) == count > 1 else []
