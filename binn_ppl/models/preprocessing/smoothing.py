"""The data smoothed without a model, for their scale and for the checks."""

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
