"""Events that nobody wrote down, judged without any fit: dilutions, steps and a fogged lid."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from binn_ppl.models.preprocessing.phases import local_noise

_FEWEST_READINGS, _SIDE = 20, 4
# A jump is this many standard errors, and a fall this share of the reading if it recurs.
_CLEAR, _LEAST_DILUTION = 6.0, 0.1
# A step lies between these shares of the range. More is a dilution, or growth between two samples.
_STEP = 0.01, 0.25
# More steps than this are the noise of a clumping culture.
MOST_STEPS = 2


class Jumps(NamedTuple):
    """The positions of the readings before each dilution, and before each step."""

    dilutions: np.ndarray = np.zeros(0, int)
    steps: np.ndarray = np.zeros(0, int)


def jumps_of(time: np.ndarray, value: np.ndarray) -> Jumps:
    """Those of one series, in the order of time: changes that come at once, and last."""
    if _shows_nothing(time, value):
        return Jumps()
    gaps, at = np.diff(time), np.arange(len(time) - 1)
    slopes = np.pad(np.diff(value) / gaps, 1, mode="reflect")
    jump = np.diff(value) - gaps * (slopes[:-2] + slopes[2:]) / 2
    bend = gaps * np.abs(slopes[2:] - slopes[:-2])
    noise = _noise(time, value)
    error = np.hypot(noise[:-1], noise[1:])
    inside = (at > 1) & (at < len(at) - 2)
    size = np.abs(jump)
    largest = size >= np.maximum(np.roll(size, 1), np.roll(size, -1))
    clear = inside & largest & (size > _CLEAR * error) & (size > 2 * bend)
    clear &= size > _STEP[0] * np.ptp(value)
    falls = -jump > _LEAST_DILUTION * np.abs(value[:-1])
    small = size < _STEP[1] * np.ptp(value)
    diluted = clear & falls
    if diluted.sum() > 1:
        # The rest of a turbidostat's need not each be plain by itself.
        diluted |= np.diff(value) < 0.6 * np.median(np.diff(value)[diluted])
    else:
        diluted &= ~small
    if not _regrows(value, noise, at[diluted]):
        diluted[:] = False
    steps = [k for k in at[clear & small & ~diluted] if _lasts(time, value, k, jump[k], error[k])]
    return Jumps(at[diluted], np.array(steps if len(steps) <= MOST_STEPS else [], int))


def _shows_nothing(time: np.ndarray, value: np.ndarray) -> bool:
    """Whether the readings are too few, all equal, or share a time."""
    return bool(len(time) < _FEWEST_READINGS or np.ptp(value) == 0 or np.diff(time).min() == 0)


def _noise(time: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The larger of that near each reading in time, and that at like levels."""
    near, order = local_noise(time, value), np.argsort(value, kind="stable")
    alike = np.empty(len(near))
    alike[order] = median_filter(near[order], size=len(near) // 3, mode="reflect")
    return np.maximum(near, alike)


def _regrows(value: np.ndarray, noise: np.ndarray, falls: np.ndarray) -> bool:
    """A culture that falls for good has crashed, and was not diluted."""
    legs = np.split(value, falls + 1)[1:]
    regained = [leg.max() - leg[0] for leg in legs]
    enough = np.maximum(0.2 * (value[falls] - value[falls + 1]), _CLEAR * noise[falls + 1])
    return bool(len(legs) and np.mean(regained > enough) >= 0.5)


def _lasts(time: np.ndarray, value: np.ndarray, at: int, jump: float, error: float) -> bool:
    """Whether a parabola through the readings on both sides needs that jump, and little else."""
    near = slice(max(at + 1 - _SIDE, 0), at + 1 + _SIDE)
    since = (time[near] - time[at]) / np.ptp(time[near])
    design = np.column_stack([since > 0, since**0, since, since**2])
    fitted = np.linalg.lstsq(design, value[near], rcond=None)[0]
    misses = np.abs(design @ fitted - value[near])
    return bool(fitted[0] / jump > 0.7 and abs(fitted[0]) > max(_CLEAR * error, 5 * misses.max()))


def fogged(time: np.ndarray, value: np.ndarray) -> int:
    """How many of the first readings lie under a hump that comes and goes faster than growth."""
    if _shows_nothing(time, value):
        return 0
    steady, rise = median_filter(value, size=3, mode="nearest"), np.ptp(value)
    quarter, late = (int(np.argmax(steady > value[0] + share * rise)) for share in (0.4, 0.8))
    if not 5 < quarter < late:
        return 0
    fallen = np.maximum.accumulate(steady[:quarter]) - steady[:quarter]
    trough = int(fallen.argmax())
    peak = int(steady[: trough + 1].argmax())
    least = max(_CLEAR * np.median(local_noise(time, value)[:quarter]), _STEP[0] * rise)
    risen = steady[peak] - value[0]
    if min(risen, fallen[trough]) < max(least, 0.4 * risen):
        return 0
    if time[peak] - time[0] > (time[late] - time[quarter]) / 2:
        return 0
    # At the trough, the fog still clears as fast as the culture grows.
    return min(trough + (trough - peak) // 2, (trough + quarter) // 2) + 1
