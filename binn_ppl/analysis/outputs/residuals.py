"""How the recorded points sit in the fitted noise."""

import numpy as np
import pandas as pd

from binn_ppl.analysis.curves.predictive import exact_points
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.data.split import SPLIT_NAMES, TRAIN
from binn_ppl.models.likelihood import stated_or


def residuals(fit: Fitted) -> pd.DataFrame:
    """The data with the columns split, fitted, residual and, given a noise model, standardised.

    With process noise, each point is set against its forecast from the points before it.
    """
    values, table = fit.values, fit.data.to_frame()[["time", "value", "series"]]
    fitted, sd = values.expected
    table = table if fit.data.position is None else table.assign(position=fit.data.position)
    own = {"split": _splits(fit), "fitted": fitted, "residual": fit.data.value - fitted}
    if (system := fit.settings.system) is not None:
        own = {"state": np.array(system.outputs)[values.state], "fitted": values.fitted} | own
        if sd is not None:
            sd = own["sd"] = np.where(values.counts, sd, np.nan)
    return table.assign(**own, **{} if sd is None else {"standardised": own["residual"] / sd})


def point_uses(fit: Fitted) -> np.ndarray:
    """How the fit used each point: as "data", as "censored", or "left out"."""
    inexact = np.where(fit.values.counts, "censored", "left out")
    return np.where(exact_points(fit.curves), "data", inexact)


def replicated(fit: Fitted, rows: np.ndarray) -> np.ndarray:
    """Draws of new readings at these points, as standardised residuals."""
    values, (fitted, sd) = fit.values, fit.values.expected
    readings = fit.readings("forecasts", rows)
    drawn = fit.new_readings(*readings, values.state[rows], 1000)
    return (drawn - fitted[rows]) / np.asarray(sd)[rows]


def _splits(fit: Fitted) -> np.ndarray:
    return np.array(SPLIT_NAMES)[fit.estimate.stats.get("role", np.full(len(fit.data), TRAIN))]


def coverage(fit: Fitted) -> pd.DataFrame:
    """Shares within 1 and 2 sigma. In an ensemble each member has its own curve and sigma.

    The row ``paper`` is the paper's measure: member k against all points of series k.
    """
    fit.need_noise_model("coverage")
    data, curves, (fitted, sd) = fit.data, fit.curves, fit.values.expected
    if curves.settings.ensemble:
        fitted = curves.level(data.time)
        sd = stated_or(curves.stated_sds, curves.sd(fitted))
    distance = np.atleast_2d(np.abs(data.value - fitted) / sd)
    splits = _splits(fit)
    parts = {name: distance[:, splits == name] for name in SPLIT_NAMES} | {"all": distance}
    points = {name: part.shape[1] for name, part in parts.items()}
    if curves.settings.ensemble:
        series = curves.estimate.stats["member"] % len(data.series_names)
        own = data.series_index[None] == series[:, None]
        parts["paper"], points["paper"] = distance[own], own.any(axis=0).sum()
    rows = {
        name: (np.mean(part <= 1), np.mean(part <= 2), points[name])
        for name, part in parts.items()
        if part.size
    }
    columns = ["within_1_sd", "within_2_sd", "points"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("split")
