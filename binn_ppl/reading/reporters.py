"""Further channels, such as GFP, which go with the readings of size row by row."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError, listing
from binn_ppl.reading.columns import Marks, numbers_in
from binn_ppl.reading.measurements import Measurements
from binn_ppl.reading.selection import label_column


def column_of(name: str) -> str:
    """Under which a reporter travels with the labels."""
    return f"reporter: {name}"


def with_reporter(
    found: Measurements, name: str, marks: Marks, channel: Callable[[], Measurements]
) -> Measurements:
    """From the column of this name, or else from that ``channel``."""
    notes: list[str] = []
    if name.casefold() in map(str.casefold, found.labels):
        values = numbers_in(label_column(found, name, "reporter"), marks)
    else:
        try:
            values, notes = _at_the_same_times(found, other := channel(), name)
        except InputError as error:
            raise InputError(f"For the reporter {name!r}: {error}") from error
        if np.array_equal(other.value, found.value, equal_nan=True):
            raise InputError(f"The reporter {name!r} is the channel of the sizes. Name another.")
    labels = found.labels.assign(**{column_of(name): values.astype(str)})
    return found._replace(labels=labels, notes=[*found.notes, f"Reporter: {name!r}.", *notes])


def less_blanks(found: Measurements, is_blank: np.ndarray) -> Measurements:
    """With the mean light of the blanks taken from each reporter."""
    changed = {}
    for name in (x for x in found.labels if x.startswith(column_of(""))):
        light = pd.Series(found.labels[name].to_numpy(float), found.time)
        if len(medium := light[is_blank].dropna().groupby(level=0).mean()):
            changed[name] = (light.to_numpy() - np.interp(found.time, medium.index, medium)).astype(
                str
            )
    return found._replace(labels=found.labels.assign(**changed))


def _at_the_same_times(
    found: Measurements, other: Measurements, name: str
) -> tuple[np.ndarray, list[str]]:
    """Each reading of the channel is moved, along its curve, to the nearest reading of size."""
    values, moved = np.full(len(found.time), np.nan), 0.0
    read = pd.DataFrame({"time": other.time, "value": other.value, "series": other.series}).dropna()
    curves = {key: rows.groupby("time")["value"].mean() for key, rows in read.groupby("series")}
    for key, rows in found.series.groupby(found.series).indices.items():
        if key not in curves or np.isnan(found.value[rows]).all():
            continue
        rows = rows[np.argsort(found.time[rows], kind="stable")]
        own, theirs = found.time[rows], curves[key].index.to_numpy()
        if min(own[-1], theirs[-1]) - max(own[0], theirs[0]) < min(map(np.ptp, (own, theirs))) / 2:
            raise InputError(
                f"it was read at other times, {theirs[0]:.4g} to {theirs[-1]:.4g}, than the sizes "
                f"were, {own[0]:.4g} to {own[-1]:.4g}. Check that they are of one run."
            )
        nearest = np.interp(theirs, own, np.arange(len(own))).round().astype(int)
        values[rows[nearest]] = np.interp(own[nearest], theirs, curves[key])
        moved = max(moved, np.abs(own[nearest] - theirs).max(), np.ptp(own) - np.ptp(theirs))
    if np.isnan(values).all():
        raise InputError(f"it has other series than the sizes have: {listing(curves, 4)}.")
    note = (
        f"Note: {name!r} was read at other times than the sizes, by up to {moved:.3g} "
        f"{found.time_unit}".rstrip()
        + ". It is interpolated where both were read."
    )
    return values, [note] * bool(moved > np.ptp(found.time) / 1000)
