"""Tecan i-control with several reads in each well, which makes a block for each well."""

from binn_ppl.data.wells import well_position
from binn_ppl.reading.sheets import Sheet, filled
from binn_ppl.reading.spelling import Cell, text_of
from binn_ppl.reading.tables import Table


def tables(sheet: Sheet) -> list[Table]:
    """One for each label, with the mean of each well's reads."""
    rows = sheet.rows
    tops = [
        line
        for line, row in enumerate(rows[:-2])
        if len(row) > 2 and well_position(row[0]) and _first(rows[line + 1]).startswith("Time [")
    ]
    labels = [
        _first(row).removeprefix("Label:").strip()
        for row in rows
        if _first(row).startswith("Label:")
    ]
    runs: list[tuple[str, dict[Cell, int]]] = []
    for top in tops:
        above = [
            row for row in map(filled, rows[max(top - 4, 0) : top]) if row != ["Cycles / Well"]
        ]
        named = [row[0] for row in above if len(row) == 1]
        if not runs or rows[top][0] in runs[-1][1]:
            listed = labels[len(runs) :][:1]
            runs.append((next(iter(named[-1:] + listed), ""), {}))
        runs[-1][1][rows[top][0]] = top
    found = [_table(sheet, name, wells) for name, wells in runs]
    return [table for table in found if table is not None]


def _first(row: list[Cell]) -> str:
    return text_of(row[0]) if row else ""


def _table(sheet: Sheet, title: str, tops: dict[Cell, int]) -> Table | None:
    rows, points, lines = sheet.rows, [], []
    for well, top in tops.items():
        mean = next(
            (k for k in range(top + 2, min(top + 5, len(rows))) if _first(rows[k]) == "Mean"), None
        )
        if mean is None:
            return None
        pairs = zip(rows[top + 1][1:], rows[mean][1:], strict=False)
        own = [(well, time, value) for time, value in pairs if time != ""]
        points += own
        lines += [mean + 1] * len(own)
    if not points:
        return None
    header = ["Well", _first(rows[min(tops.values()) + 1]), "Mean"]
    known = {"value": "Mean", "series": "Well"}
    columns = [list(column) for column in zip(*points, strict=True)]
    return Table(sheet, [header], columns, lines, (lines[0], lines[-1]), title=title, known=known)
