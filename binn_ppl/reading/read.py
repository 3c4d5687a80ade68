"""`read`: the one way in for files and DataFrames."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.data.conditions import Conditions
from binn_ppl.data.events import Events, events_of
from binn_ppl.data.growth import GrowthData, Source
from binn_ppl.data.labels import look_alikes
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.files import PathLike
from binn_ppl.reading import blanks, logarithms, plates, profiles, reporters, selection
from binn_ppl.reading import labels as labelling
from binn_ppl.reading.calibration import Calibration, Standards
from binn_ppl.reading.choices import Choices
from binn_ppl.reading.columns import Marks
from binn_ppl.reading.dilution import undiluted
from binn_ppl.reading.experiment import Experiment, StatedSd
from binn_ppl.reading.plate_maps import PlateMap
from binn_ppl.reading.sources import measured
from binn_ppl.reading.spelling import UNIT_WORDS
from binn_ppl.reading.states import read_states, state_column

Names = str | Sequence[str] | None
LAYOUTS = ("long", "wide", "rows", "grids")


def read(
    source: plates.Source | Sequence[plates.Source],
    *,
    time: Names = None,
    value: Names = None,
    series: Names = None,
    group: Names = None,
    where: Mapping[str, Any] | None = None,
    blank: float | Names = None,
    plate_map: PlateMap | None = None,
    min_time: float | None = None,
    max_time: float | None = None,
    until_peak: bool = False,
    time_unit: str | None = None,
    sheet: Names = None,
    block: int | None = None,
    layout: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    time_format: str | None = None,
    missing: Names = None,
    log: int | str | bool | None = None,
    channel: str | int | None = None,
    interval: float | None = None,
    states: str | Sequence[str] | Mapping[str, str] | None = None,
    events: Events | PathLike | None = None,
    conditions: Conditions | PathLike | Names = None,
    sd: StatedSd = None,
    calibration: Standards | None = None,
    dilution: str | bool | None = None,
    position: str | None = None,
    reporter: Names = None,
) -> GrowthData:
    """Read growth curves from CSV, TSV, text, a workbook (xlsx, xls, ods) or a DataFrame.

    What the source makes plain needs no option. Where it is ambiguous, the error names the option
    to give. Print the result to see what was taken for what, and what was left out.

    Parameters
    ----------
    source
        One, or a list of them: the plates of one experiment, which get the label ``plate``. Files
        that each hold one reading of a plate are joined in time. A folder stands for its files.
    time, value, series, group
        Column names. Several ``value`` columns are one series each. Two ``time`` columns are a date
        and a time of day. ``group`` names the conditions for `fit_groups`.
    where
        Keep only the rows with these labels, as in ``{"strain": "D", "conc": [0, 0.24]}``.
    blank
        A number to subtract, or the names of the series whose mean to subtract.
    plate_map
        A table, a plate-shaped grid or a mapping that gives series more label columns.
    min_time, max_time
        Keep only these times, in the unit of the result.
    until_peak
        Keep each series only up to its highest point, for cultures that later decline.
    time_unit
        Convert times to ``"s"``, ``"min"``, ``"h"``, ``"d"`` or ``"wk"``; or name an unstated unit.
    sheet, block
        Which sheet by name, and which table in it, counted from 1. Several sheets are plates.
    layout
        ``"long"``, ``"wide"``, ``"rows"`` for one series in each row, or ``"grids"`` for a plate
        for each reading.
    encoding, separator, decimal
        How a text file is written.
    time_format
        ``"h:mm"``, ``"mm:ss"``, or a date format such as ``"%d/%m/%Y"``.
    missing
        More cell contents that mean "no value", such as ``"-999"``.
    log
        The values are logarithms to base 10, 2 or ``"e"``, and are undone. By default that is done
        if their heading states the base. False keeps them as they are.
    channel
        What was measured, such as ``"OD600"``: by name, or by number from 1.
    interval
        The time between readings, for files that only number them.
    states
        For several species or compartments: the column of each, perhaps as ``{name: column}``; or
        the one column that names the state of each row.
    events
        Doses, dilutions and the like, as a table or its file; see `GrowthData`. If the source has a
        row for each dose: the column of amounts, or ``{"amount": column, "state": name}``.
    conditions
        What is known of each series: columns of the source, or a table or its file.
    sd
        The known SD of each reading: a column for each column of values, or one number.
    calibration
        For a reader that is not linear: a table or its file, of readings and their true sizes.
    dilution
        The column by which to multiply colony counts. False if that is done.
    position
        For profiles in space: the column that says where, beside a column of times or one for each
        time. ``"columns"`` if there is a column for each position.
    reporter
        Further channels or columns, such as ``"GFP"``, for `GroupFits.expression`.

    Returns
    -------
    GrowthData

    Examples
    --------
    >>> binn_ppl.read("plate.csv", plate_map="map.csv", group="strain")
    """
    if position is not None and (states is not None or not isinstance(position, str)):
        raise InputError("position= takes the name of one column, and does not go with states=.")
    if (named_by := state_column(states, value, until_peak)) is None and states is not None:
        options = {name: given for name, given in locals().items() if name in _OPTIONS}
        return read_states(lambda **changes: read(**options | changes), states, sd)
    for name, given, allowed in [
        ("layout", layout, LAYOUTS),
        ("decimal", decimal, (".", ",")),
        ("time_unit", time_unit, tuple(UNIT_WORDS)),
    ]:
        if given is not None and given not in allowed:
            raise unknown(name, given, allowed)
    for name, number in {
        "min_time": min_time,
        "max_time": max_time,
        "block": block,
        "interval": interval,
    }.items():
        if isinstance(number, bool) or not isinstance(number, Real | None):
            raise InputError(f"{name} must be a number, not {number!r}.")
    if any(isinstance(given, bool | np.bool_) for given in _listed(blank)):
        raise InputError(
            f"blank={blank!r} is neither a background nor a series. Give the number to subtract, "
            "or the names of the blank wells, or leave it out."
        )
    logarithms.check_base(log)
    if interval is not None and not 0 < interval < np.inf:
        raise InputError(f"interval must be a time above zero, not {interval!r}.")
    if isinstance(channel, bool) or not isinstance(channel, str | Integral | None):
        raise InputError(f"channel must be one name or one number, not {channel!r}.")
    if dilution is not False and not isinstance(dilution, str | None):
        raise InputError(f"dilution must be the name of a column, or False, not {dilution!r}.")
    if sd is not None and (dilution or calibration is not None):
        raise InputError("sd= cannot go with calibration= or dilution=. Convert the values first.")
    standards = None if calibration is None else Calibration.of(calibration, decimal)
    groups, placed_by = _names(group), position and profiles.column_of(position)
    where = {name: _listed(wanted) for name, wanted in (where or {}).items()}
    experiment = Experiment(sd, conditions, events)
    choices = Choices(
        time=_names(time),
        value=_names(value),
        series=_names(series),
        labels=_names([*groups, *where, *_names(named_by), *_names(placed_by)]),
        state=named_by,
        position=placed_by,
        facts=[*experiment.columns, *_names(dilution or None), *_names(reporter)],
        missing=_names(missing),
        where=where,
        block=block,
        channel=channel,
        interval=interval,
        layout=layout,
        decimal=decimal,
        time_format=time_format,
    )

    def prepared(plate: plates.Plate) -> plates.Prepared:
        sheets = plate.sheets
        if position is not None:
            sheets = [
                profiles.in_long_form(x, position, choices.time, choices.value) for x in sheets
            ]
        found = selection.in_unit(measured(sheets, choices), time_unit)
        for name in _names(reporter):
            own = replace(choices, channel=name, value=[])
            found = reporters.with_reporter(
                found,
                name,
                Marks(decimal, sheets[0].decimal),
                lambda own=own: selection.in_unit(measured(sheets, own), time_unit),  # type: ignore[misc]
            )
        found = logarithms.undone(found, log)
        if blank is None:
            found = blanks.without_placeholders(found)
        less_blank = blanks.less_blank if standards is None else standards.less_blank
        found, background, spread = less_blank(
            found, blank if isinstance(blank, Real) else _listed(blank)
        )
        mapped: list[str] = []
        if plate_map is not None:
            found, mapped = selection.with_plate_map(found, plate_map, plate.name)
        if blank is None:
            found = blanks.with_blanks_noticed(found)
        return plates.Prepared(found, background, spread, mapped)

    source = plates.files_of(source, apart_from=[plate_map, events, conditions, calibration])
    loaded = plates.plates_of(source, _names(sheet), encoding, separator, choices)
    found, background, blank_sd, mapped = plates.together(loaded, prepared)
    groups = groups or mapped
    whole = found
    found = selection.filtered(found, where, min_time, max_time)
    found = undiluted(found, dilution)
    if until_peak:
        found = selection.up_to_peaks(found)
    found = selection.without_undosed_blanks(found, groups)
    found = selection.with_states(found, named_by) if named_by else found
    labels = [selection.label_column(found, name, "group") for name in groups]
    if labels:
        found.notes.append(f"Groups: by {listing(column.name for column in labels)}.")
    for alike in (x for column in labels for x in look_alikes(column.unique())):
        found.notes.append(
            f"Note: {listing(alike)} are spelt almost alike, but make separate groups."
        )
    state = None if named_by is None else selection.label_column(found, named_by, "states")
    series_names, read_at = labelling.typed(found.series), ~np.isnan(found.value)
    kept = pd.unique(series_names[read_at]).tolist()
    names = dict(zip(found.series.unique(), pd.unique(series_names).tolist(), strict=True))
    codes, texts = pd.factorize(whole.series)
    whose = np.array([names.get(text, text) for text in texts], object)[codes]
    experiment = replace(experiment, marks=Marks(decimal, loaded[0].sheets[0].decimal))
    known, notes = experiment.events_of(whole, whose, found.time[read_at].max(initial=-np.inf))
    positions, placed = None, "position"
    if placed_by:
        positions, placed = profiles.positions_of(found, placed_by, experiment.marks)
    channels = {name: reporters.column_of(name) for name in _names(reporter)}
    grouped = [*(column.name for column in labels), *channels.values(), *channels]
    source_notes = Source(
        found.time_name,
        found.value_name,
        found.time_unit,
        background,
        (*found.notes, *notes),
        blank_sd,
        found.from_logs,
        found.warnings,
        tuple(plate.name for plate in loaded) if len(loaded) > 1 else (),
        labels=labelling.of_each_series(
            found.labels.drop(columns=grouped, errors="ignore"), series_names
        ),
        position_name=placed,
    )
    return GrowthData(
        found.time,
        found.value,
        series_names,
        group={str(c.name): labelling.conditions(c) for c in labels},
        source=source_notes,
        censored=found.censored,
        events=None if known is None else events_of(known, list(series_names)),
        state=state,
        sd=experiment.sds(found),
        conditions=experiment.conditions_of(whole, whose, kept),
        position=positions,
        reporter={name: found.labels[x].to_numpy(float) for name, x in channels.items()},
    )


_OPTIONS = inspect.signature(read).parameters.keys() - {"states"}


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _names(given: Any) -> list[str]:
    return list(dict.fromkeys(str(name) for name in _listed(given)))
