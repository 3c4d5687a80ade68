"""Channels: the different things that one file measures, such as OD600 and GFP.

They may be tables of their own, columns of one table, rows marked in a column, or runs of rows
that follow one another. Tables of one channel are joined, and different channels never are.
"""

import re
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

import numpy as np

from binn_ppl.data.wells import well_position
from binn_ppl.errors import InputError, listing
from binn_ppl.reading import headings, roles
from binn_ppl.reading.choices import Ambiguous, Choices
from binn_ppl.reading.clock import read_times
from binn_ppl.reading.sheets import filled
from binn_ppl.reading.spelling import Kind, kind_of, text_of
from binn_ppl.reading.tables import Table

_FEWEST_TIMES = 3


class Channel(NamedTuple):
    """A name, which may be empty, and the tables that hold it."""

    name: str
    tables: list[Table]


def channels_of(tables: list[Table], choices: Choices) -> list[Channel]:
    """The channels of these tables, in the file's order."""
    found: list[Channel] = []
    for part in (part for table in tables for part in _parts(table, choices)):
        same = [channel for channel in found if channel.name == part.title]
        home = next((channel for channel in same if _continues(channel, part, choices)), None)
        if home is None:
            found.append(Channel(part.title, [part]))
        else:
            home.tables.append(part)
    return found


def chosen_channel(
    channels: list[Channel], choices: Choices, blocks: dict[tuple[int, int], int]
) -> Channel:
    """The one that ``choices`` name. ``blocks`` numbers the whole tables, by their lines."""
    names, wanted = [channel.name for channel in channels], choices.channel
    listed = "; ".join(
        f"{k}: {c.name!r}" if c.name and names.count(c.name) == 1 else f"{k}: {c.tables[0]}"
        for k, c in enumerate(channels[:24], 1)
    )
    answers = [
        {"channel": name if name and names.count(name) == 1 else k}
        for k, name in sorted(enumerate(names, 1), key=lambda x: -headings.size_rank(x[1]))
    ]
    if wanted is None:
        if len(channels) == 1:
            return channels[0]
        problem = f"There are {len(channels)} channels, which must not be mixed ({listed})."
        if not all(names) and all(
            c.tables[0].extent in blocks
            and not c.tables[0].is_part
            and not c.tables[0].known
            and len(c.tables) == 1
            for c in channels
        ):
            answers = [{"block": blocks[channel.tables[0].extent]} for channel in channels]
            problem = f"There are {len(channels)} tables ({listed})."
        raise Ambiguous(problem, answers)
    matches = _named(text_of(wanted) if isinstance(wanted, float) else str(wanted), names)
    # A small number counts channels. A larger one, such as 600, is a wavelength in a name.
    if str(wanted).isdigit() and 1 <= int(wanted) <= len(channels):
        exact = not isinstance(wanted, Integral) and str(wanted) in names
        matches = [names.index(str(wanted))] if exact else [int(wanted) - 1]
    if len(matches) == 1:
        return channels[matches[0]]
    how = "Several channels match" if matches else "There is no channel"
    if len(channels) == 1 and not names[0]:
        raise InputError(f"{how} {wanted!r}: the file has one, with no name. Leave channel= out.")
    raise Ambiguous(f"{how} {wanted!r} ({listed}).", answers)


def _named(wanted: str, names: list[str]) -> list[int]:
    """By the whole name, or else by whole words of it, so that OD600 finds "OD600:600"."""
    word = re.compile(rf"(?<![^\W_]){re.escape(wanted.strip())}(?![^\W_])", re.IGNORECASE)
    digits = re.compile(rf"(?<!\d){re.escape(wanted)}(?!\d)")
    for test in (
        lambda name: name == wanted,
        lambda name: name.casefold() == wanted.strip().casefold(),
        word.match,
        word.search,
        lambda name: wanted.isdigit() and digits.search(name),
    ):
        if matches := [k for k, name in enumerate(names) if test(name)]:
            return matches
    return []


def _continues(channel: Channel, table: Table, choices: Choices) -> bool:
    """Whether a table holds other series of a channel, or later times of the same ones."""
    first = channel.tables[0]
    if table.is_stacked:
        return True
    if table.known or table.extent == first.extent or table.is_part or first.is_part:
        return False
    own, seen = _series(table), set().union(*map(_series, channel.tables))
    if own and seen and not own & seen:
        return bool(channel.name) or all(map(well_position, own | seen))
    if table.names != channel.tables[-1].names:
        return False
    try:
        before, after = (read_times(t, choices) for t in (channel.tables[-1], table))
    except InputError:
        return False
    same_clock = before.times.unit == after.times.unit and "dates" not in after.times.how
    return same_clock and bool(np.nanmin(after.times.values) > np.nanmax(before.times.values))


