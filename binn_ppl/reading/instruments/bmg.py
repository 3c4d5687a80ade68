"""BMG's wells in rows, where each heading ends in its time: "Raw Data (600) 2 - 0 h 30 min"."""

import re
from dataclasses import replace

from binn_ppl.reading.finding.rows import FEWEST_TIMES
from binn_ppl.reading.finding.search import find_tables
from binn_ppl.reading.sheets import Sheet, filled, used_width
from binn_ppl.reading.spelling import text_of
from binn_ppl.reading.tables import Table

_HEADING = re.compile(r"(?P<channel>.*\)) ?\d+ - (?P<time>\d+ (h|min|s)( \d+ (min|s))*)")
_MOST_PREAMBLE = 2000


def tables(sheet: Sheet) -> list[Table]:
    """The table under the first such row of headings."""
    for line, cells in enumerate(sheet.rows[:_MOST_PREAMBLE]):
        row = cells[: used_width(cells)]
        if len(row) <= FEWEST_TIMES or not _HEADING.fullmatch(text_of(row[-1])):
            continue
        matches = [_HEADING.fullmatch(text_of(cell)) for cell in row]
        times = [match["time"] if match else cell for match, cell in zip(matches, row, strict=True)]
        body = sheet.rows[line + 1 :]
        # Some versions repeat the times as numbers, in a row with no well.
        if body and filled(body[0][: matches.count(None)]) in ([], ["Time"]):
            body = [[], *body[1:]]
        found = find_tables(sheet._replace(rows=[*[[]] * line, times, *body]), "rows")[:1]
        channels = [match["channel"] for match in matches if match]
        title = channels[0] if len(set(channels)) == 1 else ""
        return [replace(table, sheet=sheet, over_times=channels, title=title) for table in found]
    return []
