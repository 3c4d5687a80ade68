"""The numbers that biologists report, for every draw, or the reason that one is missing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from binn_ppl.analysis.curves.draws import Draws
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.paths import process_sds
from binn_ppl.analysis.curves.unobserved import ceiling_of, unseen_growth
from binn_ppl.analysis.quantities.course import Course
from binn_ppl.analysis.quantities.decline import fastest_decline
from binn_ppl.analysis.quantities.lag import lag_time
from binn_ppl.analysis.quantities.plateau import carrying_capacity
from binn_ppl.analysis.quantities.quantity import NEARLY_ALL, Quantity
from binn_ppl.analysis.quantities.rates import density_note, fastest_growth, with_other_inocula
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.noise.scales import Additive, Multiplicative

GROWTH_QUANTITIES = (
    "carrying_capacity",
    "max_growth_rate",
    "doubling_time",
    "inflection_time",
    "initial_value",
)
CURVE_QUANTITIES = (
    "baseline",
    "lag_time",
    "max_slope",
    "peak_value",
    "peak_time",
    "max_decline_rate",
    "area_under_curve",
)
_MISFITS = {"rise_and_fall": "outside the model", "flat_fit": "the fit missed the growth"}


def missing(reason: str) -> dict[str, Quantity]:
    return dict.fromkeys(GROWTH_QUANTITIES + CURVE_QUANTITIES, Quantity(None, reason))


def growth_quantities(
    data: GrowthData,
    curves: Curves,
    values: FittedValues,
    flags: Mapping[str, str],
    start: int,
    span: tuple[float, float] | None = None,
) -> dict[str, Quantity]:
    """Each of `GROWTH_QUANTITIES` and `CURVE_QUANTITIES`, on the curve of ``start``."""

    for code, reason in _MISFITS.items():
        if code in flags:
            return missing(reason)
    course = Course.of(data, curves, start, span)
    time, level, path = course.time, course.level, course.taken(curves)
    typical = "of the median series" if values.start.max() > 0 and not curves.varies else ""
    always = {"initial_value": Quantity(path.level[:, 0].copy(), typical)}
    if "no_growth" in flags:
        return missing("no growth") | always

    curve = curves.sampled(level).estimate
    rising = _grows(curves, curve)
    fastest = fastest_growth(curves, values, course)
    speed = course.slope(level)
    reached = with_other_inocula(curves, course, fastest) if rising else fastest.rows
    found = missing("the values decline") | always | _peak(curves, path, rising, typical)
    found |= {
        "carrying_capacity": carrying_capacity(curves, values, rising),
        "max_growth_rate": Quantity(
            reached,
            density_note(curves, course, fastest) if rising else "the values decline",
            own_rows=fastest.rows,
        ),
        "inflection_time": _inflection_time(
            time, speed * course.undisturbed * (1 if rising else -1), typical
        ),
        "baseline": _baseline(curves),
        "max_decline_rate": fastest_decline(curves, values, course, rising),
        "area_under_curve": Quantity(
            np.trapezoid(path.level - curves.baseline[:, None], time, axis=1), typical
        ),
    }
    if rising:
        found["max_slope"] = Quantity(speed.max(axis=1), typical)
        unclear = Quantity(None, "the growth rate is not clearly above zero")
        found["doubling_time"] = found["lag_time"] = unclear
        if np.mean(fastest.there > 0) >= NEARLY_ALL:
            found["doubling_time"] = Quantity(
                doubling_time(reached), own_rows=doubling_time(fastest.rows)
            )
            found["lag_time"] = lag_time(data, curves, values, course, fastest)
    if "too_sparse" in flags:
        found |= between_samples(data, curves, values, start)
    if "ceiling" in flags:
        found |= above_the_ceiling(ceiling_of(curves), curves, course, found)
    return found


def _grows(curves: Curves, curve: np.ndarray) -> bool:
    """Whether the curve rises: overall, or if parts of it die, by a tenth at some stage."""
    if curves.inputs.legs is not None:
        return bool(np.median(np.diff(curve)) >= 0 or np.mean(np.diff(curve) > 0) > 0.25)
    if curves.inputs.loss is None:
        return bool(curve[-1] >= curve[0])
    return bool(np.any(curve - np.minimum.accumulate(curve) > 0.1 * np.abs(curve)))


def doubling_time(rate: np.ndarray) -> np.ndarray:
    return np.log(2) / np.maximum(rate, rate[rate > 0].min())


def _baseline(curves: Curves) -> Quantity:
    given = curves.settings.baseline
    if not isinstance(given, str):
        return Quantity(curves.baseline, "as given" if given else "taken to be zero")
    if not curves.baseline.any():
        return Quantity(curves.baseline, "none found")
    if np.mean(curves.baseline < 0) >= NEARLY_ALL:
        return Quantity(curves.baseline, "negative: too large a blank was subtracted")
    if np.mean(curves.baseline > 0) >= NEARLY_ALL:
        what = "a background or a lag" if curves.inputs.lag is None else "the background"
        return Quantity(curves.baseline, f"{what}; rates are of what lies above it")
    return Quantity(curves.baseline, "not clearly different from zero")


def _peak(curves: Curves, course: Course, rising: bool, note: str) -> dict[str, Quantity]:
    """The highest level within the measured times, and when it is reached."""
    time, level = course.time, course.level
    at = int(curves.sampled(level).estimate.argmax())
    loss = curves.inputs.loss
    falls = curves.inputs.legs is not None or (loss is not None and loss.weight_scale.any())
    if (falls or curves.wanders) and 0 < at < len(time) - 1:
        return {
            "peak_value": Quantity(level.max(axis=1), note),
            "peak_time": Quantity(_time_of_largest(time, level), note),
        }
    first = at == 0 or not rising
    when = np.full(len(level), time[0 if first else -1])
    note = "at the first time" if first else "at the last time: no fall follows it"
    return {
        "peak_value": Quantity(level[:, 0 if first else -1].copy(), note),
        "peak_time": Quantity(when, note, "" if first else "lower"),
    }


def _inflection_time(time: np.ndarray, speed: np.ndarray, note: str) -> Quantity:
    """The time of the fastest change."""
    peak = speed.argmax(axis=1)
    if np.mean((peak > 0) & (peak < len(time) - 1)) < 0.95:
        return Quantity(None, "the fastest change may lie outside the measured times")
    return Quantity(_time_of_largest(time, speed), note)


def _time_of_largest(time: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Refined by a parabola through three grid points."""
    peak = np.clip(rows.argmax(axis=1), 1, len(time) - 2)
    left, middle, right = (rows[np.arange(len(rows)), peak + shift] for shift in (-1, 0, 1))
    shift = np.clip((right - left) / np.maximum(2 * (2 * middle - left - right), 1e-100), -1, 1)
    return time[peak] + shift * (time[1] - time[0])


