"""Warnings about the readings themselves: spikes, floors, ceilings and gaps in time."""

import numpy as np

from binn_ppl.analysis.curves import Curves
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.sketch import medians_by_time

# Growth is unseen if one step holds this share of the rise in the log, and ends this near the top.
_MOST_OF_THE_RISE, _NEAR_THE_TOP = 0.6, 0.7
_MOST_NAMED = 3


def reading_flags(data: GrowthData, curves: Curves) -> dict[str, str]:
    """What the fit did not take at face value, each with the place or the level."""
    points, flags = curves.estimate.inputs.rows(np.arange(len(data))), dict(data.source.doubts)
    if len(spikes := np.flatnonzero(~np.asarray(points.mask))):
        several = len(data.series_names) > 1
        places = [
            f"{data.value[row]:.4g} at time {data.time[row]:.4g}"
            + f" in {data.series[row]}" * several
            for row in spikes[:_MOST_NAMED]
        ]
        more = f" and {len(spikes) - _MOST_NAMED} more" if len(spikes) > _MOST_NAMED else ""
        flags["outliers"] = (
            f"Left out as lone outliers, far from their neighbours: {'; '.join(places)}{more}."
        )
    if points.bound is None:
        return flags
    if (points.bound > 0).any():
        flags["ceiling"] = (
            f"Readings stop at a ceiling of {ceiling_of(curves):.4g}, as when the instrument "
            "saturates. They count as censored (at least that), so the plateau is not known. "
            "Dilute the samples to see it."
        )
    if (floored := (points.bound < 0) & (data.censored == 0)).any():
        floor = curves.scaling.value_out(np.asarray(points.value)[floored].max())
        flags["floor"] = (
            f"Readings stop at a floor, which looks like a detection limit of about {floor:.4g}. "
            "They count as censored (at most that). If you know the limit, give "
            "distribution=CensoredNormal(limit), or --detection-limit."
        )
    return flags


def ceiling_of(curves: Curves) -> float:
    """The lowest value at which a reading is censored from above."""
    inputs = curves.estimate.inputs
    return float(
        curves.scaling.value_out(np.asarray(inputs.value)[np.asarray(inputs.bound) > 0].min())
    )


def unseen_growth(data: GrowthData, curves: Curves) -> tuple[float, float] | None:
    """The two neighbouring times between which nearly all the growth lies, if there are such."""
    counted = np.asarray(curves.estimate.inputs.mask)[: len(data)]
    time, level, _ = medians_by_time(data.time[counted], data.value[counted])
    rise = level - level.min()
    if rise.max() == 0:
        return None
    # Levels under the first one, or under the scatter about zero, show nothing of the rate.
    height = np.log(rise + np.clip(abs(level.min()), 1e-12 * rise.max(), rise.max()))
    step = int(np.diff(level).argmax())
    ends_high = rise[step + 1] > _NEAR_THE_TOP * rise.max() and step + 2 < len(time)
    starts_low = rise[step] < 0.1 * rise.max()
    if ends_high and starts_low and np.diff(height)[step] > _MOST_OF_THE_RISE * np.ptp(height):
        return float(time[step]), float(time[step + 1])
    return None
