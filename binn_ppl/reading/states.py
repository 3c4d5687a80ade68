"""Reading several states from a column for each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.data.events import COLUMNS
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, listing


def state_column(states: Any, value: Any, until_peak: bool) -> str | None:
    """The one column that names the state of each row, if that is what ``states`` is."""
    if states is None:
        return None
    if not (columns := _by_name(states)) or until_peak:
        raise InputError("states= needs one column or more, and does not go with until_peak=True.")
    if value is not None and len(columns) > 1:
        raise InputError("states= names the columns of values here. Leave value= out.")
    return None if value is None else next(iter(columns.values()))


def _by_name(states: str | Sequence[str] | Mapping[str, str]) -> Mapping[str, str]:
    if isinstance(states, Mapping):
        return states
    return {str(name): str(name) for name in ([states] if isinstance(states, str) else states)}


def read_states(read: Callable[..., GrowthData], named: Any, sd: Any) -> GrowthData:
    """``read`` takes changes to the options, and reads as if there were one state."""
    states = _by_name(named)
    sds = [sd] * len(states) if sd is None or isinstance(sd, Real) else list(_by_name(sd).values())
    if isinstance(sd, Mapping):
        sds = [sd.get(name) for name in states]
    if len(sds) != len(states):
        raise InputError(f"sd= needs a column for each state: {listing(states)}.")
    parts = {
        k: read(value=column, sd=own) for (k, column), own in zip(states.items(), sds, strict=True)
    }
    series = [
        np.zeros(len(part), int) if part.series_names == [column] else part.series
        for part, column in zip(parts.values(), states.values(), strict=True)
    ]
    first, columns = next(iter(parts.values())), [repr(column) for column in states.values()]
    notes = [
        note
        for note in dict.fromkeys(note for part in parts.values() for note in part.notes)
        if not note.startswith(("Values:", "Left out:")) or not any(x in note for x in columns)
    ]
    notes.append(f"States: {listing(states)}, from the columns {listing(states.values())}.")

    def joined(column: Callable[[GrowthData], np.ndarray]) -> np.ndarray:
        return np.concatenate([column(part) for part in parts.values()])

    # Without a column of series, each part named its only one after its own column.
    lone = {
        x: 0
        for x, part in zip(states.values(), parts.values(), strict=True)
        if part.series_names == [x]
    }
    conditions = events = None
    if first.conditions is not None:
        conditions = pd.concat([part.conditions for part in parts.values()]).rename(index=lone)
    if first.events is not None:
        each = [
            part.events.assign(nth=part.events.groupby(COLUMNS, dropna=False).cumcount())
            for part in parts.values()
            if part.events is not None
        ]
        events = pd.concat(each)
        events["series"] = events["series"].map(lambda name: lone.get(name, name))
        events = events.drop_duplicates().drop(columns="nth")
    return GrowthData(
        joined(lambda part: part.time),
        joined(lambda part: part.value),
        np.concatenate(series),
        group={k: joined(lambda part, k=k: part.groups[k]) for k in first.groups},  # type: ignore[misc]
        source=replace(first.source, value_name="value", notes=tuple(notes)),
        censored=joined(lambda part: part.censored),
        state=np.repeat(list(parts), [len(part) for part in parts.values()]),
        sd=None if sd is None else joined(lambda x: x.value * np.nan if x.sd is None else x.sd),
        events=events,
        conditions=conditions,
    )
