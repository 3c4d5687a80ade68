"""Where the data rise and where they fall, judged without any fit."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression

from binn_ppl.models.preprocessing.smoothing import medians_by_time

# A leg of the curve is a change of this many noise SDs, and of this much in the log of the level.
_CLEAR, _LEAST_RISE, _LEAST_COLLAPSE = 5.0, 0.1, 0.2
_NEIGHBOURS = 11
# A change under this share of the raw reading is drift, however precisely it was measured.
DRIFT = 0.1
# Readings that start below this share of their range are counts of cells, with no background.
COUNTS = 5e-4


class Fall(NamedTuple):
    """A fall: the chi-squared by which it beats a constant, and its depth in the log."""

    score: float = 0.0
    depth: float = 0.0

    def passes(self, least: "Fall") -> bool:
        return self.score > least.score and self.depth > least.depth


# A fall like this is worth a fit. An early dip is judged on few points, and more often by chance.
_SUSPECTED, _SUSPECTED_EARLY, _SUSPECTED_KILL = Fall(16.0, 0.01), Fall(30.0, 0.03), Fall(30.0, 2.0)


class Phases(NamedTuple):
    """The median reading at each time, and the first clear rise among them.

    Attributes
    ----------
    noise
        The noise of each median.
    trough, peak
        The positions at which that rise begins and ends. Both are 0 if there is none.
    early, late
        The falls before and after it. Without a rise, any fall is early.
    """

    time: np.ndarray
    level: np.ndarray
    noise: np.ndarray
    trough: int
    peak: int
    early: Fall
    late: Fall

    @property
    def rises(self) -> bool:
        return self.peak > self.trough

    @property
    def suspected(self) -> tuple[bool, bool]:
        """Whether the early fall, and the late one, may be real."""
        least = _SUSPECTED_EARLY if self.rises else _SUSPECTED_KILL
        return self.early.passes(least), self.late.passes(_SUSPECTED)

    def changes(self, blank: float) -> bool:
        """Whether the readings change by more than the drift of a sterile well."""
        return bool(np.ptp(self.level) > DRIFT * (np.abs(self.level).max() + abs(blank)))


def phases_of(time: np.ndarray, value: np.ndarray) -> Phases:
    """The phases of these points, pooled."""
    times, level, _ = medians_by_time(time, value)
    if len(times) < 5 or np.ptp(level) == 0:
        peak = int(level.argmax())
        return Phases(
            times, level, np.full(len(times), 0.01 * np.ptp(level)), 0, peak, *[Fall()] * 2
        )
    noise = local_noise(times, level)
    # The log scale shows turns among small counts. The added noise keeps it from magnifying noise.
    low = level.min()
    lift = np.clip(low, 0, np.ptp(level)) + 10 * noise[level.argmin()]
    height = np.log(level - low + lift)
    blur = local_noise(times, height)
    steady = median_filter(height, size=3, mode="nearest")

    trough, top = _first_leg(steady, blur, _LEAST_RISE)
    if top == 0:
        # Few points leave more curvature than noise in their differences.
        doubled = steady[-1] - steady[0] > np.log(2)
        trough, top = 0, int(steady.argmax()) * doubled
    if top == 0:
        return Phases(times, level, noise, 0, 0, _fall(height, blur), Fall())
    collapse, bottom = _first_leg(-steady[top:], blur[top:], _LEAST_COLLAPSE)
    peak = top + (collapse if bottom else int(steady[top:].argmax()))
    end = peak + int(steady[peak:].argmin()) + 1 if bottom else len(times)
    early = _fall(height[: trough + 1], blur[: trough + 1])
    return Phases(times, level, noise, trough, peak, early, _fall(height[peak:end], blur[peak:end]))


def local_noise(time: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The noise near each point, from how far points lie off the line between their neighbours."""
    share = (time[1:-1] - time[:-2]) / (time[2:] - time[:-2])
    off = value[1:-1] - (1 - share) * value[:-2] - share * value[2:]
    size = np.pad(np.abs(off) / np.sqrt(1 + share**2 + (1 - share) ** 2), 1, mode="reflect")
    # Rounded readings often lie exactly in line.
    gaps = np.diff(np.unique(value))
    least = max(gaps.min() / 3, 1e-9 * np.abs(value).max())
    return np.maximum(1.5 * median_filter(size, size=_NEIGHBOURS, mode="mirror"), least)


def _first_leg(height: np.ndarray, blur: np.ndarray, least: float) -> tuple[int, int]:
    """Where the first clear rise sets out, and where it has become clear; or zeros."""
    lowest = np.minimum.accumulate(height)
    since = np.maximum.accumulate(np.where(height == lowest, np.arange(len(height)), 0))
    clear = height - lowest > np.maximum(_CLEAR * np.maximum(blur, blur[since]), least)
    if not clear.any():
        return 0, 0
    return int(since[clear.argmax()]), int(clear.argmax())


def _fall(height: np.ndarray, blur: np.ndarray) -> Fall:
    if len(height) < 3:
        return Fall()
    weights = np.full(len(height), 1 / np.mean(blur**2))
    falling = isotonic_regression(height, increasing=False).x
    return Fall(float(weights @ (falling - height.mean()) ** 2), float(np.ptp(falling)))
