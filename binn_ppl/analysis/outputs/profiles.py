"""The curves of a fit of profiles, as datasets and as one table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.draws import Sampled
from binn_ppl.analysis.curves.predictive import new_observations
from binn_ppl.analysis.fits.space import FittedProfiles
from binn_ppl.analysis.outputs import tables
from binn_ppl.analysis.quantities.space import (
    GRID,
    d_is_determined,
    g_is_determined,
    spatial_quantities,
)
from binn_ppl.errors import InputError
from binn_ppl.models.part import required

Profile = ArrayLike | Callable[[np.ndarray], ArrayLike] | None

_MOST_TIMES, _MOST_POSITIONS = 9, 200
# How many spans of the data a profile may be carried on for.
_FURTHEST = 32


def law(
    fit: FittedProfiles, name: str, u: ArrayLike | None, level: float, series: Any = None
) -> xr.Dataset:
    """One of ``diffusivity``, ``growth_law`` and ``noise_sd``."""
    curves = fit.curves if series is None else fit.curves.of([fit.start_of(series)])
    seen = fit.values.support
    size = np.linspace(*seen, GRID) if u is None else bands.grid("u", u)
    if name == "diffusivity":
        rows, supported = curves.diffusivity(size), d_is_determined(curves, size, seen)
    elif name == "growth_law":
        rows, supported = curves.law(size), g_is_determined(curves, size, seen)
    else:
        fit.need_noise_model(name)
        rows, supported = curves.sd(size), (size >= seen[0]) & (size <= seen[1])
    return bands.dataset(name, "u", size, curves.sampled(rows), supported, level, fit.band)


def by_series(fit: FittedProfiles, level: float) -> pd.DataFrame:
    """Each series' own quantities."""
    rows = {}
    for k, name in enumerate(fit.data.series_names):
        own = spatial_quantities(fit.curves.of([k]), fit.values.support)
        rows[name] = tables.quantity_columns(tables.table_of(fit, own, level), list(own))
    return pd.DataFrame.from_dict(rows, orient="index").reset_index(names="series")


def _few(values: np.ndarray, most: int) -> np.ndarray:
    distinct = np.unique(values)
    return distinct if len(distinct) <= most else np.linspace(distinct[0], distinct[-1], most)


def _starts(fit: FittedProfiles, series: Any) -> list[int]:
    return list(range(len(fit.data.series_names))) if series is None else [fit.start_of(series)]


def _over_a_grid(
    fit: FittedProfiles,
    name: str,
    asked: tuple[ArrayLike | None, ArrayLike | None],
    first: float,
    level: float,
    work: Callable[[np.ndarray, np.ndarray], Sampled],
) -> xr.Dataset:
    """Along (t, position). One that is ``asked`` for as a single number is no dimension."""
    (t, position), data, space = asked, fit.data, fit.curves.space
    times = _few(data.time[data.time >= first], _MOST_TIMES) if t is None else bands.grid("t", t)
    places = _few(required(data.position), _MOST_POSITIONS)
    places = places if position is None else bands.grid("position", position)
    low, high = float(space.offset), float(space.offset + space.unit)
    if places.min() < low - 1e-9 * (high - low) or places.max() > high + 1e-9 * (high - low):
        raise InputError(f"The positions must lie from {low:g} to {high:g}, the ends of the fit.")
    last = data.time.max() + _FURTHEST * np.ptp(data.time)
    if times.min() < first or times.max() > last:
        raise InputError(
            f"The times must lie from {first:g} to {last:g}. Diffusion cannot be run backwards "
            "from the first profile."
        )
    time, place = (x.ravel() for x in np.meshgrid(times, places, indexing="ij"))
    supported = (time >= data.time.min()) & (time <= data.time.max())
    flat = bands.dataset(name, "t", time, work(time, place), supported, level, fit.band)
    shaped = {
        key: ((*x.dims[:-1], "t", "position"), x.to_numpy().reshape(*x.shape[:-1], len(times), -1))
        for key, x in [*flat.items(), ("supported", flat["supported"])]
    }
    found = xr.Dataset(shaped, {"t": times, "position": places}, flat.attrs).set_coords("supported")
    single = [k for k, x in (("t", t), ("position", position)) if x is not None and not np.ndim(x)]
    return found.squeeze(single[-1:])