def between_samples(
    data: GrowthData, curves: Any, values: FittedValues, start: int
) -> dict[str, Quantity]:
    """The mean rate between two samples is the least that the largest rate can be."""
    ends = np.array(unseen_growth(data, curves))
    assert values.sd is not None
    level = np.maximum(curves.level(ends, start), values.sd[values.fitted.argmin()])
    rate = np.diff(np.log(level))[:, 0] / np.ptp(ends)
    after = curves.level(np.unique(data.time[data.time >= ends[1]]), start).max(axis=1)
    why = "the growth lies between two samples"
    at_least = Quantity(rate, f"a lower bound: {why}", "lower", has_estimate=False)
    unknown = dict.fromkeys(
        ["inflection_time", "lag_time", "area_under_curve"], Quantity(None, why)
    )
    return unknown | {
        "carrying_capacity": Quantity(after, "the level after the rise"),
        "max_growth_rate": at_least,
        "max_slope": at_least._replace(rows=np.diff(level)[:, 0] / np.ptp(ends)),
        "doubling_time": Quantity(doubling_time(rate), f"an upper bound: {why}", "upper", False),
    }


def above_the_ceiling(
    ceiling: float, curves: Any, course: Any, found: dict[str, Quantity]
) -> dict[str, Quantity]:
    """Past the ceiling the curve is a guess, so what depends on that part is bounded or missing."""
    why = f"the readings stop at a ceiling of {ceiling:.4g}"
    seen = np.minimum(course.level, ceiling)
    area = np.trapezoid(seen - curves.baseline[:, None], course.time, axis=1)
    at_least = Quantity(seen.max(axis=1), f"a lower bound: {why}", "lower", has_estimate=False)
    changed = dict.fromkeys(["carrying_capacity", "peak_time"], Quantity(None, why))
    changed |= {"peak_value": at_least, "area_under_curve": at_least._replace(rows=area)}
    reaches = course.time[np.argmax(curves.sampled(course.level).estimate >= ceiling)]
    inflection = found["inflection_time"].rows
    if inflection is None or np.mean(inflection < reaches) < NEARLY_ALL:
        slope = (np.diff(seen) / np.maximum(np.diff(course.time), 1e-300)).max(axis=1)
        changed |= {
            "inflection_time": Quantity(None, why),
            "max_slope": at_least._replace(rows=slope),
        }
    return changed


