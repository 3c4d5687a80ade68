"""Where a system's states go at given sites, and what its unknown functions are given there."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from binn_ppl.compiling import GRID, compiled
from binn_ppl.inference.mode.sensitivity import sensitivity
from binn_ppl.models import evaluation
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings

_EVEN_TIMES = 170
# A dose may peak at once, so times follow each event at these shares of an even step.
_AFTER_AN_EVENT = np.array([1e-6, 0.01, 0.04, 0.1, 0.2, 0.4, 0.7])


class Calls(NamedTuple):
    """For each function: its arguments along (..., call, input), and its values."""

    arguments: dict[str, Any]
    values: dict[str, Any]


def dense_times(first: Any, last: Any, events: Any = None) -> np.ndarray:
    """Along (series, time): even ones, and more at each of the series' ``events``."""
    time = np.linspace(first, last, _EVEN_TIMES, axis=1)
    if events is None:
        return time
    later = (
        np.outer((last - first) / _EVEN_TIMES, [0, *_AFTER_AN_EVENT])[:, None] + events[..., None]
    )
    return np.sort(np.hstack([time, later.reshape(len(time), -1).clip(time[:, :1], time[:, -1:])]))


def orbit_times(inputs: Inputs) -> np.ndarray:
    """`dense_times` of each series, in the model's units."""
    states, schedule = required(inputs.states), inputs.schedule
    if schedule is None:
        return dense_times(states.first, states.last)
    ends = [schedule.end] * bool(np.any(schedule.end > schedule.time))
    return dense_times(states.first, states.last, np.hstack([schedule.time, *ends]))


def sizes_along(params: Params, inputs: Inputs, settings: Settings, time: np.ndarray) -> np.ndarray:
    """The solved states along (series, time, state)."""
    series, node, state = np.indices((*time.shape, required(inputs.states).dimension))
    points = {"time": time[series, node].ravel(), "series": series.ravel(), "state": state.ravel()}
    found = sensitivity(params, inputs._replace(**points), settings, len(inputs.time))[0]
    return np.reshape(found.level, state.shape)


def calls_at(field: Any, time: Array, size: Array) -> Calls:
    """Those that one series' equations and observables make."""
    given = field.arguments(time, size)
    return Calls(given, {name: jax.vmap(field.terms[name])(*x.T) for name, x in given.items()})


@compiled()
def _calls(
    params: Params, series: Array, time: Array, size: Array, inputs: Inputs, *, settings: Settings
) -> Calls:
    law = evaluation.law(params, inputs, settings)
    return jax.vmap(lambda k, t, x: calls_at(law.of(k), t, x))(series, time, size)


def calls_along(
    params: Params, inputs: Inputs, settings: Settings, series: Any, time: Any, size: Any
) -> Calls:
    """At these points, whose states lie along the last axis of ``size``."""
    if not required(settings.system).functions:
        return Calls({}, {})
    shape, pieces = size.shape[:-1], []
    points: list[Any] = [np.broadcast_to(x, shape).ravel() for x in (series, time)]
    points.append(size.reshape(-1, size.shape[-1]))
    bare = Inputs(None, None, states=inputs.states, frames=inputs.frames, levels=inputs.levels)  # type: ignore[arg-type]
    with jax.enable_x64(True):
        for first in range(0, count := len(points[0]), GRID):
            piece = (x[np.minimum(first + np.arange(GRID), count - 1)] for x in points)
            pieces.append(_calls(params, *piece, bare, settings=settings.for_compiling()))
    return jax.tree.map(
        lambda *x: np.concatenate(x)[:count].reshape(*shape, *x[0].shape[1:]), *pieces
    )
