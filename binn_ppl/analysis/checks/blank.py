"""Whether a learned baseline agrees with what the medium alone is known to read."""

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import CLEAR, FittedValues

CODE = "unlike_the_blank"
# Wells differ in their own background, but not by this share of it.
_OF_THE_BACKGROUND = 0.5

_WAITING = (
    "The baseline, {found:.3g}, is far above {source}. The rest may be cells that wait in a lag, "
    "and the rate is of the few that grow first. If all the cells start together, it is too high: "
    "give baseline={medium:.3g}."
)
_MISSED = (
    "The baseline, {found:.3g}, is far below {source}. If they hold only medium, the rate counts "
    "that as cells, and is too low: give baseline={medium:.3g}."
)


def beside_the_blank(curves: Curves, values: FittedValues, blank: float) -> dict[str, str]:
    """The warning, if much is left that does not grow once ``blank`` has been subtracted."""
    if blank <= 0 or values.baseline <= _leeway(curves, values, blank):
        return {}
    return {CODE: _WAITING.format(found=values.baseline, source="the blank", medium=0)}


def beside_sterile_wells(curves: Curves, values: FittedValues, reading: float) -> dict[str, str]:
    """The warning, if the baseline is far from the ``reading`` of the groups without growth."""
    if abs(values.baseline - reading) <= _leeway(curves, values, reading):
        return {}
    sentence = _WAITING if values.baseline > reading else _MISSED
    source = "the reading of the groups without growth"
    return {CODE: sentence.format(found=values.baseline, source=source, medium=reading)}


def _leeway(curves: Curves, values: FittedValues, background: float) -> float:
    if (
        curves.settings.plain
        or curves.inputs.lag is not None
        or not isinstance(curves.settings.baseline, str)
    ):
        return np.inf
    return max(_OF_THE_BACKGROUND * background, CLEAR * float(np.ptp(values.fitted)))