def trajectory(
    fit: FittedProfiles, t: ArrayLike | None, position: ArrayLike | None, series: Any, level: float
) -> xr.Dataset:
    """The solution of the PDE for one series, or the mean of those of all."""
    curves, starts = fit.curves, _starts(fit, series)

    def work(time: np.ndarray, place: np.ndarray) -> Sampled:
        return curves.sampled(
            np.asarray(sum(curves.profile(time, place, k) for k in starts)) / len(starts)
        )

    return _over_a_grid(
        fit, "trajectory", (t, position), max(map(fit.span, starts))[0], level, work
    )


def predict(
    fit: FittedProfiles, t: ArrayLike | None, position: ArrayLike | None, series: Any, level: float
) -> xr.Dataset:
    """New readings of one series; or of any, each of which then supplies some of the draws."""
    fit.need_noise_model("predict")
    curves, starts = fit.curves, _starts(fit, series)

    def work(time: np.ndarray, place: np.ndarray) -> Sampled:
        levels, estimate = np.empty((curves.count, len(time))), 0.0
        for turn, start in enumerate(starts):
            own = curves.profile(time, place, start, wandering=True)
            levels[turn :: len(starts)] = own[turn :: len(starts)]
            estimate = estimate + curves.sampled(own).estimate / len(starts)
        drawn = new_observations(curves, levels, curves.sd(levels), at_least=1000)
        return Sampled(np.asarray(estimate), drawn)

    return _over_a_grid(
        fit, "prediction", (t, position), max(map(fit.span, starts))[0], level, work
    )


def simulate(
    fit: FittedProfiles,
    t: ArrayLike | None,
    u0: Profile,
    position: ArrayLike | None,
    series: Any,
    level: float,
) -> xr.Dataset:
    """The solution from a fitted start, or from ``u0`` at the earliest of ``t``."""
    curves, space = fit.curves, fit.curves.space
    if curves.inputs.mesh is None:
        raise InputError("simulate solves the learned laws of preset='auto'. Use trajectory.")
    if u0 is None:
        return trajectory(fit, t, position, series, level)
    nodes = np.asarray(space.offset + space.unit * curves.inputs.mesh.nodes)

    def work(time: np.ndarray, place: np.ndarray) -> Sampled:
        places = place[time == time[0]]
        first = bands.grid("u0", u0(nodes) if callable(u0) else u0)
        if first.min() < 0 or len(first) not in (1, len(nodes if callable(u0) else places)):
            raise InputError(
                "u0 must be a size from zero up for each position, or a function of it."
            )
        if len(first) > 1 and not callable(u0):
            first = np.interp(nodes, np.sort(places), first[np.argsort(places)])
        return curves.sampled(curves.simulated(time, place, np.broadcast_to(first, nodes.shape)))

    return _over_a_grid(fit, "trajectory", (t, position), fit.data.time.min(), level, work)


def table(fit: FittedProfiles, level: float) -> pd.DataFrame:
    """Each series' profiles, and the laws, as one long table."""
    names = ["diffusivity", "growth_law", *["noise_sd"] * bool(fit.settings.noise_parts)]
    found = [(name, trajectory(fit, None, None, name, level)) for name in fit.data.series_names]
    found += [(None, law(fit, name, None, level)) for name in names]
    parts = [
        x.drop_vars("draws").to_dataframe().reset_index().assign(curve=x.curve, series=series)
        for series, x in found
    ]
    columns = ["curve", "series", "t", "position", "u", "estimate", "lower", "upper", "supported"]
    return pd.concat(parts, ignore_index=True)[columns]
