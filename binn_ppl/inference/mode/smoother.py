"""With process noise: how much of what a curve follows is the instrument's noise."""

import numpy as np
from scipy.linalg import lapack

from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import required
from binn_ppl.models.process.kalman import Filtered


def reading_shares(rows: np.ndarray, filtered: Filtered, inputs: Inputs) -> np.ndarray:
    """Each reading's leverage, from the whitened slopes of the forecasts.

    A reading's noise also moves the later forecasts. The disturbance smoother (Durbin and Koopman)
    sums that backwards, which is one bidiagonal solve.
    """
    order = np.lexsort((inputs.time, required(inputs.culture)))
    rows, before = rows[order], filtered.expected_variance[order]
    left = np.clip(filtered.variance[order] / before, 0, 1)
    lasts, slope = np.append(filtered.persistence[order][1:], 0), np.sqrt((1 - left) / before)
    band = np.vstack([np.roll(-lasts * left, 1), np.ones(len(order))])
    later = np.roll(lapack.dtbtrs(band, slope[:, None] * rows)[0], -1, axis=0)
    shares = left * np.sum((rows - (lasts * before * slope)[:, None] * later) ** 2, axis=1)
    return shares[order.argsort()]
