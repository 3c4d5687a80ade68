"""Whether a learned baseline agrees with what the medium alone is known to read."""

import numpy as np

from binn_ppl.analysis.curves import Curves
from binn_ppl.analysis.outline import CLEAR, Outline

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


def beside_the_blank(curves: Curves, outline: Outline, blank: float) -> dict[str, str]:
    """The warning, if much is left that does not grow once ``blank`` has been subtracted."""
    if blank <= 0 or outline.baseline <= _leeway(curves, outline, blank):
        return {}
    return {CODE: _WAITING.format(found=outline.baseline, source="the blank", medium=0)}


def beside_sterile_wells(curves: Curves, outline: Outline, reading: float) -> dict[str, str]:
    """The warning, if the baseline is far from the ``reading`` of the groups without growth."""
    if abs(outline.baseline - reading) <= _leeway(curves, outline, reading):
        return {}
    sentence = _WAITING if outline.baseline > reading else _MISSED
    source = "the reading of the groups without growth"
    return {CODE: sentence.format(found=outline.baseline, source=source, medium=reading)}


def _leeway(curves: Curves, outline: Outline, background: float) -> float:
    if curves.settings.plain or not isinstance(curves.settings.baseline, str):
        return np.inf
    return max(_OF_THE_BACKGROUND * background, CLEAR * float(np.ptp(outline.fitted)))
