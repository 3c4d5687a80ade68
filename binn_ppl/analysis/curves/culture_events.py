"""A culture's events: those that were given, and the large steps of its path."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from binn_ppl.analysis.curves.culture import CultureCurves
from binn_ppl.data.growth import GrowthData
from binn_ppl.inference.culture.draws import members
from binn_ppl.models.culture.terms import LOG_SIZE, WANDER

# A step is named if it is this many SDs; and this much in the log of the size, or of the rise.
_SDS, _LEAST = 6.0, np.array([0.07, 0.01])
# A hump is named from this share of the rise on.
_FOG = 0.02


class Jump(NamedTuple):
    """Over the points ``first`` to ``last`` of a series' own; in one column of its path."""

    series: int
    column: int
    first: int
    last: int
    time: float


def jumps_of(curves: CultureCurves) -> list[Jump]:
    """Between one reading and the next."""
    mode, steps, found = curves.posterior.middle, curves.priors.steps, []
    variance = (steps.scale * np.exp(np.append(mode.state.spreads, 0))[steps.spread]) ** 2
    for series in range(int(curves.priors.jumps) * (curves.points.series.max() + 1)):
        own = members(curves.points, series)
        read, time = np.flatnonzero(curves.points.row[own] >= 0), curves.points.time[own]
        moved, usual = (
            np.diff(np.cumsum(x[own, :2], axis=0)[read], axis=0) for x in (mode.steps, variance)
        )
        large = (moved**2 > _SDS**2 * usual) & (np.abs(moved) > _LEAST * [1, curves.frame.rise])
        for at, column in np.argwhere(large):
            when = float(f"{curves.scaling.time_out(time[read[at : at + 2]].mean()):.13g}")
            found.append(Jump(series, column, read[at], read[at + 1], when))
    return found


def fog_until(curves: CultureCurves) -> float | None:
    """The time by which a hump of the background had gone, if one came and went before the rise."""
    mode, early = curves.posterior.middle, curves.points.time < curves.frame.rises + 1
    own = np.flatnonzero(early & (curves.points.series == 0))
    height = mode.readings.level[own] - np.exp(mode.state.path[own, LOG_SIZE])
    height -= max(height[0], height[-1])
    if height.max() < _FOG * curves.frame.rise or not (
        curves.shown["fog"] or curves.shown["wander"]
    ):
        return None
    return float(curves.scaling.time_out(curves.points.time[own][height > height.max() / 10][-1]))


def events_of(data: GrowthData, curves: CultureCurves) -> Iterator[tuple[Any, ...]]:
    """Each one's time, kind, draws of its amount, series, duration, and whether it was found."""
    names, unit = np.unique(data.series).tolist(), curves.scaling.value_unit
    lone = len(names) > 1 and not curves.has_replicates
    jumps, until = jumps_of(curves), fog_until(curves)
    for series in range(curves.points.series.max() + 1):
        points, name = curves.points_of(series), None if lone else names[series]
        for at in np.flatnonzero(points.event >= 0):
            time, kind, amount = data.events.iloc[points.event[at]][["time", "kind", "amount"]]  # type: ignore[union-attr]
            rows = np.full(curves.count, amount)
            if np.isnan(amount):
                paths = curves.paths(series)
                before, after = unit * paths.living[:, at - 1 : at + 1].T
                step = unit * np.diff(paths.states[:, at - 1 : at + 1, WANDER])[:, 0]
                rows = {
                    "multiply": after / before,
                    "add": after - before,
                    "set": after,
                    "step": step,
                }[kind]
            yield time, kind, rows, name, 0.0, False
        if until is not None:
            yield data.time.min(), "fog", None, name, until - data.time.min(), True
        for jump in (x for x in jumps if x.series == series):
            paths, between = curves.paths(series), slice(jump.first, jump.last + 1)
            moved = np.diff(paths.states[:, [jump.first, jump.last], jump.column])[:, 0]
            if jump.column == LOG_SIZE:
                # It fell at any time between the readings, and the rate differs on its two sides.
                when = np.random.default_rng(curves.settings.seed).uniform(size=curves.count)
                rate = when * paths.rate[:, jump.first] + (1 - when) * paths.rate[:, jump.last]
                grown = rate * np.ptp(points.time[between])
                given = points.log_factor[between][1:].sum()
                yield (
                    jump.time,
                    "multiply",
                    np.exp(np.minimum(moved - grown - given, 30)),
                    name,
                    0.0,
                    True,
                )
            else:
                yield jump.time, "step", unit * moved, name, 0.0, True
