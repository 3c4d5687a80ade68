"""A plate that was read now and then, with a file or a sheet for each time."""

import os
import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from binn_ppl.data.wells import PLATES, well_position
from binn_ppl.errors import InputError, listing
from binn_ppl.reading import headings, spelling
from binn_ppl.reading.choices import Choices, settled
from binn_ppl.reading.instruments.grids import captions_of, grids_in
from binn_ppl.reading.instruments.plates import Grid
from binn_ppl.reading.sheets import Sheet, filled
from binn_ppl.reading.spelling import Cell, Kind, is_quantity, kind_of, text_of
from binn_ppl.reading.times import parse_times

# One reading of a plate fills far fewer lines, and its settings fewer rows of numbers.
_MOST_LINES, _MOST_OTHER_ROWS = 2000, 2
_STAMP_IN_NAME = re.compile(
    r"(?<!\d)(20\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)[-_ T]?([0-2]\d)[-_.h]?([0-5]\d)[-_.]?([0-5]\d)?"
)
_TIME_IN_NAME = re.compile(
    rf"(?<![\d.])({spelling.DURATION_PART.pattern})+|{spelling.NAMED_TIME.pattern}", re.IGNORECASE
)
_PLATE_IN_NAME = re.compile(r"plate[ _-]?(\d+|[a-z](?![a-z]))|(?<![a-z])p\d+", re.IGNORECASE)
_CHANNEL_SETTING = re.compile(r"(name|label|channel|read)\b:? ?(.+)", re.IGNORECASE)


class _Snapshot(NamedTuple):
    """One sheet's reading: its name and its plate's, any time that it states, and its channels."""

    name: str
    plate: str
    time: str
    channels: dict[str, dict[str, Cell]]


def kinetic_runs(
    sources: Sequence[object], loaded: list[list[Sheet]], choices: Choices
) -> dict[str, Sheet]:
    """For each plate, a table of all its times; or nothing, unless each source is one reading."""
    plates: dict[str, list[_Snapshot]] = {}
    others: list[str] = []
    for source, sheets in zip(sources, loaded, strict=True):
        if not isinstance(source, str | os.PathLike) or choices.layout in ("rows", "wide"):
            return {}
        used = [sheet for sheet in sheets if any(any(map(is_quantity, x)) for x in sheet.rows)]
        found = [_snapshot(sheet, Path(source), len(used) > 1) for sheet in used]
        if not found or None in found:
            others.append(Path(source).name)
            continue
        for snapshot in filter(None, found):
            plates.setdefault(snapshot.plate, []).append(snapshot)
    if 2 * len(others) >= len(sources):
        return {}
    if others:
        raise InputError(
            f"Most of the files hold one reading of a plate each, but {listing(others)} does not. "
            "Leave that out, or if it is the plate's map, give it as plate_map=."
        )
    if all(len(own) == 1 for own in plates.values()):
        plates = {"": [own[0] for own in plates.values()]}
    if lone := [own[0].name for own in plates.values() if len(own) == 1]:
        raise InputError(
            f"{listing(lone)} holds one reading of a plate. Give the files of all its times "
            "together, or the folder that holds them."
        )
    places = zip(*(name.split("/") for name in plates), strict=False)
    shared = len(list(takewhile(lambda parts: len(set(parts)) == 1, places)))
    return {
        " ".join(name.split("/")[shared:]).strip(): _kinetic(own, choices)
        for name, own in plates.items()
    }


def _snapshot(sheet: Sheet, path: Path, is_one_of_several: bool) -> _Snapshot | None:
    rows = sheet.rows
    if len(rows) > _MOST_LINES or not (grids := grids_in(rows) or _listed_wells(rows)):
        return None
    inside = {line for grid in grids for line in range(grid.top, grid.bottom + 1)}
    others = [row for line, row in enumerate(rows) if line not in inside]
    # Animals named A, B, C over days 1, 2, 3 make a grid too.
    heads = [text for grid in grids for text in grid.corner]
    if any(headings.names_days(x) or headings.heads_series(x) for x in heads):
        return None
    if sum(sum(map(is_quantity, row)) > 2 for row in others) > _MOST_OTHER_ROWS:
        return None
    captions, stamp = captions_of(grids, rows), _stamp(rows[: grids[0].top], others)
    floors = [0, *(grid.bottom + 1 for grid in grids)]
    names = [
        _channel(rows[floor : grid.top]) or ["", *caption.names][-1] * (len(grids) > 1)
        for floor, grid, caption in zip(floors, grids, captions, strict=False)
    ]
    time = stamp or text_of(captions[0].time or "")
    last = max(filter(None, map(well_position, grids[0].wells)), default=None)
    if len(set(names)) < len(names) or not (time or last in [(h - 1, w - 1) for h, w in PLATES]):
        return None
    name = sheet.name if is_one_of_several else path.stem
    plate = match[0].lower() if (match := _PLATE_IN_NAME.search(f"{name} {path.stem}")) else ""
    whose = path.resolve().with_suffix("") if is_one_of_several else path.resolve().parent
    channels = {channel: grid.wells for channel, grid in zip(names, grids, strict=True)}
    return _Snapshot(name, f"{whose.as_posix()}/{plate}", time, channels)


