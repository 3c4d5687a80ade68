"""What the user asks to be done to the measurements: blanks, plate maps, filters and units."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError, listing
from binn_ppl.reading import labels as labelling
from binn_ppl.reading.headings import names_blank
from binn_ppl.reading.measurements import Measurements
from binn_ppl.reading.roles import locate
from binn_ppl.reading.spelling import SECONDS_IN, UNIT_WORDS


def _keeping(found: Measurements, keep: np.ndarray, note: str) -> Measurements:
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


def less_blank(found: Measurements, blank: Real | list) -> tuple[Measurements, float, float]:
    """Subtract a number, or the mean of some series. Also gives the amount, and their spread."""
    if isinstance(blank, Real):
        amount = float(blank)
        if not np.isfinite(amount):
            raise InputError(f"The blank must be a finite number, not {blank}.")
        notes = [*found.notes, f"Blank: subtracted {amount:g}."]
        return found._replace(value=found.value - amount, notes=notes), amount, 0.0
    if not blank:
        return found, 0.0, 0.0
    is_blank = labelling.matching(
        found.series, labelling.renamed(blank, found.series, found.aliases), "blank series"
    )
    readings = _points(found)[is_blank].dropna()
    if readings.empty:
        raise InputError("The blank series have no values. Name others, or give blank= a number.")
    curves = [rows.groupby("time")["value"].mean() for _, rows in readings.groupby("series")]
    background = np.mean([np.interp(found.time, curve.index, curve) for curve in curves], axis=0)
    note = f"Blank: subtracted the mean of {listing(blank)}, and left them out."
    corrected = found._replace(value=found.value - background)
    spread = np.std([curve.median() for curve in curves], ddof=1) if len(curves) > 1 else 0.0
    return _keeping(corrected, ~is_blank, note), float(background.mean()), float(spread)


def with_blanks_noticed(found: Measurements) -> Measurements:
    """Point out series that are called blanks, but were not subtracted."""
    names = [name for name in found.series.unique() if names_blank(name)]
    for column in found.labels:
        called = [label for label in found.labels[column].unique() if names_blank(label)]
        names += found.series[found.labels[column].isin(called)].unique().tolist()
    names = list(dict.fromkeys(names))
    if not names or len(names) == found.series.nunique():
        return found
    note = (
        f"Note: {listing(names)} may be blank, but is kept as a series like the others. "
        f"To subtract it, give blank={names[0] if len(names) == 1 else names[:12]!r} (--blank)."
    )
    return found._replace(notes=[*found.notes, note])


def without_undosed_blanks(found: Measurements, groups: list[str]) -> Measurements:
    """Leave out blanks that lack a numeric label such as the dose, which would make it text."""
    for name in groups:
        column = label_column(found, name, "group")
        empty = (column == "").to_numpy()
        names = found.series[empty].unique()
        numeric = not empty.all() and labelling.conditions(column[~empty]).dtype.kind in "if"
        if len(names) and numeric and all(map(names_blank, names)):
            found = _keeping(found, ~empty, f"Left out: {listing(names)} (blanks with no {name}).")
    return found


def with_plate_map(
    found: Measurements, plate_map: labelling.PlateMap, plate: str
) -> tuple[Measurements, list[str]]:
    """Add the map's columns, whose names are also given, and keep the series that are on it."""
    mapped = labelling.map_series(plate_map, found.series, found.aliases, plate)
    labels = found.labels.drop(columns=mapped.columns, errors="ignore").join(mapped)
    on_map = (mapped != "").any(axis=1).to_numpy()
    note = f"Left out: {listing(found.series[~on_map].unique())} (not on the plate map)."
    return _keeping(found._replace(labels=labels), on_map, note), list(mapped.columns)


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
    return _keeping(found, keep, note)


def with_states(found: Measurements, column: str) -> Measurements:
    """Keep the rows that have a value, and so a state. The others may be doses."""
    read = _keeping(found, ~np.isnan(found.value), "No row has a value.")
    state = label_column(read, column, "states")
    if (unnamed := (state == "").to_numpy()).any():
        time = read.time[unnamed][0]
        raise InputError(f"The reading at time {time:g} has no {state.name!r}. Fill it in.")
    return read._replace(notes=[*found.notes, f"States: {listing(state.unique())}, by {column!r}."])


def up_to_peaks(found: Measurements) -> Measurements:
    """Keep each series up to its highest point."""
    points, peaks = _points(found), {}
    for name, rows in points.dropna().groupby("series"):
        # A running median, so that a bubble is no peak. Of equal heights, the last counts.
        steady = rows.groupby("time")["value"].median().rolling(5, 1, center=True).median()
        # A series that never rose by a tenth stays whole, to be judged as it is.
        rose = steady.max() - steady.iloc[0] > 0.1 * abs(steady.max())
        peaks[name] = steady.iloc[::-1].idxmax() if rose else np.inf
    late = (points["time"] > points["series"].map(peaks)).to_numpy()
    return _keeping(found, ~late, f"Left out: {late.sum()} points after the peak of their series.")


def _points(found: Measurements) -> pd.DataFrame:
    return pd.DataFrame({"time": found.time, "value": found.value, "series": found.series})
