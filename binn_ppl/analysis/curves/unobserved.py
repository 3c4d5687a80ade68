"""Where the readings cannot show the curve: above a ceiling, or between two samples."""

import numpy as np

from binn_ppl.analysis.curves.draws import Draws
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.preprocessing.smoothing import medians_by_time

# Growth is unseen if one step holds this share of the rise in the log, and ends this near the top.
_MOST_OF_THE_RISE, _NEAR_THE_TOP = 0.6, 0.7


def ceiling_of(curves: Draws) -> float:
    """The lowest value at which a reading is censored from above."""
    inputs = curves.estimate.inputs
    return float(
        curves.scaling.value_out(np.asarray(inputs.value)[np.asarray(inputs.bound) > 0].min())
    )


def unseen_growth(data: GrowthData, curves: Draws) -> tuple[float, float] | None:
    """The two neighbouring times between which nearly all the growth lies, if there are such."""
    counted = np.asarray(curves.estimate.inputs.mask)
    time, level, _ = medians_by_time(data.time[counted], data.value[counted])
    rise = level - level.min()
    if rise.max() == 0:
        return None
    # Levels under the first one, or under the scatter about zero, show nothing of the rate.
    height = np.log(rise + np.clip(abs(level.min()), 1e-12 * rise.max(), rise.max()))
    step = int(np.diff(level).argmax())
    ends_high = rise[step + 1] > _NEAR_THE_TOP * rise.max() and step + 2 < len(time)
    starts_low = rise[step] < 0.1 * rise.max()
    if ends_high and starts_low and np.diff(height)[step] > _MOST_OF_THE_RISE * np.ptp(height):
        return float(time[step]), float(time[step + 1])
    return None
