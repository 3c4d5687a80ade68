"""The fastest growth, the lag before it, and the fastest decline."""

from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.curves import GRID, Curves
from binn_ppl.analysis.outline import CLEAR, FAINT, Outline, are_counts, clear_size
from binn_ppl.analysis.quantity import Quantity
from binn_ppl.data.growth import GrowthData

# A largest rate is read where the estimate less this many standard errors is largest.
# The second is for the lower end of its interval, which must allow for that choice.
_CAUTION = 2.0, 4.0
# A start that is this many SDs above the baseline, and not faint, hides no lag.
_VISIBLE = 3.0
# A blank that was subtracted before the data came to us may be off by this share of the range.
_UNSEEN_BLANK = 0.03
# A smaller fall before the growth is the reading settling, as bubbles and condensation clear.
_LEAST_KILL = 0.5


class Course(NamedTuple):
    """Rows of one start's level and living size, at even times across the data."""

    time: np.ndarray
    level: np.ndarray
    living: np.ndarray
    start: int

    @classmethod
    def of(cls, data: GrowthData, curves: Curves, start: int) -> "Course":
        time = np.linspace(data.time.min(), data.time.max(), GRID)
        level = curves.level(time, start)
        bare = curves.inputs.background is None
        return cls(time, level, level if bare else curves.living(time, start), start)


class Fastest(NamedTuple):
    """Rows of the largest growth rate; where on a `Course` it is read; and rows of g there."""

    rows: np.ndarray
    at: int
    there: np.ndarray


def fastest_growth(curves: Curves, outline: Outline, course: Course) -> Fastest:
    """The largest value of g over the sizes that the data support."""
    low, high = outline.living_support
    if curves.settings.plain:
        size = np.geomspace(low, high, GRID)
        rates = curves.law(size)
        # At the estimate's peak. Each draw's own peak would ride on its wiggles, and be too high.
        at = int(curves.sampled(rates).estimate.argmax())
        return Fastest(rates[:, at].copy(), _passing(curves, course, size[at]), rates[:, at].copy())
    starts = course.living.min(axis=1)
    if curves.varies:
        # Other series may tell the law at sizes that this one never has.
        low = min(max(low, float(curves.sampled(starts).estimate)), high)
    clear, faintest = _clear_of_baseline(curves, outline, course, low)
    bound = curves.estimate.inputs.bound
    # Below a detection limit the rate may be larger than at any size that was seen.
    if hidden := bound is not None and bound.min() < 0:
        faintest = min(faintest, max(float(curves.sampled(starts).estimate), low / 20))
    size = np.geomspace(min(faintest, low), high, GRID)
    # The grid holds the lowest size itself, where the rate is often largest.
    size[np.abs(size - low).argmin()] = low
    rates = curves.law(size)
    estimate = curves.sampled(rates).estimate
    # Smaller sizes count for as long as g rises no more than a logistic law's would.
    steepest = estimate[size >= min(max(clear, low), high)].max() / (1 - CLEAR)
    level_below = np.maximum.accumulate(estimate[::-1])[::-1] <= abs(steepest)
    # In another draw the curve starts from another size, which may lie below the support.
    own_start = hidden or curves.varies or np.ptp(curves.baseline) > 0
    first = np.clip(starts[:, None], faintest, high) if own_start else max(low, faintest)
    rows, at = _largest(curves, rates, (size >= low) & level_below, size[None] >= first)
    return Fastest(rows, _passing(curves, course, size[at]), rates[:, at].copy())


def _clear_of_baseline(
    curves: Curves, outline: Outline, course: Course, low: float
) -> tuple[float, float]:
    """The least size at which the largest rate is estimated, and the least at which it may lie."""
    assert outline.sd is not None
    high, noise = outline.living_support[1], outline.sd[outline.fitted.argmin()]
    if not _start_is_in_doubt(curves, outline, course):
        return low, low / 2 if curves.varies else low
    clear = clear_size(curves, outline.baseline, noise, high)
    first = curves.sampled(curves.grown(course.time[:1], course.start)).estimate[0]
    if first > max(_VISIBLE * noise, FAINT * clear):
        return low, min(low / 2 if curves.varies else low, noise)
    return clear, FAINT * clear


