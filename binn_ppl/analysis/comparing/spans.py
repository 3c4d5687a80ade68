"""The times over which conditions are compared, if their series were read for unequal times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.data.growth import GrowthData

# A reader takes a while to cross the plate. Spans within this share of each other are the same.
_ALIKE = 0.005
# A series that covers less than this share of its condition's usual span must not set the span.
BRIEF = 0.5
# A series left because it was large if its last value was this share of the largest last values.
_LARGE = 0.6


class Span(NamedTuple):
    """The first and last time, and whether fitted curves carry some series on to the last."""

    first: float
    last: float
    extended: bool = False

    def note(self, unit: str) -> str:
        """For the table."""
        over = f"over {self.first:.4g} to {self.last:.4g} {unit}".strip()
        if self.extended:
            return f"{over}, from the fitted curves, since series left as they grew large"
        return f"{over}, which all the series cover"


def _ends(data: GrowthData) -> np.ndarray:
    """For each series: its first and last time, its last value, and whether it still rose."""
    order = np.lexsort((data.time, data.series_index))
    cuts = np.flatnonzero(np.diff(data.series_index[order])) + 1
    pairs = zip(np.split(data.time[order], cuts), np.split(data.value[order], cuts), strict=True)
    return np.array(
        [
            [t[0], t[-1], v[-1], v[-1] > 1.1 * np.interp(t[-1] - np.ptp(t) / 5, t, v)]
            for t, v in pairs
        ]
    )


def _covered(fits: Sequence[FittedGrowth]) -> np.ndarray:
    """The same for the series that count. If each is a reading or two, they count as one."""
    each = []
    for data in (fit.data for fit in fits):
        whole = [[data.time.min(), data.time.max(), 0, 0]]
        each.append(whole if len(data) < 3 * len(data.series_names) else _ends(data))
    ends = np.concatenate(each)
    lengths = ends[:, 1] - ends[:, 0]
    return ends[lengths >= BRIEF * np.median(lengths)]


def common_span(conditions: Sequence[Sequence[FittedGrowth]]) -> Span | None:
    """Of the fits of each condition. None if every series covers the same times."""
    each = [_covered(fits) for fits in conditions if fits]
    if not each:
        return None
    first, last, value, rose = np.concatenate(each).T
    whole = np.array([fit.span(0) for fits in conditions for fit in fits])
    apart = max(np.ptp([*first, *whole[:, 0]]), np.ptp([*last, *whole[:, 1]]))
    if apart <= _ALIKE * np.ptp(whole):
        return None
    # Half of each condition's series are still read at this time.
    usual = min(np.median(ends[:, 1]) for ends in each)
    early = last < usual - _ALIKE * np.ptp(whole)
    if early.any() and np.all(
        (rose > 0) & (value >= _LARGE * np.quantile(value, 0.75)), where=early
    ):
        return Span(float(first.max()), float(usual), True)
    return Span(float(first.max()), float(last.min()))
