"""A system's numbers as tables."""

import pandas as pd

from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import datasets, system_datasets, tables
from binn_ppl.errors import InputError


def starts(fit: FittedSystem, level: float) -> pd.DataFrame:
    """Each state at each series' first time."""
    rows = {}
    for own, series in enumerate(fit.data.series_names):
        first = fit.curves.all_states(fit.orbits.time[own, :1], own)[:, :, 0]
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
        for (state, other), quantity in fit.effects.items()
        if other is not None
    ]
    return pd.DataFrame(rows, columns=["state", "by", *tables.ENDS, "note"]).set_index(
        ["state", "by"]
    )


def curves(fit: FittedSystem, level: float) -> pd.DataFrame:
    """The states and functions along each series, and the noise laws, as one long table."""
    found = []
    for own, series in enumerate(fit.data.series_names):
        for state in fit.system.states:
            curve = datasets.trajectory(
                fit, fit.orbits.time[own], level, series, fit.state_of(state)
            )
            found.append(({"curve": "trajectory", "name": state, "series": series}, curve))
        for name in fit.system.functions:
            curve = system_datasets.along_course(fit, name, own, level)
            found.append(({"curve": "function", "name": name, "series": series}, curve))
    for k, state in enumerate(fit.system.states):
        if fit.settings.noise_parts and fit.values.is_measured(k):
            curve = system_datasets.noise_sd(fit, None, state, level)
            found.append(({"curve": "noise_sd", "name": state}, curve))
    parts = [
        pd.DataFrame(
            labels | {k: curve[k].to_numpy() for k in ("t", "u", *tables.ENDS) if k in curve}
        )[curve["supported"].to_numpy()]
        for labels, curve in found
    ]
    columns = ["curve", "name", "series", "t", "u", *tables.ENDS]
    return pd.concat(parts, ignore_index=True).reindex(columns=columns)