def _start_is_in_doubt(curves: Curves, outline: Outline, course: Course) -> bool:
    """Whether the baseline was learned, or the start is so faint that a small one would matter."""
    if np.ptp(curves.baseline) > 0:
        return True
    if curves.settings.plain or curves.settings.baseline != "auto" or outline.sd is None:
        return False
    first = curves.sampled(course.living).estimate[0]
    return bool(first < outline.sd[outline.fitted.argmin()] / _VISIBLE)


def _passing(curves: Curves, course: Course, size: float) -> int:
    """Where on the course the growth first passes ``size``."""
    curve = curves.sampled(course.living).estimate
    trough = int(np.argmax(np.diff(curve) > 0))
    return trough + int(np.argmax(curve[trough:] >= min(size, curve[trough:].max())))


def _largest(
    curves: Curves, rates: np.ndarray, supported: np.ndarray, reached: np.ndarray
) -> tuple[np.ndarray, int]:
    """Rows of the largest of ``rates``, and the position at which its estimate is read.

    Reading it where it is well known errs low, since it may be larger where it is vague. Each
    draw's own peak errs high, since it rides on wiggles. Half of the draws are read each way.
    """
    estimate, draws = curves.sampled(rates)
    doubt = draws.std(axis=0)
    at, safe = (int(np.where(supported, estimate - k * doubt, -np.inf).argmax()) for k in _CAUTION)
    rows = rates[:, at].copy()
    rows[2::4] = rates[2::4, safe]
    own = np.where(reached, rates, -np.inf)[1::2].max(axis=1)
    rows[1::2] = np.where(np.isfinite(own), own, rows[1::2])
    return rows, at


def lag_time(
    data: GrowthData, curves: Curves, outline: Outline, course: Course, fastest: Fastest
) -> Quantity:
    """When the tangent of the fastest growth, on a log scale, meets the size at the first time."""
    time, living, at = course.time, course.living, fastest.at
    inoculum, bound = _inoculum(data, curves, outline, course)
    rate = np.maximum(fastest.there, fastest.there[fastest.there > 0].min())
    lag = np.maximum(time[at] - time[0] - np.log(living[:, at] / inoculum) / rate, 0)
    note = "an upper bound: without a blank, a lag looks like a background" if bound else ""
    return Quantity(lag, note, bound)


def _inoculum(
    data: GrowthData, curves: Curves, outline: Outline, course: Course
) -> tuple[np.ndarray, str]:
    """Rows of the first size. Cells that wait are in the baseline, along with any background."""
    level, living = course.level[:, 0], course.living[:, 0]
    doubt = data.source.blank_doubt
    if not _start_is_in_doubt(curves, outline, course):
        return living, ""
    noise = np.asarray(outline.sd)[outline.fitted.argmin()]
    if are_counts(curves, outline.baseline, noise, outline.living_support[1]):
        return np.maximum(level, living), ""
    if doubt and curves.sampled(curves.baseline).estimate > -2 * doubt:
        error = doubt * np.random.default_rng(curves.settings.seed).standard_normal(len(level))
        error[: curves.has_mode] = 0
        return np.maximum(level - error, living), ""
    most = np.maximum(level, living)
    most[1::2] += _UNSEEN_BLANK * np.ptp(curves.sampled(course.level).estimate)
    return most, "upper"


def fastest_decline(curves: Curves, outline: Outline, course: Course, rising: bool) -> Quantity:
    """The largest per-capita rate at which the living size falls."""
    time, level, living, _ = course
    curve, loss = curves.sampled(living).estimate, curves.inputs.loss
    peak = int(curve.argmax())
    if not rising:
        within, note = np.ones(len(time), bool), ""
    elif loss is not None and loss.weight_scale.any():
        within, note = curves.scaling.time_in(time) > loss.onset - 3 * loss.onset_sd, ""
    else:
        before = curves.sampled(level).estimate[: peak + 1]
        if loss is None or before.min() > _LEAST_KILL * before[0]:
            return Quantity(None, "no decline")
        within, note = time <= time[before.argmin()], "before the growth"
    if outline.sd is not None:
        order = np.argsort(outline.fitted)
        noise = np.interp(curve + outline.baseline, outline.fitted[order], outline.sd[order])
        within &= curve > noise
    if not within.any() or curve.min() <= 0:
        return Quantity(None, "the decline is lost in the noise")
    rates = -np.gradient(np.log(np.maximum(living, 1e-300)), time, axis=1)
    rows, _ = _largest(curves, rates, within, within[None])
    return (
        Quantity(rows, note) if curves.sampled(rows).estimate > 0 else Quantity(None, "no decline")
    )
