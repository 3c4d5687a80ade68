"""What is compared between conditions: a quantity of a fit, or its law on a grid of sizes."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from binn_ppl.analysis.comparing.spans import BRIEF, Span
from binn_ppl.analysis.fits.growth import FittedGrowth

# Of a fit, and of one of its series or None for the typical one: rows along (draw, grid), or the
# reason that there are none.
Measure = Callable[[FittedGrowth, int | None], np.ndarray | str]

TIMES = ("doubling_time", "lag_time", "inflection_time", "peak_time")
LEVELS = ("carrying_capacity", "peak_value", "initial_value")
COMPARED = (
    "max_growth_rate",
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
RATES = ("max_growth_rate", "doubling_time")
# These change with the times over which a culture is watched.
SPANNED = (
    *RATES,
    "max_slope",
    "peak_value",
    "peak_time",
    "area_under_curve",
    "max_decline_rate",
    "initial_value",
)
NO_GROWTH, NO_DECLINE, DECLINES = "no growth", "no decline", "the values decline"
_BOUNDED = "the data give only a bound"
# A draw of a size or a rate that is not above zero counts as this share of the estimate.
_LEAST_SHARE = 1e-3
# The log of a reading means something while it is this many times the noise.
_CLEAR = 5


def of_quantity(name: str, span: Span | None = None) -> Measure:
    """A time as it is, and the logarithm of anything else. Levels count from the baseline."""

    def measure(fit: FittedGrowth, start: int | None) -> np.ndarray | str:
        times = span[:2] if span and name in SPANNED else None
        if times and times[0] >= times[1]:
            return "the series share no span of time"
        if times and np.ptp(fit.data.time) < BRIEF * (times[1] - times[0]):
            return "read too briefly"
        quantities = fit.own_quantities(fit.start_of(None) if start is None else start, times)
        rows, (_, note, bound, *_) = quantities[name].compared, quantities[name]
        if "no_growth" in fit.flags:
            return NO_GROWTH
        if rows is None or note == DECLINES:
            return note
        if bound:
            return _BOUNDED
        if name in TIMES:
            return rows[:, None]
        if name in LEVELS:
            rows = rows - np.asarray(quantities["baseline"].rows)
        estimate = fit.curves.sampled(rows).estimate
        if not estimate > 0:
            return "it is not above zero"
        return np.log(np.maximum(rows, _LEAST_SHARE * estimate))[:, None]

    return measure


def of_net_rate(span: Span | None, floor: float) -> Measure:
    """Where doses kill: the largest growth rate as it is, or with no growth, the mean rate.

    Killed cultures fall to ``floor``, so a fit that finds a higher baseline took cells for it.
    """
    growth = of_quantity("max_growth_rate", span)

    def measure(fit: FittedGrowth, start: int | None) -> np.ndarray | str:
        rows = growth(fit, start)
        if not isinstance(rows, str) and fit.values.baseline <= floor:
            # Its draws have a long upper tail, in case the cells at the start are a background.
            estimate, draws = fit.curves.sampled(np.exp(rows[:, 0]))
            return _normal(fit, estimate, np.ptp(np.quantile(draws, [0.16, 0.5])))
        if isinstance(rows, str) and rows not in (NO_GROWTH, DECLINES):
            return rows
        declines = isinstance(rows, str) and rows == DECLINES
        found = _mean_rate(fit, start, min(fit.values.baseline, fit.data.value.min()) * declines)
        return found if found is not None else rows if isinstance(rows, str) else np.exp(rows)

    return measure


def _mean_rate(fit: FittedGrowth, start: int | None, baseline: float) -> np.ndarray | None:
    """The slope of the log of the readings, for as long as they stay clear of the noise."""
    data = fit.data if start is None else fit.data.select(fit.values.start == start)
    order = np.argsort(data.time, kind="stable")
    time, size = data.time[order], data.value[order] - baseline
    noise = np.median(np.abs(np.diff(size[len(size) // 2 :])))
    clear = np.logical_and.accumulate(size > max(_CLEAR * noise, 0))
    if len(np.unique(time[clear])) < 4:
        return None
    line, covariance = np.polyfit(time[clear], np.log(size[clear]), 1, cov=True)
    return _normal(fit, line[0], np.sqrt(covariance[0, 0]))


def _normal(fit: FittedGrowth, mean: float | np.ndarray, sd: float) -> np.ndarray:
    """Rows of a Normal. The first is its mean, since that row may stand for the estimate."""
    scores = ndtri((np.arange(fit.curves.count) + 0.5) / fit.curves.count)
    return mean + sd * np.roll(scores, -(len(scores) // 2))[:, None]


def of_law(size: np.ndarray) -> Measure:
    """g at these sizes above the baseline."""

    def measure(fit: FittedGrowth, start: int | None) -> np.ndarray | str:
        whole = fit if start is None else fit.of(start)
        return lacks_a_law(fit) or whole.rows(lambda curves: curves.law(size))

    return measure


def lacks_a_law(fit: FittedGrowth) -> str:
    """Why the fit's law is not one to compare, or nothing."""
    rate = fit.quantities["max_growth_rate"]
    return rate.note if rate.rows is None else _BOUNDED if rate.bound else ""
