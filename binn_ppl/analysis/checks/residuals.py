"""Tests of the residuals: for outliers, for structure, and for series that differ."""

import numpy as np
from scipy.special import fdtrc, ndtri

from binn_ppl.analysis.curves.draws import Draws
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.likelihood import known_noise
from binn_ppl.models.noise.distributions import CensoredNormal, LogNormal, Normal

# Each test raises a false alarm about once in a thousand fits: as a p-value, and as a z-score.
RARE, RARE_Z = 1e-3, 3.1
# Ten median residuals are 6.7 standard deviations of Normal noise.
_OUTLIER_SIGMAS, _OUTLIER_MEDIANS = 3.5, 10
# A variance must be this many times too large to narrow the intervals much.
_TOO_WIDE = 1.4


def standardised(data: GrowthData, values: FittedValues) -> np.ndarray:
    """Each point's residual in SDs; with process noise, its innovation."""
    expected, sd = values.expected
    residual = data.value - expected
    return residual / (residual.std() or 1 if sd is None else sd)


def has_outliers(data: GrowthData, curves: Draws, values: FittedValues, exact: np.ndarray) -> bool:
    """Judged also by the typical residual, since an outlier inflates the fitted sigma."""
    if not isinstance(curves.settings.distribution, Normal | CensoredNormal | LogNormal):
        return False
    size = np.abs(standardised(data.select(exact), values.at(exact)))
    return bool(np.any(size > max(_OUTLIER_SIGMAS, _OUTLIER_MEDIANS * np.median(size))))


def excess_scatter(data: GrowthData, curves: Draws, values: FittedValues) -> dict[str, str]:
    """The warning, if noise that was taken as known is too small for the residuals."""
    known = (
        values.counts & (data.censored == 0) & known_noise(curves.estimate.inputs, curves.settings)
    )
    followed = curves.estimate.stats.get("leverage", np.zeros(len(data)))
    if not known.any() or (spare := np.sum(1 - followed[known])) < 1:
        return {}
    # A count whose mean is far below 1 has a square with a long tail.
    squares = standardised(data, values)[known] ** 2
    tails = 1 / np.maximum(values.expected[0][known], 1e-9) * curves.settings.of_counts
    weights = 2 / (2 + tails)
    ratio = weights @ squares / (weights @ (1 - followed[known]))
    # Wilson and Hilferty's cube root makes a chi-squared Normal.
    variance = 2 / 9 / min(spare, weights.sum())
    if np.cbrt(ratio) - 1 + variance < -ndtri(10 * RARE) * np.sqrt(variance) or ratio < _TOO_WIDE:
        return {}
    cause, remedy = ("the SDs that were given", "Check sd=, or leave it out to learn the noise")
    if curves.settings.of_counts:
        cause, remedy = "Poisson counts", "Use distribution='negative_binomial'"
    return {
        "overdispersed": f"The readings scatter {np.sqrt(ratio):.2g} times as much as {cause} "
        f"allow, so the intervals are too narrow. {remedy}."
    }


def is_structured(
    data: GrowthData, residual: np.ndarray, start: np.ndarray, uneven: bool = False
) -> bool:
    """Whether neighbouring times, or the replicates of one time, miss the curve together.

    If their sizes are ``uneven``, as a culture's jolts are, a few large ones must not decide.
    """
    cells, cell = np.unique(np.stack([start, data.time]), axis=1, return_inverse=True)
    score = np.bincount(cell, residual) / np.sqrt(np.bincount(cell))
    products = (score[1:] * score[:-1])[np.diff(cells[0]) == 0]
    # A curve that passes through the data leaves residuals with a pattern but no size.
    if np.mean(score**2) < 0.01 or len(products) == 0:
        return False
    scale = max(np.mean(score**2), uneven * np.sqrt(np.mean(products**2)))
    correlated = products.mean() / scale * np.sqrt(len(products)) > RARE_Z
    return bool(correlated or _differ(residual, cell))


def series_differ(data: GrowthData, residual: np.ndarray, values: FittedValues) -> bool:
    """In their mean residual; or if each has its own start, early against late."""
    series = data.series_index
    if values.start.max() == 0:
        return _differ(residual, series)
    late = data.time > (np.bincount(series, data.time) / np.bincount(series))[series]
    common = np.bincount(late, residual) / np.maximum(np.bincount(late), 1)
    return _differ((residual - common[late.astype(int)]) * np.where(late, 1, -1), series)


def _differ(residual: np.ndarray, label: np.ndarray) -> bool:
    """A one-way analysis of variance."""
    count = np.bincount(label)
    between_df, within_df = len(count) - 1, len(residual) - len(count)
    if min(between_df, within_df) < 1:
        return False
    means = np.bincount(label, residual) / count
    between = count @ (means - residual.mean()) ** 2 / between_df
    within = np.sum((residual - means[label]) ** 2) / within_df
    return bool(
        between > 0.01 and fdtrc(between_df, within_df, between / max(within, 1e-12)) < RARE
    )
