"""A rough sketch of a curve, which gives the model its units and its priors their scale."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.special import ndtri

from binn_ppl.data.growth import GrowthData
from binn_ppl.models.likelihood import FINEST, resolution
from binn_ppl.models.preprocessing.scaling import Scaling

# A rise is plain from this share of the range on, and a decline may set in about those.
PLAIN, _NEAR_THE_PEAK = 0.05, np.linspace(0.96, 1, 8)
# The bounds on an experiment's length, in e-folding times.
_SPANS = (2.0, 150.0)
# A law draws a population back this many times faster than the sketch of it moves.
_CROSSINGS = 6.0


class Frame(NamedTuple):
    """Times are in e-folding times since the first, and values in units of about the largest.

    Attributes
    ----------
    span, trough, rises, onset
        The last time; that of the lowest level; when the rise is plain; and when it nears the peak.
    first, lowest, rise
        The first level, the lowest, and how far the highest is above that.
    scatter, rounding
        The noise of the faintest readings, and the least that rounding allows.
    blank
        What was subtracted from the readings.
    power, unseen
        Both 1, unless the law is to be Richards' or exactly Gompertz's.
    form
        If given, a formula that takes the law's place.
    """

    first_time: Any
    time_unit: Any
    value_unit: Any
    span: Any
    trough: Any
    rises: Any
    onset: Any
    first: Any
    lowest: Any
    rise: Any
    scatter: Any
    rounding: Any
    blank: Any
    power: Any = np.float64(1)
    unseen: Any = np.float64(1)
    form: Any = None

    @property
    def scaling(self) -> Scaling:
        return Scaling(float(self.first_time), float(self.time_unit), 0.0, float(self.value_unit))

    @property
    def medium(self) -> Any:
        """About what the medium reads. One that was subtracted unseen is told by its noise."""
        unseen = ((PLAIN * self.rise) ** -2 + (20 * self.scatter) ** -2) ** -0.5
        return abs(self.lowest + self.blank) + unseen


def sketched(time: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median at each time, less any spikes. A curve that only rises is left as it is."""
    medians = pd.Series(value).groupby(time).median()
    width = 1 + 2 * int(np.log(len(medians)) / 1.8)
    steady = median_filter(medians.to_numpy(), width, mode="nearest")
    if width > 1:  # Tukey's rule for the ends, on either scale.
        for end, inner, next_in in [(0, 1, 2), (-1, -2, -3)]:
            near, far = steady[inner], steady[next_in]
            onward = [
                near,
                3 * near - 2 * far,
                near * (near / far) ** 2 if near * far > 0 else near,
            ]
            steady[end] = np.clip(steady[end], min(onward), max(onward))
    return medians.index.to_numpy(), steady


def median_curve(time: np.ndarray, value: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, ...]:
    """That of the paths which were being read at each time."""
    each = [
        sketched(time[rows], value[rows]) for rows in pd.Series(path).groupby(path).indices.values()
    ]
    if len(each) == 1:
        return each[0]
    times = np.unique(np.quantile(time, np.linspace(0, 1, 200), method="nearest"))
    return times, np.nanmedian([np.interp(times, *own, np.nan, np.nan) for own in each], axis=0)


def climb(height: np.ndarray) -> np.ndarray:
    """The curve made to rise only: without any early hump, and without any later fall."""
    half = int(np.argmax(height >= height.max() / 2))
    early = np.minimum.accumulate(height[half::-1])[:0:-1]
    return np.append(early, np.maximum.accumulate(height[half:]))


