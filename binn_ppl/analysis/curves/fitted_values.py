"""Where the fitted curve runs: at the data's points, and the levels that those support."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.paths import Path, all_paths
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.noise.distributions import implies_no_background
from binn_ppl.models.population.variation import SIZE, TYPICAL
from binn_ppl.models.readout.likelihood import stated_or

# A level known only to within this share of itself is lost in the noise, and supports nothing.
_VAGUEST_LEVEL = 0.5
# The data inform the law only where the decline changes the log of the size by less than this.
_MOST_LOST = 0.1
# Growth is clear of a lag at this share of the range, and may be told from this share of that.
CLEAR, FAINT = 0.05, 0.14
# Readings that start under this share of their largest are counts, with no background.
COUNTS = 5e-4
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
        return self._replace(**{name: x[rows] for name, x in own.items() if x is not None})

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
    places, back = np.stack([state, start, data.time]), np.arange(len(data))
    # Piece by piece, so that memory does not grow as points times draws.
    pieces: Iterable[tuple[np.ndarray, Path | None]]
    if wanders := points.process is not None:
        pieces = ((path.members, path) for path in all_paths(curves))
    else:
        places, back = np.unique(places, axis=1, return_inverse=True)
        every = np.arange(places.shape[1])
        pieces = ((at, None) for at in np.split(every, every[_PIECE::_PIECE]))
    time, own, own_state = places[2], *places[1::-1].astype(int)
    fitted, living, error, sd, spared, *forecast = np.ones((7, len(time)))
    baseline = float(curves.sampled(curves.baseline).estimate)
    for at, path in pieces:
        living[at], draws = curves.sampled(curves.living(time[at], own[at], own_state[at]))
        fitted[at] = living[at] + baseline
        if curves.inputs.loss is not None:
            spared[at] = living[at] / curves.sampled(curves.grown(time[at], own[at])).estimate
        if path is not None:
            (fitted[at], _), (living[at], draws) = map(curves.sampled, path.at_readings)
            forecast[0][at], forecast[1][at] = (curves.sampled(x).estimate for x in path.forecasts)
        elif curves.inputs.background is not None and (
            curves.varies or curves.inputs.steps or not curves.has_mode
        ):
            fitted[at] = curves.sampled(curves.level(time[at], own[at])).estimate
        error[at] = np.ptp(bands.quantiles(draws, [0.16, 0.84]), axis=0) / 2
        if has_noise:
            sd[at] = curves.sampled(curves.noise(living[at], own_state[at])).estimate
    own_sd = stated_or(curves.stated_sds, sd[back]) if has_noise else None
    found = FittedValues(fitted[back], own_sd, start, state, np.asarray(points.mask))
    if wanders:
        found = found._replace(forecast=forecast[0], forecast_sd=forecast[1])
    if curves.inputs.states is not None:
        return found

    informs = error < _VAGUEST_LEVEL * living
    if curves.inputs.background is not None:
        informs &= living > sd
    if np.ptp(curves.baseline) > 0 and curves.inputs.lag is None:
        noise = sd[fitted.argmin()]
        informs &= living > FAINT * clear_size(curves, baseline, noise, living.max())
    if curves.inputs.loss is not None:
        # Once the loss has set in, growth cannot be told from it, even if the curve comes back.
        lost = np.abs(np.log(np.maximum(spared, 1e-100))) > _MOST_LOST
        late = lost & (curves.scaling.time_in(time) > curves.inputs.loss.onset)
        since = np.full(own.max() + 1, np.inf)
        np.minimum.at(since, own[late], time[late])
        informs &= ~lost & (time < since[own])
    if points.bound is not None:
        informs &= np.bincount(back, points.bound == 0) > 0
    informed = np.where(informs, living, np.nan) if informs.sum() > 1 else np.abs(living)

    typical = TYPICAL if curves.varies else 0
    starts = np.arange(start.max() + 1)
    if curves.varies:
        sizes = np.array([curves.sampled(curves.effects(one)[:, SIZE]).estimate for one in starts])
        informed /= np.exp(sizes)[own]
    elif len(starts) > 1:
        initial = curves.sampled(curves.level(np.full(len(starts), data.time.min()), starts))
        typical = int(np.argsort(initial.estimate)[len(starts) // 2])
    support = _support(informed, baseline)
    return found._replace(
        typical_start=typical, support=support, baseline=baseline, informed=informed[back]
    )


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
    said = implies_no_background(curves.settings.distribution)
    return said or bool(abs(baseline) + 10 * noise < COUNTS * highest)


def of_series(whole: FittedValues, curves: Curves) -> FittedValues:
    """Those of the one series whose law ``curves`` give."""
    own = whole.at(whole.start == curves.series)
    informed = own.informed if np.isfinite(own.informed).sum() > 1 else whole.informed
    baseline, larger = (
        float(curves.sampled(x).estimate) for x in (curves.baseline, curves.stretch[1])
    )
    support = _support(informed * larger, baseline)
    return own._replace(typical_start=curves.series, support=support, baseline=baseline)


def _support(informed: np.ndarray, baseline: float) -> tuple[float, float]:
    low, high = float(np.nanmin(informed)), float(np.nanmax(informed))
    least = max(1e-30 * high, 1e-9 * abs(baseline))
    return baseline + max(low, least), baseline + max(high, least)
