"""A rough, model-free outline of the data, which places the networks and starts the fit."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression

# Pooling dense times into this many bins keeps the sketch's ends from following single points.
MOST_BINS = 100


def medians_by_time(time: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, ...]:
    """The time, median value and count of each distinct time, or of bins if there are many."""
    rank = np.unique(time, return_inverse=True)[1]
    distinct = int(rank.max()) + 1
    bins = rank * min(MOST_BINS, distinct) // distinct
    grouped = pd.DataFrame({"time": time, "value": value}).groupby(bins)
    medians = grouped.median()
    return medians["time"].to_numpy(), medians["value"].to_numpy(), grouped.size().to_numpy()


def monotone_sketch(time: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times and positive levels of the rising or falling curve nearest to the data."""
    times, medians, counts = medians_by_time(time, value)
    steady = median_filter(medians, size=3, mode="nearest")
    rising, falling = (
        isotonic_regression(steady, weights=counts, increasing=up).x for up in (True, False)
    )
    # The margin keeps rounding error from breaking a tie differently in other units.
    falls = counts @ (steady - falling) ** 2 < 0.999 * counts @ (steady - rising) ** 2
    level = falling if falls else rising
    return times, np.maximum(level, _faintest_level(value, level))


def _faintest_level(value: np.ndarray, level: np.ndarray) -> float:
    if value.min() > 0:
        return float(value.min())
    # Values at or below zero show that levels under this size are lost in the noise.
    negative = np.abs(value[value < 0])
    if len(negative):
        return float(np.median(negative)) / 2
    visible = level[level > 0] if level.max() > 0 else value[value > 0]
    return float(visible.min()) / (1 if level.min() > 0 else 2)
