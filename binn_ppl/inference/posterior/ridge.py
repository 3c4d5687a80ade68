"""The ridge on which process noise and the instrument's trade places, as format 3 saved it."""

from collections.abc import Mapping

import numpy as np

# The standard Normal scores at which the ridge is kept.
_SCORES = np.linspace(-3, 3, 25)


def bent(standard: np.ndarray, stats: Mapping[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """Rows of standard Normals across the ridge, and on it; and a factor on the law's errors."""
    direction = stats["ridge_direction"]
    scores = standard[:, : len(direction)] @ direction
    along = np.column_stack([np.interp(scores, _SCORES, column) for column in stats["ridge"].T])
    rest = [(0, 0), (0, standard.shape[1] - len(direction))]
    across = standard - np.pad(np.outer(scores, direction), rest)
    return across, np.pad(along[:, :-1], rest), np.exp(along[:, -1])
