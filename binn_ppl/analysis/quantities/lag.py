"""The lag before the fastest growth."""

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import (
    FittedValues,
    are_counts,
)
from binn_ppl.analysis.quantities.course import Course
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.analysis.quantities.rates import (
    VISIBLE,
    Fastest,
    other_inocula,
    start_is_uncertain,
)
from binn_ppl.data.growth import GrowthData
from binn_ppl.inference import corrections
from binn_ppl.models.readout.lag import time_lost

# A blank that was subtracted before the data came to us may be off by this share of the range.
_UNSEEN_BLANK = 0.03


def lag_time(
    data: GrowthData, curves: Curves, values: FittedValues, course: Course, fastest: Fastest
) -> Quantity:
    """The time that a(t) costs. Without that part, or with too faint a start to tell it: when the
    tangent of the fastest growth, on a log scale, meets the size at the first time.
    """
    time, living, at = course.time, course.living, fastest.at
    inoculum, bound = _inoculum(data, curves, values, course)
    rate = np.maximum(fastest.there, fastest.there[fastest.there > 0].min())
    lag = np.maximum(time[at] - time[0] - np.log(living[:, at] / inoculum) / rate, 0)
    if curves.inputs.lag is not None and not bound:
        lost = curves.scaling.time_unit * time_lost(curves.inputs.lag, curves.rows["lag"])
        lag = lost.round(6 - int(np.log10(np.ptp(time))))
        # A larger inoculum must wait longer, to rise at the same time.
        others = other_inocula(curves) / curves.sampled(inoculum).estimate
        larger = corrections.with_other_inocula(np.ones(len(lag)), others) if len(others) else 1
        return Quantity(np.maximum(lag + np.log(larger) / rate, 0), own_rows=lag)
    hidden = "the inoculum is too faint to tell from the background"
    why = hidden if curves.inputs.lag else "without a blank, a lag looks like a background"
    note = f"an upper bound: {why}" if bound else ""
    return Quantity(lag, note, bound)


def _inoculum(
    data: GrowthData, curves: Curves, values: FittedValues, course: Course
) -> tuple[np.ndarray, str]:
    """Rows of the first size. Cells that wait are in the baseline, along with any background."""
    level, living = course.level[:, 0], course.living[:, 0]
    if curves.inputs.lag is not None:
        return _lagging_inoculum(curves, level, living)
    blank_error = data.source.blank_error
    if not start_is_uncertain(curves, values, course):
        return living, ""
    noise = np.asarray(values.sd)[values.fitted.argmin()]
    if are_counts(curves, values.baseline, noise, values.living_support[1]):
        return np.maximum(level, living), ""
    if blank_error and curves.sampled(curves.baseline).estimate > -2 * blank_error:
        error = blank_error * np.random.default_rng(curves.settings.seed).standard_normal(
            len(level)
        )
        error[: curves.has_mode] = 0
        return np.maximum(level - error, living), ""
    most = np.maximum(level, living)
    most[1::2] += _UNSEEN_BLANK * np.ptp(curves.sampled(course.level).estimate)
    return most, "upper"


def _lagging_inoculum(
    curves: Curves, level: np.ndarray, living: np.ndarray
) -> tuple[np.ndarray, str]:
    """One that cannot be seen may be as large as the doubt about the background allows."""
    if np.log(np.maximum(living, 1e-300)).std() < 1 / VISIBLE:
        return living, ""
    if (prior := curves.inputs.background) is None:
        return living, "upper"
    site = np.random.default_rng(curves.settings.seed).standard_normal(len(level))
    site[: curves.has_mode] = 0
    background = curves.scaling.value_unit * (prior.top - prior.gap * np.exp(prior.spread * site))
    return np.maximum(level - background, living), "upper"
