"""A fit's events, given or found, each with its amount."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.analysis.curves import bands, culture_events
from binn_ppl.analysis.curves.culture import CultureCurves
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.outputs.tables import with_interval
from binn_ppl.data.events import events_of
from binn_ppl.data.growth import GrowthData

_COLUMNS = ["time", "kind", "amount", "lower", "upper", "series", "duration", "found"]


def events(fit: Fitted, level: float = 0.95) -> pd.DataFrame:
    """A row for each, in the order of time."""
    bands.check_level(level)
    data, curves, table = fit.data, fit.curves, []
    if isinstance(curves, CultureCurves):
        for time, kind, rows, *rest in culture_events.events_of(data, curves):
            table.append([time, kind, *with_interval(fit, rows, level), *rest])
    for time, kind, rows, series in [*_changes(data, curves), *_steps(data, curves)]:
        ends = with_interval(fit, rows, level)
        table.append([time, kind, *ends, series, 0.0, data.events is None])
    fogged = curves.estimate.stats.get("fogged", np.zeros(len(data))).astype(bool)
    for name in pd.unique(data.series[fogged]).tolist():
        time = data.time[fogged & (data.series == name)]
        table.append([time.min(), "fog", *[np.nan] * 3, name, np.ptp(time), True])
    return pd.DataFrame(table, columns=_COLUMNS).sort_values(
        "time", kind="stable", ignore_index=True
    )


def _steps(data: GrowthData, curves: Curves) -> Iterator[tuple[float, str, np.ndarray, Any]]:
    names, scaling = np.unique(data.series).tolist(), curves.scaling
    for k, (time, start, mean, sd) in enumerate(zip(*curves.inputs.steps or (), strict=True)):
        rows = scaling.value_unit * (mean + sd * curves.rows["steps"][:, k])
        yield _time(data, curves, time), "step", rows, None if start < 0 else names[start]


def _changes(data: GrowthData, curves: Curves) -> Iterator[tuple[float, str, np.ndarray, Any]]:
    """One that was found lies anywhere between two readings, and its amount depends on where."""
    if (legs := curves.inputs.legs) is None:
        return
    names, begins = np.unique(data.series).tolist(), np.asarray(legs.begin)
    later = np.flatnonzero(np.isfinite(begins))
    times, starts = curves.scaling.time_out(begins[later]), np.asarray(legs.start)[later]
    instant = 1e-9 * curves.scaling.time_unit
    sizes = (curves.living(times + way * instant, starts).T for way in (-1, 1))
    when = np.random.default_rng(curves.settings.seed).choice([-1, 1], curves.count)
    when[: curves.has_mode] = 0
    for leg, start, before, after in zip(later, starts, *sizes, strict=True):
        time, kind, name = _time(data, curves, float(legs.begin[leg])), "multiply", names[start]
        if data.events is None:
            own = data.time[data.series == name]
            rates = curves.law(np.array([before[0], after[0]]))[0]
            after = after * np.exp(np.diff(rates) * when * (own[own > time].min() - time))
        else:
            given = events_of(data.events, [name])
            given = given[(given["time"] == time) & (given["kind"] != "step")]
            nth = np.sum((starts == start) & (legs.begin[later] == legs.begin[leg]) & (later < leg))
            kind, amount = given.iloc[nth][["kind", "amount"]]
            if legs.given[leg]:
                yield time, kind, np.full(curves.count, amount), name
                continue
        yield (
            time,
            kind,
            {"multiply": after / before, "add": after - before, "set": after}[kind],
            name,
        )


def _time(data: GrowthData, curves: Curves, scaled: float) -> float:
    """In the user's units, and exactly as it was given."""
    time = float(curves.scaling.time_out(scaled))
    return time if data.events is None else min(data.events["time"], key=lambda x: abs(x - time))
