"""A system's states as the data alone suggest them: what a fit needs before it can set out."""

from typing import NamedTuple

import numpy as np

from binn_ppl.models.inputs import Inputs
from binn_ppl.models.likelihood import stated_or
from binn_ppl.models.part import required
from binn_ppl.models.preprocessing.smoothing import medians_by_time

# What an event sets off may be far faster than a step, so nodes follow it at these shares of one.
_AFTER_AN_EVENT = np.array([1 / 64, 1 / 16, 1 / 4])


class Nodes(NamedTuple):
    """Times along (series, node); and for each step, the event that it stands for, or -1.

    An event has two nodes at its time: the states before it, and after.
    """

    time: np.ndarray
    event: np.ndarray


def nodes_of(inputs: Inputs, steps: int) -> Nodes:
    """Even steps across each series, with any breaks and events."""
    states, schedule = required(inputs.states), inputs.schedule
    first, last = np.asarray(states.first)[:, None], np.asarray(states.last)[:, None]
    times = [np.linspace(first[:, 0], last[:, 0], steps + 1, axis=1)]
    times += [] if states.breaks is None else [np.asarray(states.breaks)]
    own = np.zeros((len(first), 0), int)
    if schedule is not None:
        at, end = np.asarray(schedule.time), np.asarray(schedule.end)
        times += [at + share * (last - first) / steps for share in _AFTER_AN_EVENT]
        times += [end] * bool(np.any(end > at)) + [at, at]
        own = np.where((at >= first) & (at < last), np.arange(at.shape[1]), -1)
    time = np.clip(np.hstack(times), first, last)
    event = np.pad(own, [(0, 0), (time.shape[1] - own.shape[1], 0)], constant_values=-1)
    order = np.argsort(time, axis=1, kind="stable")
    return Nodes(np.take_along_axis(time, order, 1), np.take_along_axis(event, order, 1)[:, 1:])


def rough_nodes(inputs: Inputs, times: np.ndarray) -> np.ndarray:
    """Straight lines between the readings, along (series, node, state). Without any, the start."""
    states = required(inputs.states)
    nodes = np.repeat(np.asarray(states.start_guess)[:, None], times.shape[1], axis=1)
    for series, k in np.ndindex(*states.present.shape):
        own = inputs.rows(np.asarray((inputs.series == series) & (inputs.state == k) & inputs.mask))
        if len(own.time):
            # Readings that share a node are averaged, or dense data would give a jagged line.
            nearest = np.abs(np.asarray(own.time)[:, None] - times[series]).argmin(axis=1)
            time, level = (medians_by_time(nearest, np.asarray(x))[1] for x in own[:2])
            least = np.abs(level).min() / 2 if states.positive[k] else -np.inf
            nodes[series, :, k] = np.interp(times[series], time, np.maximum(level, least))
    return nodes


def rough_pace(times: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """How fast each state typically changes. It is taken to cross its range at least once.

    The times are even.
    """
    slopes = np.diff(nodes[:, ::4], axis=1) / np.diff(times[:, ::4], axis=1)[:, :, None]
    return np.maximum(np.sqrt(np.mean(slopes**2, axis=(0, 1))), 1.0)


def rough_sd(inputs: Inputs, level: np.ndarray) -> np.ndarray:
    """The noise of each point at its ``level``, from how far readings lie off their neighbours."""
    time, value, series, state = map(np.asarray, (*inputs[:3], inputs.state))
    sd = np.ones(len(time))
    for k in np.unique(state):
        rows = np.flatnonzero((state == k) & inputs.mask)
        rows = rows[np.lexsort([time[rows], series[rows]])]
        inner = series[rows[:-2]] == series[rows[2:]]
        before, at, after = rows[:-2][inner], rows[1:-1][inner], rows[2:][inner]
        share = (time[at] - time[before] + 1e-9) / (time[after] - time[before] + 2e-9)
        off = np.abs(value[at] - (1 - share) * value[before] - share * value[after]) / 1.25 + 1e-9
        size, floor, relative = np.abs(level), 0.3, 0.1
        if len(at) > 3:
            fits = {low: np.mean(off / (size[at] + low)) for low in (0.003, 0.03, 0.3, 10.0)}
            floor = min(fits, key=lambda low: np.log(fits[low] * (size[at] + low)).mean())
            relative = 1.25 * fits[floor]
        sd[state == k] = (
            np.clip(relative * (1 + floor), 0.005, 0.3) * (size + floor)[state == k] / (1 + floor)
        )
    return stated_or(inputs.sd, sd)
