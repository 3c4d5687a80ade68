"""The numbers that biologists report. Each is one function of one draw's curves."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from binn_ppl.analysis.curves.culture import CultureCurves, between
from binn_ppl.analysis.curves.draws import median
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.quantities import growth
from binn_ppl.analysis.quantities.quantity import NEARLY_ALL, Quantity
from binn_ppl.compiling import PIECE
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.priors import POSITION
from binn_ppl.models.knowledge import PLATEAU_REACH

# In the logarithm of the size: a change that is too slight to be called growth, or a decline.
_SLIGHT = 0.02
# A plateau is sought up to this factor beyond the sizes that were seen.
_REACH = 2.0
# From this share of its largest size on, even a logistic culture has lost as much of its rate.
_DENSE = 0.04


class Course(NamedTuple):
    """Draws of one series through time, in the user's units. Events come twice in ``time``."""

    time: np.ndarray
    living: np.ndarray
    rate: np.ndarray
    baseline: np.ndarray
    start: int

    @classmethod
    def of(cls, curves: CultureCurves, span: tuple[float, float]) -> "Course":
        paths, scaling = curves.paths(curves.series), curves.scaling
        known = curves.points_of(curves.series).time
        first, last = scaling.time_in(span)
        inside = (known > first + 1e-9) & (known < last - 1e-9)
        ends = np.array([first, last])

        def within(rows: np.ndarray) -> np.ndarray:
            at_ends = between(known, rows, ends)
            return np.column_stack([at_ends[:, 0], rows[:, inside], at_ends[:, 1]])

        time = np.array([span[0], *scaling.time_out(known[inside]), span[1]])
        living, rate = (
            scaling.value_out(within(paths.living)),
            within(paths.rate) / scaling.time_unit,
        )
        return cls(time, living, rate, curves.baseline, curves.series)

    @property
    def level(self) -> np.ndarray:
        """Moves of the reading alone are left out."""
        return self.baseline[:, None] + self.living

    def total(self, rows: np.ndarray) -> np.ndarray:
        return np.trapezoid(rows, self.time, axis=1)


