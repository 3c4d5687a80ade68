"""The priors of both noises, from the jitter of all the wells that one instrument read.

The instrument's noise is the same however far apart two readings are. Process noise grows with
the time between them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from binn_ppl.models.preprocessing.screening import surprises
from binn_ppl.models.process.prior import SPREAD

_ALPHAS, _SHIFTS = np.linspace(-0.5, 1.75, 19), np.geomspace(0.003, 0.5, 9)
# The process noise of one step over the instrument's, at the top of the rise.
_RATIOS = np.geomspace(0.03, 30, 16)
_STRIDES, _LEVELS = (1, 2, 4), np.geomspace(0.002, 1.2, 24)
# The share of a random walk's step variance that a surprise holds.
_OF_A_STEP = 20 / 70
# Over a longer stride, a curve that changes by more than this share of its rise bends too much.
_FLAT = 0.1
# A fit's residuals hold more than the jitter, so alpha and log s may differ by this in any case.
_LEAST_SD, _LEAST_SPREAD = 0.25, 1.0
# A well's jitter shows process noise if that adds this much to its log likelihood.
_SHOWS = 2.0


def noise_priors(wells: Sequence[tuple[np.ndarray, np.ndarray]], background: float) -> dict:
    """From the times and values of wells that grow: what a `Plate` knows of both noises."""
    wells = [(time, value) for time, value in wells if np.diff(time).min() > 0]
    if len(wells) < 2:
        return {}
    rise = float(np.median([np.ptp(value) for _, value in wells]))
    gap = float(np.median([np.median(np.diff(time)) for time, _ in wells]))
    each, scales = _log_likelihoods([_jitter(t, (value - background) / rise) for t, value in wells])
    # Summed in an order of their own, and not that of the file.
    belief = softmax(np.sort(each, axis=0).sum(axis=0))
    shift, alpha, ratio = (np.einsum(f"abc->{axis}", belief) for axis in "abc")
    own = np.sort(softmax(each[:, shift.argmax(), :, ratio.argmax()], axis=1) @ _ALPHAS)
    sd = np.sqrt(_LEAST_SD**2 + own.var() + alpha @ (_ALPHAS - alpha @ _ALPHAS) ** 2)
    # The law draws a culture back on its plateau, which hides some of s. So the median errs high.
    high = int(np.searchsorted(np.cumsum(ratio), 0.9))
    top = np.median(scales[:, shift.argmax(), alpha.argmax(), high])
    spread = np.sqrt(_LEAST_SPREAD**2 + ratio @ (np.log(_RATIOS) - ratio @ np.log(_RATIOS)) ** 2)
    by_ratio = each.max(axis=(1, 2))
    return {
        "wanders": bool(np.median(by_ratio.max(axis=1) - by_ratio[:, 0]) > _SHOWS),
        "noise": (float(alpha @ _ALPHAS), float(sd), float(rise * np.exp(shift @ np.log(_SHIFTS)))),
        "process": (float(_RATIOS[high] * top / np.sqrt(gap)), float(min(spread, SPREAD))),
    }


def _jitter(time: np.ndarray, living: np.ndarray) -> np.ndarray:
    """The number of surprises and the sum of their sizes, along (stride, level)."""
    found = np.zeros((2, len(_STRIDES), len(_LEVELS)))
    for row, stride in enumerate(_STRIDES):
        for first in range(stride if len(time) >= 5 * stride else 0):
            own = living[first::stride]
            used = (np.abs(own[4:] - own[:-4]) < _FLAT) | (stride == 1)
            misses = np.abs(surprises(time[first::stride], own))[2:-2] + 1e-9
            level = np.searchsorted(np.sqrt(_LEVELS[1:] * _LEVELS[:-1]), own[2:-2])
            found[:, row] += [np.bincount(level, x, len(_LEVELS)) for x in (used, used * misses)]
    return found.reshape(2, -1)


def _log_likelihoods(wells: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Along (well, shift, alpha, ratio), with Laplace's heavy tails; and each well's own sigma0.

    Neighbours and strides overlap, so each surprise counts a third.
    """
    shift, alpha, ratio, stride, level = np.ix_(_SHIFTS, _ALPHAS, _RATIOS, _STRIDES, _LEVELS)
    variance = ((level + shift) / (1 + shift)) ** (2 * alpha)
    variance = variance + _OF_A_STEP * stride * (ratio * level) ** 2
    sd, (counts, sums) = np.sqrt(variance).reshape(*variance.shape[:3], -1), np.stack(wells, axis=2)
    scale = (1 / sd) @ sums / counts.sum(axis=0)
    height = -(counts.sum(axis=0) * np.log(scale) + np.log(sd) @ counts) / 3
    return np.moveaxis(height, 3, 0), np.moveaxis(scale, 3, 0) * np.sqrt(np.pi / 2)
