"""The prior of the process noise, and what a population that mostly fluctuates needs besides."""

import numpy as np

from binn_ppl.models.inputs import Inputs, Process
from binn_ppl.models.law.roughness import SKIP_SCALE
from binn_ppl.models.part import required
from binn_ppl.models.preprocessing.smoothing import Smoothed, medians_by_time
from binn_ppl.models.process.background import OPENING_SCALE

# The median of s per root e-folding time, and the SD of its log.
TYPICAL, SPREAD = 0.04, 1.3


def with_process(
    inputs: Inputs, smoothed: Smoothed, culture: np.ndarray, shared: tuple[float, ...]
) -> Inputs:
    """``inputs``, with a path for each ``culture``. ``shared`` is any prior that the plate has."""
    frame, anchors = required(inputs.frame), required(inputs.anchors)
    rate, (size, pace) = frame.weight_scale[0] / SKIP_SCALE, _fluctuation(smoothed)
    # The law must be steep enough to undo the fluctuations, and s large enough to make them.
    faster = max(size * pace / rate, 1)
    median = np.hypot(TYPICAL * np.sqrt(rate), size * np.sqrt(pace))
    # A plateau cannot be solved backwards, so with no rise to speak of the anchor comes first.
    if is_a_census(inputs, smoothed) and smoothed.known is None:
        guess = [np.log(curve.level[0]) for curve in smoothed.curves]
        anchors = anchors._replace(time=0 * anchors.time + 1e-4, guess=np.array(guess))
    # Unless its start is known, a culture has already wandered for as long as between readings.
    gap = float(np.median(np.diff(np.unique(inputs.time))))
    origin = -gap if smoothed.known is None else min(smoothed.known[0], 0.0)
    has_medium = inputs.background is not None
    return inputs._replace(
        frame=frame._replace(weight_scale=faster * frame.weight_scale),
        anchors=anchors,
        culture=culture,
        process=Process._make(
            [*np.array([*(shared or (median, SPREAD)), origin]), has_medium * OPENING_SCALE]
        ),
    )


def is_a_census(inputs: Inputs, smoothed: Smoothed) -> bool:
    """Whether the population changes faster by its fluctuations than by its trend."""
    rate = required(inputs.frame).weight_scale[0] / SKIP_SCALE
    return bool(np.prod(_fluctuation(smoothed)) > rate) and inputs.legs is None


def _fluctuation(smoothed: Smoothed) -> tuple[float, float]:
    """About the trend: its relative size times its share of the variance, and its pace."""
    first = smoothed.series == smoothed.series.min()
    time, level, _ = medians_by_time(smoothed.time[first], smoothed.value[first])
    trend = np.interp(time, *smoothed.curves[smoothed.series.min()])
    off = level - trend
    if len(time) < 3 or not off.any():
        return 0.0, 0.0
    share = np.mean(off**2) / (np.mean(off**2) + trend.var())
    pace = np.mean(np.diff(off) ** 2) / (2 * np.mean(off**2) * np.mean(np.diff(time)))
    return float(share * min(np.sqrt(np.mean(off**2) / np.mean(trend**2)), 1)), float(pace)