def stable_zero(size: np.ndarray, rates: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The size at which g falls through zero that is nearest to ``near``, or infinity."""
    crosses = (rates[:, :-1] > 0) & (rates[:, 1:] <= 0)
    at: np.ndarray = np.where(crosses, np.abs(np.log(size[:, 1:] / near[:, None])), np.inf).argmin(
        axis=1
    )
    (low, high), (before, after) = (
        np.take_along_axis(x, at[:, None] + np.arange(2), 1).T for x in (size, rates)
    )
    zero = low + (high - low) * before / np.where(crosses.any(axis=1), before - after, 1)
    return np.where(crosses.any(axis=1), zero, np.inf)


def far_capacity(curves: Any, most: float | None = None) -> np.ndarray:
    """Rows of K, however far beyond the data. A law that never stops is put at the search's end."""
    most = most or curves.scaling.value_out(curves.frame.lowest + curves.frame.rise)
    near = np.maximum(most - curves.baseline, 1e-3 * abs(most))
    size = near[:, None] * PLATEAU_REACH
    rates = curves.law(size if curves.settings.solved else size[0])
    ends = np.where(rates[:, -1] > 0, size[:, -1], size[:, 0])
    zero = stable_zero(size, rates, near)
    return curves.baseline + np.where(np.isfinite(zero), zero, ends)


def tangent_lag(course: Course) -> np.ndarray:
    """When the tangent of the fastest growth, on a log scale, meets the first size."""
    at, every = course.rate.argmax(axis=1), np.arange(len(course.rate))
    gained = np.log(course.living[every, at] / course.living[:, 0])
    lag = course.time[at] - course.time[0] - gained / np.maximum(course.rate[every, at], 1e-300)
    return np.maximum(lag, 0)


def quantities_of(
    data: GrowthData,
    curves: CultureCurves,
    values: FittedValues,
    flags: Mapping[str, str],
    span: tuple[float, float],
) -> dict[str, Quantity]:
    """Those of the series that ``curves`` are of. What is missing, or a bound, says why."""
    if "rise_and_fall" in flags:
        return growth.missing("outside the model")
    course = Course.of(curves, span)
    # The first reading's level is better known than either of its parts.
    first = curves.level(course.time[:1])[:, 0]
    if "no_growth" in flags:
        return growth.missing("no growth") | {"initial_value": Quantity(first)}

    rate, speed = course.rate.max(axis=1), course.rate * course.living
    gained, lost = (course.total(np.maximum(way * course.rate, 0)) for way in (1, -1))
    rising = median(gained) > min(median(lost), 5 * _SLIGHT) or (
        curves.wanders and median(rate) > 0
    )
    falls = bool(np.mean(_fall(curves, course) > _SLIGHT) >= NEARLY_ALL)
    typical = median(course.living)
    dense = typical[0] > _DENSE * typical.max()
    note = "the culture started dense, so its strain may grow faster" * bool(
        dense and not curves.settings.plain
    )
    found = growth.missing("the values decline") | _peak(course, falls or curves.wanders)
    found |= {
        "initial_value": Quantity(first),
        "baseline": growth.baseline(curves.baseline),
        "carrying_capacity": _carrying_capacity(curves, course, rising, falls),
        "max_growth_rate": _shared(curves, rate, note if rising else "the values decline"),
        "inflection_time": _inflection_time(curves, course, speed if rising else -speed),
        "area_under_curve": Quantity(course.total(course.living)),
        "max_decline_rate": _decline(course, values) if falls else Quantity(None, "no decline"),
    }
    if rising:
        found["max_slope"] = Quantity(speed.max(axis=1))
        found["doubling_time"] = found["lag_time"] = growth.UNCLEAR
    if rising and np.mean(rate > 0) >= NEARLY_ALL:
        found["doubling_time"] = _shared(curves, growth.doubling_time(rate))
        lag = curves.scaling.time_unit * np.maximum(curves.draws.coefficients[:, terms.LAG], 0)
        has_lag = curves.priors.coefficients.scale[terms.LAG]
        found["lag_time"] = _shared(curves, lag) if has_lag else Quantity(tangent_lag(course))
    return growth.bounded(found, flags, data, curves, values, course)


def _fall(curves: CultureCurves, course: Course) -> np.ndarray:
    """In the log, by death or from the start. A wanderer that the law draws back has not fallen."""
    paths = curves.paths(curves.series)
    died = paths.states[..., terms.LOG_SIZE] - np.log(np.maximum(paths.living, 1e-300))
    below_the_start = -cumulative_trapezoid(course.rate, course.time).min(axis=1)
    return np.maximum((died - np.minimum.accumulate(died, axis=1)).max(axis=1), below_the_start)


def _shared(curves: CultureCurves, rows: np.ndarray, note: str = "") -> Quantity:
    """Like wells share their doubt about the stratum, and it cancels when they are compared."""
    stratum, own = curves.draws.stratum, rows + median(rows)
    for k in np.unique(stratum):
        own[stratum == k] -= median(rows[stratum == k])
    return Quantity(rows, note, own_rows=own)


def _carrying_capacity(
    curves: CultureCurves, course: Course, rising: bool, falls: bool
) -> Quantity:
    declines = falls and curves.shown["decline"]
    if declines and not rising:
        return Quantity(None, "the values decline")
    last = curves.scaling.value_out(
        np.exp(curves.paths(curves.series).states[:, -1, terms.LOG_SIZE].clip(-100, 100))
    )
    # Finest about the last size, which on a plateau is the answer.
    reach = _REACH ** (1 + curves.wanders)
    size = last[:, None] * reach ** (np.sinh(np.linspace(-4, 4, PIECE)) / np.sinh(4))
    rates = curves.law(size)
    zero, now = stable_zero(size, rates, last), rates[:, PIECE // 2]
    # Past the data a law may bend back on its prior's word alone. If so, it goes on as a chord.
    at, every = np.abs(course.rate * course.living).argmax(axis=1), np.arange(len(last))
    slowed = course.rate[every, at] * course.living[every, at]
    with np.errstate(all="ignore"):
        chord = last + now * (last - course.living[every, at]) / (course.rate[every, at] - now)
    zero = np.where(
        np.isfinite(zero), zero, np.where(abs(chord / last - 1) < _REACH - 1, chord, np.inf)
    )
    # The user's own prior, or draws, have already said where the plateau lies.
    said = curves.settings.own_draws or "carrying_capacity" in dict(curves.settings.quantity_priors)
    zero *= np.exp(curves.after_a_pause(curves.later_scores) * (not curves.wanders and not said))
    zero[zero > size[:, -1]] = np.inf
    in_sight = (
        median(np.abs(now * last) / (np.abs(slowed) + 1e-300)) < growth.SLOWED or curves.wanders
    )
    if np.mean(np.isfinite(zero)) < NEARLY_ALL or not in_sight:
        return Quantity(None, "no plateau in sight")
    note = (
        "of growth alone, before the decline"
        if declines
        else "approached from above" * (not rising)
    )
    # The few draws that never stop lie beyond the interval. They are put at the search's end.
    return Quantity(course.baseline + np.minimum(zero, size[:, -1]), note)


def _inflection_time(curves: CultureCurves, course: Course, speed: np.ndarray) -> Quantity:
    points = curves.points_of(curves.series)
    until = curves.scaling.time_out(points.time[points.event >= 0].min(initial=np.inf))
    count = max(int(np.searchsorted(course.time, until, "right")), 3)
    return growth.inflection_time(course.time[:count], speed[:, :count])


def _peak(course: Course, may_fall: bool) -> dict[str, Quantity]:
    at = int(median(course.living).argmax())
    if may_fall and 0 < at < len(course.time) - 1:
        return growth.peak(course.time, course.level)
    highest = course.level.max(axis=1, keepdims=True)
    return growth.peak_at_an_end(course.time, highest, last=at > 0)


def _decline(course: Course, values: FittedValues) -> Quantity:
    """The largest mean rate of loss over two e-folds of it, or over most of a smaller one."""
    assert values.sd is not None
    order, typical = np.argsort(values.fitted), median(course.level)
    noise = np.interp(typical, values.fitted[order], values.sd[order])
    if not (seen := median(course.living) > noise).any():
        return Quantity(None, "the decline is lost in the noise")
    time = course.time[seen]
    lost = cumulative_trapezoid(-course.rate[:, seen], time, initial=0)
    usual = median(lost)
    fall = np.max(usual - np.minimum.accumulate(usual))
    window = min(2, 0.7 * fall) / max(-median(course.rate[:, seen]).min(), 1e-300)
    if not 0 < window < np.ptp(time):
        return Quantity(-course.rate[:, seen].mean(axis=1))
    starts = np.linspace(time[0], time[-1] - window, PIECE)
    return Quantity(
        (between(time, lost, starts + window) - between(time, lost, starts)).max(axis=1) / window
    )


def process_quantity(curves: CultureCurves) -> Quantity:
    """s, per root unit of time: the SD of the steps, where the model has their scale."""
    rows, middle, steps = curves.spread("process"), curves.posterior.middle, curves.priors.steps
    if not rows.any():
        return Quantity(rows, "taken to be zero")
    weights = middle.state.step_weights[(steps.spread == POSITION["process"]) & (steps.scale > 0)]
    degrees = steps.degrees.min()
    # A step counts for at most three SDs, since a larger one is an event.
    rows = rows * np.sqrt(
        np.mean(np.minimum((degrees + 1) / weights - degrees, 9)) / curves.scaling.time_unit
    )
    if curves.wanders:
        return Quantity(rows, "of the log of the size, per root unit of time")
    return Quantity(rows, "none found; this much could go unseen", "upper")
