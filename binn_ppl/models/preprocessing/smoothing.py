"""The data smoothed without a model, which places the networks and starts the fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression

# Pooling dense times into this many bins keeps the curve's ends from following single points.
MOST_BINS = 100


class Shape(NamedTuple):
    """Positive levels at some times."""

    time: np.ndarray
    level: np.ndarray


class Middle(NamedTuple):
    """The middle of a shape's change, its log level there, and its typical per-capita rate."""

    time: float
    log_level: float
    rate: float


@dataclass(frozen=True)
class Smoothed:
    """The shape of the points of each start, worked out when a part first asks.

    ``known`` is a time and a size through which the curve must pass.
    """

    time: np.ndarray
    value: np.ndarray
    series: np.ndarray
    starts: int
    known: tuple[float, float] | None = None

    @cached_property
    def curves(self) -> list[Shape]:
        pooled = monotone_curve(self.time, self.value)
        if self.known is not None and self.known[0] < pooled.time[0]:
            return [Shape(*(np.insert(x, 0, k) for x, k in zip(pooled, self.known, strict=True)))]
        if self.starts == 1:
            return [pooled]
        own = (self.series == index for index in range(self.starts))
        return [
            monotone_curve(self.time[rows], self.value[rows]) if self.value[rows].any() else pooled
            for rows in own
        ]

    @cached_property
    def middles(self) -> list[Middle]:
        return [_middle(*curve) for curve in self.curves]


def medians_by_time(time: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, ...]:
    """The time, median value and count of each distinct time, or of bins if there are many."""
    rank = np.unique(time, return_inverse=True)[1]
    distinct = int(rank.max()) + 1
    bins = rank * min(MOST_BINS, distinct) // distinct
    counts = np.bincount(bins)
    first = np.cumsum(counts) - counts

    def medians(values: np.ndarray) -> np.ndarray:
        ordered = values[np.lexsort((values, bins))]
        return (ordered[first + (counts - 1) // 2] + ordered[first + counts // 2]) / 2

    return medians(time), medians(value), counts


def monotone_curve(time: np.ndarray, value: np.ndarray) -> Shape:
    """Times and positive levels of the rising or falling curve nearest to the data."""
    times, medians, counts = medians_by_time(time, value)
    steady = median_filter(medians, size=3, mode="nearest")
    rising, falling = (
        isotonic_regression(steady, weights=counts, increasing=up).x for up in (True, False)
    )
    # The margin keeps rounding error from breaking a tie differently in other units.
    falls = counts @ (steady - falling) ** 2 < 0.999 * counts @ (steady - rising) ** 2
    level = falling if falls else rising
    return Shape(times, np.maximum(level, _faintest_level(value, level)))


def _faintest_level(value: np.ndarray, level: np.ndarray) -> float:
    if value.min() > 0:
        return float(value.min())
    # Values at or below zero show that levels under this size are lost in the noise.
    negative = np.abs(value[value < 0])
    if len(negative):
        return float(np.median(negative)) / 2
    visible = level[level > 0] if level.max() > 0 else value[value > 0]
    return float(visible.min()) / (1 if level.min() > 0 else 2)


def _middle(time: np.ndarray, level: np.ndarray) -> Middle:
    middles = (time[1:] + time[:-1]) / 2
    # The square root is a compromise between where u and where log u change most.
    change = np.abs(np.diff(np.sqrt(level)))
    if change.sum() < 1e-9:
        return Middle(float(np.clip(time.mean(), 0.01, 0.99)), float(np.log(level[0])), 0.0)
    middle = np.clip(np.average(middles, weights=change), 0.01, 0.99)
    log_change = np.abs(np.diff(np.log(level)))
    centre = np.average(middles, weights=log_change)
    # The duration of a steady change that is as spread out in time as this one.
    spread = 12 * (middles - centre) ** 2 + np.diff(time) ** 2
    duration = np.sqrt(np.average(spread, weights=log_change))
    log_level = float(np.interp(middle, time, np.log(level)))
    return Middle(middle, log_level, log_change.sum() / duration)