def process_quantity(curves: Curves) -> Quantity:
    """s, per root of the user's unit of time."""
    unit, hidden = np.sqrt(curves.scaling.time_unit), curves.estimate.stats.get("hidden_process")
    if curves.wanders:
        return Quantity(process_sds(curves) / unit, "of the log of the size, per root unit of time")
    if hidden is None:
        return Quantity(np.zeros(curves.count), "taken to be zero")
    # Just over half are zero, and so are the estimate and the lower end.
    rows = np.pad(
        np.quantile(hidden, np.linspace(0, 1, (curves.count - 1) // 2)), (curves.count // 2 + 1, 0)
    )
    return Quantity(rows / unit, "none found; this much could go unseen")


def noise_quantities(data: GrowthData, curves: Draws) -> dict[str, Quantity]:
    """The noise parameters in the user's units, and under min-max scaling also as fitted."""
    settings, scaling, rows = curves.settings, curves.scaling, curves.rows
    reason = "not a power law: see noise_sd" if settings.noise_parts else "no noise model under mse"
    found = dict.fromkeys(["sigma0", "alpha"], Quantity(None, reason))
    if np.ptp(data.value) == 0:
        return dict.fromkeys(found, Quantity(None, "all values are equal"))
    if curves.has_stated_noise():
        return dict.fromkeys(found, Quantity(None, "each reading's SD was given"))
    minmax = settings.scaling == "minmax"
    note = f"for u - {scaling.value_offset:.6g} in place of u" if scaling.value_offset else ""
    shift = float(curves.sampled(curves.noise_shift - curves.baseline).estimate)
    if abs(shift) > 1e-3 * np.ptp(data.value):
        note = f"for u {'-' if shift < 0 else '+'} {abs(shift):.3g} in place of u"
    for part in settings.noise_parts:
        for name, own in part.report(rows, scaling.value_unit).items():
            found[name] = Quantity(np.asarray(own), note if name in ("sigma0", "alpha") else "")
    if isinstance(settings.noise, Additive | Multiplicative) and settings.noise_parts:
        found["alpha"] = found["alpha"]._replace(note="fixed by the noise model")
    if minmax and settings.noise_parts:
        for name, values in settings.noise.report(rows, 1.0).items():
            found[f"{name}_scaled"] = Quantity(
                values, "on values scaled to [0, 1], as in the paper"
            )
    return found
