"""A wandering culture to first order, for judging s without a fit."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack


class Linear(NamedTuple):
    """Readings in units of their own noise, in the order of culture and time.

    Attributes
    ----------
    slope
        How far each moves with the wander.
    lasts, added
        The share of the wander that lasts from the reading before; and the variance that is
        added since, over s^2.
    """

    slope: np.ndarray
    lasts: np.ndarray
    added: np.ndarray

    def solve(self, sd: float, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """The inverse of the readings' covariance times ``columns``, and its log determinant.

        The path's precision is tridiagonal, so this takes time in proportion to the readings.
        """
        if sd == 0:
            return columns, 0.0
        # Readings at one time have next to no variance between them.
        precision = 1 / (sd**2 * np.maximum(self.added, 1e-6 * self.added.mean()))
        diagonal = precision + np.append((self.lasts**2 * precision)[1:], 0) + self.slope**2
        pivots, off, _ = lapack.dpttrf(diagonal, -(self.lasts * precision)[1:])
        path = lapack.dpttrs(pivots, off, self.slope[:, None] * columns)[0]
        return columns - self.slope[:, None] * path, float(np.log(pivots / precision).sum())
