"""An old growth fit's events, and the spreads between its series."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.data.events import events_of
from binn_ppl.data.growth import GrowthData
from binn_ppl.export.legacy.curves import OldCurves
from binn_ppl.export.legacy.draws import DRIFT, roots_of
from binn_ppl.export.legacy.equations import RATE, SIZE, START
from binn_ppl.export.legacy.paths import wandered

NAMED = {"start": START, "rate": RATE, "size": SIZE, "drift": DRIFT}


def events(data: GrowthData, curves: OldCurves) -> Iterator[tuple[Any, ...]]:
    names, found = np.unique(data.series).tolist(), data.events is None
    for event in _changes(data, curves) if "legs" in curves.terms else ():
        yield *event, 0.0, found
    if (steps := curves.terms.get("steps")) is not None:
        amounts = curves.scaling.value_unit * (steps["mean"] + steps["sd"] * curves.rows["steps"])
        for time, start, rows in zip(steps["time"], steps["start"], amounts.T, strict=True):
            name = None if start < 0 else names[start]
            yield _time(data, curves, time), "step", rows, name, 0.0, found
    fogged = curves.estimate.stats.get("fogged", np.zeros(len(data))).astype(bool)
    for name in pd.unique(data.series[fogged]).tolist():
        time = data.time[fogged & (data.series == name)]
        yield time.min(), "fog", None, name, np.ptp(time), True


def _changes(data: GrowthData, curves: OldCurves) -> Iterator[tuple[float, str, np.ndarray, Any]]:
    """One that was found lies anywhere between two readings, and its amount depends on where."""
    names, legs = np.unique(data.series).tolist(), curves.terms["legs"]
    later = np.flatnonzero(np.isfinite(legs["begin"]))
    begins, starts = legs["begin"][later], legs["start"][later]
    times, instant = curves.scaling.time_out(begins), 1e-9 * curves.scaling.time_unit
    sizes = (curves.living(times + way * instant, starts).T for way in (-1, 1))
    when = np.random.default_rng(curves.settings.seed).choice([-1, 1], curves.count)
    when[: curves.has_mode] = 0
    for leg, begin, start, before, after in zip(later, begins, starts, *sizes, strict=True):
        time, kind, amount, name = _time(data, curves, begin), "multiply", np.nan, names[start]
        if data.events is None:
            own = data.time[data.series == name]
            rates = curves.law(np.array([before[0], after[0]]))[0]
            after = after * np.exp(np.diff(rates) * when * (own[own > time].min() - time))
        else:
            given = events_of(data.events, [name])
            given = given[(given["time"] == time) & (given["kind"] != "step")]
            nth = np.sum((starts == start) & (begins == begin) & (later < leg))
            kind, amount = given.iloc[nth][["kind", "amount"]]
        rows = {"multiply": after / before, "add": after - before, "set": after}[kind]
        yield time, kind, np.full(curves.count, amount) if legs["given"][leg] else rows, name


def _time(data: GrowthData, curves: OldCurves, scaled: float) -> float:
    """In the user's units, and exactly as it was given."""
    time = float(curves.scaling.time_out(scaled))
    return time if data.events is None else min(data.events["time"], key=lambda x: abs(x - time))


def spreads(data: GrowthData, curves: OldCurves) -> dict[str, np.ndarray]:
    """Draws of the SD of each effect; or if the series did not differ, of the most it may be."""
    logs, population = curves.estimate.stats["spreads"], curves.terms.get("population")
    found = {name: np.exp(logs[:, column]) for name, column in NAMED.items()}
    if population is None:
        return found
    # The model turns a start into a shift in time at a typical rate, not at the first one.
    first = curves.sampled(curves.grown(data.time.min(keepdims=True), curves.series)).estimate
    rate = curves.sampled(curves.law(first)).estimate[0] * curves.scaling.time_unit
    roots, share = roots_of(logs, population["free"]), rate / population["pace"]
    roots[:, START] = share * roots[:, START] + (1 - share) * roots[:, SIZE]
    return found | dict(zip(NAMED, np.linalg.norm(roots[:, :3], axis=2).T, strict=False))


def drift_factor(data: GrowthData, curves: OldCurves, start: int) -> float:
    """How far a process noise of 1 takes a series from its law: an SD of logs, over time."""
    time, slight = np.linspace(data.time.min(), data.time.max(), 60), np.full(curves.count, 1e-3)
    wander = wandered(curves, time, partial(curves.grown, start=start), time[0], sds=slight)
    return np.sqrt(np.median(np.mean(wander**2, axis=1)) * curves.scaling.time_unit) / slight[0]
