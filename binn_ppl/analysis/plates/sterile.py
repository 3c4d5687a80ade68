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
    extents = np.array([_extent(part) if part else (np.nan, np.nan) for part in parts])
    change, raw = extents.T
    rise = np.quantile(change[np.isfinite(change)], 0.9) if np.isfinite(change).any() else 0
    return ((change < _PLAINLY * rise) & (change < _AT_MOST_TWOFOLD * raw)).tolist()


def _extent(data: GrowthData) -> tuple[float, float]:
    """The range of the series that changes most, spikes apart; and the lowest raw reading."""
    order, index = np.lexsort([data.time, data.series_index]), data.series_index
    series = np.split(data.value[order], np.cumsum(np.bincount(index))[:-1])
    if min(map(len, series)) < _FEWEST_READINGS:
        return np.nan, np.nan
    steady = [median_filter(values, size=5, mode="mirror") for values in series]
    lowest = min(np.abs(values).min() for values in steady)
    return max(float(np.ptp(values)) for values in steady), lowest + abs(data.source.blank)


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
