"""What the user asks to be done to the measurements: plate maps, filters and units."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError, listing
from binn_ppl.reading import labels as labelling
from binn_ppl.reading.headings import names_blank
from binn_ppl.reading.measurements import Measurements
from binn_ppl.reading.plate_maps import PlateMap, map_series
from binn_ppl.reading.roles import locate
from binn_ppl.reading.spelling import SECONDS_IN, UNIT_WORDS


def keeping(found: Measurements, keep: np.ndarray, note: str) -> Measurements:
    """Only these rows, with the ``note`` if any others go."""
    if keep.all():
        return found
    if not keep.any():
        raise InputError(f"No rows are left. {note} Check that option.")
    return found._replace(
        time=found.time[keep],
        value=found.value[keep],
        censored=found.censored[keep],
        series=found.series[keep].reset_index(drop=True),
        labels=found.labels[keep].reset_index(drop=True),
        notes=[*found.notes, note],
    )


def label_column(found: Measurements, name: str, option: str) -> pd.Series:
    """A column of labels by name. The series are always one."""
    labels = found.labels if "series" in found.labels else found.labels.assign(series=found.series)
    return labels.iloc[:, locate(name, list(labels.columns), option)]


def in_unit(found: Measurements, wanted: str | None) -> Measurements:
    """Convert the times, or name their unit if the file does not."""
    unit = UNIT_WORDS.get(wanted or "", found.time_unit)
    if unit == found.time_unit:
        return found
    if not found.time_unit:
        return found._replace(time_unit=unit, notes=[*found.notes, f"Time: taken to be in {unit}."])
    return found._replace(
        time=found.time * SECONDS_IN[found.time_unit] / SECONDS_IN[unit],
        time_name="time",
        time_unit=unit,
        notes=[*found.notes, f"Time: converted to {unit}."],
    )


def without_undosed_blanks(found: Measurements, groups: list[str]) -> Measurements:
    """Leave out blanks that lack a numeric label such as the dose, which would make it text."""
    for name in groups:
        column = label_column(found, name, "group")
        empty = (column == "").to_numpy()
        names = found.series[empty].unique()
        numeric = not empty.all() and labelling.conditions(column[~empty]).dtype.kind in "if"
        if len(names) and numeric and all(map(names_blank, names)):
            found = keeping(found, ~empty, f"Left out: {listing(names)} (blanks with no {name}).")
    return found


def with_plate_map(
    found: Measurements, plate_map: PlateMap, plate: str
) -> tuple[Measurements, list[str]]:
    """Add the map's columns, whose names are also given, and keep the series that are on it."""
    mapped = map_series(plate_map, found.series, found.aliases, plate)
    labels = found.labels.drop(columns=mapped.columns, errors="ignore").join(mapped)
    found = found._replace(notes=[*found.notes, f"Plate map: the labels {listing(mapped)}."])
    on_map = (mapped != "").any(axis=1).to_numpy()
    note = f"Left out: {listing(found.series[~on_map].unique())} (not on the plate map)."
    return keeping(found._replace(labels=labels), on_map, note), list(mapped.columns)


def filtered(
    found: Measurements, where: Mapping[str, list], min_time: float | None, max_time: float | None
) -> Measurements:
    """Keep the rows with these labels, within these times."""
    keep = found.time >= (-np.inf if min_time is None else min_time)
    keep &= found.time <= (np.inf if max_time is None else max_time)
    for name, wanted in where.items():
        column = label_column(found, name, "where")
        if column.name == "series":
            wanted = labelling.renamed(wanted, column, found.aliases)
        keep &= labelling.matching(column, wanted, f"{name} label")
    note = f"Left out: {np.sum(~keep)} rows outside where=, min_time= or max_time=."
    return keeping(found, keep, note)


def with_states(found: Measurements, column: str) -> Measurements:
    """Keep the rows that have a value, and so a state. The others may be doses."""
    read = keeping(found, ~np.isnan(found.value), "No row has a value.")
    state = label_column(read, column, "states")
    if (unnamed := (state == "").to_numpy()).any():
        time = read.time[unnamed][0]
        raise InputError(f"The reading at time {time:g} has no {state.name!r}. Fill it in.")
    return read._replace(notes=[*found.notes, f"States: {listing(state.unique())}, by {column!r}."])


def up_to_peaks(found: Measurements) -> Measurements:
    """Keep each series up to its highest point. Of equal heights, the last counts."""
    peaks = {}
    for name, steady in steady_curves(found).items():
        # A series that never rose by a tenth stays whole, to be judged as it is.
        rose = steady.max() - steady.iloc[0] > 0.1 * abs(steady.max())
        peaks[name] = steady.iloc[::-1].idxmax() if rose else np.inf
    late = found.time > found.series.map(peaks).to_numpy(float)
    return keeping(found, ~late, f"Left out: {late.sum()} points after the peak of their series.")


def steady_curves(found: Measurements) -> dict[str, pd.Series]:
    """Each series by time, as a running median, so that a bubble is no peak."""
    points = pd.DataFrame({"time": found.time, "value": found.value, "series": found.series})
    return {
        name: rows.groupby("time")["value"].median().rolling(5, 1, center=True).median()
        for name, rows in points.dropna().groupby("series")
    }