def _series(table: Table) -> set[str]:
    names = {name for name in table.names if well_position(name)}
    others = (headings.time_rank, headings.is_temperature, headings.is_counter)
    return names or {
        name
        for k, name in enumerate(table.names)
        if table.heading(k) and not any(f(name) for f in others)
    }


def _parts(table: Table, choices: Choices) -> list[Table]:
    if table.known:
        return [table]
    return (
        _by_label(table, choices)
        or _by_column(table, choices)
        or _by_run(table, choices)
        or [table]
    )


def _by_label(table: Table, choices: Choices) -> list[Table]:
    """Rows that a column such as Wavelength marks, unless the user has a use for that column."""
    for column, name in enumerate(table.names):
        used = {
            headings.bare(given) for given in (*choices.labels, *choices.series, *choices.value)
        }
        if table.turned or headings.bare(name) in used:
            continue
        cells = table.columns[column]
        if not (
            headings.names_channel(name)
            or all(headings.names_reading(text_of(c)) for c in cells[:50])
        ):
            continue
        marks = np.array([text_of(cell) for cell in cells])
        kinds = [mark for mark in dict.fromkeys(marks.tolist()) if mark]
        if len(kinds) > len(marks) / _FEWEST_TIMES or not kinds:
            continue
        if len(kinds) == 1:
            return (
                [table.part(np.arange(len(marks)), kinds[0])] if choices.channel is not None else []
            )
        return [table.part(np.flatnonzero(marks == kind), kind) for kind in kinds]
    return []


def _by_column(table: Table, choices: Choices) -> list[Table]:
    """Columns of a long table. Each may have its own column of times to its left."""
    if table.turned or any(map(well_position, table.names)):
        return []
    clocks = [
        k
        for k, name in enumerate(table.header[0] if table.header else [])
        if name.casefold() == "time"
    ]
    pairs = [(k, k + 1) for k in clocks if k + 1 < len(table.names) and k + 1 not in clocks]
    if len(clocks) > 1 and len(pairs) == len(clocks) and not choices.time:
        wanted = {roles.locate(name, table.names, "value") for name in choices.value}
        return [
            table.knowing(table.names[value], time=table.names[time], value=table.names[value])
            for time, value in pairs
            if not wanted or value in wanted
        ]
    if choices.channel is None or choices.value or table.title:
        return []
    measured = [
        name for name in table.names if headings.measure_in(name) and not headings.time_rank(name)
    ]
    return [table.knowing(name, value=name) for name in measured]


def _by_run(table: Table, choices: Choices) -> list[Table]:
    """Runs of rows after each of which the time starts again, with nothing to tell them apart."""
    wells = sum(bool(well_position(name)) for name in table.names)
    if choices.series or not (table.turned or wells > 1 or choices.channel is not None):
        return []
    try:
        read = read_times(table, choices)
    except InputError:
        return []
    rows = np.flatnonzero(np.isfinite(read.times.values))
    time = read.times.values[rows]
    restarts = [0, *(np.flatnonzero(np.diff(time) < 0) + 1), len(rows)]
    runs = [rows[start:end] for start, end in pairwise(restarts)]
    # A reader that is stopped early fills the rest of its table with one time.
    runs = [run for run in runs if len(np.unique(read.times.values[run])) >= _FEWEST_TIMES]
    if len(runs) < 2:
        return []
    (low, high), second = read.times.values[runs[0][[0, -1]]], read.times.values[runs[1][0]]
    if not low - (high - low) / 4 <= second <= low + (high - low) / 4:
        return []
    if not table.turned and any(_tells_apart(cells, runs) for cells in table.columns):
        return []
    return [table.part(run, name) for run, name in zip(runs, _run_names(table, runs), strict=True)]


def _tells_apart(cells: list, runs: list[np.ndarray]) -> bool:
    """Whether a column of labels, such as a plate's name, changes from run to run."""
    labels = [{cells[row] for row in run} for run in runs]
    is_text = all(kind_of(next(iter(own))) is Kind.TEXT for own in labels)
    return is_text and all(len(own) == 1 for own in labels) and labels[0] != labels[1]


def _run_names(table: Table, runs: list[np.ndarray]) -> list[str]:
    """BMG writes what was read over each time. Magellan lists the channels above the header."""
    if table.over_times:
        return [table.over_times[run[0]] for run in runs]
    above = [filled(row) for row in table.sheet.rows[: table.extent[0] - 1]]
    listed = [row for row in above if row][-len(runs) :]
    if len(listed) == len(runs) and all(len(row) == 1 for row in listed):
        return [row[0] for row in listed]
    return [""] * len(runs)


def others_note(channel: Channel, channels: list[Channel]) -> list[str]:
    """Which channel was read, and which were not."""
    others = [other.name or str(other.tables[0]) for other in channels if other is not channel]
    if not (channel.name or others) or (not others and not channel.tables[0].known):
        return []
    rest = f"; left out: {listing(others)}" if others else ""
    return [f"Channel: {channel.name or str(channel.tables[0])!r}{rest}."]
