"""A grid in the shape of the plate for each reading, under a line that gives its time or number.

Thermo's SkanIt writes these, as do the "matrix" exports of BioTek, BMG and Tecan, and people.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from binn_ppl.reading import headings, spelling
from binn_ppl.reading.instruments.plates import Grid, Reading, grid_wells, plate_table
from binn_ppl.reading.sheets import Sheet, filled, used_width
from binn_ppl.reading.spelling import Cell, Kind, is_quantity, kind_of, text_of
from binn_ppl.reading.tables import Table
from binn_ppl.reading.times import unit_in

_FEWEST_READINGS, _MOST_CAPTION_LINES = 3, 14
_NUMBER = re.compile(
    r"\b(?:(?:reading|cycle|repeat|time ?point|measurement)(?: nr\.?)?[ :#]*|read ?[#:] ?"
    r"|read (?=\d+$)|time (?=\d+ \())(\d+)\b",
    re.IGNORECASE,
)
_SPELT_TIME = rf"{spelling.CLOCK.pattern}|{spelling.DURATION.pattern}"
_TIME = re.compile(
    rf"(?:\b(?:time|t|after)\b[ =:]*|\(|^)"
    rf"(?P<time>{_SPELT_TIME}|{spelling.NAMED_TIME.pattern})\)?(?![\w:])",
    re.IGNORECASE,
)
_PLAIN_TIME = re.compile(
    r"(?P<name>(?:time|t)\b[^\d=:]*)[ =:]*(?P<time>\d+(?:[.,]\d+)?)", re.IGNORECASE
)


class _Caption(NamedTuple):
    """What the lines over a grid say: the time or the number, and what was measured."""

    time: Cell | None
    number: float | None
    names: list[str]


def tables(sheet: Sheet, uncaptioned: bool = False, bare: Sequence[Grid] = ()) -> list[Table]:
    """One for each run of grids. With ``uncaptioned``, they need state no time or number.

    They are those with letters and numbers, unless ``bare`` ones are given.
    """
    runs: list[tuple[list[str], list[tuple[Grid, _Caption]]]] = []
    floor, names = 0, [""]
    for grid in bare or _grids(sheet.rows):
        above = [filled(row) for row in sheet.rows[floor : grid.top] if used_width(row)]
        caption, floor = _caption([*above[-_MOST_CAPTION_LINES:], grid.corner]), grid.bottom + 1
        names = caption.names or names
        run = next((found for known, found in reversed(runs) if known[-1] == names[-1]), None)
        if run is None or (
            (any(caption[:2]) or caption.time == 0) and caption[:2] == run[0][1][:2]
        ):
            runs.append((names, run := []))
        run.append((grid, caption))
    runs = [(names, run) for names, run in runs if len(run) >= _FEWEST_READINGS]
    lasts = [names[-1] for names, _ in runs]
    found = [
        _table(sheet, run, ", ".join(names[-1 - (lasts.count(names[-1]) > 1) :]), uncaptioned)
        for names, run in runs
    ]
    return [table for table in found if table is not None]


def _table(
    sheet: Sheet, run: list[tuple[Grid, _Caption]], title: str, uncaptioned: bool
) -> Table | None:
    times: list[Cell | None] = [caption.time for _, caption in run]
    heading = "Time"
    if None in times or len(set(times)) == 1:
        times, heading = [caption.number for _, caption in run], "Reading"
    if None in times:
        if not uncaptioned:
            return None
        times = [float(k + 1) for k in range(len(run))]
    pairs = zip(times, run, strict=True)
    readings = [
        Reading(time or 0.0 if time != "" else "", grid.wells, grid.top)
        for time, (grid, _) in pairs
    ]
    return plate_table(sheet, readings, heading, title)


def _grids(rows: list[list[Cell]]) -> list[Grid]:
    found, floor = [], 0
    for line in _likely_tops(rows):
        if line < floor:
            continue
        grid = _lettered(rows, line) or _skanit(rows, line)
        cells = list(grid.wells.values()) if grid else []
        # SkanIt puts a grid of the samples' names before each grid of values.
        if grid and 2 * sum(kind_of(cell) in (Kind.NUMBER, Kind.MARKER) for cell in cells) > len(
            cells
        ):
            found.append(grid)
        floor = grid.bottom + 1 if grid else floor
    return found


def _likely_tops(rows: list[list[Cell]]) -> list[int]:
    """A quick look, since most sheets have many lines and no grid."""
    cells = {cell for row in rows for cell in row[:3]}
    titles = {cell for cell in cells if isinstance(cell, str) and cell.startswith("Reading:")}
    letters = cells & set("ABCDEFGHIJKLMNOP")
    if not titles and len(letters) < 2:
        return []
    pairs = enumerate(pairwise(rows))
    return [k for k, (row, below) in pairs if titles & {*row[:3]} or letters & {*below[:3]}]


def _lettered(rows: list[list[Cell]], top: int) -> Grid | None:
    """Columns numbered in order, over rows that are lettered in order."""
    first = rows[top + 1][:3]
    left = next(
        (k for k, c in enumerate(first) if isinstance(c, str) and len(c) == 1 and "A" <= c <= "P"),
        None,
    )
    if left is None:
        return None
    numbers = [text_of(cell) for cell in rows[top][left + 1 :]]
    if not numbers or not (numbers[0].isascii() and numbers[0].isdigit()):
        return None
    column, letter = int(numbers[0]), ord(str(first[left]))
    width = next(
        (k for k, n in enumerate(numbers) if n.lstrip("0") != str(column + k)), len(numbers)
    )
    bottom = top + 1
    while bottom + 1 < len(rows) and rows[bottom + 1][left : left + 1] == [
        chr(letter + bottom - top)
    ]:
        bottom += 1
    if width < 2 or bottom == top + 1:
        return None
    body = [row[left + 1 : left + 1 + width] for row in rows[top + 1 : bottom + 1]]
    corner = filled(rows[top][: left + 1]) + filled(first[:left])
    corner = [text for text in corner if text not in ("<>", "Value")]
    return Grid(grid_wells(body, letter - ord("A"), column), top, bottom, corner)


def _skanit(rows: list[list[Cell]], title: int) -> Grid | None:
    """SkanIt's text: "Reading: 1", and under it a whole plate with no letters or numbers."""
    if len(rows[title]) > 50 or not re.fullmatch(
        r"Reading: \d+", " ".join(filled(rows[title][:3]))
    ):
        return None
    left = next(k for k, cell in enumerate(rows[title]) if cell != "")
    bottom = title
    while (
        bottom + 1 < len(rows)
        and len(rows[bottom + 1]) > left + 1
        and not any(kind_of(cell) is Kind.TEXT for cell in rows[bottom + 1])
    ):
        bottom += 1
    body = [row[left:] for row in rows[title + 1 : bottom + 1]]
    return Grid(grid_wells(body), title + 1, bottom, []) if len(body) > 1 else None


def _caption(lines: list[list[str]]) -> _Caption:
    time: Cell | None = None
    number, names = None, []
    for cells in lines:
        text = " ".join(cells)
        if (
            not cells
            or headings.is_temperature(cells[0])
            or re.match(r"temp|(start|end) time", text, re.IGNORECASE)
        ):
            continue
        if match := _NUMBER.search(text):
            number, text = float(match[1]), text.replace(match[0], " ").strip()
        if kind_of(text) is Kind.TIME:
            time, text = text, ""
        elif match := _TIME.search(text):
            time, text = match["time"].strip(), text.replace(match[0], " ")
        elif match := _PLAIN_TIME.fullmatch(text):
            time, text = match["time"] + unit_in(match["name"]), ""
        if (name := " ".join(text.split()).strip(" ,;:-")) and (
            len(cells) == 1 or not any(map(is_quantity, cells))
        ):
            names.append(name)
    return _Caption(time, number, names)
