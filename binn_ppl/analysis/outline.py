"""Where the fitted curve runs: at the data's points, and the levels that those support."""

from typing import NamedTuple

import numpy as np

from binn_ppl.analysis import bands
from binn_ppl.analysis.curves import GRID, Curves
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.baseline import COUNTS
from binn_ppl.models.noise import LogNormal
from binn_ppl.models.variation import SIZE, TYPICAL

# A level known only to within this share of itself is lost in the noise, and supports nothing.
_VAGUEST_LEVEL = 0.5
# The law is told only where the decline changes the log of the size by less than this.
_MOST_LOST = 0.1
# Growth is clear of a lag at this share of the range, and may be told from this share of that.
CLEAR, FAINT = 0.05, 0.14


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
    told
        For each point, the size above the baseline at which it tells the solved law, or NaN.
    """

    fitted: np.ndarray
    sd: np.ndarray | None
    start: np.ndarray
    typical_start: int
    support: tuple[float, float]
    baseline: float
    told: np.ndarray

    @property
    def living_support(self) -> tuple[float, float]:
        """The support, measured from the baseline."""
        return self.support[0] - self.baseline, self.support[1] - self.baseline

    def at(self, rows: np.ndarray) -> "Outline":
        """The same with only these points."""
        sd = None if self.sd is None else self.sd[rows]
        return self._replace(
            fitted=self.fitted[rows], sd=sd, start=self.start[rows], told=self.told[rows]
        )

    def levels(self, count: int) -> np.ndarray:
        """A grid of levels across the support."""
        return bands.spanning(*self.support, count)


def outline(data: GrowthData, curves: Curves) -> Outline:
    """Evaluate the fit at each distinct time of each start."""
    start = np.asarray(curves.estimate.inputs.series)[: len(data)]
    pairs, back = np.unique(np.stack([start, data.time]), axis=1, return_inverse=True)
    pairs = pairs[::-1]
    has_noise = bool(curves.settings.noise_parts)
    fitted, living, doubt, sd, spared = np.ones((5, pairs.shape[1]))
    baseline = float(curves.sampled(curves.baseline).estimate)
    # Piece by piece, so that memory does not grow as points times draws.
    for first in range(0, pairs.shape[1], GRID):
        piece = slice(first, first + GRID)
        where = pairs[0, piece], pairs[1, piece].astype(int)
        living[piece], draws = curves.sampled(curves.living(*where))
        fitted[piece] = living[piece] + baseline
        if curves.inputs.background is not None and (curves.varies or not curves.has_mode):
            fitted[piece] = curves.sampled(curves.level(*where)).estimate
        doubt[piece] = np.ptp(np.quantile(draws, [0.16, 0.84], axis=0), axis=0) / 2
        if has_noise:
            sd[piece] = curves.sampled(curves.noise(living[piece])).estimate
        if curves.inputs.loss is not None:
            spared[piece] = living[piece] / curves.sampled(curves.grown(*where)).estimate
    telling = doubt < _VAGUEST_LEVEL * living
    if curves.inputs.background is not None:
        telling &= living > sd
    if np.ptp(curves.baseline) > 0:
        noise = sd[fitted.argmin()]
        telling &= living > FAINT * clear_size(curves, baseline, noise, living.max())
    if curves.inputs.loss is not None:
        # Once the loss has set in, growth cannot be told from it, even if the curve comes back.
        lost = np.abs(np.log(np.maximum(spared, 1e-100))) > _MOST_LOST
        late = lost & (curves.scaling.time_in(pairs[0]) > curves.inputs.loss.onset)
        own = pairs[1].astype(int)
        since = np.full(own.max() + 1, np.inf)
        np.minimum.at(since, own[late], pairs[0][late])
        telling &= ~lost & (pairs[0] < since[own])
    if (bound := curves.estimate.inputs.bound) is not None:
        telling &= np.bincount(back, bound[: len(data)] == 0) > 0
    told = np.where(telling, living, np.nan) if telling.sum() > 1 else np.abs(living)

    typical = TYPICAL if curves.varies else 0
    starts = np.arange(start.max() + 1)
    if curves.varies:
        sizes = np.array([curves.sampled(curves.effects(one)[:, SIZE]).estimate for one in starts])
        told /= np.exp(sizes)[pairs[1].astype(int)]
    elif len(starts) > 1:
        initial = curves.sampled(curves.level(np.full(len(starts), data.time.min()), starts))
        typical = int(np.argsort(initial.estimate)[len(starts) // 2])
    found = fitted[back], sd[back] if has_noise else None, start, typical
    return Outline(*found, _support(told, baseline), baseline, told[back])


def clear_size(curves: Curves, baseline: float, noise: float, highest: float) -> float:
    """The size above a learned baseline from which growth can be told from the end of a lag.

    As a lag ends, what lies above the baseline rises from nothing, and so faster than cells
    divide. That passes once it outnumbers the cells that waited. Among counts, those are the
    baseline. Otherwise they may be hidden in a background.
    """
    if are_counts(curves, baseline, noise, highest):
        return min(2 * max(baseline, noise), CLEAR * highest)
    return CLEAR * highest


def are_counts(curves: Curves, baseline: float, noise: float, highest: float) -> bool:
    """Whether the readings span so many decades that they can have no background to speak of."""
    is_lognormal = isinstance(curves.settings.distribution, LogNormal)
    return is_lognormal or bool(abs(baseline) + 10 * noise < COUNTS * highest)


def of_series(whole: Outline, curves: Curves) -> Outline:
    """The outline of the one series whose law ``curves`` give."""
    own = whole.at(whole.start == curves.series)
    told = own.told if np.isfinite(own.told).sum() > 1 else whole.told
    baseline, larger = (
        float(curves.sampled(x).estimate) for x in (curves.baseline, curves.stretch[1])
    )
    support = _support(told * larger, baseline)
    return own._replace(typical_start=curves.series, support=support, baseline=baseline)


def _support(told: np.ndarray, baseline: float) -> tuple[float, float]:
    low, high = float(np.nanmin(told)), float(np.nanmax(told))
    least = max(1e-30 * high, 1e-9 * abs(baseline))
    return baseline + max(low, least), baseline + max(high, least)
