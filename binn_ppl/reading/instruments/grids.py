"""A grid in the shape of the plate for each reading, under a line that gives its time or number.

Thermo's SkanIt writes these, as do the "matrix" exports of BioTek, BMG and Tecan, and people.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from binn_ppl.errors import listing
from binn_ppl.reading import headings, spelling
from binn_ppl.reading.instruments.lettered import LETTERS, grid_under
from binn_ppl.reading.instruments.plates import Grid, Reading, grid_wells, plate_table
from binn_ppl.reading.sheets import Sheet, filled, used_width
from binn_ppl.reading.spelling import Cell, Kind, is_quantity, kind_of
from binn_ppl.reading.tables import Table
from binn_ppl.reading.times import unit_in

_FEWEST_READINGS, _MOST_CAPTION_LINES = 3, 14
_NUMBER = re.compile(
    r"\b(?:(?:reading|cycle|repeat|time ?point|measurement)(?: nr\.?)?[ :#]*|read ?[#:] ?"
    r"|read (?=\d+$)|time (?=\d+ \())(\d+)\b",
    re.IGNORECASE,
)
_BETWEEN = r"[ :#=._-]*"
_COUNTED = re.compile(rf"([^\W\d_]+){_BETWEEN}(\d+)(?![.,:/-]?\w)")
_SPELT_TIME = rf"{spelling.CLOCK.pattern}|{spelling.DURATION.pattern}"
_TIME = re.compile(
    rf"(?:\b(?:time|t|after)\b[ =:]*|\(|^)"
    rf"(?P<time>{_SPELT_TIME}|{spelling.NAMED_TIME.pattern})\)?(?![\w:])",
    re.IGNORECASE,
)
_PLAIN_TIME = re.compile(
    r"(?P<name>(?:time|t)\b[^\d=:]*)[ =:]*(?P<time>\d+(?:[.,]\d+)?)", re.IGNORECASE
)


class Caption(NamedTuple):
    """What the lines over a grid say: the time or the number, and what was measured."""

    time: Cell | None
    number: float | None
    names: list[str]


def tables(sheet: Sheet, uncaptioned: bool = False, bare: Sequence[Grid] = ()) -> list[Table]:
    """One for each run of grids. With ``uncaptioned``, they need state no time or number.

    They are those with letters and numbers, unless ``bare`` ones are given.
    """
    runs: list[tuple[list[str], list[tuple[Grid, Caption]]]] = []
    grids, names = bare or grids_in(sheet.rows), [""]
    for grid, caption in zip(grids, captions_of(grids, sheet.rows), strict=True):
        names = caption.names or names
        run = next((found for known, found in reversed(runs) if known[-1] == names[-1]), None)
        if run is None or (
            (any(caption[:2]) or caption.time == 0) and caption[:2] == run[0][1][:2]
        ):
            runs.append((names, run := []))
        run.append((grid, caption))
    if stray := [x.top + 1 for _, run in runs if len(run) < _FEWEST_READINGS for x, _ in run]:
        note = f"Left out: the grids on lines {listing(stray, 6)} (headed unlike the readings)."
        sheet = sheet._replace(notes=(*sheet.notes, note))
    runs = [(names, run) for names, run in runs if len(run) >= _FEWEST_READINGS]
    lasts = [names[-1] for names, _ in runs]
    found = [
        _table(sheet, run, ", ".join(names[-1 - (lasts.count(names[-1]) > 1) :]), uncaptioned)
        for names, run in runs
    ]
    return [table for table in found if table is not None]


def _table(
    sheet: Sheet, run: list[tuple[Grid, Caption]], title: str, uncaptioned: bool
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


def grids_in(rows: list[list[Cell]]) -> list[Grid]:
    """Those that hold numbers, and say which wells they are."""
    found, floor = [], 0
    for line in _likely_tops(rows):
        if line < floor:
            continue
        grid = grid_under(rows, line) or _skanit(rows, line)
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
    letters = cells & LETTERS.keys()
    if not titles and len(letters) < 2:
        return []
    pairs = pairwise(k for k, row in enumerate(rows) if used_width(row))
    return [k for k, below in pairs if titles & {*rows[k][:3]} or letters & {*rows[below][:3]}]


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


def captions_of(grids: Sequence[Grid], rows: list[list[Cell]]) -> list[Caption]:
    """What stands between each grid and the one before it."""
    floors = [0, *(grid.bottom + 1 for grid in grids)]
    lines = [
        [
            *list(filter(None, map(filled, rows[floor : grid.top])))[-_MOST_CAPTION_LINES:],
            grid.corner,
        ]
        for floor, grid in zip(floors, grids, strict=False)
    ]
    counter = _counter([" ".join(cells) for own in lines for cells in own])
    return [_caption(own, counter) for own in lines]


def _counter(lines: list[str]) -> re.Pattern:
    """Whatever word counts the grids, as in "Iteration: 2". It is the one that counts furthest."""
    seen: dict[str, set[int]] = {}
    for word, number in (x for line in lines for x in _COUNTED.findall(line)):
        seen.setdefault(word.lower(), set()).add(int(number))
    counts = {
        word: len(numbers)
        for word, numbers in seen.items()
        if max(numbers) - min(numbers) < 2 * len(numbers) and not headings.names_design(word)
    }
    word = max(counts, key=counts.__getitem__, default="")
    known = any(map(_NUMBER.search, lines)) or _TIME.search(f"{word} 1") or headings.time_rank(word)
    if known or counts.get(word, 0) < _FEWEST_READINGS:
        return _NUMBER
    return re.compile(rf"(?<![^\W\d_]){re.escape(word)}{_BETWEEN}(\d+)", re.IGNORECASE)


def _caption(lines: list[list[str]], counter: re.Pattern) -> Caption:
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
        if match := counter.search(text):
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
    return Caption(time, number, names)
