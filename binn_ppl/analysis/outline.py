"""Where the fitted curve runs: at the data's points, and the levels that those support."""

from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.curves import GRID, Curves
from binn_ppl.data.growth import GrowthData

# A level known only to within this share of itself is lost in the noise, and supports nothing.
_VAGUEST_LEVEL = 0.5


class Outline(NamedTuple):
    """A fit at a glance.

    Attributes
    ----------
    fitted, sd
        The level and the noise scale at each point. ``sd`` is None without a noise model.
    start
        For each point, which start its series has.
    typical_start
        The start with the median initial value.
    support
        The lowest and the highest level at which the data say anything about the law.
    """

    fitted: np.ndarray
    sd: np.ndarray | None
    start: np.ndarray
    typical_start: int
    support: tuple[float, float]


def outline(data: GrowthData, curves: Curves) -> Outline:
    """Evaluate the fit at each distinct time of each start."""
    start = np.asarray(curves.estimate.inputs.series)[: len(data)]
    pairs, back = np.unique(np.stack([data.time, start]), axis=1, return_inverse=True)
    has_noise = bool(curves.settings.noise_parts)
    fitted, doubt, sd = np.empty((3, pairs.shape[1]))
    # Piece by piece, so that memory does not grow as points times draws.
    for first in range(0, pairs.shape[1], GRID):
        piece = slice(first, first + GRID)
        fitted[piece], draws = curves.sampled(
            curves.level(pairs[0, piece], pairs[1, piece].astype(int))
        )
        doubt[piece] = np.ptp(np.quantile(draws, [0.16, 0.84], axis=0), axis=0) / 2
        if has_noise:
            sd[piece] = curves.sampled(curves.sd(fitted[piece])).estimate
    clear = fitted[doubt < _VAGUEST_LEVEL * fitted]
    levels = clear if len(clear) > 1 else np.abs(fitted)
    high = float(levels.max())

    typical = 0
    if start.max() > 0:
        starts = np.arange(start.max() + 1)
        initial = curves.sampled(curves.level(np.full(len(starts), data.time.min()), starts))
        typical = int(np.argsort(initial.estimate)[len(starts) // 2])
    support = max(float(levels.min()), 1e-30 * high), high
    return Outline(fitted[back], sd[back] if has_noise else None, start, typical, support)
