"""A system's numbers as tables."""

import numpy as np
import pandas as pd

from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import system_datasets, tables
from binn_ppl.data.events import KINDS, checked_events
from binn_ppl.errors import InputError
from binn_ppl.models.part import required
from binn_ppl.models.systems import schedule
from binn_ppl.models.systems.constants import own_constants


def starts(fit: FittedSystem, level: float) -> pd.DataFrame:
    """Each state at each series' start. One that is undetermined has no number."""
    rows = {}
    for own, series in enumerate(fit.data.series_names):
        first = fit.curves.all_states(np.array(fit.span(own)[:1]), own)[:, :, 0]
        for k, state in enumerate(fit.system.states):
            column = None if fit.is_open(k) else first[:, k]
            rows[series, state] = tables.with_interval(fit, column, level)
    index = pd.MultiIndex.from_tuples(rows, names=["series", "state"])
    return pd.DataFrame(list(rows.values()), index, tables.ENDS)


def by_series(fit: FittedSystem, level: float) -> pd.DataFrame:
    """A row for each series, with its conditions and its own value of each learned constant."""
    system, curves, rows = fit.system, fit.curves, []
    for own in range(len(fit.data.series_names)):
        sites = own_constants(system, curves.rows, curves.inputs, own, np)
        rows.append(
            {
                name + suffix: end
                for k, (name, prior) in enumerate(system.learned.items())
                for suffix, end in zip(
                    tables.SUFFIXES.values(),
                    tables.with_interval(fit, prior.value(sites[:, k]), level),
                    strict=True,
                )
            }
        )
    facts = fit.facts.reset_index(drop=True)
    facts.insert(1, "points", np.bincount(fit.data.series_index))
    return pd.concat([facts, pd.DataFrame(rows)], axis=1)


def events(fit: FittedSystem, level: float) -> pd.DataFrame:
    """The data's events, with an estimate and an interval for each amount that was learned."""
    given = checked_events([], []) if fit.data.events is None else fit.data.events
    table = given.reset_index(drop=True)
    ends = np.repeat(table[["amount"]].to_numpy(float), 3, axis=1)
    for k, row in enumerate(np.flatnonzero(table["amount"].isna())):
        kind, size = (
            KINDS.index(table.at[row, "kind"]),
            required(fit.curves.inputs.schedule).sizes[k],
        )
        drawn = schedule.learned_amounts(kind, size, fit.curves.rows[schedule.SITE][:, k])
        ends[row] = tables.with_interval(fit, drawn, level)
    table = table.assign(amount=ends[:, 0], lower=ends[:, 1], upper=ends[:, 2], found=False)
    return table[
        ["time", "kind", "amount", "lower", "upper", "series", "state", "duration", "found"]
    ]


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
        for k, state in enumerate(fit.system.outputs):
            curve = system_datasets.trajectory(
                fit, np.unique(fit.orbits.time[own]), k, series, level
            )
            found.append(({"curve": "trajectory", "name": state, "series": series}, curve))
        for name in fit.system.functions:
            curve = system_datasets.along_course(fit, name, own, level)
            found.append(({"curve": "function", "name": name, "series": series}, curve))
    for k, state in enumerate(fit.system.outputs):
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
