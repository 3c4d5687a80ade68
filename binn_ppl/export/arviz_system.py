"""The fit of a system as ArviZ's own object."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from binn_ppl.analysis import tails
from binn_ppl.analysis.coupled.fitted import FittedSystem
from binn_ppl.errors import FitWarning
from binn_ppl.export.arviz_export import NOT_A_POSTERIOR, Variables, group_of, native
from binn_ppl.inference.nuts import SAMPLE_STATS

_GRID = 50


def to_arviz(fit: FittedSystem) -> Any:
    """The summary's rows, and the states and functions through each series' times."""
    settings, data, curves, outline = fit.settings, fit.data, fit.curves, fit.outline
    points = {"point": np.arange(len(data))}
    coords = points | {"series": np.array(data.series_names), "state": np.array(fit.system.states)}

    def group(variables: Variables) -> xr.Dataset:
        return group_of(variables, settings, coords, fit.band)

    posterior: Variables = {
        name: ([], curves.sampled(quantity.rows).draws)
        for name, quantity in fit.quantities.items()
        if quantity.rows is not None and np.ptp(quantity.rows) > 0
    }
    steps = np.linspace(0, outline.time.shape[1] - 1, _GRID).astype(int)
    times, along = outline.time[:, steps], ["series", "step"]
    states = np.stack([curves.all_states(time, k) for k, time in enumerate(times)], axis=2)
    posterior["trajectory"] = ["state", *along], curves.sampled(states).draws
    calls = curves.arguments(times.ravel(), outline.course[:, steps].reshape(times.size, -1))
    for name, given in calls.items():
        values = curves.sampled(curves.function(name, given[:, 0].T)).draws
        posterior[f"function[{name}]"] = along, values.reshape(-1, *times.shape)
    labels = {"time": data.time, "series": data.series, "state": coords["state"][outline.state]}
    groups = {
        "posterior": group(posterior).assign_coords(t=(along, times)),
        "observed_data": xr.Dataset({"value": ("point", data.value.copy())}, points),
        "constant_data": xr.Dataset({k: ("point", x.copy()) for k, x in labels.items()}, points),
    }
    if settings.ensemble:
        warnings.warn(NOT_A_POSTERIOR, FitWarning, stacklevel=3)
        return native(groups)
    levels = curves.level(data.time, data.series_index, outline.state)
    densities = curves.sampled(curves.log_likelihood(levels)).draws
    followed = fit.estimate.stats.get("leverage", np.full(1, np.inf)).sum()
    if settings.guide != "nuts" and not tails.are_sound(densities, followed):
        warnings.warn(tails.UNSOUND, FitWarning, stacklevel=3)
    groups["log_likelihood"] = group({"value": (["point"], densities)})
    new = np.where(outline.counts, curves.new_readings(levels, outline.state), 0)
    groups["posterior_predictive"] = group({"value": (["point"], new)})
    if settings.guide == "nuts":
        stats = fit.estimate.stats
        groups["sample_stats"] = group({name: ([], stats[name].ravel()) for name in SAMPLE_STATS})
    return native(groups)
