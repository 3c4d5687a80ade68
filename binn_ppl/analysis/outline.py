"""Where the fitted curve runs: at the data's points, and the levels that those support."""

from typing import NamedTuple

import numpy as np

from binn_ppl.analysis import bands
from binn_ppl.analysis.curves import GRID, Curves
from binn_ppl.data.growth import GrowthData

# A level known only to within this share of itself is lost in the noise, and supports nothing.
_VAGUEST_LEVEL = 0.5
# The law is told only where the decline changes the log of the size by less than this.
_MOST_LOST = 0.1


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
    baseline: float

    @property
    def living_support(self) -> tuple[float, float]:
        """The support, measured from the baseline."""
        return self.support[0] - self.baseline, self.support[1] - self.baseline

    def at(self, rows: np.ndarray) -> "Outline":
        """The same with only these points."""
        sd = None if self.sd is None else self.sd[rows]
        return self._replace(fitted=self.fitted[rows], sd=sd, start=self.start[rows])

    def levels(self, count: int) -> np.ndarray:
        """A grid of levels across the support."""
        return bands.spanning(*self.support, count)


def outline(data: GrowthData, curves: Curves) -> Outline:
    """Evaluate the fit at each distinct time of each start."""
    start = np.asarray(curves.estimate.inputs.series)[: len(data)]
    pairs, back = np.unique(np.stack([data.time, start]), axis=1, return_inverse=True)
    has_noise = bool(curves.settings.noise_parts)
    fitted, doubt, sd, spared = np.ones((4, pairs.shape[1]))
    baseline = float(curves.sampled(curves.baseline).estimate)
    # Piece by piece, so that memory does not grow as points times draws.
    for first in range(0, pairs.shape[1], GRID):
        piece = slice(first, first + GRID)
        where = pairs[0, piece], pairs[1, piece].astype(int)
        living, draws = curves.sampled(curves.living(*where))
        fitted[piece] = living + baseline
        if curves.inputs.background is not None and not curves.has_mode:
            fitted[piece] = curves.sampled(curves.level(*where)).estimate
        doubt[piece] = np.ptp(np.quantile(draws, [0.16, 0.84], axis=0), axis=0) / 2
        if has_noise:
            sd[piece] = curves.sampled(curves.sd(fitted[piece])).estimate
        if curves.inputs.loss is not None:
            spared[piece] = living / curves.sampled(curves.grown(*where)).estimate
    living = fitted - baseline
    telling = doubt < _VAGUEST_LEVEL * living
    if curves.inputs.background is not None:
        telling &= living > sd
    if curves.inputs.loss is not None:
        # Once the loss has set in, growth cannot be told from it, even if the curve comes back.
        lost = np.abs(np.log(np.maximum(spared, 1e-100))) > _MOST_LOST
        late = lost & (curves.scaling.time_in(pairs[0]) > curves.inputs.loss.onset)
        telling &= ~lost & (pairs[0] < pairs[0][late].min(initial=np.inf))
    if (bound := curves.estimate.inputs.bound) is not None:
        telling &= np.bincount(back, bound[: len(data)] == 0) > 0
    levels = living[telling] if telling.sum() > 1 else np.abs(living)
    high = float(levels.max())

    typical = 0
    if start.max() > 0:
        starts = np.arange(start.max() + 1)
        initial = curves.sampled(curves.level(np.full(len(starts), data.time.min()), starts))
        typical = int(np.argsort(initial.estimate)[len(starts) // 2])
    support = (
        baseline + max(float(levels.min()), 1e-30 * high, 1e-9 * abs(baseline)),
        baseline + high,
    )
    return Outline(fitted[back], sd[back] if has_noise else None, start, typical, support, baseline)
