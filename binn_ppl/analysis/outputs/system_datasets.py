"""The curves that only a system has, or that it takes other arguments for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import datasets
from binn_ppl.analysis.outputs.datasets import DEFAULT_GRID
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.models.equations.terms import TIME


def noise_sd(fit: FittedSystem, u: ArrayLike | None, state: Any, level: float) -> xr.Dataset:
    """The size of one state's noise."""
    fit.need_noise_model("noise_sd")
    k, values = fit.measured_state(state), fit.values
    seen = values.fitted[values.counts & (values.state == k)]
    size = bands.spanning(seen.min(), seen.max(), DEFAULT_GRID) if u is None else bands.grid("u", u)
    inside = (size >= seen.min()) & (size <= seen.max())
    sampled = fit.curves.sampled(fit.curves.sd(size, k))
    return bands.dataset("noise_sd", "u", size, sampled, inside, level, fit.band)


def trajectory(
    fit: FittedSystem, t: ArrayLike | None, state: int, series: Any, level: float
) -> xr.Dataset:
    """One state or observable. By default, the times are dense wherever an event falls."""
    own = fit.start_of(series)
    if t is None and fit.curves.inputs.schedule is not None:
        t = np.unique(fit.orbits.time[own])
    found = datasets.trajectory(fit, t, level, series, state)
    return found.assign_coords(supported=found["supported"] & (not fit.is_open(state)))


def function(fit: FittedSystem, name: str, given: Mapping[str, Any], level: float) -> xr.Dataset:
    """An unknown function at these inputs; or without any, where the data went."""
    if name not in fit.system.functions:
        raise unknown("function", name, fit.system.functions)
    inputs = fit.system.functions[name].inputs
    if not given and len(inputs) > 1:
        return along_course(fit, name, 0, level)
    visited = fit.orbits.visited[name]
    given = given or {inputs[0]: np.linspace(visited.min(), visited.max(), DEFAULT_GRID)}
    spelt = {key.casefold(): key for key in inputs} | {
        word: key for key in inputs if key in TIME for word in TIME
    }
    named = {key if key in inputs else spelt.get(key.casefold()): x for key, x in given.items()}
    if named.keys() != set(inputs):
        raise InputError(f"{name!r} takes {listing(inputs)}, but was given {listing(given)}.")
    grids = [bands.grid(key, named[key]) for key in inputs]
    if len({len(grid) for grid in grids} - {1}) > 1:
        raise InputError("Give each input one number, or as many as the others: they go in pairs.")
    points = np.array(np.broadcast_arrays(*grids))
    varied = [k for k, grid in enumerate(grids) if len(grid) > 1] or [0]
    one = len(varied) == 1
    dimension, axis = (
        (inputs[varied[0]], points[varied[0]]) if one else ("point", np.arange(points.shape[1]))
    )
    return _function_dataset(fit, name, dimension, axis, points, level)


def along_course(fit: FittedSystem, name: str, series: int, level: float) -> xr.Dataset:
    """A function through the times of one series, at its fitted states."""
    at = fit.orbits.distinct(series)
    time, points = fit.orbits.time[series, at], fit.orbits.arguments[name][series, at, 0].T
    return _function_dataset(fit, name, "t", time, points, level)


def _function_dataset(
    fit: FittedSystem, name: str, dimension: str, axis: np.ndarray, points: np.ndarray, level: float
) -> xr.Dataset:
    sampled, inside = (
        fit.curves.sampled(fit.curves.function(name, points)),
        fit.orbits.supports(name, points),
    )
    found = bands.dataset(name, dimension, axis, sampled, inside, level, fit.band)
    inputs = zip(fit.system.functions[name].inputs, points, strict=True)
    return found.assign_coords({k: (dimension, x) for k, x in inputs if k not in found.variables})
