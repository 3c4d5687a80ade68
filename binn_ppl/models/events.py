"""From a list of events to the records that the model reads."""

from collections.abc import Sequence

import numpy as np

from binn_ppl.data import limits
from binn_ppl.errors import InputError
from binn_ppl.models.inputs import Legs, Steps
from binn_ppl.models.preprocessing.readings import Event
from binn_ppl.models.preprocessing.scaling import Scaling


def need_own_starts(events: Sequence[Event]) -> bool:
    """Whether each series must have its own curve. Only a step in all of them needs none."""
    return any(event.kind != "step" or event.series >= 0 for event in events)


def legs_of(events: Sequence[Event], starts: int, scaling: Scaling) -> Legs | None:
    """Those of this many starts, if any event changes a size."""
    legs = [[start, -np.inf, np.inf, start, False, 1.0, 0.0] for start in range(starts)]
    last = list(range(starts))
    for time, kind, amount, series in (event for event in events if event.kind != "step"):
        at, given = float(scaling.time_in(time)), not np.isnan(amount)
        added = amount / scaling.value_unit
        change = {"multiply": (amount, 0.0), "add": (1.0, added), "set": (0.0, added)}[kind]
        for start in range(starts) if series < 0 else [series]:
            if not given and legs[last[start]][1] == at:
                raise InputError(
                    f"Two events at time {time:g} cannot be told apart. Give the second an amount, "
                    "or make them one."
                )
            legs[last[start]][2] = at
            legs.append([start, at, np.inf, last[start], given, *(change if given else (1.0, 0.0))])
            last[start] = len(legs) - 1
    if len(legs) == starts:
        return None
    remedy = "Fit each series alone, or a shorter time."
    limits.enforce(len(legs), limits.SERIES_WITH_OWN_START, "stretches between events", remedy)
    return Legs(*map(np.array, zip(*legs, strict=True)))


def steps_of(events: Sequence[Event], scaling: Scaling) -> Steps | None:
    """One whose amount is learned may be about as large as the readings."""
    steps = [event for event in events if event.kind == "step"]
    if not steps:
        return None
    time, _, amount, series = map(np.array, zip(*steps, strict=True))
    mean = np.nan_to_num(amount) / scaling.value_unit
    return Steps(scaling.time_in(time), series, mean, 0.5 * np.isnan(amount))
