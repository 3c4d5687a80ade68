"""Growth rates compared through what wells share: their background, and the shape of their law.

A well's largest rate is read where the culture is faint, so it is the least certain part of its
curve. If two conditions' laws differ only by a factor, that factor is the ratio of their largest
rates, and mid-growth shows it several times better. The data say how likely that is.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from binn_ppl.analysis.comparing.conditions import Condition
from binn_ppl.analysis.comparing.differences import Gap
from binn_ppl.analysis.comparing.measures import Measure, of_quantity
from binn_ppl.analysis.comparing.spans import Span
from binn_ppl.analysis.fits.growth import FittedGrowth

# Mid-growth starts as low as it can, where it is most like the largest rate: at this many times
# the scatter of the wells' first levels, but within these shares of the rise. It spans this factor.
_CLEAR, _LOWEST, _HIGHEST, _WIDTH = 70, 0.04, 0.15, 4.0
# Before the data: the odds of one shape, and else the SD of how much more or less of its largest
# rate a condition keeps in mid-growth, in the log.
_ODDS, _UNLIKE = 3.0, 0.2
# A well whose baseline is further than this share of its rise from the others' keeps its own.
_SAME_MEDIUM = 0.05
# Most of a fit's error is doubt that its replicates share, so they may agree far better.
LEAST_SCATTER = 0.1


def _levels_off(fit: FittedGrowth) -> bool:
    plateau = fit.quantities["carrying_capacity"]
    return plateau.rows is not None and not plateau.bound


def measures_of(pair: Sequence[Condition], span: Span | None) -> list[Measure] | None:
    """The logs of the rate in mid-growth and of the largest rate, and their difference.

    None unless every fit is of one undisturbed series.
    """
    largest = of_quantity("max_growth_rate", span)
    fits = [x for one in pair for x in one.fits if not isinstance(largest(x, None), str)]
    if not fits or any(
        len(fit.data.series_names) > 1 or fit.settings.plain or not fit.is_undisturbed
        for fit in fits
    ):
        return None
    shared = float(np.median([fit.values.baseline for fit in fits]))
    # Cultures that level off are matched by shares of their own rise, and others by size.
    levelled = all(map(_levels_off, fits))
    least_rise = min(np.ptp(fit.values.fitted) for fit in fits)
    firsts = [
        [x.values.fitted[x.data.time.argmin()] for x in fits if x in one.fits] for one in pair
    ]
    squares = sum(len(own) * np.var(own) for own in firsts if own)
    scatter = np.sqrt(squares / max(len(fits) - len(pair), 1))
    window = np.clip(_CLEAR * scatter / least_rise, _LOWEST, _HIGHEST) * np.array([1, _WIDTH])

    def middle(fit: FittedGrowth, _: int | None) -> np.ndarray | str:
        if isinstance(reason := largest(fit, None), str):
            return reason
        order = np.argsort(fit.data.time)
        time, level = fit.data.time[order], fit.values.fitted[order]
        trough = int(level[: level.argmax() + 1].argmin())
        time, level = time[trough:], np.maximum.accumulate(level[trough:])
        rise = np.ptp(level) if levelled else min(least_rise, np.ptp(level))
        baseline = fit.values.baseline
        baseline = shared if abs(baseline - shared) < _SAME_MEDIUM * rise else baseline
        size, ends = level - baseline, level[0] - baseline + window * rise
        if ends[0] <= 0 or rise <= 0:
            return "the rise is unclear"
        when = np.interp(np.log(ends), np.log(np.maximum(size, ends[0] / 1e3)), time)
        sizes = np.maximum(fit.curves.level(when) - baseline, ends[0] / 10)
        return np.log(np.maximum(np.diff(np.log(sizes)), 1e-3) / np.ptp(when))

    found = {id(fit): middle(fit, None) for one in pair for fit in one.fits}

    def excess(fit: FittedGrowth, _: int | None) -> np.ndarray | str:
        rows = found[id(fit)]
        return rows if isinstance(rows, str) else np.asarray(largest(fit, None)) - rows

    return [lambda fit, _: found[id(fit)], largest, excess]


def chance_of_one_shape(gaps: Sequence[Gap]) -> float:
    """From each batch's difference in the excess of the largest rate."""
    mean, degrees = np.mean([gap.estimate for gap in gaps]), sum(gap.degrees for gap in gaps)
    error = np.sqrt(np.mean([gap.below * gap.above for gap in gaps]) / len(gaps))
    scale = np.array([error, np.hypot(error, _UNLIKE)])
    alike, unlike = -np.log(scale) - (degrees + 1) / 2 * np.log1p((mean / scale) ** 2 / degrees)
    return float(expit(np.log(_ODDS) + alike - unlike))
