"""Reasons not to trust a fit, each as a code and a plain sentence."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.special import fdtrc

from binn_ppl.analysis.checks.readings import reading_flags
from binn_ppl.analysis.checks.residuals import (
    RARE,
    excess_scatter,
    has_outliers,
    is_structured,
    series_differ,
    standardised,
)
from binn_ppl.analysis.curves.draws import Draws
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.predictive import exact_points
from binn_ppl.analysis.quantities.growth import note_on_alpha
from binn_ppl.data.growth import GrowthData
from binn_ppl.data.split import TRAIN
from binn_ppl.models.likelihood import known_noise
from binn_ppl.models.preprocessing.smoothing import medians_by_time, monotone_curve

# A turn counts if the smaller of its two legs is this share of the larger.
_TURN = 0.2
# A curve is flat if it misses this share of the variance of a trend that is this clear.
_MISSED_VARIANCE, _TREND_Z = 0.4, 2.5
_FEW_TRAINING_POINTS, _FEW_SPARE_POINTS = 30, 10
# A medium's reading drifts by up to this share of itself.
DRIFT = 0.1

SENTENCES = {
    "no_growth": "No growth: the values do not change by more than noise and drift, so there is "
    "no growth law to learn.",
    "rise_and_fall": "The values rise and then fall, which du/dt = u g(u) cannot produce, so the "
    "data are outside the model. Use decline='learned' under the default preset, or fit the "
    "rise alone (until_peak=True when reading).",
    "fall_and_rise": "The values fall and then rise, which du/dt = u g(u) cannot produce, so the "
    "early data are outside the model. Use decline='learned' under the default preset, or "
    "leave out the fall (min_time= when reading).",
    "below_zero": "Values lie below zero by more than noise, and a size cannot. If they are "
    "logarithms, undo that; if a blank was subtracted, it is too large.",
    "flat_fit": "The fitted curve misses most of the change in the data. The paper's networks "
    "depend on the units: set scaling='minmax', train for more epochs, or use preset='auto'.",
    "uncalibrated": "This posterior is not calibrated, since it is built about networks that miss "
    "the data.",
    "structured_residuals": "Structured residuals: the data stay above or below the curve for "
    "longer than independent noise would, so the intervals are too narrow.",
    "outliers": "Some points lie far outside the noise of the others, and distort the fit. Check "
    "them in residuals(), or use distribution='student_t'.",
    "series_differ": "The series differ by more than noise, so pooling them overstates the noise "
    "and narrows the bands. Use variation='auto', or fit each series alone.",
    "alpha_undetermined": "alpha is not determined: the points are too few, or their levels too "
    "alike, to say how the noise scales. "
    "Add replicates, or fix it with noise='additive' or 'multiplicative'.",
    "few_points": "Few points: with so little to estimate the noise from, these intervals are "
    "somewhat too narrow. guide='nuts' gives better ones.",
    "too_sparse": "Nearly all the growth lies between two samples, so the data give only a lower "
    "bound on the rate, and the law's shape is a guess. Sample more often.",
}


def network_flags(data: GrowthData, curves: Curves, values: FittedValues) -> dict[str, str]:
    """For the paper's preset: the sentence for each check that fails, after the inference's own."""
    flags, exact = curves.estimate.problems | reading_flags(data, curves), exact_points(curves)
    shape = turn_of(data, values) or ("flat_fit" if _misses_the_change(data, values) else None)
    shape = shape or ("no_growth" if lacks_growth(data, values) else None)
    codes = ["below_zero"] * _below_zero(data) + ([shape] if shape else [])
    codes += ["uncalibrated"] * (shape == "flat_fit" and curves.inputs.origin is not None)
    # Without growth, or outside the model, the finer checks would only repeat the first.
    if shape in (None, "fall_and_rise"):
        codes += ["outliers"] * has_outliers(data, curves, values, exact)
        codes += finer_faults(data.select(exact), curves, values.at(exact))
        codes += ["alpha_undetermined"] * _alpha_is_vague(curves, "few_points" in codes)
        flags |= excess_scatter(data, curves, values)
    return flags | {code: f"{flags.get(code, '')} {SENTENCES[code]}".strip() for code in codes}


def finer_faults(data: GrowthData, curves: Draws, values: FittedValues) -> list[str]:
    # Bounded, so that an outlier neither raises nor hides an alarm.
    residual = standardised(data, values).clip(-3, 3)
    leverage, wandering = curves.estimate.stats.get("leverage"), values.forecast is not None
    spare = np.inf if leverage is None else len(data) - leverage.sum() * (not wandering)
    learned = not known_noise(curves.estimate.inputs, curves.settings).all()
    may_differ = curves.varies and bool(curves.settings.effects)
    failed = {
        "structured_residuals": is_structured(data, residual, values.start, uneven=wandering),
        "series_differ": not may_differ and series_differ(data, residual, values),
        "few_points": spare < _FEW_SPARE_POINTS and learned and curves.settings.guide != "nuts",
    }
    return [code for code in failed if failed[code]]


def turn_of(data: GrowthData, values: FittedValues) -> str | None:
    """Whether most curves go one way and then clearly back."""
    own = (values.start == start for start in np.unique(values.start))
    turns = [_turn(data.time[at], data.value[at], abs(data.source.blank)) for at in own]
    return next(
        (x for x in ("rise_and_fall", "fall_and_rise") if 2 * turns.count(x) >= len(turns)), None
    )


def lacks_growth(data: GrowthData, values: FittedValues) -> bool:
    """Whether the curves change by no more than a medium drifts, or than noise would make them."""
    ranges = pd.Series(values.fitted).groupby(values.start).agg(np.ptp)
    drift = DRIFT * (np.abs(values.fitted).max() + abs(data.source.blank))
    return bool(ranges.max() < drift) or not _beats_a_constant(data, values)


def _misses_the_change(data: GrowthData, values: FittedValues) -> bool:
    """Judged along the whole curve, which may leap from the first point and then lie flat."""
    smooth = np.interp(data.time, *monotone_curve(data.time, data.value))
    # Mean ranks, since ties ranked in the order of the rows would look like a trend.
    ranks = pd.Series(data.value).rank()
    trend = abs(np.corrcoef(data.time, ranks)[0, 1]) if np.ptp(data.value) else 0
    missed = np.mean((values.fitted - smooth) ** 2) > _MISSED_VARIANCE * smooth.var()
    return bool(missed and trend * np.sqrt(len(data)) > _TREND_Z)


def _below_zero(data: GrowthData) -> bool:
    """Whether the lowest third of the times is clearly negative."""
    medians = medians_by_time(data.time, data.value)[1]
    if len(medians) < 5:
        return bool(medians.max() < 0)
    noise = 1.5 * np.median(np.abs(np.diff(medians, 2))) / np.sqrt(6)
    return bool(np.quantile(medians, 1 / 3) < -max(4 * noise, 0.02 * np.ptp(medians)))


def _beats_a_constant(data: GrowthData, values: FittedValues) -> bool:
    """An F test, which sees growth even when the start is lost in the noise."""
    start = np.unique(values.start, return_inverse=True)[1]
    count = np.bincount(start)
    means = (np.bincount(start, data.value) / count)[start]
    around_fit, around_mean = (
        np.sum((data.value - level) ** 2) for level in (values.fitted, means)
    )
    freedom = max(len(data) - len(count) - 2, 1)
    ratio = (around_mean - around_fit) / 2 / max(around_fit / freedom, 1e-12 * around_mean, 1e-300)
    return bool(fdtrc(2, freedom, max(ratio, 0)) < 10 * RARE)


def _turn(time: np.ndarray, value: np.ndarray, blank: float) -> str | None:
    """Whether the data go one way and then clearly back, judged without the fit."""
    medians = medians_by_time(time, value)[1]
    if len(medians) < 5:
        return None
    steady = median_filter(medians, size=3, mode="nearest")
    # Second differences remove the trend and leave the noise, at the level of each point.
    jitter = np.abs(np.diff(medians, 2)) / np.sqrt(6)
    for code, sign in [("rise_and_fall", 1), ("fall_and_rise", -1)]:
        height = sign * steady
        there = height - np.minimum.accumulate(height)
        back = height - np.minimum.accumulate(height[::-1])[::-1]
        turn = np.minimum(there, back).argmax()
        leg = min(there[turn], back[turn])
        near = np.argsort(np.abs(steady[1:-1] - steady[turn]), kind="stable")
        noise = 1.25 * max(jitter[near[: max(4, len(near) // 3)]].mean(), np.median(jitter))
        if leg > max(5 * noise, _TURN * np.ptp(steady), DRIFT * (abs(steady[turn]) + blank)):
            return code
    return None


def _alpha_is_vague(curves: Curves, few_points: bool) -> bool:
    estimate = curves.estimate
    if "alpha" not in estimate.draws or curves.has_stated_noise():
        return False
    # Members share one split, so they agree on alpha however little it holds.
    if curves.settings.ensemble:
        few_points = np.sum(estimate.stats["role"] == TRAIN) < _FEW_TRAINING_POINTS
    return bool(few_points or note_on_alpha(estimate.draws["alpha"], curves.settings))


def status_of(outcome: dict[str, str] | str) -> str:
    """A fit's flags, or the reason that there is no fit, in a word or three."""
    if isinstance(outcome, str):
        return "no growth" if outcome.startswith("No growth") else "failed"
    if "rise_and_fall" in outcome:
        return "outside the model"
    return "no growth" if "no_growth" in outcome else "warning" if outcome else "ok"
