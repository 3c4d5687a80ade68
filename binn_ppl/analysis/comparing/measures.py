"""What is compared between conditions: rows of a number of one fit, or why there are none."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from binn_ppl.analysis.comparing.spans import BRIEF, Span
from binn_ppl.analysis.curves.draws import median
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.quantities.quantity import Quantity

Measure = Callable[[FittedGrowth], Quantity | str]

MID_GROWTH = "mid_growth_rate"
TIMES = ("doubling_time", "lag_time", "inflection_time", "peak_time")
LEVELS = ("carrying_capacity", "peak_value", "initial_value")
COMPARED = (
    "max_growth_rate",
    MID_GROWTH,
    "doubling_time",
    "lag_time",
    "inflection_time",
    "max_slope",
    "carrying_capacity",
    "peak_value",
    "peak_time",
    "area_under_curve",
    "max_decline_rate",
    "initial_value",
)
RATES = ("max_growth_rate", MID_GROWTH, "doubling_time")
# These change with the times over which a culture is watched.
SPANNED = set(COMPARED) - {"lag_time", "inflection_time", "carrying_capacity"}
NO_GROWTH, NO_DECLINE, DECLINES = "no growth", "no decline", "the values decline"
_BOUNDED = "the data give only a bound"
# The log of a reading means something while it is this many times the noise.
_CLEAR = 5


def of_quantity(
    name: str, span: Span | None = None, living: bool = True, series: object = None
) -> Measure:
    """Of one ``series``, or the typical one. If ``living``, levels count from the baseline."""

    def measure(fit: FittedGrowth) -> Quantity | str:
        times = span[:2] if span and name in SPANNED else None
        if times and times[0] >= times[1]:
            return "the series share no span of time"
        if times and np.ptp(fit.data.time) < BRIEF * (times[1] - times[0]):
            return "read too briefly"
        if "no_growth" in fit.flags:
            return NO_GROWTH
        quantities = fit.own_quantities(start := fit.start_of(series), times)
        found = quantities["max_growth_rate" if name == MID_GROWTH else name]
        if found.rows is None or found.note == DECLINES:
            return found.note
        if found.bound:
            return _BOUNDED
        if name == MID_GROWTH:
            if isinstance(ends := mid_growth(fit, series, times), str):
                return ends
            size = fit.levels(ends, series) - fit.of(start).curves.baseline[:, None]
            return Quantity(np.diff(np.log(np.maximum(size, 1e-300)))[:, 0] / np.ptp(ends))
        if living and name in LEVELS:
            return Quantity(found.rows - np.asarray(quantities["baseline"].rows))
        return found

    return measure


def mid_growth(
    fit: FittedGrowth, series: object = None, span: tuple[float, float] | None = None
) -> np.ndarray | str:
    """The times at which a culture has made a quarter and a half of its rise."""
    time = np.linspace(*span or fit.span(fit.start_of(series)), 128)
    level = median(fit.levels(time, series))
    trough = level[: level.argmax() + 1].argmin()
    rise = np.maximum.accumulate(level[trough:]) - level[trough]
    return np.interp(rise[-1] / np.array([4, 2]), rise, time[trough:]) if rise[-1] else DECLINES


def of_net_rate(span: Span | None, floor: float) -> Measure:
    """Where doses kill: the largest growth rate as it is, or with no growth, the mean rate.

    Killed cultures fall to ``floor``, so a fit that finds a higher baseline took cells for it.
    """
    growth = of_quantity("max_growth_rate", span)

    def measure(fit: FittedGrowth) -> Quantity | str:
        found, reason = growth(fit), ""
        if isinstance(found, str):
            if (reason := found) not in (NO_GROWTH, DECLINES):
                return reason
        elif fit.values.baseline <= floor:
            return found
        return _mean_rate(fit, fit.curves.baseline * (reason == DECLINES)) or found

    return measure


def _mean_rate(fit: FittedGrowth, baseline: np.ndarray) -> Quantity | None:
    """The slope of the log of the readings, for as long as they stay clear of the noise."""
    order = np.argsort(fit.data.time, kind="stable")
    time, value = fit.data.time[order], fit.data.value[order]
    size = value - np.median(baseline)
    noise = np.median(np.abs(np.diff(size[len(size) // 2 :])))
    clear = np.logical_and.accumulate(size > max(_CLEAR * noise, 0))
    if len(np.unique(time[clear])) < 4:
        return None
    sizes = np.maximum(value[clear, None] - baseline, size[clear, None] / _CLEAR)
    line, covariance = np.polyfit(time[clear], np.log(sizes), 1, cov=True)
    # The first row is the mean, since it may stand for the estimate.
    scores = np.append(0, ndtri(np.linspace(0.002, 0.998, len(baseline) - 1)))
    return Quantity(line[0] + np.sqrt(covariance[0, 0]) * scores)


def of_law(size: np.ndarray) -> Measure:
    """g at these sizes above the baseline."""
    return lambda fit: lacks_a_law(fit) or Quantity(fit.rows(lambda curves: curves.law(size)))


def lacks_a_law(fit: FittedGrowth) -> str:
    """Why the fit's law is not one to compare, or nothing."""
    rate = fit.quantities["max_growth_rate"]
    return rate.note if rate.rows is None else _BOUNDED if rate.bound else ""
