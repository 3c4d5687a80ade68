"""The numbers that biologists report, for every draw, or the reason that one is missing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from binn_ppl.analysis.curves.draws import Draws
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.unobserved import ceiling_of, unseen_growth
from binn_ppl.analysis.quantities.quantity import NEARLY_ALL, Quantity
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.noise.scales import Additive, Multiplicative
from binn_ppl.models.settings import Settings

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
UNCLEAR = Quantity(None, "the growth rate is not clearly above zero")
# A plateau is in sight once the curve has slowed to this share of its fastest change.
SLOWED = 0.5
# An interval this wide holds both additive and multiplicative noise.
VAGUE_ALPHA = 1.0


def missing(reason: str) -> dict[str, Quantity]:
    return dict.fromkeys(GROWTH_QUANTITIES + CURVE_QUANTITIES, Quantity(None, reason))


def doubling_time(rate: Any) -> np.ndarray:
    return np.log(2) / np.maximum(rate, rate[rate > 0].min())


def baseline(rows: np.ndarray) -> Quantity:
    if np.ptp(rows) == 0:
        return Quantity(rows, "as given" if rows[0] else "taken to be zero")
    if np.mean(rows < 0) >= NEARLY_ALL:
        return Quantity(rows, "negative: too large a blank was subtracted")
    if np.mean(rows > 0) >= NEARLY_ALL:
        return Quantity(rows, "the background; rates are of what lies above it")
    return Quantity(rows, "not clearly different from zero")


def time_of_largest(time: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The vertex of a parabola through the largest point and its two neighbours."""
    time, kept = np.unique(time, return_index=True)
    peak = rows[:, kept].argmax(axis=1)
    near = peak.clip(1, len(time) - 2)[:, None] + [-1, 0, 1]
    slopes = np.diff(np.take_along_axis(rows, kept[near], 1)) / np.diff(time[near])
    middles = (time[near][:, 1:] + time[near][:, :-1]) / 2
    with np.errstate(all="ignore"):
        share = np.nan_to_num(slopes[:, 0] / (slopes[:, 0] - slopes[:, 1])).clip(0, 1)
    return np.where(peak == near[:, 1], middles[:, 0] + share * np.diff(middles)[:, 0], time[peak])


def inflection_time(time: np.ndarray, speed: np.ndarray, note: str = "") -> Quantity:
    """The time of the fastest change."""
    when = time_of_largest(time, speed)
    if np.mean((when > time[0]) & (when < time[-1])) < 2 * NEARLY_ALL - 1:
        return Quantity(None, "the fastest change may lie outside the measured times")
    return Quantity(when, note)


def peak(time: np.ndarray, level: np.ndarray, note: str = "") -> dict[str, Quantity]:
    rows = {"peak_value": level.max(axis=1), "peak_time": time_of_largest(time, level)}
    return {name: Quantity(own, note) for name, own in rows.items()}


def peak_at_an_end(time: np.ndarray, level: np.ndarray, last: bool) -> dict[str, Quantity]:
    """With no fall after it, the time of the highest level is only a bound."""
    note = "at the last time: no fall follows it" if last else "at the first time"
    return {
        "peak_value": Quantity(level[:, -last].copy(), note),
        "peak_time": Quantity(np.full(len(level), time[-last]), note, "lower" * last),
    }


def bounded(
    found: dict[str, Quantity],
    flags: Mapping[str, str],
    data: GrowthData,
    curves: Any,
    values: FittedValues,
    course: Any,
) -> dict[str, Quantity]:
    """``found``, with bounds in place of what the readings cannot show."""
    if "too_sparse" in flags:
        found |= _between_samples(data, curves, values, course.start)
    if "ceiling" in flags:
        found |= _above_the_ceiling(ceiling_of(curves), curves, course, found)
    return found


def _between_samples(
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


def _above_the_ceiling(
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


def note_on_alpha(rows: np.ndarray, settings: Settings) -> str:
    if isinstance(settings.noise, Additive | Multiplicative):
        return "fixed by the noise model"
    vague = np.ptp(np.quantile(rows, [0.025, 0.975])) > VAGUE_ALPHA
    return "not determined: too few points, or too alike" * bool(vague)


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
    if (alpha := found["alpha"].rows) is not None:
        found["alpha"] = Quantity(alpha, note_on_alpha(alpha, settings) or note)
    if minmax and settings.noise_parts:
        for name, values in settings.noise.report(rows, 1.0).items():
            found[f"{name}_scaled"] = Quantity(
                values, "on values scaled to [0, 1], as in the paper"
            )
    return found
