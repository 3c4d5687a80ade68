"""From the sheets of one source to the measurements of one channel."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.reading import alternatives, headings, roles
from binn_ppl.reading.channels import channels_of, chosen_channel, others_note
from binn_ppl.reading.choices import Ambiguous, Choices, settled
from binn_ppl.reading.clock import read_times
from binn_ppl.reading.finding.search import find_tables
from binn_ppl.reading.finding.stacks import as_groups
from binn_ppl.reading.instruments import bare, grids, instrument_tables
from binn_ppl.reading.instruments.lettered import LETTERS
from binn_ppl.reading.measurements import ONE_SERIES, Measurements, measurements
from binn_ppl.reading.sanity import REPLICATES, WARNING, misreadings
from binn_ppl.reading.selection import label_column
from binn_ppl.reading.sheets import SPLIT_IT, Sheet, used_width
from binn_ppl.reading.spelling import SECONDS_IN, Kind, is_quantity
from binn_ppl.reading.tables import Table

# A longer table is a channel even if it is damaged, and must not vanish from the choice.
_LONGEST_SUMMARY = 30
_NO_TABLE = (
    "Found no table with times and values in at least two rows. Check that this is the right "
    "file. If it is, export it as a table with a column of times and a column for each series."
)


def measured(sheets: list[Sheet], choices: Choices) -> Measurements:
    """The measurements that ``choices`` pick, with a note of any sign of a misreading."""
    if len(sheets) == 1 and choices.channel is None and choices.block is None:
        limits.enforce(_foreseen_points(sheets[0], choices), limits.POINTS, "points", SPLIT_IT)
    return settled(_Source(sheets).read, choices, _is_sound)


def _foreseen_points(sheet: Sheet, choices: Choices) -> int:
    """Of a huge sheet, from what its first rows give. All of it would take a minute to read."""
    if (cells := sum(map(len, sheet.rows))) <= limits.POINTS:
        return 0
    rows = [row for row in sheet.rows if used_width(row)]
    step = max(len(rows) * (limits.POINTS // 100) // cells, 3)
    try:
        heads = (_Source([sheet._replace(rows=rows[:k])]).read(choices) for k in (step, 2 * step))
        fewer, more = (len(found.time) for found in heads)
    except InputError:
        return 0
    alike = sum(len(row) == len(rows[step]) for row in rows[step:])
    return fewer + (more - fewer) * alike // step


def _is_sound(found: Measurements) -> bool:
    # Unnamed replicates are common, and say nothing against an option.
    grave = (note for note in found.notes if REPLICATES not in note)
    return not any(note.startswith(WARNING) for note in grave) and not np.isnan(found.value).all()


@dataclass
class _Source:
    """Sheets, whose tables are found once however many options are tried."""

    sheets: list[Sheet]
    _found: dict[tuple[int, str | None], list[Table]] = field(default_factory=dict)

    def read(self, choices: Choices) -> Measurements:
        sheets = [sheet for sheet in self.sheets if choices.sheet in (None, sheet.name)]
        holding = {sheet.name: tables for sheet in sheets if (tables := self._data(sheet, choices))}
        general = [table for sheet in sheets for table in self._tables(sheet, choices.layout)]
        general = [table for table in general if len(table.columns[0]) > 2] or general
        if not holding:
            holding = {s.name: own for s in sheets if (own := [t for t in general if t.sheet is s])}
        if not holding:
            raise InputError(_NO_TABLE)
        if len(holding) > 1:
            raise Ambiguous(
                f"Several sheets hold tables: {listing(holding)}. To read them as plates of one "
                "experiment, list them.",
                [{"sheet": name} for name in holding],
            )
        ((name, tables),) = holding.items()
        blocks = [table for table in general if table.sheet.name == name]
        if choices.block is not None:
            if choices.block not in range(1, len(blocks) + 1):
                listed = "; ".join(f"{k}: {table}" for k, table in enumerate(blocks[:12], 1))
                raise InputError(f"There is no block {choices.block!r}. The tables are {listed}.")
            tables = [blocks[int(choices.block) - 1]]
        data, tables = tables, [alternatives.checked(table, choices) for table in tables]
        if choices.channel is None:
            tables = as_groups(tables)
        channels = channels_of(tables, choices)
        numbers = {table.extent: number for number, table in enumerate(blocks, 1)}
        channel = chosen_channel(channels, choices, numbers)
        parts = _with_own_values(channel.tables, choices)
        found = joined([measurements(table, _with_known(table, own)) for table, own in parts])
        if (
            channel.name
            and found.value_name == "value"
            and (len(channels) > 1 or headings.measure_in(channel.name))
        ):
            found = found._replace(value_name=channel.name)
        notes = [
            *self._place_notes(channel.tables, data, general),
            *others_note(channel, channels),
        ]
        curves = found
        if choices.state is not None:
            state = label_column(found, choices.state, "states")
            curves = found._replace(series=state + ", " + found.series)
        if choices.position is not None:
            return found._replace(notes=[*_repeats(found, choices.position), *notes, *found.notes])
        return found._replace(notes=[*misreadings(curves), *notes, *found.notes])

    def _tables(self, sheet: Sheet, layout: str | None) -> list[Table]:
        """What the general reader finds, which is what ``block=`` counts."""
        if (id(sheet), layout) not in self._found:
            announced = self._announced(sheet)
            try:
                self._found[id(sheet), layout] = find_tables(sheet, layout)
            except InputError:
                if not announced:
                    raise
                self._found[id(sheet), layout] = []
        return self._found[id(sheet), layout]

    def _announced(self, sheet: Sheet) -> list[Table]:
        if (id(sheet), "instrument") not in self._found:
            self._found[id(sheet), "instrument"] = instrument_tables(sheet)
        return self._found[id(sheet), "instrument"]

    def _data(self, sheet: Sheet, choices: Choices) -> list[Table]:
        """The tables of a sheet that hold curves, and not settings, maps or results."""
        timed = [
            table for table in self._tables(sheet, choices.layout) if _holds_curves(table, choices)
        ]
        announced = self._announced(sheet)
        # Some of a plate's columns, numbered from 2, could pass for times.
        if any(map(_is_a_grid, timed)) and choices.layout != "rows" and grids.tables(sheet, True):
            timed = [table for table in timed if not _is_a_grid(table)]
        # Some instruments add a grid for each reading to a table that has everything.
        if announced and not (announced[0].names[0] == "Reading" and timed):
            return announced
        if choices.layout in (None, "grids") and not (choices.time or choices.block or announced):
            lettered = [] if timed else grids.tables(sheet, uncaptioned=True)
            if found := lettered or bare.tables(sheet, choices.layout == "grids"):
                return found
        longer = [table for table in timed if len(table.columns[0]) > 2]
        readable = [t for t in longer if len(longer) == 1 or t.fault or _has_times(t, choices)]
        return readable or longer or timed or grids.tables(sheet, uncaptioned=True)

    def _place_notes(self, read: list[Table], data: list[Table], general: list[Table]) -> list[str]:
        first, sheet = read[0], read[0].sheet
        if sheet.is_joined:
            return list(sheet.notes)
        if first.known.get("layout") or first.known.get("series"):
            return [*sheet.notes, f"Table: the readings that begin on {first}."]
        notes = [
            f"Left out: {table} (another table)."
            for table in general[:12]
            if not any(other.extent[0] <= table.extent[1] <= other.extent[1] for other in data)
        ]
        outside = sheet.rows[: first.extent[0] - 1] + sheet.rows[read[-1].extent[1] :]
        count = sum(any(cell != "" for cell in row) for row in outside)
        if len(read) > 1:
            notes.insert(0, f"Table: {len(read)} blocks were joined, from {first} on.")
        elif count or len(self.sheets) > 1:
            notes.insert(0, f"Table: {first}; {count} lines above and below it are left out.")
        return [*sheet.notes, *notes]


def _repeats(found: Measurements, position: str) -> list[str]:
    """The one sign of a misreading that profiles show."""
    where = label_column(found, position, "position")
    points = pd.DataFrame({"series": found.series, "where": where, "time": found.time})
    if not (twice := points[~np.isnan(found.value)].duplicated()).any():
        return []
    names = listing(found.series[twice.index[twice]].unique(), 4)
    return [
        f"{WARNING}{names} has several values at one time and position. If those are of different "
        "replicates or densities, name the columns that part them with series=."
    ]


def _is_a_grid(table: Table) -> bool:
    """Whether its rows have only letters for names, under a corner that does not say time."""
    corner, *names = table.names
    is_headed = headings.names_days(corner) or headings.heads_series(corner)
    return table.turned and not is_headed and all(name in LETTERS for name in names)


def _holds_curves(table: Table, choices: Choices) -> bool:
    """Whether a table has a column of several times, and numbers beside it."""
    if table.turned:
        return len(table.columns) > 1
    named = {headings.bare(name) for name in choices.time}

    def is_time(name: str, cells: list) -> bool:
        if headings.bare(name) in named:
            return True
        sample = cells[:2000]
        headed = headings.time_rank(name) or headings.numbers_readings(name)
        if not headed and roles.share(sample, Kind.TIME) < 0.9:
            return False
        several = len({cell for cell in cells if is_quantity(cell)}) > 1
        return several and 2 * sum(map(is_quantity, sample)) > sum(cell != "" for cell in sample)

    columns = zip(table.names, table.columns, strict=True)
    times = [k for k, (name, cells) in enumerate(columns) if is_time(name, cells)]
    return bool(times) and len(table.columns) > 1 and bool(table.header)


def _has_times(table: Table, choices: Choices) -> bool:
    """Whether what is headed as time can be read as such. In a table of results, it cannot."""
    try:
        read_times(table, choices)
    except InputError as error:
        return isinstance(error, Ambiguous) or len(table.columns[0]) > _LONGEST_SUMMARY
    return True


def _with_own_values(tables: list[Table], choices: Choices) -> list[tuple[Table, Choices]]:
    """The blocks that hold any of the named value columns, each asked only for its own."""
    if len(tables) == 1 or not choices.value:
        return [(table, choices) for table in tables]
    names = list(dict.fromkeys(name for table in tables for name in table.names))

    def holds(table: Table, name: object) -> bool:
        with suppress(InputError):
            return roles.locate(name, table.names, "value") >= 0
        return False

    for name in choices.value:
        if not any(holds(table, name) for table in tables):
            raise unknown("value column", name, names, most=12)
    held = [[name for name in choices.value if holds(table, name)] for table in tables]
    return [(t, replace(choices, value=own)) for t, own in zip(tables, held, strict=True) if own]


def _with_known(table: Table, choices: Choices) -> Choices:
    """The user's choices, and what the format settles of those left open."""
    return choices.adding({k: v for k, v in table.known.items() if not getattr(choices, k)})


def joined(parts: Sequence[Measurements]) -> Measurements:
    """Several sets of measurements as one, in the time unit of the first."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if len({bool(part.time_unit) for part in parts}) > 1:
        raise InputError(
            "Some of the tables state the unit of their times, and others do not. "
            "Name it with time_unit=, or add it to the headings."
        )
    seconds = [SECONDS_IN.get(part.time_unit, 1.0) for part in parts]
    series = pd.concat([part.series for part in parts], ignore_index=True)
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    if series.nunique() > 1:
        notes.pop(ONE_SERIES, None)
    return first._replace(
        time=np.concatenate(
            [p.time * (s / seconds[0]) for p, s in zip(parts, seconds, strict=True)]
        ),
        value=np.concatenate([part.value for part in parts]),
        censored=np.concatenate([part.censored for part in parts]),
        series=series,
        labels=pd.concat([part.labels for part in parts], ignore_index=True).fillna(""),
        aliases={old: new for part in parts for old, new in part.aliases.items()},
        notes=list(notes),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )
