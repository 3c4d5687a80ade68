"""Reasons not to trust a fit, each as a code and a plain sentence."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.special import fdtrc

from binn_ppl.analysis.checks.blank import beside_the_blank
from binn_ppl.analysis.checks.readings import reading_flags
from binn_ppl.analysis.checks.residuals import (
    RARE,
    excess_scatter,
    has_outliers,
    is_structured,
    series_differ,
    standardised,
)
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.predictive import exact_points
from binn_ppl.analysis.curves.unobserved import unseen_growth
from binn_ppl.data.growth import GrowthData
from binn_ppl.data.split import TRAIN
from binn_ppl.models.preprocessing.phases import DRIFT
from binn_ppl.models.preprocessing.smoothing import medians_by_time, monotone_curve
from binn_ppl.models.readout.likelihood import known_noise

# A turn counts if the smaller of its two legs is this share of the larger.
_TURN = 0.2
# A curve is flat if it misses this share of the variance of a trend that is this clear.
_MISSED_VARIANCE, _TREND_Z = 0.4, 2.5
# An interval this wide holds both additive and multiplicative noise.
_VAGUE_ALPHA = 1.0
_FEW_TRAINING_POINTS, _FEW_SPARE_POINTS = 30, 10
# A population with no rise is alive if it wanders by this share of its highest reading.
_CENSUS = 2 * DRIFT
_SOLVER_TOLERANCE = 0.03
# A blank that is too large by this share of the range is a mistake, not a well's own background.
_FAR_BELOW_ZERO = 0.04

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
    "coarse_solver": "The curve changes too sharply for the solver's steps, which biases the "
    "growth law. Raise ode_steps.",
}
_WITH_BASELINE = {
    "below_zero": "The baseline is negative, far below zero. The fit allows for that, but check "
    "the blank: it may be too large, or subtracted twice. If the values are logarithms, give log=."
}


def run_checks(data: GrowthData, curves: Curves, values: FittedValues) -> dict[str, str]:
    """The sentence for each check that fails, after those of the inference itself."""
    flags = curves.estimate.problems | reading_flags(data, curves)
    sparse = not curves.settings.plain and unseen_growth(data, curves) is not None
    # A censored reading has no residual, and one that was left out has been named already.
    exact = exact_points(curves)
    counted = values.counts
    shape = _shape_fault(data.select(counted), curves, values.at(counted))
    codes = ["below_zero"] * _below_zero(data, curves, values) + ([shape] if shape else [])
    codes += ["uncalibrated"] * (shape == "flat_fit" and curves.inputs.origin is not None)
    # Without growth, or outside the model, the finer checks would only repeat the first.
    if shape in (None, "fall_and_rise"):
        codes += ["too_sparse"] * sparse
        codes += ["outliers"] * has_outliers(data, curves, values, exact)
        codes += _finer_faults(data.select(exact), curves, values.at(exact), sparse)
        flags |= excess_scatter(data, curves, values)
        flags |= beside_the_blank(curves, values, data.source.blank)
    sentences = SENTENCES | ({} if curves.inputs.background is None else _WITH_BASELINE)
    return flags | {code: f"{flags.get(code, '')} {sentences[code]}".strip() for code in codes}


def _finer_faults(
    data: GrowthData, curves: Curves, values: FittedValues, sparse: bool
) -> list[str]:
    # Bounded, so that an outlier neither raises nor hides an alarm.
    residual = standardised(data, values).clip(-3, 3)
    leverage = curves.estimate.stats.get("leverage")
    few_points = leverage is not None and len(data) - leverage.sum() < _FEW_SPARE_POINTS
    few_points &= not known_noise(curves.estimate.inputs, curves.settings).all()
    wandering = curves.inputs.process is not None
    failed = {
        "structured_residuals": is_structured(data, residual, values.start, uneven=wandering),
        "series_differ": not curves.varies and series_differ(data, residual, values),
        "alpha_undetermined": _alpha_is_vague(curves, values, few_points),
        "few_points": few_points and curves.settings.guide != "nuts",
        "coarse_solver": not sparse and _solver_is_coarse(data, curves, values),
    }
    return [code for code in failed if failed[code]]


def _shape_fault(data: GrowthData, curves: Curves, values: FittedValues) -> str | None:
    blank = abs(data.source.blank)
    if curves.inputs.loss is not None or curves.inputs.legs is not None:
        drift = DRIFT * (np.abs(values.fitted).max() + blank)
        return "no_growth" if np.ptp(values.fitted) < drift else None
    # A culture that wanders may turn, as long as its forecasts then miss only by chance.
    misses = standardised(data, values).clip(-3, 3)
    wanders = curves.wanders and not is_structured(data, misses, values.start, uneven=True)
    turns = (
        []
        if curves.inputs.steps or wanders
        else [
            _turn(data.time[values.start == start], data.value[values.start == start], blank)
            for start in np.unique(values.start)
        ]
    )
    for code in ("rise_and_fall", "fall_and_rise"):
        if 2 * turns.count(code) >= max(len(turns), 1):
            return code
    if curves.inputs.anchors is None and _misses_the_change(data, values):
        return "flat_fit"
    if wanders and np.ptp(values.fitted) > _CENSUS * (np.abs(values.fitted).max() + blank):
        return None
    span = np.array([data.time.min(), data.time.max()])
    ends = curves.sampled(curves.level(span, values.typical_start))
    change = np.diff(ends.estimate)[0]
    unsure = np.mean(np.diff(ends.draws)[:, 0] * change > 0) < 0.99
    if (unsure and not _beats_a_constant(data, values)) or abs(change) < DRIFT * (
        np.abs(ends.estimate).max() + blank
    ):
        return "no_growth"
    return None


def _misses_the_change(data: GrowthData, values: FittedValues) -> bool:
    """Judged along the whole curve, which may leap from the first point and then lie flat."""
    smooth = np.interp(data.time, *monotone_curve(data.time, data.value))
    # Mean ranks, since ties ranked in the order of the rows would look like a trend.
    ranks = pd.Series(data.value).rank()
    trend = abs(np.corrcoef(data.time, ranks)[0, 1]) if np.ptp(data.value) else 0
    missed = np.mean((values.fitted - smooth) ** 2) > _MISSED_VARIANCE * smooth.var()
    return bool(missed and trend * np.sqrt(len(data)) > _TREND_Z)


def _below_zero(data: GrowthData, curves: Curves, values: FittedValues) -> bool:
    """Whether the baseline, or without one the lowest third of the times, is clearly negative."""
    if curves.inputs.background is not None:
        far = -max(_FAR_BELOW_ZERO * np.ptp(values.fitted), 3 * data.source.blank_error)
        return isinstance(curves.settings.baseline, str) and bool(values.fitted.min() < far)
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


def _alpha_is_vague(curves: Curves, values: FittedValues, few_points: bool) -> bool:
    estimate = curves.estimate
    if "alpha" not in estimate.draws or curves.has_stated_noise():
        return False
    # Members share one split, so they agree on alpha however little it holds.
    if curves.settings.ensemble:
        few_points = np.sum(estimate.stats["role"] == TRAIN) < _FEW_TRAINING_POINTS
    if few_points:
        return True
    alpha, shift = estimate.draws["alpha"], curves.sampled(curves.noise_shift)
    if curves.inputs.process is not None and np.ptp(shift.draws) > 0:
        # With sigma told mostly by faint readings, alpha trades off with the noise law's shift.
        # That says nothing against sigma itself.
        ends = np.array(values.living_support)
        own, usual = (np.ptp(np.log(ends + np.asarray(x)[..., None]), axis=-1) for x in shift[::-1])
        alpha = alpha * own / max(float(usual), 1e-9)
    return bool(np.ptp(np.quantile(alpha, [0.025, 0.975])) > _VAGUE_ALPHA)


def _solver_is_coarse(data: GrowthData, curves: Curves, values: FittedValues) -> bool:
    if curves.inputs.anchors is None:
        return False
    time, start = (
        np.quantile(curves.scaling.time_in(data.time), np.linspace(0, 1, 50)),
        values.typical_start,
    )
    span = np.asarray(curves.inputs.anchors.span)
    # Twice the span means steps about twice as long.
    fine, coarse = (
        curves.solution(time, start, reach)[0] for reach in (span, 2 * span - span.mean())
    )
    seen = curves.scaling.value_out(fine) >= values.living_support[0]
    if not curves.settings.plain:
        seen &= curves.scaling.value_out(fine) <= 1.01 * values.living_support[1]
    return bool(np.abs(np.log(coarse / fine))[seen].max(initial=0) > _SOLVER_TOLERANCE)


def status_of(outcome: dict[str, str] | str) -> str:
    """A fit's flags, or the reason that there is no fit, in a word or three."""
    if isinstance(outcome, str):
        return "no growth" if outcome.startswith("No growth") else "failed"
    if "rise_and_fall" in outcome:
        return "outside the model"
    return "no growth" if "no_growth" in outcome else "warning" if outcome else "ok"
