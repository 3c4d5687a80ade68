"""The points at which a culture's path is an unknown: readings, events, and steps between them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from binn_ppl.compiling import padded_length
from binn_ppl.data.events import events_of
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError
from binn_ppl.models.culture.frame import PLAIN, Frame, climb, median_curve, sketched
from binn_ppl.models.settings import Settings

# In e-folding times, once it is divided by the setting ode_steps.
_LONGEST_STEP = 14.4
# The logarithm of nothing, kept finite for its gradient's sake.
NEVER = -700.0
# The SD of the logarithm of a size that is known.
KNOWN_TO = 1e-4
# The series that stands for replicates. It has no readings.
TYPICAL = -1


class Points(NamedTuple):
    """Series after series, in the order of time. A point need have no reading.

    Attributes
    ----------
    time, step, first, series
        The point's time, how long after the last it is, whether it starts a series, and which.
    row, value, bound, sd
        Its reading's position in the data, or -1; the reading; its censoring; and any stated SD.
    known
        The size there, if it is known, or 0.
    event, log_factor, log_added, removed, shift
        Its event's position in the data's, or -1; and what that does to the size, and the reading.
    unknown
        Along (point, 2): 1 where an event's effect on the size, or on the reading, is learned.
    sketch, rises
        The series' readings, smoothed; and when their rise becomes plain.
    """

    time: Any
    step: Any
    first: Any
    series: Any
    row: Any
    value: Any
    bound: Any
    sd: Any
    known: Any
    event: Any
    log_factor: Any
    log_added: Any
    removed: Any
    shift: Any
    unknown: Any
    sketch: Any
    rises: Any

    @property
    def starts(self) -> Any:
        """1 at the first point of each series that was read."""
        return self.first * (self.series != TYPICAL) * 1.0

    def at(self, picked: Any) -> "Points":
        return Points(*(column[picked] for column in self))

    def padded(self) -> "Points":
        """With points at which nothing happens, so that fits share compiled code."""
        spare = padded_length(len(self.time)) - len(self.time)
        last = self.at(np.full(spare, -1))
        kept = {name: getattr(last, name) for name in ("series", "sketch", "rises")}
        return _joined([self, bare(last.time)._replace(**kept)])


def bare(time: np.ndarray) -> Points:
    """Points at which nothing is read, and nothing happens."""
    zeros, absent = np.zeros(len(time)), np.full(len(time), -1)
    return Points._make([zeros] * len(Points._fields))._replace(
        time=time,
        first=zeros.astype(bool),
        series=zeros.astype(int),
        row=absent,
        event=absent,
        log_added=zeros + NEVER,
        unknown=np.zeros((len(time), 2)),
    )


def points_of(data: GrowthData, path: np.ndarray, frame: Frame, settings: Settings) -> Points:
    """``path`` says which culture each reading is of. Several also get a `TYPICAL` one."""
    known_start, longest = settings.known_start, _LONGEST_STEP / settings.ode_steps
    time, value = frame.scaling.time_in(data.time), frame.scaling.value_in(data.value)
    stated = 0 * value if data.sd is None else np.nan_to_num(data.sd) / frame.value_unit
    readings = bare(time)._replace(
        row=np.arange(len(data)), value=value, sd=stated, bound=data.censored.astype(float)
    )
    known = bare(frame.scaling.time_in(known_start[:1] if known_start else []))
    known = known._replace(known=frame.scaling.value_in(known_start[1:] if known_start else []))

    each = []
    for series, rows in pd.Series(path).groupby(path).indices.items():
        events = _of_events(data, np.unique(data.series[rows]).tolist(), frame)
        sketch = sketched(time[rows], value[rows])
        each.append(
            _of_a_series(series, [readings.at(rows), known], events, sketch, frame, longest)
        )
    if len(each) > 1:
        events, typical = _of_events(data, [], frame), median_curve(time, value, path)
        events = events.at(~events.unknown.any(axis=1))
        each.append(_of_a_series(TYPICAL, [], events, typical, frame, longest))
    return _joined(each)


def _joined(parts: Sequence[Points]) -> Points:
    return Points(*map(np.concatenate, zip(*parts, strict=True)))


def _of_a_series(
    series: Any,
    read: list[Points],
    events: Points,
    sketch: Sequence[np.ndarray],
    frame: Frame,
    longest: float,
) -> Points:
    taken = np.concatenate([[], *(part.time for part in read)]).round(9)
    times = np.unique(np.concatenate([[0, frame.span], taken, events.time]).round(9))
    counts = np.append(0, np.cumsum(np.ceil(np.diff(times) / longest)))
    filled = np.interp(np.arange(counts[-1] + 1), counts, times)
    # An event is a step of no length, which follows any other point at its time.
    points = _joined([*read, bare(filled[~np.isin(filled, taken)]), events])
    order = np.argsort(points.time.round(9), kind="stable")
    # Between sparse readings a culture grows by a factor, and not by an amount.
    time, below = points.time[order], min(sketch[1].min(), 0) - frame.scatter
    level = np.exp(np.interp(time, sketch[0], np.log(sketch[1] - below))) + below
    height = climb(level - frame.lowest)
    return points.at(order)._replace(
        step=np.diff(time.round(9), prepend=0),
        first=order == order[0],
        series=np.full(len(order), series),
        sketch=level,
        rises=np.full(len(order), np.interp(PLAIN * frame.rise, height, time)),
    )


def _of_events(data: GrowthData, names: list[Any], frame: Frame) -> Points:
    if data.events is None:
        return bare(np.zeros(0))
    events = events_of(data.events.reset_index(drop=True), names)
    events = events[events["time"].between(data.time.min(), data.time.max(), "left")]
    kind, amount = events["kind"].to_numpy(str), events["amount"].to_numpy(float)
    known, size, step = (
        np.isfinite(amount),
        np.nan_to_num(amount) / frame.value_unit,
        kind == "step",
    )
    if (twice := events["time"][~step].duplicated() & ~known[~step]).any():
        raise InputError(
            f"Two events at time {events['time'][~step][twice].iloc[0]:g} cannot be told apart. "
            "Give the second an amount, or make them one."
        )
    factor = np.select([known & (kind == "multiply"), known & (kind == "set")], [amount, 0], 1)
    with np.errstate(divide="ignore"):
        logs = np.log([factor, np.where(np.isin(kind, ["add", "set"]), size.clip(0), 0)])
    return bare(frame.scaling.time_in(events["time"]))._replace(
        event=events.index.to_numpy(int),
        log_factor=logs[0].clip(NEVER),
        log_added=logs[1].clip(NEVER),
        removed=(kind == "add") * (-size).clip(0),
        shift=step * size,
        unknown=1.0 * np.column_stack([~known & ~step, ~known & step]),
    )
