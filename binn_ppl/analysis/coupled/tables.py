"""A system's numbers as tables."""

import numpy as np
import pandas as pd

from binn_ppl.analysis import tables
from binn_ppl.analysis.coupled import functions
from binn_ppl.analysis.coupled.fitted import FittedSystem
from binn_ppl.analysis.coupled.quantities import effects
from binn_ppl.data.split import SPLIT_NAMES
from binn_ppl.errors import InputError


def summary(fit: FittedSystem, level: float = 0.95) -> pd.DataFrame:
    return tables.table_of(fit, fit.quantities, level)


def starts(fit: FittedSystem, level: float) -> pd.DataFrame:
    """Each state at each series' first time."""
    rows = {}
    for own, series in enumerate(fit.data.series_names):
        first = fit.curves.all_states(fit.outline.time[own, :1], own)[:, :, 0]
        for state, column in zip(fit.system.states, first.T, strict=True):
            rows[series, state] = tables.with_interval(fit, column, level)
    index = pd.MultiIndex.from_tuples(rows, names=["series", "state"])
    return pd.DataFrame(list(rows.values()), index, tables.ENDS)


def interactions(fit: FittedSystem, level: float) -> pd.DataFrame:
    """How much each state's per-capita rate changes with each unit of each state."""
    if fit.system.has_formula:
        raise InputError("Your equations say how the states interact. See summary and function.")
    rows = [
        [state, other, *tables.with_interval(fit, quantity.rows, level), quantity.note]
        for (state, other), quantity in effects(fit.curves, fit.outline).items()
        if other is not None
    ]
    return pd.DataFrame(rows, columns=["state", "by", *tables.ENDS, "note"]).set_index(
        ["state", "by"]
    )


def residuals(fit: FittedSystem) -> pd.DataFrame:
    """Each point with its fitted level, and its residual in units of sigma."""
    outline, roles = fit.outline, fit.estimate.stats.get("role")
    table = fit.data.to_frame()[["time", "value", "series"]]
    table = table.assign(state=np.array(fit.system.states)[outline.state], fitted=outline.fitted)
    table["split"] = "train" if roles is None else np.array(SPLIT_NAMES)[roles]
    table["residual"] = table["value"] - outline.fitted
    if outline.sd is not None:
        table["sd"] = np.where(outline.counts, outline.sd, np.nan)
        table["standardised"] = table["residual"] / table["sd"]
    return table


def curves(fit: FittedSystem, level: float) -> pd.DataFrame:
    """The states and functions along each series, and the noise laws, as one long table."""
    found = []
    for own, series in enumerate(fit.data.series_names):
        for state in fit.system.states:
            curve = functions.trajectory(fit, fit.outline.time[own], state, series, level)
            found.append(({"curve": "trajectory", "name": state, "series": series}, curve))
        for name in fit.system.functions:
            curve = functions.along_course(fit, name, own, level)
            found.append(({"curve": "function", "name": name, "series": series}, curve))
    for k, state in enumerate(fit.system.states):
        if fit.settings.noise_parts and fit.outline.is_measured(k):
            curve = functions.noise_sd(fit, None, state, level)
            found.append(({"curve": "noise_sd", "name": state}, curve))
    parts = [
        pd.DataFrame(
            labels | {k: curve[k].to_numpy() for k in ("t", "u", *tables.ENDS) if k in curve}
        )[curve["supported"].to_numpy()]
        for labels, curve in found
    ]
    columns = ["curve", "name", "series", "t", "u", *tables.ENDS]
    return pd.concat(parts, ignore_index=True).reindex(columns=columns)
