"""The fastest decline."""

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import (
    FittedValues,
)
from binn_ppl.analysis.quantities.course import Course
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.analysis.quantities.rates import (
    largest_rate,
)
from binn_ppl.compiling import GRID

# A smaller fall before the growth is the reading settling, as bubbles and condensation clear.
_LEAST_KILL = 0.5
# A kill may be steady for as long as it keeps this share of its largest rate.
_STEADY = 0.5


def fastest_decline(curves: Curves, values: FittedValues, course: Course, rising: bool) -> Quantity:
    """The largest per-capita rate at which the living size falls."""
    time, level, living, *_ = course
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
    if values.sd is not None:
        order = np.argsort(values.fitted)
        noise = np.interp(curve + values.baseline, values.fitted[order], values.sd[order])
        within &= curve > noise
    if not within.any() or curve.min() <= 0:
        return Quantity(None, "the decline is lost in the noise")
    rates = -course.slope(np.log(np.maximum(living, 1e-300)))
    rows, at = largest_rate(curves, rates, within, within[None])
    if curves.is_revised and not rising and loss is not None:
        # A fitted kill always speeds up a little. If it is steady, its mean rate is the largest.
        fast = within & (rates[0] >= _STEADY * rates[0, at])
        rows[2::4] = rates[2::4][:, fast | (np.arange(GRID) == at)].mean(axis=1)
    return (
        Quantity(rows, note) if curves.sampled(rows).estimate > 0 else Quantity(None, "no decline")
    )