def _listed_wells(rows: list[list[Cell]]) -> list[Grid]:
    """A row for each well, with its one reading."""
    cells = {line: [x for x in row if x != ""] for line, row in enumerate(rows)}
    pairs = {k: row for k, row in cells.items() if len(row) == 2 and well_position(row[0])}
    wells = {text_of(well): cell for well, cell in pairs.values() if kind_of(cell) is not Kind.TEXT}
    if len(wells) < max(len(pairs), PLATES[0][0] * PLATES[0][1]):
        return []
    return [Grid(wells, min(pairs), max(pairs), [])]


def _channel(above: list[list[Cell]]) -> str:
    settings = (_CHANNEL_SETTING.fullmatch(" ".join(filled(row))) for row in reversed(above))
    return next((match[2] for match in settings if match), "")


def _stamp(above: list[list[Cell]], others: list[list[Cell]]) -> str:
    """The date and time nearest above the grid, or else any; whole, or in two cells."""
    for rows in (above[::-1], others):
        texts = [x for row in rows for cell in filled(row) for x in _values_in(cell)]
        timed = [row for row in rows if any(map(headings.time_rank, _keys(row)))]
        stated = (x for row in timed for cell in filled(row) for x in _values_in(cell))
        clocks = [x for x in stated if spelling.CLOCK.fullmatch(x)]
        if date := next(filter(spelling.DATE.fullmatch, texts), ""):
            # A workbook gives a bare date the time of midnight.
            day = date.removesuffix(" 00:00:00") if date in _dated_only(rows) else date
            return day if ":" in day else " ".join([day, *clocks[:1]])
    return ""


def _dated_only(rows: list[list[Cell]]) -> list[str]:
    return [
        x
        for row in rows
        if list(map(headings.bare, _keys(row)))[:1] == ["date"]
        for x in filled(row)
    ]


def _keys(row: list[Cell]) -> list[str]:
    return [text.split(":")[0] for text in filled(row)]


def _values_in(text: str) -> list[str]:
    """A setting's value may share its cell, as in "Date: 2024-03-01"."""
    return [text, text.partition(": ")[2]]


def _time_in(name: str) -> str:
    if stamp := _STAMP_IN_NAME.search(name):
        return "{}-{}-{} {}:{}:{}".format(*stamp.groups("00"))
    return match[0] if (match := _TIME_IN_NAME.search(name)) else ""


def _kinetic(snapshots: list[_Snapshot], choices: Choices) -> Sheet:
    """A wide table in the order of time, which the general reader takes from there."""
    names = [snapshot.name for snapshot in snapshots]
    numbers = [re.findall(r"\d+", name) for name in names]
    counters = [own for own in zip(*numbers, strict=False) if len(set(own)) > 1]
    ways: list[tuple[str, Sequence[str], str]] = [
        ("Time", [snapshot.time for snapshot in snapshots], "the times that they state"),
        ("Time", list(map(_time_in, names)), "the times in their names"),
        *(("Reading", own, "the numbers in their names") for own in counters[:1]),
    ]
    for heading, times, how in ways:  # noqa: B007
        if all(times) and len(set(times)) == len(times):
            break
    else:
        raise InputError(
            f"Each of {listing(names, 4)} holds one reading of a plate, but they do not each state "
            "a time of their own. Put it in their names, as in plate_2h, and list each only once."
        )
    hours = settled(
        lambda given: parse_times(times, heading, ".", given.time_format, lambda k: repr(names[k])),
        choices,
        lambda _: True,
    ).values
    rows: list[list[Cell]] = []
    for channel in dict.fromkeys(name for one in snapshots for name in one.channels):
        read = [(times[k], snapshots[k].channels.get(channel, {})) for k in np.argsort(hours)]
        wells = list(dict.fromkeys(well for _, cells in read for well in cells))
        rows += [[channel], [heading, *wells]]
        rows += [[time, *(cells.get(well, "") for well in wells)] for time, cells in read] + [[]]
    note = f"Readings: {len(names)}, one from each of {listing(names, 2)}, by {how}."
    return Sheet("", rows, notes=(note,), is_joined=True)