def frame_of(data: GrowthData, path: np.ndarray, first_time: float, wanders: bool) -> Frame:
    """``path`` says which culture each reading is of, and ``wanders`` that it is known to."""
    time, level = median_curve(data.time, data.value, path)
    since, lowest = time - first_time, level.min()
    step = resolution(data.value) or last_digit(data.value)
    rounding = step / np.sqrt(12)
    faintest = np.abs(data.value[data.value != 0]).min()
    # Neighbours in time differ by growth too, and replicates by their own effects.
    orders = np.lexsort([data.time, data.series]), np.lexsort([data.series, data.time])
    scatter = max(
        min(_faint_scatter(data.value[x], lowest, step) for x in orders),
        rounding,
        FINEST * faintest,
    )
    rise = np.ptp(level) + scatter
    unit = rise + max(lowest, 0)

    height = climb(level - lowest + scatter) / rise
    plain, fifth, half = np.interp([PLAIN, 0.2, 0.5], height, since)
    onset = np.minimum(np.interp(_NEAR_THE_PEAK, height, since), since[height.argmax()]).mean()
    # Each is the rate of a logistic curve. The first holds for one with two phases too.
    logistic = np.log([0.2 / 0.8, 1]) - np.log(PLAIN / (1 - PLAIN))
    paces = logistic / (np.array([fifth, half]) - plain + np.diff(time).min() / 4)
    # A curve that sets out high and falls, or spans decades, shows its pace in the logarithm.
    logs = np.log(level - min(lowest, 0) + 3 * scatter)
    fall = logs[0] - np.minimum.accumulate(logs)
    falling = fall[-1] / 2 / (np.interp(fall[-1] / 2, fall, since) + np.diff(time).min())
    pace = max(np.ptp(logs) / np.ptp(since), *(paces if half > plain else [falling]))
    # A census shows its pace in how it goes to and fro.
    back = np.abs(np.diff(logs)).sum() - np.ptp(logs)
    pace = max(pace, wanders * _CROSSINGS * back / np.ptp(since))
    time_unit = since[-1] / np.clip(pace * since[-1], *_SPANS)
    times = np.array([since[-1], since[level.argmin()], plain, onset]) / time_unit
    values = np.array([level[0], lowest, rise, scatter, rounding, data.source.blank]) / unit
    return Frame(np.float64(first_time), time_unit, unit, *times, *values)


def last_digit(value: np.ndarray) -> float:
    """The power of ten to which values were rounded, even if they have since moved a little, or 0.

    It is Rayleigh's test on their phases. Values that share a multiple count once.
    """
    for step in 10.0 ** (np.floor(np.log10(np.ptp(value) + 1e-300)) - np.arange(2, 6)):
        _, cell, counts = np.unique(np.round(value / step), return_inverse=True, return_counts=True)
        if abs(np.sum(np.exp(2j * np.pi * value / step) / counts[cell])) > 3 * len(counts) ** 0.5:
            return float(step)
    return 0.0


def roughness(
    value: np.ndarray, size: np.ndarray, step: float, alpha: float | None = None
) -> tuple[float, float]:
    """sigma0 and alpha of readings in their order, from the smaller of their second differences.

    ``step`` is that to which they were rounded.
    """
    off, at = np.abs(np.diff(value, 2)) / np.sqrt(6), size[1:-1]
    off = np.maximum(off, step / 6 + FINEST * at)
    if alpha is None:
        faint, dense = np.array_split(np.argsort(at, kind="stable"), 2)
        change = [
            np.log(np.quantile(x[dense], 0.3) / np.quantile(x[faint], 0.3)) for x in (off, at)
        ]
        alpha = float(np.clip((change[0] * change[1] + 0.5) / (change[1] ** 2 + 1), 0, 1))
    return float(np.quantile(off / at**alpha, 0.3) / ndtri(0.65)), alpha


def _faint_scatter(value: np.ndarray, lowest: float, step: float) -> float:
    """The noise at the lowest level, which is never above the size of the lowest readings."""
    least = np.abs(np.sort(value)[:3]).max() + FINEST**2 * np.abs(value).max()
    size = np.maximum(value - lowest, 0) + least
    faint = size <= max(np.quantile(size, 0.4), np.sort(size)[3])
    sigma0, alpha = roughness(value[faint], size[faint], step)
    return float(min(sigma0 * least**alpha, least))
