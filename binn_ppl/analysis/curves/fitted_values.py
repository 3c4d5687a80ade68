"""Where the fitted curve runs: at the data's points, and the levels that those support."""

from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.likelihood import stated_or

# A level known only to within this share of itself is lost in the noise, and supports nothing.
_VAGUEST_LEVEL = 0.5
_PIECE = 512


class FittedValues(NamedTuple):
    """The fit at its own points.

    Attributes
    ----------
    fitted, sd
        The level and the noise scale at each point. ``sd`` is None without a noise model.
    start, state, counts
        For each point: which start its series has, which state it reads, and whether it counts.
    typical_start
        The start with the median initial value. This and those below are for growth alone.
    support
        The lowest and the highest level at which the data say anything about the law.
    informed
        For each point, the size above the baseline at which it informs the solved law, or NaN.
    forecast, forecast_sd
        With process noise, the level and the SD of each point as the points before it predict it.
    """

    fitted: np.ndarray
    sd: np.ndarray | None
    start: np.ndarray
    state: np.ndarray
    counts: np.ndarray
    typical_start: int = 0
    support: tuple[float, float] = (0.0, 0.0)
    baseline: float = 0.0
    informed: np.ndarray = np.zeros(0)
    forecast: np.ndarray | None = None
    forecast_sd: np.ndarray | None = None

    @property
    def expected(self) -> tuple[np.ndarray, np.ndarray | None]:
        """What residuals are measured from, and their SD."""
        return (
            (self.fitted, self.sd) if self.forecast is None else (self.forecast, self.forecast_sd)
        )

    @property
    def living_support(self) -> tuple[float, float]:
        """The support, measured from the baseline."""
        return self.support[0] - self.baseline, self.support[1] - self.baseline

    def at(self, rows: np.ndarray) -> "FittedValues":
        """The same with only these points."""
        names = "fitted", "sd", "start", "state", "counts", "informed", "forecast", "forecast_sd"
        own = {name: getattr(self, name) for name in names}
        return self._replace(**{k: x[rows] for k, x in own.items() if x is not None and len(x)})

    def is_measured(self, state: int) -> bool:
        """Whether any point that counts reads this state."""
        return bool(np.any(self.counts & (self.state == state)))

    def levels(self, count: int) -> np.ndarray:
        """A grid of levels across the support."""
        return bands.spanning(*self.support, count)


def fitted_values(data: GrowthData, curves: Curves) -> FittedValues:
    """Evaluate the fit at each distinct time of each start and state."""
    points, state = curves.estimate.inputs, curves.point_states
    start, has_noise = np.asarray(points.series), bool(curves.settings.noise_parts)
    places, back = np.unique([state, start, data.time], axis=1, return_inverse=True)
    time, own, own_state = places[2], *places[1::-1].astype(int)
    (fitted, error, sd), every = np.ones((3, len(time))), np.arange(len(time))
    # Piece by piece, so that memory does not grow as points times draws.
    for at in np.split(every, every[_PIECE::_PIECE]):
        fitted[at], draws = curves.sampled(curves.level(time[at], own[at], own_state[at]))
        error[at] = np.ptp(bands.quantiles(draws, [0.16, 0.84]), axis=0) / 2
        if has_noise:
            sd[at] = curves.sampled(curves.sd(fitted[at], own_state[at])).estimate
    own_sd = stated_or(curves.stated_sds, sd[back]) if has_noise else None
    found = FittedValues(fitted[back], own_sd, start, state, np.asarray(points.mask))
    if curves.inputs.states is not None:
        return found
    informs = error < _VAGUEST_LEVEL * fitted
    if points.bound is not None:
        informs &= np.bincount(back, points.bound == 0) > 0
    informed = np.where(informs, fitted, np.nan) if informs.sum() > 1 else np.abs(fitted)
    return found._replace(support=support_of(informed, 0.0), informed=informed[back])


def support_of(informed: np.ndarray, baseline: float) -> tuple[float, float]:
    """The lowest and the highest level, of sizes above the ``baseline`` that may be NaN."""
    low, high = float(np.nanmin(informed)), float(np.nanmax(informed))
    least = max(1e-30 * high, 1e-9 * abs(baseline))
    return baseline + max(low, least), baseline + max(high, 2 * least)
