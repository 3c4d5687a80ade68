"""The prior of the noise law, from the jitter of all the wells that one instrument read."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from binn_ppl.models.preprocessing.screening import surprises

_ALPHAS, _SHIFTS = np.linspace(-0.5, 1.75, 19), np.geomspace(0.003, 0.5, 9)
# A fit's residuals hold more than the jitter, so its alpha may differ by this much in any case.
_LEAST_SD = 0.25


def noise_prior(
    wells: Sequence[tuple[np.ndarray, np.ndarray]], background: float
) -> tuple[float, ...]:
    """From the times and values of wells that grow; see `Plate.noise`. Each has its own sigma0."""
    wells = [(time, value) for time, value in wells if np.diff(time).min() > 0]
    if len(wells) < 2:
        return ()
    rise = float(np.median([np.ptp(value) for _, value in wells]))
    each = np.array([_log_likelihood(time, (value - background) / rise) for time, value in wells])
    # Summed in an order of their own, and not that of the file.
    belief = softmax(np.sort(each, axis=0).sum(axis=0))
    shift, alpha = belief.sum(axis=1), belief.sum(axis=0)
    own = np.sort(softmax(each[:, shift.argmax()], axis=1) @ _ALPHAS)
    sd = np.sqrt(_LEAST_SD**2 + own.var() + alpha @ (_ALPHAS - alpha @ _ALPHAS) ** 2)
    return float(alpha @ _ALPHAS), float(sd), float(rise * np.exp(shift @ np.log(_SHIFTS)))


def _log_likelihood(time: np.ndarray, living: np.ndarray) -> np.ndarray:
    """Along (shift, alpha), with Laplace's heavy tails. Neighbours overlap, so each counts half."""
    misses = np.abs(surprises(time, living))[2:-2] + 1e-9
    log_sd = _ALPHAS[:, None] * np.log(np.maximum(living[2:-2], 0) + _SHIFTS[:, None, None])
    return (
        -len(misses) / 2 * (np.log(np.mean(misses / np.exp(log_sd), axis=2)) + log_sd.mean(axis=2))
    )
