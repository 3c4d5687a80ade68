"""BioLector I and Pro: measurements mixed with reference and comment rows, for several filters."""

import re
from collections.abc import Callable

from binn_ppl.reading.sheets import Sheet, padded
from binn_ppl.reading.spelling import Cell, text_of
from binn_ppl.reading.tables import Table

_PRO_NAME = re.compile(r"\[0*(\d+)_name\] (.+)")
_MOST_SETTINGS = 5000


def tables(sheet: Sheet) -> list[Table]:
    """One for each filter set, with only its measurements."""
    settings = [[text_of(cell) for cell in row[:2]] for row in sheet.rows[:_MOST_SETTINGS]]
    if ["READING", "WELLNUM"] in settings:
        head = settings.index(["READING", "WELLNUM"])
        names = {row[0]: row[1] for row in settings[:head] if len(row) > 1 and row[0].isdigit()}
        known = {"time": "TIME [h]", "series": "WELLNUM", "value": "AMPLITUDE"}
        return _by_filter(sheet, head, re.compile(r"C\d+").fullmatch, names, known)
    if ["Type", "Cycle"] in settings and ["=====data====="] in [row[:1] for row in settings]:
        head = settings.index(["Type", "Cycle"])
        matches = (_PRO_NAME.fullmatch(row[0]) for row in settings[:head] if row)
        names = {match[1]: match[2] for match in matches if match}
        known = {"time": "Time [s]", "series": "Well", "value": "Amp_1"}
        return _by_filter(sheet, head, lambda kind: kind == "M", names, known)
    return []


def _by_filter(
    sheet: Sheet, head: int, is_measured: Callable, names: dict[str, str], known: dict[str, str]
) -> list[Table]:
    header = ["Time [s]" if cell == "Time" else text_of(cell) for cell in sheet.rows[head]]
    column = [name.lower() for name in header].index("filterset")
    sets: dict[str, dict[int, list[Cell]]] = {}
    for line in range(head + 1, len(sheet.rows)):
        row = padded(sheet.rows[line], len(header))
        if is_measured(text_of(row[0])):
            sets.setdefault(text_of(row[column]).lstrip("0"), {})[line + 1] = row
    return [
        Table(
            sheet,
            [header],
            [list(cells) for cells in zip(*rows.values(), strict=True)],
            list(rows),
            (min(rows), max(rows)),
            title=names.get(number, number),
            known=known,
        )
        for number, rows in sorted(sets.items(), key=lambda item: (len(item[0]), item[0]))
    ]
