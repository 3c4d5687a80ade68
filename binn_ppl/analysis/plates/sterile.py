"""What only the other groups of an experiment can show: drift, and what the medium reads."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from binn_ppl.analysis.checks.blank import beside_sterile_wells
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.data.growth import GrowthData

# Drift is under this share of the rise of the groups that grow well, and of the raw reading.
_OF_THE_OTHERS, _OF_THE_READING = 0.05, 0.4
# Without a raw reading to go by, it is within this many SDs of the noise.
_WITHIN_NOISE = 15
# It is plain if it is under this share of their rise, and this multiple of the reading.
_PLAINLY, _AT_MOST_TWOFOLD, _FEWEST_READINGS = 0.02, 1.2, 15
_DRIFTS = (
    "No growth: the values drift by under a twentieth of what other groups grow, as those of a "
    "sterile well do. Fit this group alone if the rise is real."
)


def plainly_sterile(parts: Sequence[GrowthData | None]) -> list[bool]:
    """Which groups change so little beside the others that it takes no fit to tell."""
    change, raw, straight = np.array([_extent(part) if part else [np.nan] * 3 for part in parts]).T
    rise = np.quantile(change[np.isfinite(change)], 0.9) if np.isfinite(change).any() else 0
    plain = (change < _PLAINLY * rise) & (change < _AT_MOST_TWOFOLD * raw)
    # A well that was blanked beforehand has no raw reading to go by. But cells do not multiply from
    # nothing in a straight line.
    drifts = (change < _OF_THE_READING * raw) | ((straight == 1) & (raw < 0.2 * change))
    return (plain | (drifts & (change < _OF_THE_OTHERS * rise))).tolist()


def _extent(data: GrowthData) -> tuple[float, float, float]:
    """The largest range of a series, spikes apart; the lowest reading; and if all are straight."""
    order, index = np.lexsort([data.time, data.series_index]), data.series_index
    series = np.split(order, np.cumsum(np.bincount(index))[:-1])
    if min(map(len, series)) < _FEWEST_READINGS:
        return np.nan, np.nan, np.nan
    steady = [median_filter(data.value[rows], size=5, mode="mirror") for rows in series]
    lowest = min(np.abs(values).min() for values in steady)
    straight = all(_is_straight(data.time[rows], x) for rows, x in zip(series, steady, strict=True))
    return max(float(np.ptp(x)) for x in steady), lowest + abs(data.source.blank), straight


def _is_straight(time: np.ndarray, value: np.ndarray) -> bool:
    """Whether the mean of each fifth lies near one line."""
    fifths = [[part.mean() for part in np.array_split(x, 5)] for x in (time, value)]
    design = np.column_stack([np.ones(5), fifths[0] - time.mean()])
    misses = design @ np.linalg.lstsq(design, fifths[1], rcond=None)[0] - fifths[1]
    return bool(np.abs(misses).max() <= 0.08 * np.ptp(value))


def checked_together(
    outcomes: list[FittedGrowth | str], sterile: list[bool]
) -> list[FittedGrowth | str]:
    """The outcomes, with the warnings that they get only from each other."""
    outcomes = _with_drift_marked(outcomes, sterile)
    _check_baselines([fit for fit in outcomes if isinstance(fit, FittedGrowth)])
    return outcomes


def _check_baselines(fits: list[FittedGrowth]) -> None:
    """Without a blank, the groups that do not grow are the best guide to the background."""
    idle = [fit.values.fitted.min() for fit in fits if "no_growth" in fit.flags]
    growing = [fit for fit in fits if "no_growth" not in fit.flags]
    if not idle or not growing or growing[0].data.source.blank:
        return
    reading = float(np.median(idle))
    # If hardly any group finds such a baseline, the idle ones may hold nothing but their inoculum.
    if 0 < reading < 2 * np.quantile([fit.values.baseline for fit in growing], 0.75):
        for fit in growing:
            fit.flags = fit.flags | beside_sterile_wells(fit.curves, fit.values, reading)


def _with_drift_marked(
    outcomes: list[FittedGrowth | str], sterile: list[bool]
) -> list[FittedGrowth | str]:
    outcomes = [
        _without_growth(fit) if known and isinstance(fit, FittedGrowth) else fit
        for fit, known in zip(outcomes, sterile, strict=True)
    ]
    growing = [
        fit for fit in outcomes if isinstance(fit, FittedGrowth) and "no_growth" not in fit.flags
    ]
    if not growing or growing[0].settings.plain:
        return outcomes
    rise = np.quantile([np.ptp(fit.values.fitted) for fit in growing], 0.9)
    drifting = {id(fit) for fit in growing if _drifts(fit, float(rise))}
    return [
        _without_growth(fit) if isinstance(fit, FittedGrowth) and id(fit) in drifting else fit
        for fit in outcomes
    ]


def _drifts(fit: FittedGrowth, rise_of_others: float) -> bool:
    fitted, sd = fit.values.fitted, fit.values.sd
    assert sd is not None
    raw = np.abs(fitted).min() + abs(fit.data.source.blank)
    faint = max(
        _OF_THE_READING * raw, _WITHIN_NOISE * np.median(sd) * (fitted.min() < 2 * sd.min())
    )
    return bool(np.ptp(fitted) < min(_OF_THE_OTHERS * rise_of_others, faint))


def _without_growth(fit: FittedGrowth) -> FittedGrowth:
    if list(fit.flags) == ["no_growth"]:
        return fit
    return FittedGrowth(fit.data, fit.settings, fit.scaling, fit.estimate, {"no_growth": _DRIFTS})
