"""The fastest growth."""

from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import (
    CLEAR,
    FAINT,
    FittedValues,
    clear_size,
)
from binn_ppl.analysis.quantities.course import Course
from binn_ppl.compiling import GRID
from binn_ppl.inference import corrections
from binn_ppl.models.part import required
from binn_ppl.models.population.variation import RATE, START, TYPICAL

# A start that is this many SDs above the baseline, and not faint, hides no lag.
VISIBLE = 3.0
# From this share of the largest size on, growth is not the wander of a background.
_CLEAR_OF_WANDER = 0.007
# At this share of its largest size, even a logistic culture has lost as much of its rate.
_DENSE = 0.04
_ROUNDING = 1e-9


class Fastest(NamedTuple):
    """Rows of the largest growth rate; where on a `Course` it is read; and rows of g there."""

    rows: np.ndarray
    at: int
    there: np.ndarray


def fastest_growth(curves: Curves, values: FittedValues, course: Course) -> Fastest:
    """The largest rate that the culture reached, over the sizes that the data support."""
    low, high = values.living_support
    if curves.inputs.lag is not None:
        return _fastest_after_a_lag(curves, course, low)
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
    clear, faintest = _clear_of_baseline(curves, values, course, low)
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
    if _of_unlike_starts(curves):
        first = max(low, faintest)
    rows, at = largest_rate(curves, rates, (size >= low) & level_below, size[None] >= first)
    if curves.is_revised and low < clear < high:
        rows[2::4] = largest_rate(curves, rates, size >= clear, size[None] >= first)[0][2::4]
    return Fastest(rows, _passing(curves, course, size[at]), rates[:, at].copy())


def _of_unlike_starts(curves: Curves) -> bool:
    """Whether this is the typical one of series so unlike that its own start means little."""
    return curves.series == TYPICAL and curves.typical_is_vague


def _fastest_after_a_lag(curves: Curves, course: Course, low: float) -> Fastest:
    """The largest a(t) g(u). Where it is read serves the lag, and so lies before any event."""
    if _of_unlike_starts(curves):
        each = np.array(
            [curves.effects(one) for one in range(len(required(curves.inputs.population).present))]
        )
        faintest = int(each[:, 0, START].argmin())
        own = course._replace(living=curves.living(course.time, faintest), start=faintest)
        rows, _, there = _fastest_after_a_lag(curves.of(faintest), own, low)
        faster = np.exp(curves.effects(TYPICAL)[:, RATE] - each[faintest, :, RATE])
        return Fastest(rows * faster, _passing(curves, course, low), there * faster)
    grown = curves.grown(course.time, course.start) if curves.inputs.loss else course.living
    rates, size = course.slope(np.log(np.maximum(grown, 1e-300))), curves.sampled(grown).estimate
    # The lowest size is often the first one, and rounding must not decide whether that counts.
    seen = size >= min(low, size.max()) * (1 - _ROUNDING)
    # A real background wanders, and near it that passes for growth. So unless the model allows for
    # that, the estimate keeps clear of it. The interval spans what fainter and larger sizes show.
    least = _CLEAR_OF_WANDER * size.max() * (np.ptp(curves.baseline) > 0)
    allowed = curves.inputs.process is not None and curves.inputs.process.background_scale.any()
    clear = seen & (size >= (0 if allowed else least))
    rows, at = largest_rate(curves, rates, clear, seen[None])
    rows[2::4] = largest_rate(curves, rates, seen & (size >= 2 * least), seen[None])[0][2::4]
    if not course.smooth.all():
        first = seen & course.undisturbed
        at = largest_rate(curves, rates, first, first[None])[1]
    return Fastest(rows, at, rates[:, at].copy())


def with_other_inocula(curves: Curves, course: Course, fastest: Fastest) -> np.ndarray:
    """Rows of the largest rate, of which some have any other inoculum that the data allow."""
    if not len(inocula := other_inocula(curves)):
        return fastest.rows
    grown = curves.grown(course.time, course.start) if curves.inputs.loss else course.living
    size = curves.sampled(grown).estimate
    slope = course.slope(size[None])[0]
    # Nearer the start, a smaller inoculum would only magnify the noise.
    seen = size >= size[0] + _CLEAR_OF_WANDER * (size.max() - size[0])
    others = size[seen] - size[0] + inocula[:, None]
    rates = slope[seen] / np.maximum(others, FAINT * size[seen])
    ratios = rates.max(axis=1) / np.max(slope[seen] / size[seen])
    return corrections.with_other_inocula(fastest.rows, ratios)


def other_inocula(curves: Curves) -> np.ndarray:
    """Those of the typical curve. Among unlike starts, the faintest shows the background."""
    if curves.series != TYPICAL or _of_unlike_starts(curves):
        return np.zeros(0)
    return curves.scaling.value_unit * curves.estimate.stats.get("inocula", np.zeros(0))


def density_note(curves: Curves, course: Course, fastest: Fastest) -> str:
    """A remark, if the culture set out from a size at which its rate is already falling."""
    size = curves.sampled(course.living).estimate
    if curves.settings.plain or not curves.is_revised or size[0] < _DENSE * size.max():
        return ""
    rates = curves.sampled(curves.law(size[fastest.at] * np.array([0.5, 1.0]))).estimate
    return "the culture started dense, so its strain may grow faster" * bool(
        rates[0] > 1.03 * rates[1]
    )


def _clear_of_baseline(
    curves: Curves, values: FittedValues, course: Course, low: float
) -> tuple[float, float]:
    """The least size at which the largest rate is estimated, and the least at which it may lie."""
    assert values.sd is not None
    high, noise = values.living_support[1], values.sd[values.fitted.argmin()]
    if not start_is_uncertain(curves, values, course):
        return low, low / 2 if curves.varies else low
    clear = clear_size(curves, values.baseline, noise, high)
    first = curves.sampled(curves.grown(course.time[:1], course.start)).estimate[0]
    if first > max(VISIBLE * noise, FAINT * clear):
        return low, min(low / 2 if curves.varies else low, noise)
    return clear, FAINT * clear


def start_is_uncertain(curves: Curves, values: FittedValues, course: Course) -> bool:
    """Whether the baseline was learned, or the start is so faint that a small one would matter."""
    if np.ptp(curves.baseline) > 0:
        return True
    if curves.settings.plain or curves.settings.baseline != "auto" or values.sd is None:
        return False
    first = curves.sampled(course.living).estimate[0]
    return bool(first < values.sd[values.fitted.argmin()] / VISIBLE)


def _passing(curves: Curves, course: Course, size: float) -> int:
    """Where on the course the growth first passes ``size``."""
    curve = curves.sampled(course.living).estimate
    trough = int(np.argmax(np.diff(curve) > 0))
    return trough + int(np.argmax(curve[trough:] >= min(size, curve[trough:].max())))


def largest_rate(
    curves: Curves, rates: np.ndarray, supported: np.ndarray, reached: np.ndarray
) -> tuple[np.ndarray, int]:
    """Rows of the largest of ``rates``, and where it is read; see `corrections.largest`."""
    estimate, draws = curves.sampled(rates)
    return corrections.largest(rates, estimate, draws.std(axis=0), supported, reached)
