"""Warnings about a system's starts: one that the data contradict, and one that is left open."""

import numpy as np

from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import listing
from binn_ppl.models.equations.system import System

_SIGMAS, _FACTOR = 3.5, 2.0


def contradicted_start(data: GrowthData, system: System, values: FittedValues) -> dict[str, str]:
    """If starts were given with no time, they hold at the first reading. That may be too late."""
    if system.start_time is not None or not system.starts:
        return {}
    first = np.full(len(data.series_names), np.inf)
    np.minimum.at(first, values.start, data.time)
    follows_the_data = system.dependence[~np.isin(system.states, list(system.starts))].any(axis=0)
    for k, name in enumerate(system.outputs):
        if follows_the_data[k]:
            continue
        rows = values.counts & (values.state == k) & (data.censored == 0)
        own = [np.flatnonzero(rows & (values.start == series)) for series in range(len(first))]
        own = [at[np.argsort(data.time[at], kind="stable")] for at in own if len(at)]
        own = [at for at in own if data.time[at[0]] == first[values.start[at[0]]]]
        against = [at[0] for at in own if _contradicts(data, values, at)]
        if 2 * len(against) > len(own):
            return {
                "start_time": f"The starts put {name!r} at {values.fitted[against[0]]:.3g} at the "
                f"first reading, at time {data.time[against[0]]:g}, but that reads "
                f"{data.value[against[0]]:.3g}. If they hold earlier, every rate is biased. Give "
                "the system the start_time= at which they hold."
            }
    return {}


def _contradicts(data: GrowthData, values: FittedValues, at: np.ndarray) -> bool:
    """A wrong start inflates the fitted noise, so the readings that follow are asked too."""
    time, which = np.unique(data.time[at], return_inverse=True)
    reading, start = np.bincount(which, data.value[at]) / np.bincount(which), values.fitted[at[0]]
    if values.sd is not None and abs(reading[0] - start) > _SIGMAS * values.sd[at[0]]:
        return True
    steps = np.diff([start, *reading[:4]])
    if len(time) < 4 or reading[:4].min() <= 0 or abs(np.sign(steps).sum()) < len(steps):
        return False
    # They move steadily away from the start, and lead back to the first reading and not to it.
    back = np.exp(np.polyfit(time[1:4] - time[0], np.log(reading[1:4]), 1)[1])
    far = not reading[0] / _FACTOR < start < reading[0] * _FACTOR
    return bool(far and abs(back - reading[0]) < abs(back - start) / 2)


def undetermined_states(states: dict[str, bool]) -> dict[str, str]:
    """``states`` have no reading and no start, and are True if the data leave them open."""
    said = []
    if open_ones := [name for name, is_open in states.items() if is_open]:
        said.append(
            f"Undetermined: {listing(open_ones)}, which is neither measured nor given a start. Its "
            "curve, and any constant that trades off against it, rest on a guess."
        )
    if told := [name for name, is_open in states.items() if not is_open]:
        said.append(
            f"The start of {listing(told)} is undetermined but for its effect on the other states, "
            "as it is neither measured nor given."
        )
    remedy = "Give the system starts= for it: a number, or a prior."
    return {"undetermined_state": " ".join([*said, remedy])} if said else {}
